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

/// The folder in which `ip netns` mounts each named namespace.
const MOUNT_FOLDER: &str = "/run/netns";
/// The folder with each namespace's own copies of files in `/etc`, which `ip netns exec` mounts.
const CONFIG_FOLDER: &str = "/etc/netns";

/// The name of a network namespace, which need not exist.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Netns(pub String);

/// The part of Baton that made a namespace.
///
/// The owner is kept as the alias of the namespace's loopback device, so that Baton never removes
/// somebody else's namespace.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Owner {
    /// The lab made the namespace for one of its hosts.
    Lab,
    /// The simulator made the namespace for a phone.
    Phone,
}

impl Owner {
    /// The loopback device's alias in this owner's namespaces.
    fn alias(self) -> &'static str {
        match self {
            Self::Lab => "BatonLab",
            Self::Phone => "BatonPhone",
        }
    }
}

impl Netns {
    /// The file on which the namespace is mounted.
    pub fn path(&self) -> PathBuf {
        Path::new(MOUNT_FOLDER).join(&self.0)
    }

    /// Creates the namespace, replacing one that the same owner left behind.
    pub fn create(&self, owner: Owner) -> Result<()> {
        if self.path().exists() {
            ensure!(
                self.owner() == Some(owner),
                "the network namespace {} is someone else's",
                self.0
            );
            self.remove()?;
        }
        ip_batch(&[], &format!("netns add {}", self.0))?;
        self.ip(&format!("link set lo up alias {}", owner.alias()))
    }

    /// The part of Baton that made the namespace, if any did.
    pub fn owner(&self) -> Option<Owner> {
        let output = Command::new("ip")
            .args(["-netns", &self.0, "link", "show", "lo"])
            .output()
            .ok()?;
        let loopback = String::from_utf8_lossy(&output.stdout);
        [Owner::Lab, Owner::Phone]
            .into_iter()
            .find(|owner| loopback.contains(&format!("alias {}", owner.alias())))
    }

    /// Lists the machine's named namespaces, whoever made them.
    pub fn all() -> Vec<Self> {
        let Ok(entries) = fs::read_dir(MOUNT_FOLDER) else {
            return Vec::new();
        };
        entries
            .filter_map(|entry| entry.ok()?.file_name().into_string().ok())
            .map(Self)
            .collect()
    }

    /// Sets the DNS servers of the programs that `ip netns exec` starts in the namespace.
    pub fn set_resolvers(&self, servers: &[IpAddr]) -> Result<()> {
        let text: String = servers
            .iter()
            .map(|server| format!("nameserver {server}\n"))
            .collect();
        fs::create_dir_all(self.config_folder())?;
        fs::write(self.config_folder().join("resolv.conf"), text)?;
        Ok(())
    }

    /// The folder that holds the namespace's `resolv.conf`.
    fn config_folder(&self) -> PathBuf {
        Path::new(CONFIG_FOLDER).join(&self.0)
    }

    /// Removes the namespace and its `resolv.conf`, if they exist.
    pub fn remove(&self) -> Result<()> {
        if fs::remove_file(self.config_folder().join("resolv.conf")).is_ok() {
            let _ = fs::remove_dir(self.config_folder());
        }
        if self.path().exists() {
            ip_batch(&[], &format!("netns delete {}", self.0))?;
        }
        Ok(())
    }

    /// Runs `ip` commands in the namespace, one to a line.
    pub fn ip(&self, commands: &str) -> Result<()> {
        ip_batch(&["-netns", &self.0], commands)
    }

    /// Runs `ip` commands in the namespace, one to a line, in the address family of `address`.
    pub fn ip_for(&self, address: IpAddr, commands: &str) -> Result<()> {
        let family = if address.is_ipv4() { "-4" } else { "-6" };
        ip_batch(&[family, "-netns", &self.0], commands)
    }

    /// Moves the calling thread into the namespace.
    pub fn enter(&self) -> Result<()> {
        let context = || format!("entering the network namespace {}", self.0);
        let file = File::open(self.path()).with_context(context)?;
        setns(file, CloneFlags::CLONE_NEWNET)
            .map_err(std::io::Error::from)
            .with_context(context)
    }

    /// Runs `work` on a new thread in the namespace, and waits for its result.
    ///
    /// Sockets and devices that `work` opens stay in the namespace, whichever thread uses them
    /// later.
    pub fn run<T: Send, E>(&self, work: impl FnOnce() -> Result<T, E> + Send) -> Result<T>
    where
        anyhow::Error: From<E>,
    {
        std::thread::scope(|scope| {
            let thread = scope.spawn(|| {
                self.enter()?;
                Ok(work()?)
            });
            thread.join().map_err(|_| anyhow!("a thread panicked"))?
        })
    }
}

/// Runs `ip -batch` with these options, and gives it these commands, one to a line.
fn ip_batch(options: &[&str], commands: &str) -> Result<()> {
    let mut ip = Command::new("ip")
        .args(options)
        .args(["-batch", "-"])
        .stdin(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .context("running ip, from the package iproute2")?;
    if let Some(mut stdin) = ip.stdin.take() {
        // If `ip` exits early, its own message says more than the broken pipe does.
        let _ = writeln!(stdin, "{commands}");
    }
    let output = ip.wait_with_output()?;
    ensure!(
        output.status.success(),
        "ip {} failed on `{commands}`: {}",
        options.join(" "),
        String::from_utf8_lossy(&output.stderr).trim()
    );
    Ok(())
}
