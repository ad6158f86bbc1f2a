//! Tests of how updates are batched and acknowledged.

use baton_crds::{GatewayName, Name};
use baton_proto::{self as wire, Encoding};

use super::{OTHERS_PER_UPDATE, Outbox, Outboxes, Verdict};
use crate::{queue::Priority, session_id::SessionId};

fn id(number: usize) -> SessionId {
    SessionId::new(&Name(format!("ue-{number}")), &Name("s".into()))
}

fn rules(id: &SessionId, uplink_teid: u32) -> wire::Session {
    let hop = wire::Hop {
        uplink_teid,
        ..Default::default()
    };
    wire::Session {
        id: id.to_string(),
        hops: vec![hop],
        ..Default::default()
    }
}

/// The answer to a stream's first update.
fn first_ack() -> wire::Ack {
    wire::Ack {
        sequence: 1,
        refusals: vec![],
    }
}

#[test]
fn a_large_snapshot_goes_in_parts_that_are_acknowledged_as_one() {
    let mut outbox = Outbox::default();
    for id in (0..2500).map(id) {
        outbox.set_session(&id, Some(rules(&id, 1)), Priority::Edit);
    }
    outbox.connect();
    let parts = outbox.poll().unwrap();
    let shape: Vec<_> = parts
        .iter()
        .map(|part| (part.put.len(), part.continued))
        .collect();
    assert_eq!(shape, [(1000, true), (1000, true), (500, false)]);
    assert!(parts[0].snapshot);
    assert!(!outbox.is_ready());
    assert_eq!(outbox.acknowledge(first_ack()).len(), 2500);
    assert!(outbox.is_ready());
}

#[test]
fn sessions_with_the_longest_rules_still_fit_their_messages() {
    let mut outbox = Outbox::default();
    for id in (0..100).map(id) {
        let mut rules = rules(&id, 1);
        rules.hops[0].breakout = Some(wire::Breakout {
            subnets: vec!["s".repeat(253); 4096],
            ..Default::default()
        });
        outbox.set_session(&id, Some(rules), Priority::Edit);
    }
    outbox.connect();
    for part in outbox.poll().unwrap() {
        assert!(part.encoded_len() < wire::MAX_MESSAGE_BYTES / 8);
    }
}

#[test]
fn a_move_goes_ahead_of_a_backlog() {
    let mut outbox = Outbox::default();
    outbox.connect();
    outbox.poll().unwrap();
    for id in (0..1000).map(id) {
        outbox.set_session(&id, Some(rules(&id, 1)), Priority::Edit);
    }
    let moving = id(1000);
    outbox.set_session(&moving, Some(rules(&moving, 1)), Priority::Move);
    outbox.acknowledge(first_ack());
    let put = outbox.poll().unwrap().remove(0).put;
    assert_eq!(put[0].id, "ue-1000/s");
    assert_eq!(put.len(), 1 + OTHERS_PER_UPDATE);
}

#[test]
fn an_ack_does_not_count_for_rules_that_changed_meanwhile() {
    let mut outboxes = Outboxes::default();
    let gateway = GatewayName("a-0".into());
    let id = id(0);
    let new = rules(&id, 2);
    let outbox = outboxes.entry(&gateway);
    outbox.connect();
    outbox.set_session(&id, Some(rules(&id, 1)), Priority::Edit);
    outbox.poll().unwrap();
    outbox.set_session(&id, Some(new.clone()), Priority::Edit);
    assert_eq!(outbox.poll(), None);
    outbox.acknowledge(first_ack());
    assert_eq!(outboxes.verdict(&gateway, &id, &new), Verdict::Pending);
    assert_eq!(outboxes.entry(&gateway).poll().unwrap()[0].put, [new]);
}
