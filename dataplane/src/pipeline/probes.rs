//! Finding out by GTP-U echo which neighbouring gateways can be reached.

use std::{
    collections::BTreeMap,
    net::{IpAddr, SocketAddr},
    time::{Duration, Instant},
};

use baton_gtpu::{PORT, signalling};

use super::{Event, Output};

const PERIOD: Duration = Duration::from_millis(200);
/// Rounds are counted rather than time, so that a gateway that was itself stopped blames nobody.
const SILENT_ROUNDS: u8 = 7;
/// Rounds in a row that bring a neighbour back, so that a bad link does not flap.
const STEADY_ROUNDS: u8 = 4;

#[derive(Default)]
pub struct Probes {
    neighbours: BTreeMap<IpAddr, Neighbour>,
    due: Option<Instant>,
    sequence: u16,
    /// The queues have been empty in this round. If not, silence may be this gateway's own overload.
    pub has_caught_up: bool,
}

#[derive(Default)]
struct Neighbour {
    is_unreachable: bool,
    was_heard: bool,
    /// For how many more rounds it counts as heard.
    credit: u8,
    /// Rounds in a row that have spoken against `is_unreachable`.
    doubts: u8,
}

impl Probes {
    pub fn configure(&mut self, addresses: &[IpAddr], out: &mut Output) {
        let mut known = std::mem::take(&mut self.neighbours);
        self.neighbours.extend(
            addresses
                .iter()
                .map(|address| (*address, known.remove(address).unwrap_or_default())),
        );
        if !known.is_empty() {
            self.report(out);
        }
    }

    /// A request counts as well as an answer: a flooded neighbour still sends those. Returns whether it is a neighbour.
    pub fn hear(&mut self, from: IpAddr) -> bool {
        self.neighbours
            .get_mut(&from)
            .map(|neighbour| neighbour.was_heard = true)
            .is_some()
    }

    pub fn advance(&mut self, now: Instant, out: &mut Output) {
        if self.due.is_some_and(|due| now < due) {
            return;
        }
        (self.due, self.sequence) = (Some(now + PERIOD), self.sequence.wrapping_add(1));
        let (has_caught_up, mut is_news) = (std::mem::take(&mut self.has_caught_up), false);
        for (address, neighbour) in &mut self.neighbours {
            let (was_heard, had_credit) = (
                std::mem::take(&mut neighbour.was_heard),
                neighbour.credit > 0,
            );
            neighbour.credit = if was_heard {
                SILENT_ROUNDS
            } else {
                neighbour.credit.saturating_sub(1)
            };
            is_news |= had_credit != (neighbour.credit > 0);
            if was_heard != neighbour.is_unreachable {
                neighbour.doubts = 0;
            } else if was_heard || has_caught_up {
                neighbour.doubts += 1;
            }
            if neighbour.doubts
                >= if was_heard {
                    STEADY_ROUNDS
                } else {
                    SILENT_ROUNDS
                }
            {
                (neighbour.is_unreachable, neighbour.doubts, is_news) = (!was_heard, 0, true);
            }
            out.send(SocketAddr::new(*address, PORT), |bytes| {
                signalling::echo_request(self.sequence, bytes)
            });
        }
        if is_news {
            self.report(out);
        }
    }

    fn report(&self, out: &mut Output) {
        let list = |is_it: fn(&Neighbour) -> bool| {
            self.neighbours
                .iter()
                .filter(|(_, n)| is_it(n))
                .map(|(address, _)| *address)
                .collect()
        };
        out.tell(Event::Neighbours {
            unreachable: list(|n| n.is_unreachable),
            heard: list(|n| n.credit > 0 && !n.is_unreachable),
        });
    }
}
