//! The two ends of a traced packet: what a name stands for, and which session sends.

use std::net::{IpAddr, Ipv6Addr};

use anyhow::{Context, Result};
use baton_crds::*;
use kube::ResourceExt;

use crate::{
    cluster::{Cluster, sessions},
    output::{list, word},
};

pub async fn resolve(
    cluster: &Cluster,
    ue: &UserEquipment,
    text: &str,
) -> Result<(IpAddr, Option<u16>)> {
    if let Ok(address) = text.trim_matches(['[', ']']).parse() {
        return Ok((address, None));
    }
    let (name, port) = text
        .rsplit_once(':')
        .map_or((text, None), |(name, port)| (name, Some(port)));
    let port = port
        .map(|port| {
            port.parse()
                .with_context(|| format!("{port:?} is not a port's number"))
        })
        .transpose()?;
    if let Ok(address) = name.trim_matches(['[', ']']).parse() {
        return Ok((address, port));
    }
    let (subnets, networks) =
        futures::try_join!(cluster.all::<Subnet>(), cluster.all::<LocalNetwork>())?;
    let is_reached = |subnet: &Subnet| {
        sessions(ue)
            .iter()
            .any(|s| s.subnets.contains(&Name(subnet.name_any())))
    };
    let is_joined = |network: &LocalNetwork| {
        sessions(ue)
            .iter()
            .any(|s| s.serving.local_network == Some(Name(network.name_any())))
    };
    let segments = (subnets
        .iter()
        .map(|subnet| (is_reached(subnet), &subnet.spec.segment)))
    .chain(
        networks
            .iter()
            .map(|network| (is_joined(network), &network.spec.segment)),
    );
    let hosts =
        segments.flat_map(|(is_own, segment)| segment.hosts.iter().map(move |host| (is_own, host)));
    let can_reach = |address| {
        sessions(ue)
            .iter()
            .any(|session| source(&session.serving, address).is_some())
    };
    // This machine's resolver might not answer as the phone's does. Gateways answer from the UE's own subnets.
    let host = hosts
        .filter(|(_, host)| {
            host.names
                .iter()
                .any(|known| known.0.eq_ignore_ascii_case(name.trim_end_matches('.')))
        })
        .min_by_key(|(is_own, host)| (!is_own, !can_reach(host.address.0)));
    let address = match host {
        Some((_, host)) => Some(host.address.0),
        None => cluster.ue(name).await.ok().and_then(|ue| {
            let path = &sessions(&ue).first()?.serving;
            source(path, path.prefixes().first()?.addr())
        }),
    };
    let unknown = || format!("{name} is neither an IP address, a subnet's host nor an attached UE");
    Ok((address.with_context(unknown)?, port))
}

pub fn source(path: &Path, destination: IpAddr) -> Option<IpAddr> {
    match (destination, path.ipv6.map(|prefix| prefix.0.addr())) {
        (IpAddr::V4(_), _) => Some(path.ipv4?.0),
        (_, Some(IpAddr::V6(prefix))) => Some(Ipv6Addr::from_bits(prefix.to_bits() | 2).into()),
        _ => None,
    }
}

/// Whether the session comes first only because an earlier one is released. A phone would not use it instead.
pub fn stands_in(ue: &UserEquipment, session: &SessionStatus, destination: IpAddr) -> bool {
    let other_version = if destination.is_ipv4() {
        SessionType::IPv6
    } else {
        SessionType::IPv4
    };
    let mut earlier = ue
        .spec
        .sessions
        .iter()
        .take_while(|earlier| earlier.name != session.name);
    let released = || ue.status.iter().flat_map(|status| &status.released);
    earlier.any(|earlier| {
        earlier.type_ != other_version && released().any(|found| found.name == earlier.name)
    })
}

pub fn why_no_session(ue: &UserEquipment, destination: IpAddr) -> String {
    let released = ue.status.iter().flat_map(|status| &status.released);
    match list(
        released
            .map(|session| format!("{} is released for {}", session.name, word(session.reason))),
    ) {
        _ if ue.spec.attachment.is_none() => "The UE is detached.".into(),
        released if !released.is_empty() => format!("The session {released}."),
        _ => {
            format!(
                "The UE has no session with an IPv{} address.",
                if destination.is_ipv4() { 4 } else { 6 }
            )
        }
    }
}
