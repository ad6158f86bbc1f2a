//! The status of an established session.

use baton_crds::{Address, LocalNetworkSpec, Name, Path, SessionStatus, SubnetSpec};

use super::state::SessionState;
use crate::planner::{
    context::SessionContext,
    path::{
        hops::{downlink_endpoint, uplink_endpoint},
        segments_on_path,
    },
};

/// A session's status, if it is established.
pub fn status(state: &SessionState, session: SessionContext) -> Option<SessionStatus> {
    let committed = state.committed.as_ref()?;
    let serving = &committed.serving;
    let last = serving.hops.last()?;
    let breakout = Breakout::of(serving, session);
    let lost_tunnel = match &state.lost_tunnel {
        Some(lost) if serving.idle => Some(lost.endpoint),
        _ => None,
    };
    Some(SessionStatus {
        name: session.spec.name.clone(),
        data_network: state.data_network.clone(),
        dns_servers: breakout.dns_servers(session).to_vec(),
        display_name: breakout.display_name(session).cloned(),
        subnets: breakout.subnet_names(),
        serving: serving.clone(),
        target: committed.target.as_deref().cloned(),
        anchor_uplink: Some(uplink_endpoint(last)),
        core_downlink: downlink_endpoint(last),
        lost_tunnel,
        reactivation: state.reactivation.clone(),
        interworking: state.transferability.clone(),
        max_bit_rate: session.spec.max_bit_rate.clone(),
    })
}

/// The resolvers that a UE on this path is to use.
pub fn dns_servers<'a>(path: &Path, session: SessionContext<'a>) -> &'a [Address] {
    Breakout::of(path, session).dns_servers(session)
}

/// The objects that a UE reaches at its local gateway.
struct Breakout<'a> {
    network: Option<&'a LocalNetworkSpec>,
    /// The Subnets that admit the UE, the most preferred first.
    subnets: Vec<(&'a Name, &'a SubnetSpec)>,
}

impl<'a> Breakout<'a> {
    fn of(path: &Path, session: SessionContext<'a>) -> Self {
        let networks = &session.inputs.topology.local_networks;
        let network = path.local_network.as_ref().and_then(|it| networks.get(it));
        let mut subnets = Vec::new();
        for segment in segments_on_path(path, session.location(), session) {
            if let Some(name) = segment.id.subnet_name()
                && let Some(subnet) = &segment.subnet
            {
                subnets.push((name, &subnet.spec));
            }
        }
        Self {
            network: network.map(|network| &network.object.spec),
            subnets,
        }
    }

    fn subnet_names(&self) -> Vec<Name> {
        self.subnets
            .iter()
            .map(|(name, _)| (*name).clone())
            .collect()
    }

    /// The resolvers of the first subnet that has any, else the local network's, else the data
    /// network's.
    fn dns_servers(&self, session: SessionContext<'a>) -> &'a [Address] {
        for (_, subnet) in &self.subnets {
            if !subnet.dns_servers.is_empty() {
                return &subnet.dns_servers;
            }
        }
        match self.network {
            Some(network) if !network.dns_servers.is_empty() => &network.dns_servers,
            _ => &session.data_network().object.spec.dns_servers,
        }
    }

    /// The name for the phone to show: the UE's own, else a subnet's, else the local network's.
    fn display_name(&self, session: SessionContext<'a>) -> Option<&'a String> {
        if let Some(name) = &session.ue.spec.display_name {
            return Some(name);
        }
        for (_, subnet) in &self.subnets {
            if let Some(name) = &subnet.display_name {
                return Some(name);
            }
        }
        self.network?.display_name.as_ref()
    }
}
