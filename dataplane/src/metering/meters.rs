//! Each session's slot of counters and metering state, and the rate limits and counts kept there.

use std::time::{Duration, Instant};

use baton_gtpu::Direction;

use super::app_detection::AppDetection;
use crate::{
    layout::{Counters, PuntFlags, SessionCounters, TokenBucket, TrafficClass},
    rules::{Session, Slot},
    verdict::DropReason,
};

/// The depth of a session's token buckets, as time at its rate. It is longer than TCP's shortest
/// retransmission timeout, so that a stalled sender can catch up.
pub const BURST_NS: u64 = 300_000_000;

/// One packet's usage.
#[derive(Clone, Copy, Debug)]
pub struct Charge {
    pub slot: Slot,
    pub direction: Direction,
    pub traffic_class: TrafficClass,
    pub bytes: usize,
}

/// Every session's counters and metering state, by slot, and the pipeline's time.
pub struct Meters {
    meters: Vec<Meter>,
    /// The first slots' counters, in memory that outlasts this process.
    shared_counters: &'static [SessionCounters],
    /// Whether a fast path updates `shared_counters` too.
    has_fast_path: bool,
    /// The counters of the slots beyond `shared_counters`.
    private_counters: Vec<SessionCounters>,
    free_slots: Vec<Slot>,
    /// Slots that become free once the fast path has lost the entries that lead to them.
    retiring_slots: Vec<Slot>,
    /// The time of the current batch.
    now: Instant,
    /// The same time by the fast path's clock.
    clock_ns: u64,
}

/// What only the pipeline knows of one session's traffic.
pub(super) struct Meter {
    /// The state of the exemptions, once data off or an exemption has needed it.
    exemption_state: Option<Box<ExemptionState>>,
    /// When the open usage record began.
    pub record_start: Instant,
    /// Whether this gateway has been the last of the serving path at any time in the open record.
    pub was_principal: bool,
}

/// What is remembered in order to apply a session's exemptions.
#[derive(Default)]
pub(super) struct ExemptionState {
    pub detection: AppDetection,
    /// The limit on DHCP and on undecided handshakes while data is off.
    pub allowance: TokenBucket,
}

impl Meters {
    /// Meters whose first slots count in `counters`, which no fast path shares.
    pub fn without_fast_path(counters: &'static [SessionCounters], now: Instant) -> Self {
        Self {
            has_fast_path: false,
            ..Self::with_fast_path(counters, now, Duration::ZERO)
        }
    }

    /// Meters that share `counters` with a fast path, whose clock reads `clock` at `now`.
    pub fn with_fast_path(
        counters: &'static [SessionCounters],
        now: Instant,
        clock: Duration,
    ) -> Self {
        Self {
            meters: Vec::new(),
            shared_counters: counters,
            has_fast_path: true,
            private_counters: Vec::new(),
            free_slots: Vec::new(),
            retiring_slots: Vec::new(),
            now,
            clock_ns: clock.as_nanos() as u64,
        }
    }

    /// Sets the time, which never goes back.
    pub fn advance(&mut self, now: Instant) {
        self.clock_ns += now.saturating_duration_since(self.now).as_nanos() as u64;
        self.now = self.now.max(now);
    }

    /// The time of the current batch.
    pub fn now(&self) -> Instant {
        self.now
    }

    /// The time of the current batch by the fast path's clock, in nanoseconds.
    pub fn clock_ns(&self) -> u64 {
        self.clock_ns
    }

    /// Gives a new session a slot, and opens its first usage record.
    pub fn allocate_slot(&mut self) -> Slot {
        let meter = Meter {
            exemption_state: None,
            record_start: self.now,
            was_principal: false,
        };
        if let Some(slot) = self.free_slots.pop() {
            *self.meter_mut(slot) = meter;
            for counters in self.session_counters(slot) {
                counters.clear();
            }
            return slot;
        }
        let slot = Slot(self.meters.len() as u32);
        self.meters.push(meter);
        if self.meters.len() > self.shared_counters.len() {
            self.private_counters.push(SessionCounters::default());
        }
        slot
    }

    /// Allocates a slot that has learned what one of `source`'s has, and has as much left of its
    /// rate limits. Its usage starts at zero.
    pub fn allocate_copy(&mut self, source: &Self, source_slot: Slot) -> Slot {
        let slot = self.allocate_slot();
        for direction in [Direction::Downlink, Direction::Uplink] {
            let original = &source.counters(source_slot, direction).bucket;
            self.counters(slot, direction).bucket.copy_from(original);
        }
        if let Some(original) = &source.meter(source_slot).exemption_state {
            let copy = self.exemption_state(slot);
            copy.detection = original.detection.clone();
            copy.allowance.copy_from(&original.allowance);
        }
        slot
    }

    /// Gives a slot up. One that the fast path may still count in is not reused before
    /// [`Self::reclaim_slots`].
    pub fn free_slot(&mut self, slot: Slot) {
        self.meter_mut(slot).exemption_state = None;
        if self.is_offloaded(slot) {
            self.retiring_slots.push(slot);
        } else {
            self.free_slots.push(slot);
        }
    }

    /// Lets freed slots be reused, now that the fast path's maps have been updated.
    pub fn reclaim_slots(&mut self) {
        self.free_slots.append(&mut self.retiring_slots);
    }

    /// Whether the fast path has a slot's counters, and so may carry its session.
    pub fn is_offloaded(&self, slot: Slot) -> bool {
        self.has_fast_path && (slot.0 as usize) < self.shared_counters.len()
    }

    /// How many slots have ever been in use among those that the fast path shares.
    pub fn offloaded_slots(&self) -> u32 {
        if !self.has_fast_path {
            return 0;
        }
        self.meters.len().min(self.shared_counters.len()) as u32
    }

    /// A slot's counters for both directions.
    pub fn session_counters(&self, slot: Slot) -> &SessionCounters {
        let index = slot.0 as usize;
        match self.shared_counters.get(index) {
            Some(counters) => counters,
            None => &self.private_counters[index - self.shared_counters.len()],
        }
    }

    /// A slot's counters for one direction.
    pub fn counters(&self, slot: Slot, direction: Direction) -> &Counters {
        &self.session_counters(slot)[direction as usize]
    }

    /// Sets or clears punt flags for both directions of a session.
    pub fn set_punt_flags(&self, slot: Slot, flags: PuntFlags, is_set: bool) {
        for counters in self.session_counters(slot) {
            counters.set_punt_flags(flags, is_set);
        }
    }

    /// Takes a packet's tokens from its session's bucket, or refuses the packet.
    pub fn enforce_rate_limit(
        &self,
        session: &Session,
        direction: Direction,
        bytes: usize,
    ) -> Result<(), DropReason> {
        let bucket = &self.counters(session.slot, direction).bucket;
        if bucket.try_take(bytes, session.rate(direction), BURST_NS, self.clock_ns) {
            Ok(())
        } else {
            Err(DropReason::RateLimited)
        }
    }

    /// Adds a packet to its session's open usage record.
    pub fn count(&self, charge: Charge) {
        let counters = self.counters(charge.slot, charge.direction);
        counters.add_packet(charge.traffic_class, charge.bytes as u64);
        if charge.traffic_class == TrafficClass::Exempt {
            counters.set_exempt_used();
        }
    }

    /// Takes a packet that was not delivered out of its session's open usage record.
    pub fn refund(&self, charge: Charge) {
        let counters = self.counters(charge.slot, charge.direction);
        counters.subtract_packet(charge.traffic_class, charge.bytes as u64);
    }

    /// A slot's meter.
    pub(super) fn meter(&self, slot: Slot) -> &Meter {
        &self.meters[slot.0 as usize]
    }

    /// A slot's meter, for changing.
    pub(super) fn meter_mut(&mut self, slot: Slot) -> &mut Meter {
        &mut self.meters[slot.0 as usize]
    }

    /// A slot's exemption state, which is made on first use.
    pub(super) fn exemption_state(&mut self, slot: Slot) -> &mut ExemptionState {
        self.meter_mut(slot).exemption_state.get_or_insert_default()
    }
}
