//! Putting a packet into a tunnel.

use std::net::IpAddr;

use baton_gtpu::{
    Direction, Endpoint, Extension, Header, Kind, Message, PORT, SessionContainer, Teid,
};
use baton_proto as wire;

use super::{DropReason, Limits, Output, RuleError, inner::Inner, meter::Mark, rules::address};

/// UDP, and GTP-U with one extension header.
const TUNNEL_HEADERS: u16 = 8 + 16;
const MAX_UDP_PAYLOAD: usize = 65535 - 20 - 8;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Tunnel {
    pub to: Endpoint,
    pub framing: Framing,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Framing {
    Transparent,
    Eps,
    FiveGs(SessionContainer),
}

/// A message that the gateway itself begins.
pub fn bare(kind: Kind, payload: &[u8]) -> Message<'_> {
    Message {
        header: Header::new(kind, Teid(0)),
        extensions: Default::default(),
        payload,
    }
}

/// The largest user packet that needs no fragments on the way to a peer.
pub fn room(limits: &Limits, peer: IpAddr) -> u16 {
    limits
        .mtu
        .saturating_sub(TUNNEL_HEADERS + if peer.is_ipv4() { 20 } else { 40 })
}

impl Tunnel {
    pub fn parse(tunnel: wire::Tunnel) -> Result<Self, RuleError> {
        let framing = match (
            wire::Framing::try_from(tunnel.framing),
            tunnel.teid,
            tunnel.qfi,
        ) {
            (Err(_), ..) | (_, 0, _) | (.., 64..) => return Err(RuleError::BadTunnel),
            (Ok(wire::Framing::Transparent), ..) => Framing::Transparent,
            (Ok(wire::Framing::Eps), ..) => Framing::Eps,
            (Ok(wire::Framing::Framing5gs), _, qfi) => {
                Framing::FiveGs(SessionContainer::new(Direction::Downlink, qfi as u8))
            }
        };
        Ok(Self {
            to: Endpoint {
                address: address(&tunnel.address)?,
                teid: Teid(tunnel.teid),
            },
            framing,
        })
    }

    /// Sends a message with this tunnel's TEID and framing, keeping its other fields.
    /// `mark` tells the next gateway how to count it. Returns the user's packet for last touches.
    pub fn send<'a>(
        &self,
        message: &Message,
        inner: Option<&Inner>,
        mark: Mark,
        limits: &Limits,
        out: &'a mut Output,
    ) -> Result<&'a mut [u8], DropReason> {
        let (keeps_container, added) = match &self.framing {
            Framing::Transparent => (true, None),
            Framing::Eps => (false, None),
            Framing::FiveGs(ours) => match message.extensions.session_container() {
                // One that came with the packet may say more than the QFI.
                Some(theirs) if theirs.direction() == Direction::Downlink => (true, None),
                _ => (false, Some(ours.extension())),
            },
        };
        let kept = message.extensions.filter(|e| {
            e.is_relayed()
                && Mark::read(e).is_none()
                && (keeps_container || e.kind() != Extension::SESSION_CONTAINER)
        });
        let payload = inner.map_or(&[][..], |inner| inner.bytes);
        let datagram = out.send((self.to.address, PORT).into(), |bytes| {
            let (start, header) = (
                bytes.len(),
                Header {
                    teid: self.to.teid,
                    ..message.header
                },
            );
            let encoded = header.encode(
                added.into_iter().chain(mark.extension()).chain(kept),
                payload,
                bytes,
            );
            if encoded.is_err() || bytes.len() - start > MAX_UDP_PAYLOAD {
                bytes.truncate(start);
            }
        });
        if datagram.is_empty() {
            return Err(DropReason::TooBig);
        }
        let start = datagram.len() - payload.len();
        if let Some(inner) = inner {
            inner.clamp_mss(room(limits, self.to.address), &mut datagram[start..]);
        }
        Ok(&mut datagram[start..])
    }
}
