//! GTP-U on the wire: optional fields, extension headers, signalling and packet sizes.

use std::time::Duration;

use baton_gtpu::{
    Direction::{self, Downlink, Uplink},
    Endpoint, Extension, Header, Kind, SessionContainer, Teid,
    signalling::indicated_endpoint,
};
use baton_proto::{self as wire, Framing};
use etherparse::{
    PacketBuilder,
    TcpOptionElement::{MaximumSegmentSize, Noop},
};
use proptest::{collection::vec, prelude::*, sample::select};

use super::{
    fixtures::{
        BASE_STATION, BASE_STATION_TEID, DOWNLINK_TEID, GATEWAY, NEXT_GATEWAY, QFI, SERVER, UE,
        UPLINK_TEID, UPSTREAM_TEID, anchor, buffering, encode, end_marker, fixed_cases, g_pdu,
        g_pdu_with, local_gateway, relay, tunnel, udp,
    },
    gateway::{BASE_STATION_PORT, TestGateway},
};
use crate::pipeline::{DropReason, Limits, Outcome, Pipeline, limits::MAX_ERRORS_PER_SECOND};

/// A TEID that no session has.
const UNKNOWN_TEID: u32 = 9;

/// A hop whose base station is a gNB.
fn toward_gnb(hop: wire::Hop) -> wire::Hop {
    wire::Hop {
        downstream: Some(tunnel(BASE_STATION, BASE_STATION_TEID, Framing::Framing5gs)),
        ..hop
    }
}

/// The direction and the QFI in the PDU Session Container of the first message that was sent.
fn sent_container(gateway: &TestGateway) -> Option<(Direction, u8)> {
    let container = gateway.sent()[0].extensions.session_container()?;
    Some((container.direction(), container.qfi()))
}

/// A SYN whose maximum segment size follows `padding` bytes of other options.
fn syn(direction: Direction, padding: usize, mss: u16, payload: &[u8]) -> Vec<u8> {
    let ip = match direction {
        Uplink => PacketBuilder::ipv4(UE, SERVER, 64),
        Downlink => PacketBuilder::ipv4(SERVER, UE, 64),
    };
    let mut options = vec![Noop; padding];
    options.push(MaximumSegmentSize(mss));
    let headers = ip.tcp(1, 2, 3, 4).syn().options(&options).unwrap();
    let mut packet = Vec::new();
    headers.write(&mut packet, payload).unwrap();
    packet
}

#[test]
fn any_optional_flag_adds_the_same_four_bytes() {
    const EXTENSION_FLAG: u8 = 0x04;
    let mut gateway = TestGateway::new(anchor());
    let packet = udp(UE, SERVER, b"hello");
    for flags in 0x31..=0x37 {
        // Without the E flag, the type of the next extension header must be ignored.
        let next_type = if flags & EXTENSION_FLAG == 0 { 0x85 } else { 0 };
        let mut datagram = vec![flags, 255, 0, packet.len() as u8 + 4];
        datagram.extend(UPLINK_TEID.to_be_bytes());
        datagram.extend([9, 9, 9, next_type]);
        datagram.extend(&packet);
        assert_eq!(gateway.datagram(&datagram), Ok(Outcome::ToDataNetwork));
        assert_eq!(Vec::from_iter(gateway.out.packets()), [&packet]);
    }
}

#[test]
fn every_packet_on_a_5g_leg_has_a_container_and_none_on_a_4g_leg() {
    let packet = udp(SERVER, UE, b"");
    let mut gateway = TestGateway::new(toward_gnb(anchor()));
    gateway.packet(&packet).unwrap();
    assert_eq!(sent_container(&gateway), Some((Downlink, QFI)));

    gateway.set_hop(buffering(anchor()));
    assert_eq!(
        gateway.sent_headers(),
        [(Kind::END_MARKER, BASE_STATION_TEID)]
    );
    assert_eq!(sent_container(&gateway), Some((Downlink, QFI)));

    gateway.set_hop(toward_gnb(relay()));
    gateway.datagram(&g_pdu(DOWNLINK_TEID, &packet)).unwrap();
    assert_eq!(sent_container(&gateway), Some((Downlink, QFI)));

    gateway.set_hop(relay());
    let container = SessionContainer::new(Downlink, 5);
    let with_container = g_pdu_with(DOWNLINK_TEID, &[container.extension()], &packet);
    gateway.datagram(&with_container).unwrap();
    assert_eq!(sent_container(&gateway), None);
}

#[test]
fn a_relay_changes_nothing_but_the_teid() {
    let container = SessionContainer::new(Uplink, 5);
    let extensions = [
        Extension::new(0xc0, &[1, 2]).unwrap(),
        container.extension(),
        Extension::new(0x11, &[3; 6]).unwrap(),
    ];
    let packet = udp(UE, SERVER, b"hello");
    let mut header = Header {
        sequence: Some(7),
        npdu: Some(8),
        ..Header::new(Kind::G_PDU, Teid(UPLINK_TEID))
    };
    let received = encode(header, &extensions, &packet);
    header.teid = Teid(UPSTREAM_TEID);
    let expected = encode(header, &extensions, &packet);

    let mut gateway = TestGateway::new(relay());
    assert_eq!(gateway.datagram(&received), Ok(Outcome::RelayedUplink));
    assert_eq!(
        Vec::from_iter(gateway.out.datagrams()),
        [((NEXT_GATEWAY, 2152).into(), &expected[..])]
    );
}

#[test]
fn an_unknown_extension_that_must_be_understood_is_refused_with_the_list_of_known_ones() {
    let mut gateway = TestGateway::new(anchor());
    let unknown = Extension::new(0xee, &[0, 0]).unwrap();
    let datagram = g_pdu_with(UPLINK_TEID, &[unknown], &udp(UE, SERVER, b""));
    let verdict = gateway.datagram(&datagram);
    assert_eq!(verdict, Err(DropReason::UnsupportedExtension));
    assert_eq!(gateway.sent_headers(), [(Kind::SUPPORTED_EXTENSIONS, 0)]);
}

#[test]
fn an_echo_response_copies_the_sequence_number_and_has_a_recovery_element() {
    let request = [0x32, 1, 0, 4, 0, 0, 0, 0, 0xab, 0xcd, 0, 0];
    let response = [0x32, 2, 0, 6, 0, 0, 0, 0, 0xab, 0xcd, 0, 0, 14, 0];
    let mut gateway = TestGateway::new(anchor());
    gateway.datagram(&request).unwrap();
    assert_eq!(
        Vec::from_iter(gateway.out.datagrams()),
        [((BASE_STATION, BASE_STATION_PORT).into(), &response[..])]
    );
}

#[test]
fn only_an_unknown_teid_earns_an_error_indication_and_at_a_limited_rate() {
    let mut gateway = TestGateway::new(anchor());
    let packet = udp(UE, SERVER, b"");
    for harmless in [
        g_pdu(UPLINK_TEID, b"junk"),
        g_pdu(UPLINK_TEID, &udp(SERVER, SERVER, b"")),
        g_pdu(0, &packet),
        end_marker(UNKNOWN_TEID),
    ] {
        assert!(gateway.datagram(&harmless).is_err());
        assert_eq!(gateway.sent_headers(), []);
    }

    let stray = g_pdu(UNKNOWN_TEID, &packet);
    let mut answered = 0;
    for _ in 0..1000 {
        if gateway.datagram(&stray).is_err() && !gateway.sent().is_empty() {
            answered += 1;
        }
    }
    assert_eq!(answered, MAX_ERRORS_PER_SECOND);

    gateway.now += Duration::from_secs(1);
    assert_eq!(gateway.datagram(&stray), Err(DropReason::UnknownTeid));
    let (to, _) = gateway.first_datagram();
    assert_eq!(to, (BASE_STATION, 2152).into());
    let unknown = Endpoint {
        address: GATEWAY.into(),
        teid: Teid(UNKNOWN_TEID),
    };
    assert_eq!(indicated_endpoint(gateway.sent()[0].payload), Some(unknown));

    // Before the first snapshot, every TEID is unknown.
    gateway.pipeline = Pipeline::new(Limits::default(), gateway.now);
    assert_eq!(gateway.datagram(&stray), Err(DropReason::NotConfigured));
    assert_eq!(gateway.sent_headers(), []);
}

#[test]
fn a_syn_has_its_segment_size_clamped_both_ways() {
    let mut gateway = TestGateway::new(anchor());
    for (padding, offered, clamped) in [(0, 1460, 1416), (1, 65535, 1416), (0, 1200, 1200)] {
        gateway.uplink(&syn(Uplink, padding, offered, b"")).unwrap();
        let delivered = gateway.out.packets().next().unwrap();
        assert_eq!(delivered, syn(Uplink, padding, clamped, b""));

        gateway
            .packet(&syn(Downlink, padding, offered, b""))
            .unwrap();
        let tunnelled = gateway.sent()[0].payload;
        assert_eq!(tunnelled, syn(Downlink, padding, clamped, b""));
    }
}

#[test]
fn a_packet_that_fits_no_datagram_is_counted() {
    let mut gateway = TestGateway::new(anchor());
    let huge = udp(SERVER, UE, &[0; 65_500]);
    assert_eq!(gateway.packet(&huge), Err(DropReason::TooBig));
}

proptest! {
    #![proptest_config(fixed_cases(20_000))]

    /// `TestGateway` checks that each packet is counted once, and that whatever goes out parses.
    #[test]
    fn no_damage_to_a_packet_stops_the_pipeline(
        hop in select(vec![anchor(), toward_gnb(relay()), local_gateway()]),
        (direction, teid) in select(vec![(Uplink, UPLINK_TEID), (Downlink, DOWNLINK_TEID)]),
        damage in vec((0..80usize, any::<u8>()), 0..6),
        length in 0..160usize,
    ) {
        const GTPU_HEADER_LEN: usize = 16;
        let packet = syn(direction, 0, 1460, &[0; 20]);
        let container = SessionContainer::new(Uplink, 1);
        let mut datagram = g_pdu_with(teid, &[container.extension()], &packet);
        for (offset, value) in damage {
            datagram[offset] = value;
        }
        datagram.truncate(length);

        let mut gateway = TestGateway::new(hop);
        let _ = gateway.datagram(&datagram);
        prop_assert!(gateway.sent().len() <= 1);
        let _ = gateway.packet(datagram.get(GTPU_HEADER_LEN..).unwrap_or_default());
        prop_assert!(gateway.sent().len() <= 1);
    }
}
