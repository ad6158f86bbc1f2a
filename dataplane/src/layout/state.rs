//! The fast path's state that belongs to no session: its settings, its ports and its statistics.

use std::sync::atomic::{AtomicU8, AtomicU32, AtomicU64};

use crate::verdict::{DropReason, Outcome, Verdict};

/// How many interfaces [`SharedState::ports`] has room for.
pub const MAX_PORTS: u32 = 256;

/// The verdicts that the fast path counts, in the order of [`CpuState::statistics`].
pub const STATISTICS: [Verdict; 10] = [
    Ok(Outcome::RelayedUplink),
    Ok(Outcome::SentDownlink),
    Ok(Outcome::ToDataNetwork),
    Ok(Outcome::ToSubnet),
    Err(DropReason::SpoofedSource),
    Err(DropReason::WrongDestination),
    Err(DropReason::DataOff),
    Err(DropReason::RateLimited),
    Err(DropReason::UnknownPeer),
    Err(DropReason::SendFailed),
];

/// The size of a [`CpuState`] in 64-bit words, of which the statistics are the first.
pub const CPU_STATE_WORDS: usize = size_of::<CpuState>() / 8;

/// What the daemon tells the programs, which read it for every packet.
#[repr(C)]
pub struct SharedState {
    /// The local address of the tunnels, as `pad_address` gives it.
    pub local_address: [AtomicU8; 16],
    /// Until when the pipeline counts as running, in nanoseconds of the monotonic clock.
    pub alive_until: AtomicU64,
    /// A random value that marks what one program hands to another. It never leaves the machine.
    pub secret: AtomicU64,
    /// The generation of the zones and policy entries that is in force. Zero before the first.
    pub generation: AtomicU32,
    /// A number that is raised to empty the programs' caches.
    pub epoch: AtomicU32,
    /// The interface index of the TUN device.
    pub tun_index: AtomicU32,
    /// The interface index of the segmentation veth's front end.
    pub veth_index: AtomicU32,
    /// Nonzero once the programs must touch no packet.
    pub is_halted: AtomicU32,
    /// The interface index of the port at whose tc hook a self-test for the witness last arrived.
    pub witnessed_port: AtomicU32,
    /// The interfaces that have the programs, each at its index modulo [`MAX_PORTS`].
    pub ports: [SharedPort; MAX_PORTS as usize],
}

/// An interface that has the programs.
#[repr(C)]
pub struct SharedPort {
    /// The interface's index. Zero in an unused place.
    pub index: AtomicU32,
    pub mac: [AtomicU8; 6],
    /// Nonzero if the interface has the XDP program.
    pub has_xdp: AtomicU8,
    /// Nonzero if the fast path may send GTP-U out of the interface.
    pub carries_tunnels: AtomicU8,
}

/// What the programs keep for each CPU.
#[repr(C)]
pub struct CpuState {
    /// How many packets got each verdict of [`STATISTICS`].
    pub statistics: [u64; STATISTICS.len()],
    /// The count from which outer IPv4 headers get their identification.
    pub(crate) ip_identification: u32,
    /// Scratch space for UDP checksums.
    pub(crate) checksum_chunk: [u32; 128],
}
