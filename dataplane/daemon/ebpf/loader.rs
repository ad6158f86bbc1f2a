//! Loads the compiled programs into the kernel, and sizes and opens their maps.

use std::{
    fs,
    net::IpAddr,
    num::NonZero,
    os::fd::{AsFd, BorrowedFd},
    sync::Arc,
};

use anyhow::{Context, Result, bail, ensure};
use aya::{Ebpf, EbpfLoader, maps::Map};
use baton_gateway::layout::{ForwardingRow, MAX_PROBES, SessionCounters, SharedState};
use nix::sys::mman::{MapFlags, ProtFlags, mmap};
use rtnetlink::Handle;

use super::{
    forwarding_table::ForwardingTable,
    hooks::{Hooks, Settings},
    maps::Maps,
    mode::FastPathMode,
    programs::Programs,
    shared_state::StateMap,
    statistics::Statistics,
};
use crate::kernel::segmentation_veth;

/// The largest value of `--fast-path-sessions`.
pub const MAX_SESSIONS: u32 = 1 << 24;

/// The oldest kernel that runs the programs correctly, as major and minor version.
///
/// An older one loads them, and then refuses their packets that change IP version.
const MIN_KERNEL_VERSION: [u32; 2] = [6, 3];

/// The forwarding table's rows for each session, which has two entries unless its path is changing.
const ROWS_PER_SESSION: u32 = 3;
/// The size of the forwarding table's overflow, beside one entry for every two sessions.
const MIN_OVERFLOW_ENTRIES: u32 = 64;

/// The map of the forwarding table's rows.
const FORWARDING_TABLE_MAP: &str = "table";
/// The map of the forwarding entries that found no row.
const OVERFLOW_MAP: &str = "overflow";
/// The map of the sessions' counters, with an entry for each direction.
const COUNTERS_MAP: &str = "accounts";
/// The map whose one entry is the [`SharedState`].
const STATE_MAP: &str = "states";
/// The map of the filters for data off.
const FILTERS_MAP: &str = "filters";
/// The map of the policy entries.
const POLICIES_MAP: &str = "rulings";
/// The map from prefixes to zones.
const ZONES_MAP: &str = "zones";
/// The map of the prefixes from which GTP-U is accepted.
const PEERS_MAP: &str = "peers";
/// The map of each CPU's statistics and scratch space.
const CPU_STATE_MAP: &str = "processors";
/// The programs' constant that says how many rows a key's hash can point to.
const HOME_ROWS_GLOBAL: &str = "homes";
/// The programs' constant that says whether the tunnels use IPv6.
const LOCAL_IS_V6_GLOBAL: &str = "local_is_v6";

/// The object file that `build.rs` has compiled. It is empty if there was no compiler.
static OBJECT: &[u8] = aya::include_bytes_aligned!(concat!(env!("OUT_DIR"), "/gateway.o"));

/// A fast path that is loaded, with empty maps and not yet attached.
pub struct FastPath {
    /// The counters that both engines share, with a slot for each session.
    pub counters: &'static [SessionCounters],
    pub maps: Maps,
    pub hooks: Hooks,
    pub statistics: Statistics,
}

impl FastPath {
    /// Loads the programs, with room for `max_sessions`, and sets up the segmentation veth.
    pub async fn load(
        mode: FastPathMode,
        max_sessions: u32,
        local_address: IpAddr,
        tun: BorrowedFd<'_>,
        tun_index: u32,
        netlink: &Handle,
    ) -> Result<Self> {
        ensure!(!OBJECT.is_empty(), "this gateway was built without clang");
        check_kernel_version()?;

        let home_rows = ROWS_PER_SESSION * max_sessions;
        let all_rows = home_rows + MAX_PROBES;
        let local_is_v6 = u32::from(local_address.is_ipv6());
        let mut ebpf = EbpfLoader::new()
            .btf(None)
            .override_global(HOME_ROWS_GLOBAL, &home_rows, true)
            .override_global(LOCAL_IS_V6_GLOBAL, &local_is_v6, true)
            .map_max_entries(FORWARDING_TABLE_MAP, all_rows)
            .map_max_entries(OVERFLOW_MAP, max_sessions / 2 + MIN_OVERFLOW_ENTRIES)
            .map_max_entries(COUNTERS_MAP, 2 * max_sessions)
            .load(OBJECT)
            .context("loading it needs CAP_BPF and CAP_PERFMON")?;

        // SAFETY: the type is made of atomics alone.
        let counters = unsafe { mmap_array::<SessionCounters>(&ebpf, COUNTERS_MAP, max_sessions)? };
        // SAFETY: the type is made of atomics alone.
        let rows = unsafe { mmap_array::<ForwardingRow>(&ebpf, FORWARDING_TABLE_MAP, all_rows)? };
        // SAFETY: the type is made of atomics alone.
        let states = unsafe { mmap_array::<SharedState>(&ebpf, STATE_MAP, 1)? };
        let state = StateMap::new(&states[0]);
        let maps = open_maps(&mut ebpf, rows, state)?;
        let statistics = Statistics {
            cpu_states: take_map(&mut ebpf, CPU_STATE_MAP)?.try_into()?,
        };

        let veth_index = segmentation_veth::set_up(netlink).await?;
        state.initialise(local_address, tun_index, veth_index);
        let settings = Settings {
            mode,
            max_sessions,
            local_address,
            tun: Arc::new(tun.try_clone_to_owned()?.into()),
        };
        let hooks = Hooks::new(Programs::load(ebpf)?, settings, state, netlink.clone());
        Ok(Self {
            counters,
            maps,
            hooks,
            statistics,
        })
    }
}

/// Fails on a kernel that is older than [`MIN_KERNEL_VERSION`].
fn check_kernel_version() -> Result<()> {
    let release = fs::read_to_string("/proc/sys/kernel/osrelease")?;
    let version: Vec<u32> = release
        .split(|character: char| !character.is_ascii_digit())
        .map_while(|number| number.parse().ok())
        .collect();
    let [major, minor] = MIN_KERNEL_VERSION;
    ensure!(
        version.as_slice() >= MIN_KERNEL_VERSION.as_slice(),
        "it needs Linux {major}.{minor}, and this is {}",
        release.trim()
    );
    Ok(())
}

/// Opens the maps that the forwarding thread writes.
fn open_maps(ebpf: &mut Ebpf, rows: &'static [ForwardingRow], state: StateMap) -> Result<Maps> {
    let overflow = take_map(ebpf, OVERFLOW_MAP)?.try_into()?;
    Ok(Maps {
        state,
        forwarding: ForwardingTable::new(rows, overflow),
        filters: take_map(ebpf, FILTERS_MAP)?.try_into()?,
        policies: take_map(ebpf, POLICIES_MAP)?.try_into()?,
        zones: take_map(ebpf, ZONES_MAP)?.try_into()?,
        peers: take_map(ebpf, PEERS_MAP)?.try_into()?,
    })
}

/// Takes a map out of the loaded object.
fn take_map(ebpf: &mut Ebpf, name: &str) -> Result<Map> {
    ebpf.take_map(name)
        .with_context(|| format!("no map {name}"))
}

/// Maps an array into this process for good, as `count` values of `T`.
///
/// # Safety
///
/// Any bytes must be a valid `T`, and `T` must allow them to change at any time.
unsafe fn mmap_array<T>(ebpf: &Ebpf, name: &str, count: u32) -> Result<&'static [T]> {
    let map = ebpf.map(name).with_context(|| format!("no map {name}"))?;
    let Map::Array(array) = map else {
        bail!("only an array can be shared");
    };
    let count = count as usize;
    let info = array.info()?;
    let map_bytes = info.max_entries() as usize * info.value_size() as usize;
    ensure!(map_bytes == count * size_of::<T>(), "the layouts differ");

    let length = NonZero::new(map_bytes).context("an empty map")?;
    let access = ProtFlags::PROT_READ | ProtFlags::PROT_WRITE;
    let fd = array.fd().as_fd();
    // SAFETY: the mapping is new, page-aligned, as long as the slice, and never unmapped.
    unsafe {
        let start =
            mmap(None, length, access, MapFlags::MAP_SHARED, fd, 0).context("sharing a map")?;
        Ok(std::slice::from_raw_parts(start.as_ptr().cast(), count))
    }
}
