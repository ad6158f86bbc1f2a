//! Local networks, on a clock that moves only when a test moves it.

use baton_crds::Endpoint;
use serde_json::{Value, json};

use super::{gateways::Arrival, promises::udp, stories::gateway, world::World};
use crate::domain::Input;

const ENGINEERING: [u8; 4] = [192, 0, 2, 10];
const SERVER: [u8; 4] = [203, 0, 113, 10];

/// The gateway at which a packet leaves, if it does.
fn exit(world: &mut World, phone: u8, uplink: Endpoint, to: [u8; 4]) -> Option<String> {
    match world
        .gateways
        .send_up(uplink, &udp([100, 64, 0, phone + 1], to))
        .pop()?
    {
        Arrival::Network(gateway, _) => Some(gateway.0),
        Arrival::Radio(..) => None,
    }
}

fn exit_now(world: &mut World, phone: u8, to: [u8; 4]) -> Option<String> {
    let uplink = world.session(&format!("phone-{phone}")).serving.uplink;
    exit(world, phone, uplink, to)
}

fn edit(world: &mut World, kind: &str, name: &str, spec: Value) {
    world.api.edit(kind, name, json!({"spec": spec}));
    world.pass(1);
}

#[test]
fn withdrawn_access_ends_at_once_and_waits_for_no_other_gateway() {
    let schedule = json!({"timeZone": "UTC", "windows": [{"from": "23:00", "to": "00:01"}]});
    let rule = json!({
        "selector": {"matchLabels": {"team": "engineering"}},
        "schedule": schedule,
        "locations": {"trackingAreas": [1]},
    });
    let withdrawals: [fn(&mut World); 6] = [
        |world| world.pass(1),
        |world| {
            world
                .api
                .edit("Subnet", "engineering", json!({"spec": {"access": []}}))
        },
        |world| {
            world.api.edit(
                "UserEquipment",
                "phone-1",
                json!({"metadata": {"labels": null}}),
            )
        },
        |world| {
            world.api.edit(
                "BaseStation",
                "enb-east",
                json!({"spec": {"localNetworks": []}}),
            )
        },
        |world| world.edit_attachment("phone-1", json!({"baseStation": "nowhere"})),
        |world| {
            world.edit_attachment(
                "phone-1",
                json!({"baseStation": "enb-west", "state": "Suspended"}),
            )
        },
    ];
    for (index, withdraw) in withdrawals.into_iter().enumerate() {
        let mut world = World::new(0);
        edit(
            &mut world,
            "Subnet",
            "engineering",
            json!({"access": [rule]}),
        );
        world.pass(58);
        let uplink = world.session("phone-1").serving.uplink;
        assert_eq!(
            exit(&mut world, 1, uplink, ENGINEERING).unwrap(),
            "office-0"
        );
        world.gateways.get(&gateway("east-0")).silent = true;
        withdraw(&mut world);
        world.settle();
        assert_eq!(
            exit(&mut world, 1, uplink, ENGINEERING),
            None,
            "withdrawal {index}"
        );
    }
}

#[test]
fn an_anchor_that_shares_routes_with_the_local_gateway_is_no_way_in() {
    let mut world = World::new(0);
    world.domain.observed.runs_pods = true;
    world
        .domain
        .handle(Input::ClusterRanges([].into()), world.now);
    world.settle();
    assert_eq!(exit_now(&mut world, 2, ENGINEERING), None);
    edit(
        &mut world,
        "GatewayPool",
        "office",
        json!({"network": {"mode": "Pod", "attachments": [{"name": "lan", "interface": "lan"}]}}),
    );
    assert_eq!(exit_now(&mut world, 2, ENGINEERING), None);
    edit(
        &mut world,
        "Subnet",
        "engineering",
        json!({"egress": {"interface": "lan"}}),
    );
    assert_eq!(exit_now(&mut world, 2, ENGINEERING).unwrap(), "east-0");
}

#[test]
fn a_subnet_without_its_network_is_closed_everywhere() {
    let mut world = World::new(0);
    edit(
        &mut world,
        "Subnet",
        "engineering",
        json!({"localNetwork": "hg"}),
    );
    assert_eq!(
        [1, 2].map(|phone| exit_now(&mut world, phone, ENGINEERING)),
        [None, None]
    );
}

#[test]
fn a_younger_subnet_disturbs_nobody() {
    let mut world = World::new(0);
    edit(&mut world, "GatewayPool", "office", json!({"replicas": 2}));
    world.api.edit(
        "UserEquipment",
        "phone-2",
        json!({"metadata": {"labels": {"team": "engineering"}}}),
    );
    edit(
        &mut world,
        "LocalNetwork",
        "branch",
        json!({"gatewayPool": "west", "cidrs": ["192.0.2.0/24"]}),
    );
    let before = world.session("phone-2");
    edit(
        &mut world,
        "Subnet",
        "all",
        json!({"localNetwork": "hq", "cidrs": ["0.0.0.0/0"], "access": [{"selector": {}}]}),
    );
    edit(
        &mut world,
        "Subnet",
        "routed",
        json!({"localNetwork": "hq", "cidrs": ["10.0.0.0/8"], "access": [{"ues": ["phone-1"]}]}),
    );
    edit(
        &mut world,
        "LocalNetwork",
        "branch",
        json!({"gatewayPool": "office"}),
    );
    assert_eq!(
        [
            world.reason("Subnet", "all"),
            world.reason("LocalNetwork", "branch")
        ],
        ["OverlappingSubnets"; 2]
    );
    assert_eq!(world.session("phone-2"), before);
    assert_eq!(
        [ENGINEERING, SERVER].map(|to| exit_now(&mut world, 2, to).unwrap()),
        ["office-1", "east-0"]
    );
}

#[test]
fn a_foreign_core_cannot_give_out_a_hosts_address_or_serve_an_unserved_station() {
    let mut world = World::new(0);
    edit(
        &mut world,
        "BaseStation",
        "lonely",
        json!({"address": "198.18.0.77", "trackingArea": 77}),
    );
    for (address, station, reason) in [
        ("192.0.2.10", "enb-east", "DuplicateAddress"),
        ("198.18.0.11", "enb-east", "DuplicateAddress"),
        ("172.30.0.2", "enb-east", "Programmed"),
        ("172.30.0.2", "lonely", "NoServingPool"),
    ] {
        world.edit_attachment(
            "phone-1",
            json!({"baseStation": station, "foreignAnchors": [{"session": "internet", "ipv4": address}]}),
        );
        world.settle();
        assert_eq!(world.reason("UserEquipment", "phone-1"), reason);
    }
}

#[test]
fn traffic_between_phones_goes_around_an_empty_pool() {
    let mut world = World::new(0);
    edit(
        &mut world,
        "DataNetwork",
        "internet",
        json!({"ueToUe": true}),
    );
    world.edit_attachment("phone-1", json!(null));
    edit(
        &mut world,
        "GatewayPool",
        "east",
        json!({"links": [{"pool": "office"}, {"pool": "north", "cost": 5}]}),
    );
    edit(
        &mut world,
        "GatewayPool",
        "office",
        json!({"links": [{"pool": "west"}], "replicas": 0}),
    );
    world.edit_attachment(
        "phone-1",
        json!({
            "baseStation": "enb-west",
            "tunnels": [{"session": "internet", "baseStation": "enb-west", "teid": 7}],
        }),
    );
    world.settle();
    let uplink = world.session("phone-2").serving.uplink;
    assert!(matches!(
        world
            .gateways
            .send_up(uplink, &udp([100, 64, 0, 3], [100, 65, 0, 2]))[..],
        [Arrival::Radio(..)]
    ));
}
