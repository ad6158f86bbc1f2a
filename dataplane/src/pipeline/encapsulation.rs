//! Putting a packet into a GTP-U tunnel (TS 29.281 clause 5).

use baton_gtpu::{Direction, Extension, Header, Kind, Message, PORT, Teid};
use etherparse::{Ipv4Header, UdpHeader};

use super::{limits::Limits, output::Output};
use crate::{
    ip::{IpPacket, clamp_mss},
    rules::{Framing, Tunnel},
    service_class::ServiceClass,
    verdict::DropReason,
};

/// The most that a UDP datagram can carry over IPv4.
const MAX_UDP_PAYLOAD: usize = u16::MAX as usize - Ipv4Header::MIN_LEN - UdpHeader::LEN;

/// A message that the gateway itself begins. It gets its TEID when it is sent.
pub fn new_message(kind: Kind, payload: &[u8]) -> Message<'_> {
    Message {
        header: Header::new(kind, Teid(0)),
        extensions: Default::default(),
        payload,
    }
}

/// Queues a message with a tunnel's TEID and framing, and keeps its other fields.
///
/// `packet` is the user's packet, which an End Marker lacks. Returns the queued copy of it, for
/// further edits.
pub fn send_in_tunnel<'a>(
    tunnel: &Tunnel,
    message: &Message,
    packet: Option<&IpPacket>,
    service_class: ServiceClass,
    limits: &Limits,
    out: &'a mut Output,
) -> Result<&'a mut [u8], DropReason> {
    let header = Header {
        teid: tunnel.to.teid,
        ..message.header
    };
    let extensions = outgoing_extensions(&tunnel.framing, message, service_class);
    let payload = packet.map(|packet| packet.bytes).unwrap_or_default();
    let datagram = out.queue_datagram((tunnel.to.address, PORT).into(), |bytes| {
        let start = bytes.len();
        let encoded = header.encode(extensions, payload, bytes);
        if encoded.is_err() || bytes.len() - start > MAX_UDP_PAYLOAD {
            bytes.truncate(start);
        }
    });
    if datagram.is_empty() {
        return Err(DropReason::TooBig);
    }
    let header_len = datagram.len() - payload.len();
    let copy = &mut datagram[header_len..];
    if let Some(packet) = packet {
        clamp_mss(packet, limits.tunnel_mtu(tunnel.to.address), copy);
    }
    Ok(copy)
}

/// The extension headers to send: any new PDU Session Container, then the service class, then
/// those of the message's own that are passed on.
fn outgoing_extensions<'a>(
    framing: &'a Framing,
    message: &Message<'a>,
    service_class: ServiceClass,
) -> impl Iterator<Item = Extension<'a>> {
    let mut new_container = None;
    let keeps_container = match framing {
        Framing::Transparent => true,
        Framing::Eps => false,
        // A downlink container that came with the packet may say more than the QFI.
        Framing::FiveGs(_) if has_downlink_container(message) => true,
        Framing::FiveGs(container) => {
            new_container = Some(container.extension());
            false
        }
    };
    let passed_on = message.extensions.filter(move |extension| {
        extension.is_relayed()
            && ServiceClass::from_extension(extension).is_none()
            && (keeps_container || extension.kind() != Extension::SESSION_CONTAINER)
    });
    let added = new_container
        .into_iter()
        .chain(service_class.to_extension());
    added.chain(passed_on)
}

/// Whether a message has a PDU Session Container for downlink (TS 38.415 clause 5.5.2.1).
fn has_downlink_container(message: &Message) -> bool {
    let container = message.extensions.session_container();
    container.is_some_and(|container| container.direction() == Direction::Downlink)
}
