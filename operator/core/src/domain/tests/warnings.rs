//! The warnings about objects that are valid, but can hardly be what was meant.

use serde_json::{Value, json};

use super::harness::Harness;
use crate::warnings::warnings;

/// The warnings after some objects of the examples have been edited or added.
fn warnings_after(edits: &[(&str, &str, Value)]) -> Vec<String> {
    let mut harness = Harness::new(0);
    for (kind, name, spec) in edits {
        harness.edit_spec(kind, name, spec.clone());
    }
    harness.settle();
    let found = warnings(&harness.domain.topology, &harness.api.ues());
    found.iter().map(ToString::to_string).collect()
}

#[test]
fn the_examples_give_no_warning() {
    assert_eq!(warnings_after(&[]), [""; 0]);
}

#[test]
fn networks_that_a_base_station_cannot_reach_are_found() {
    let no_office = ("GatewayPool", "east", json!({"links": [{"pool": "west"}]}));
    let no_link_north = ("GatewayPool", "north", json!({"links": []}));
    assert_eq!(
        warnings_after(&[no_office, no_link_north]),
        [
            "BaseStation enb-east: spec.localNetworks[0]: LocalNetwork hq is out of reach: no chain \
             of links and gateways leads from this base station to GatewayPool office",
            "DataNetwork internet: spec.addressPools: no chain of links and gateways leads to any \
             of them from BaseStation enb-north and gnb-far",
        ]
    );
    let empty_pool = warnings_after(&[("GatewayPool", "office", json!({"replicas": 0}))]);
    assert!(empty_pool[0].contains("hq is out of reach"));
}

#[test]
fn a_local_network_or_subnet_that_nobody_can_use_is_found() {
    let only_in_the_west = json!([{"selector": {}, "locations": {"trackingAreas": [2]}}]);
    assert_eq!(
        warnings_after(&[
            ("LocalNetwork", "lab", json!({"gatewayPool": "office"})),
            ("Subnet", "engineering", json!({"access": []})),
            ("Subnet", "finance", json!({"access": only_in_the_west})),
        ]),
        [
            "Subnet engineering: spec.access: it has no rules, so it admits nobody",
            "Subnet finance: spec.access[0].locations: no BaseStation there lists LocalNetwork hq",
            "Subnet finance: spec.access: none of the rules can match, so it admits nobody",
            "LocalNetwork lab: metadata.name: no BaseStation lists it in localNetworks, so no UE \
             can reach it",
            "LocalNetwork lab: spec.cidrs: it has no addresses: give it cidrs or hosts, or a Subnet",
        ]
    );
}

#[test]
fn base_stations_that_share_an_address_a_cell_or_a_site_id_are_found() {
    let east = json!({"cells": [7], "siteId": 5});
    let west = json!({"address": "198.18.0.11", "cells": [8, 7], "siteId": 5});
    assert_eq!(
        warnings_after(&[
            ("BaseStation", "enb-east", east),
            ("BaseStation", "enb-west", west),
        ]),
        [
            "BaseStation enb-west: spec.address: BaseStation enb-east also has the address \
             198.18.0.11",
            "BaseStation enb-west: spec.cells[1]: BaseStation enb-east also has the cell 7",
            "BaseStation enb-west: spec.siteId: BaseStation enb-east also has the site ID 5",
        ]
    );
}

#[test]
fn names_in_access_rules_that_lead_nowhere_are_found() {
    let locations = json!({"baseStations": ["enb-east", "eb"], "cells": [3], "trackingAreas": [9]});
    let access = json!([{"ues": ["phone-1", "phone-9"], "locations": locations}]);
    assert_eq!(
        warnings_after(&[("Subnet", "finance", json!({"access": access}))]),
        [
            "Subnet finance: spec.access[0].ues[1]: UserEquipment phone-9 does not exist",
            "Subnet finance: spec.access[0].locations.baseStations[1]: BaseStation eb does not exist",
            "Subnet finance: spec.access[0].locations.cells[0]: no BaseStation has the cell 3",
            "Subnet finance: spec.access[0].locations.trackingAreas[0]: no BaseStation is in \
             tracking area 9",
        ]
    );
}

#[test]
fn names_in_ues_that_lead_nowhere_are_found_and_each_cause_is_reported_once() {
    let tunnels = json!([{"session": "ims", "baseStation": "enb-east", "teid": 7}]);
    let first = json!({
        "preferences": [{"localNetwork": "hg"}, {"subnet": "sales"}],
        "exemptions": [{"name": "calls", "dataNetwork": "ims", "sip": true}],
        "attachment": {"tunnels": tunnels},
    });
    let second = json!({"preferences": [{"subnet": "finance"}, {"localNetwork": "hg"}]});
    assert_eq!(
        warnings_after(&[
            ("UserEquipment", "phone-1", first),
            ("UserEquipment", "phone-2", second),
        ]),
        [
            "UserEquipment phone-1: spec.exemptions[0].dataNetwork: DataNetwork ims does not exist",
            "UserEquipment phone-1: spec.preferences[0].localNetwork: LocalNetwork hg does not \
             exist; 1 more UE has the same mistake",
            "UserEquipment phone-1: spec.preferences[1].subnet: no LocalNetwork has a Subnet sales",
            "UserEquipment phone-1: spec.attachment.tunnels[0].session: spec.sessions has no \
             session ims",
        ]
    );
}

#[test]
fn an_address_pool_that_hides_hosts_is_found() {
    let pools = json!([{"pool": "east", "cidr": "100.64.0.0/16"}, {"pool": "west", "cidr": "192.0.2.192/26"}]);
    let sources = json!({"sourceCidrs": ["0.0.0.0/0", "192.0.2.200/32"]});
    assert_eq!(
        warnings_after(&[
            ("DataNetwork", "internet", json!({"addressPools": pools})),
            ("BaseStation", "enb-west", sources.clone()),
            ("GatewayPool", "west", json!({"network": sources})),
        ]),
        [
            "DataNetwork internet: spec.addressPools[1].cidr: address pool 192.0.2.192/26 overlaps \
             192.0.2.128/25 of Subnet finance, 192.0.2.200/32 in the sourceCidrs of BaseStation \
             enb-west and 192.0.2.200/32 in the sourceCidrs of GatewayPool west, \
             so hosts with those addresses cannot be reached"
        ]
    );
}
