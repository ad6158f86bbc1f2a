//! A session's counters. Both engines update the same memory, so that they fill one usage record
//! and draw on one rate limit.

use std::{
    mem::offset_of,
    sync::atomic::{
        AtomicU8, AtomicU16, AtomicU32, AtomicU64,
        Ordering::{Relaxed, SeqCst},
    },
};

use baton_proto as wire;

/// The counters of one direction of a session. All zeros is a valid, empty value.
///
/// Later releases read this layout from a killed process, so it must never change.
#[derive(Debug, Default)]
#[repr(C, align(64))]
pub struct Counters {
    /// The open usage record's core, local and exempt traffic.
    pub(crate) volumes: [AtomicVolume; 3],
    /// The session's rate limit in this direction.
    pub(crate) bucket: TokenBucket,
    /// How many packets the fast path has punted that the pipeline has not sent yet.
    pub(crate) punted: AtomicU32,
    /// When the fast path last had a packet, in ticks of 2^[`Self::TICK_SHIFT`] ns.
    pub(crate) last_used: AtomicU16,
    /// The [`PuntFlags`] that are set.
    pub(crate) punt_flags: AtomicU8,
    /// Nonzero if an exempt service has been used in the open record.
    pub(crate) exempt_used: AtomicU8,
}

/// A session's counters, indexed by `Direction`: downlink, then uplink.
pub type SessionCounters = [Counters; 2];

/// A copy of a session's counters, as they lay in an earlier process's memory.
pub type SessionCountersBytes = [u8; size_of::<SessionCounters>()];

/// The packets and bytes of one traffic class.
#[derive(Debug, Default)]
#[repr(C)]
pub struct AtomicVolume {
    pub packets: AtomicU64,
    pub bytes: AtomicU64,
}

/// One direction's usage, by traffic class.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct ClassVolumes {
    pub core: wire::Volume,
    pub local: wire::Volume,
    pub exempt: wire::Volume,
}

/// How a packet is counted.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum TrafficClass {
    /// Traffic with the data network.
    #[default]
    Core,
    /// Traffic with a subnet of a local network.
    Local,
    /// Traffic that is exempt from data off.
    Exempt,
    /// Traffic that is let through to see whether its connection is exempt. It is counted with
    /// exempt traffic, but is not a use of an exempt service.
    Handshake,
}

/// Reasons for which the pipeline makes the fast path punt a session's packets for a time.
#[derive(Clone, Copy)]
pub struct PuntFlags(pub u8);

/// A token bucket, kept as the time in nanoseconds at which it would be full again.
#[derive(Debug, Default)]
#[repr(transparent)]
pub struct TokenBucket(AtomicU64);

/// A bit rate, kept as the nanoseconds that 65,536 bytes take so that a packet needs no division.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Rate(pub u64);

impl Counters {
    /// Turns nanoseconds into the ticks of `last_used`, which are about 17 ms long.
    pub(crate) const TICK_SHIFT: u32 = 24;
    /// For how many ticks after its last packet the fast path counts as active.
    const ACTIVE_TICKS: u16 = 16;

    /// Counts one packet.
    pub(crate) fn add_packet(&self, class: TrafficClass, bytes: u64) {
        let volume = self.volume(class);
        volume.packets.fetch_add(1, Relaxed);
        volume.bytes.fetch_add(bytes, Relaxed);
    }

    /// Takes one packet back, unless its record has closed.
    pub(crate) fn subtract_packet(&self, class: TrafficClass, bytes: u64) {
        let volume = self.volume(class);
        if checked_subtract(&volume.bytes, bytes) {
            checked_subtract(&volume.packets, 1);
        }
    }

    /// Adds the usage in a copy of an earlier process's counters.
    pub(crate) fn add_saved(&self, saved: &[u8; size_of::<Self>()]) {
        let (words, _) = saved.as_chunks::<8>();
        let (saved_volumes, _) = words.as_chunks::<2>();
        for (volume, [packets, bytes]) in self.volumes.iter().zip(saved_volumes) {
            let packets = u64::from_ne_bytes(*packets);
            volume.packets.fetch_add(packets, Relaxed);
            volume.bytes.fetch_add(u64::from_ne_bytes(*bytes), Relaxed);
        }
        let exempt_used = saved[offset_of!(Self, exempt_used)];
        self.exempt_used.fetch_or(exempt_used, Relaxed);
    }

    /// The usage of all classes together.
    pub(crate) fn total(&self) -> wire::Volume {
        let mut total = wire::Volume::default();
        for volume in &self.volumes {
            total.packets += volume.packets.load(Relaxed);
            total.bytes += volume.bytes.load(Relaxed);
        }
        total
    }

    /// Returns the usage, and resets it to zero.
    pub(crate) fn take_volumes(&self) -> ClassVolumes {
        ClassVolumes {
            core: self.volume(TrafficClass::Core).take(),
            local: self.volume(TrafficClass::Local).take(),
            exempt: self.volume(TrafficClass::Exempt).take(),
        }
    }

    /// Whether an exempt service has been used in the open record.
    pub(crate) fn is_exempt_used(&self) -> bool {
        self.exempt_used.load(Relaxed) != 0
    }

    /// Notes that an exempt service has been used.
    pub(crate) fn set_exempt_used(&self) {
        self.exempt_used.store(1, Relaxed);
    }

    /// Returns whether an exempt service has been used, and forgets it.
    pub(crate) fn take_exempt_used(&self) -> bool {
        self.exempt_used.swap(0, Relaxed) != 0
    }

    /// Sets or clears punt flags.
    pub(crate) fn set_punt_flags(&self, flags: PuntFlags, is_set: bool) {
        if is_set {
            self.punt_flags.fetch_or(flags.0, SeqCst);
        } else {
            self.punt_flags.fetch_and(!flags.0, SeqCst);
        }
    }

    /// Whether a packet may still be on its way through the fast path at `clock_ns`.
    pub(crate) fn is_fast_path_active(&self, clock_ns: u64) -> bool {
        let now = (clock_ns >> Self::TICK_SHIFT) as u16;
        // The fast path's clock ticks more coarsely, and may be ahead of the batch's time.
        let age = now.wrapping_sub(self.last_used.load(SeqCst)).cast_signed();
        age.unsigned_abs() < Self::ACTIVE_TICKS
    }

    /// Resets the counters for another session.
    pub(crate) fn clear(&self) {
        self.take_volumes();
        self.take_exempt_used();
        self.bucket.0.store(0, Relaxed);
        self.punted.store(0, Relaxed);
        self.punt_flags.store(0, Relaxed);
    }

    /// The volume in which a class is counted.
    fn volume(&self, class: TrafficClass) -> &AtomicVolume {
        let counted_as = match class {
            TrafficClass::Handshake => TrafficClass::Exempt,
            other => other,
        };
        &self.volumes[counted_as as usize]
    }
}

/// Subtracts from a counter unless it would go below zero. Returns whether it did.
fn checked_subtract(counter: &AtomicU64, amount: u64) -> bool {
    counter
        .fetch_update(Relaxed, Relaxed, |value| value.checked_sub(amount))
        .is_ok()
}

impl AtomicVolume {
    /// Returns the volume, and resets it to zero.
    fn take(&self) -> wire::Volume {
        wire::Volume {
            packets: self.packets.swap(0, Relaxed),
            bytes: self.bytes.swap(0, Relaxed),
        }
    }
}

impl TrafficClass {
    /// The class of a packet that is not exempt.
    pub fn unless_exempt(is_local: bool) -> Self {
        if is_local { Self::Local } else { Self::Core }
    }
}

impl PuntFlags {
    /// Punts every packet, because the session's rules are about to change.
    pub const RULE_CHANGE: Self = Self(1);
    /// Punts port 443, because a TLS connection has yet to name its server.
    pub const TLS: Self = Self(1 << 1);
    /// Punts every packet, because the UE is being captured or probed.
    pub const CAPTURE: Self = Self(1 << 2);
}

impl TokenBucket {
    /// Makes this bucket as full as another.
    pub fn copy_from(&self, other: &Self) {
        self.0.store(other.0.load(Relaxed), Relaxed);
    }

    /// Takes a packet's tokens from a bucket that is `burst_ns` deep. Returns whether it may pass.
    pub fn try_take(&self, bytes: usize, rate: Rate, burst_ns: u64, clock_ns: u64) -> bool {
        if rate == Rate::UNLIMITED {
            return true;
        }
        let cost_ns = (bytes as u64).saturating_mul(rate.0) >> Rate::SHIFT;
        let taken = self.0.fetch_update(Relaxed, Relaxed, |full_at| {
            // The bucket may go into debt by one packet, so that none is too large for a low rate.
            if full_at > clock_ns + burst_ns {
                return None;
            }
            Some(full_at.max(clock_ns) + cost_ns)
        });
        taken.is_ok()
    }
}

impl Rate {
    /// No limit.
    pub const UNLIMITED: Self = Self(0);
    /// A rate is the time that 2^`SHIFT` bytes take.
    pub const SHIFT: u32 = 16;

    /// Converts a rate in bits a second, where zero is no limit.
    pub const fn from_bits_per_second(bits_per_second: u64) -> Self {
        const BYTE_NS_AT_ONE_BIT_PER_SECOND: u64 = 8_000_000_000;
        if bits_per_second == 0 {
            return Self::UNLIMITED;
        }
        Self((BYTE_NS_AT_ONE_BIT_PER_SECOND << Self::SHIFT).div_ceil(bits_per_second))
    }
}
