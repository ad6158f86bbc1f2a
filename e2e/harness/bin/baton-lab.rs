//! The program behind `make lab`, `make lab-down`, `make demo`, `make soak` and `make bench`.
//!
//! A lab lasts only as long as the process that owns it. So `up` starts a second copy of this
//! program, the supervisor, in a session of its own, and `down` tells that copy to stop.

use std::{
    fs::{self, File},
    io::{BufRead, BufReader},
    os::unix::process::CommandExt,
    path::Path,
    process::{Child, Command, Stdio},
    thread::JoinHandle,
};

use anyhow::{Context, Result, bail, ensure};
use baton_e2e::{
    apiserver::Instance,
    eventually, handover_load,
    lab::{ENGINEERING, INTERNET, Lab, Options},
    network::remove_namespaces,
    program, soak, source,
};
use clap::Parser;
use nix::{
    fcntl::{Flock, FlockArg},
    sys::signal::{Signal, kill},
    unistd::Pid,
};

/// The name of the lab that `up` starts, with which its namespaces' names begin.
const LAB_NAME: &str = "baton";
/// The file that the supervisor locks, and that holds its process ID.
///
/// The names of network namespaces are machine-wide, so this lock is too.
const PID_FILE: &str = "/run/baton-lab.pid";

/// Baton's lab: an API server, the operator, gateways and simulated radio, in network namespaces
#[derive(Parser)]
enum Subcommand {
    /// Starts the lab with examples/campus.yaml, and leaves it running
    Up,
    /// Stops the lab and removes it
    Down,
    /// Runs a short demonstration in a lab of its own
    Demo,
    /// Runs handovers under load in a lab of its own
    Bench {
        #[arg(default_value_t = 1000, value_parser = clap::value_parser!(u16).range(2..=10_000))]
        handovers: u16,
    },
    /// Mixes random faults among moving UEs in a lab of its own, and then checks that all agrees
    Soak(soak::Plan),
    /// Owns the lab that `up` leaves running
    #[command(hide = true)]
    Supervise,
}

fn main() -> Result<()> {
    match Subcommand::parse() {
        Subcommand::Up => up(),
        Subcommand::Down => down(),
        Subcommand::Demo => demo(),
        Subcommand::Bench { handovers } => bench(handovers.into()),
        Subcommand::Soak(plan) => soak::run(plan),
        Subcommand::Supervise => supervise(),
    }
}

/// The name and the folder of the lab that `up` starts.
fn standard_instance() -> Instance {
    Instance {
        name: LAB_NAME.into(),
        folder: source("target/lab"),
    }
}

/// Opens [`PID_FILE`], and creates it if it does not exist.
fn open_pid_file() -> Result<File> {
    File::options()
        .read(true)
        .write(true)
        .create(true)
        .truncate(false)
        .open(PID_FILE)
        .context("the lab makes network namespaces, so it needs root")
}

/// Locks [`PID_FILE`], unless a running supervisor holds the lock.
fn try_lock() -> Result<Option<Flock<File>>> {
    Ok(Flock::lock(open_pid_file()?, FlockArg::LockExclusiveNonblock).ok())
}

/// Whether a supervisor is running.
fn is_lab_running() -> Result<bool> {
    Ok(try_lock()?.is_none())
}

/// Replaces any running lab with a new one, and returns when that one works.
fn up() -> Result<()> {
    if is_lab_running()? {
        println!("==> Replacing the lab that is running");
    }
    down()?;
    let instance = standard_instance();
    let logs = instance.folder.join("logs");
    let _ = fs::remove_dir_all(&logs);
    fs::create_dir_all(&logs)?;

    println!("==> Starting the lab");
    let log = instance.log("lab");
    let mut supervisor = spawn_supervisor(&log)?;
    // The supervisor prints one line when the lab is ready, and none if it fails.
    let output = BufReader::new(supervisor.stdout.take().context("no pipe")?);
    if output.lines().next().is_none() {
        supervisor.wait()?;
        bail!("the lab did not start:\n{}", fs::read_to_string(log)?);
    }
    println!(
        "The lab is up, with logs in target/lab/logs. `make lab-down` removes it. Try:

  . target/lab/env
  kubectl baton status
  kubectl baton move phone-1 enb-west
  ip netns exec baton-phone-1 ping 203.0.113.10

docs/tutorial.md goes on from there."
    );
    Ok(())
}

/// Starts the supervisor in a session of its own, so that it outlives the terminal's command.
fn spawn_supervisor(log: &Path) -> Result<Child> {
    let mut command = Command::new(std::env::current_exe()?);
    command
        .arg("supervise")
        .stdin(Stdio::null())
        .stdout(Stdio::piped())
        .stderr(File::create(log)?);
    // SAFETY: the closure makes one system call, and neither allocates nor locks.
    unsafe {
        command.pre_exec(|| {
            nix::unistd::setsid()?;
            Ok(())
        })
    };
    Ok(command.spawn()?)
}

/// Runs the standard lab until a signal comes.
fn supervise() -> Result<()> {
    let _lock = try_lock()?.context("another lab is running")?;
    fs::write(PID_FILE, std::process::id().to_string())?;
    let stop_signal = StopSignal::listen()?;
    let options = Options {
        s11: Some(&[]),
        ..Options::default()
    };
    let lab = Lab::start(standard_instance(), options)?;
    lab.open_campus()?;
    write_env_file(&lab.apiserver.forward_api_port()?)?;
    println!("ready");
    stop_signal.wait();
    Ok(())
}

/// Writes `target/lab/env`, which gives a shell this kubeconfig, kubectl and the plugin.
fn write_env_file(kubeconfig: &Path) -> Result<()> {
    let plugin = program("kubectl-baton")?;
    let programs = shell_quote(plugin.parent().context("no folder")?);
    let tools = shell_quote(&source("target/lab/bin"));
    let kubeconfig = shell_quote(kubeconfig);
    let script = format!("export KUBECONFIG={kubeconfig} PATH={tools}:{programs}:\"$PATH\"\n");
    fs::write(standard_instance().folder.join("env"), script)?;
    Ok(())
}

/// Quotes a path for a POSIX shell.
fn shell_quote(path: &Path) -> String {
    let escaped = path.display().to_string().replace('\'', r"'\''");
    format!("'{escaped}'")
}

/// Stops the standard lab if it runs, and removes all of it but its logs.
fn down() -> Result<()> {
    if is_lab_running()? {
        let supervisor = std::io::read_to_string(open_pid_file()?)?.parse()?;
        kill(Pid::from_raw(supervisor), Signal::SIGTERM)?;
    }
    let _lock = eventually(|| try_lock()?.context("the lab is still running"))?;

    // A supervisor that was killed took its processes along, but left its namespaces and files.
    remove_namespaces(LAB_NAME);
    let folder = standard_instance().folder;
    for file in ["kubeconfig", "loopback.kubeconfig", "env"] {
        let _ = fs::remove_file(folder.join(file));
    }
    let Ok(entries) = fs::read_dir(folder) else {
        return Ok(());
    };
    for entry in entries.filter_map(Result::ok) {
        if entry.file_name().to_string_lossy().starts_with("scratch") {
            fs::remove_dir_all(entry.path())?;
        }
    }
    Ok(())
}

/// Runs the simulator's demo in a temporary lab.
fn demo() -> Result<()> {
    let stop_signal = StopSignal::listen()?;
    println!(
        "==> Starting a Kubernetes API server, the operator, three gateways and two base stations"
    );
    let lab = Lab::start(Instance::temporary("demo"), Options::default())?;
    stop_signal.check()?;
    println!("==> kubectl apply -f examples/campus.yaml");
    lab.open_campus()?;
    stop_signal.check()?;
    lab.serve(INTERNET)?;
    lab.serve(ENGINEERING)?;

    let netns_prefix = lab.host("").0;
    let mut command = lab.apiserver.command(program("baton-simulator")?);
    command.args(["demo", "--phone-prefix", &netns_prefix]);
    let mut child = command.spawn()?;
    let exit_status = eventually(|| {
        if stop_signal.has_come() {
            child.kill()?;
        }
        child.try_wait()?.context("the story has not ended")
    });
    let _ = child.kill();

    println!("==> Cleaning up");
    stop_signal.check()?;
    ensure!(
        exit_status?.success(),
        "the demo failed; its logs are in {}",
        lab.apiserver.instance.folder.display()
    );
    Ok(())
}

/// Runs handovers under load in a temporary lab. Fails if a packet is lost, duplicated or late.
fn bench(handovers: usize) -> Result<()> {
    let lab = handover_load::country(handover_load::LONG_TIMEOUTS)?;
    println!(
        "==> {handovers} prepared handovers with a 20 ms radio gap, \
         {} datagrams a second each way, and one download",
        handover_load::PACKETS_PER_SECOND
    );
    let results = handover_load::run(&lab, handovers)?;
    println!("{results:#?}");
    ensure!(
        results.uplink.is_perfect() && results.downlink.is_perfect(),
        "the bar is missed"
    );
    Ok(())
}

/// Catches the signals that would end this process before it has cleaned up.
///
/// The thread inside ends when such a signal comes.
struct StopSignal(JoinHandle<()>);

impl StopSignal {
    /// Begins to catch the signals.
    fn listen() -> Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()?;
        let signal = runtime.block_on(async { baton_service::stop_signal() })?;
        Ok(Self(std::thread::spawn(move || runtime.block_on(signal))))
    }

    /// Whether a signal has come.
    fn has_come(&self) -> bool {
        self.0.is_finished()
    }

    /// Fails if a signal has come.
    fn check(&self) -> Result<()> {
        ensure!(!self.has_come(), "interrupted");
        Ok(())
    }

    /// Waits for a signal.
    fn wait(self) {
        let _ = self.0.join();
    }
}
