use std::time::Duration;

use baton_gtpu::{Direction, Endpoint, SessionContainer, signalling::indicated_endpoint};
use etherparse::TcpOptionElement::{MaximumSegmentSize, Noop};
use proptest::{collection::vec, prelude::*, test_runner::RngSeed};

use super::*;
use crate::pipeline::signalling::COMPLAINTS_PER_SECOND;

fn five_g(hop: wire::Hop) -> wire::Hop {
    wire::Hop {
        downstream: Some(tunnel(STATION, 77, wire::Framing::Framing5gs)),
        ..hop
    }
}

#[test]
fn any_optional_flag_adds_the_same_four_bytes() {
    let (mut bench, packet) = (Bench::with(anchor()), udp(PHONE, SERVER, b"hello"));
    for flags in 0x31..=0x37 {
        // Without the E flag, the next-type byte must be ignored.
        let next = if flags & 4 == 0 { 0x85 } else { 0 };
        let header = [
            flags,
            255,
            0,
            packet.len() as u8 + 4,
            0,
            0,
            0,
            1,
            9,
            9,
            9,
            next,
        ];
        assert_eq!(
            bench.datagram(&[&header[..], &packet].concat()),
            Ok(Outcome::ToDataNetwork)
        );
        assert_eq!(Vec::from_iter(bench.out.packets()), [&packet]);
    }
}

#[test]
fn every_packet_on_a_5g_leg_has_a_container_and_none_on_a_4g_leg() {
    let packet = udp(SERVER, PHONE, b"");
    let qfi = |bench: &Bench| {
        bench.sent()[0]
            .1
            .extensions
            .session_container()
            .map(|c| (c.direction(), c.qfi()))
    };
    let mut bench = Bench::with(five_g(anchor()));
    bench.packet(&packet).unwrap();
    assert_eq!(qfi(&bench), Some((Direction::Downlink, 9)));
    bench.put(
        "phone",
        wire::Hop {
            downstream: None,
            ..anchor()
        },
    );
    assert_eq!(
        (bench.headers(), qfi(&bench)),
        (vec![(Kind::END_MARKER, 77)], Some((Direction::Downlink, 9)))
    );

    bench.put("phone", five_g(relay()));
    bench.datagram(&g_pdu(DOWNLINK, &packet)).unwrap();
    assert_eq!(qfi(&bench), Some((Direction::Downlink, 9)));
    bench.put("phone", relay());
    let container = SessionContainer::new(Direction::Downlink, 5);
    bench
        .datagram(&encode(
            Header::new(Kind::G_PDU, Teid(DOWNLINK)),
            &[container.extension()],
            &packet,
        ))
        .unwrap();
    assert_eq!(qfi(&bench), None);
}

#[test]
fn a_relay_changes_nothing_but_the_teid() {
    let (mut bench, container) = (
        Bench::with(relay()),
        SessionContainer::new(Direction::Uplink, 5),
    );
    let extensions = [
        Extension::new(0xc0, &[1, 2]).unwrap(),
        container.extension(),
        Extension::new(0x11, &[3; 6]).unwrap(),
    ];
    let datagram = |teid| {
        let header = Header {
            sequence: Some(7),
            npdu: Some(8),
            ..Header::new(Kind::G_PDU, Teid(teid))
        };
        encode(header, &extensions, &udp(PHONE, SERVER, b"hello"))
    };
    assert_eq!(
        bench.datagram(&datagram(UPLINK)),
        Ok(Outcome::RelayedUplink)
    );
    assert_eq!(
        Vec::from_iter(bench.out.datagrams()),
        [((NEXT_GATEWAY, 2152).into(), &datagram(88)[..])]
    );
}

#[test]
fn an_unknown_extension_that_must_be_understood_is_refused_with_the_list_of_known_ones() {
    let mut bench = Bench::with(anchor());
    let unknown = Extension::new(0xee, &[0, 0]).unwrap();
    let datagram = encode(
        Header::new(Kind::G_PDU, Teid(UPLINK)),
        &[unknown],
        &udp(PHONE, SERVER, b""),
    );
    assert_eq!(
        bench.datagram(&datagram),
        Err(DropReason::UnsupportedExtension)
    );
    assert_eq!(bench.headers(), [(Kind::SUPPORTED_EXTENSIONS, 0)]);
}

#[test]
fn an_echo_reply_copies_the_sequence_number_and_has_a_recovery_element() {
    let mut bench = Bench::with(anchor());
    bench
        .datagram(&[0x32, 1, 0, 4, 0, 0, 0, 0, 0xab, 0xcd, 0, 0])
        .unwrap();
    let reply = [0x32, 2, 0, 6, 0, 0, 0, 0, 0xab, 0xcd, 0, 0, 14, 0];
    assert_eq!(
        Vec::from_iter(bench.out.datagrams()),
        [((STATION, 40_000).into(), &reply[..])]
    );
}

#[test]
fn only_an_unknown_teid_earns_an_error_indication_and_at_a_limited_rate() {
    let (mut bench, packet) = (Bench::with(anchor()), udp(PHONE, SERVER, b""));
    let marker = encode(Header::new(Kind::END_MARKER, Teid(9)), &[], &[]);
    for harmless in [
        g_pdu(UPLINK, b"junk"),
        g_pdu(UPLINK, &udp(SERVER, SERVER, b"")),
        g_pdu(0, &packet),
        marker,
    ] {
        assert!(bench.datagram(&harmless).is_err());
        assert_eq!(bench.headers(), []);
    }
    let stray = g_pdu(9, &packet);
    let answered = (0..1000)
        .filter(|_| bench.datagram(&stray).is_err() && !bench.sent().is_empty())
        .count();
    assert_eq!(answered, COMPLAINTS_PER_SECOND as usize);

    bench.now += Duration::from_secs(1);
    assert_eq!(bench.datagram(&stray), Err(DropReason::UnknownTeid));
    assert_eq!(
        bench.out.datagrams().next().unwrap().0,
        (STATION, 2152).into()
    );
    let named = indicated_endpoint(bench.sent()[0].1.payload);
    assert_eq!(
        named,
        Some(Endpoint {
            address: GATEWAY.into(),
            teid: Teid(9)
        })
    );

    bench.pipeline = Pipeline::new(Limits::default(), bench.now);
    assert_eq!(
        (bench.datagram(&stray), bench.headers()),
        (Err(DropReason::NotConfigured), vec![])
    );
}

#[test]
fn a_syn_has_its_segment_size_clamped_both_ways() {
    let mut bench = Bench::with(anchor());
    for (padding, offered, expected) in [(0, 1460, 1416), (1, 65535, 1416), (0, 1200, 1200)] {
        let syn = |from, to, size| {
            let (options, mut packet) = (
                [vec![Noop; padding], vec![MaximumSegmentSize(size)]].concat(),
                Vec::new(),
            );
            let builder = PacketBuilder::ipv4(from, to, 64)
                .tcp(1, 2, 3, 4)
                .syn()
                .options(&options)
                .unwrap();
            builder.write(&mut packet, b"").map(|()| packet).unwrap()
        };
        bench
            .datagram(&g_pdu(UPLINK, &syn(PHONE, SERVER, offered)))
            .unwrap();
        assert_eq!(
            bench.out.packets().next().unwrap(),
            syn(PHONE, SERVER, expected)
        );
        bench.packet(&syn(SERVER, PHONE, offered)).unwrap();
        assert_eq!(bench.sent()[0].1.payload, syn(SERVER, PHONE, expected));
    }
}

#[test]
fn a_packet_that_fits_no_datagram_is_counted() {
    assert_eq!(
        Bench::with(anchor()).packet(&udp(SERVER, PHONE, &[0; 65_500])),
        Err(DropReason::TooBig)
    );
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(2152), cases: 20_000, ..Default::default() })]

    /// `Bench` checks that each is counted once, and `sent` that whatever goes out parses.
    #[test]
    fn no_damage_to_a_packet_stops_the_pipeline(
        role in 0..3usize, uplink: bool, damage in vec((0..80usize, any::<u8>()), 0..6), cut in 0..160usize,
    ) {
        let mut bench = Bench::with([anchor(), five_g(relay()), local()][role].clone());
        let (from, to, teid) = if uplink { (PHONE, SERVER, UPLINK) } else { (SERVER, PHONE, DOWNLINK) };
        let mut packet = Vec::new();
        let syn = PacketBuilder::ipv4(from, to, 64).tcp(1, 2, 3, 4).syn().options(&[MaximumSegmentSize(1460)]);
        syn.unwrap().write(&mut packet, &[0; 20]).unwrap();
        let container = SessionContainer::new(Direction::Uplink, 1);
        let mut datagram = encode(Header::new(Kind::G_PDU, Teid(teid)), &[container.extension()], &packet);
        damage.into_iter().for_each(|(at, byte)| datagram[at] = byte);
        datagram.truncate(cut);
        let _ = bench.datagram(&datagram);
        prop_assert!(bench.sent().len() <= 1);
        let _ = bench.packet(datagram.get(16..).unwrap_or_default());
        prop_assert!(bench.sent().len() <= 1);
    }
}
