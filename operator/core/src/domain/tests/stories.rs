use baton_crds::GatewayName;
use serde_json::json;

use super::{promises::udp, world::World};

#[test]
fn one_change_costs_one_write_and_no_work_for_other_ues() {
    let cost_of_a_move = |others: usize| {
        let mut world = World::new(0);
        (0..others).for_each(|number| attach_other(&mut world, number));
        world.pass(3);
        let (writes, plans) = (world.api.ue_writes, world.plans);
        world.edit_attachment("phone-1", json!({"baseStation": "gnb-far"}));
        world.pass(20);
        assert_eq!(world.session("phone-1").serving.hops.len(), 4);
        (world.api.ue_writes - writes, world.plans - plans)
    };
    let (alone, in_a_crowd) = (cost_of_a_move(0), cost_of_a_move(300));
    assert_eq!((alone.0, alone), (1, in_a_crowd));
}

#[test]
fn a_move_waits_behind_neither_a_bulk_attach_nor_an_edit_that_touches_every_ue() {
    const CROWD: usize = 2000;
    let mut world = World::new(0);
    let attach = |world: &mut World| (0..CROWD).for_each(|number| attach_other(world, number));
    let edit = |world: &mut World| {
        world.api.edit(
            "DataNetwork",
            "internet",
            json!({"spec": {"dnsServers": ["192.0.2.53"]}}),
        );
    };
    for (burden, station) in [
        (&attach as &dyn Fn(&mut World), "gnb-far"),
        (&edit, "enb-west"),
    ] {
        burden(&mut world);
        while world.watch_next() {}
        world.turn();
        let plans = world.plans;
        world.edit_attachment("phone-2", json!({"baseStation": station}));
        while world.session("phone-2").serving.base_station.0 != station {
            world.turn();
            world.deliver();
        }
        assert!(
            world.plans - plans < CROWD as u64 / 10,
            "it waited for {} plans",
            world.plans - plans
        );
        world.pass(6);
    }
}

fn attach_other(world: &mut World, number: usize) {
    let sessions = json!([{"name": "internet", "dataNetwork": "internet"}]);
    let spec = json!({"imsi": format!("9{number:09}"), "sessions": sessions, "attachment": {"baseStation": "enb-east"}});
    world.api.edit(
        "UserEquipment",
        &format!("other-{number}"),
        json!({"spec": spec}),
    );
}

#[test]
fn a_new_operator_writes_nothing_that_the_old_one_wrote() {
    let mut world = World::new(0);
    world.edit_attachment("phone-1", json!({"target": "enb-north"}));
    world.edit_attachment("phone-2", json!({"state": "Suspended"}));
    world.pass(3);
    let writes = world.api.ue_writes;
    world.restart_operator();
    world.pass(20);
    assert_eq!(world.api.ue_writes, writes);
}

pub fn gateway(name: &str) -> GatewayName {
    GatewayName(name.into())
}

fn tunnels(world: &mut World, name: &str) -> usize {
    world
        .gateways
        .get(&gateway(name))
        .pipeline
        .holdings()
        .tunnels
}

#[test]
fn a_target_that_is_rerouted_works_until_status_shows_its_replacement() {
    let mut world = World::new(0);
    world.edit_attachment("phone-2", json!({"target": "enb-north"}));
    world.settle();
    let on_the_way = tunnels(&mut world, "west-0");
    world.api.edit(
        "GatewayPool",
        "north",
        json!({"spec": {"links": [{"pool": "east"}]}}),
    );
    world.settle();
    assert_eq!(world.session("phone-2").target.unwrap().path.hops.len(), 2);
    assert_eq!((on_the_way, tunnels(&mut world, "west-0")), (3, 3));
    world.pass(6);
    assert_eq!(tunnels(&mut world, "west-0"), 0);
}

#[test]
fn a_path_that_downlink_may_have_switched_to_outlives_its_abandonment() {
    let mut world = World::new(0);
    world.gateways.get(&gateway("east-0")).silent = true;
    for station in ["enb-west", "enb-east"] {
        world.edit_attachment("phone-2", json!({"baseStation": station}));
        world.settle();
        assert_eq!(tunnels(&mut world, "west-0"), 2);
    }
    world.pass(6);
    assert_eq!(tunnels(&mut world, "west-0"), 0);
}

#[test]
fn sessions_that_compete_for_a_refusing_gateway_retry_slowly() {
    let mut world = World::new(0);
    let sessions =
        ["internet", "second"].map(|name| json!({"name": name, "dataNetwork": "internet"}));
    world.api.edit(
        "UserEquipment",
        "phone-2",
        json!({"spec": {"sessions": sessions}}),
    );
    world
        .api
        .edit("GatewayPool", "west", json!({"spec": {"capacity": 1}}));
    world.settle();
    world.gateways.get(&gateway("west-0")).refusing = true;
    let plans = world.plans;
    world.edit_attachment("phone-2", json!({"baseStation": "enb-west"}));
    world.pass(3);
    assert!(world.plans - plans < 50);
}

#[test]
fn a_phone_whose_wake_failed_is_paged_again() {
    let mut world = World::new(0);
    let paging = |world: &mut World, attachment| {
        world.edit_attachment("phone-2", attachment);
        world.settle();
        world
            .gateways
            .send_down(&gateway("east-0"), &udp([203, 0, 113, 10], [100, 64, 0, 3]));
        world.settle();
        world.api.ue("phone-2").unwrap().status.unwrap().paging
    };
    assert!(paging(&mut world, json!({"state": "Idle"})));
    assert!(!paging(
        &mut world,
        json!({"state": "Connected", "baseStation": "nowhere"})
    ));
    assert!(paging(
        &mut world,
        json!({"state": "Idle", "baseStation": "enb-east"})
    ));
}

#[test]
fn coming_back_from_another_domain_is_no_change_of_system() {
    let mut world = World::new(0);
    world.edit_attachment("phone-2", json!(null));
    world.api.edit(
        "BaseStation",
        "enb-east",
        json!({"spec": {"system": "5GS"}}),
    );
    world.api.edit(
        "DataNetwork",
        "internet",
        json!({"spec": {"interworking": {"transferable": false}}}),
    );
    let away = json!([{"session": "internet", "downlink": {"address": "198.18.0.99", "teid": 7}}]);
    for edit in [
        json!({"baseStation": "enb-east"}),
        json!({"foreignRelays": away}),
        json!({"baseStation": "gnb-far", "foreignRelays": null}),
    ] {
        world.settle();
        world.edit_attachment("phone-2", edit);
    }
    world.settle();
    assert_eq!(world.session("phone-2").serving.base_station.0, "gnb-far");
}

#[test]
fn each_procedure_is_counted_once_with_its_outcome() {
    let mut world = World::new(0);
    for edit in [
        json!({"target": "enb-west"}),
        json!({"baseStation": "enb-west", "target": null}),
        json!({"state": "Idle"}),
        json!({"state": "Connected"}),
        json!(null),
        json!({"baseStation": "nowhere"}),
    ] {
        world.edit_attachment("phone-1", edit);
        world.pass(11);
    }
    let endings = Vec::from_iter(
        world
            .endings
            .iter()
            .map(|e| format!("{} {}", e.procedure, e.outcome)),
    );
    assert_eq!(
        endings.join(", "),
        "prepare Programmed, handover Programmed, idle Programmed, wake Programmed, detach Programmed, \
         attach BaseStationNotFound"
    );
    assert_eq!(
        world.census.unprogrammed_ues[&baton_crds::Reason::BaseStationNotFound],
        1
    );
    assert_eq!(
        Vec::from_iter(
            world
                .census
                .address_pools
                .iter()
                .map(|pool| (pool.size, pool.taken))
        ),
        [(65_533, 1), (65_533, 0)]
    );

    world.api.delete("UserEquipment", "phone-1");
    world.pass(3);
    assert!(
        world
            .census
            .unprogrammed_ues
            .values()
            .all(|count| *count == 0)
    );
}
