//! What the domain makes of gateways' word about each other, and of their leaving.

use baton_proto::{Health, report::Kind};
use serde_json::{Value, json};

use super::{stories::gateway, world::World};

impl World {
    fn report(&mut self, name: &str, change: impl FnOnce(&mut Health)) {
        let gateway = self.gateways.get(&gateway(name));
        change(&mut gateway.health);
        gateway
            .reports
            .push_back(Kind::Health(gateway.health.clone()));
    }

    fn complain(&mut self, witnesses: &str, of: &str) {
        let addresses = Vec::from_iter(
            of.split_whitespace()
                .map(|name| self.gateways.get(&gateway(name)).address.octets().to_vec()),
        );
        let all = Vec::from_iter(
            self.gateways
                .0
                .values()
                .map(|gateway| gateway.address.octets().to_vec()),
        );
        for name in self.names() {
            self.report(&name.0, |health| {
                if witnesses.contains(&name.0) {
                    health.unreachable = addresses.clone();
                }
                health.heard = all
                    .iter()
                    .filter(|address| !health.unreachable.contains(address))
                    .cloned()
                    .collect();
            });
        }
        self.pass(1);
    }

    fn path(&self, ue: &str) -> String {
        Vec::from_iter(
            self.session(ue)
                .serving
                .hops
                .into_iter()
                .map(|hop| hop.gateway.0),
        )
        .join(" ")
    }

    fn column(&self, pool: &str, field: &str) -> Value {
        self.api.pool_status(pool)["gateways"]
            .as_array()
            .unwrap()
            .iter()
            .map(|gateway| gateway[field].clone())
            .collect()
    }

    /// East and west have two gateways each, and phone-2 has moved west.
    fn with_siblings() -> Self {
        let mut world = Self::new(0);
        for pool in ["east", "west"] {
            world
                .api
                .edit("GatewayPool", pool, json!({"spec": {"replicas": 2}}));
        }
        world.edit_attachment("phone-2", json!({"baseStation": "enb-west"}));
        world.pass(6);
        assert_eq!(world.path("phone-2"), "west-0 east-0");
        world
    }
}

#[test]
fn a_cut_is_gone_around_through_a_sibling_and_nobody_is_taken_for_dead() {
    let mut world = World::with_siblings();
    world.complain("west-0", "east-0");
    assert_eq!(world.path("phone-2"), "west-0 west-1 east-0");
    assert_eq!(
        [world.column("east", "state"), world.column("west", "state")],
        [(); 2].map(|()| json!(["Serving", "Serving"]))
    );
    world.complain("west-0", "");
    assert_eq!(world.path("phone-2"), "west-0 east-0");
}

#[test]
fn two_dead_gateways_do_not_vouch_for_each_other() {
    let mut world = World::with_siblings();
    world.api.edit(
        "GatewayPool",
        "north",
        json!({"spec": {"serviceArea": {"trackingAreas": [2]}, "links": [{"pool": "east"}]}}),
    );
    world.complain("east-0 east-1", "west-0 west-1");
    assert_eq!(
        world.column("west", "state"),
        json!(["Unreachable", "Unreachable"])
    );
    assert_eq!(world.path("phone-2"), "north-0 east-0");
}

#[test]
fn a_lone_gateway_that_is_cut_off_still_serves_its_own_area() {
    let mut world = World::new(0);
    world.edit_attachment("phone-2", json!(null));
    world.complain("north-0", "far-0");
    world.complain("far-0", "north-0");
    world.api.edit(
        "DataNetwork",
        "internet",
        json!({"spec": {"addressPools": [{"pool": "far", "cidr": "100.70.0.0/16"}]}}),
    );
    world.edit_attachment("phone-2", json!({"baseStation": "gnb-far"}));
    world.pass(20);
    assert_eq!(
        (
            &*world.path("phone-2"),
            &*world.reason("UserEquipment", "phone-2")
        ),
        ("far-0", "Programmed")
    );
}

#[test]
fn a_lost_anchor_stays_replaced_under_a_new_operator_until_it_is_fit() {
    let mut world = World::with_siblings();
    world.api.edit(
        "DataNetwork",
        "internet",
        json!({"spec": {"egress": {"nat": false}}}),
    );
    let (address, witnesses) = (
        world.session("phone-2").serving.ipv4,
        "east-1 west-0 west-1 office-0",
    );
    world.gateways.get(&gateway("east-0")).silent = true;
    world.complain(witnesses, "east-0");
    assert_eq!(
        (
            &*world.path("phone-2"),
            &*world.reason("UserEquipment", "phone-2")
        ),
        ("west-0 east-0", "GatewayUnreachable")
    );
    world.pass(17);
    for _ in 0..2 {
        assert_eq!(
            (
                &*world.path("phone-2"),
                world.session("phone-2").serving.ipv4
            ),
            ("west-0 east-1", address)
        );
        assert_eq!(
            world.column("east", "prefixes"),
            json!([null, ["100.64.0.0/16"]])
        );
        world.restart_operator();
        world.pass(3);
    }
    world.gateways.get(&gateway("east-0")).silent = false;
    world.complain(witnesses, "");
    assert_eq!(
        (&*world.path("phone-2"), world.column("east", "prefixes")),
        ("west-0 east-0", json!([["100.64.0.0/16"], null]))
    );
}

#[test]
fn a_gateway_that_is_leaving_is_dismissed_only_when_nothing_is_gained_by_its_staying() {
    let mut world = World::with_siblings();
    for name in ["east-0", "far-0"] {
        world.report(name, |health| health.leaving = true);
    }
    let dismissed = |world: &mut World| {
        ["east-0", "far-0"].map(|name| world.gateways.get(&gateway(name)).is_dismissed)
    };
    world.pass(60);
    // A new operator neither begins the wait again nor takes its own empty outboxes for the truth.
    world.restart_operator();
    world.pass(55);
    assert_eq!(
        (&*world.path("phone-2"), dismissed(&mut world)),
        ("west-0 east-0", [false, true])
    );
    world.pass(16);
    assert_eq!(
        (&*world.path("phone-2"), dismissed(&mut world)),
        ("west-0 east-1", [true, true])
    );
}

#[test]
fn a_gateway_of_the_first_version_is_served_and_is_no_witness() {
    let mut world = World::with_siblings();
    world
        .domain
        .observed
        .gateways
        .get_mut(&gateway("north-0"))
        .unwrap()
        .version = 0;
    world.complain("east-0 east-1 west-1", "west-0");
    world.report("north-0", |health| *health = Health::default());
    world.edit_attachment("phone-2", json!({"baseStation": "enb-north"}));
    world.pass(1);
    assert_eq!(
        (&*world.path("phone-2"), &world.column("west", "state")[0]),
        ("north-0 west-1 east-0", &json!("Unreachable"))
    );
    assert!(
        world
            .column("north", "warnings")
            .to_string()
            .contains("older than the operator")
    );
}

#[test]
fn a_path_past_the_limit_of_gateways_is_refused() {
    let mut world = World::new(0);
    for number in 1..=256 {
        let before = if number == 1 {
            "east".into()
        } else {
            format!("p{}", number - 1)
        };
        let spec =
            json!({"links": [{"pool": before}], "serviceArea": {"trackingAreas": [1000 + number]}});
        world
            .api
            .edit("GatewayPool", &format!("p{number}"), json!({"spec": spec}));
        world.gateways.add(gateway(&format!("p{number}-0")));
    }
    world.restart_operator();
    for (number, reason) in [(256, "NoPath"), (255, "Programmed")] {
        world.api.edit(
            "BaseStation",
            "enb-west",
            json!({"spec": {"trackingArea": 1000 + number}}),
        );
        world.edit_attachment("phone-2", json!({"baseStation": "enb-west"}));
        world.settle();
        assert_eq!(world.reason("UserEquipment", "phone-2"), reason);
    }
    assert_eq!(world.session("phone-2").serving.hops.len(), 256);
}

#[test]
fn the_default_passes_only_to_a_gateway_that_can_take_it_up() {
    let mut world = World::with_siblings();
    world.gateways.get(&gateway("east-1")).silent = true;
    world.reconnect(&gateway("east-1"));
    world.api.edit(
        "GatewayPool",
        "east",
        json!({"spec": {"drain": ["east-0"], "drainSeconds": 1}}),
    );
    for default in ["east-0", "east-1"] {
        world.pass(5);
        assert_eq!(world.api.pool_status("east")["defaultGateway"], default);
        world.gateways.get(&gateway("east-1")).silent = false;
    }
}

#[test]
fn a_lone_relay_that_is_leaving_stays_for_the_grace_of_paths_that_have_gone_elsewhere() {
    let mut world = World::new(0);
    world.edit_attachment("phone-2", json!({"baseStation": "enb-north"}));
    world.api.edit(
        "GatewayPool",
        "office",
        json!({"spec": {"links": [{"pool": "north", "cost": 9}]}}),
    );
    world.pass(6);
    world.report("west-0", |health| health.leaving = true);
    for is_dismissed in [false, true] {
        world.pass(4);
        assert_eq!(
            (
                &*world.path("phone-2"),
                world.gateways.get(&gateway("west-0")).is_dismissed
            ),
            ("north-0 office-0 east-0", is_dismissed)
        );
    }
}
