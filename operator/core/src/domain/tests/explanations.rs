//! The reasons that `kubectl baton describe` gives for a session's path.

use serde_json::json;

use super::harness::Harness;
use crate::explain::explain;

/// The explanation of one object for phone-1, after "yes: " or "no: ".
fn explanation(harness: &mut Harness, object: &str) -> String {
    harness.run_for(6);
    let ue = harness.api.ue("phone-1").unwrap();
    let inputs = harness.domain.plan_inputs(harness.now);
    let all = explain(&ue, &harness.session("phone-1"), inputs);
    let found = all.iter().find(|it| it.name == object).unwrap();
    let verdict = if found.chosen { "yes" } else { "no" };
    format!("{verdict}: {}", found.why)
}

#[test]
fn the_anchor_is_explained_by_where_the_session_began() {
    let mut harness = Harness::new(0);
    assert_eq!(
        explanation(&mut harness, "east"),
        "yes: it serves tracking area 1, and has addresses in DataNetwork internet"
    );
    harness.edit_attachment("phone-1", json!({"baseStation": "enb-west"}));
    assert_eq!(
        explanation(&mut harness, "east"),
        "yes: it gave the session its address, which the UE keeps as it moves"
    );
    assert_eq!(
        explanation(&mut harness, "west"),
        "no: it serves tracking area 2, but anchoring there would change the UE's address"
    );
    harness.edit_attachment("phone-1", json!({"baseStation": "enb-north"}));
    assert_eq!(
        explanation(&mut harness, "north"),
        "no: it has no addresses for the session in DataNetwork internet"
    );
}

#[test]
fn a_local_network_is_explained_by_the_criterion_on_which_it_lost() {
    let mut harness = Harness::new(0);
    let guests = json!({
        "gatewayPool": "west",
        "cidrs": ["10.0.0.0/24"],
        "access": [{"selector": {}}],
    });
    harness.edit_spec("LocalNetwork", "guests", guests);
    let both = json!({"localNetworks": ["guests", "hq"]});
    harness.edit_spec("BaseStation", "enb-east", both);
    assert!(explanation(&mut harness, "guests").starts_with("no: hq ranks the same"));

    harness.edit_spec("LocalNetwork", "guests", json!({"priority": 1}));
    let why = explanation(&mut harness, "hq");
    assert_eq!(why, "no: guests has a higher priority");
    assert_eq!(
        explanation(&mut harness, "engineering"),
        "no: access[0] admits the UE, but the session is not in hq"
    );

    let preferences = json!({"preferences": [{"subnet": "engineering"}]});
    harness.edit_spec("UserEquipment", "phone-1", preferences);
    assert!(explanation(&mut harness, "guests").starts_with("no: the UE prefers hq"));

    harness.edit_attachment("phone-1", json!({"proposedNetwork": "guests"}));
    let why = explanation(&mut harness, "hq");
    assert_eq!(why, "no: the base station proposed guests");
}

#[test]
fn a_network_that_is_passed_over_is_explained_by_what_really_keeps_the_path() {
    for (attachment, obstacle) in [
        (
            json!({"uplinkChanges": "Never"}),
            "the signalling side cannot take a new uplink endpoint yet",
        ),
        (
            json!({"state": "Suspended"}),
            "a suspended UE keeps its path",
        ),
    ] {
        let mut harness = Harness::new(0);
        harness.edit_labels("phone-1", json!(null));
        harness.run_for(1);
        harness.edit_attachment("phone-1", attachment);
        harness.edit_labels("phone-1", json!({"team": "engineering"}));
        let why = explanation(&mut harness, "hq");
        assert_eq!(why, format!("no: it admits the UE, but {obstacle}"));
    }

    let mut harness = Harness::new(0);
    harness.edit_spec("GatewayPool", "east", json!({"links": []}));
    assert_eq!(
        explanation(&mut harness, "hq"),
        "no: it admits the UE, but GatewayPool office is out of reach"
    );
}

#[test]
fn a_subnet_is_explained_by_the_first_failing_condition_of_each_rule() {
    let mut harness = Harness::new(0);
    let evening = json!([{"from": "18:00", "to": "19:00"}]);
    let access = json!([
        {"ues": ["phone-2"]},
        {"selector": {}, "locations": {"trackingAreas": [2]}},
        {"selector": {}, "schedule": {"timeZone": "UTC", "windows": evening}},
        {"selector": {}, "schedule": {"timeZone": "Atlantis", "windows": evening}},
    ]);
    harness.edit_spec("Subnet", "finance", json!({"access": access}));
    assert_eq!(
        explanation(&mut harness, "finance"),
        "no: access[0] names other UEs; access[1] does not hold at enb-east; access[2] is closed \
         at this time in UTC; access[3] names the unknown time zone Atlantis"
    );
}
