//! Gateways are drained, scaled away or stopped.

use anyhow::Result;
use baton_e2e::{
    handover_load::LONG_TIMEOUTS,
    lab::{ENGINEERING, INTERNET, Lab, Options},
    traffic::ping,
    wait_for,
};
use nix::sys::signal::Signal;
use serde_json::json;

use super::{
    streams::{assert_no_outage, start_streams},
    waits::{until_gateways_show, until_stopped},
};
use crate::support::{
    setup::{edit_pool, patch_spec},
    status::{ue_address, until_path},
};

/// A lab whose gateways are `Drained` soon after their last session has moved.
const QUICK_DRAIN: Options = Options {
    operator_flags: &["--grace=2s"],
    ..LONG_TIMEOUTS
};

/// The pools of phone-2's relay and of phone-1's local gateway.
const FIRST_HOP_POOLS: [&str; 2] = ["west", "office"];

#[test]
fn relays_and_local_gateways_are_drained_scaled_away_and_upgraded_with_no_loss() -> Result<()> {
    let lab = Lab::campus(QUICK_DRAIN)?;
    lab.hand_over("phone-2", "enb-west")?;
    for pool in FIRST_HOP_POOLS {
        edit_pool(&lab, pool, json!({"replicas": 2}))?;
    }
    let all_streams = [
        start_streams(&lab, "phone-1", INTERNET)?,
        start_streams(&lab, "phone-2", INTERNET)?,
    ];

    // A drain moves the sessions to the second gateways.
    for pool in FIRST_HOP_POOLS {
        edit_pool(&lab, pool, json!({"drain": [format!("{pool}-0")]}))?;
    }
    until_first_hops_have_ordinal(&lab, 1)?;
    until_both_pools_show(&lab, "Drained Serving")?;

    // Scaling down moves them back, and stops the second gateways.
    for pool in FIRST_HOP_POOLS {
        edit_pool(&lab, pool, json!({"drain": null, "replicas": 1}))?;
    }
    until_first_hops_have_ordinal(&lab, 0)?;
    until_both_pools_show(&lab, "Serving")?;
    for pool in FIRST_HOP_POOLS {
        until_stopped(&lab, &format!("{pool}-1"))?;
    }

    // An upgrade or an eviction stops the process, and the lab starts another.
    for pool in FIRST_HOP_POOLS {
        edit_pool(&lab, pool, json!({"replicas": 2}))?;
    }
    let old_process = process_id(&lab, "west-0")?;
    for pool in FIRST_HOP_POOLS {
        lab.signal(&format!("{pool}-0"), Signal::SIGTERM)?;
    }
    until_first_hops_have_ordinal(&lab, 1)?;
    wait_for(|| Ok(process_id(&lab, "west-0")? != old_process))?;
    until_both_pools_show(&lab, "Serving Serving")?;

    for streams in all_streams {
        assert_no_outage("drain, scale-down and upgrade", streams)?;
    }
    ping(&lab.host("phone-1"), ENGINEERING)
}

#[test]
fn anchored_sessions_leave_when_they_are_idle_or_at_the_deadline() -> Result<()> {
    let lab = Lab::campus(QUICK_DRAIN)?;
    let busy_before = lab.settled("phone-1")?;
    let idle_before = lab.settled("phone-2")?;
    let streams = start_streams(&lab, "phone-1", INTERNET)?;
    let drain = json!({"replicas": 2, "drain": ["east-0"], "drainSeconds": 3600});
    edit_pool(&lab, "east", drain)?;
    until_gateways_show(&lab, "east", "state", "Draining Serving")?;

    // The phone that goes idle moves, and the busy one stays.
    lab.edit_attachment("phone-2", json!({"state": "Idle"}))?;
    let idle_after = until_path(&lab, "phone-2", "east-1:Anchor")?;
    assert_eq!(ue_address(&idle_after), ue_address(&idle_before));
    until_gateways_show(&lab, "east", "sessions", "1 1")?;
    assert_no_outage("anchor draining", streams)?;
    assert_eq!(lab.settled("phone-1")?, busy_before);

    // At the deadline the busy one moves too. Its NAT bindings stay behind at the anchor, but the
    // office is not reached through them.
    let streams = start_streams(&lab, "phone-1", ENGINEERING)?;
    patch_spec(&lab, "gatewaypool/east", json!({"drainSeconds": 1}))?;
    let busy_after = until_path(&lab, "phone-1", "office-0:Local east-1:Anchor")?;
    assert_eq!(ue_address(&busy_after), ue_address(&busy_before));
    until_gateways_show(&lab, "east", "state", "Drained Serving")?;
    assert_no_outage("anchor drained, to the office", streams)?;
    ping(&lab.host("phone-1"), INTERNET)?;
    ping(&lab.host("phone-2"), INTERNET)
}

/// Waits until both phones' paths begin at the gateway with this ordinal in its pool.
fn until_first_hops_have_ordinal(lab: &Lab, ordinal: u32) -> Result<()> {
    let local = format!("office-{ordinal}:Local east-0:Anchor");
    until_path(lab, "phone-1", &local)?;
    let relayed = format!("west-{ordinal}:Relay east-0:Anchor");
    until_path(lab, "phone-2", &relayed)?;
    Ok(())
}

/// Waits until the gateways of each of [`FIRST_HOP_POOLS`] are in these states.
fn until_both_pools_show(lab: &Lab, states: &str) -> Result<()> {
    for pool in FIRST_HOP_POOLS {
        until_gateways_show(lab, pool, "state", states)?;
    }
    Ok(())
}

/// Returns the ID of a gateway's current process.
fn process_id(lab: &Lab, gateway: &str) -> Result<u32> {
    lab.process(gateway, |process| Ok(process.id()))
}
