//! Copies of one UE's packets, as they come and go.

use std::net::IpAddr;

use baton_gtpu::Message;
use baton_proto as wire;

use super::{Output, Pipeline, Verdict, inner::Inner, session::Session};
use crate::{SessionId, layout::PuntFlags};

/// Each tap's number, and the UE that it is on.
#[derive(Default)]
pub struct Taps(Vec<(u64, String)>);

/// A packet as it came: a datagram from a peer, or an IP packet from a network.
pub(super) type Arrival<'a> = (Option<IpAddr>, &'a [u8]);

impl Taps {
    fn on<'a>(&'a self, session: &'a SessionId) -> impl Iterator<Item = u64> {
        self.0
            .iter()
            .filter(|(_, ue)| belongs(session, ue))
            .map(|(tap, _)| *tap)
    }
}

fn belongs(session: &SessionId, ue: &str) -> bool {
    session.ue() == Some(ue)
}

pub(super) fn label(verdict: Verdict) -> String {
    crate::verdict::verdict_label(verdict).to_owned()
}

impl Pipeline {
    /// Until [`Self::stop_capture`], the output has sightings of the UE's packets, none of which takes the fast path.
    /// That goes for sessions that come here later, too.
    pub fn start_capture(&mut self, tap: u64, ue: &str) {
        self.taps.0.push((tap, ue.into()));
        self.sessions_of(ue)
            .for_each(|session| self.summon_if_tapped(session));
    }

    pub fn stop_capture(&mut self, tap: u64) {
        for (_, ue) in Vec::from_iter(self.taps.0.extract_if(.., |(known, _)| *known == tap)) {
            self.sessions_of(&ue)
                .for_each(|session| self.summon_if_tapped(session));
        }
    }

    fn sessions_of(&self, ue: &str) -> impl Iterator<Item = &Session> {
        self.rules
            .sessions()
            .values()
            .filter(move |session| belongs(&session.id, ue))
            .map(|s| &**s)
    }

    pub(super) fn summon_if_tapped(&self, session: &Session) {
        let is_tapped = self.taps.on(&session.id).next().is_some();
        self.meters
            .accounts(session.slot)
            .iter()
            .for_each(|account| account.set_punt_flags(PuntFlags::CAPTURE, is_tapped));
    }

    /// The session whose tunnel a packet came in, and the one whose address it is for.
    pub(super) fn concerned(&self, (peer, bytes): Arrival) -> [Option<&Session>; 2] {
        let message = peer.and_then(|_| Message::parse(bytes).ok());
        let inner = Inner::parse(message.as_ref().map_or(bytes, |message| message.payload));
        let tunnel = message.and_then(|message| self.rules.by_teid(message.header.teid));
        let receiver = inner
            .ok()
            .and_then(|inner| self.rules.by_address(inner.destination));
        [tunnel.map(|(session, ..)| session), receiver]
            .map(|session| session.map(|session| &**session))
    }

    /// Copies a packet that has been handled, and all that was queued since `position`.
    pub(super) fn copy_arrival(
        &self,
        arrival: Arrival,
        verdict: Verdict,
        position: (usize, usize),
        out: &mut Output,
    ) {
        if self.taps.0.is_empty() {
            return;
        }
        let sessions = self.concerned(arrival).into_iter().flatten();
        for tap in std::collections::BTreeSet::from_iter(sessions.flat_map(|s| self.taps.on(&s.id)))
        {
            let (peer, bytes) = (
                arrival.0.map(wire::encode_address).unwrap_or_default(),
                arrival.1.into(),
            );
            let sighting = self.sighting(wire::Packet { peer, bytes });
            out.sight(
                tap,
                wire::Sighting {
                    verdict: label(verdict),
                    dropped: verdict.is_err(),
                    ..sighting
                },
            );
            self.copy_for(tap, position, out);
        }
    }

    /// Copies what has been queued for a session since `position`.
    pub(super) fn copy_departures(
        &self,
        session: &SessionId,
        position: (usize, usize),
        out: &mut Output,
    ) {
        self.taps
            .on(session)
            .for_each(|tap| self.copy_for(tap, position, out));
    }

    fn copy_for(&self, tap: u64, position: (usize, usize), out: &mut Output) {
        out.since(position)
            .into_iter()
            .for_each(|packet| out.sight(tap, self.sighting(packet)));
    }

    fn sighting(&self, packet: wire::Packet) -> wire::Sighting {
        let address = self
            .config
            .as_ref()
            .map(|config| wire::encode_address(config.address));
        wire::Sighting {
            packet: Some(packet),
            address: address.unwrap_or_default(),
            ..Default::default()
        }
    }
}
