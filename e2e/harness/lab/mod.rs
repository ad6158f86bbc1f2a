//! The lab: an API server, operators, gateways and the simulator, as processes in network namespaces.

mod faults;
mod gateways;
mod inspection;
mod verbs;

use std::{
    net::{IpAddr, Ipv4Addr},
    sync::{
        Arc, Mutex, MutexGuard, PoisonError,
        mpsc::{self, RecvTimeoutError},
    },
    thread::JoinHandle,
    time::Duration,
};

use anyhow::Result;
use baton_crds::Engine;
pub use faults::DropRule;
use gateways::Gateways;

use crate::{
    apiserver::{ApiServer, Instance},
    network::route_through,
    process::Process,
    program,
};

pub const INTERNET: IpAddr = IpAddr::V4(Ipv4Addr::new(203, 0, 113, 10));
pub const ENGINEERING: IpAddr = IpAddr::V4(Ipv4Addr::new(192, 0, 2, 10));
pub const FINANCE: IpAddr = IpAddr::V4(Ipv4Addr::new(192, 0, 2, 140));
pub const CAMPUS: &str = include_str!("../../../examples/campus.yaml");

const SIMULATOR_PORT: u16 = 9089;
const S11_PORT: u16 = 9088;
const KUBELET_PERIOD: Duration = Duration::from_millis(500);

/// How a lab differs from the standard one. Build it with `..Default::default()`.
#[derive(Clone, Copy, Default)]
pub struct Options<'a> {
    /// Simulated base stations after `enb-east` and `enb-west`, from 198.18.0.13 on.
    pub stations: &'a [&'a str],
    /// Namespaces after `default`, each with an operator of its own.
    pub domains: &'a [&'a str],
    pub operator_flags: &'a [&'a str],
    pub gateway_flags: &'a [&'a str],
    pub simulator_flags: &'a [&'a str],
    /// Gateways take GTP-U on their IPv6 addresses.
    pub ipv6_transport: bool,
    /// `default` has a second operator.
    pub standby: bool,
    /// The lab leaves the internet's routes to address pools to a routing daemon.
    pub no_routes: bool,
    /// The S11 front end runs, with these further flags. It hears the addresses of `spare`.
    pub s11: Option<&'a [&'a str]>,
}

impl Options<'_> {
    /// The default, for constants.
    pub const STANDARD: Self = Self {
        stations: &[],
        domains: &[],
        operator_flags: &[],
        gateway_flags: &[],
        simulator_flags: &[],
        ipv6_transport: false,
        standby: false,
        no_routes: false,
        s11: None,
    };
}

/// Everything stops and is removed when this is dropped.
pub struct Lab {
    kubelet: Option<(mpsc::Sender<()>, JoinHandle<()>)>,
    simulator: Process,
    s11: Option<Process>,
    gateways: Arc<Mutex<Gateways>>,
    /// One for each domain, `default` first, and then the standby.
    pub operators: Vec<Process>,
    /// Which domain each serves. Its place here decides its ports.
    seats: Vec<String>,
    operator_flags: Vec<String>,
    pub apiserver: Arc<ApiServer>,
}

impl Lab {
    /// Starts with no objects.
    pub fn start(place: Instance, options: Options) -> Result<Self> {
        let apiserver = Arc::new(ApiServer::with_crds(
            place,
            &["internet", "engineering", "finance"],
        )?);
        let stations = [&["enb-east", "enb-west"], options.stations].concat();
        wire(&apiserver, &stations)?;

        let owned = |texts: &[&str]| Vec::from_iter(texts.iter().map(ToString::to_string));
        let (domains, operator_flags) = (
            owned(&[&["default"], options.domains].concat()),
            owned(options.operator_flags),
        );
        for domain in options.domains {
            apiserver.kubectl(&format!("create namespace {domain}"))?;
        }
        let seats = Vec::from_iter(
            domains
                .iter()
                .cloned()
                .chain(options.standby.then(|| "default".into())),
        );
        let operators = seats
            .iter()
            .enumerate()
            .map(|(i, domain)| start_operator(&apiserver, i, domain, &operator_flags));
        let operators = operators.collect::<Result<_>>()?;

        for domain in &domains {
            inspection::expose(
                &apiserver,
                domain,
                (0..seats.len())
                    .filter(|seat| seats[*seat] == *domain)
                    .map(|seat| 9090 + seat),
            )?;
        }

        let mut simulator = apiserver.command(program("baton-simulator")?);
        simulator
            .args(["radio", "--namespace", &domains.join(",")])
            .args(options.simulator_flags);
        simulator.arg(format!("--http-listen=127.0.0.1:{SIMULATOR_PORT}"));
        simulator.arg(format!("--phone-prefix={}", apiserver.host("").0));
        simulator.args(
            stations
                .iter()
                .map(|name| format!("--station={name}={}", apiserver.host(name).0)),
        );
        let simulator = Process::start(simulator, &apiserver.log("simulator"))?;

        let gateways = Arc::new(Mutex::new(Gateways::new(
            apiserver.clone(),
            domains,
            options,
        )));
        let (shared, (stop, stopped)) = (gateways.clone(), mpsc::channel());
        let kubelet = std::thread::spawn(move || {
            while stopped.recv_timeout(KUBELET_PERIOD) == Err(RecvTimeoutError::Timeout) {
                let _ = lock(&shared)
                    .reconcile()
                    .inspect_err(|error| eprintln!("lab: {error:#}"));
            }
        });
        let kubelet = Some((stop, kubelet));
        let mut lab = Self {
            kubelet,
            simulator,
            s11: None,
            gateways,
            operators,
            seats,
            operator_flags,
            apiserver,
        };
        options.s11.map(|flags| lab.start_s11(flags)).transpose()?;
        Ok(lab)
    }

    /// Kills the S11 front end if it runs, and waits until a new one is ready.
    pub fn start_s11(&mut self, flags: &[&str]) -> Result<()> {
        self.s11 = None;
        let mut command = self.apiserver.command(program("baton-s11")?);
        command
            .args([
                "--listen",
                crate::apiserver::CORE,
                "--mme=198.18.0.98,198.18.0.99",
            ])
            .args(flags);
        command.arg(format!("--http-listen=127.0.0.1:{S11_PORT}"));
        self.s11 = Some(Process::start(command, &self.apiserver.log("s11"))?);
        crate::wait_for(|| Ok(self.fetch("s11", "/readyz")?.starts_with("ready")))
    }

    /// Applies `examples/campus.yaml`, and waits until both phones can send and receive.
    pub fn open_campus(&self) -> Result<()> {
        self.apply(CAMPUS)?;
        // A gateway that fell back to user space would pass every test.
        for gateway in self
            .pools_ready()?
            .into_iter()
            .flat_map(|pool| pool.status)
            .flat_map(|status| status.gateways)
        {
            anyhow::ensure!(
                gateway.engine == Some(engine()),
                "the engine is not {:?}: {gateway:?}",
                engine()
            );
        }
        self.settled("phone-1")
            .and(self.settled("phone-2"))
            .map(drop)
    }

    /// A test's own lab, with the campus in it.
    pub fn campus(options: Options) -> Result<Self> {
        let lab = Self::start(Instance::for_test(), options)?;
        lab.open_campus()?;
        Ok(lab)
    }
}

impl Drop for Lab {
    fn drop(&mut self) {
        if let Some((stop, kubelet)) = self.kubelet.take() {
            drop(stop);
            let _ = kubelet.join();
        }
        // Killed in the middle of making a phone, it could leave a namespace that nobody owns.
        let _ = self.simulator.terminate();
    }
}

/// What the lab's gateways forward with. They inherit the variable that says so.
pub fn engine() -> Engine {
    if std::env::var("BATON_FAST_PATH").is_ok_and(|mode| mode == "disabled") {
        Engine::UserSpace
    } else {
        Engine::Tc
    }
}

fn lock(gateways: &Mutex<Gateways>) -> MutexGuard<'_, Gateways> {
    gateways.lock().unwrap_or_else(PoisonError::into_inner)
}

fn grpc_port(domain: usize) -> usize {
    7443 + domain
}

fn start_operator(
    apiserver: &ApiServer,
    index: usize,
    domain: &str,
    flags: &[String],
) -> Result<Process> {
    let mut command = apiserver.command(program("baton-operator")?);
    command
        .args([
            "--namespace",
            domain,
            "--cluster-cidrs=198.18.0.0/24,fd00:18::/64",
        ])
        .args(flags);
    command.arg(format!("--grpc-listen=0.0.0.0:{}", grpc_port(index)));
    command.arg(format!("--http-listen=0.0.0.0:{}", 9090 + index));
    Process::start_apart(
        command,
        &apiserver.log(&format!("usage-{domain}")),
        &apiserver.log(&format!("operator-{domain}")),
    )
}

fn wire(apiserver: &ApiServer, stations: &[&str]) -> Result<()> {
    let add = |name: &str, switch: &str, addresses: &[&str]| {
        let host = apiserver.network.add_host(name)?;
        apiserver
            .network
            .plug(&host, switch, addresses)
            .map(|()| host)
    };
    anyhow::ensure!(
        stations.len() <= 10,
        "the lab has addresses for ten base stations"
    );
    for (index, station) in stations.iter().enumerate() {
        add(
            station,
            "transport",
            &[&format!("198.18.0.{}/24", 11 + index)],
        )?;
    }
    add("spare", "transport", &["198.18.0.98/24", "198.18.0.99/24"])?;
    add(
        "internet",
        "internet",
        &["203.0.113.10/24", "203.0.113.53/24"],
    )?;
    route_through(
        &add("engineering", "engineering", &["192.0.2.10/25"])?,
        [192, 0, 2, 1].into(),
    )?;
    route_through(
        &add("finance", "finance", &["192.0.2.140/25"])?,
        [192, 0, 2, 129].into(),
    )
}
