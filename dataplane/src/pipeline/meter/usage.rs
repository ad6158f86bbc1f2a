//! Counting, and the records that come of it.

use std::{ops::Range, time::Instant};

use baton_gtpu::Direction;
use baton_proto::{self as wire, Cause, DataOff};

use super::{Class, Output, Policy, Session};

/// A closed record. The shell gives it an ID, and the times of day.
#[derive(Debug)]
#[non_exhaustive]
pub struct Record {
    pub interval: Range<Instant>,
    pub usage: wire::UsageRecord,
}

/// An open record.
pub struct Tally {
    /// The fields that say whose it is.
    heading: wire::UsageRecord,
    mode: DataOff,
    began: Instant,
    /// By direction, then core, local and exempt.
    volumes: [[wire::Volume; 3]; 2],
    pub exempt_used: bool,
    /// Or the last gateway before a foreign one.
    pub is_anchor: bool,
}

impl Tally {
    pub fn new(session: &Session, policy: &Policy, now: Instant) -> Self {
        let heading = wire::UsageRecord {
            session: session.id.to_string(),
            imsi: policy.imsi.clone(),
            foreign_anchor: policy.foreign_anchor,
            data_network: policy.data_network.clone(),
            prefixes: session
                .hops
                .iter()
                .take(1)
                .flat_map(|hop| &hop.prefixes)
                .map(ToString::to_string)
                .collect(),
            ..Default::default()
        };
        let is_anchor = policy.principal;
        Self {
            heading,
            mode: policy.data_off,
            began: now,
            volumes: Default::default(),
            exempt_used: false,
            is_anchor,
        }
    }

    pub fn is_same_session(&self, other: &Self) -> bool {
        self.heading == other.heading
    }

    pub fn add(&mut self, direction: Direction, class: Class, bytes: usize) {
        let volume = &mut self.volumes[direction as usize][(class as usize).min(Class::Exempt as usize)];
        volume.packets += 1;
        volume.bytes += bytes as u64;
        self.exempt_used |= class == Class::Exempt;
    }

    pub fn end(mut self, now: Instant, out: &mut Output) {
        self.close(if self.is_anchor { Cause::Release } else { Cause::PathChange }, now, out);
    }

    /// A record that counted nothing is left out, unless it is the anchor's at a flip or a release.
    /// The next one then covers its time too.
    pub fn close(&mut self, cause: Cause, now: Instant, out: &mut Output) {
        let is_empty = |volumes: &[[wire::Volume; 3]; 2]| *volumes == <[[wire::Volume; 3]; 2]>::default();
        let is_news = self.is_anchor && matches!(cause, Cause::Flip | Cause::Release);
        if is_empty(&self.volumes) && !is_news {
            return;
        }
        let (mut volumes, exempt_used) =
            (std::mem::take(&mut self.volumes), std::mem::take(&mut self.exempt_used));
        let interval = std::mem::replace(&mut self.began, now)..now;
        let mut emit = |volumes: [[wire::Volume; 3]; 2], do_not_charge| {
            let [downlink, uplink] = volumes
                .map(|volumes| volumes.map(Some))
                .map(|[core, local, exempt]| Some(wire::Volumes { core, local, exempt }));
            let data_off = self.mode != DataOff::On;
            let usage = wire::UsageRecord {
                cause: cause.into(),
                data_off,
                do_not_charge,
                exempt_used,
                uplink,
                downlink,
                ..self.heading.clone()
            };
            out.close(Record { interval: interval.clone(), usage });
        };
        if self.mode == DataOff::ZeroRate {
            let free = volumes
                .each_mut()
                .map(|[.., exempt]| [Default::default(), Default::default(), std::mem::take(exempt)]);
            if !is_empty(&free) {
                emit(free, true);
            }
        }
        if is_news || !is_empty(&volumes) {
            emit(volumes, self.mode == DataOff::Flag);
        }
    }
}
