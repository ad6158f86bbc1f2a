//! The names and signatures of release 0.1, which forward to today's.

#![allow(deprecated)]

use std::{sync::Arc, time::Instant};

use baton_proto as wire;

use self::pipeline::{News, shortcuts::Edit};
use crate::{
    SessionId,
    layout::{SessionCounters, SessionCountersBytes},
    offload::MapUpdate,
    pipeline::{Event, Limits, Occupancy, Output, Pipeline, Refusal, RuleError, StagedUpdate},
};

/// The old names in `baton_gateway::checkpoint`.
pub mod checkpoint {
    #[deprecated(note = "use `ParseError`")]
    pub type Unreadable = crate::checkpoint::ParseError;
}

/// The old names in `baton_gateway::pipeline`.
pub mod pipeline {
    use std::{net::IpAddr, sync::Arc};

    #[deprecated(note = "use `layout::Counters`")]
    pub type Account = crate::layout::Counters;
    #[deprecated(note = "use `layout::SessionCounters`")]
    pub type Accounts = crate::layout::SessionCounters;
    #[deprecated(note = "use `Occupancy`")]
    pub type Holdings = crate::pipeline::Occupancy;
    #[deprecated(note = "use `OutputIndex`")]
    pub type Parcel = crate::pipeline::OutputIndex;
    #[deprecated(note = "use `ClosedRecord`")]
    pub type Record = crate::pipeline::ClosedRecord;
    #[deprecated(note = "use `baton_gateway::SessionId`")]
    pub type SessionId = Arc<str>;
    #[deprecated(note = "use `StagedUpdate`")]
    pub type Staged = crate::pipeline::StagedUpdate;

    #[deprecated(note = "use `Event`")]
    #[derive(Debug, PartialEq)]
    #[non_exhaustive]
    pub enum News {
        Neighbours {
            unreachable: Vec<IpAddr>,
            heard: Vec<IpAddr>,
        },
        TunnelLost(SessionId, baton_gtpu::Endpoint),
    }

    #[deprecated(note = "use `baton_gateway::offload` and `baton_gateway::layout`")]
    pub mod shortcuts {
        use std::net::IpAddr;

        use ipnet::IpNet;

        // A type alias could not stand for the tuple struct's constructor.
        pub use crate::layout::ForwardingKey as Key;

        #[deprecated(note = "use `layout::DataOffFilter`")]
        pub type Filter = crate::layout::DataOffFilter;
        #[deprecated(note = "use `layout::ForwardingEntry`")]
        pub type Lane = crate::layout::ForwardingEntry;
        #[deprecated(note = "use `layout::PolicyEntry`")]
        pub type Ruling = crate::layout::PolicyEntry;
        #[deprecated(note = "use `layout::PolicyKey`")]
        pub type RulingKey = crate::layout::PolicyKey;

        #[deprecated(note = "use `offload::MapUpdate`")]
        #[derive(Debug)]
        pub enum Edit {
            Lane(Key, Option<Lane>),
            Filter(u32, Option<Box<Filter>>),
            Ruling(RulingKey, Option<Ruling>),
            Zone {
                generation: u32,
                prefix: IpNet,
                zone: Option<u32>,
            },
            Generation(u32),
            Peer(IpNet, bool),
        }

        #[deprecated(note = "use `layout::pad_address`")]
        pub fn padded(address: IpAddr) -> [u8; 16] {
            crate::layout::pad_address(address)
        }
    }
}

impl Pipeline {
    #[deprecated(note = "use `with_counters`")]
    pub fn with_accounts(
        limits: Limits,
        now: Instant,
        accounts: &'static [SessionCounters],
    ) -> Self {
        Self::with_counters(limits, now, accounts)
    }

    #[deprecated(note = "use `apply_update`")]
    pub fn apply(&mut self, update: wire::Update, out: &mut Output) -> Vec<(Arc<str>, RuleError)> {
        to_pairs(self.apply_update(update, out))
    }

    #[deprecated(note = "use `stage_update`")]
    pub fn stage(&mut self, update: wire::Update, out: &mut Output) -> StagedUpdate {
        self.stage_update(update, out)
    }

    #[deprecated(note = "use `commit_update`")]
    pub fn commit(&mut self, staged: StagedUpdate, out: &mut Output) -> Vec<(Arc<str>, RuleError)> {
        to_pairs(self.commit_update(staged, out))
    }

    #[deprecated(note = "use `finish_batch`")]
    pub fn settle(&mut self, caught_up: bool) {
        self.finish_batch(caught_up);
    }

    #[deprecated(note = "use `counter_slot`")]
    pub fn slot_of(&self, session: &str) -> Option<u32> {
        self.counter_slot(&session.into())
    }

    #[deprecated(note = "use `resume_usage_record`")]
    pub fn resume_record(&mut self, session: &str, began: Instant, counted: &SessionCountersBytes) {
        self.resume_usage_record(&session.into(), began, counted);
    }

    #[deprecated(note = "use `session_usage`")]
    pub fn tally(&self, session: &str) -> Option<wire::Tally> {
        self.session_usage(&session.into())
    }

    #[deprecated(note = "use `occupancy`")]
    pub fn holdings(&self) -> Occupancy {
        self.occupancy()
    }

    #[deprecated(note = "use `start_capture`")]
    pub fn tap(&mut self, tap: u64, ue: &str) {
        self.start_capture(tap, ue);
    }

    #[deprecated(note = "use `stop_capture`")]
    pub fn untap(&mut self, tap: u64) {
        self.stop_capture(tap);
    }
}

impl Output {
    #[deprecated(note = "use `downlink_waiting`")]
    pub fn waiting(&self) -> &[Arc<str>] {
        let sessions: &[SessionId] = self.downlink_waiting();
        // SAFETY: `SessionId` is a `repr(transparent)` wrapper of `Arc<str>`, and the new slice has
        // the same length and lifetime.
        unsafe { std::slice::from_raw_parts(sessions.as_ptr().cast(), sessions.len()) }
    }

    #[deprecated(note = "use `take_events`")]
    pub fn take_news(&mut self) -> Vec<News> {
        self.take_events().into_iter().map(to_news).collect()
    }

    #[deprecated(note = "use `take_map_updates`")]
    pub fn take_edits(&mut self) -> Vec<Edit> {
        self.take_map_updates().into_iter().map(to_edit).collect()
    }

    #[deprecated(note = "use `take_captured`")]
    pub fn take_sightings(&mut self) -> Vec<(u64, wire::Sighting)> {
        self.take_captured()
            .into_iter()
            .map(|captured| (captured.capture_id, captured.packet))
            .collect()
    }
}

/// Converts refusals to their old form.
fn to_pairs(refusals: Vec<Refusal>) -> Vec<(Arc<str>, RuleError)> {
    refusals
        .into_iter()
        .map(|refusal| (refusal.session.into(), refusal.error))
        .collect()
}

/// Converts an event to its old form.
fn to_news(event: Event) -> News {
    match event {
        Event::Neighbours { unreachable, heard } => News::Neighbours { unreachable, heard },
        Event::TunnelLost { session, endpoint } => News::TunnelLost(session.into(), endpoint),
    }
}

/// Converts a map update to its old form.
fn to_edit(update: MapUpdate) -> Edit {
    match update {
        MapUpdate::Forwarding(key, entry) => Edit::Lane(key, entry),
        MapUpdate::Filter(id, filter) => Edit::Filter(id, filter),
        MapUpdate::Policy(key, entry) => Edit::Ruling(key, entry),
        MapUpdate::Zone {
            generation,
            prefix,
            zone,
        } => Edit::Zone {
            generation,
            prefix,
            zone,
        },
        MapUpdate::Generation(generation) => Edit::Generation(generation),
        MapUpdate::Peer { prefix, is_known } => Edit::Peer(prefix, is_known),
    }
}
