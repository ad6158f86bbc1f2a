//! Where uplink leaves under `SplitUplink`, and what status says where it cannot leave early.

use serde_json::{Value, json};

use super::harness::Harness;

/// Edits phone-1, and returns the gateway at which its uplink is split, or the reason why not.
fn split_after(harness: &mut Harness, spec: Value) -> String {
    harness.edit_spec("UserEquipment", "phone-1", spec);
    harness.run_for(6);
    let path = harness.session("phone-1").serving;
    match (path.split_at, path.not_split_because) {
        (Some(gateway), None) => gateway.0,
        (None, Some(reason)) => reason.to_string(),
        (None, None) => "not asked for".into(),
        (Some(_), Some(_)) => panic!("status shows both a split and a reason against it"),
    }
}

#[test]
fn status_says_why_a_split_that_is_asked_for_is_not_in_force() {
    let harness = &mut Harness::new(0);
    assert_eq!(split_after(harness, json!({})), "not asked for");
    let network = json!({"continuity": "SplitUplink", "egress": {"nat": false}});
    harness.edit_spec("DataNetwork", "internet", network);
    assert_eq!(split_after(harness, json!({})), "AtAnchor");

    let west = json!({"attachment": {"baseStation": "enb-west"}});
    assert_eq!(split_after(harness, west), "west-0");
    let calls_only = json!({"dataOff": true, "exemptions": [{"name": "calls", "sip": true}]});
    assert_eq!(split_after(harness, calls_only), "ApplicationDetection");
    assert_eq!(split_after(harness, json!({"dataOff": false})), "west-0");

    // The office's gateway reaches the west only through the anchor.
    harness.edit_spec("BaseStation", "enb-west", json!({"localNetworks": ["hq"]}));
    assert_eq!(split_after(harness, json!({})), "ServingGatewayBypassed");

    let pinned = json!({"attachment": {"baseStation": "enb-north", "uplinkChanges": "Never"}});
    assert_eq!(split_after(harness, pinned), "UplinkEndpointFixed");
}
