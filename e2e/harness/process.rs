//! Child processes that cannot outlive this one.

use std::{
    ffi::OsStr,
    fs::File,
    io::Write,
    os::unix::process::CommandExt,
    path::Path,
    process::{Child, Command, ExitStatus, Stdio},
    sync::{LazyLock, mpsc},
};

use anyhow::{Context, Result, ensure};
use nix::{
    sys::{
        prctl::set_pdeathsig,
        signal::{Signal, kill},
    },
    unistd::Pid,
};

use crate::{Netns, eventually};

/// Killed when dropped.
pub struct Process(Child);

type Order = (Command, mpsc::Sender<std::io::Result<Child>>);

/// The kernel sends the death signal when the thread that forked ends, so one lasting thread forks.
static PARENT: LazyLock<mpsc::Sender<Order>> = LazyLock::new(|| {
    let (orders, inbox) = mpsc::channel::<Order>();
    std::thread::spawn(move || {
        inbox
            .iter()
            .for_each(|(mut command, reply)| drop(reply.send(command.spawn())))
    });
    orders
});

impl Process {
    /// Its output is appended to `log`.
    pub fn start(command: Command, log: &Path) -> Result<Self> {
        Self::start_apart(command, log, log)
    }

    /// With a file each for standard output and standard error.
    pub fn start_apart(mut command: Command, output: &Path, log: &Path) -> Result<Self> {
        let open = |path| File::options().create(true).append(true).open(path);
        // In a group of its own, Ctrl-C reaches only its parent, which stops things in order.
        command
            .stdin(Stdio::null())
            .stdout(open(output)?)
            .stderr(open(log)?)
            .process_group(0);
        // SAFETY: the closure makes one system call, and neither allocates nor locks.
        unsafe { command.pre_exec(|| Ok(set_pdeathsig(Signal::SIGKILL)?)) };
        let (description, (reply, child)) = (format!("starting {command:?}"), mpsc::channel());
        let _ = PARENT.send((command, reply));
        Ok(Self(child.recv()?.context(description)?))
    }

    pub fn id(&self) -> u32 {
        self.0.id()
    }

    pub fn signal(&mut self, signal: Signal) -> Result<()> {
        ensure!(self.exit().is_none(), "process {} has exited", self.id());
        kill(Pid::from_raw(self.id().try_into()?), signal)?;
        eventually(|| {
            ensure!(
                signal != Signal::SIGSTOP || self.is_frozen(),
                "it still runs"
            );
            Ok(())
        })
    }

    pub fn is_frozen(&self) -> bool {
        std::fs::read_to_string(format!("/proc/{}/status", self.id()))
            .is_ok_and(|status| status.contains("(stopped)"))
    }

    pub fn exit(&mut self) -> Option<ExitStatus> {
        self.0.try_wait().ok()?
    }

    pub fn kill(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }

    /// What it has allocated and touched, in bytes.
    pub fn memory(&self) -> Result<u64> {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.id()))?;
        let kibibytes = status
            .lines()
            .find_map(|line| line.strip_prefix("RssAnon:")?.split_whitespace().next());
        Ok(1024 * kibibytes.context("it has exited")?.parse::<u64>()?)
    }

    pub fn terminate(&mut self) -> Result<ExitStatus> {
        self.signal(Signal::SIGTERM)?;
        eventually(|| self.exit().context("it ignores SIGTERM"))
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
    }
}

/// A command that runs in a network namespace, and sees this process's mounts.
pub fn inside(netns: &Netns, program: impl AsRef<OsStr>) -> Command {
    let mut command = Command::new("nsenter");
    command
        .arg(format!("--net={}", netns.path().display()))
        .arg(program);
    for proxy in ["http_proxy", "https_proxy", "all_proxy"] {
        command.env_remove(proxy).env_remove(proxy.to_uppercase());
    }
    command
}

/// Runs a command to its end. An error holds what it printed.
pub fn run(command: &mut Command, input: &str) -> Result<String> {
    let description = format!(
        "{:?} {:?}",
        command.get_program(),
        Vec::from_iter(command.get_args())
    );
    let child = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn();
    let mut child = child.with_context(|| format!("starting {description}"))?;
    let _ = child
        .stdin
        .take()
        .map(|mut stdin| stdin.write_all(input.as_bytes()));
    let output = child.wait_with_output()?;
    let (printed, complaint) = (
        String::from_utf8_lossy(&output.stdout),
        String::from_utf8_lossy(&output.stderr),
    );
    ensure!(
        output.status.success(),
        "{description} failed:\n{printed}{complaint}"
    );
    Ok(printed.into_owned())
}
