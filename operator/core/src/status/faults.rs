//! The places at which a gateway loses packets, from its own reports and its neighbours'.

use baton_crds::{Fault, FaultPlace};
use baton_proto as wire;

use super::inputs::StatusInputs;
use crate::topology::{Gateway, SegmentId};

/// The faults of a gateway's links. A link that is cut is a fault of both of its ends.
pub fn of_links(gateway: &Gateway, inputs: StatusInputs) -> Vec<Fault> {
    let mut faults = Vec::new();
    for other in inputs.health.cuts(&gateway.name).into_iter().flatten() {
        faults.push(Fault {
            place: FaultPlace::Link,
            name: other.to_string(),
            ip_version: None,
            message: format!("no GTP-U echo passes between it and {other}"),
        });
    }
    let Some(health) = current_health(gateway, inputs) else {
        return faults;
    };
    for (address, other) in inputs.topology.pools.neighbours(gateway) {
        let encoded = wire::encode_address(address);
        if health.losing_large_packets.contains(&encoded) {
            let other = &other.name;
            faults.push(Fault {
                place: FaultPlace::Link,
                name: other.to_string(),
                ip_version: None,
                message: format!(
                    "small packets reach {other}, but none as large as this gateway's MTU"
                ),
            });
        }
    }
    faults
}

/// The faults that a gateway has found on its own host, and on the way to its networks.
pub fn reported(gateway: &Gateway, inputs: StatusInputs) -> Vec<Fault> {
    let Some(health) = current_health(gateway, inputs) else {
        return Vec::new();
    };
    let mut faults = Vec::new();
    for fault in &health.faults {
        let (place, name) = match fault.place() {
            wire::FaultPlace::Tunnels => (FaultPlace::Tunnels, String::new()),
            wire::FaultPlace::DataNetwork => (FaultPlace::DataNetwork, fault.name.clone()),
            wire::FaultPlace::Subnet => match SegmentId::from_wire_name(&fault.name) {
                SegmentId::Subnet(name) => (FaultPlace::Subnet, name.0),
                SegmentId::UndividedNetwork(name) => (FaultPlace::LocalNetwork, name.0),
            },
        };
        let ip_version = match fault.ip_version {
            4 => Some(4),
            6 => Some(6),
            _ => None,
        };
        faults.push(Fault {
            place,
            name,
            ip_version,
            message: fault.message.clone(),
        });
    }
    faults
}

/// A gateway's last report, unless the gateway has lost its stream, so that this may be stale.
fn current_health<'a>(gateway: &Gateway, inputs: StatusInputs<'a>) -> Option<&'a wire::Health> {
    if !gateway.ready {
        return None;
    }
    Some(&inputs.observed.gateways.get(&gateway.name)?.health)
}
