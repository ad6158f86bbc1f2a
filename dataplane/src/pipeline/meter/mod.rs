//! What a gateway remembers of a session's traffic: what is exempt, how fast it goes, and how much there was.

mod exemptions;
mod mark;
mod policy;
mod sightings;
mod usage;

use std::{
    net::IpAddr,
    time::{Duration, Instant},
};

use baton_gtpu::Direction;
use baton_proto::{self as wire, DataOff};
use exemptions::Finding;
pub use exemptions::{Exemptions, FlowRule};
pub use mark::Mark;
pub use policy::Policy;
use sightings::Sightings;
pub use usage::ClosedRecord;

use super::{DropReason, inner::Inner, session::Session};
pub(crate) use crate::layout::TrafficClass as Class;
use crate::layout::{Counters, PuntFlags, Rate, SessionCounters, TokenBucket};

/// Longer than TCP's shortest retransmission timeout, so that a stalled sender can catch up.
const BURST_NANOSECONDS: u64 = 300_000_000;
/// For what passes with any host while data is off, and so could be made to carry anything.
const ALLOWANCE: Rate = Rate::from_bits_per_second(32_000);
const ALLOWANCE_BURST_NANOSECONDS: u64 = 16_000_000_000;

/// Where a session's meter and accounts are.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Slot(pub u32);

/// One packet's usage.
#[derive(Clone, Copy, Debug)]
pub struct Charge {
    pub slot: Slot,
    pub direction: Direction,
    pub class: Class,
    pub bytes: usize,
}

pub struct Meters {
    meters: Vec<Meter>,
    free: Vec<Slot>,
    /// Free once the fast path has lost the lanes that lead to them.
    freed: Vec<Slot>,
    /// The first slots' accounts, which outlast this process.
    shared: &'static [SessionCounters],
    /// It reaches those too.
    has_fast_path: bool,
    own: Vec<SessionCounters>,
    pub now: Instant,
    /// The same time by the fast path's clock, in nanoseconds.
    pub clock: u64,
}

struct Meter {
    /// Absent until data off or an exemption needs it.
    watch: Option<Box<(Sightings, TokenBucket)>>,
    /// Of the open record.
    began: Instant,
    /// Or the last gateway before a foreign one, at any time in the open record.
    was_anchor: bool,
}

impl Meters {
    pub fn new(
        shared: &'static [SessionCounters],
        has_fast_path: bool,
        now: Instant,
        clock: Duration,
    ) -> Self {
        Self {
            meters: Vec::new(),
            free: Vec::new(),
            freed: Vec::new(),
            shared,
            has_fast_path,
            own: Vec::new(),
            now,
            clock: clock.as_nanos() as u64,
        }
    }

    pub fn advance(&mut self, now: Instant) {
        self.clock += now.saturating_duration_since(self.now).as_nanos() as u64;
        self.now = self.now.max(now);
    }

    pub fn open(&mut self) -> Slot {
        let meter = Meter {
            watch: None,
            began: self.now,
            was_anchor: false,
        };
        if let Some(slot) = self.free.pop() {
            self.meters[slot.0 as usize] = meter;
            self.accounts(slot).iter().for_each(Counters::clear);
            return slot;
        }
        self.meters.push(meter);
        self.own.resize_with(
            self.meters.len().saturating_sub(self.shared.len()),
            Default::default,
        );
        Slot(self.meters.len() as u32 - 1)
    }

    /// A slot with what another has learned, and has left of its rate limits.
    pub fn open_like(&mut self, others: &Self, theirs: Slot) -> Slot {
        let slot = self.open();
        for (ours, theirs) in self.accounts(slot).iter().zip(others.accounts(theirs)) {
            ours.bucket.copy_from(&theirs.bucket);
        }
        if let Some((sightings, allowance)) = others.meters[theirs.0 as usize].watch.as_deref() {
            self.watch(slot).0 = sightings.clone();
            self.watch(slot).1.copy_from(allowance);
        }
        slot
    }

    pub fn has_used_exemption(&self, slot: Slot) -> bool {
        self.accounts(slot).iter().any(Counters::is_exempt_used)
    }

    pub fn time(&self) -> Duration {
        Duration::from_nanos(self.clock)
    }

    pub fn tally(&self, slot: Slot) -> wire::Tally {
        let [downlink, uplink] = self.accounts(slot).each_ref().map(Counters::total);
        let age_ms = self
            .now
            .saturating_duration_since(self.meters[slot.0 as usize].began)
            .as_millis() as u64;
        wire::Tally {
            age_ms,
            uplink_packets: uplink.packets,
            uplink_bytes: uplink.bytes,
            downlink_packets: downlink.packets,
            downlink_bytes: downlink.bytes,
            ..Default::default()
        }
    }

    pub fn free(&mut self, slot: Slot) {
        self.meters[slot.0 as usize].watch = None;
        if self.is_shared(slot) {
            &mut self.freed
        } else {
            &mut self.free
        }
        .push(slot);
    }

    pub fn settle(&mut self) {
        self.free.append(&mut self.freed);
    }

    pub fn is_shared(&self, slot: Slot) -> bool {
        self.has_fast_path && (slot.0 as usize) < self.shared.len()
    }

    pub fn accounts(&self, slot: Slot) -> &SessionCounters {
        self.shared
            .get(slot.0 as usize)
            .unwrap_or_else(|| &self.own[slot.0 as usize - self.shared.len()])
    }

    /// Where a packet enters or leaves the path. `plain` is its class unless it is exempt.
    pub fn judge(
        &mut self,
        session: &Session,
        direction: Direction,
        inner: &Inner,
        plain: Class,
    ) -> Result<Class, DropReason> {
        let Some(policy) = session.policy.as_deref().filter(|policy| policy.inspects()) else {
            return Ok(plain);
        };
        let (finding, clock) = (self.observe(session, direction, inner), self.clock);
        if (policy.data_off, finding) == (DataOff::Flag, Finding::Exempt) {
            self.accounts(session.slot)[direction as usize].set_exempt_used();
        }
        let allowance = &self.watch(session.slot).1;
        let is_allowed = || {
            allowance.try_take(
                inner.bytes.len(),
                ALLOWANCE,
                ALLOWANCE_BURST_NANOSECONDS,
                clock,
            )
        };
        match (policy.data_off, finding) {
            (DataOff::On | DataOff::Flag, _) => Ok(plain),
            (_, Finding::Dhcp) if is_allowed() => Ok(Class::Exempt),
            (_, Finding::Exempt) => Ok(Class::Exempt),
            (DataOff::ZeroRate, _) => Ok(plain),
            (DataOff::Filter, Finding::Undecided) if is_allowed() => Ok(Class::Handshake),
            (DataOff::Filter, _) => Err(DropReason::DataOff),
        }
    }

    fn observe(&mut self, session: &Session, direction: Direction, inner: &Inner) -> Finding {
        let Some(policy) = &session.policy else {
            return Finding::Ordinary;
        };
        let (clock, (sightings, _)) = (self.clock, self.watch(session.slot));
        let before = sightings.has_openings();
        sightings.advance(clock);
        let finding = policy.exemptions.test(sightings, direction, inner);
        if let after = sightings.has_openings()
            && after != before
        {
            self.accounts(session.slot)
                .iter()
                .for_each(|account| account.set_punt_flags(PuntFlags::TLS, after));
        }
        finding
    }

    /// Learns from a DNS answer that a later gateway has judged.
    pub fn overhear(&mut self, session: &Session, inner: &Inner) {
        let learns = session
            .policy
            .as_ref()
            .is_some_and(|policy| !policy.exemptions.dns_names.is_empty());
        if learns
            && inner
                .ports()
                .is_some_and(|(source, _)| source == sightings::DNS_PORT)
        {
            self.observe(session, Direction::Downlink, inner);
        }
    }

    /// Whether DNS has given this address for an exempt name.
    pub fn has_resolved(&mut self, session: &Session, server: IpAddr) -> bool {
        session.policy.as_deref().is_some_and(Policy::shares_names)
            && self.watch(session.slot).0.has_resolved(server)
    }

    /// Takes an earlier gateway's word for that.
    pub fn note_resolved(&mut self, session: &Session, server: IpAddr) {
        if session.policy.as_deref().is_some_and(Policy::shares_names) {
            self.watch(session.slot).0.note_resolved(server);
        }
    }

    pub fn limit(
        &self,
        session: &Session,
        direction: Direction,
        bytes: usize,
    ) -> Result<(), DropReason> {
        let price = session
            .policy
            .as_ref()
            .map(|policy| policy.prices[direction as usize])
            .unwrap_or_default();
        let bucket = &self.accounts(session.slot)[direction as usize].bucket;
        bucket
            .try_take(bytes, price, BURST_NANOSECONDS, self.clock)
            .then_some(())
            .ok_or(DropReason::RateLimited)
    }

    pub fn count(&self, charge: Charge) {
        let account = &self.accounts(charge.slot)[charge.direction as usize];
        account.add_packet(charge.class, charge.bytes as u64);
        if charge.class == Class::Exempt {
            account.set_exempt_used();
        }
    }

    pub fn refund(&self, charge: Charge) {
        self.accounts(charge.slot)[charge.direction as usize]
            .subtract_packet(charge.class, charge.bytes as u64);
    }

    fn watch(&mut self, slot: Slot) -> &mut (Sightings, TokenBucket) {
        self.meters[slot.0 as usize].watch.get_or_insert_default()
    }
}
