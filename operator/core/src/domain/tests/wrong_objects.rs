//! Wrong objects of every kind, which must harm no session that does not depend on them.

use std::collections::BTreeMap;

use baton_crds::{Name, SessionStatus};
use serde_json::{Value, json};

use super::{
    harness::Harness,
    invariants::{Leeway, check_at_rest, check_sessions},
};

/// The name of every wrong object.
const NAME: &str = "wrong";

/// The kind and spec of each wrong object. No session of the examples depends on any of them.
pub fn wrong_objects() -> Vec<(&'static str, Value)> {
    let mut objects = Vec::new();
    // These cover base stations, gateways, the operator and other address pools.
    for cidr in [
        "198.18.0.0/25",
        "198.18.1.0/24",
        "198.18.9.0/24",
        "100.0.0.0/8",
        "100.64.0.0/30",
    ] {
        let spec = json!({"addressPools": [{"pool": "west", "cidr": cidr}]});
        objects.push(("DataNetwork", spec));
    }
    let everyone = json!([{"selector": {}}]);
    let session = json!({"name": "internet", "dataNetwork": "internet"});
    let attachment = json!({"baseStation": "enb-east"});
    objects.extend([
        ("DataNetwork", json!({"addressPools": [{"pool": "nowhere", "cidr": "10.0.0.0/8"}]})),
        ("BaseStation", json!({"address": "100.64.0.2", "trackingArea": 1})),
        ("BaseStation", json!({"address": "100.65.0.2", "trackingArea": 2})),
        ("BaseStation", json!({"address": "198.18.0.11", "trackingArea": 1})),
        ("BaseStation", json!({"address": "198.18.1.0", "trackingArea": 99})),
        ("BaseStation", json!({"host": "nowhere", "trackingArea": 1, "localNetworks": ["none"]})),
        ("GatewayPool", json!({"network": {"advertisedAddresses": ["100.64.0.3"]}})),
        ("GatewayPool", json!({"links": [{"pool": "east"}, {"pool": "far"}, {"pool": "none"}]})),
        ("GatewayPool", json!({"serviceArea": {"trackingAreas": [1, 2]}, "drain": ["east-0"]})),
        ("LocalNetwork", json!({"gatewayPool": "nowhere", "cidrs": ["10.0.0.0/8"]})),
        ("LocalNetwork", json!({"gatewayPool": "office", "cidrs": ["192.0.2.0/24"]})),
        ("LocalNetwork", json!({"gatewayPool": "east", "cidrs": ["198.18.0.0/16"]})),
        ("Subnet", json!({"localNetwork": "nowhere", "cidrs": ["10.0.0.0/8"]})),
        ("Subnet", json!({"localNetwork": "hq", "cidrs": ["192.0.0.0/16"], "access": everyone})),
        ("Subnet", json!({"localNetwork": "hq", "cidrs": ["100.64.0.0/10"]})),
        (
            "Subnet",
            json!({
                "localNetwork": "hq",
                "cidrs": ["10.0.0.0/8"],
                "egress": {"nextHop": "100.64.0.9"},
            }),
        ),
        (
            "UserEquipment",
            json!({"imsi": "001010000000001", "sessions": [session], "attachment": attachment}),
        ),
        (
            "UserEquipment",
            json!({
                "imsi": "999990000000001",
                "sessions": [{"name": "internet", "dataNetwork": "internet", "ipv4": "198.18.0.11"}],
                "attachment": attachment,
            }),
        ),
        (
            "UserEquipment",
            json!({
                "imsi": "999990000000001",
                "sessions": [session],
                "attachment": {
                    "baseStation": "enb-east",
                    "foreignAnchors": [{"session": "internet", "ipv4": "198.18.1.0"}],
                },
            }),
        ),
    ]);
    objects
}

/// Creates a wrong object in a domain that is at rest, perhaps restarts the operator, and deletes
/// the object. Throughout, every `Programmed` session must keep its paths and deliver.
pub fn check_harmless(harness: &mut Harness, kind: &str, spec: &Value, restarts: bool) {
    println!("a wrong {kind}: {spec}");
    let sessions = programmed_sessions(harness);
    let accepted = harness.accepted("DataNetwork", "internet");

    harness.edit_spec(kind, NAME, spec.clone());
    harness.run_for(3);
    if restarts {
        harness.restart_operator();
        harness.run_for(3);
    }
    check_unchanged(harness, &sessions);

    harness.api.delete(kind, NAME);
    harness.run_for(6);
    check_unchanged(harness, &sessions);
    assert_eq!(harness.accepted("DataNetwork", "internet"), accepted);
    check_at_rest(harness);
}

/// The sessions of each `Programmed` UE.
fn programmed_sessions(harness: &Harness) -> BTreeMap<Name, Vec<SessionStatus>> {
    let mut sessions = BTreeMap::new();
    for ue in harness.api.ues() {
        if ue.is_programmed() {
            let name = Name(ue.metadata.name.unwrap());
            sessions.insert(name, ue.status.unwrap().sessions);
        }
    }
    sessions
}

fn check_unchanged(harness: &mut Harness, before: &BTreeMap<Name, Vec<SessionStatus>>) {
    let now = programmed_sessions(harness);
    for (name, sessions) in before {
        assert_eq!(now.get(name), Some(sessions), "{name}");
    }
    check_sessions(harness, Leeway::NONE);
    // The pipelines have no kernel whose routes an address pool could take, so this stands in.
    let topology = &harness.domain.topology;
    for address in topology.tunnel_addresses() {
        for network in topology.data_networks.values() {
            assert_eq!(network.pool_of(address), None, "a pool covers {address}");
        }
    }
}

#[test]
fn no_wrong_object_harms_the_examples_sessions() {
    for (kind, spec) in wrong_objects() {
        let mut harness = Harness::new(0);
        let tunnels = json!([{"session": "internet", "baseStation": "enb-west", "teid": 7}]);
        let attachment = json!({"baseStation": "enb-west", "tunnels": tunnels});
        harness.edit_attachment("phone-2", attachment);
        harness.run_for(6);
        assert_eq!(programmed_sessions(&harness).len(), 2);
        for restarts in [false, true] {
            check_harmless(&mut harness, kind, &spec, restarts);
        }
    }
}
