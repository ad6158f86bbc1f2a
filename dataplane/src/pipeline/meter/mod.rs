//! What a gateway remembers of a session's traffic: what is exempt, how fast it goes, and how much there was.

mod bucket;
mod exemptions;
mod mark;
mod sightings;
mod usage;

use std::{
    collections::HashMap,
    time::{Duration, Instant},
};

use baton_gtpu::Direction;
use baton_proto::{self as wire, Cause, DataOff};
use bucket::Bucket;
use exemptions::{Exemptions, Finding};
pub use mark::{Class, Mark};
use sightings::Sightings;
pub use usage::Record;
use usage::Tally;

use super::{DropReason, Output, RuleError, SessionId, inner::Inner, rules::Session};

/// Longer than TCP's shortest retransmission timeout, so that a stalled sender can catch up.
const BURST: Duration = Duration::from_millis(300);
/// For what passes with any host while data is off, and so could be made to carry anything.
const ALLOWANCE_BIT_RATE: u64 = 32_000;
const ALLOWANCE_BURST: Duration = Duration::from_secs(16);

#[derive(Clone, Debug, Default)]
pub struct Policy {
    imsi: String,
    data_network: String,
    data_off: DataOff,
    exemptions: Exemptions,
    /// Downlink, then uplink, as `Direction` has them.
    bit_rates: [u64; 2],
    principal: bool,
    foreign_anchor: bool,
}

#[derive(Default)]
pub struct Meters(HashMap<SessionId, Meter>);

#[derive(Default)]
pub struct Meter {
    policy: Policy,
    sightings: Sightings,
    buckets: [Bucket; 2],
    allowance: Bucket,
    tally: Option<Tally>,
}

impl Policy {
    pub fn limits(&self, direction: Direction) -> bool {
        self.bit_rates[direction as usize] != 0
    }

    pub fn allows_address_management(&self) -> bool {
        self.data_off != DataOff::Filter || self.exemptions.spares_address_management()
    }

    pub fn parse(policy: wire::Policy) -> Result<Self, RuleError> {
        Ok(Self {
            data_off: policy.data_off.try_into().map_err(|_| RuleError::BadPolicy)?,
            exemptions: Exemptions::parse(policy.exemptions.unwrap_or_default())?,
            bit_rates: [policy.downlink_bit_rate, policy.uplink_bit_rate],
            principal: policy.principal,
            foreign_anchor: policy.foreign_anchor,
            imsi: policy.imsi,
            data_network: policy.data_network,
        })
    }
}

impl Meters {
    pub fn of(&mut self, session: &SessionId) -> &mut Meter {
        self.0.entry(session.clone()).or_default()
    }

    /// Takes up a session's new rules, closing its record if they begin another.
    pub fn follow(&mut self, session: &Session, now: Instant, out: &mut Output) {
        let Some(policy) = &session.policy else { return self.remove(&session.id, now, out) };
        let meter = self.of(&session.id);
        let fresh = Tally::new(session, policy, now);
        match &mut meter.tally {
            Some(tally) if !tally.is_same_session(&fresh) => std::mem::replace(tally, fresh).end(now, out),
            Some(tally) if meter.policy.data_off != policy.data_off => {
                std::mem::replace(tally, fresh).close(Cause::Flip, now, out)
            }
            Some(tally) => tally.is_anchor |= fresh.is_anchor,
            none => *none = Some(fresh),
        }
        if !meter.policy.exemptions.learns_as(&policy.exemptions) {
            meter.sightings = Sightings::default();
        }
        meter.policy = policy.clone();
    }

    pub fn remove(&mut self, session: &str, now: Instant, out: &mut Output) {
        self.0
            .remove(session)
            .and_then(|meter| meter.tally)
            .into_iter()
            .for_each(|tally| tally.end(now, out));
    }

    pub fn close_all(&mut self, cause: Cause, now: Instant, out: &mut Output) {
        self.0
            .values_mut()
            .filter_map(|meter| meter.tally.as_mut())
            .for_each(|tally| tally.close(cause, now, out));
    }
}

impl Meter {
    /// Where a packet enters or leaves the path. `plain` is its class unless it is exempt.
    pub fn judge(
        &mut self,
        direction: Direction,
        inner: &Inner,
        plain: Class,
        now: Instant,
    ) -> Result<Class, DropReason> {
        let finding = self.policy.exemptions.test(&mut self.sightings, direction, inner);
        if let Some(tally) = self.tally.as_mut().filter(|_| self.policy.data_off == DataOff::Flag) {
            tally.exempt_used |= finding == Finding::Exempt;
        }
        let mut is_allowed =
            || self.allowance.take(inner.bytes.len(), ALLOWANCE_BIT_RATE, ALLOWANCE_BURST, now);
        match (self.policy.data_off, finding) {
            (DataOff::On | DataOff::Flag, _) => Ok(plain),
            (_, Finding::Dhcp) if is_allowed() => Ok(Class::Exempt),
            (_, Finding::Exempt) => Ok(Class::Exempt),
            (DataOff::ZeroRate, _) => Ok(plain),
            (DataOff::Filter, Finding::Undecided) if is_allowed() => Ok(Class::Handshake),
            (DataOff::Filter, _) => Err(DropReason::DataOff),
        }
    }

    pub fn limit(&mut self, direction: Direction, bytes: usize, now: Instant) -> Result<(), DropReason> {
        let allowed = self.buckets[direction as usize].take(
            bytes,
            self.policy.bit_rates[direction as usize],
            BURST,
            now,
        );
        allowed.then_some(()).ok_or(DropReason::RateLimited)
    }

    pub fn count(&mut self, direction: Direction, class: Class, bytes: usize) {
        self.tally.iter_mut().for_each(|tally| tally.add(direction, class, bytes));
    }
}
