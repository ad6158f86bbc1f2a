use std::time::Duration;

use baton_gtpu::Direction;
use proptest::{collection::vec, prelude::*, test_runner::RngSeed};

use super::*;

impl Bench {
    pub fn govern(&mut self, hop: wire::Hop, policy: wire::Policy) {
        let put = vec![wire::Session {
            id: "phone".into(),
            hops: vec![hop],
            policy: Some(policy),
            referral: None,
        }];
        assert_eq!(
            self.update(wire::Update {
                put,
                ..Default::default()
            }),
            []
        );
    }

    /// Closes the record, and gives its bytes: core, local and exempt.
    fn usage(&mut self, direction: Direction) -> [u64; 3] {
        self.pipeline
            .close_records(wire::Cause::Period, &mut self.out);
        let usage = self
            .out
            .take_records()
            .pop()
            .map(|record| record.usage)
            .unwrap_or_default();
        let split = if direction == Direction::Uplink {
            usage.uplink
        } else {
            usage.downlink
        }
        .unwrap_or_default();
        [split.core, split.local, split.exempt].map(|volume| volume.unwrap_or_default().bytes)
    }
}

pub fn off(exemptions: wire::Exemptions) -> wire::Policy {
    wire::Policy {
        data_off: wire::DataOff::Filter.into(),
        exemptions: Some(exemptions),
        ..Default::default()
    }
}

fn by_application() -> wire::Policy {
    let names = vec!["shop.example".to_owned()];
    off(wire::Exemptions {
        sip: true,
        dns_names: names.clone(),
        server_names: names,
        resolvers: vec![SERVER.into()],
        ..Default::default()
    })
}

fn tcp(uplink: bool, sequence: u32, syn: bool, payload: &[u8]) -> Vec<u8> {
    let (from, to, ports) = if uplink {
        (PHONE, SERVER, (4000, 443))
    } else {
        (SERVER, PHONE, (443, 4000))
    };
    let (builder, mut packet) = (
        PacketBuilder::ipv4(from, to, 64).tcp(ports.0, ports.1, sequence, 9),
        Vec::new(),
    );
    if syn { builder.syn() } else { builder.ack(1) }
        .write(&mut packet, payload)
        .unwrap();
    packet
}

fn client_hello(name: &str) -> Vec<u8> {
    let sized =
        |width: usize, bytes: &[u8]| [&bytes.len().to_be_bytes()[8 - width..], bytes].concat();
    let server_name = [
        &[0, 0][..],
        &sized(
            2,
            &sized(2, &[&[0][..], &sized(2, name.as_bytes())].concat()),
        ),
    ]
    .concat();
    let extensions = [&[0, 13, 0, 4, 0, 2, 4, 3][..], &server_name].concat();
    let body = [
        &[3, 3][..],
        &[7; 32],
        &[0, 0, 2, 0xc0, 0x2b, 1, 0],
        &sized(2, &extensions),
    ]
    .concat();
    [
        &[22, 3, 1][..],
        &sized(2, &[&[1][..], &sized(3, &body)].concat()),
    ]
    .concat()
}

#[test]
fn a_tls_connection_passes_only_until_it_names_a_server_that_is_not_exempt() {
    for (name, exempt) in [("WWW.shop.example", true), ("workshop.example", false)] {
        let (mut bench, hello) = (Bench::with(anchor()), client_hello(name));
        bench.govern(anchor(), by_application());
        assert_eq!(
            bench.packet(&tcp(false, 0, true, b"")),
            Err(DropReason::DataOff)
        );
        for opening in [tcp(true, 0, true, b""), tcp(true, 1, false, &hello[..30])] {
            assert_eq!(
                bench.datagram(&g_pdu(UPLINK, &opening)),
                Ok(Outcome::ToDataNetwork)
            );
        }
        assert_eq!(
            bench
                .datagram(&g_pdu(UPLINK, &tcp(true, 31, false, &hello[30..])))
                .is_ok(),
            exempt
        );
        assert_eq!(bench.packet(&tcp(false, 1, false, b"data")).is_ok(), exempt);
        bench.govern(anchor(), off(wire::Exemptions::default()));
        assert_eq!(
            bench.packet(&tcp(false, 5, false, b"data")),
            Err(DropReason::DataOff)
        );
    }
}

#[test]
fn a_client_hello_whose_first_part_was_lost_is_read_when_it_is_sent_again() {
    let (mut bench, hello) = (Bench::with(anchor()), client_hello("shop.example"));
    bench.govern(anchor(), by_application());
    let parts = [
        tcp(true, 0, true, b""),
        tcp(true, 1, false, &hello[..30]),
        tcp(true, 31, false, &hello[30..]),
    ];
    assert_eq!(
        [0, 2, 1, 2].map(|part| bench.datagram(&g_pdu(UPLINK, &parts[part])).is_ok()),
        [true, false, true, true]
    );
    assert!(bench.packet(&tcp(false, 1, false, b"data")).is_ok());
}

#[test]
fn neither_handshakes_nor_dhcp_make_a_tunnel() {
    let mut dhcp = Vec::new();
    PacketBuilder::ipv4(PHONE, SERVER, 64)
        .udp(68, 67)
        .write(&mut dhcp, &[0; 1000])
        .unwrap();
    let repeated = tcp(true, 0, false, &[0; 1000]);
    for packets in [
        vec![dhcp],
        vec![tcp(true, 0, true, &[0; 1000])],
        vec![tcp(true, 0, true, b""), repeated],
    ] {
        let (mut bench, mut policy) = (Bench::with(anchor()), by_application());
        policy.exemptions.as_mut().unwrap().address_management = true;
        bench.govern(anchor(), policy);
        for packet in packets.iter().cycle().take(2000) {
            let _ = bench.datagram(&g_pdu(UPLINK, packet));
        }
        assert!(bench.usage(Direction::Uplink)[2] < 66_000);
    }
}

#[test]
fn a_buffer_that_filled_within_the_rate_limit_is_delivered_whole() {
    let policy = wire::Policy {
        downlink_bit_rate: 800_000,
        ..Default::default()
    };
    let (mut last, mut first) = (Bench::with(anchor()), Bench::with(relay()));
    last.govern(
        wire::Hop {
            first: false,
            downstream: None,
            idle: true,
            ..anchor()
        },
        policy.clone(),
    );
    let mut held = 0;
    for _ in 0..400 {
        last.now += Duration::from_millis(5);
        held += usize::from(last.packet(&udp(SERVER, PHONE, &[0; 972])).is_ok());
    }
    first.govern(relay(), policy.clone());
    last.govern(
        wire::Hop {
            first: false,
            downstream: Some(tunnel(NEXT_GATEWAY, DOWNLINK, wire::Framing::Transparent)),
            ..anchor()
        },
        policy,
    );
    let delivered = last
        .out
        .datagrams()
        .filter(|(_, datagram)| first.datagram(datagram).is_ok())
        .count();
    assert_eq!((held, delivered), (230, 230));
}

#[test]
fn downlink_is_judged_at_the_anchor_and_counted_at_the_first_hop() {
    let policy = wire::Policy {
        data_off: wire::DataOff::ZeroRate.into(),
        ..off(wire::Exemptions {
            dscp: vec![0],
            ..Default::default()
        })
    };
    let (mut last, mut first) = (Bench::with(anchor()), Bench::with(relay()));
    last.govern(
        wire::Hop {
            first: false,
            downstream: Some(tunnel(NEXT_GATEWAY, DOWNLINK, wire::Framing::Transparent)),
            ..anchor()
        },
        policy.clone(),
    );
    first.govern(
        relay(),
        wire::Policy {
            exemptions: None,
            ..policy
        },
    );
    last.packet(&udp(SERVER, PHONE, &[0; 72])).unwrap();
    first
        .datagram(last.out.datagrams().next().unwrap().1)
        .unwrap();
    assert_eq!(first.sent()[0].1.extensions.count(), 0);
    first
        .pipeline
        .close_records(wire::Cause::Period, &mut first.out);
    let free = first
        .out
        .take_records()
        .into_iter()
        .find(|record| record.usage.do_not_charge)
        .unwrap()
        .usage;
    assert_eq!(
        free.downlink.unwrap().exempt,
        Some(wire::Volume {
            packets: 1,
            bytes: 100
        })
    );
    assert_eq!(last.usage(Direction::Downlink), [0; 3]);
}

#[test]
fn a_rate_limit_passes_its_rate_and_what_it_drops_is_not_usage() {
    let mut bench = Bench::with(anchor());
    bench.govern(
        anchor(),
        wire::Policy {
            downlink_bit_rate: 800_000,
            ..Default::default()
        },
    );
    let mut passed = 0;
    for _ in 0..10_000 {
        bench.now += Duration::from_millis(1);
        passed += u64::from(bench.packet(&udp(SERVER, PHONE, &[0; 972])).is_ok());
        assert!(bench.uplink_to(SERVER).is_ok());
    }
    // Ten seconds, and the first burst.
    assert_eq!(
        (passed, bench.usage(Direction::Downlink)),
        (1030, [1_030_000, 0, 0])
    );
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(2152), cases: 5000, ..Default::default() })]

    #[test]
    fn no_damage_to_a_client_hello_stops_the_pipeline(
        damage in vec((0..120usize, any::<u8>()), 0..5), cut in 0..200usize,
    ) {
        let mut bench = Bench::with(anchor());
        bench.govern(anchor(), by_application());
        bench.datagram(&g_pdu(UPLINK, &tcp(true, 0, true, b""))).unwrap();
        let mut hello = client_hello("www.shop.example");
        hello.truncate(cut);
        let mut packet = tcp(true, 1, false, &hello);
        damage.into_iter().for_each(|(at, byte)| packet.get_mut(at).into_iter().for_each(|old| *old = byte));
        let passed = bench.datagram(&g_pdu(UPLINK, &packet)).is_ok();
        let [core, local, exempt] = bench.usage(Direction::Uplink);
        prop_assert_eq!((core, local, exempt > 40), (0, 0, passed));
    }
}
