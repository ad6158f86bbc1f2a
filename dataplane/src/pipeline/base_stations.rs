//! Asking base stations for GTP-U Echo (TS 29.281 clause 7.2.1).
//!
//! A path may have one Echo Request in 60 s. An unanswered request may be sent again with the same
//! sequence number (clause 11). The result is only reported, and changes no rule.

use std::{
    collections::BTreeMap,
    mem,
    net::{IpAddr, SocketAddr},
    time::{Duration, Instant},
};

use baton_gtpu::{PORT, signalling};
use baton_proto::Echo;

use super::output::Output;

/// The time between two Echo Requests to one base station.
const ECHO_INTERVAL: Duration = Duration::from_secs(60);
/// How long a request waits for its response before it is sent again.
const T3_RESPONSE: Duration = Duration::from_secs(2);
/// How often one request is sent at most.
const N3_REQUESTS: u8 = 5;
/// How often the base stations' timers are looked at.
const CHECK_INTERVAL: Duration = Duration::from_millis(250);

/// The base stations that the gateway serves, and what Echo has shown of each.
#[derive(Default)]
pub struct BaseStations {
    by_address: BTreeMap<IpAddr, BaseStation>,
    /// When the timers were last looked at.
    checked_at: Option<Instant>,
}

/// The state of the path to one base station.
#[derive(Default)]
struct BaseStation {
    echo: Echo,
    /// The sequence number of the last request.
    sequence: u16,
    /// When that request was first sent.
    asked_at: Option<Instant>,
    /// That request's transmissions, until it is answered or given up.
    outstanding: Option<Transmissions>,
}

/// How often a request has been sent, and when last.
#[derive(Clone, Copy)]
struct Transmissions {
    count: u8,
    last: Instant,
}

impl BaseStations {
    /// Sets which base stations are asked. Those that stay keep their state.
    pub fn configure(&mut self, addresses: &[IpAddr]) {
        let mut previous = mem::take(&mut self.by_address);
        for address in addresses {
            let station = previous.remove(address).unwrap_or_default();
            self.by_address.insert(*address, station);
        }
    }

    /// Sends the requests that are due, and gives up those that have had their attempts.
    pub fn advance(&mut self, now: Instant, out: &mut Output) {
        if self.checked_at.is_some_and(|at| now < at + CHECK_INTERVAL) {
            return;
        }
        self.checked_at = Some(now);
        for (address, station) in &mut self.by_address {
            if station.take_transmission(now) {
                out.queue_datagram(SocketAddr::new(*address, PORT), |bytes| {
                    signalling::echo_request(station.sequence, bytes);
                });
            }
        }
    }

    /// Notes an Echo Response. Returns whether it answers the last request to its sender.
    pub fn note_response(&mut self, from: IpAddr, sequence: u16) -> bool {
        let Some(station) = self.by_address.get_mut(&from) else {
            return false;
        };
        if sequence != station.sequence {
            return false;
        }
        station.outstanding = None;
        station.echo = Echo::Answered;
        true
    }

    /// Each base station's address, with the result of its last request.
    pub fn results(&self) -> impl Iterator<Item = (IpAddr, Echo)> {
        let stations = self.by_address.iter();
        stations.map(|(address, station)| (*address, station.echo))
    }
}

impl BaseStation {
    /// Moves the timers on. Returns whether a request is to be sent now.
    fn take_transmission(&mut self, now: Instant) -> bool {
        let Some(sent) = self.outstanding else {
            if self.asked_at.is_some_and(|at| now < at + ECHO_INTERVAL) {
                return false;
            }
            self.sequence = self.sequence.wrapping_add(1);
            self.asked_at = Some(now);
            self.outstanding = Some(Transmissions {
                count: 1,
                last: now,
            });
            return true;
        };
        if now < sent.last + T3_RESPONSE {
            return false;
        }
        if sent.count == N3_REQUESTS {
            self.outstanding = None;
            self.echo = Echo::Unanswered;
            return false;
        }
        self.outstanding = Some(Transmissions {
            count: sent.count + 1,
            last: now,
        });
        true
    }
}
