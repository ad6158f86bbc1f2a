//! What gateways need in order to filter, limit and count a session's traffic.

use baton_crds::{BitRate, DataOffMode, Exemption, Flow};
use baton_proto as wire;

use super::{state::SessionState, status::dns_servers};
use crate::planner::{context::SessionContext, data_off};

/// The policy that every gateway of a session gets.
pub fn policy(state: &SessionState, session: SessionContext) -> wire::Policy {
    let mut policy = wire::Policy {
        imsi: session.ue.spec.imsi.to_string(),
        data_network: session.spec.data_network.to_string(),
        data_off: data_off_action(session).into(),
        exemptions: Some(exemptions(state, session)),
        foreign_anchor: session.foreign_anchor().is_some(),
        ..Default::default()
    };
    if let Some(ambr) = &session.spec.max_bit_rate {
        policy.uplink_bit_rate = bits_per_second(ambr.uplink);
        policy.downlink_bit_rate = bits_per_second(ambr.downlink);
    }
    policy
}

/// A rate limit on the wire, where zero is no limit.
fn bits_per_second(limit: Option<BitRate>) -> u64 {
    limit.map_or(0, |rate| rate.0)
}

/// What gateways do with traffic that is not exempt.
fn data_off_action(session: SessionContext) -> wire::DataOff {
    if !session.ue.spec.data_off {
        return wire::DataOff::On;
    }
    match session.data_network().object.spec.data_off.mode {
        DataOffMode::Flag => wire::DataOff::Flag,
        DataOffMode::ZeroRate => wire::DataOff::ZeroRate,
        _ => wire::DataOff::Filter,
    }
}

/// All of a session's exemptions, merged into one.
fn exemptions(state: &SessionState, session: SessionContext) -> wire::Exemptions {
    let mut merged = wire::Exemptions::default();
    for exemption in data_off::exemptions(session) {
        // Gateways detect applications while data is on too, so that an exempt service's
        // connections go on when data is turned off.
        if session.ue.spec.data_off || data_off::needs_app_detection(exemption) {
            merge(exemption, &mut merged);
        }
    }
    // Gateways believe only the answers of the resolvers that the UE was given.
    if !merged.dns_names.is_empty()
        && let Some(path) = state.serving_path()
    {
        for resolver in dns_servers(path, session) {
            merged.resolvers.push(wire::encode_address(resolver.0));
        }
    }
    merged
}

fn merge(exemption: &Exemption, merged: &mut wire::Exemptions) {
    merged.everything |= exemption.whole_network;
    merged.address_management |= exemption.address_management;
    merged.sip |= exemption.sip;
    for dscp in &exemption.dscp {
        merged.dscp.push(u32::from(*dscp));
    }
    for name in &exemption.dns_names {
        merged.dns_names.push(name.to_string());
    }
    for name in &exemption.server_names {
        merged.server_names.push(name.to_string());
    }
    for server in &exemption.servers {
        merged.flows.push(wire::Flow {
            server: server.to_string(),
            ..Default::default()
        });
    }
    merged.flows.extend(exemption.flows.iter().map(wire_flow));
}

fn wire_flow(flow: &Flow) -> wire::Flow {
    wire::Flow {
        server: flow.server.map(|it| it.to_string()).unwrap_or_default(),
        protocol: flow.protocol as u32,
        port: flow.port.unwrap_or(0).into(),
        ue_port: flow.ue_port.unwrap_or(0).into(),
    }
}
