//! Opening and closing usage records.
//!
//! Each session has one open record, whose volumes are its counters. The record closes at the end
//! of each period, when data is turned off or on, and when the session leaves this gateway.

use std::{mem, ops::Range, time::Instant};

use baton_gtpu::Direction;
use baton_proto::{self as wire, Cause, DataOff};

use super::meters::Meters;
use crate::{
    layout::{ClassVolumes, Counters, SessionCountersBytes},
    rules::{Policy, Session, Slot, UeAddresses},
};

/// A usage record that has closed. The daemon gives it an ID, and the times of day.
#[derive(Debug)]
#[non_exhaustive]
pub struct ClosedRecord {
    /// The time that the record covers.
    pub interval: Range<Instant>,
    pub usage: wire::UsageRecord,
}

/// What a record has counted.
#[derive(Default, PartialEq)]
struct Volumes {
    downlink: ClassVolumes,
    uplink: ClassVolumes,
}

/// What a record says about whose it is. A change in any of this begins a new record.
#[derive(PartialEq)]
struct RecordOwner<'a> {
    imsi: &'a str,
    data_network: Option<&'a str>,
    has_foreign_anchor: bool,
    addresses: UeAddresses,
}

impl Meters {
    /// Takes up a session's new rules, and closes its record if they begin another.
    pub fn handle_rule_change(
        &mut self,
        old: Option<&Session>,
        new: &Session,
        closed: &mut Vec<ClosedRecord>,
    ) {
        if let Some(old) = old {
            if let Some(cause) = self.cause_to_close(old, new) {
                self.close_record(old, cause, closed);
                self.restart_record(new.slot);
            }
            if let Some(old_policy) = &old.policy
                && let Some(new_policy) = &new.policy
                && !new_policy.exemptions.keeps_apps_of(&old_policy.exemptions)
            {
                self.reset_app_detection(new.slot);
            }
        }
        if new.has_policy_that(|policy| policy.is_principal) {
            self.meter_mut(new.slot).was_principal = true;
        }
    }

    /// Closes the last record of a session that leaves this gateway, and frees its slot.
    pub fn end_session(&mut self, session: &Session, closed: &mut Vec<ClosedRecord>) {
        self.close_record(session, self.cause_of_end(session), closed);
        self.free_slot(session.slot);
    }

    /// Goes on with the record that an earlier process had open.
    pub fn resume_record(&mut self, slot: Slot, start: Instant, saved: &SessionCountersBytes) {
        self.meter_mut(slot).record_start = start;
        let (saved_directions, _) = saved.as_chunks();
        for (counters, saved) in self.session_counters(slot).iter().zip(saved_directions) {
            counters.add_saved(saved);
        }
    }

    /// The age and the totals of a session's open record.
    pub fn open_record(&self, slot: Slot) -> wire::Tally {
        let downlink = self.counters(slot, Direction::Downlink).total();
        let uplink = self.counters(slot, Direction::Uplink).total();
        let start = self.meter(slot).record_start;
        wire::Tally {
            age_ms: self.now().saturating_duration_since(start).as_millis() as u64,
            uplink_packets: uplink.packets,
            uplink_bytes: uplink.bytes,
            downlink_packets: downlink.packets,
            downlink_bytes: downlink.bytes,
            ..Default::default()
        }
    }

    /// Whether an exempt service has been used in a session's open record.
    pub fn is_exempt_used(&self, slot: Slot) -> bool {
        let counters = self.session_counters(slot);
        counters.iter().any(Counters::is_exempt_used)
    }

    /// Closes a session's record, and opens the next.
    ///
    /// A record that counted nothing is left out, and the next one then covers its time too. But
    /// the principal gateway's is never left out at a change of data off or at the release.
    pub fn close_record(
        &mut self,
        session: &Session,
        cause: Cause,
        closed: &mut Vec<ClosedRecord>,
    ) {
        let slot = session.slot;
        let mut volumes = Volumes {
            downlink: self.counters(slot, Direction::Downlink).take_volumes(),
            uplink: self.counters(slot, Direction::Uplink).take_volumes(),
        };
        let Some(policy) = &session.policy else {
            return;
        };
        let is_mandatory =
            self.meter(slot).was_principal && matches!(cause, Cause::Flip | Cause::Release);
        if volumes.is_empty() && !is_mandatory {
            return;
        }
        let exempt_used = self.take_exempt_used(slot);
        let interval = self.meter(slot).record_start..self.now();
        self.meter_mut(slot).record_start = interval.end;

        // Zero-rated traffic gets a record of its own, which is not to be charged.
        if policy.data_off == DataOff::ZeroRate {
            let zero_rated = volumes.split_off_exempt();
            if !zero_rated.is_empty() {
                let usage = wire::UsageRecord {
                    do_not_charge: true,
                    exempt_used,
                    ..usage_record(session, policy, cause, &zero_rated)
                };
                let interval = interval.clone();
                closed.push(ClosedRecord { interval, usage });
            }
        }
        if is_mandatory || !volumes.is_empty() {
            let usage = wire::UsageRecord {
                do_not_charge: policy.data_off == DataOff::Flag,
                exempt_used,
                ..usage_record(session, policy, cause, &volumes)
            };
            closed.push(ClosedRecord { interval, usage });
        }
    }

    /// Why a change of rules closes the open record, if it does.
    fn cause_to_close(&self, old: &Session, new: &Session) -> Option<Cause> {
        if RecordOwner::new(old) != RecordOwner::new(new) {
            Some(self.cause_of_end(old))
        } else if data_off_mode(old) != data_off_mode(new) {
            Some(Cause::Flip)
        } else {
            None
        }
    }

    /// The cause in a session's last record here. Only the principal gateway reports a release.
    fn cause_of_end(&self, session: &Session) -> Cause {
        if self.meter(session.slot).was_principal {
            Cause::Release
        } else {
            Cause::PathChange
        }
    }

    /// Begins the open record afresh, even if the last one was empty and so left out.
    fn restart_record(&mut self, slot: Slot) {
        self.take_exempt_used(slot);
        let now = self.now();
        let meter = self.meter_mut(slot);
        meter.record_start = now;
        meter.was_principal = false;
    }

    /// Returns whether an exempt service has been used in either direction, and forgets it.
    fn take_exempt_used(&self, slot: Slot) -> bool {
        let mut is_used = false;
        for counters in self.session_counters(slot) {
            is_used |= counters.take_exempt_used();
        }
        is_used
    }
}

impl Volumes {
    /// Whether nothing has been counted.
    fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    /// Moves the exempt traffic into volumes of its own.
    fn split_off_exempt(&mut self) -> Self {
        let mut exempt = Self::default();
        exempt.downlink.exempt = mem::take(&mut self.downlink.exempt);
        exempt.uplink.exempt = mem::take(&mut self.uplink.exempt);
        exempt
    }
}

impl<'a> RecordOwner<'a> {
    fn new(session: &'a Session) -> Self {
        let policy = session.policy.as_deref();
        Self {
            imsi: &session.imsi,
            data_network: policy.map(|policy| policy.data_network.as_str()),
            has_foreign_anchor: policy.is_some_and(|policy| policy.has_foreign_anchor),
            addresses: recorded_addresses(session),
        }
    }
}

/// A session's data off mode, if it has a policy.
fn data_off_mode(session: &Session) -> Option<DataOff> {
    Some(session.policy.as_ref()?.data_off)
}

/// The addresses that a session's records name.
fn recorded_addresses(session: &Session) -> UeAddresses {
    match session.hops.first() {
        Some(hop) => hop.addresses,
        None => UeAddresses::default(),
    }
}

/// A record of a session's volumes, with neither of the flags for charging set.
fn usage_record(
    session: &Session,
    policy: &Policy,
    cause: Cause,
    volumes: &Volumes,
) -> wire::UsageRecord {
    let prefixes = recorded_addresses(session).prefixes();
    wire::UsageRecord {
        session: session.id.to_string(),
        imsi: session.imsi.to_string(),
        data_network: policy.data_network.clone(),
        prefixes: prefixes.map(|prefix| prefix.to_string()).collect(),
        foreign_anchor: policy.has_foreign_anchor,
        cause: cause.into(),
        data_off: policy.data_off != DataOff::On,
        uplink: Some(wire_volumes(volumes.uplink)),
        downlink: Some(wire_volumes(volumes.downlink)),
        ..Default::default()
    }
}

/// One direction's volumes, as the protocol has them.
fn wire_volumes(volumes: ClassVolumes) -> wire::Volumes {
    wire::Volumes {
        core: Some(volumes.core),
        local: Some(volumes.local),
        exempt: Some(volumes.exempt),
    }
}
