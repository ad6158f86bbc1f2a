//! Path and tunnel management messages (TS 29.281 clause 7), and their information elements
//! (clause 8).

use std::net::IpAddr;

use crate::{
    extension::Extension,
    message::{Header, Kind},
    tunnel::{Endpoint, Teid},
};

/// The type of the Recovery element, whose value is a restart counter of one byte.
const RECOVERY: u8 = 14;
/// The type of the element Tunnel Endpoint Identifier Data I, whose value is a TEID.
const TEID_DATA: u8 = 16;
/// The type of the GTP-U Peer Address element, which has a length of two bytes and an address.
const PEER_ADDRESS: u8 = 133;
/// The type of the Extension Header Type List element, which has a length of one byte and types.
const EXTENSION_TYPE_LIST: u8 = 141;
/// The type of the Private Extension element, which has a length of two bytes, a vendor's number of
/// two bytes, and a value.
const PRIVATE_EXTENSION: u8 = 255;
/// The length of a signalling message's header, with its sequence number.
const HEADER_LEN: u16 = 12;
/// The length of the type and length fields of an element such as the Private Extension.
const ELEMENT_HEADER_LEN: u16 = 3;

/// Appends an Echo Request to `out` (clause 7.2.1).
pub fn echo_request(sequence: u16, out: &mut Vec<u8>) {
    encode(Kind::ECHO_REQUEST, sequence, None, &[], out);
}

/// Appends an Echo Request that a Private Extension of zeros pads to `length` bytes (clause 8.6).
///
/// The shortest such request has 17 bytes.
pub fn padded_echo_request(sequence: u16, length: u16, out: &mut Vec<u8>) {
    const VENDOR_LEN: u16 = 2;
    let value_len = length.saturating_sub(HEADER_LEN + ELEMENT_HEADER_LEN);
    let value_len = value_len.max(VENDOR_LEN);
    let [high, low] = value_len.to_be_bytes();
    let start = out.len();
    encode(
        Kind::ECHO_REQUEST,
        sequence,
        None,
        &[PRIVATE_EXTENSION, high, low],
        out,
    );

    // The zeros are added in place, so that a periodic request allocates nothing.
    out.resize(out.len() + usize::from(value_len), 0);
    let length_field = &mut out[start + 2..start + 4];
    let unpadded = u16::from_be_bytes([length_field[0], length_field[1]]);
    length_field.copy_from_slice(&(unpadded + value_len).to_be_bytes());
}

/// Appends an Echo Response to `out` (clause 7.2.2).
///
/// Its Recovery element is mandatory, and GTP-U fixes the restart counter in it at zero.
pub fn echo_response(sequence: u16, out: &mut Vec<u8>) {
    encode(Kind::ECHO_RESPONSE, sequence, None, &[RECOVERY, 0], out);
}

/// Appends an Error Indication to `out` (clause 7.3.1). It says that a G-PDU from `source_port`
/// came for the endpoint `unknown`, which does not exist.
pub fn error_indication(unknown: Endpoint, source_port: u16, out: &mut Vec<u8>) {
    let address: &[u8] = match unknown.address {
        IpAddr::V4(address) => &address.octets(),
        IpAddr::V6(address) => &address.octets(),
    };
    let teid = unknown.teid.0.to_be_bytes();
    let address_len = (address.len() as u16).to_be_bytes();
    let elements = [
        &[TEID_DATA][..],
        &teid,
        &[PEER_ADDRESS],
        &address_len,
        address,
    ]
    .concat();

    let port = source_port.to_be_bytes();
    let udp_port = Extension::new(Extension::UDP_PORT, &port);
    encode(Kind::ERROR_INDICATION, 0, udp_port, &elements, out);
}

/// Appends a Supported Extension Headers Notification to `out` (clause 7.2.3).
pub fn supported_extensions(out: &mut Vec<u8>) {
    let count = Extension::KNOWN.len() as u8;
    let elements = [&[EXTENSION_TYPE_LIST, count], Extension::KNOWN].concat();
    encode(Kind::SUPPORTED_EXTENSIONS, 0, None, &elements, out);
}

/// Reads the endpoint that an Error Indication's payload names. Returns `None` unless the payload
/// begins with a TEID and a peer address, in that order.
pub fn indicated_endpoint(payload: &[u8]) -> Option<Endpoint> {
    let (&[TEID_DATA, teid @ ..], rest) = payload.split_first_chunk::<5>()? else {
        return None;
    };
    let (&[PEER_ADDRESS, address_len @ ..], rest) = rest.split_first_chunk::<3>()? else {
        return None;
    };
    let address = match u16::from_be_bytes(address_len) {
        4 => IpAddr::from(*rest.first_chunk::<4>()?),
        16 => IpAddr::from(*rest.first_chunk::<16>()?),
        _ => return None,
    };
    Some(Endpoint {
        address,
        teid: Teid(u32::from_be_bytes(teid)),
    })
}

/// Appends a message that belongs to no tunnel. Each of these has the TEID zero and the flag S.
fn encode(
    kind: Kind,
    sequence: u16,
    extension: Option<Extension>,
    elements: &[u8],
    out: &mut Vec<u8>,
) {
    let header = Header {
        sequence: Some(sequence),
        ..Header::new(kind, Teid(0))
    };
    header
        .encode(extension, elements, out)
        .expect("signalling messages are a few dozen bytes");
}
