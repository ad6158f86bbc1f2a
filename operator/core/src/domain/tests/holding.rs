//! Sessions whose signalling side asks for them one by one, and cannot take a new endpoint at any time.

use baton_crds::{BitRate, BitRates, SessionStatus};
use serde_json::{Value, json};

use super::world::World;

fn edit(world: &mut World, attachment: Value) -> SessionStatus {
    world.edit_attachment("phone-1", attachment);
    world.pass(6);
    assert_eq!(world.reason("UserEquipment", "phone-1"), "Programmed");
    world.session("phone-1")
}

fn gateways(session: &SessionStatus) -> Vec<&str> {
    session
        .serving
        .hops
        .iter()
        .map(|hop| &*hop.gateway.0)
        .collect()
}

#[test]
fn a_fixed_uplink_stays_while_access_follows_the_ue_and_idling_shortens_the_path() {
    let mut world = World::new(0);
    let home = edit(
        &mut world,
        json!({"uplinkChanges": "Never", "sessions": [{"name": "internet", "reanchorWhenIdle": true}]}),
    );
    assert_eq!(
        (gateways(&home), home.subnets.len()),
        (vec!["office-0", "east-0"], 1)
    );

    let prepared = edit(&mut world, json!({"target": "enb-west"}))
        .target
        .unwrap();
    assert_eq!(
        (prepared.path.uplink, prepared.forwarding_path.len()),
        (home.serving.uplink, 1)
    );
    let away = edit(
        &mut world,
        json!({"baseStation": "enb-west", "target": null}),
    );
    assert_eq!(
        (away.serving.uplink, away.serving.ipv4),
        (home.serving.uplink, home.serving.ipv4)
    );
    assert_eq!((away.subnets, away.serving.local_network), (vec![], None));
    assert_eq!(edit(&mut world, json!({"baseStation": "enb-east"})), home);
    assert_eq!(
        edit(&mut world, json!({"state": "Idle"})).serving.uplink,
        home.serving.uplink
    );

    edit(
        &mut world,
        json!({"state": "Connected", "baseStation": "enb-west"}),
    );
    let idle = edit(&mut world, json!({"state": "Idle"}));
    assert_eq!(gateways(&idle), ["west-0"]);
    assert_eq!(idle.reactivation.unwrap().released_ipv4, home.serving.ipv4);
}

#[test]
fn an_uplink_that_changes_on_moves_waits_for_one() {
    let mut world = World::new(0);
    let home = edit(&mut world, json!({"uplinkChanges": "OnMove"}));
    world.api.edit(
        "UserEquipment",
        "phone-1",
        json!({"metadata": {"labels": null}}),
    );
    let withdrawn = edit(&mut world, json!({}));
    assert_eq!(
        (withdrawn.serving.uplink, withdrawn.subnets),
        (home.serving.uplink, vec![])
    );
    assert_eq!(
        edit(&mut world, json!({"state": "Idle"})).serving.uplink,
        home.serving.uplink
    );
    assert_eq!(
        gateways(&edit(&mut world, json!({"state": "Connected"}))),
        ["east-0"]
    );
    assert_eq!(
        gateways(&edit(&mut world, json!({"baseStation": "enb-west"}))),
        ["west-0", "east-0"]
    );
}

#[test]
fn a_fixed_uplink_leaves_a_draining_gateway_at_the_deadline() {
    let mut world = World::new(0);
    let home = edit(&mut world, json!({"uplinkChanges": "Never"}));
    let drain = json!({"spec": {"replicas": 2, "drain": ["office-0"], "drainSeconds": 30}});
    world.api.edit("GatewayPool", "office", drain);
    world.pass(20);
    assert_eq!(world.session("phone-1").serving.uplink, home.serving.uplink);
    world.pass(20);
    assert_eq!(gateways(&world.session("phone-1")), ["office-1", "east-0"]);
}

#[test]
fn a_request_narrows_the_subscription_and_never_widens_it() {
    let mut world = World::new(0);
    let own = json!({"name": "internet", "dataNetwork": "internet", "type": "IPv4v6", "maxBitRate": {"uplink": 9000}});
    let sessions = json!([own, {"name": "other", "dataNetwork": "internet"}]);
    world.api.edit(
        "UserEquipment",
        "phone-1",
        json!({"spec": {"sessions": sessions, "attachment": null}}),
    );
    world.pass(1);
    let rates = json!({"uplink": 20_000, "downlink": 30_000});
    let request = json!({"name": "internet", "type": "IPv4v6", "maxBitRate": rates, "bearerId": 9});
    let session = edit(
        &mut world,
        json!({"baseStation": "enb-east", "sessions": [request]}),
    );
    assert_eq!(
        session.max_bit_rate,
        Some(BitRates::new(Some(BitRate(9000)), Some(BitRate(30_000))))
    );
    assert_eq!(
        (
            session.serving.ipv6,
            session.interworking.clone().unwrap().bearer_id
        ),
        (None, Some(9))
    );
    assert!(
        world
            .api
            .ue("phone-1")
            .unwrap()
            .established("other")
            .is_none()
    );

    let pools = json!([{"pool": "east", "cidr": "100.64.0.0/16"}, {"pool": "east", "cidr": "2001:db8::/48"}]);
    world.api.edit(
        "DataNetwork",
        "internet",
        json!({"spec": {"addressPools": pools}}),
    );
    assert_eq!(edit(&mut world, json!({})), session);

    world.edit_attachment(
        "phone-1",
        json!({"sessions": [request, {"name": "other", "type": "IPv6"}]}),
    );
    world.pass(1);
    assert_eq!(
        world.reason("UserEquipment", "phone-1"),
        "SessionTypeNotAllowed"
    );
    assert_eq!(world.session("phone-1"), session);
}
