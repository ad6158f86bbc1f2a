//! Traces, captures, and the manual's account of drop reasons.

use baton_proto as wire;

use super::{
    fixtures::{
        BASE_STATION, ENGINEERING, FINANCE, OTHER_UE, SERVER, SESSION, UE, UPLINK_TEID, anchor,
        buffering, g_pdu, idle_anchor, local_gateway, other_ues_anchor, relay, udp,
    },
    gateway::TestGateway,
};
use crate::{
    pipeline::{DropReason, Outcome, output::Position},
    verdict::verdict_label,
};

/// What a capture shows as the verdict of a packet that went out.
const DEPARTED: &str = "";

/// The UE's uplink, as a trace is asked about it.
fn uplink_to(destination: [u8; 4]) -> wire::Packet {
    wire::Packet {
        peer: BASE_STATION.into(),
        bytes: g_pdu(UPLINK_TEID, &udp(UE, destination, b"")),
    }
}

/// The session's uplink packets, uplink bytes and buffered packets.
fn counts(gateway: &TestGateway) -> [u64; 3] {
    let usage = gateway.pipeline.session_usage(&SESSION.into()).unwrap();
    [
        usage.uplink_packets,
        usage.uplink_bytes,
        usage.buffered_packets,
    ]
}

/// The verdicts of the packets that have been captured.
fn captured_verdicts(gateway: &mut TestGateway) -> Vec<String> {
    let captured = gateway.out.take_captured();
    captured
        .into_iter()
        .map(|copy| copy.packet.verdict)
        .collect()
}

#[test]
fn a_trace_gives_the_verdict_that_the_packet_would_get_and_the_rule() {
    let on_another_teid = wire::Hop {
        uplink_teid: 9,
        ..anchor()
    };
    for (hop, destination, rule) in [
        (
            local_gateway(),
            ENGINEERING,
            "Subnet engineering admits the UE; egress is by NAT",
        ),
        (
            local_gateway(),
            FINANCE,
            "Subnet finance, which does not admit",
        ),
        (local_gateway(), SERVER, "in no subnet"),
        (relay(), FINANCE, "all uplink"),
        (anchor(), SERVER, "DataNetwork internet"),
        (anchor(), [10, 244, 0, 1], "the cluster's"),
        (anchor(), [100, 64, 0, 9], "ueToUe"),
        (on_another_teid, SERVER, "no tunnel here has TEID 1"),
    ] {
        let mut gateway = TestGateway::new(hop);
        let trace = gateway.pipeline.trace(&uplink_to(destination));
        let verdict = gateway.uplink_to(destination);
        let sent = match verdict {
            Ok(_) => gateway.out.copy_since(Position::default()).pop(),
            Err(_) => None,
        };
        assert_eq!(trace.verdict, verdict_label(verdict));
        assert_eq!(trace.dropped, verdict.is_err());
        assert_eq!(trace.sent, sent);
        assert!(trace.rule.contains(rule), "{}", trace.rule);
    }
}

#[test]
fn a_trace_counts_nothing_and_pages_nobody() {
    let mut gateway = TestGateway::new(idle_anchor());
    let downlink = wire::Packet {
        bytes: udp(SERVER, UE, b""),
        ..Default::default()
    };
    let uplink = uplink_to(SERVER);
    assert_eq!(gateway.pipeline.trace(&downlink).verdict, "buffered");
    assert_eq!(gateway.pipeline.trace(&uplink).verdict, "to_data_network");
    assert_eq!(counts(&gateway), [0, 0, 0]);

    assert_eq!(gateway.packet(&downlink.bytes), Ok(Outcome::Buffered));
    assert_eq!(gateway.out.downlink_waiting().len(), 1);
    assert_eq!(gateway.uplink_to(SERVER), Ok(Outcome::ToDataNetwork));
    assert_eq!(counts(&gateway), [1, 28, 1]);
}

#[test]
fn a_capture_sees_one_ues_packets_come_go_wait_and_be_dropped() {
    let gateway = &mut TestGateway::new(buffering(anchor()));
    gateway.put_session("phone-2/internet", other_ues_anchor());
    gateway.pipeline.start_capture(7, "phone");

    let _ = gateway.uplink_to(SERVER);
    assert_eq!(captured_verdicts(gateway), ["to_data_network", DEPARTED]);
    let _ = gateway.uplink_to(FINANCE);
    assert_eq!(captured_verdicts(gateway), ["subnet_forbidden"]);
    let _ = gateway.downlink_from(SERVER);
    assert_eq!(captured_verdicts(gateway), ["buffered"]);
    gateway.set_hop(anchor());
    assert_eq!(captured_verdicts(gateway), [DEPARTED]);

    let for_other_ue = udp(SERVER, OTHER_UE, b"");
    assert_eq!(gateway.packet(&for_other_ue), Ok(Outcome::SentDownlink));
    assert!(captured_verdicts(gateway).is_empty());

    gateway.pipeline.stop_capture(7);
    let _ = gateway.uplink_to(SERVER);
    assert!(captured_verdicts(gateway).is_empty());
}

#[test]
fn the_manual_explains_every_drop_reason() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/troubleshooting.md");
    let manual = std::fs::read_to_string(path).unwrap();
    for reason in DropReason::ALL {
        let quoted = format!("`{}`", reason.label());
        assert!(manual.contains(&quoted), "{reason:?}");
    }
}
