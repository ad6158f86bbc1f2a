//! Accesses and policies, as the fast path reads them.

use super::MapUpdate;
use crate::layout::{
    Action, DataOffFilter, FilterFlags, FilterFlow, MAX_FILTER_FLOWS, PolicyEntry, PolicyKey,
    pad_address,
};
use crate::pipeline::{
    Config, Output,
    access::{Access, Way},
    config::Zone,
    meter::{Class, FlowRule, Policy},
    shared::Shared,
};

/// Adds or removes all of an access's rulings.
pub fn edit(
    access: &Shared<Access>,
    config: &Config,
    generation: u32,
    present: bool,
    out: &mut Output,
) {
    for (number, zone) in config
        .zones
        .iter()
        .enumerate()
        .filter(|_| access.meets_network())
    {
        let ruling = ruling(access, config, zone);
        if (ruling.uplink, ruling.downlink) != (Action::Punt, Action::Punt) {
            let key = PolicyKey {
                generation,
                access_id: access.id(),
                zone: number as u32,
            };
            out.edit(MapUpdate::Policy(key, present.then_some(ruling)));
        }
    }
}

fn ruling(access: &Access, config: &Config, zone: &Zone) -> PolicyEntry {
    let subnet = config.subnet_of(zone);
    // Behind NAT, the kernel's filters must have seen a flow to let even a routed subnet's errors in.
    let is_routed = config
        .data_network(&access.network)
        .is_some_and(|network| !network.nat)
        && subnet.is_none_or(|subnet| {
            !subnet.nat && subnet.interface.is_some() == subnet.interface_index.is_some()
        });
    // The fast path sees from its route that a destination is a visitor.
    let uplink = match access.way(config, zone, || false) {
        Ok(Way::Tunnel) => Action::Tunnel,
        Ok(Way::Subnet | Way::DataNetwork) if is_routed => Action::Direct,
        Ok(Way::Subnet | Way::DataNetwork) => Action::Kernel,
        Ok(Way::Peer) | Err(_) => Action::Punt,
    };
    let downlink = match access.takes(subnet) {
        true if uplink == Action::Direct => Action::Direct,
        true => Action::Kernel,
        false => Action::Punt,
    };
    let interface = subnet
        .and_then(|subnet| subnet.interface_index)
        .unwrap_or(0);
    PolicyEntry {
        uplink,
        downlink,
        traffic_class: Class::unless_exempt(subnet.is_some()) as u16,
        interface,
    }
}

pub fn filter(policy: &Policy) -> DataOffFilter {
    let exemptions = &policy.exemptions;
    let flags = [
        (FilterFlags::DNS, !exemptions.dns_names.is_empty()),
        (FilterFlags::SIP, exemptions.sip),
        (FilterFlags::TLS, !exemptions.server_names.is_empty()),
        (
            FilterFlags::PARTIAL,
            exemptions.learns() || exemptions.flows.len() > MAX_FILTER_FLOWS,
        ),
    ];
    DataOffFilter {
        dscp_mask: if exemptions.everything {
            u64::MAX
        } else {
            exemptions.dscp
        },
        mode: policy.data_off as u16,
        flags: flags
            .into_iter()
            .filter_map(|(flag, is_set)| is_set.then_some(flag))
            .sum(),
        flow_count: exemptions.flows.len().min(MAX_FILTER_FLOWS) as u32,
        flows: std::array::from_fn(|index| {
            exemptions.flows.get(index).map(flow).unwrap_or_default()
        }),
    }
}

fn flow(rule: &FlowRule) -> FilterFlow {
    FilterFlow {
        server: rule
            .server
            .map(|server| pad_address(server.network()))
            .unwrap_or_default(),
        server_mask: rule
            .server
            .map(|server| pad_address(server.netmask()))
            .unwrap_or_default(),
        server_port: rule.port,
        ue_port: rule.ue_port,
        protocol: rule.protocol.into(),
        ip_version: rule
            .server
            .map_or(0, |server| if server.addr().is_ipv4() { 4 } else { 6 }),
    }
}
