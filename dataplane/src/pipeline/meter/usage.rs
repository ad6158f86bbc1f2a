//! Opening and closing usage records.

use std::{ops::Range, time::Instant};

use baton_proto::{self as wire, Cause, DataOff};

use super::{Meters, PuntFlags, Slot};
use crate::pipeline::{Output, session::Session};

/// A closed record. The shell gives it an ID, and the times of day.
#[derive(Debug)]
#[non_exhaustive]
pub struct ClosedRecord {
    pub interval: Range<Instant>,
    pub usage: wire::UsageRecord,
}

/// By direction, then core, local and exempt.
type Volumes = [[wire::Volume; 3]; 2];

impl Meters {
    /// Takes up a session's new rules, closing its record if they begin another.
    pub fn follow(&mut self, old: Option<&Session>, new: &Session, out: &mut Output) {
        let mode = |session: &Session| session.policy.as_ref().map(|policy| policy.data_off);
        let ending = old.and_then(|old| match old {
            _ if holder(old) != holder(new) => Some((old, self.cause_of_end(old))),
            _ => (mode(old) != mode(new)).then_some((old, Cause::Flip)),
        });
        if let Some((old, cause)) = ending {
            self.close(old, cause, out);
            self.accounts(new.slot)
                .iter()
                .for_each(|account| _ = account.take_exempt_used());
            let meter = &mut self.meters[new.slot.0 as usize];
            (meter.began, meter.was_anchor) = (self.now, false);
        }
        self.meters[new.slot.0 as usize].was_anchor |=
            new.policy.as_ref().is_some_and(|policy| policy.principal);
        let policies = old
            .and_then(|old| old.policy.as_ref())
            .zip(new.policy.as_ref());
        if policies.is_some_and(|(old, new)| !old.exemptions.learns_as(&new.exemptions)) {
            self.watch(new.slot).0 = Default::default();
            self.accounts(new.slot)
                .iter()
                .for_each(|account| account.set_punt_flags(PuntFlags::TLS, false));
        }
    }

    pub fn resume(&mut self, slot: Slot, began: Instant, counted: &[u8]) {
        self.meters[slot.0 as usize].began = began;
        self.accounts(slot)
            .iter()
            .zip(counted.as_chunks().0)
            .for_each(|(account, counted)| account.add_saved(counted));
    }

    pub fn end(&mut self, session: &Session, out: &mut Output) {
        self.close(session, self.cause_of_end(session), out);
        self.free(session.slot);
    }

    fn cause_of_end(&self, session: &Session) -> Cause {
        if self.meters[session.slot.0 as usize].was_anchor {
            Cause::Release
        } else {
            Cause::PathChange
        }
    }

    /// A record that counted nothing is left out, unless it is the anchor's at a flip or a release.
    /// The next one then covers its time too.
    pub fn close(&mut self, session: &Session, cause: Cause, out: &mut Output) {
        let accounts = self.accounts(session.slot);
        let mut volumes = accounts.each_ref().map(|counters| {
            let volumes = counters.take_volumes();
            [volumes.core, volumes.local, volumes.exempt]
        });
        let is_news = self.meters[session.slot.0 as usize].was_anchor
            && matches!(cause, Cause::Flip | Cause::Release);
        let Some(policy) = session
            .policy
            .as_ref()
            .filter(|_| is_news || volumes != Volumes::default())
        else {
            return;
        };
        let exempt_used = accounts
            .each_ref()
            .map(|account| account.take_exempt_used())
            .contains(&true);
        let interval =
            std::mem::replace(&mut self.meters[session.slot.0 as usize].began, self.now)..self.now;
        let mut emit = |volumes: Volumes, do_not_charge| {
            let [downlink, uplink] =
                volumes
                    .map(|volumes| volumes.map(Some))
                    .map(|[core, local, exempt]| {
                        Some(wire::Volumes {
                            core,
                            local,
                            exempt,
                        })
                    });
            let prefixes = session
                .hops
                .iter()
                .take(1)
                .flat_map(|hop| hop.leases.iter());
            let usage = wire::UsageRecord {
                session: session.id.to_string(),
                imsi: session.imsi.to_string(),
                data_network: policy.data_network.clone(),
                prefixes: prefixes.map(|prefix| prefix.to_string()).collect(),
                foreign_anchor: policy.foreign_anchor,
                cause: cause.into(),
                data_off: policy.data_off != DataOff::On,
                do_not_charge,
                exempt_used,
                uplink,
                downlink,
                ..Default::default()
            };
            out.close(ClosedRecord {
                interval: interval.clone(),
                usage,
            });
        };
        if policy.data_off == DataOff::ZeroRate {
            let free = volumes.each_mut().map(|[.., exempt]| {
                [
                    Default::default(),
                    Default::default(),
                    std::mem::take(exempt),
                ]
            });
            if free != Volumes::default() {
                emit(free, true);
            }
        }
        if is_news || volumes != Volumes::default() {
            emit(volumes, policy.data_off == DataOff::Flag);
        }
    }
}

/// What a record says of whose it is.
fn holder(session: &Session) -> impl PartialEq + use<'_> {
    let policy = session
        .policy
        .as_ref()
        .map(|policy| (&policy.data_network, policy.foreign_anchor));
    (
        &session.imsi,
        policy,
        session
            .hops
            .first()
            .map(|hop| hop.leases)
            .unwrap_or_default(),
    )
}
