//! Detecting a dead neighbouring gateway by GTP-U Echo (TS 29.281 clause 7.2).
//!
//! Time is divided into rounds of [`ROUND`]. Each begins with an Echo Request to every neighbour.
//! A neighbour is *heard* in a round if it answers, which shows that the link works both ways. Its
//! own requests do not show that. They count only if they say that their sender is too flooded to
//! answer, by the bit [`OVERLOADED`] in their sequence number.
//!
//! ```text
//!               7 silent rounds in a row (1.4 s)
//!   Reachable  ---------------------------------->  Unreachable
//!              <----------------------------------
//!               4 rounds in a row that hear it
//! ```
//!
//! Two rules keep a gateway from blaming a neighbour for its own trouble:
//!
//! - Rounds are counted, not time. However long this gateway was stopped, that is one round.
//! - A silent round counts only if this gateway emptied its queues during it. Otherwise the
//!   neighbour's messages may be waiting there, or have been dropped there. Such a round neither
//!   lengthens nor ends the run of silent ones.
//!
//! Each change gives an [`Event::Neighbours`], with two lists: the neighbours that are unreachable,
//! and the reachable ones that have been heard in the last seven rounds. A neighbour that is new,
//! or that overload hides, is in neither.
//!
//! A link can also carry small packets and lose large ones. So once a second each neighbour gets a
//! further request, which is as large as the MTU.
//!
//! A gateway only reports. The operator's `health` module weighs all gateways' reports, and decides
//! which gateways are dead.

use std::{
    collections::BTreeMap,
    mem,
    net::{IpAddr, SocketAddr},
    time::{Duration, Instant},
};

use baton_gtpu::{PORT, signalling};

use super::{
    limits::Limits,
    output::{Event, Output},
};

/// The time between Echo Requests.
const ROUND: Duration = Duration::from_millis(200);
/// How many silent rounds in a row make a neighbour unreachable.
const SILENT_ROUNDS_TO_FAIL: u8 = 7;
/// In how many rounds in a row an unreachable neighbour must be heard to be reachable again. It is
/// more than one so that a bad link does not flap.
const HEARD_ROUNDS_TO_RECOVER: u8 = 4;
/// One round in this many has a large request too.
const ROUNDS_PER_LARGE_REQUEST: u16 = 5;
/// After how many unanswered large requests in a row a link is taken to lose large packets.
const LARGE_REQUESTS_TO_FAIL: u8 = 6;

/// The bit in a request's sequence number which says that its sender is behind with its queues.
const OVERLOADED: u16 = 1 << 15;
/// The bit in a request's sequence number, and so in its response's, that marks a large request.
const LARGE: u16 = 1 << 14;

/// The neighbouring gateways, and what Echo has shown of each.
#[derive(Default)]
pub struct Neighbours {
    by_address: BTreeMap<IpAddr, Neighbour>,
    /// When the current round ends, once the first has begun.
    round_end: Option<Instant>,
    /// The number of the current round, which is the rest of its requests' sequence numbers.
    round: u16,
    /// Whether this gateway has emptied its queues in the current round.
    were_queues_empty: bool,
}

/// What is known of one neighbour.
#[derive(Default)]
struct Neighbour {
    state: Reachability,
    is_heard_this_round: bool,
    /// For how many more rounds the neighbour counts as recently heard.
    recently_heard_for: u8,
    /// Whether the neighbour has answered any request in the current round.
    has_answered_this_round: bool,
    /// How many large requests in a row it has left unanswered while it answered small ones.
    unanswered_large_requests: u8,
}

/// Whether a neighbour can be reached, and how far it is on the way to the other state.
#[derive(Clone, Copy)]
enum Reachability {
    Reachable { silent_rounds: u8 },
    Unreachable { heard_rounds: u8 },
}

/// What one round showed of one neighbour.
#[derive(Clone, Copy, PartialEq)]
enum RoundResult {
    Heard,
    Silent,
    /// Nothing was heard, but this gateway was behind with its queues.
    Inconclusive,
}

impl Neighbours {
    /// Sets which gateways are probed. Those that stay keep their state.
    pub fn configure(&mut self, addresses: &[IpAddr], out: &mut Output) {
        let mut previous = mem::take(&mut self.by_address);
        for address in addresses {
            let neighbour = previous.remove(address).unwrap_or_default();
            self.by_address.insert(*address, neighbour);
        }
        // The operator's last report may name the neighbours that have gone.
        if !previous.is_empty() {
            out.events.push(self.report());
        }
    }

    /// Notes an Echo Request. Returns whether its sender is a neighbour.
    pub fn note_request(&mut self, from: IpAddr, sequence: u16) -> bool {
        let Some(neighbour) = self.by_address.get_mut(&from) else {
            return false;
        };
        if sequence & OVERLOADED != 0 {
            neighbour.is_heard_this_round = true;
        }
        true
    }

    /// Notes an Echo Response. Returns whether its sender is a neighbour.
    pub fn note_response(&mut self, from: IpAddr, sequence: u16) -> bool {
        let Some(neighbour) = self.by_address.get_mut(&from) else {
            return false;
        };
        neighbour.is_heard_this_round = true;
        neighbour.has_answered_this_round = true;
        if sequence & LARGE != 0 {
            neighbour.unanswered_large_requests = 0;
        }
        true
    }

    /// The neighbours that answer small requests and no large ones.
    pub fn losing_large_packets(&self) -> Vec<IpAddr> {
        let mut addresses = Vec::new();
        for (address, neighbour) in &self.by_address {
            if neighbour.unanswered_large_requests >= LARGE_REQUESTS_TO_FAIL {
                addresses.push(*address);
            }
        }
        addresses
    }

    /// Notes that this gateway has read everything that was waiting for it.
    pub fn note_queues_empty(&mut self) {
        self.were_queues_empty = true;
    }

    /// Ends the current round and begins the next, if it is time.
    pub fn advance(&mut self, now: Instant, limits: &Limits, out: &mut Output) {
        if self.round_end.is_some_and(|end| now < end) {
            return;
        }
        self.end_round(out);
        self.begin_round(now, limits, out);
    }

    /// Updates every neighbour's state, and reports if anything has changed.
    fn end_round(&mut self, out: &mut Output) {
        let mut has_changed = false;
        for neighbour in self.by_address.values_mut() {
            let result = if neighbour.is_heard_this_round {
                RoundResult::Heard
            } else if self.were_queues_empty {
                RoundResult::Silent
            } else {
                RoundResult::Inconclusive
            };
            has_changed |= neighbour.apply(result);
        }
        if has_changed {
            out.events.push(self.report());
        }
    }

    /// Sends every neighbour an Echo Request, and in some rounds a large one too.
    fn begin_round(&mut self, now: Instant, limits: &Limits, out: &mut Output) {
        let is_overloaded = self.round_end.is_some() && !self.were_queues_empty;
        self.round_end = Some(now + ROUND);
        self.round = (self.round + 1) % LARGE;
        self.were_queues_empty = false;
        let mut sequence = self.round;
        if is_overloaded {
            sequence |= OVERLOADED;
        }
        let is_large_round = self.round.is_multiple_of(ROUNDS_PER_LARGE_REQUEST);

        for (address, neighbour) in &mut self.by_address {
            let to = SocketAddr::new(*address, PORT);
            out.queue_datagram(to, |bytes| signalling::echo_request(sequence, bytes));
            if neighbour.is_unreachable() {
                neighbour.unanswered_large_requests = 0;
            } else if is_large_round && neighbour.has_answered_this_round {
                let count = &mut neighbour.unanswered_large_requests;
                *count = count.saturating_add(1);
                let length = limits.max_datagram(*address);
                out.queue_datagram(to, |bytes| {
                    signalling::padded_echo_request(sequence | LARGE, length, bytes);
                });
            }
            neighbour.is_heard_this_round = false;
            neighbour.has_answered_this_round = false;
        }
    }

    /// What the operator is told.
    fn report(&self) -> Event {
        let mut unreachable = Vec::new();
        let mut heard = Vec::new();
        for (address, neighbour) in &self.by_address {
            if neighbour.is_unreachable() {
                unreachable.push(*address);
            } else if neighbour.is_recently_heard() {
                heard.push(*address);
            }
        }
        Event::Neighbours { unreachable, heard }
    }
}

impl Neighbour {
    /// Takes one round's result into account. Returns whether that calls for a new report.
    fn apply(&mut self, result: RoundResult) -> bool {
        let was_unreachable = self.is_unreachable();
        let was_recently_heard = self.is_recently_heard();
        self.state = self.state.after(result);
        self.recently_heard_for = if result == RoundResult::Heard {
            SILENT_ROUNDS_TO_FAIL
        } else {
            self.recently_heard_for.saturating_sub(1)
        };
        self.is_unreachable() != was_unreachable || self.is_recently_heard() != was_recently_heard
    }

    /// Whether the neighbour is reported as unreachable.
    fn is_unreachable(&self) -> bool {
        matches!(self.state, Reachability::Unreachable { .. })
    }

    /// Whether the neighbour has been heard in the last [`SILENT_ROUNDS_TO_FAIL`] rounds.
    fn is_recently_heard(&self) -> bool {
        self.recently_heard_for > 0
    }
}

impl Reachability {
    /// Reachable, with no silent round so far.
    const REACHABLE: Self = Self::Reachable { silent_rounds: 0 };
    /// Unreachable, and not heard in the last round.
    const UNREACHABLE: Self = Self::Unreachable { heard_rounds: 0 };

    /// The state after one more round.
    fn after(self, result: RoundResult) -> Self {
        match (self, result) {
            (Self::Reachable { .. }, RoundResult::Heard) => Self::REACHABLE,
            (Self::Reachable { .. }, RoundResult::Inconclusive) => self,
            (Self::Reachable { silent_rounds }, RoundResult::Silent) => match silent_rounds + 1 {
                SILENT_ROUNDS_TO_FAIL => Self::UNREACHABLE,
                silent_rounds => Self::Reachable { silent_rounds },
            },
            (Self::Unreachable { heard_rounds }, RoundResult::Heard) => match heard_rounds + 1 {
                HEARD_ROUNDS_TO_RECOVER => Self::REACHABLE,
                heard_rounds => Self::Unreachable { heard_rounds },
            },
            (Self::Unreachable { .. }, RoundResult::Silent | RoundResult::Inconclusive) => {
                Self::UNREACHABLE
            }
        }
    }
}

impl Default for Reachability {
    fn default() -> Self {
        Self::REACHABLE
    }
}
