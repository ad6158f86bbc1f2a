//! What the pipeline does to the memory that it shares with a fast path, which the tests play.

use std::sync::atomic::Ordering::SeqCst;

use super::*;

fn with_fast_path() -> (Bench, &'static [SessionCounters]) {
    let (accounts, now) = (
        &*Box::leak(Box::<[SessionCounters; 2]>::default()),
        Instant::now(),
    );
    let pipeline = Pipeline::with_fast_path(Limits::default(), now, Duration::ZERO, accounts);
    let mut bench = Bench {
        pipeline,
        out: Output::default(),
        now,
    };
    bench.configure(&config());
    bench.put("phone", anchor());
    (bench, accounts)
}

#[test]
fn a_packet_that_is_always_just_behind_is_not_written_off_and_a_lost_one_is() {
    let (mut bench, accounts) = with_fast_path();
    let detoured = &accounts[0][Direction::Uplink as usize].punted;
    // One is in the queue, and one is lost.
    detoured.store(2, SeqCst);
    for _ in 0..1000 {
        bench.uplink_to(SERVER).unwrap();
        detoured.fetch_add(1, SeqCst);
        bench.pipeline.finish_batch(true);
        assert_ne!(detoured.load(SeqCst), 0);
    }
    assert_eq!(detoured.load(SeqCst), 1);
}

#[test]
fn an_account_is_not_given_away_while_lanes_lead_to_it() {
    let (mut bench, _) = with_fast_path();
    let session = |id: &str| wire::Session {
        id: id.into(),
        ..Default::default()
    };
    bench.update(wire::Update {
        remove: vec!["phone".into()],
        put: vec![session("second")],
        ..Default::default()
    });
    bench.pipeline.finish_batch(true);
    bench.update(wire::Update {
        put: vec![session("third")],
        ..Default::default()
    });
    assert_eq!(
        ["second", "third"].map(|id| bench.pipeline.counter_slot(&id.into())),
        [Some(1), Some(0)]
    );
}
