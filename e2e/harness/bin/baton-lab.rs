//! What `make lab`, `make lab-down`, `make demo`, `make soak` and `make bench` run.

use std::{
    fs::{self, File},
    io::{BufRead, BufReader},
    os::unix::process::CommandExt,
    process::{Command, Stdio},
};

use anyhow::{Context, Result, bail, ensure};
use baton_e2e::{
    apiserver::Instance,
    eventually, handover_load,
    lab::{ENGINEERING, INTERNET, Lab, Options},
    network::sweep,
    program, source,
};
use clap::Parser;
use nix::{
    fcntl::{Flock, FlockArg},
    sys::signal::{Signal, kill},
    unistd::Pid,
};

/// Baton's lab: a real API server, the operator, gateways and simulated radio, in network namespaces
#[derive(Parser)]
enum Verb {
    /// Starts the lab with examples/campus.yaml, and leaves it running
    Up,
    /// Stops the lab and removes it
    Down,
    /// Tells a short story in a lab of its own
    Demo,
    /// Runs handovers under load in a lab of its own
    Bench {
        #[arg(default_value_t = 1000, value_parser = clap::value_parser!(u16).range(2..=10_000))]
        handovers: u16,
    },
    /// Mixes random faults among moving UEs in a lab of its own, and then checks that all agrees
    Soak(baton_e2e::soak::Plan),
    /// What `up` leaves running
    #[command(hide = true)]
    Supervise,
}

const NAME: &str = "baton";

fn main() -> Result<()> {
    match Verb::parse() {
        Verb::Up => up(),
        Verb::Down => down(),
        Verb::Demo => demo(),
        Verb::Bench { handovers } => bench(handovers.into()),
        Verb::Soak(plan) => baton_e2e::soak::run(plan),
        Verb::Supervise => supervise(),
    }
}

fn standard() -> Instance {
    Instance {
        name: NAME.into(),
        folder: source("target/lab"),
    }
}

/// Held by the running lab, and holding its process ID. Namespaces' names are machine-wide, so this is too.
fn lock_file() -> Result<File> {
    let file = File::options()
        .read(true)
        .write(true)
        .create(true)
        .truncate(false)
        .open("/run/baton-lab.pid");
    file.context("the lab makes network namespaces, so it needs root")
}

fn try_lock() -> Result<Option<Flock<File>>> {
    Ok(Flock::lock(lock_file()?, FlockArg::LockExclusiveNonblock).ok())
}

fn up() -> Result<()> {
    if try_lock()?.is_none() {
        println!("==> Replacing the lab that is running");
    }
    down()?;
    let (place, mut command) = (standard(), Command::new(std::env::current_exe()?));
    let _ = fs::remove_dir_all(place.folder.join("logs"));
    fs::create_dir_all(place.folder.join("logs"))?;
    command
        .arg("supervise")
        .stdin(Stdio::null())
        .stdout(Stdio::piped())
        .stderr(File::create(place.log("lab"))?);
    // SAFETY: the closure makes one system call, and neither allocates nor locks.
    unsafe { command.pre_exec(|| Ok(nix::unistd::setsid().map(drop)?)) };
    println!("==> Starting the lab");
    let mut supervisor = command.spawn()?;
    if BufReader::new(supervisor.stdout.take().context("no pipe")?)
        .lines()
        .next()
        .is_none()
    {
        supervisor.wait()?;
        bail!(
            "the lab did not start:\n{}",
            fs::read_to_string(place.log("lab"))?
        );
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

fn supervise() -> Result<()> {
    let _lock = try_lock()?.context("another lab is running")?;
    fs::write("/run/baton-lab.pid", std::process::id().to_string())?;
    let stop = Stop::listen()?;
    let lab = Lab::start(
        standard(),
        Options {
            s11: Some(&[]),
            ..Default::default()
        },
    )?;
    lab.open_campus()?;
    let (kubeconfig, plugin) = (lab.apiserver.forward_api_port()?, program("kubectl-baton")?);
    let quoted =
        |path: &std::path::Path| format!("'{}'", path.display().to_string().replace('\'', r"'\''"));
    let (tools, programs) = (
        quoted(&source("target/lab/bin")),
        quoted(plugin.parent().context("no folder")?),
    );
    let settings = format!(
        "export KUBECONFIG={} PATH={tools}:{programs}:\"$PATH\"\n",
        quoted(&kubeconfig)
    );
    fs::write(standard().folder.join("env"), settings)?;
    println!("ready");
    stop.wait();
    Ok(())
}

fn down() -> Result<()> {
    if try_lock()?.is_none() {
        let supervisor = std::io::read_to_string(lock_file()?)?.parse()?;
        kill(Pid::from_raw(supervisor), Signal::SIGTERM)?;
    }
    let _lock = eventually(|| try_lock()?.context("the lab is still running"))?;
    // A supervisor that was killed took its processes along, but left the rest.
    sweep(NAME);
    for file in ["kubeconfig", "loopback.kubeconfig", "env"] {
        let _ = fs::remove_file(standard().folder.join(file));
    }
    for entry in fs::read_dir(standard().folder)
        .into_iter()
        .flatten()
        .flatten()
    {
        if entry.file_name().to_string_lossy().starts_with("scratch") {
            fs::remove_dir_all(entry.path())?;
        }
    }
    Ok(())
}

fn demo() -> Result<()> {
    let stop = Stop::listen()?;
    println!(
        "==> Starting a Kubernetes API server, the operator, three gateways and two base stations"
    );
    let lab = Lab::start(Instance::temporary("demo"), Options::default())?;
    stop.check()?;
    println!("==> kubectl apply -f examples/campus.yaml");
    lab.open_campus()?;
    stop.check()?;
    lab.serve(INTERNET).and(lab.serve(ENGINEERING))?;
    let mut story = lab.apiserver.command(program("baton-simulator")?);
    let mut story = story
        .args(["demo", "--phone-prefix", &lab.host("").0])
        .spawn()?;
    let outcome = eventually(|| {
        if stop.check().is_err() {
            story.kill()?;
        }
        story.try_wait()?.context("the story has not ended")
    });
    let _ = story.kill();
    println!("==> Cleaning up");
    stop.check()?;
    ensure!(
        outcome?.success(),
        "the demo failed; its logs are in {}",
        lab.apiserver.place.folder.display()
    );
    Ok(())
}

fn bench(handovers: usize) -> Result<()> {
    let lab = handover_load::country(handover_load::LONG_TIMEOUTS)?;
    println!(
        "==> {handovers} prepared handovers with a 20 ms radio gap, {} datagrams a second each way, and one download",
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
struct Stop(std::thread::JoinHandle<()>);

impl Stop {
    fn listen() -> Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()?;
        let signal = runtime.block_on(async { baton_service::stop_signal() })?;
        Ok(Self(std::thread::spawn(move || runtime.block_on(signal))))
    }

    fn check(&self) -> Result<()> {
        ensure!(!self.0.is_finished(), "interrupted");
        Ok(())
    }

    fn wait(self) {
        let _ = self.0.join();
    }
}
