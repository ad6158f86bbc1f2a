//! Starts and stops a lab, and the programs in it.

use std::{
    sync::{
        Arc, Mutex,
        mpsc::{self, RecvTimeoutError},
    },
    thread::JoinHandle,
    time::Duration,
};

use anyhow::{Result, ensure};

use super::{
    gateways::Gateways,
    inspection,
    layout::{self, S11_HTTP_PORT, SIMULATOR_HTTP_PORT},
    operators::OperatorConfig,
    options::{Options, engine, to_strings},
};
use crate::{
    apiserver::{ApiServer, CORE, Instance},
    process::Process,
    program,
    sync::lock,
    wait_for,
};

/// The manifests of `examples/campus.yaml`, which most tests begin with.
pub const CAMPUS: &str = include_str!("../../../examples/campus.yaml");

/// The time between two runs of [`Gateways::reconcile`] in the background.
const RECONCILE_PERIOD: Duration = Duration::from_millis(500);

/// A running lab.
///
/// Everything stops and is removed when this is dropped, in the order of the fields. Methods that
/// take no namespace act on `default`.
pub struct Lab {
    /// The thread that reconciles the gateways. Only `drop` takes it away.
    reconciler: Option<Reconciler>,
    simulator: Process,
    s11: Option<Process>,
    pub(super) gateways: Arc<Mutex<Gateways>>,
    /// The operators: one for each control domain, `default` first, and then the standby.
    pub operators: Vec<Process>,
    pub(super) operator_config: OperatorConfig,
    /// The lab's API server, which also owns its network and its folder.
    pub apiserver: Arc<ApiServer>,
}

impl Lab {
    /// Starts a lab that has no objects, and so no gateways or phones yet.
    pub fn start(instance: Instance, options: Options) -> Result<Self> {
        let apiserver = Arc::new(ApiServer::with_crds(instance, &layout::SWITCHES)?);
        let stations = [&["enb-east", "enb-west"], options.stations].concat();
        layout::add_fixed_hosts(&apiserver.network, &stations)?;

        for domain in options.domains {
            apiserver.kubectl(&format!("create namespace {domain}"))?;
        }
        let domains = to_strings(&[&["default"], options.domains].concat());
        let operator_config = OperatorConfig::new(&domains, options);
        let operators = operator_config.start_all(&apiserver)?;
        for domain in &domains {
            inspection::expose_operators(&apiserver, domain, &operator_config.http_ports(domain))?;
        }

        let simulator = start_simulator(&apiserver, &domains, &stations, options.simulator_flags)?;
        let gateways = Gateways::new(apiserver.clone(), domains, options);
        let gateways = Arc::new(Mutex::new(gateways));
        let mut lab = Self {
            reconciler: Some(Reconciler::start(gateways.clone())),
            simulator,
            s11: None,
            gateways,
            operators,
            operator_config,
            apiserver,
        };
        if let Some(flags) = options.s11 {
            lab.start_s11(flags)?;
        }
        Ok(lab)
    }

    /// Starts a lab for the running test, with the campus in it. See [`Self::open_campus`].
    pub fn campus(options: Options) -> Result<Self> {
        let lab = Self::start(Instance::for_test(), options)?;
        lab.open_campus()?;
        Ok(lab)
    }

    /// Applies `examples/campus.yaml`, and waits until both phones can send and receive.
    pub fn open_campus(&self) -> Result<()> {
        self.apply(CAMPUS)?;
        // Without this check, a gateway that fell back to user space would pass every test.
        let expected = engine();
        for pool in self.pools_ready()? {
            for gateway in pool.status.unwrap_or_default().gateways {
                ensure!(
                    gateway.engine == Some(expected),
                    "the engine is not {expected:?}: {gateway:?}"
                );
            }
        }
        self.settled("phone-1")?;
        self.settled("phone-2")?;
        Ok(())
    }

    /// Starts the S11 front end with these further flags, and waits until it is ready.
    ///
    /// A front end that is already running is killed first.
    pub fn start_s11(&mut self, flags: &[&str]) -> Result<()> {
        self.s11 = None;
        let mut command = self.apiserver.command(program("baton-s11")?);
        command
            .args(["--listen", CORE, "--mme=198.18.0.98,198.18.0.99"])
            .args(flags)
            .arg(format!("--http-listen=127.0.0.1:{S11_HTTP_PORT}"));
        self.s11 = Some(Process::start(command, &self.apiserver.log("s11"))?);
        wait_for(|| Ok(self.fetch("s11", "/readyz")?.starts_with("ready")))
    }

    /// Stops the simulator, for a test that plays the base stations itself.
    pub fn stop_simulator(&mut self) -> Result<()> {
        self.simulator.terminate()?;
        Ok(())
    }
}

impl Drop for Lab {
    fn drop(&mut self) {
        if let Some(reconciler) = self.reconciler.take() {
            reconciler.stop();
        }
        // The simulator is asked to stop. If it were killed in the middle of making a phone, it
        // could leave a namespace that has no owner.
        let _ = self.simulator.terminate();
    }
}

/// Starts the simulator for these namespaces and base stations, with these further flags.
fn start_simulator(
    apiserver: &ApiServer,
    domains: &[String],
    stations: &[&str],
    flags: &[&str],
) -> Result<Process> {
    // With this prefix, a phone is one of the lab's hosts, named after its UE.
    let netns_prefix = apiserver.host("").0;
    let mut command = apiserver.command(program("baton-simulator")?);
    command
        .args(["radio", "--namespace", &domains.join(",")])
        .args(flags)
        .arg(format!("--http-listen=127.0.0.1:{SIMULATOR_HTTP_PORT}"))
        .arg(format!("--phone-prefix={netns_prefix}"));
    for station in stations {
        command.arg(format!("--station={station}={}", apiserver.host(station).0));
    }
    Process::start(command, &apiserver.log("simulator"))
}

/// A thread that reconciles the gateways once in each [`RECONCILE_PERIOD`].
struct Reconciler {
    /// A channel that carries nothing. The thread ends when it is closed.
    keep_running: mpsc::Sender<()>,
    thread: JoinHandle<()>,
}

impl Reconciler {
    fn start(gateways: Arc<Mutex<Gateways>>) -> Self {
        let (keep_running, closed) = mpsc::channel();
        let thread = std::thread::spawn(move || {
            while closed.recv_timeout(RECONCILE_PERIOD) == Err(RecvTimeoutError::Timeout) {
                if let Err(error) = lock(&gateways).reconcile() {
                    eprintln!("lab: {error:#}");
                }
            }
        });
        Self {
            keep_running,
            thread,
        }
    }

    /// Ends the thread, and waits for it.
    fn stop(self) {
        drop(self.keep_running);
        let _ = self.thread.join();
    }
}
