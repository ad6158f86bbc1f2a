//! Child processes that cannot outlive this one, and commands that run to their end.

use std::{
    ffi::OsStr,
    fs::File,
    io::{self, Write},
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

/// A child process that is killed when this is dropped, or when this process dies.
pub struct Process(Child);

/// A request to the thread behind [`SPAWNER`].
struct SpawnRequest {
    command: Command,
    reply: mpsc::Sender<io::Result<Child>>,
}

/// The channel to the one thread that spawns every [`Process`].
///
/// The kernel sends a child its parent-death signal when the thread that forked it ends, so that
/// thread must last as long as this process.
static SPAWNER: LazyLock<mpsc::Sender<SpawnRequest>> = LazyLock::new(|| {
    let (sender, requests) = mpsc::channel::<SpawnRequest>();
    std::thread::spawn(move || {
        for mut request in requests {
            let _ = request.reply.send(request.command.spawn());
        }
    });
    sender
});

impl Process {
    /// Starts a process whose standard output and standard error are appended to `log`.
    pub fn start(command: Command, log: &Path) -> Result<Self> {
        Self::start_with_separate_logs(command, log, log)
    }

    /// Starts a process whose standard output and standard error are appended to a file each.
    pub fn start_with_separate_logs(
        mut command: Command,
        stdout: &Path,
        stderr: &Path,
    ) -> Result<Self> {
        command
            .stdin(Stdio::null())
            .stdout(open_for_appending(stdout)?)
            .stderr(open_for_appending(stderr)?);
        // With the child in a group of its own, Ctrl-C reaches only this process, which then stops
        // its children in order.
        command.process_group(0);
        // SAFETY: the closure makes one system call, and neither allocates nor locks.
        unsafe { command.pre_exec(|| Ok(set_pdeathsig(Signal::SIGKILL)?)) };

        let error_context = format!("starting {command:?}");
        let (reply, spawned) = mpsc::channel();
        let _ = SPAWNER.send(SpawnRequest { command, reply });
        let child = spawned.recv()?.context(error_context)?;
        Ok(Self(child))
    }

    /// The process ID.
    pub fn id(&self) -> u32 {
        self.0.id()
    }

    /// Sends a signal. After `SIGSTOP`, this waits until the process has stopped.
    pub fn signal(&mut self, signal: Signal) -> Result<()> {
        ensure!(
            self.exit_status().is_none(),
            "process {} has exited",
            self.id()
        );
        kill(Pid::from_raw(self.id().try_into()?), signal)?;
        if signal == Signal::SIGSTOP {
            eventually(|| {
                ensure!(self.is_frozen(), "it still runs");
                Ok(())
            })?;
        }
        Ok(())
    }

    /// Whether a signal has stopped the process.
    pub fn is_frozen(&self) -> bool {
        self.read_proc_status()
            .is_ok_and(|status| status.contains("(stopped)"))
    }

    /// The exit status, if the process has ended.
    pub fn exit_status(&mut self) -> Option<ExitStatus> {
        self.0.try_wait().ok()?
    }

    /// Sends `SIGKILL`, and waits for the process to end.
    pub fn kill(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }

    /// The bytes that the process has allocated and touched: its resident anonymous memory.
    pub fn memory(&self) -> Result<u64> {
        let status = self.read_proc_status()?;
        let kibibytes = status
            .lines()
            .find_map(|line| line.strip_prefix("RssAnon:")?.split_whitespace().next())
            .context("it has exited")?;
        Ok(1024 * kibibytes.parse::<u64>()?)
    }

    /// Sends `SIGTERM`, and waits for the process to end.
    pub fn terminate(&mut self) -> Result<ExitStatus> {
        self.signal(Signal::SIGTERM)?;
        eventually(|| self.exit_status().context("it ignores SIGTERM"))
    }

    /// Reads the process's `/proc/<pid>/status`.
    fn read_proc_status(&self) -> io::Result<String> {
        std::fs::read_to_string(format!("/proc/{}/status", self.id()))
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
    }
}

/// Opens a log, and creates it if it does not exist.
fn open_for_appending(path: &Path) -> io::Result<File> {
    File::options().create(true).append(true).open(path)
}

/// A command that runs in a network namespace, with this process's mounts and without its proxies.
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

/// Runs a command to its end with this standard input, and returns its standard output.
///
/// If the command fails, the error holds all that it printed.
pub fn run(command: &mut Command, input: &str) -> Result<String> {
    let arguments: Vec<_> = command.get_args().collect();
    let description = format!("{:?} {arguments:?}", command.get_program());
    let mut child = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .with_context(|| format!("starting {description}"))?;
    if let Some(mut stdin) = child.stdin.take() {
        // If the command exits early, its own message says more than the broken pipe does.
        let _ = stdin.write_all(input.as_bytes());
    }
    let output = child.wait_with_output()?;
    let stdout = String::from_utf8_lossy(&output.stdout);
    let stderr = String::from_utf8_lossy(&output.stderr);
    ensure!(
        output.status.success(),
        "{description} failed:\n{stdout}{stderr}"
    );
    Ok(stdout.into_owned())
}
