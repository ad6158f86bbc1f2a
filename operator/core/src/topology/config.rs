//! The part of a gateway's rules that belongs to no session.

use baton_proto as wire;

use super::{enterprise::covers, *};

impl Topology {
    /// Every gateway's configuration.
    pub fn configs(
        &self,
        observed: &ObservedState,
        usage_period: jiff::SignedDuration,
    ) -> Vec<(&GatewayName, wire::Config)> {
        let data_networks = |gateway| {
            let network = |(name, network): (&Name, &Network)| wire::DataNetwork {
                name: name.to_string(),
                pools: texts(network.ranges.iter().map(|(_, range)| range)),
                nat: network.object.spec.egress.nat,
                allow: texts(&network.object.spec.egress.allow),
                peering: self.peering(network, gateway),
            };
            self.data_networks.iter().map(network).collect()
        };
        // A phone that could send to a tunnel's end could inject packets into any tunnel.
        let mut infrastructure = observed.cluster.clone().unwrap_or_default();
        infrastructure.extend(self.tunnel_ends().map(IpNet::from));

        let greeted = self
            .gateways()
            .filter_map(|gateway| Some(observed.gateways.get(&gateway.name)?.address));
        let further = self
            .stations
            .values()
            .flat_map(|station| &station.object.spec.source_cidrs)
            .map(|cidr| cidr.0);
        let peers = texts(BTreeSet::from_iter(
            self.tunnel_ends()
                .chain(greeted)
                .map(IpNet::from)
                .chain(further),
        ));
        let mut configs = Vec::new();
        for (name, pool) in &self.pools {
            let (mut own, mut exposed, mut subnets) =
                (Vec::new(), self.orphaned.clone(), Vec::new());
            for (network, enterprise) in &self.local_networks {
                let front = &enterprise.object.spec.gateway_pool;

                for part in &enterprise.parts {
                    if front == name {
                        own.extend(&part.prefixes);
                        subnets.push(subnet(network, part));
                    } else if observed.runs_pods && self.shares_routes(pool, front, part) {
                        exposed.extend(&part.prefixes);
                    }
                }
            }
            // The gateway's own subnets are guarded as such, and may use the same prefixes.
            exposed.retain(|prefix| !covers(&own, prefix));
            let closed = texts(infrastructure.iter().chain(&exposed));
            configs.extend(pool.gateways.iter().filter_map(|gateway| {
                let config = wire::Config {
                    address: wire::encode_address(gateway.address?),
                    data_networks: data_networks(&gateway.name),
                    subnets: subnets.clone(),
                    closed: closed.clone(),
                    usage_period_ms: usage_period.as_millis() as u64,
                    peers: peers.clone(),
                    neighbours: self
                        .neighbours(gateway)
                        .into_keys()
                        .map(wire::encode_address)
                        .collect(),
                    announced: texts(self.owned_by(&gateway.name)),
                };
                Some((&gateway.name, config))
            }));
        }
        configs
    }

    /// If `front` reaches a subnet by the cluster's own routes, then so can any pod, and an
    /// anchor would be a way in for UEs that nothing admits.
    fn shares_routes(&self, pool: &Pool, front: &Name, part: &Part) -> bool {
        let in_cluster = |pool: &Pool| pool.object.spec.network.mode != NetworkMode::External;
        let is_attached = |front: &Pool| {
            front
                .object
                .spec
                .network
                .attachments
                .iter()
                .any(|a| Some(&a.interface) == part.segment.egress.interface.as_ref())
        };
        in_cluster(pool)
            && self
                .pools
                .get(front)
                .is_none_or(|front| in_cluster(front) && !is_attached(front))
    }
}

fn subnet(network: &Name, part: &Part) -> wire::Subnet {
    let egress = &part.segment.egress;
    let host = |host: &Host| wire::Host {
        address: wire::encode_address(host.address.0),
        names: texts(&host.names),
    };
    wire::Subnet {
        name: part.key.to_string(),
        local_network: network.to_string(),
        prefixes: texts(&part.prefixes),
        nat: egress.nat,
        closed: part
            .problems
            .iter()
            .any(|problem| problem.reason == Reason::OverlappingSubnets),
        interface: egress
            .interface
            .as_ref()
            .map(ToString::to_string)
            .unwrap_or_default(),
        next_hop: egress
            .next_hop
            .map(|address| wire::encode_address(address.0))
            .unwrap_or_default(),
        hosts: part
            .segment
            .hosts
            .iter()
            .filter(|host| !host.names.is_empty())
            .map(host)
            .collect(),
    }
}

fn texts(prefixes: impl IntoIterator<Item = impl ToString>) -> Vec<String> {
    prefixes
        .into_iter()
        .map(|prefix| prefix.to_string())
        .collect()
}
