//! The bar: handovers under load with nothing lost, duplicated or reordered.

use anyhow::Result;
use baton_e2e::{lab::Options, marathon};

#[test]
fn fifty_handovers_under_load_lose_nothing() -> Result<()> {
    let results = marathon::run(&marathon::country(marathon::PATIENT)?, 50)?;
    assert!(
        results.uplink.is_perfect() && results.downlink.is_perfect(),
        "{results:?}"
    );
    Ok(())
}

#[test]
fn without_forwarding_and_buffering_the_same_test_reports_loss() -> Result<()> {
    let lab = marathon::country(Options {
        simulator_flags: &["--no-forwarding", "--no-buffering"],
        gateway_flags: &["--session-buffer=0"],
        ..Options::default()
    })?;
    let results = marathon::run(&lab, 12)?;
    assert!(results.downlink.lost > 0, "{results:?}");
    Ok(())
}
