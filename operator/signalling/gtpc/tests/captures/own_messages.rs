//! Messages of S11, laid out in hexadecimal from TS 29.274 without the codec.
//!
//! The PLMN ID `00f110` stands for MCC 001 and MNC 01.

use baton_gtpc::PORT;

// The types of information elements (clause 8.1).
const IMSI: u8 = 1;
const CAUSE: u8 = 2;
const RECOVERY: u8 = 3;
const APN: u8 = 71;
const AMBR: u8 = 72;
const EBI: u8 = 73;
const MEI: u8 = 75;
const PCO: u8 = 78;
const PAA: u8 = 79;
const BEARER_QOS: u8 = 80;
const RAT_TYPE: u8 = 82;
const SERVING_NETWORK: u8 = 83;
const ULI: u8 = 86;
const F_TEID: u8 = 87;
const BEARER_CONTEXT: u8 = 93;
const PDN_TYPE: u8 = 99;
const PRIVATE_EXTENSION: u8 = 255;

/// The messages of one UE's life, from attach to detach, and a few unusual ones.
pub fn all() -> Vec<Vec<u8>> {
    let accepted = element(CAUSE, 0, "10 00");
    let default_bearer = element(EBI, 0, "05");
    vec![
        // An Echo Request, which has no TEID, with the greatest sequence number.
        message(1, None, 0xff_ffff, &element(RECOVERY, 0, "07")),
        message(32, Some(0), 1, &create_session_request()),
        message(33, Some(0xa1), 1, &create_session_response()),
        message(34, Some(0xb1), 2, &modify_bearer_request()),
        // A Create Bearer Request, which Baton does not send.
        message(95, Some(0xa1), 3, &create_bearer_request()),
        // A Release Access Bearers Request with no elements, and its response.
        message(170, Some(0xb1), 4, ""),
        message(171, Some(0xa1), 4, &accepted),
        // A Delete Session Request, and its response.
        message(36, Some(0xb1), 5, &default_bearer),
        message(37, Some(0xa1), 5, &accepted),
        message(32, Some(0), 6, &unusual_create_session_request()),
        // A Create Session Response that refuses, with the cause "Missing or unknown APN".
        message(33, Some(0), 6, &element(CAUSE, 0, "4e 00")),
    ]
}

/// The elements of an attach, including some that the codec has no type for.
fn create_session_request() -> String {
    let bearer = [
        element(EBI, 0, "05"),
        element(BEARER_QOS, 0, &format!("45 09 {}", "00".repeat(20))),
    ];
    // IPCP that asks for two resolvers, requests for IPv4 and IPv6 resolvers, and data off's
    // status.
    let options =
        "80  8021 10 01 00 0010 8106 00000000 8306 00000000  000d 00  0003 00  0017 01 01";
    [
        // 001010123456789, whose last digit shares its octet with a filler.
        element(IMSI, 0, "00 01 01 21 43 65 87 f9"),
        element(MEI, 0, "10 32 54 76 98 10 32 54"),
        // A TAI and an ECGI.
        element(ULI, 0, "18  00f110 1234  00f110 0abcde01"),
        element(SERVING_NETWORK, 0, "00f110"),
        element(RAT_TYPE, 0, "06"),
        // The MME's endpoint, with both an IPv4 and an IPv6 address, and the PGW's.
        element(
            F_TEID,
            0,
            "ca 000000a1 c0000201 20010db8000000000000000000000001",
        ),
        element(F_TEID, 1, "87 00000000 c0000202"),
        // "internet".
        element(APN, 0, "08 696e7465726e6574"),
        element(PDN_TYPE, 0, "03"),
        element(PAA, 0, "03  00 00000000000000000000000000000000  00000000"),
        element(AMBR, 0, "00004e20 0000c350"),
        element(PCO, 0, options),
        element(BEARER_CONTEXT, 0, &bearer.concat()),
    ]
    .concat()
}

/// The elements of an answer that gives both an IPv6 prefix and an IPv4 address.
fn create_session_response() -> String {
    let bearer = [
        element(EBI, 0, "05"),
        element(CAUSE, 0, "10 00"),
        element(F_TEID, 0, "81 fedcba98 c0000203"),
        element(F_TEID, 2, "45 000000c2 20010db8000000000000000000000003"),
    ];
    [
        element(CAUSE, 0, "10 00"),
        element(F_TEID, 0, "8b 000000b1 c0000202"),
        element(PAA, 0, "03  40 20010db8006400010000000000000001  64400002"),
        // A resolver and an MTU.
        element(PCO, 0, "80  000d 04 cb007135  0010 02 0578"),
        element(BEARER_CONTEXT, 0, &bearer.concat()),
    ]
    .concat()
}

/// The elements of a request with three bearer contexts: two to modify, and one to remove.
fn modify_bearer_request() -> String {
    let first = element(EBI, 0, "05") + &element(F_TEID, 0, "80 000000d1 c0000204");
    let second = element(EBI, 0, "06") + &element(F_TEID, 0, "80 000000d2 c0000204");
    [
        // An ECGI with no TAI.
        element(ULI, 0, "10  00f110 00000101"),
        element(BEARER_CONTEXT, 0, &first),
        element(BEARER_CONTEXT, 0, &second),
        element(BEARER_CONTEXT, 1, &element(EBI, 0, "07")),
    ]
    .concat()
}

/// The elements of a request for a dedicated bearer.
fn create_bearer_request() -> String {
    let bearer = [
        element(EBI, 0, "00"),
        element(F_TEID, 0, "81 000000c3 c0000203"),
        element(BEARER_QOS, 0, &format!("09 01 {}", "0000000040".repeat(4))),
    ];
    element(EBI, 0, "05") + &element(BEARER_CONTEXT, 0, &bearer.concat())
}

/// The elements of a request in forms that are valid but rare.
fn unusual_create_session_request() -> String {
    [
        // 00101012345678, which has an even number of digits and so no filler.
        element(IMSI, 0, "00 01 01 21 43 65 87"),
        // A CGI and an RAI, before a TAI and an ECGI.
        element(
            ULI,
            0,
            "1d  00f110 0001 0002  00f110 0003 04ff  00f110 0005  00f110 00000006",
        ),
        // NB-IoT, followed by an octet such as a later release might add.
        element(RAT_TYPE, 0, "08 00"),
        // "ims.mnc001.mcc001.gprs".
        element(
            APN,
            0,
            "03 696d73  06 6d6e63303031  06 6d6363303031  04 67707273",
        ),
        element(PAA, 0, "01 64400009"),
        // An EBI whose spare bits are set.
        element(BEARER_CONTEXT, 0, &element(EBI, 0, "f6")),
        // The enterprise number 32473, which is for use in examples, and a value.
        element(PRIVATE_EXTENSION, 0, "7ed9 0102"),
    ]
    .concat()
}

/// An information element in hexadecimal: its type, its length, its instance and its value.
fn element(kind: u8, instance: u8, value: &str) -> String {
    let length = decode_hex(value).len();
    format!("{kind:02x} {length:04x} {instance:02x} {value} ")
}

/// A message of the given type, whose elements are in hexadecimal (clause 5.1).
fn message(kind: u8, teid: Option<u32>, sequence: u32, elements: &str) -> Vec<u8> {
    // The flags give version 2, and say whether there is a TEID.
    let (flags, teid) = match teid {
        Some(teid) => ("48", format!("{teid:08x}")),
        None => ("40", String::new()),
    };
    let rest = format!("{teid} {sequence:06x} 00 {elements}");
    let length = decode_hex(&rest).len();
    decode_hex(&format!("{flags} {kind:02x} {length:04x} {rest}"))
}

/// Decodes hexadecimal digits, ignoring spaces.
pub fn decode_hex(text: &str) -> Vec<u8> {
    let digits = text.replace(' ', "");
    let mut bytes = Vec::new();
    for start in (0..digits.len()).step_by(2) {
        bytes.push(u8::from_str_radix(&digits[start..start + 2], 16).unwrap());
    }
    bytes
}

/// A pcap file that holds each datagram in UDP and IPv4, with no checksums.
pub fn pcap(datagrams: &[Vec<u8>]) -> Vec<u8> {
    // The magic number, version 2.4, two unused words, the snapshot length, and the link type of
    // raw IP.
    let mut file = decode_hex("a1b2c3d4 0002 0004 00000000 00000000 0000ffff 00000065");
    for datagram in datagrams {
        let udp_len = 8 + datagram.len();
        let ip_len = 20 + udp_len;
        let record = format!("00000000 00000000 {ip_len:08x} {ip_len:08x}");
        let ipv4 = format!("45 00 {ip_len:04x} 0000 0000 40 11 0000 c0000201 c0000202");
        let udp = format!("{PORT:04x} {PORT:04x} {udp_len:04x} 0000");
        file.extend(decode_hex(&format!("{record} {ipv4} {udp}")));
        file.extend(datagram);
    }
    file
}
