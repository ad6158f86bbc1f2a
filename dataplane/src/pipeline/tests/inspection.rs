use super::*;

const FINANCE: [u8; 4] = [192, 0, 2, 140];

fn uplink(destination: [u8; 4]) -> wire::Packet {
    wire::Packet {
        peer: STATION.into(),
        bytes: g_pdu(UPLINK, &udp(PHONE, destination, b"")),
    }
}

fn named(hop: wire::Hop) -> Bench {
    let mut bench = Bench::with(anchor());
    bench.update(wire::Update {
        snapshot: true,
        ..Default::default()
    });
    assert_eq!(bench.put("phone/internet", hop), []);
    bench
}

#[test]
fn a_trace_gives_the_verdict_that_the_packet_would_get_and_the_rule() {
    for (hop, destination, rule) in [
        (
            local(),
            [192, 0, 2, 10],
            "Subnet engineering admits the UE; egress is by NAT",
        ),
        (local(), FINANCE, "Subnet finance, which does not admit"),
        (local(), SERVER, "in no subnet"),
        (relay(), FINANCE, "all uplink"),
        (anchor(), SERVER, "DataNetwork internet"),
        (anchor(), [10, 244, 0, 1], "the cluster's"),
        (anchor(), [100, 64, 0, 9], "ueToUe"),
        (
            wire::Hop {
                uplink_teid: 9,
                ..anchor()
            },
            SERVER,
            "no tunnel here has TEID 1",
        ),
    ] {
        let mut bench = named(hop);
        let (ruling, verdict) = (
            bench.pipeline.trace(&uplink(destination)),
            bench.uplink_to(destination),
        );
        assert_eq!(
            (ruling.verdict, ruling.dropped),
            (taps::label(verdict), verdict.is_err())
        );
        assert_eq!(
            ruling.sent,
            bench.out.since((0, 0)).pop().filter(|_| verdict.is_ok())
        );
        assert!(ruling.rule.contains(rule), "{}", ruling.rule);
    }
}

#[test]
fn a_trace_counts_nothing_and_pages_nobody() {
    let mut bench = named(wire::Hop {
        downstream: None,
        idle: true,
        ..anchor()
    });
    let downlink = wire::Packet {
        bytes: udp(SERVER, PHONE, b""),
        ..Default::default()
    };
    assert_eq!(bench.pipeline.trace(&downlink).verdict, "buffered");
    assert_eq!(
        bench.pipeline.trace(&uplink(SERVER)).verdict,
        "to_data_network"
    );
    let counts = |bench: &Bench| {
        let tally = bench
            .pipeline
            .session_usage(&"phone/internet".into())
            .unwrap();
        (
            tally.uplink_packets,
            tally.uplink_bytes,
            tally.buffered_packets,
        )
    };
    assert_eq!(counts(&bench), (0, 0, 0));

    assert_eq!(bench.packet(&downlink.bytes), Ok(Outcome::Buffered));
    assert_eq!(bench.out.downlink_waiting().len(), 1);
    assert_eq!(bench.uplink_to(SERVER), Ok(Outcome::ToDataNetwork));
    assert_eq!(counts(&bench), (1, 28, 1));
}

#[test]
fn a_tap_sees_one_ues_packets_come_go_wait_and_be_dropped() {
    let mut bench = named(wire::Hop {
        downstream: None,
        ..anchor()
    });
    bench.put(
        "phone-2/internet",
        wire::Hop {
            uplink_teid: 5,
            prefixes: vec![lease([100, 64, 0, 3])],
            ..anchor()
        },
    );
    bench.pipeline.start_capture(7, "phone");
    let seen = |bench: &mut Bench| {
        Vec::from_iter(
            bench
                .out
                .take_captured()
                .into_iter()
                .map(|captured| captured.packet.verdict),
        )
    };

    let _ = bench.uplink_to(SERVER);
    assert_eq!(seen(&mut bench), ["to_data_network", ""]);
    let _ = bench.uplink_to(FINANCE);
    assert_eq!(seen(&mut bench), ["subnet_forbidden"]);
    let _ = bench.packet(&udp(SERVER, PHONE, b""));
    assert_eq!(seen(&mut bench), ["buffered"]);
    bench.put("phone/internet", anchor());
    assert_eq!(seen(&mut bench), [""]);

    assert_eq!(
        bench.packet(&udp(SERVER, [100, 64, 0, 3], b"")),
        Ok(Outcome::SentDownlink)
    );
    assert!(seen(&mut bench).is_empty());
    bench.pipeline.stop_capture(7);
    let _ = bench.uplink_to(SERVER);
    assert!(seen(&mut bench).is_empty());
}
