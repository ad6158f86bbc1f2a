//! Accesses and policies, as the fast path reads them.

use super::{
    Edit,
    layout::{Course, FILTER_FLOWS, Filter, Flow, Ruling, RulingKey, filter, padded},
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
        if (ruling.uplink, ruling.downlink) != (Course::Up, Course::Up) {
            let key = RulingKey {
                generation,
                access: access.id(),
                zone: number as u32,
            };
            out.edit(Edit::Ruling(key, present.then_some(ruling)));
        }
    }
}

fn ruling(access: &Access, config: &Config, zone: &Zone) -> Ruling {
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
        Ok(Way::Tunnel) => Course::Tunnel,
        Ok(Way::Subnet | Way::DataNetwork) if is_routed => Course::Direct,
        Ok(Way::Subnet | Way::DataNetwork) => Course::Kernel,
        Ok(Way::Peer) | Err(_) => Course::Up,
    };
    let downlink = match access.takes(subnet) {
        true if uplink == Course::Direct => Course::Direct,
        true => Course::Kernel,
        false => Course::Up,
    };
    let interface = subnet
        .and_then(|subnet| subnet.interface_index)
        .unwrap_or(0);
    Ruling {
        uplink,
        downlink,
        class: Class::plain(subnet.is_some()) as u16,
        interface,
    }
}

pub fn filter(policy: &Policy) -> Filter {
    let exemptions = &policy.exemptions;
    let flags = [
        (filter::DNS, !exemptions.dns_names.is_empty()),
        (filter::SIP, exemptions.sip),
        (filter::TLS, !exemptions.server_names.is_empty()),
        (
            filter::PARTIAL,
            exemptions.learns() || exemptions.flows.len() > FILTER_FLOWS,
        ),
    ];
    Filter {
        dscp: if exemptions.everything {
            u64::MAX
        } else {
            exemptions.dscp
        },
        mode: policy.data_off as u16,
        flags: flags
            .into_iter()
            .filter_map(|(flag, is_set)| is_set.then_some(flag))
            .sum(),
        count: exemptions.flows.len().min(FILTER_FLOWS) as u32,
        flows: std::array::from_fn(|index| {
            exemptions.flows.get(index).map(flow).unwrap_or_default()
        }),
    }
}

fn flow(rule: &FlowRule) -> Flow {
    Flow {
        server: rule
            .server
            .map(|server| padded(server.network()))
            .unwrap_or_default(),
        mask: rule
            .server
            .map(|server| padded(server.netmask()))
            .unwrap_or_default(),
        port: rule.port,
        ue_port: rule.ue_port,
        protocol: rule.protocol.into(),
        version: rule
            .server
            .map_or(0, |server| if server.addr().is_ipv4() { 4 } else { 6 }),
    }
}
