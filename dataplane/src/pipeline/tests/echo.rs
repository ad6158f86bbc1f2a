//! Echo Requests to neighbouring gateways and to base stations.

use std::time::Duration;

use baton_gtpu::{Kind, signalling};
use baton_proto::{self as wire, Echo};

use super::{
    fixtures::{BASE_STATION, NEXT_GATEWAY, anchor, config, relay},
    gateway::TestGateway,
};
use crate::pipeline::Event;

/// The length of a GTP-U message that fills an IPv4 packet of 1,500 bytes.
const FULL_SIZE: usize = 1472;

/// What happens in a round of Echo.
#[derive(Clone, Copy, PartialEq)]
enum Round {
    Answered,
    AnsweredIfSmall,
    Silent,
    /// No answer comes, but a request of the neighbour's own does.
    Asked,
    /// That request says that the neighbour is too flooded to answer.
    AskedWhileFlooded,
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

/// A relay that has the next gateway as its neighbour.
fn with_neighbour() -> TestGateway {
    let mut gateway = TestGateway::new(relay());
    gateway.configure(&wire::Config {
        neighbours: vec![NEXT_GATEWAY.into()],
        ..config()
    });
    gateway
}

/// The sequence number and the length of each message in the output. All must be Echo Requests.
fn sent_requests(gateway: &TestGateway) -> Vec<(u16, usize)> {
    let mut requests = Vec::new();
    for (message, (_, bytes)) in gateway.sent().iter().zip(gateway.out.datagrams()) {
        assert_eq!(message.header.kind, Kind::ECHO_REQUEST);
        requests.push((message.header.sequence.unwrap(), bytes.len()));
    }
    requests
}

/// Hands the gateway an Echo Response.
fn respond(gateway: &mut TestGateway, from: [u8; 4], sequence: u16) {
    let mut response = Vec::new();
    signalling::echo_response(sequence, &mut response);
    gateway.receive(from, &response);
}

/// Lets rounds of Echo go by. Returns the last report, if there was any.
fn run_rounds(gateway: &mut TestGateway, count: u32, round: Round) -> Option<Report> {
    let mut last_report = None;
    for _ in 0..count {
        gateway.now += Duration::from_millis(200);
        gateway.begin_batch();
        let requests = sent_requests(gateway);
        assert!(matches!(
            requests[..],
            [(_, 12)] | [(_, 12), (_, FULL_SIZE)]
        ));
        if let Some(Event::Neighbours { unreachable, heard }) = gateway.out.take_events().pop() {
            last_report = Some(Report {
                unreachable: unreachable.len(),
                heard: heard.len(),
            });
        }
        for (sequence, length) in requests {
            let is_lost = round == Round::AnsweredIfSmall && length == FULL_SIZE;
            if matches!(round, Round::Answered | Round::AnsweredIfSmall) && !is_lost {
                respond(gateway, NEXT_GATEWAY, sequence);
            }
        }
        if matches!(round, Round::Asked | Round::AskedWhileFlooded) {
            let is_flooded = round == Round::AskedWhileFlooded;
            let mut request = Vec::new();
            signalling::echo_request(u16::from(is_flooded) << 15, &mut request);
            gateway.receive(NEXT_GATEWAY, &request);
        }
        gateway.pipeline.finish_batch(round != Round::Overloaded);
    }
    last_report
}

#[test]
fn a_neighbour_is_blamed_for_steady_silence_and_not_for_this_gateways_own_trouble() {
    let gateway = &mut with_neighbour();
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
fn a_neighbours_own_requests_do_not_show_that_the_link_works_unless_it_is_flooded() {
    let gateway = &mut with_neighbour();
    assert_eq!(run_rounds(gateway, 2, Round::Answered), HEARD);
    assert_eq!(run_rounds(gateway, 20, Round::AskedWhileFlooded), None);
    assert_eq!(run_rounds(gateway, 8, Round::Asked), UNREACHABLE);
}

#[test]
fn a_link_that_loses_only_large_requests_is_reported_and_stays_up() {
    let gateway = &mut with_neighbour();
    assert_eq!(run_rounds(gateway, 60, Round::Answered), HEARD);
    assert_eq!(gateway.pipeline.neighbours_losing_large_packets().len(), 0);
    assert_eq!(run_rounds(gateway, 35, Round::AnsweredIfSmall), None);
    assert_eq!(gateway.pipeline.neighbours_losing_large_packets().len(), 1);
    run_rounds(gateway, 5, Round::Answered);
    assert_eq!(gateway.pipeline.neighbours_losing_large_packets().len(), 0);
}

/// Lets seconds go by. Returns the second and the sequence number of each request.
fn run_seconds(gateway: &mut TestGateway, seconds: u64, answers: bool) -> Vec<(u64, u16)> {
    let mut requests = Vec::new();
    for second in 0..seconds {
        gateway.now += Duration::from_secs(1);
        gateway.begin_batch();
        for (sequence, _) in sent_requests(gateway) {
            requests.push((second, sequence));
            if answers {
                respond(gateway, BASE_STATION, sequence);
            }
        }
    }
    requests
}

#[test]
fn a_base_station_gets_one_request_a_minute_which_is_repeated_while_it_is_silent() {
    let gateway = &mut TestGateway::new(anchor());
    let config = wire::Config {
        base_stations: vec![BASE_STATION.into()],
        ..config()
    };
    gateway.configure(&config);
    assert_eq!(run_seconds(gateway, 90, true), [(0, 1), (60, 2)]);
    assert_eq!(gateway.pipeline.base_stations()[0].echo, Echo::Answered);

    // A new configuration does not start the minute again.
    gateway.configure(&config);
    let repeated = [(30, 3), (32, 3), (34, 3), (36, 3), (38, 3)];
    assert_eq!(run_seconds(gateway, 60, false), repeated);
    let station = &gateway.pipeline.base_stations()[0];
    assert_eq!(station.echo, Echo::Unanswered);
    assert_eq!(station.last_heard, Some(Duration::from_secs(89)));

    // An answer to an earlier request shows only that the base station is there.
    respond(gateway, BASE_STATION, 2);
    let station = &gateway.pipeline.base_stations()[0];
    assert_eq!(station.echo, Echo::Unanswered);
    assert_eq!(station.last_heard, Some(Duration::ZERO));
}
