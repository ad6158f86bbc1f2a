//! What each gateway should hold, and how much of that it has acknowledged.
//!
//! A gateway has one update in flight at a time. Changes made meanwhile form the next, so a slow
//! gateway gets larger batches and holds up nobody else.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use baton_crds::GatewayName;
use baton_proto::{self as wire, Encoding};

use crate::{
    allocator::SessionId,
    queue::{Priority, PriorityQueue},
};

/// Each keeps a message far below the size limit.
const SESSIONS_PER_MESSAGE: usize = 1000;
const BYTES_PER_MESSAGE: usize = 1 << 20;
/// In a delta, beside the UEs that move: the next to move waits for this many to be applied.
const OTHERS_PER_UPDATE: usize = 256;

#[derive(Clone, Debug, PartialEq)]
pub enum Verdict {
    Pending,
    Accepted,
    Refused(String),
}

#[derive(Default)]
pub struct Outboxes(pub BTreeMap<GatewayName, Outbox>);

impl Outboxes {
    pub fn of(&mut self, gateway: &GatewayName) -> &mut Outbox {
        self.0.entry(gateway.clone()).or_default()
    }

    /// What a gateway has said of exactly these rules.
    pub fn verdict(
        &self,
        gateway: &GatewayName,
        session: &SessionId,
        rules: &wire::Session,
    ) -> Verdict {
        let entry = self
            .0
            .get(gateway)
            .and_then(|outbox| outbox.sessions.get(session));
        entry
            .filter(|(held, _)| **held == rules.encode_to_vec())
            .map_or(Verdict::Pending, |(_, verdict)| verdict.clone())
    }
}

#[derive(Default)]
pub struct Outbox {
    config: wire::Config,
    /// Encoded, which takes a sixth of the room.
    sessions: HashMap<SessionId, (Box<[u8]>, Verdict)>,
    stream: Option<Stream>,
}

#[derive(Default)]
struct Stream {
    sequence: u64,
    in_flight: Option<InFlight>,
    config_changed: bool,
    changed: PriorityQueue<SessionId>,
    refused: BTreeSet<SessionId>,
    holds_snapshot: bool,
}

struct InFlight {
    config: bool,
    sessions: Vec<SessionId>,
}

impl Outbox {
    pub fn set_config(&mut self, config: wire::Config) {
        if config != self.config {
            self.config = config;
            self.stream
                .iter_mut()
                .for_each(|stream| stream.config_changed = true);
        }
    }

    pub fn set_session(
        &mut self,
        id: &SessionId,
        rules: Option<wire::Session>,
        priority: Priority,
    ) {
        let rules = rules.map(|rules| rules.encode_to_vec());
        if self.sessions.get(id).map(|(held, _)| &**held) == rules.as_deref() {
            if let Some(stream) = self
                .stream
                .as_mut()
                .filter(|stream| stream.changed.contains(id))
            {
                stream.changed.push(id.clone(), priority);
            }
            return;
        }
        match rules {
            Some(rules) => self
                .sessions
                .insert(id.clone(), (rules.into(), Verdict::Pending)),
            None => self.sessions.remove(id),
        };
        if let Some(stream) = &mut self.stream {
            stream.changed.push(id.clone(), priority);
        }
    }

    /// Forgets every acknowledgement: the other end may be a new process.
    pub fn reset(&mut self, connected: bool) {
        self.sessions
            .values_mut()
            .for_each(|(_, verdict)| *verdict = Verdict::Pending);
        self.stream = connected.then(|| Stream {
            config_changed: true,
            ..Stream::default()
        });
    }

    pub fn offer_refused_again(&mut self) {
        if let Some(stream) = &mut self.stream {
            std::mem::take(&mut stream.refused)
                .into_iter()
                .for_each(|id| stream.changed.push(id, Priority::Sweep));
        }
    }

    /// The messages of the next update, if one is due.
    pub fn poll(&mut self) -> Option<Vec<wire::Update>> {
        let due = |stream: &&mut Stream| {
            stream.in_flight.is_none() && (stream.config_changed || !stream.changed.is_empty())
        };
        let stream = self.stream.as_mut().filter(due)?;
        let config = std::mem::take(&mut stream.config_changed);
        let mut sessions =
            Vec::from_iter(std::iter::from_fn(|| stream.changed.pop(Priority::Move)));
        sessions.extend(
            std::iter::from_fn(|| stream.changed.pop(Priority::Sweep)).take(OTHERS_PER_UPDATE),
        );
        if !stream.holds_snapshot {
            (sessions, stream.changed) = (
                self.sessions.keys().cloned().collect(),
                PriorityQueue::default(),
            );
            sessions.sort();
        }
        stream.sequence += 1;
        let mut parts = vec![wire::Update {
            sequence: stream.sequence,
            snapshot: !stream.holds_snapshot,
            config: config.then(|| self.config.clone()),
            remove: sessions
                .iter()
                .filter(|id| !self.sessions.contains_key(*id))
                .map(ToString::to_string)
                .collect(),
            ..Default::default()
        }];
        let mut bytes = 0;
        for (encoded, _) in sessions.iter().filter_map(|id| self.sessions.get(id)) {
            let rules = wire::Session::decode(&**encoded).expect("it was encoded here");
            match parts
                .last_mut()
                .filter(|part| part.put.len() < SESSIONS_PER_MESSAGE && bytes < BYTES_PER_MESSAGE)
            {
                Some(part) => part.put.push(rules),
                None => {
                    parts.push(wire::Update {
                        put: vec![rules],
                        ..Default::default()
                    });
                    bytes = 0;
                }
            }
            bytes += encoded.len();
        }
        parts
            .iter_mut()
            .rev()
            .skip(1)
            .for_each(|part| part.continued = true);
        stream.in_flight = Some(InFlight { config, sessions });
        Some(parts)
    }

    /// Returns the sessions that now have a verdict.
    pub fn acknowledge(&mut self, ack: wire::Ack) -> Vec<SessionId> {
        let Some(stream) = self
            .stream
            .as_mut()
            .filter(|stream| stream.sequence == ack.sequence)
        else {
            return Vec::new();
        };
        let Some(InFlight { mut sessions, .. }) = stream.in_flight.take() else {
            return Vec::new();
        };
        stream.holds_snapshot = true;
        let mut refusals: HashMap<_, _> = ack
            .refusals
            .into_iter()
            .map(|r| (r.session, r.reason))
            .collect();
        sessions.retain(|id| !stream.changed.contains(id));
        for id in &sessions {
            if let Some((_, verdict)) = self.sessions.get_mut(id) {
                *verdict = refusals
                    .remove(&id.to_string())
                    .map_or(Verdict::Accepted, Verdict::Refused);
                if *verdict == Verdict::Accepted {
                    stream.refused.remove(id);
                } else {
                    stream.refused.insert(id.clone());
                }
            }
        }
        sessions
    }

    pub fn is_connected(&self) -> bool {
        self.stream.is_some()
    }

    pub fn session_count(&self) -> usize {
        self.sessions.len()
    }

    pub fn is_ready(&self) -> bool {
        self.stream
            .as_ref()
            .is_some_and(|stream| stream.holds_snapshot)
    }

    /// Connected, with a configuration that it has yet to acknowledge.
    pub fn is_configuring(&self) -> bool {
        let sending = |stream: &Stream| {
            stream
                .in_flight
                .as_ref()
                .is_some_and(|update| update.config)
        };
        self.stream
            .as_ref()
            .is_some_and(|stream| stream.config_changed || sending(stream))
    }

    pub fn is_unused(&self) -> bool {
        self.stream.is_none() && self.sessions.is_empty()
    }
}

#[cfg(test)]
mod tests {
    use baton_crds::Name;

    use super::*;

    fn session(n: usize, teid: u32) -> (SessionId, wire::Session) {
        let id = SessionId {
            ue: Name(format!("ue-{n}")),
            session: Name("s".into()),
        };
        let hops = vec![wire::Hop {
            uplink_teid: teid,
            ..Default::default()
        }];
        (
            id.clone(),
            wire::Session {
                id: id.to_string(),
                hops,
                ..Default::default()
            },
        )
    }

    #[test]
    fn a_large_snapshot_goes_in_parts_that_are_acknowledged_as_one() {
        let mut outbox = Outbox::default();
        for (id, rules) in (0..2500).map(|n| session(n, 1)) {
            outbox.set_session(&id, Some(rules), Priority::Edit);
        }
        outbox.reset(true);
        let parts = outbox.poll().unwrap();
        let shape: Vec<_> = parts
            .iter()
            .map(|part| (part.put.len(), part.continued))
            .collect();
        assert_eq!(shape, [(1000, true), (1000, true), (500, false)]);
        assert!(parts[0].snapshot && !outbox.is_ready());
        assert_eq!(
            outbox
                .acknowledge(wire::Ack {
                    sequence: 1,
                    refusals: vec![]
                })
                .len(),
            2500
        );
        assert!(outbox.is_ready());
    }

    #[test]
    fn sessions_with_the_longest_rules_still_fit_their_messages() {
        let mut outbox = Outbox::default();
        for (id, mut rules) in (0..100).map(|n| session(n, 1)) {
            rules.hops[0].breakout = Some(wire::Breakout {
                subnets: vec!["s".repeat(253); 4096],
                ..Default::default()
            });
            outbox.set_session(&id, Some(rules), Priority::Edit);
        }
        outbox.reset(true);
        assert!(
            outbox
                .poll()
                .unwrap()
                .iter()
                .all(|part| part.encoded_len() < wire::MAX_MESSAGE_BYTES / 8)
        );
    }

    #[test]
    fn a_move_goes_ahead_of_a_backlog() {
        let mut outbox = Outbox::default();
        outbox.reset(true);
        outbox.poll().unwrap();
        for (n, (id, rules)) in (0..=1000).map(|n| (n, session(n, 1))) {
            outbox.set_session(
                &id,
                Some(rules),
                if n < 1000 {
                    Priority::Edit
                } else {
                    Priority::Move
                },
            );
        }
        outbox.acknowledge(wire::Ack {
            sequence: 1,
            refusals: vec![],
        });
        let put = outbox.poll().unwrap().remove(0).put;
        assert_eq!(
            (&*put[0].id, put.len()),
            ("ue-1000/s", 1 + OTHERS_PER_UPDATE)
        );
    }

    #[test]
    fn an_ack_does_not_count_for_rules_that_changed_meanwhile() {
        let (mut outboxes, gateway) = (Outboxes::default(), GatewayName("a-0".into()));
        let ((id, old), (_, new)) = (session(0, 1), session(0, 2));
        let outbox = outboxes.of(&gateway);
        outbox.reset(true);
        outbox.set_session(&id, Some(old), Priority::Edit);
        outbox.poll().unwrap();
        outbox.set_session(&id, Some(new.clone()), Priority::Edit);
        assert_eq!(outbox.poll(), None);
        outbox.acknowledge(wire::Ack {
            sequence: 1,
            refusals: vec![],
        });
        assert_eq!(outboxes.verdict(&gateway, &id, &new), Verdict::Pending);
        assert_eq!(outboxes.of(&gateway).poll().unwrap()[0].put, [new]);
    }
}
