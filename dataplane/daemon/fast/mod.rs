//! The shell around the eBPF programs in `bpf/`.

mod door;
mod hooks;
mod inquiry;
mod maps;
mod ports;
mod state;
mod table;

use std::{net::IpAddr, time::Duration};

use anyhow::{Context, Result, ensure};
use aya::{EbpfLoader, maps::PerCpuArray};
use baton_gateway::pipeline::Accounts;
pub use door::FRONT as DOOR;
pub use hooks::{Hooks, remove, remove_heir, stand_down};
pub use inquiry::{Counted, Inquiry};
pub use maps::{Maps, Statistics};
use nix::libc;
use state::{State, share};

pub const MAX_SESSIONS: u32 = 1 << 24;

static PROGRAMS: &[u8] = aya::include_bytes_aligned!(concat!(env!("OUT_DIR"), "/gateway.o"));

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub enum Mode {
    /// XDP on network cards that are known to do it well, and tc elsewhere
    Auto,
    /// XDP wherever the driver takes it. On veth, the far end needs GRO on and checksum offload off
    Xdp,
    Tc,
    /// Every packet goes through user space
    Disabled,
}

pub struct FastPath {
    pub maps: Maps,
    pub hooks: Hooks,
    pub statistics: Statistics,
}

impl FastPath {
    /// `device` is the TUN device's index, and `sessions` how many to have room for.
    pub async fn load(
        mode: Mode,
        sessions: u32,
        local: IpAddr,
        device: u32,
        netlink: &rtnetlink::Handle,
    ) -> Result<Self> {
        ensure!(!PROGRAMS.is_empty(), "this gateway was built without clang");
        // An older one takes the programs, and then refuses their packets that change IP version.
        let release = std::fs::read_to_string("/proc/sys/kernel/osrelease")?;
        let version = Vec::from_iter(
            release
                .split(|c: char| !c.is_ascii_digit())
                .map_while(|number| number.parse::<u32>().ok()),
        );
        ensure!(
            version[..] >= [6, 3][..],
            "it needs Linux 6.3, and this is {}",
            release.trim()
        );
        let mut loader = EbpfLoader::new();
        // A session has two lanes when it stands still.
        let (homes, local_is_v6) = (3 * sessions, u32::from(local.is_ipv6()));
        loader
            .btf(None)
            .override_global("homes", &homes, true)
            .override_global("local_is_v6", &local_is_v6, true)
            .map_max_entries("table", homes + table::PROBES);
        loader
            .map_max_entries("overflow", sessions / 2 + 64)
            .map_max_entries("accounts", 2 * sessions);
        let mut programs = loader
            .load(PROGRAMS)
            .context("loading it needs CAP_BPF and CAP_PERFMON")?;
        let map = |name: &str| programs.map(name).with_context(|| format!("no map {name}"));
        // SAFETY: these types are made of atomics alone, for which any bytes are valid.
        let (shared, rows, state) = unsafe {
            (
                share::<Accounts>(map("accounts")?, sessions as usize)?,
                share::<table::Row>(map("table")?, (homes + table::PROBES) as usize)?,
                &share::<State>(map("states")?, 1)?[0],
            )
        };
        let mut take = |name: &str| {
            programs
                .take_map(name)
                .with_context(|| format!("no map {name}"))
        };
        let statistics = take("processors")?;
        let maps = Maps::new(take, shared, rows, state)?;
        let statistics = Statistics(PerCpuArray::try_from(statistics)?);
        state.describe(local, device, door::open(netlink).await?);
        let hooks = Hooks::load(programs, mode, sessions, local, state, netlink.clone())?;
        Ok(Self {
            maps,
            hooks,
            statistics,
        })
    }
}

/// The fast path's clock.
pub fn clock() -> Duration {
    nix::time::ClockId::CLOCK_MONOTONIC
        .now()
        .map(Duration::from)
        .unwrap_or_default()
}

/// Waits until each packet that the programs had begun on has left the kernel's receive path.
pub fn pause() {
    const GLOBAL: libc::c_int = 1;
    // SAFETY: the call takes no pointer. It waits for an RCU grace period.
    if unsafe { libc::syscall(libc::SYS_membarrier, GLOBAL, 0, 0) } != 0 {
        // Kernels with tickless processors refuse it.
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// Whether an earlier process has left its programs here.
pub fn is_inherited() -> bool {
    nix::net::if_::if_nametoindex(DOOR).is_ok()
}

/// What pool status should say of a load that failed.
pub fn explain(error: &anyhow::Error) -> String {
    tracing::warn!("running without the fast path: {error:#}");
    format!(
        "runs without the fast path: {error}: {}",
        error.root_cause()
    )
}
