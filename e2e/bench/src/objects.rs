//! The Kubernetes objects of the control-plane benchmarks. Their UEs are numbered from zero.

use serde_json::{Value, json};

/// The pools, base stations and data network, as YAML.
pub const TOPOLOGY: &str = include_str!("../topology.yaml");
/// The base station at which UEs attach.
pub const SOURCE_STATION: &str = "spare-east";
/// The base station to which UEs hand over. It is in another pool's area, so they get a relay.
pub const TARGET_STATION: &str = "spare-west";
/// The name of each UE's one session, and of its data network.
pub const SESSION: &str = "internet";

pub fn ue_name(number: u32) -> String {
    format!("ue-{number}")
}

/// A UE's IMSI, in the test network 001/01.
pub fn imsi(number: u32) -> String {
    format!("00101{number:010}")
}

/// A UE with one session, attached at [`SOURCE_STATION`].
pub fn attached_ue(number: u32) -> Value {
    json!({
        "apiVersion": "baton.dev/v1alpha1",
        "kind": "UserEquipment",
        "metadata": {"name": ue_name(number), "generation": 1},
        "spec": {
            "imsi": imsi(number),
            "sessions": [{"name": SESSION, "dataNetwork": SESSION}],
            "attachment": attachment(SOURCE_STATION, number),
        },
    })
}

/// A UE's `spec.attachment` at a base station.
pub fn attachment(station: &str, number: u32) -> Value {
    json!({
        "baseStation": station,
        "tunnels": [{"session": SESSION, "baseStation": station, "teid": number + 1}],
    })
}
