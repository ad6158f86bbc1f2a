//! Downlink that waits, and the switch from one tunnel to another.

use std::net::IpAddr;

use baton_gtpu::Kind;
use baton_proto::{self as wire, Framing};

use super::{
    fixtures::{
        BASE_STATION, BASE_STATION_TEID, DOWNLINK_TEID, NEXT_GATEWAY, SERVER, SESSION, UE, anchor,
        buffering, end_marker, g_pdu, host_prefix, idle_anchor, put, relay, session, tunnel, udp,
    },
    gateway::TestGateway,
};
use crate::pipeline::{DropReason, Limits, Occupancy, Outcome};

/// The payload of a packet that costs 1000 bytes in a buffer.
const PAYLOAD_LEN: usize = 924;

/// Downlink whose payload is filled with a number.
fn numbered(number: u8) -> Vec<u8> {
    udp(SERVER, UE, &[number; PAYLOAD_LEN])
}

/// Sends three packets. Returns how many of them were reported as waiting.
fn count_reports(gateway: &mut TestGateway) -> usize {
    let mut reports = 0;
    for number in 0..3 {
        let verdict = gateway.packet(&numbered(number));
        if verdict.is_ok() && !gateway.out.downlink_waiting().is_empty() {
            reports += 1;
        }
    }
    reports
}

/// Adds a session that buffers, and sends it more than fits. Returns how many packets did fit.
fn overfill_new_session(gateway: &mut TestGateway, number: u8, hop: wire::Hop) -> usize {
    let address = [100, 64, 1, number];
    let hop = wire::Hop {
        uplink_teid: number.into(),
        prefixes: vec![host_prefix(address)],
        ..hop
    };
    gateway.put_session(&number.to_string(), hop);
    let packet = udp(SERVER, address, &[0; PAYLOAD_LEN]);
    let verdicts: Vec<_> = (0..9).map(|_| gateway.packet(&packet)).collect();
    assert_eq!(verdicts[8], Err(DropReason::BufferFull));
    verdicts.into_iter().filter(Result::is_ok).count()
}

#[test]
fn downlink_is_buffered_until_the_base_station_answers() {
    let mut gateway = TestGateway::new(buffering(relay()));
    let packets: Vec<_> = (0..5).map(numbered).collect();
    for packet in &packets {
        let verdict = gateway.datagram(&g_pdu(DOWNLINK_TEID, packet));
        assert_eq!(verdict, Ok(Outcome::Buffered));
        assert_eq!(gateway.out.downlink_waiting(), []);
    }
    gateway.set_hop(relay());
    let sent = gateway.sent();
    let payloads: Vec<_> = sent.iter().map(|message| message.payload).collect();
    assert_eq!(payloads, packets);
    assert_eq!(gateway.pipeline.occupancy().buffered_bytes, 0);
}

#[test]
fn an_idle_spell_is_reported_once_and_again_to_a_new_operator() {
    let mut gateway = TestGateway::new(idle_anchor());
    assert_eq!(count_reports(&mut gateway), 1);

    gateway.set_hop(wire::Hop {
        uplink_teid: 5,
        ..idle_anchor()
    });
    assert_eq!(gateway.out.downlink_waiting().len(), 0);
    assert_eq!(count_reports(&mut gateway), 0);

    gateway.update(wire::Update {
        snapshot: true,
        ..put(session(SESSION, vec![idle_anchor()]))
    });
    assert_eq!(gateway.out.downlink_waiting().len(), 1);

    gateway.set_hop(anchor());
    assert_eq!(gateway.sent().len(), 6);
    gateway.set_hop(idle_anchor());
    assert_eq!(gateway.sent_headers(), []);
    assert_eq!(count_reports(&mut gateway), 1);
}

#[test]
fn buffers_are_limited_for_each_session_and_in_all() {
    let limits = Limits {
        session_buffer_bytes: 5000,
        total_buffer_bytes: 12_000,
        ..Limits::default()
    };
    let gateway = &mut TestGateway::with_limits(idle_anchor(), limits);
    assert_eq!(overfill_new_session(gateway, 10, idle_anchor()), 5);
    assert_eq!(overfill_new_session(gateway, 11, idle_anchor()), 4);
    // Idle sessions leave a quarter for those in a handover.
    assert_eq!(overfill_new_session(gateway, 12, idle_anchor()), 0);
    assert_eq!(overfill_new_session(gateway, 13, buffering(anchor())), 3);
}

#[test]
fn a_removed_session_frees_its_buffer_and_counts_the_loss() {
    let mut gateway = TestGateway::new(idle_anchor());
    gateway.packet(&numbered(0)).unwrap();
    gateway.update(wire::Update {
        remove: vec![SESSION.into()],
        ..Default::default()
    });
    assert_eq!(gateway.verdict(), Err(DropReason::BufferDiscarded));
    assert_eq!(gateway.pipeline.occupancy(), Occupancy::default());
}

#[test]
fn a_switch_sends_one_end_marker_down_the_old_tunnel() {
    let mut gateway = TestGateway::new(anchor());
    let switched = wire::Hop {
        downstream: Some(tunnel(NEXT_GATEWAY, 99, Framing::Transparent)),
        ..anchor()
    };
    gateway.set_hop(switched.clone());
    assert_eq!(
        gateway.sent_headers(),
        [(Kind::END_MARKER, BASE_STATION_TEID)]
    );
    let (to, _) = gateway.first_datagram();
    assert_eq!(to.ip(), IpAddr::from(BASE_STATION));

    gateway.set_hop(switched);
    assert_eq!(gateway.sent_headers(), []);
}

#[test]
fn a_relay_passes_an_end_marker_on() {
    let mut gateway = TestGateway::new(relay());
    let verdict = gateway.datagram(&end_marker(DOWNLINK_TEID));
    assert_eq!(verdict, Ok(Outcome::EndMarker));
    assert_eq!(
        gateway.sent_headers(),
        [(Kind::END_MARKER, BASE_STATION_TEID)]
    );
}

#[test]
fn a_full_buffer_fits_into_the_next_gateways() {
    let limits = Limits {
        session_buffer_bytes: 5000,
        ..Limits::default()
    };
    let mut first = TestGateway::with_limits(idle_anchor(), limits);
    let verdicts = (0..9).map(|number| first.packet(&numbered(number)));
    assert_eq!(verdicts.filter(Result::is_ok).count(), 5);
    first.set_hop(wire::Hop {
        downstream: Some(tunnel(NEXT_GATEWAY, DOWNLINK_TEID, Framing::Framing5gs)),
        ..anchor()
    });

    let mut next = TestGateway::with_limits(buffering(relay()), limits);
    let mut verdicts = Vec::new();
    for (_, datagram) in first.out.datagrams() {
        verdicts.push(next.datagram(datagram));
    }
    assert_eq!(verdicts, [Ok(Outcome::Buffered); 5]);
}
