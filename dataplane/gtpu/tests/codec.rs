use baton_gtpu::*;
use proptest::{collection::vec, prelude::*, test_runner::RngSeed};

fn extension() -> impl Strategy<Value = (u8, Vec<u8>)> {
    (
        1..=255u8,
        (0..6usize).prop_flat_map(|words| vec(any::<u8>(), 4 * words + 2)),
    )
}

prop_compose! {
    fn header()(kind: u8, teid: u32, sequence: Option<u16>, npdu: Option<u8>) -> Header {
        Header { kind: Kind(kind), teid: Teid(teid), sequence, npdu }
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 2000, rng_seed: RngSeed::Fixed(2152), ..Default::default() })]

    #[test]
    fn a_message_reads_back_whole_and_no_prefix_of_it_does(
        header in header(), chain in vec(extension(), 0..4), payload in vec(any::<u8>(), 0..64),
    ) {
        let chain: Vec<_> = chain.iter().map(|(kind, content)| Extension::new(*kind, content).unwrap()).collect();
        let mut bytes = Vec::new();
        header.encode(chain.clone(), &payload, &mut bytes).unwrap();
        let message = Message::parse(&bytes).unwrap();
        prop_assert_eq!(message.header, header);
        prop_assert_eq!(message.extensions.collect::<Vec<_>>(), chain);
        prop_assert_eq!(message.payload, payload);
        for cut in 0..bytes.len() {
            prop_assert_eq!(Message::parse(&bytes[..cut]).err(), Some(ParseError::Truncated));
        }
    }

    #[test]
    fn whatever_parses_means_the_same_when_encoded_again(flags in 0x30..0x40u8, body in vec(0..4u8, 0..40)) {
        let bytes = [&[flags, 255, 0, body.len() as u8, 0, 0, 0, 1], &body[..]].concat();
        if let Ok(first) = Message::parse(&bytes) {
            let mut again = Vec::new();
            first.header.encode(first.extensions, first.payload, &mut again).unwrap();
            let second = Message::parse(&again).unwrap();
            prop_assert_eq!((first.header, first.payload), (second.header, second.payload));
            prop_assert!(first.extensions.eq(second.extensions));
        }
    }

    #[test]
    fn an_error_indication_names_its_endpoint(address: std::net::IpAddr, teid: u32, port: u16) {
        let (endpoint, mut bytes) = (Endpoint { address, teid: Teid(teid) }, Vec::new());
        signalling::error_indication(endpoint, port, &mut bytes);
        let payload = Message::parse(&bytes).unwrap().payload;
        prop_assert_eq!(signalling::indicated_endpoint(payload), Some(endpoint));
    }
}

#[test]
fn any_optional_flag_adds_four_bytes_and_each_field_counts_only_under_its_own() {
    let with = |flags| {
        [
            flags, 255, 0, 9, 0, 0, 0, 7, 0x12, 0x34, 0x56, 0x85, 1, 0, 9, 0, 0xaa,
        ]
    };
    for (flags, sequence, npdu, qfi, payload) in [
        (0x30, None, None, None, 9),
        (0x31, None, Some(0x56), None, 5),
        (0x32, Some(0x1234), None, None, 5),
        (0x34, None, None, Some(9), 1),
        (0x37, Some(0x1234), Some(0x56), Some(9), 1),
    ] {
        let bytes = with(flags);
        let message = Message::parse(&bytes).unwrap();
        assert_eq!(
            (message.header.sequence, message.header.npdu),
            (sequence, npdu)
        );
        assert_eq!(
            message
                .extensions
                .session_container()
                .map(|container| container.qfi()),
            qfi
        );
        assert_eq!(message.payload.len(), payload);
    }
}

#[test]
fn other_versions_and_endless_chains_are_refused() {
    let error = |bytes: &[u8]| Message::parse(bytes).err();
    assert_eq!(
        error(&[0x48, 1, 0, 0, 0, 0, 0, 0]),
        Some(ParseError::Version)
    );
    assert_eq!(
        error(&[0x20, 1, 0, 0, 0, 0, 0, 0]),
        Some(ParseError::Version)
    );
    let endless = [0x34, 255, 0, 8, 0, 0, 0, 1, 0, 0, 0, 0x85, 0, 0, 0, 0x85];
    assert_eq!(error(&endless), Some(ParseError::EmptyExtension));
}

#[test]
fn an_oversized_message_appends_nothing() {
    let mut out = vec![1];
    assert_eq!(
        Header::new(Kind::G_PDU, Teid(1)).encode(None, &[0; 65536], &mut out),
        Err(TooLong)
    );
    assert_eq!(out, [1]);
}
