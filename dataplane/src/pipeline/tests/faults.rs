//! Restarted base stations and new operators.

use std::time::Duration;

use baton_gtpu::{Endpoint, PORT, Teid, signalling};
use baton_proto as wire;

use super::{
    fixtures::{
        BASE_STATION, BASE_STATION_TEID, DOWNLINK_TEID, ENGINEERING, NEXT_GATEWAY, SERVER, UE,
        anchor, empty_snapshot, g_pdu, local_gateway, relay, udp,
    },
    gateway::TestGateway,
};
use crate::pipeline::{DropReason, Outcome};

/// Hands the gateway an Error Indication for a base station's TEID. Returns how many events follow.
fn indicate_error(gateway: &mut TestGateway, from: [u8; 4], teid: u32) -> usize {
    let endpoint = Endpoint {
        address: BASE_STATION.into(),
        teid: Teid(teid),
    };
    let mut datagram = Vec::new();
    signalling::error_indication(endpoint, PORT, &mut datagram);
    gateway.receive(from, &datagram);
    gateway.out.take_events().len()
}

#[test]
fn a_lost_tunnel_is_reported_once_and_only_on_the_word_of_its_base_station() {
    let gateway = &mut TestGateway::new(anchor());
    assert_eq!(indicate_error(gateway, NEXT_GATEWAY, BASE_STATION_TEID), 0);
    assert_eq!(indicate_error(gateway, BASE_STATION, 78), 0);
    assert_eq!(indicate_error(gateway, BASE_STATION, BASE_STATION_TEID), 1);
    assert_eq!(indicate_error(gateway, BASE_STATION, BASE_STATION_TEID), 0);
}

#[test]
fn a_hop_that_a_snapshot_leaves_out_relays_for_a_while_and_reaches_no_network() {
    let mut gateway = TestGateway::new(local_gateway());
    gateway.update(wire::Update {
        linger_ms: 5000,
        ..empty_snapshot()
    });
    gateway.set_hop(wire::Hop {
        uplink_teid: 5,
        downlink_teid: 6,
        ..relay()
    });
    assert_eq!(gateway.uplink_to(ENGINEERING), Ok(Outcome::RelayedUplink));
    let downlink = g_pdu(DOWNLINK_TEID, &udp(SERVER, UE, b""));
    assert_eq!(gateway.datagram(&downlink), Ok(Outcome::SentDownlink));

    gateway.now += Duration::from_secs(6);
    assert_eq!(gateway.uplink_to(SERVER), Err(DropReason::UnknownTeid));
    assert_eq!(gateway.pipeline.occupancy().tunnels, 2);
}
