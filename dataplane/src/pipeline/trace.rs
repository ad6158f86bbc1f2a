//! What would become of a packet, and why; and what a session has counted.

use std::{net::IpAddr, sync::Arc};

use baton_gtpu::{Direction, Message, PORT};
use baton_proto as wire;

use super::{
    Config, DropReason, Outcome, Output, Pipeline, Subnet, Verdict,
    inner::Inner,
    session::Session,
    taps::{Arrival, label},
};

impl Pipeline {
    pub fn session_usage(&self, session: &crate::SessionId) -> Option<wire::Tally> {
        self.rules
            .sessions()
            .get(session)
            .map(|session| wire::Tally {
                session: session.id.to_string(),
                buffered_packets: self.buffers.packets(&session.id) as u64,
                ..self.meters.tally(session.slot)
            })
    }

    /// Runs the packet through a copy of the sessions that it concerns, so that it leaves no mark.
    pub fn trace(&self, packet: &wire::Packet) -> wire::Ruling {
        let arrival = (wire::decode_address(&packet.peer), &packet.bytes[..]);
        let (mut copy, mut out) = (self.rehearsal(arrival), Output::default());
        match arrival {
            (Some(peer), bytes) => copy.handle_datagram(bytes, (peer, PORT).into(), &mut out),
            (None, bytes) => copy.handle_packet(bytes, &mut out),
        }
        let outcome = Outcome::ALL
            .iter()
            .copied()
            .find(|outcome| out.count(*outcome) > 0);
        let reason = DropReason::ALL
            .iter()
            .copied()
            .find(|reason| out.dropped(*reason) > 0);
        let verdict = outcome.ok_or(reason.unwrap_or(DropReason::NoSession));
        let [sender, receiver] = copy.concerned(arrival);
        let is_filtered = |session: &&Session| {
            session
                .policy
                .as_ref()
                .is_some_and(|p| p.data_off == wire::DataOff::Filter)
        };
        let counted = sender
            .filter(is_filtered)
            .filter(|session| copy.meters.tally(session.slot).uplink_packets > 0);
        let is_exempt = counted.map(|session| copy.meters.has_used_exemption(session.slot));
        let note = match is_exempt {
            Some(true) => "; data is off, but this is exempt",
            Some(false) => "; data is off, so it depends on what the connection says first",
            None => "",
        };
        let is_idle = receiver
            .or(sender)
            .is_some_and(|session| session.hops.iter().any(|hop| hop.idle));
        wire::Ruling {
            provisional: is_exempt == Some(false),
            pages: verdict == Ok(Outcome::Buffered) && is_idle,
            verdict: label(verdict),
            dropped: verdict.is_err(),
            rule: copy.rule(arrival, verdict).unwrap_or_default() + note,
            sent: out.since((0, 0)).pop().filter(|_| verdict.is_ok()),
        }
    }

    fn rehearsal(&self, arrival: Arrival) -> Self {
        let mut copy = Self::with_fast_path(self.limits, self.meters.now, self.meters.time(), &[]);
        copy.config = self.config.clone();
        if let Some(peer) = arrival.0.filter(|peer| self.peers.knows(*peer)) {
            copy.peers.add(peer.into(), &mut Output::default());
        }
        for session in self.concerned(arrival).into_iter().flatten() {
            let slot = copy.meters.open_like(&self.meters, session.slot);
            // The two may be one session.
            let _ = copy.rules.insert(&Arc::new(Session {
                slot,
                ..session.clone()
            }));
        }
        copy
    }

    /// Absent where the verdict says all there is to say.
    fn rule(&self, arrival @ (peer, bytes): Arrival, verdict: Verdict) -> Option<String> {
        use {DropReason::*, Outcome::*};
        let (config, message) = (
            self.config.as_deref()?,
            peer.and_then(|_| Message::parse(bytes).ok()),
        );
        let teid = message.as_ref().map(|message| message.header.teid);
        let inner = Inner::parse(message.map_or(bytes, |message| message.payload)).ok()?;
        let tunnel = teid.and_then(|teid| self.rules.by_teid(teid));
        let is_uplink = tunnel.is_some_and(|(.., direction)| direction == Direction::Uplink);
        let far = if is_uplink {
            inner.destination
        } else {
            inner.source
        };
        let access = tunnel.map(|(session, hop, _)| &*session.hops[hop].access);
        let subnet = config.subnet(far).map(|subnet| (title(subnet), subnet.nat));
        Some(match verdict {
            Ok(RelayedUplink) if access?.breakout.is_some() => {
                format!("{far} is in no subnet of this local network, so it goes toward the anchor")
            }
            Ok(RelayedUplink) => "this hop sends all uplink toward the anchor".into(),
            Ok(ToSubnet) => {
                subnet.map(|(title, nat)| format!("{title} admits the UE; {}", egress(nat)))?
            }
            Ok(ToDataNetwork) => {
                let network = config.data_network(&access?.network)?;
                let grant = network
                    .allow
                    .iter()
                    .filter(|prefix| prefix.contains(&far))
                    .max();
                let grant = grant
                    .map(|prefix| format!(" allows {prefix} and"))
                    .unwrap_or_default();
                format!(
                    "DataNetwork {}{grant} meets the session here; {}",
                    network.name,
                    egress(network.nat)
                )
            }
            Ok(SentDownlink) => {
                format!(
                    "{} is the address of session {}",
                    inner.destination,
                    receiver(self, &inner)?
                )
            }
            Ok(ToPeerGateway) => format!("another gateway anchors {}", inner.destination),
            Ok(DnsAnswered) => "the name is a host's in a subnet that admits the UE".into(),
            Ok(Buffered) => match self
                .concerned(arrival)
                .into_iter()
                .flatten()
                .last()?
                .hops
                .first()?
                .idle
            {
                true => "the UE is not connected, so downlink waits and it is paged".into(),
                false => "the attachment has no tunnel for the session, so downlink waits".into(),
            },
            Err(SubnetForbidden) => match subnet {
                Some((title, _)) => {
                    format!("{far} is in {title}, which does not admit the UE here and now")
                }
                None => "this gateway is not the session's anchor".into(),
            },
            Err(ClosedDestination) => closure(config, far),
            Err(UeToUe) => {
                format!(
                    "{far} is among UEs' addresses, and only ueToUe in a shared DataNetwork opens those"
                )
            }
            Err(DataOff) => "the UE's data is off, and no exemption matches".into(),
            Err(RateLimited) => "the session is at its maxBitRate".into(),
            Err(NoUpstream) => "the foreign anchor's uplink endpoint is not known yet".into(),
            Err(NoSession) => format!("no session here has the address {}", inner.destination),
            Err(SpoofedSource) => format!("{} is not the session's address", inner.source),
            Err(UnknownTeid) => format!("no tunnel here has TEID {}", teid?),
            Err(UnknownPeer) => format!("{} is no base station or gateway that it knows", peer?),
            _ => return None,
        })
    }
}

fn receiver<'a>(pipeline: &'a Pipeline, inner: &Inner) -> Option<&'a str> {
    let holds = |session: &&Arc<Session>| {
        session
            .hops
            .iter()
            .any(|hop| hop.leases.contains(inner.destination))
    };
    Some(pipeline.rules.sessions().values().find(holds)?.id.as_str())
}

fn title(subnet: &Subnet) -> String {
    match subnet.name.strip_suffix('/') {
        Some(network) => format!("LocalNetwork {network}"),
        None => format!("Subnet {}", subnet.name),
    }
}

fn egress(nat: bool) -> &'static str {
    if nat {
        "egress is by NAT"
    } else {
        "egress is routed"
    }
}

fn closure(config: &Config, address: IpAddr) -> String {
    let whose = match config.is_infrastructure(address) {
        true => "the cluster's, a gateway's, a base station's or another pool's subnet's",
        false => "the gateway's own or reserved",
    };
    format!("{address} is {whose}, and no egress.allow entry is specific enough to open it")
}
