//! What gateways need to filter, limit and count a session's traffic.

use baton_crds::*;
use baton_proto as wire;

use super::SessionContext;
use crate::topology::Network;

/// Those of the data network and of the UE that apply to the session now.
fn exemptions<'a>(
    subject: SessionContext<'a>,
    network: &'a Network,
) -> impl Iterator<Item = &'a Exemption> {
    let registered = subject.attachment.registration == Some(Registration::Ims);
    let own = subject.ue.spec.exemptions.iter();
    let own = own.filter(move |own| {
        own.data_network
            .as_ref()
            .is_none_or(|name| *name == subject.spec.data_network)
    });
    network
        .object
        .spec
        .data_off
        .exemptions
        .iter()
        .chain(own)
        .filter(move |e| registered || !e.requires_ims)
}

/// Such traffic is recognised from what came before, so one gateway must see both directions.
fn is_learned(exemption: &Exemption) -> bool {
    exemption.sip || !exemption.dns_names.is_empty() || !exemption.server_names.is_empty()
}

pub fn forbids_split(subject: SessionContext, network: &Network) -> bool {
    subject.ue.spec.data_off && exemptions(subject, network).any(is_learned)
}

pub fn releases(subject: SessionContext, network: &Network) -> bool {
    subject.ue.spec.data_off
        && network.object.spec.data_off.mode == DataOffMode::Release
        && !exemptions(subject, network).any(|exemption| exemption.whole_network)
}

pub fn of(
    subject: SessionContext,
    network: &Network,
    resolvers: impl FnOnce() -> Vec<Address>,
) -> wire::Policy {
    let off = subject.ue.spec.data_off;
    let data_off = match network.object.spec.data_off.mode {
        _ if !off => wire::DataOff::On,
        DataOffMode::Flag => wire::DataOff::Flag,
        DataOffMode::ZeroRate => wire::DataOff::ZeroRate,
        _ => wire::DataOff::Filter,
    };
    let mut exempt = wire::Exemptions::default();
    // While data is on, gateways keep learning, so that a service's connections outlast the flip.
    for exemption in exemptions(subject, network).filter(|exemption| off || is_learned(exemption)) {
        exempt.everything |= exemption.whole_network;
        exempt.address_management |= exemption.address_management;
        exempt.sip |= exemption.sip;
        exempt
            .dscp
            .extend(exemption.dscp.iter().copied().map(u32::from));
        exempt
            .dns_names
            .extend(exemption.dns_names.iter().map(ToString::to_string));
        exempt
            .server_names
            .extend(exemption.server_names.iter().map(ToString::to_string));
        let server = |server: &Cidr| wire::Flow {
            server: server.to_string(),
            ..Default::default()
        };
        exempt.flows.extend(
            exemption
                .servers
                .iter()
                .map(server)
                .chain(exemption.flows.iter().map(flow)),
        );
    }
    if !exempt.dns_names.is_empty() {
        exempt.resolvers = resolvers()
            .into_iter()
            .map(|resolver| wire::encode_address(resolver.0))
            .collect();
    }
    let limit = |pick: fn(&BitRates) -> Option<BitRate>| {
        subject
            .spec
            .max_bit_rate
            .as_ref()
            .and_then(pick)
            .map_or(0, |rate| rate.0)
    };
    wire::Policy {
        imsi: subject.ue.spec.imsi.to_string(),
        data_network: subject.spec.data_network.to_string(),
        data_off: data_off.into(),
        exemptions: Some(exempt),
        principal: false,
        foreign_anchor: subject
            .attachment
            .foreign_anchor(&subject.spec.name)
            .is_some(),
        uplink_bit_rate: limit(|rates| rates.uplink),
        downlink_bit_rate: limit(|rates| rates.downlink),
    }
}

fn flow(flow: &Flow) -> wire::Flow {
    wire::Flow {
        server: flow
            .server
            .map(|server| server.to_string())
            .unwrap_or_default(),
        protocol: flow.protocol as u32,
        port: flow.port.unwrap_or(0).into(),
        ue_port: flow.ue_port.unwrap_or(0).into(),
    }
}
