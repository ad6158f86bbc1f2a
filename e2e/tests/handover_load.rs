//! Handovers under load must not lose, duplicate or reorder a single packet.

use anyhow::Result;
use baton_e2e::{handover_load, lab::Options};

#[test]
fn fifty_handovers_under_load_lose_nothing() -> Result<()> {
    let lab = handover_load::country(handover_load::LONG_TIMEOUTS)?;
    let results = handover_load::run(&lab, 50)?;
    assert!(results.uplink.is_perfect(), "{results:?}");
    assert!(results.downlink.is_perfect(), "{results:?}");
    Ok(())
}

/// The control, which shows that the test above can fail.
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
