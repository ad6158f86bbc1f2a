//! The counters of one direction of a session. The fast path shares this memory, so that both
//! engines fill one record and draw on one rate limit.

use std::sync::atomic::{AtomicU8, AtomicU16, AtomicU32, AtomicU64, Ordering::*};

use baton_proto as wire;

use super::Class;

/// `struct account` in `bpf/layout.h`. All zeros is a valid, empty one.
#[derive(Debug, Default)]
#[repr(C, align(64))]
pub struct Account {
    /// Core, local and exempt: packets, then bytes.
    volumes: [[AtomicU64; 2]; 3],
    pub(super) bucket: Bucket,
    /// Packets that the fast path has passed up, and that have not left yet.
    pub(in crate::pipeline) detoured: AtomicU32,
    /// When the fast path last had a packet, in units of 2^24 ns.
    used: AtomicU16,
    flags: AtomicU8,
    exempt_used: AtomicU8,
}

/// Downlink, then uplink, as `Direction` has them.
pub type Accounts = [Account; 2];

/// What the fast path must pass up for now.
#[derive(Clone, Copy)]
pub enum Summons {
    Everything = 1,
    /// A TLS connection has yet to name its server.
    Tls = 2,
    /// Everything, for a capture.
    Tap = 4,
}

/// A token bucket, kept as the time in nanoseconds at which it would be full again.
#[derive(Debug, Default)]
#[repr(transparent)]
pub struct Bucket(AtomicU64);

/// The nanoseconds that 65,536 bytes take. Zero is no limit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Price(pub u64);

impl Account {
    pub(super) fn add(&self, class: Class, volume: wire::Volume) {
        let [packets, bytes] = self.volume(class);
        packets.fetch_add(volume.packets, Relaxed);
        bytes.fetch_add(volume.bytes, Relaxed);
    }

    /// Adds what another account had counted. Later releases read this layout, so it must stay.
    pub(super) fn absorb(&self, other: &[u8; size_of::<Self>()]) {
        for (ours, theirs) in self.volumes.as_flattened().iter().zip(other.as_chunks().0) {
            ours.fetch_add(u64::from_ne_bytes(*theirs), Relaxed);
        }
        self.exempt_used
            .fetch_or(other[std::mem::offset_of!(Self, exempt_used)], Relaxed);
    }

    /// Takes one packet back, unless its record has closed.
    pub(super) fn subtract(&self, class: Class, length: u64) {
        let [packets, bytes] = self.volume(class);
        if bytes
            .fetch_update(Relaxed, Relaxed, |bytes| bytes.checked_sub(length))
            .is_ok()
        {
            let _ = packets.fetch_update(Relaxed, Relaxed, |packets| packets.checked_sub(1));
        }
    }

    /// Packets and bytes, of all classes.
    pub(super) fn total(&self) -> [u64; 2] {
        [0, 1].map(|index| {
            self.volumes
                .iter()
                .map(|volume| volume[index].load(Relaxed))
                .sum()
        })
    }

    pub(super) fn take(&self) -> [wire::Volume; 3] {
        self.volumes
            .each_ref()
            .map(|[packets, bytes]| wire::Volume {
                packets: packets.swap(0, Relaxed),
                bytes: bytes.swap(0, Relaxed),
            })
    }

    pub(super) fn is_exempt_used(&self) -> bool {
        self.exempt_used.load(Relaxed) != 0
    }

    /// Returns what it was.
    pub(super) fn set_exempt_used(&self, used: bool) -> bool {
        self.exempt_used.swap(used.into(), Relaxed) != 0
    }

    pub(in crate::pipeline) fn summon(&self, summons: Summons, on: bool) {
        match on {
            true => self.flags.fetch_or(summons as u8, SeqCst),
            false => self.flags.fetch_and(!(summons as u8), SeqCst),
        };
    }

    /// Whether a packet may still be on its way through the fast path.
    pub(in crate::pipeline) fn is_busy(&self, now: u64) -> bool {
        // The fast path's clock ticks more coarsely, and may be ahead of the batch's time.
        (((now >> 24) as u16).wrapping_sub(self.used.load(SeqCst)) as i16).unsigned_abs() < 16
    }

    pub(super) fn clear(&self) {
        self.take();
        self.set_exempt_used(false);
        self.bucket.0.store(0, Relaxed);
        self.detoured.store(0, Relaxed);
        self.flags.store(0, Relaxed);
    }

    fn volume(&self, class: Class) -> &[AtomicU64; 2] {
        &self.volumes[(class as usize).min(Class::Exempt as usize)]
    }
}

impl Bucket {
    pub fn fill_like(&self, other: &Self) {
        self.0.store(other.0.load(Relaxed), Relaxed);
    }

    pub fn take(&self, bytes: usize, price: Price, burst: u64, now: u64) -> bool {
        let cost = (bytes as u64).saturating_mul(price.0) >> 16;
        // It may go into debt by one packet, so that no packet is too large for a low rate.
        let charge = |full_at: u64| (full_at <= now + burst).then(|| full_at.max(now) + cost);
        price.0 == 0 || self.0.fetch_update(Relaxed, Relaxed, charge).is_ok()
    }
}

impl Price {
    pub const fn of(bits_per_second: u64) -> Self {
        Self(if bits_per_second == 0 {
            0
        } else {
            (8_000_000_000u64 << 16).div_ceil(bits_per_second)
        })
    }
}
