//! Turning accesses into the fast path's policy entries, and policies into its data off filters.

use crate::{
    layout::{
        Action, DataOffFilter, FilterFlags, FilterFlow, MAX_FILTER_FLOWS, PolicyEntry,
        TrafficClass, pad_address,
    },
    rules::{Access, Config, FlowRule, Policy, Subnet, UplinkRoute, Zone},
};

/// What hops with an access do with a zone's traffic. There is no entry if all of it is punted.
pub fn policy_entry(access: &Access, config: &Config, zone: &Zone) -> Option<PolicyEntry> {
    let subnet = config.subnet_by_zone(zone);
    // The fast path sees from its route that a destination is a UE with a foreign anchor's address.
    let uplink = match access.route_uplink(config, zone, || false) {
        Ok(UplinkRoute::Tunnel) => Action::Tunnel,
        Ok(UplinkRoute::Subnet | UplinkRoute::DataNetwork) => {
            if may_bypass_kernel(access, config, subnet) {
                Action::Direct
            } else {
                Action::Kernel
            }
        }
        // The pipeline drops what is forbidden, so that it is counted under the right reason.
        Ok(UplinkRoute::OtherUe) | Err(_) => Action::Punt,
    };
    let downlink = if !access.accepts_downlink(subnet) {
        Action::Punt
    } else if uplink == Action::Direct {
        Action::Direct
    } else {
        Action::Kernel
    };
    if uplink == Action::Punt && downlink == Action::Punt {
        return None;
    }
    let interface = subnet.and_then(|subnet| subnet.interface_index);
    Some(PolicyEntry {
        uplink,
        downlink,
        traffic_class: TrafficClass::unless_exempt(subnet.is_some()) as u16,
        interface: interface.unwrap_or(0),
    })
}

/// Whether traffic with a subnet, or with `None` the data network, needs nothing of the kernel.
fn may_bypass_kernel(access: &Access, config: &Config, subnet: Option<&Subnet>) -> bool {
    // If the data network has NAT, the kernel's filters must have seen a flow to let even a routed
    // subnet's ICMP errors in.
    let data_network = config.data_network(&access.data_network);
    if data_network.is_none_or(|network| network.nat) {
        return false;
    }
    let Some(subnet) = subnet else {
        return true;
    };
    let is_interface_resolved = subnet.interface.is_some() == subnet.interface_index.is_some();
    !subnet.nat && is_interface_resolved
}

/// The part of a policy's data off that the fast path can apply from a packet's headers.
pub fn data_off_filter(policy: &Policy) -> DataOffFilter {
    let exemptions = &policy.exemptions;
    let mut filter = DataOffFilter {
        dscp_mask: exemptions.dscp_mask,
        mode: policy.data_off as u16,
        flow_count: exemptions.flows.len().min(MAX_FILTER_FLOWS) as u32,
        ..DataOffFilter::default()
    };
    if exemptions.everything {
        filter.dscp_mask = u64::MAX;
    }
    for (flow, rule) in filter.flows.iter_mut().zip(&exemptions.flows) {
        *flow = filter_flow(rule);
    }
    if !exemptions.dns_names.is_empty() {
        filter.flags |= FilterFlags::DNS;
    }
    if exemptions.sip {
        filter.flags |= FilterFlags::SIP;
    }
    if !exemptions.server_names.is_empty() {
        filter.flags |= FilterFlags::TLS;
    }
    if exemptions.needs_app_detection() || exemptions.flows.len() > MAX_FILTER_FLOWS {
        filter.flags |= FilterFlags::PARTIAL;
    }
    filter
}

/// A flow rule, as the fast path reads it.
fn filter_flow(rule: &FlowRule) -> FilterFlow {
    let mut flow = FilterFlow {
        server_port: rule.server_port,
        ue_port: rule.ue_port,
        protocol: rule.protocol.into(),
        ..FilterFlow::default()
    };
    if let Some(server) = rule.server {
        flow.server = pad_address(server.network());
        flow.server_mask = pad_address(server.netmask());
        flow.ip_version = if server.addr().is_ipv4() { 4 } else { 6 };
    }
    flow
}
