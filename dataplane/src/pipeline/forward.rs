//! The way of user packets and End Markers through a hop.

use std::net::Ipv4Addr;

use baton_gtpu::{Direction, Extension, Extensions, Header, Kind, Message, PORT};

use super::{
    Config, DropReason, Limits, Outcome, Output, Pipeline, Verdict,
    buffer::Origin,
    inner::Inner,
    names,
    rules::{Framing, Hop, Tunnel, Upstream},
};

/// Outer IPv4 and UDP, GTP-U with a PDU Session Container, then inner IPv4 and TCP.
const SEGMENT_OVERHEAD: u16 = 20 + 8 + 16 + 20 + 20;
const MAX_UDP_PAYLOAD: usize = 65535 - 20 - 8;

impl Pipeline {
    pub(super) fn on_tunnel(&mut self, message: &Message, datagram: &[u8], out: &mut Output) -> Verdict {
        let config = self.config.as_ref().ok_or(DropReason::NotConfigured)?;
        let Some((session, hop, direction)) = self.rules.by_teid(message.header.teid) else {
            return self.on_peer_tunnel(message, out);
        };
        check_extensions(message, false)?;
        let inner = match message.header.kind {
            Kind::G_PDU => Some(Inner::parse(message.payload)?),
            _ => None,
        };
        match (direction, &inner) {
            (Direction::Uplink, Some(inner)) if Some(inner.source()) != hop.ipv4 => {
                return Err(DropReason::SpoofedSource);
            }
            (Direction::Uplink, Some(inner)) => {
                if let Some(answer) =
                    hop.breakout.as_ref().and_then(|b| names::answer(config, &b.subnets, inner))
                {
                    return self.enter(Origin::Answer, &answer, out);
                } else if hop.data_network().is_some() && config.is_pooled(inner.destination()) {
                    return self.enter(Origin::Peer, inner.bytes, out);
                }
                return self.uplink(config, hop, message, inner, out);
            }
            (Direction::Uplink, None) => return Err(DropReason::UnexpectedMessage),
            (_, Some(inner)) if Some(inner.destination()) != hop.ipv4 => {
                return Err(DropReason::WrongDestination);
            }
            // Nobody is listening for it, and it must not page the phone.
            (_, None) if hop.idle => return Err(DropReason::UnexpectedMessage),
            _ => {}
        }
        match &hop.downstream {
            Some(tunnel) => {
                send(tunnel, message.header, message.extensions, inner.as_ref(), &self.limits, out)?;
                Ok(if inner.is_some() { Outcome::SentDownlink } else { Outcome::EndMarker })
            }
            None => {
                let origin = Origin::Tunnel { header_bytes: datagram.len() - message.payload.len() };
                self.buffers.hold(&session.id, hop.idle, origin, datagram, &self.limits, out)
            }
        }
    }

    /// UE-to-UE traffic from another gateway.
    fn on_peer_tunnel(&mut self, message: &Message, out: &mut Output) -> Verdict {
        let config = self.config.as_ref().ok_or(DropReason::NotConfigured)?;
        let inner = Inner::parse(message.payload).ok().filter(|_| message.header.kind == Kind::G_PDU);
        let peering = inner.and_then(|inner| config.peering(inner.source(), inner.destination()));
        if peering.is_none_or(|peering| peering.teid != message.header.teid) {
            return Err(DropReason::UnknownTeid);
        }
        self.enter(Origin::Peer, message.payload, out)
    }

    fn uplink(
        &self,
        config: &Config,
        hop: &Hop,
        message: &Message,
        inner: &Inner,
        out: &mut Output,
    ) -> Verdict {
        let destination = inner.destination();
        let outcome = match (config.subnet(destination), &hop.upstream) {
            (Some((subnet, length)), _) if hop.admits(subnet) => {
                config.check_open(destination, || Some(length))?;
                Outcome::ToSubnet
            }
            (Some((subnet, _)), _) if hop.fronts(subnet) => return Err(DropReason::SubnetForbidden),
            // The kernel would route it to the subnet, whichever way it came.
            (Some(_), Some(Upstream::DataNetwork(_))) => return Err(DropReason::SubnetForbidden),
            (None, Some(Upstream::DataNetwork(name))) => {
                self.check_not_ue(config, destination)?;
                config.check_open(destination, || config.data_network(name)?.longest_grant(destination))?;
                Outcome::ToDataNetwork
            }
            (_, Some(Upstream::Tunnel(tunnel))) => {
                send(tunnel, message.header, message.extensions, Some(inner), &self.limits, out)?;
                return Ok(Outcome::RelayedUplink);
            }
            (_, None) => return Err(DropReason::NoUpstream),
        };
        if outcome == Outcome::ToSubnet {
            self.check_not_ue(config, destination)?;
        }
        check_extensions(message, true)?;
        inner.clamp_mss(max_segment(&self.limits), out.deliver(inner.bytes));
        Ok(outcome)
    }

    fn check_not_ue(&self, config: &Config, destination: Ipv4Addr) -> Result<(), DropReason> {
        let is_ue = config.is_pooled(destination) || self.rules.by_address(destination).is_some();
        if is_ue { Err(DropReason::UeToUe) } else { Ok(()) }
    }
}

/// Sends a message into a tunnel with that tunnel's TEID and framing, keeping its other fields.
pub(super) fn send(
    tunnel: &Tunnel,
    header: Header,
    extensions: Extensions,
    inner: Option<&Inner>,
    limits: &Limits,
    out: &mut Output,
) -> Result<(), DropReason> {
    let (keeps_container, added) = match &tunnel.framing {
        Framing::Transparent => (true, None),
        Framing::Eps => (false, None),
        Framing::FiveGs(ours) => match extensions.session_container() {
            // One that came with the packet may say more than the QFI.
            Some(theirs) if theirs.direction() == Direction::Downlink => (true, None),
            _ => (false, Some(ours.extension())),
        },
    };
    let kept = extensions
        .filter(|e| e.is_relayed() && (keeps_container || e.kind() != Extension::SESSION_CONTAINER));
    let payload = inner.map_or(&[][..], |inner| inner.bytes);
    let datagram = out.send((tunnel.to.address, PORT).into(), |bytes| {
        let start = bytes.len();
        let encoded =
            Header { teid: tunnel.to.teid, ..header }.encode(added.into_iter().chain(kept), payload, bytes);
        if encoded.is_err() || bytes.len() - start > MAX_UDP_PAYLOAD {
            bytes.truncate(start);
        }
    });
    if datagram.is_empty() {
        return Err(DropReason::TooBig);
    }
    if let Some(inner) = inner {
        let start = datagram.len() - payload.len();
        inner.clamp_mss(max_segment(limits), &mut datagram[start..]);
    }
    Ok(())
}

fn check_extensions(message: &Message, at_tunnel_end: bool) -> Result<(), DropReason> {
    let refused = message.extensions.into_iter().any(|extension| extension.is_refused(at_tunnel_end));
    if refused { Err(DropReason::UnsupportedExtension) } else { Ok(()) }
}

fn max_segment(limits: &Limits) -> u16 {
    limits.mtu.saturating_sub(SEGMENT_OVERHEAD)
}
