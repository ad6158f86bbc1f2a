//! Named network namespaces, as `ip netns` keeps them.

use std::{
    fs::{self, File},
    io::Write,
    net::IpAddr,
    path::{Path, PathBuf},
    process::{Command, Stdio},
};

use anyhow::{Context, Result, anyhow, ensure};
use nix::sched::{CloneFlags, setns};

const FOLDER: &str = "/run/netns";

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Netns(pub String);

/// Kept as the alias of a namespace's loopback device, so that nobody else's is ever removed.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Owner {
    Lab,
    Phone,
}

impl Netns {
    pub fn path(&self) -> PathBuf {
        Path::new(FOLDER).join(&self.0)
    }

    /// Replaces one that the same owner left behind.
    pub fn create(&self, owner: Owner) -> Result<()> {
        if self.path().exists() {
            ensure!(
                self.owner() == Some(owner),
                "the network namespace {} is someone else's",
                self.0
            );
            self.remove()?;
        }
        batch(&[], &format!("netns add {}", self.0))?;
        self.ip(&format!("link set lo up alias Baton{owner:?}"))
    }

    pub fn owner(&self) -> Option<Owner> {
        let shown = Command::new("ip")
            .args(["-netns", &self.0, "link", "show", "lo"])
            .output()
            .ok()?
            .stdout;
        let shown = String::from_utf8_lossy(&shown);
        [Owner::Lab, Owner::Phone]
            .into_iter()
            .find(|owner| shown.contains(&format!("alias Baton{owner:?}")))
    }

    pub fn all() -> Vec<Self> {
        let entries = fs::read_dir(FOLDER).into_iter().flatten().flatten();
        entries
            .filter_map(|entry| entry.file_name().into_string().ok())
            .map(Self)
            .collect()
    }

    /// Programs that `ip netns exec` starts here use these resolvers.
    pub fn set_resolvers(&self, servers: &[IpAddr]) -> Result<()> {
        let text: String = servers
            .iter()
            .map(|server| format!("nameserver {server}\n"))
            .collect();
        fs::create_dir_all(self.settings())?;
        Ok(fs::write(self.settings().join("resolv.conf"), text)?)
    }

    fn settings(&self) -> PathBuf {
        Path::new("/etc/netns").join(&self.0)
    }

    pub fn remove(&self) -> Result<()> {
        let _ = fs::remove_file(self.settings().join("resolv.conf"))
            .and_then(|()| fs::remove_dir(self.settings()));
        if self.path().exists() {
            batch(&[], &format!("netns delete {}", self.0))
        } else {
            Ok(())
        }
    }

    /// Runs `ip` commands, one to a line.
    pub fn ip(&self, commands: &str) -> Result<()> {
        batch(&["-netns", &self.0], commands)
    }

    /// The same, in the version of IP that an address has.
    pub fn ip_for(&self, address: IpAddr, commands: &str) -> Result<()> {
        batch(
            &[
                if address.is_ipv4() { "-4" } else { "-6" },
                "-netns",
                &self.0,
            ],
            commands,
        )
    }

    /// Moves the calling thread here.
    pub fn enter(&self) -> Result<()> {
        let entered =
            File::open(self.path()).and_then(|file| Ok(setns(file, CloneFlags::CLONE_NEWNET)?));
        entered.with_context(|| format!("entering the network namespace {}", self.0))
    }

    /// Sockets and devices that `work` opens stay here, whichever thread uses them later.
    pub fn run<T: Send, E>(&self, work: impl FnOnce() -> Result<T, E> + Send) -> Result<T>
    where
        anyhow::Error: From<E>,
    {
        let inside = || self.enter().and_then(|()| Ok(work()?));
        std::thread::scope(|scope| scope.spawn(inside).join())
            .map_err(|_| anyhow!("a thread panicked"))?
    }
}

/// Runs `ip` commands, one to a line.
fn batch(options: &[&str], commands: &str) -> Result<()> {
    let mut command = Command::new("ip");
    command
        .args(options)
        .args(["-batch", "-"])
        .stdin(Stdio::piped())
        .stderr(Stdio::piped());
    let mut ip = command
        .spawn()
        .context("running ip, from the package iproute2")?;
    // If it exits early, its own message says more than the broken pipe does.
    let _ = ip
        .stdin
        .take()
        .map(|mut input| writeln!(input, "{commands}"));
    let output = ip.wait_with_output()?;
    let complaint = String::from_utf8_lossy(&output.stderr);
    ensure!(
        output.status.success(),
        "ip {} failed on `{commands}`: {}",
        options.join(" "),
        complaint.trim()
    );
    Ok(())
}
