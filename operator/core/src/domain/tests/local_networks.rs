//! Who reaches a local network, shown with packets.

use baton_crds::Endpoint;
use serde_json::{Value, json};

use super::{
    fake_gateways::{Arrival, ENGINEERING, SERVER, udp},
    harness::Harness,
};
use crate::domain::Input;

/// Sends a packet from `phone-<number>` into a tunnel. Returns the gateway at which it leaves for a
/// network, if it does.
fn exit_by(harness: &mut Harness, number: u8, uplink: Endpoint, to: [u8; 4]) -> Option<String> {
    let packet = udp([100, 64, 0, number + 1], to);
    match harness.gateways.send_uplink(uplink, &packet).pop()? {
        Arrival::Network(gateway, _) => Some(gateway.0),
        Arrival::Radio(..) => None,
    }
}

/// The same as [`exit_by`], with the tunnel that the phone's status shows.
fn exit(harness: &mut Harness, number: u8, to: [u8; 4]) -> Option<String> {
    let uplink = harness.session(&format!("phone-{number}")).serving.uplink;
    exit_by(harness, number, uplink, to)
}

/// Edits an object's spec, and lets a second pass.
fn edit(harness: &mut Harness, kind: &str, name: &str, spec: Value) {
    harness.edit_spec(kind, name, spec);
    harness.run_for(1);
}

#[test]
fn withdrawn_access_ends_at_once_and_waits_for_no_other_gateway() {
    // The clock begins at midnight, so this schedule closes after a minute.
    let rule = json!({
        "selector": {"matchLabels": {"team": "engineering"}},
        "schedule": {"timeZone": "UTC", "windows": [{"from": "23:00", "to": "00:01"}]},
        "locations": {"trackingAreas": [1]},
    });
    let withdrawals: [fn(&mut Harness); 6] = [
        |harness| harness.run_for(1),
        |harness| harness.edit_spec("Subnet", "engineering", json!({"access": []})),
        |harness| harness.edit_labels("phone-1", json!(null)),
        |harness| harness.edit_spec("BaseStation", "enb-east", json!({"localNetworks": []})),
        |harness| harness.edit_attachment("phone-1", json!({"baseStation": "nowhere"})),
        |harness| {
            let elsewhere = json!({"baseStation": "enb-west", "state": "Suspended"});
            harness.edit_attachment("phone-1", elsewhere);
        },
    ];
    for (index, withdraw) in withdrawals.into_iter().enumerate() {
        let mut harness = Harness::new(0);
        let spec = json!({"access": [rule]});
        edit(&mut harness, "Subnet", "engineering", spec);
        harness.run_for(58);
        let uplink = harness.session("phone-1").serving.uplink;
        let before = exit_by(&mut harness, 1, uplink, ENGINEERING);
        assert_eq!(before.unwrap(), "office-0");

        harness.gateway("east-0").silent = true;
        withdraw(&mut harness);
        harness.settle();
        let after = exit_by(&mut harness, 1, uplink, ENGINEERING);
        assert_eq!(after, None, "withdrawal {index}");
    }
}

#[test]
fn an_anchor_that_shares_routes_with_the_local_gateway_is_no_way_in() {
    let mut harness = Harness::new(0);
    harness.domain.observed.runs_pods = true;
    let causes_rebuild = Input::ClusterRanges(Default::default());
    harness.domain.handle(causes_rebuild, harness.now);
    harness.settle();
    assert_eq!(exit(&mut harness, 2, ENGINEERING), None);

    let attachments = json!([{"name": "lan", "interface": "lan"}]);
    let spec = json!({"network": {"mode": "Pod", "attachments": attachments}});
    edit(&mut harness, "GatewayPool", "office", spec);
    assert_eq!(exit(&mut harness, 2, ENGINEERING), None);

    // Once the subnet is on an interface of its own, the anchor's routes lead to something else.
    let spec = json!({"egress": {"interface": "lan"}});
    edit(&mut harness, "Subnet", "engineering", spec);
    assert_eq!(exit(&mut harness, 2, ENGINEERING).unwrap(), "east-0");
}

#[test]
fn a_subnet_without_its_network_is_closed_everywhere() {
    let mut harness = Harness::new(0);
    let misspelt = json!({"localNetwork": "hg"});
    edit(&mut harness, "Subnet", "engineering", misspelt);
    assert_eq!(exit(&mut harness, 1, ENGINEERING), None);
    assert_eq!(exit(&mut harness, 2, ENGINEERING), None);
}

#[test]
fn a_younger_subnet_disturbs_nobody() {
    let mut harness = Harness::new(0);
    edit(
        &mut harness,
        "GatewayPool",
        "office",
        json!({"replicas": 2}),
    );
    harness.edit_labels("phone-2", json!({"team": "engineering"}));
    let branch = json!({"gatewayPool": "west", "cidrs": ["192.0.2.0/24"]});
    edit(&mut harness, "LocalNetwork", "branch", branch);
    let before = harness.session("phone-2");

    let all = json!({"localNetwork": "hq", "cidrs": ["0.0.0.0/0"], "access": [{"selector": {}}]});
    edit(&mut harness, "Subnet", "all", all);
    let routed = json!({
        "localNetwork": "hq",
        "cidrs": ["10.0.0.0/8"],
        "access": [{"ues": ["phone-1"]}],
    });
    edit(&mut harness, "Subnet", "routed", routed);
    let same_pool = json!({"gatewayPool": "office"});
    edit(&mut harness, "LocalNetwork", "branch", same_pool);

    assert_eq!(harness.reason("Subnet", "all"), "OverlappingSubnets");
    assert_eq!(
        harness.reason("LocalNetwork", "branch"),
        "OverlappingSubnets"
    );
    assert_eq!(harness.session("phone-2"), before);
    assert_eq!(exit(&mut harness, 2, ENGINEERING).unwrap(), "office-1");
    assert_eq!(exit(&mut harness, 2, SERVER).unwrap(), "east-0");
}

#[test]
fn a_foreign_core_cannot_give_out_a_hosts_address_or_serve_an_unserved_station() {
    let mut harness = Harness::new(0);
    let unserved = json!({"address": "198.18.0.77", "trackingArea": 77});
    edit(&mut harness, "BaseStation", "lonely", unserved);
    for (address, station, reason) in [
        ("192.0.2.10", "enb-east", "DuplicateAddress"),
        ("198.18.0.11", "enb-east", "DuplicateAddress"),
        ("172.30.0.2", "enb-east", "Programmed"),
        ("172.30.0.2", "lonely", "NoServingPool"),
    ] {
        let anchors = json!([{"session": "internet", "ipv4": address}]);
        let attachment = json!({"baseStation": station, "foreignAnchors": anchors});
        harness.edit_attachment("phone-1", attachment);
        harness.settle();
        assert_eq!(harness.reason("UserEquipment", "phone-1"), reason);
    }
}

#[test]
fn traffic_between_phones_goes_around_an_empty_pool() {
    let mut harness = Harness::new(0);
    let ue_to_ue = json!({"ueToUe": true});
    edit(&mut harness, "DataNetwork", "internet", ue_to_ue);
    harness.edit_attachment("phone-1", json!(null));
    let east = json!({"links": [{"pool": "office"}, {"pool": "north", "cost": 5}]});
    edit(&mut harness, "GatewayPool", "east", east);
    let office = json!({"links": [{"pool": "west"}], "replicas": 0});
    edit(&mut harness, "GatewayPool", "office", office);
    let tunnels = json!([{"session": "internet", "baseStation": "enb-west", "teid": 7}]);
    let attachment = json!({"baseStation": "enb-west", "tunnels": tunnels});
    harness.edit_attachment("phone-1", attachment);
    harness.settle();

    let uplink = harness.session("phone-2").serving.uplink;
    let packet = udp([100, 64, 0, 3], [100, 65, 0, 2]);
    let arrivals = harness.gateways.send_uplink(uplink, &packet);
    assert!(matches!(arrivals[..], [Arrival::Radio(..)]));
}
