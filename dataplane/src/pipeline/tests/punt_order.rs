//! What the pipeline does to the memory that it shares with a fast path, which the tests play.

use std::{
    sync::atomic::Ordering::SeqCst,
    time::{Duration, Instant},
};

use baton_gtpu::Direction;
use baton_proto as wire;

use super::{
    fixtures::{SERVER, SESSION, anchor, put, session},
    gateway::TestGateway,
};
use crate::{
    layout::SessionCounters,
    pipeline::{Limits, Pipeline},
};

/// Shared memory for two sessions.
fn shared_counters() -> &'static [SessionCounters] {
    Box::leak(Box::<[SessionCounters; 2]>::default())
}

/// An anchor with a fast path, whose UE has the first of `counters`.
fn with_fast_path(counters: &'static [SessionCounters]) -> TestGateway {
    let now = Instant::now();
    let pipeline = Pipeline::with_fast_path(Limits::default(), now, Duration::ZERO, counters);
    TestGateway::with_pipeline(anchor(), pipeline)
}

#[test]
fn a_packet_that_is_always_just_behind_is_not_written_off_and_a_lost_one_is() {
    let counters = shared_counters();
    let mut gateway = with_fast_path(counters);
    let punted = &counters[0][Direction::Uplink as usize].punted;
    // One packet is in the queue, and one is lost.
    punted.store(2, SeqCst);
    for _ in 0..1000 {
        gateway.uplink_to(SERVER).unwrap();
        // The fast path punts the next packet before this batch is finished.
        punted.fetch_add(1, SeqCst);
        gateway.pipeline.finish_batch(true);
        assert_ne!(punted.load(SeqCst), 0);
    }
    assert_eq!(punted.load(SeqCst), 1);
}

#[test]
fn a_count_is_reset_when_none_of_its_packets_ever_comes() {
    let counters = shared_counters();
    let mut gateway = with_fast_path(counters);
    let punted = &counters[0][Direction::Uplink as usize].punted;
    punted.store(3, SeqCst);
    for expected in [3, 3, 0] {
        gateway.now += Duration::from_millis(150);
        gateway.begin_batch();
        gateway.pipeline.finish_batch(true);
        assert_eq!(punted.load(SeqCst), expected);
    }
    assert_eq!(gateway.pipeline.lost_punts(), 3);
}

#[test]
fn a_slot_is_not_reused_while_forwarding_entries_lead_to_it() {
    let mut gateway = with_fast_path(shared_counters());
    gateway.update(wire::Update {
        remove: vec![SESSION.into()],
        ..put(session("second", vec![]))
    });
    gateway.pipeline.finish_batch(true);
    gateway.update(put(session("third", vec![])));
    assert_eq!(gateway.pipeline.counter_slot(&"second".into()), Some(1));
    assert_eq!(gateway.pipeline.counter_slot(&"third".into()), Some(0));
}
