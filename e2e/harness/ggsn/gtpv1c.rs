//! As much of GTPv1-C (TS 29.060) as an SGSN needs to create and update a PDP context.

use std::net::UdpSocket;

use anyhow::{Result, ensure};

use crate::traffic;

/// The UDP port of GTP-C.
pub const PORT: u16 = 2123;

/// The message type of a Create PDP Context Request (clause 7.3.1).
pub const CREATE_PDP_CONTEXT_REQUEST: u8 = 16;
/// The message type of an Update PDP Context Request (clause 7.3.3).
pub const UPDATE_PDP_CONTEXT_REQUEST: u8 = 18;

/// The first octet of a header: version 1, GTP and not GTP', with a sequence number (clause 6).
const HEADER_FLAGS: u8 = 0x32;
/// The length of a header that has a sequence number.
const HEADER_BYTES: usize = 12;
/// The cause "Request accepted".
const REQUEST_ACCEPTED: u8 = 128;

/// The types of information elements (clause 7.7).
pub mod ie {
    pub const CAUSE: u8 = 1;
    pub const IMSI: u8 = 2;
    pub const REORDERING_REQUIRED: u8 = 8;
    pub const RECOVERY: u8 = 14;
    pub const SELECTION_MODE: u8 = 15;
    pub const TEID_DATA: u8 = 16;
    pub const TEID_CONTROL_PLANE: u8 = 17;
    pub const NSAPI: u8 = 20;
    pub const END_USER_ADDRESS: u8 = 128;
    pub const ACCESS_POINT_NAME: u8 = 131;
    pub const GSN_ADDRESS: u8 = 133;
    pub const MSISDN: u8 = 134;
    pub const QOS_PROFILE: u8 = 135;

    /// The lowest type that has a length field. Each type below it has a fixed length.
    pub const FIRST_WITH_LENGTH: u8 = 128;
}

/// An information element.
#[derive(Debug, PartialEq)]
pub struct Element {
    pub kind: u8,
    pub value: Vec<u8>,
}

impl Element {
    pub fn new(kind: u8, value: &[u8]) -> Self {
        Self {
            kind,
            value: value.to_vec(),
        }
    }
}

/// Sends a request on a connected socket, and returns the elements of a response that accepts it.
pub fn exchange(
    socket: &UdpSocket,
    message_type: u8,
    teid: u32,
    elements: &[Element],
) -> Result<Vec<Element>> {
    socket.send(&encode_request(message_type, teid, elements))?;
    let response = traffic::receive(socket)?;
    let elements = parse_elements(&response[HEADER_BYTES..]);
    ensure!(
        elements.first() == Some(&Element::new(ie::CAUSE, &[REQUEST_ACCEPTED])),
        "the GGSN refused: {elements:?}"
    );
    Ok(elements)
}

/// The last four octets of the first element of a type, where a TEID or an IPv4 address is.
pub fn last_four_octets(elements: &[Element], kind: u8) -> Option<[u8; 4]> {
    let element = elements.iter().find(|element| element.kind == kind)?;
    element.value.last_chunk().copied()
}

/// Encodes a request with a random sequence number.
fn encode_request(message_type: u8, teid: u32, elements: &[Element]) -> Vec<u8> {
    // The length in the header counts from the sequence number on. After that number come an N-PDU
    // number and the type of the next extension header, which are both zero.
    let mut body = vec![rand::random(), rand::random(), 0, 0];
    for element in elements {
        body.push(element.kind);
        if element.kind >= ie::FIRST_WITH_LENGTH {
            body.extend((element.value.len() as u16).to_be_bytes());
        }
        body.extend(&element.value);
    }
    let mut message = vec![HEADER_FLAGS, message_type];
    message.extend((body.len() as u16).to_be_bytes());
    message.extend(teid.to_be_bytes());
    message.extend(body);
    message
}

/// Splits the body of one of osmo-ggsn's responses into elements. Panics if the body is cut short.
fn parse_elements(mut body: &[u8]) -> Vec<Element> {
    let mut elements = Vec::new();
    while let [kind, after_type @ ..] = body {
        let (length, value_onwards) = match (*kind, after_type) {
            (ie::CAUSE | ie::REORDERING_REQUIRED | ie::RECOVERY, _) => (1, after_type),
            (ie::FIRST_WITH_LENGTH.., [high, low, after_length @ ..]) => {
                (u16::from_be_bytes([*high, *low]).into(), after_length)
            }
            // The other elements of fixed length in these responses are TEIDs and the Charging ID.
            _ => (4, after_type),
        };
        let (value, rest) = value_onwards.split_at(length);
        elements.push(Element::new(*kind, value));
        body = rest;
    }
    elements
}
