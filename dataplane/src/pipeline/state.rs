//! The pipeline's state, and the ways to make and query it.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use baton_proto as wire;
use foldhash::HashSet;

use super::{
    base_stations::BaseStations,
    buffer::Buffers,
    limits::{ErrorRateLimit, Limits},
    neighbours::Neighbours,
    test_replies::TestReplies,
};
use crate::{
    ip::Conversation,
    layout::{SessionCounters, SessionCountersBytes},
    metering::Meters,
    offload::{Peers, Publisher, PuntOrder},
    protection::ProtectedAddresses,
    rules::{Config, SessionId, SessionTable},
};

/// The engine that handles every kind of packet, and tells the fast path what it may do.
pub struct Pipeline {
    pub(super) limits: Limits,
    /// The configuration, once the first snapshot has come.
    pub(super) config: Option<Arc<Config>>,
    pub(super) sessions: SessionTable,
    pub(super) peers: Peers,
    /// The addresses that the fast path must not take for a UE's.
    pub(super) protected: ProtectedAddresses,
    pub(super) buffers: Buffers,
    pub(super) meters: Meters,
    pub(super) publisher: Publisher,
    pub(super) punt_order: PuntOrder,
    pub(super) neighbours: Neighbours,
    pub(super) base_stations: BaseStations,
    pub(super) test_replies: TestReplies,
    pub(super) captures: Vec<Capture>,
    pub(super) probes: Vec<Probe>,
    pub(super) error_rate_limit: ErrorRateLimit,
    /// The sessions whose lost tunnel has been reported since their rules last changed.
    pub(super) reported_lost: HashSet<SessionId>,
    /// When the lingering hops expire, if there may be any.
    pub(super) linger_until: Option<Instant>,
    /// Whether an update has been staged and not yet committed.
    pub(super) has_staged_update: bool,
    /// When every usage record was last closed.
    pub(super) records_closed_at: Instant,
    /// When every session was last sent a Router Advertisement.
    pub(super) advertised_at: Instant,
}

/// A running capture of one UE's packets.
pub(super) struct Capture {
    pub id: u64,
    /// The UE's name.
    pub ue: String,
}

/// A running probe: one real packet in a session's name, and the replies to it.
pub(super) struct Probe {
    pub id: u64,
    pub session: SessionId,
    pub conversation: Conversation,
    /// Whether this is the path's first gateway, which has sent the packet.
    pub is_sender: bool,
}

/// How much a pipeline holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Occupancy {
    pub sessions: usize,
    /// How many TEIDs the sessions receive on.
    pub tunnels: usize,
    /// How much of [`Limits::total_buffer_bytes`] is in use.
    pub buffered_bytes: usize,
}

impl Pipeline {
    /// A pipeline with no fast path, which counts in its own memory.
    pub fn new(limits: Limits, now: Instant) -> Self {
        Self::with_counters(limits, now, &[])
    }

    /// A pipeline with no fast path, which counts in memory that outlasts the process.
    pub fn with_counters(
        limits: Limits,
        now: Instant,
        counters: &'static [SessionCounters],
    ) -> Self {
        let meters = Meters::without_fast_path(counters, now);
        Self::from_parts(limits, meters, Publisher::new(false))
    }

    /// A pipeline that shares `counters` with a fast path, and puts updates for that path's maps in
    /// its output. `clock` is the time `now` by the fast path's clock.
    pub fn with_fast_path(
        limits: Limits,
        now: Instant,
        clock: Duration,
        counters: &'static [SessionCounters],
    ) -> Self {
        let meters = Meters::with_fast_path(counters, now, clock);
        Self::from_parts(limits, meters, Publisher::new(!counters.is_empty()))
    }

    /// A pipeline with no rules.
    fn from_parts(limits: Limits, meters: Meters, publisher: Publisher) -> Self {
        let now = meters.now();
        Self {
            limits,
            config: None,
            sessions: SessionTable::default(),
            peers: Peers::default(),
            protected: ProtectedAddresses::default(),
            buffers: Buffers::default(),
            meters,
            publisher,
            punt_order: PuntOrder::default(),
            neighbours: Neighbours::default(),
            base_stations: BaseStations::default(),
            test_replies: TestReplies::default(),
            captures: Vec::new(),
            probes: Vec::new(),
            error_rate_limit: ErrorRateLimit::default(),
            reported_lost: HashSet::default(),
            linger_until: None,
            has_staged_update: false,
            records_closed_at: now,
            advertised_at: now,
        }
    }

    /// How much the pipeline holds now.
    pub fn occupancy(&self) -> Occupancy {
        Occupancy {
            sessions: self.sessions.session_count(),
            tunnels: self.sessions.teid_count(),
            buffered_bytes: self.buffers.total_bytes(),
        }
    }

    /// The index of a session's [`SessionCounters`].
    pub fn counter_slot(&self, session: &SessionId) -> Option<u32> {
        Some(self.sessions.by_id(session)?.slot.0)
    }

    /// The totals of a session's open usage record, and the length of its buffer.
    pub fn session_usage(&self, session: &SessionId) -> Option<wire::Tally> {
        let slot = self.sessions.by_id(session)?.slot;
        Some(wire::Tally {
            session: session.to_string(),
            buffered_packets: self.buffers.packet_count(session) as u64,
            ..self.meters.open_record(slot)
        })
    }

    /// Goes on with the usage record that an earlier process opened at `start`, and in which it had
    /// counted `saved`.
    pub fn resume_usage_record(
        &mut self,
        session: &SessionId,
        start: Instant,
        saved: &SessionCountersBytes,
    ) {
        if let Some(session) = self.sessions.by_id(session) {
            self.meters.resume_record(session.slot, start, saved);
        }
    }
}
