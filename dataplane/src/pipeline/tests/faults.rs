//! Dead neighbours, restarted base stations and new operators.

use std::time::Duration;

use baton_gtpu::{Endpoint, Kind, PORT, Teid, signalling};
use baton_proto as wire;

use super::{
    fixtures::{
        BASE_STATION, BASE_STATION_TEID, DOWNLINK_TEID, ENGINEERING, NEXT_GATEWAY, SERVER, UE,
        anchor, config, empty_snapshot, g_pdu, local_gateway, relay, udp,
    },
    gateway::TestGateway,
};
use crate::pipeline::{DropReason, Event, Outcome};

/// What happens in a round of Echo.
#[derive(Clone, Copy, PartialEq)]
enum Round {
    Answered,
    Silent,
    /// No answer is read, and the gateway never empties its queues.
    Overloaded,
}

/// The lengths of a report's two lists.
#[derive(Debug, PartialEq)]
struct Report {
    unreachable: usize,
    heard: usize,
}

const HEARD: Option<Report> = Some(Report {
    unreachable: 0,
    heard: 1,
});
const UNREACHABLE: Option<Report> = Some(Report {
    unreachable: 1,
    heard: 0,
});
const UNKNOWN: Option<Report> = Some(Report {
    unreachable: 0,
    heard: 0,
});

/// Lets rounds of Echo go by. Returns the last report, if there was any.
fn run_rounds(gateway: &mut TestGateway, count: u32, round: Round) -> Option<Report> {
    let mut last_report = None;
    for _ in 0..count {
        gateway.now += Duration::from_millis(200);
        gateway.begin_batch();
        assert_eq!(gateway.sent_headers(), [(Kind::ECHO_REQUEST, 0)]);
        if let Some(Event::Neighbours { unreachable, heard }) = gateway.out.take_events().pop() {
            last_report = Some(Report {
                unreachable: unreachable.len(),
                heard: heard.len(),
            });
        }
        if round == Round::Answered {
            let mut response = Vec::new();
            signalling::echo_response(0, &mut response);
            receive(gateway, NEXT_GATEWAY, &response);
        }
        gateway.pipeline.finish_batch(round != Round::Overloaded);
    }
    last_report
}

/// Hands the gateway an Error Indication for a base station's TEID. Returns how many events follow.
fn indicate_error(gateway: &mut TestGateway, from: [u8; 4], teid: u32) -> usize {
    let endpoint = Endpoint {
        address: BASE_STATION.into(),
        teid: Teid(teid),
    };
    let mut datagram = Vec::new();
    signalling::error_indication(endpoint, PORT, &mut datagram);
    receive(gateway, from, &datagram);
    gateway.out.take_events().len()
}

/// Hands the gateway a datagram within the current batch.
fn receive(gateway: &mut TestGateway, from: [u8; 4], datagram: &[u8]) {
    let TestGateway { pipeline, out, .. } = gateway;
    pipeline.handle_datagram(datagram, (from, PORT).into(), out);
}

#[test]
fn a_neighbour_is_blamed_for_steady_silence_and_not_for_this_gateways_own_trouble() {
    let gateway = &mut TestGateway::new(relay());
    gateway.configure(&wire::Config {
        neighbours: vec![NEXT_GATEWAY.into()],
        ..config()
    });
    assert_eq!(run_rounds(gateway, 2, Round::Answered), HEARD);

    // This gateway is stopped for an hour, and then a few answers are lost.
    gateway.now += Duration::from_secs(3600);
    assert_eq!(run_rounds(gateway, 6, Round::Silent), None);
    assert_eq!(run_rounds(gateway, 1, Round::Answered), None);

    assert_eq!(run_rounds(gateway, 50, Round::Overloaded), UNKNOWN);
    assert_eq!(run_rounds(gateway, 8, Round::Silent), UNREACHABLE);

    // A few answers do not bring the neighbour back, and steady ones do.
    assert_eq!(run_rounds(gateway, 3, Round::Answered), UNREACHABLE);
    assert_eq!(run_rounds(gateway, 2, Round::Silent), None);
    assert_eq!(run_rounds(gateway, 5, Round::Answered), HEARD);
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
