//! What each gateway should hold, and how much of that it has acknowledged.
//!
//! A stream begins with a snapshot of everything, and goes on with deltas. A gateway has one update
//! in flight at a time. Changes made meanwhile form the next update, so a slow gateway gets larger
//! batches and holds up no other.

#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use baton_crds::GatewayName;
use baton_proto::{self as wire, Encoding};

use crate::{
    queue::{Priority, PriorityQueue},
    session_id::SessionId,
};

/// The most sessions in one message of an update.
const SESSIONS_PER_MESSAGE: usize = 1000;
/// The size at which a message of an update is closed, far below gRPC's limit.
const BYTES_PER_MESSAGE: usize = 1 << 20;
/// The most sessions in a delta, beside those of UEs that move. The next UE to move must wait
/// while the gateway applies them.
const OTHERS_PER_UPDATE: usize = 256;

/// What a gateway has said of one session's rules.
#[derive(Clone, Debug, PartialEq)]
pub enum Verdict {
    Pending,
    Accepted,
    /// The gateway refused the rules, for this reason.
    Refused(String),
}

/// Every gateway's outbox.
#[derive(Default)]
pub struct Outboxes(BTreeMap<GatewayName, Outbox>);

impl Outboxes {
    pub fn get(&self, gateway: &GatewayName) -> Option<&Outbox> {
        self.0.get(gateway)
    }

    /// A gateway's outbox, which is created if the gateway has none.
    pub fn entry(&mut self, gateway: &GatewayName) -> &mut Outbox {
        self.0.entry(gateway.clone()).or_default()
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = (&GatewayName, &mut Outbox)> {
        self.0.iter_mut()
    }

    /// Drops the outboxes of gateways that have neither a stream nor a session.
    pub fn remove_unused(&mut self) {
        self.0
            .retain(|_, outbox| outbox.is_connected() || outbox.session_count() > 0);
    }

    /// How many sessions a gateway should hold rules for, including those of retiring paths.
    pub fn session_count(&self, gateway: &GatewayName) -> usize {
        self.get(gateway).map_or(0, Outbox::session_count)
    }

    /// Whether a gateway has accepted the rules that it should now hold for a session.
    pub fn has_accepted(&self, gateway: &GatewayName, session: &SessionId) -> bool {
        let wanted = self.get(gateway).and_then(|it| it.sessions.get(session));
        wanted.is_some_and(|wanted| wanted.verdict == Verdict::Accepted)
    }

    /// The connected gateways that have yet to acknowledge the removal of a session's rules.
    pub fn removing(&self, session: &SessionId) -> impl Iterator<Item = &GatewayName> {
        let outboxes = self.0.iter();
        let removing = outboxes.filter(|(_, outbox)| outbox.is_removing(session));
        removing.map(|(gateway, _)| gateway)
    }

    /// What a gateway has said of exactly these rules.
    pub fn verdict(
        &self,
        gateway: &GatewayName,
        session: &SessionId,
        rules: &wire::Session,
    ) -> Verdict {
        match self
            .get(gateway)
            .and_then(|outbox| outbox.sessions.get(session))
        {
            Some(wanted) if *wanted.encoded == rules.encode_to_vec() => wanted.verdict.clone(),
            _ => Verdict::Pending,
        }
    }
}

/// All that one gateway should hold, and the state of its stream.
#[derive(Default)]
pub struct Outbox {
    config: wire::Config,
    sessions: HashMap<SessionId, WantedRules>,
    /// The gateway's stream, while it is connected.
    stream: Option<Stream>,
}

/// The rules that a gateway should hold for one session.
struct WantedRules {
    /// An encoded `wire::Session`, which takes a sixth of the room of a decoded one.
    encoded: Box<[u8]>,
    verdict: Verdict,
}

/// What has been sent on one gRPC stream, and what has yet to be.
#[derive(Default)]
struct Stream {
    /// The sequence number of the last update.
    sequence: u64,
    in_flight: Option<InFlight>,
    config_changed: bool,
    /// The sessions whose rules have changed, or gone, since they were last sent.
    changed: PriorityQueue<SessionId>,
    /// The sessions whose rules have gone, until the gateway has acknowledged that.
    removals: HashSet<SessionId>,
    /// The sessions whose rules the gateway has refused.
    refused: BTreeSet<SessionId>,
    snapshot_acknowledged: bool,
}

/// The contents of an update that has not been acknowledged.
struct InFlight {
    has_config: bool,
    sessions: Vec<SessionId>,
}

impl Outbox {
    /// Sets the rules that belong to no session.
    pub fn set_config(&mut self, config: wire::Config) {
        if config == self.config {
            return;
        }
        self.config = config;
        if let Some(stream) = &mut self.stream {
            stream.config_changed = true;
        }
    }

    /// Sets a session's rules, or with `None` removes them.
    pub fn set_session(
        &mut self,
        id: &SessionId,
        rules: Option<wire::Session>,
        priority: Priority,
    ) {
        let encoded = rules.map(|rules| rules.encode_to_vec());
        let before = self.sessions.get(id).map(|wanted| &*wanted.encoded);
        let is_changed = before != encoded.as_deref();
        if is_changed {
            match encoded {
                Some(encoded) => {
                    let wanted = WantedRules {
                        encoded: encoded.into(),
                        verdict: Verdict::Pending,
                    };
                    self.sessions.insert(id.clone(), wanted);
                }
                None => {
                    self.sessions.remove(id);
                }
            }
        }
        // Unchanged rules that are still waiting may have become more urgent.
        if let Some(stream) = &mut self.stream
            && (is_changed || stream.changed.contains(id))
        {
            stream.changed.push(id.clone(), priority);
            if self.sessions.contains_key(id) {
                stream.removals.remove(id);
            } else if stream.sequence > 0 {
                // Before that, the snapshot simply leaves the session out.
                stream.removals.insert(id.clone());
            }
        }
    }

    /// Begins a new stream, on which a snapshot will be sent.
    pub fn connect(&mut self) {
        self.disconnect();
        self.stream = Some(Stream {
            config_changed: true,
            ..Stream::default()
        });
    }

    /// Ends the stream, and forgets every verdict: the next stream may come from a new process.
    pub fn disconnect(&mut self) {
        self.stream = None;
        for wanted in self.sessions.values_mut() {
            wanted.verdict = Verdict::Pending;
        }
    }

    /// Queues the refused rules again, since the gateway may have room for them by now.
    pub fn retry_refused(&mut self) {
        let Some(stream) = &mut self.stream else {
            return;
        };
        for id in std::mem::take(&mut stream.refused) {
            stream.changed.push(id, Priority::Sweep);
        }
    }

    /// Takes the messages of the next update, if there is something to send and none in flight.
    pub fn poll(&mut self) -> Option<Vec<wire::Update>> {
        let stream = self.stream.as_mut()?;
        if stream.in_flight.is_some() || (!stream.config_changed && stream.changed.is_empty()) {
            return None;
        }
        let is_snapshot = !stream.snapshot_acknowledged;
        let sessions = if is_snapshot {
            stream.changed = PriorityQueue::default();
            let mut all: Vec<SessionId> = self.sessions.keys().cloned().collect();
            all.sort();
            all
        } else {
            stream.take_delta()
        };
        let has_config = std::mem::take(&mut stream.config_changed);
        stream.sequence += 1;

        let mut first = wire::Update {
            sequence: stream.sequence,
            snapshot: is_snapshot,
            ..Default::default()
        };
        if has_config {
            first.config = Some(self.config.clone());
        }
        let mut put = Vec::new();
        for id in &sessions {
            match self.sessions.get(id) {
                Some(wanted) => put.push(&*wanted.encoded),
                None => first.remove.push(id.to_string()),
            }
        }
        stream.in_flight = Some(InFlight {
            has_config,
            sessions,
        });
        Some(split_into_messages(first, &put))
    }

    /// Records a gateway's answer to the update in flight, and returns the sessions that it settles.
    pub fn acknowledge(&mut self, ack: wire::Ack) -> Vec<SessionId> {
        let Some(stream) = &mut self.stream else {
            return Vec::new();
        };
        if stream.sequence != ack.sequence {
            return Vec::new();
        }
        let Some(InFlight { mut sessions, .. }) = stream.in_flight.take() else {
            return Vec::new();
        };
        stream.snapshot_acknowledged = true;

        // The answer says nothing of rules that changed while the update was in flight.
        sessions.retain(|id| !stream.changed.contains(id));
        let mut refusals: HashMap<SessionId, String> = ack
            .refusals
            .into_iter()
            .filter_map(|refusal| Some((SessionId::parse(&refusal.session)?, refusal.reason)))
            .collect();
        for id in &sessions {
            let Some(wanted) = self.sessions.get_mut(id) else {
                stream.removals.remove(id);
                continue;
            };
            if let Some(reason) = refusals.remove(id) {
                wanted.verdict = Verdict::Refused(reason);
                stream.refused.insert(id.clone());
            } else {
                wanted.verdict = Verdict::Accepted;
                stream.refused.remove(id);
            }
        }
        sessions
    }

    pub fn is_connected(&self) -> bool {
        self.stream.is_some()
    }

    /// Whether the gateway is connected and has acknowledged its snapshot.
    pub fn is_ready(&self) -> bool {
        let stream = self.stream.as_ref();
        stream.is_some_and(|stream| stream.snapshot_acknowledged)
    }

    /// Whether the gateway is connected and has yet to acknowledge its latest configuration.
    pub fn is_configuring(&self) -> bool {
        let Some(stream) = &self.stream else {
            return false;
        };
        let in_flight = stream.in_flight.as_ref();
        stream.config_changed || in_flight.is_some_and(|update| update.has_config)
    }

    fn session_count(&self) -> usize {
        self.sessions.len()
    }

    /// Whether the removal of a session's rules waits to be sent, or to be acknowledged.
    fn is_removing(&self, id: &SessionId) -> bool {
        let stream = self.stream.as_ref();
        stream.is_some_and(|stream| stream.removals.contains(id))
    }
}

impl Stream {
    /// Takes the sessions of the next delta: all whose UEs move, and a limited number of others.
    fn take_delta(&mut self) -> Vec<SessionId> {
        let mut sessions = Vec::new();
        while let Some(id) = self.changed.pop(Priority::Move) {
            sessions.push(id);
        }
        let limit = sessions.len() + OTHERS_PER_UPDATE;
        while sessions.len() < limit
            && let Some(id) = self.changed.pop(Priority::Sweep)
        {
            sessions.push(id);
        }
        sessions
    }
}

/// Spreads encoded sessions over `first` and as many further messages as they need.
fn split_into_messages(first: wire::Update, sessions: &[&[u8]]) -> Vec<wire::Update> {
    let mut messages = Vec::new();
    let mut current = first;
    let mut bytes = 0;
    for encoded in sessions {
        if current.put.len() >= SESSIONS_PER_MESSAGE || bytes >= BYTES_PER_MESSAGE {
            current.continued = true;
            messages.push(std::mem::take(&mut current));
            bytes = 0;
        }
        let rules = wire::Session::decode(*encoded).expect("`set_session` encoded it");
        current.put.push(rules);
        bytes += encoded.len();
    }
    messages.push(current);
    messages
}
