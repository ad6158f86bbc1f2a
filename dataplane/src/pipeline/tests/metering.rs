//! Rate limits and usage, on one gateway and along a path of two.

use std::time::Duration;

use baton_gtpu::Direction::Downlink;
use baton_proto::{self as wire, Framing};

use super::{
    fixtures::{
        DOWNLINK_TEID, NEXT_GATEWAY, SERVER, UE, anchor, data_off, idle_anchor, relay, tunnel, udp,
    },
    gateway::TestGateway,
};

/// A policy that lets a hundred of [`kilobyte`] through in a second.
fn limited_downlink() -> wire::Policy {
    wire::Policy {
        downlink_bit_rate: 800_000,
        ..Default::default()
    }
}

/// Downlink of 1000 bytes.
fn kilobyte() -> Vec<u8> {
    udp(SERVER, UE, &[0; 972])
}

/// An anchor that sends downlink to a relay.
fn anchor_behind_relay() -> wire::Hop {
    wire::Hop {
        first: false,
        downstream: Some(tunnel(NEXT_GATEWAY, DOWNLINK_TEID, Framing::Transparent)),
        ..anchor()
    }
}

#[test]
fn a_buffer_that_filled_within_the_rate_limit_is_delivered_whole() {
    let idle = wire::Hop {
        first: false,
        ..idle_anchor()
    };
    let mut last = TestGateway::with_policy(idle, limited_downlink());
    let mut first = TestGateway::with_policy(relay(), limited_downlink());
    let mut buffered = 0;
    for _ in 0..400 {
        last.now += Duration::from_millis(5);
        if last.packet(&kilobyte()).is_ok() {
            buffered += 1;
        }
    }
    assert_eq!(buffered, 230);

    last.set_hop_and_policy(anchor_behind_relay(), limited_downlink());
    let mut delivered = 0;
    for (_, datagram) in last.out.datagrams() {
        if first.datagram(datagram).is_ok() {
            delivered += 1;
        }
    }
    assert_eq!(delivered, 230);
}

#[test]
fn downlink_is_classified_at_the_anchor_and_counted_at_the_first_hop() {
    let zero_rated = wire::Policy {
        data_off: wire::DataOff::ZeroRate.into(),
        ..data_off(wire::Exemptions {
            dscp: vec![0],
            ..Default::default()
        })
    };
    let without_exemptions = wire::Policy {
        exemptions: None,
        ..zero_rated.clone()
    };
    let mut last = TestGateway::with_policy(anchor_behind_relay(), zero_rated);
    let mut first = TestGateway::with_policy(relay(), without_exemptions);

    last.packet(&udp(SERVER, UE, &[0; 72])).unwrap();
    let (_, datagram) = last.first_datagram();
    first.datagram(datagram).unwrap();
    assert_eq!(first.sent()[0].extensions.count(), 0);

    first
        .pipeline
        .close_records(wire::Cause::Period, &mut first.out);
    let records = first.out.take_records();
    let free = records.iter().find(|record| record.usage.do_not_charge);
    let expected = wire::Volume {
        packets: 1,
        bytes: 100,
    };
    assert_eq!(free.unwrap().usage.downlink.unwrap().exempt, Some(expected));
    assert_eq!(last.close_record(Downlink), [0; 3]);
}

#[test]
fn a_rate_limit_passes_its_rate_and_what_it_drops_is_not_usage() {
    let mut gateway = TestGateway::with_policy(anchor(), limited_downlink());
    let mut passed = 0;
    for _ in 0..10_000 {
        gateway.now += Duration::from_millis(1);
        if gateway.packet(&kilobyte()).is_ok() {
            passed += 1;
        }
        assert!(gateway.uplink_to(SERVER).is_ok());
    }
    // That is ten seconds at the rate, and the first burst.
    assert_eq!(passed, 1030);
    assert_eq!(gateway.close_record(Downlink), [1_030_000, 0, 0]);
}
