//! The bar: handovers under load with nothing lost, duplicated or reordered.

use anyhow::Result;
use baton_e2e::{handover_load, lab::Options};

#[test]
fn fifty_handovers_under_load_lose_nothing() -> Result<()> {
    let results = handover_load::run(&handover_load::country(handover_load::LONG_TIMEOUTS)?, 50)?;
    assert!(
        results.uplink.is_perfect() && results.downlink.is_perfect(),
        "{results:?}"
    );
    Ok(())
}

#[test]
fn without_forwarding_and_buffering_the_same_test_reports_loss() -> Result<()> {
    let lab = handover_load::country(Options {
        simulator_flags: &["--no-forwarding", "--no-buffering"],
        gateway_flags: &["--session-buffer=0"],
        ..Options::default()
    })?;
    let results = handover_load::run(&lab, 12)?;
    assert!(results.downlink.lost > 0, "{results:?}");
    Ok(())
}
