//! Path and tunnel management messages (TS 29.281 clause 7). Each function appends one to `out`.

use std::net::IpAddr;

use crate::{Endpoint, Extension, Header, Kind, Teid};

const RECOVERY: u8 = 14;
const TEID_DATA: u8 = 16;
const PEER_ADDRESS: u8 = 133;
const EXTENSION_TYPE_LIST: u8 = 141;

pub fn echo_request(sequence: u16, out: &mut Vec<u8>) {
    encode(Kind::ECHO_REQUEST, sequence, None, &[], out);
}

/// The Recovery element is mandatory, and GTP-U fixes its restart counter at zero.
pub fn echo_response(sequence: u16, out: &mut Vec<u8>) {
    encode(Kind::ECHO_RESPONSE, sequence, None, &[RECOVERY, 0], out);
}

/// Says that a G-PDU from `source_port` came for an endpoint that does not exist.
pub fn error_indication(unknown: Endpoint, source_port: u16, out: &mut Vec<u8>) {
    let address = match unknown.address {
        IpAddr::V4(address) => address.octets().to_vec(),
        IpAddr::V6(address) => address.octets().to_vec(),
    };
    let teid = unknown.teid.0.to_be_bytes();
    let elements = [
        &[TEID_DATA][..],
        &teid,
        &[PEER_ADDRESS, 0, address.len() as u8],
        &address,
    ]
    .concat();
    let port = source_port.to_be_bytes();
    encode(
        Kind::ERROR_INDICATION,
        0,
        Extension::new(Extension::UDP_PORT, &port),
        &elements,
        out,
    );
}

pub fn supported_extensions(out: &mut Vec<u8>) {
    let elements = [
        &[EXTENSION_TYPE_LIST, Extension::KNOWN.len() as u8],
        Extension::KNOWN,
    ]
    .concat();
    encode(Kind::SUPPORTED_EXTENSIONS, 0, None, &elements, out);
}

/// The endpoint that an Error Indication's payload names.
pub fn indicated_endpoint(payload: &[u8]) -> Option<Endpoint> {
    let (&[TEID_DATA, t0, t1, t2, t3, PEER_ADDRESS, 0, length], rest) =
        payload.split_first_chunk()?
    else {
        return None;
    };
    let address = match length {
        4 => IpAddr::from(*rest.first_chunk::<4>()?),
        16 => IpAddr::from(*rest.first_chunk::<16>()?),
        _ => return None,
    };
    Some(Endpoint {
        address,
        teid: Teid(u32::from_be_bytes([t0, t1, t2, t3])),
    })
}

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
