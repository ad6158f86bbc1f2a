//! The memory that the programs read for every packet: `struct state` in `bpf/layout.h`.

use std::{
    net::IpAddr,
    num::NonZero,
    os::fd::AsFd,
    sync::atomic::{AtomicU8, AtomicU32, AtomicU64, Ordering::SeqCst},
    time::Duration,
};

use anyhow::{Context, Result, bail, ensure};
use aya::maps::Map;
use baton_gateway::pipeline::shortcuts::padded;
use nix::sys::mman::{MapFlags, ProtFlags, mmap};

use super::ports::Port;

/// How long sessions wait for a pipeline that has gone silent.
const PATIENCE: Duration = Duration::from_secs(1);
pub const PORTS: u32 = 256;

#[repr(C)]
pub struct State {
    local: [AtomicU8; 16],
    alive_until: AtomicU64,
    secret: AtomicU64,
    generation: AtomicU32,
    epoch: AtomicU32,
    device: AtomicU32,
    door: AtomicU32,
    is_halted: AtomicU32,
    padding: AtomicU32,
    /// Each has its index, its MAC address, and whether it has XDP and carries tunnels.
    ports: [SharedPort; PORTS as usize],
}

#[repr(C)]
struct SharedPort(AtomicU32, [AtomicU8; 8]);

impl State {
    pub fn describe(&self, local: IpAddr, device: u32, door: u32) {
        store(&self.local, padded(local));
        // It stands where a destination MAC address does, and must not look like a multicast one.
        self.secret
            .store(u64::from_le(rand::random::<u64>() & !1 | 2), SeqCst);
        self.device.store(device, SeqCst);
        self.door.store(door, SeqCst);
    }

    /// Lets these programs and an earlier process's hand packets to each other while they change places.
    pub fn inherit(&self, secret: u64) {
        self.secret.store(secret, SeqCst);
    }

    pub fn beat(&self, clock: Duration) {
        self.alive_until
            .store((clock + PATIENCE).as_nanos() as u64, SeqCst);
    }

    pub fn set_generation(&self, generation: u32) {
        self.generation.store(generation, SeqCst);
        self.epoch.fetch_add(1, SeqCst);
    }

    pub fn set_port(&self, port: &Port, has_xdp: bool) {
        let ([a, b, c, d, e, f], SharedPort(index, rest)) =
            (port.mac, &self.ports[(port.index % PORTS) as usize]);
        store(
            rest,
            [
                a,
                b,
                c,
                d,
                e,
                f,
                has_xdp.into(),
                port.carries_tunnels.into(),
            ],
        );
        index.store(port.index, SeqCst);
        self.epoch.fetch_add(1, SeqCst);
    }

    pub fn remove_port(&self, port: &Port) {
        self.ports[(port.index % PORTS) as usize].0.store(0, SeqCst);
        self.epoch.fetch_add(1, SeqCst);
    }

    /// From now on the programs touch no packet.
    pub fn halt(&self) {
        self.is_halted.store(1, SeqCst);
    }

    pub fn is_halted(&self) -> bool {
        self.is_halted.load(SeqCst) != 0
    }
}

fn store<const N: usize>(cells: &[AtomicU8; N], bytes: [u8; N]) {
    cells
        .iter()
        .zip(bytes)
        .for_each(|(cell, byte)| cell.store(byte, SeqCst));
}

/// Maps an array into this process for good.
///
/// # Safety
///
/// Any bytes must be a valid `T`, and `T` must allow them to change at any time.
pub unsafe fn share<T>(map: &Map, count: usize) -> Result<&'static [T]> {
    let Map::Array(array) = map else {
        bail!("only an array can be shared")
    };
    let (info, bytes) = (array.info()?, count * size_of::<T>());
    ensure!(
        info.max_entries() as usize * info.value_size() as usize == bytes,
        "the layouts differ"
    );
    let (length, access) = (
        NonZero::new(bytes).context("an empty map")?,
        ProtFlags::PROT_READ | ProtFlags::PROT_WRITE,
    );
    // SAFETY: the mapping is new, page-aligned, as long as the slice, and never unmapped.
    unsafe {
        let start = mmap(
            None,
            length,
            access,
            MapFlags::MAP_SHARED,
            array.fd().as_fd(),
            0,
        )
        .context("sharing a map")?;
        Ok(std::slice::from_raw_parts(start.as_ptr().cast(), count))
    }
}
