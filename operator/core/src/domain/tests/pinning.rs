//! Sessions whose signalling side asks for them one by one, and cannot always take a new endpoint.

use baton_crds::{BitRate, BitRates, SessionStatus};
use serde_json::{Value, json};

use super::harness::Harness;

/// Edits phone-1's attachment, and returns its session once old paths have had their grace.
fn edit(harness: &mut Harness, attachment: Value) -> SessionStatus {
    harness.edit_attachment("phone-1", attachment);
    harness.run_for(6);
    assert_eq!(harness.reason("UserEquipment", "phone-1"), "Programmed");
    harness.session("phone-1")
}

#[test]
fn a_fixed_uplink_stays_while_access_follows_the_ue_and_idling_shortens_the_path() {
    let mut harness = Harness::new(0);
    let request = json!({"name": "internet", "reanchorWhenIdle": true});
    let pinned = json!({"uplinkChanges": "Never", "sessions": [request]});
    let home = edit(&mut harness, pinned);
    assert_eq!(harness.path("phone-1"), "office-0 east-0");
    assert_eq!(home.subnets.len(), 1);

    // A handover away from the office keeps the endpoint, and ends the access.
    let prepared = edit(&mut harness, json!({"target": "enb-west"}));
    let target = prepared.target.unwrap();
    assert_eq!(target.path.uplink, home.serving.uplink);
    assert_eq!(target.forwarding_path.len(), 1);
    let handover = json!({"baseStation": "enb-west", "target": null});
    let away = edit(&mut harness, handover);
    assert_eq!(away.serving.uplink, home.serving.uplink);
    assert_eq!(away.serving.ipv4, home.serving.ipv4);
    assert_eq!(away.subnets, []);
    assert_eq!(away.serving.local_network, None);

    // At home the path is the best one, so idling changes nothing.
    assert_eq!(edit(&mut harness, json!({"baseStation": "enb-east"})), home);
    let idle_at_home = edit(&mut harness, json!({"state": "Idle"}));
    assert_eq!(idle_at_home.serving.uplink, home.serving.uplink);

    let wake_away = json!({"state": "Connected", "baseStation": "enb-west"});
    edit(&mut harness, wake_away);
    let idle_away = edit(&mut harness, json!({"state": "Idle"}));
    assert_eq!(harness.path("phone-1"), "west-0");
    let released = idle_away.reactivation.unwrap().released_ipv4;
    assert_eq!(released, home.serving.ipv4);
}

#[test]
fn an_uplink_that_changes_on_moves_waits_for_one() {
    let mut harness = Harness::new(0);
    let home = edit(&mut harness, json!({"uplinkChanges": "OnMove"}));
    harness.edit_labels("phone-1", json!(null));
    let withdrawn = edit(&mut harness, json!({}));
    assert_eq!(withdrawn.serving.uplink, home.serving.uplink);
    assert_eq!(withdrawn.subnets, []);
    let idle = edit(&mut harness, json!({"state": "Idle"}));
    assert_eq!(idle.serving.uplink, home.serving.uplink);

    edit(&mut harness, json!({"state": "Connected"}));
    assert_eq!(harness.path("phone-1"), "east-0");
    edit(&mut harness, json!({"baseStation": "enb-west"}));
    assert_eq!(harness.path("phone-1"), "west-0 east-0");
}

#[test]
fn a_pinned_session_is_reanchored_once_and_uses_one_new_address() {
    let on_move = json!({"continuity": "Reanchor"});
    let when_idle = json!({"reanchorWhenIdle": true});
    for (changes, data_network, state) in [
        ("Never", on_move, "Connected"),
        ("OnMove", when_idle, "Idle"),
    ] {
        let mut harness = Harness::new(0);
        harness.edit_spec("DataNetwork", "internet", data_network);
        edit(&mut harness, json!({"uplinkChanges": changes}));
        edit(&mut harness, json!({"baseStation": "enb-west"}));
        let session = edit(&mut harness, json!({"state": state}));
        assert_eq!(harness.path("phone-1"), "west-0");
        assert_eq!(session.serving.ipv4.unwrap().to_string(), "100.65.0.2");
    }
}

#[test]
fn a_fixed_uplink_leaves_a_draining_gateway_at_the_deadline() {
    let mut harness = Harness::new(0);
    let home = edit(&mut harness, json!({"uplinkChanges": "Never"}));
    let drain = json!({"replicas": 2, "drain": ["office-0"], "drainSeconds": 30});
    harness.edit_spec("GatewayPool", "office", drain);
    harness.run_for(20);
    let uplink = harness.session("phone-1").serving.uplink;
    assert_eq!(uplink, home.serving.uplink);
    harness.run_for(20);
    assert_eq!(harness.path("phone-1"), "office-1 east-0");
}

#[test]
fn a_request_narrows_the_subscription_and_never_widens_it() {
    let mut harness = Harness::new(0);
    let subscribed = json!([
        {
            "name": "internet",
            "dataNetwork": "internet",
            "type": "IPv4v6",
            "maxBitRate": {"uplink": 9000},
        },
        {"name": "other", "dataNetwork": "internet"},
    ]);
    let spec = json!({"sessions": subscribed, "attachment": null});
    harness.edit_spec("UserEquipment", "phone-1", spec);
    harness.run_for(1);

    // The session gets the lower of each rate, and only the family that has an address pool.
    let request = json!({
        "name": "internet",
        "type": "IPv4v6",
        "maxBitRate": {"uplink": 20_000, "downlink": 30_000},
        "bearerId": 9,
    });
    let attach = json!({"baseStation": "enb-east", "sessions": [request]});
    let session = edit(&mut harness, attach);
    let rates = BitRates::new(Some(BitRate(9000)), Some(BitRate(30_000)));
    assert_eq!(session.max_bit_rate, Some(rates));
    assert_eq!(session.serving.ipv6, None);
    assert_eq!(session.interworking.as_ref().unwrap().bearer_id, Some(9));
    let ue = harness.api.ue("phone-1").unwrap();
    assert!(ue.established("other").is_none());

    // A new IPv6 pool does not rebuild the session.
    let pools = json!([
        {"pool": "east", "cidr": "100.64.0.0/16"},
        {"pool": "east", "cidr": "2001:db8::/48"},
    ]);
    harness.edit_spec("DataNetwork", "internet", json!({"addressPools": pools}));
    assert_eq!(edit(&mut harness, json!({})), session);

    let requests = json!([request, {"name": "other", "type": "IPv6"}]);
    harness.edit_attachment("phone-1", json!({"sessions": requests}));
    harness.run_for(1);
    let reason = harness.reason("UserEquipment", "phone-1");
    assert_eq!(reason, "SessionTypeNotAllowed");
    assert_eq!(harness.session("phone-1"), session);
}
