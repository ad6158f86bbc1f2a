//! Checks that what is encoded parses back, and that what is malformed is refused.

use std::net::IpAddr;

use baton_gtpu::{
    Endpoint, Extension, Header, Kind, Message, ParseError, Teid, TooLong, signalling,
};
use proptest::{collection::vec, prelude::*, test_runner::RngSeed};

/// The type and the content of any valid extension header of up to six words.
fn any_extension() -> impl Strategy<Value = (u8, Vec<u8>)> {
    let content = (0..6usize).prop_flat_map(|words| vec(any::<u8>(), 4 * words + 2));
    (1..=255u8, content)
}

prop_compose! {
    /// Any header, with or without each optional field.
    fn any_header()(kind: u8, teid: u32, sequence: Option<u16>, npdu: Option<u8>) -> Header {
        Header { kind: Kind(kind), teid: Teid(teid), sequence, npdu }
    }
}

/// The reason why a datagram does not parse, if it does not.
fn parse_error(datagram: &[u8]) -> Option<ParseError> {
    Message::parse(datagram).err()
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 2000,
        rng_seed: RngSeed::Fixed(2152),
        ..Default::default()
    })]

    #[test]
    fn a_message_reads_back_whole_and_no_prefix_of_it_does(
        header in any_header(),
        chain in vec(any_extension(), 0..4),
        payload in vec(any::<u8>(), 0..64),
    ) {
        let mut extensions = Vec::new();
        for (kind, content) in &chain {
            extensions.push(Extension::new(*kind, content).unwrap());
        }
        let mut bytes = Vec::new();
        header.encode(extensions.clone(), &payload, &mut bytes).unwrap();

        let message = Message::parse(&bytes).unwrap();
        prop_assert_eq!(message.header, header);
        prop_assert_eq!(message.extensions.collect::<Vec<_>>(), extensions);
        prop_assert_eq!(message.payload, payload);
        for length in 0..bytes.len() {
            prop_assert_eq!(parse_error(&bytes[..length]), Some(ParseError::Truncated));
        }
    }

    /// The body's bytes are small, so that they often make a valid chain of extension headers.
    #[test]
    fn whatever_parses_means_the_same_when_encoded_again(
        flags in 0x30..0x40u8,
        body in vec(0..4u8, 0..40),
    ) {
        let mut bytes = vec![flags, Kind::G_PDU.0, 0, body.len() as u8, 0, 0, 0, 1];
        bytes.extend(body);
        if let Ok(first) = Message::parse(&bytes) {
            let mut encoded = Vec::new();
            first.header.encode(first.extensions, first.payload, &mut encoded).unwrap();
            let second = Message::parse(&encoded).unwrap();
            prop_assert_eq!(first.header, second.header);
            prop_assert_eq!(first.payload, second.payload);
            prop_assert!(first.extensions.eq(second.extensions));
        }
    }

    #[test]
    fn an_error_indication_names_its_endpoint(address: IpAddr, teid: u32, port: u16) {
        let endpoint = Endpoint { address, teid: Teid(teid) };
        let mut bytes = Vec::new();
        signalling::error_indication(endpoint, port, &mut bytes);
        let payload = Message::parse(&bytes).unwrap().payload;
        prop_assert_eq!(signalling::indicated_endpoint(payload), Some(endpoint));
    }
}

#[test]
fn any_optional_flag_adds_four_bytes_and_each_field_counts_only_under_its_own() {
    for (flags, sequence, npdu, qfi, payload_len) in [
        (0x30, None, None, None, 9),
        (0x31, None, Some(0x56), None, 5),
        (0x32, Some(0x1234), None, None, 5),
        (0x34, None, None, Some(9), 1),
        (0x37, Some(0x1234), Some(0x56), Some(9), 1),
    ] {
        let mut bytes = vec![flags, Kind::G_PDU.0, 0, 9, 0, 0, 0, 7];
        // A sequence number, an N-PDU number, and the type of a PDU Session Container.
        bytes.extend([0x12, 0x34, 0x56, 0x85]);
        // That container, with the QFI 9, and one more byte.
        bytes.extend([1, 0, 9, 0, 0xaa]);

        let message = Message::parse(&bytes).unwrap();
        assert_eq!(message.header.sequence, sequence);
        assert_eq!(message.header.npdu, npdu);
        let container = message.extensions.session_container();
        assert_eq!(container.map(|container| container.qfi()), qfi);
        assert_eq!(message.payload.len(), payload_len);
    }
}

#[test]
fn other_versions_and_endless_chains_are_refused() {
    let gtp_v2 = [0x48, 1, 0, 0, 0, 0, 0, 0];
    assert_eq!(parse_error(&gtp_v2), Some(ParseError::Version));
    let gtp_prime = [0x20, 1, 0, 0, 0, 0, 0, 0];
    assert_eq!(parse_error(&gtp_prime), Some(ParseError::Version));
    // A parser that took a length of zero would read the same extension header for ever.
    let endless = [0x34, 255, 0, 8, 0, 0, 0, 1, 0, 0, 0, 0x85, 0, 0, 0, 0x85];
    assert_eq!(parse_error(&endless), Some(ParseError::EmptyExtension));
}

#[test]
fn an_oversized_message_appends_nothing() {
    let header = Header::new(Kind::G_PDU, Teid(1));
    let mut out = vec![1];
    assert_eq!(header.encode(None, &[0; 65536], &mut out), Err(TooLong));
    assert_eq!(out, [1]);
}
