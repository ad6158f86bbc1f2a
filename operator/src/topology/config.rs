//! The part of a gateway's rules that belongs to no session.

use baton_proto as wire;

use super::*;

impl Topology {
    /// Every gateway's configuration.
    pub fn configs(&self, surroundings: &Surroundings) -> Vec<(&GatewayName, wire::Config)> {
        let data_networks: Vec<_> = (self.data_networks.iter())
            .map(|(name, network)| wire::DataNetwork {
                name: name.to_string(),
                pools: texts(network.ranges.iter().map(|(_, range)| range)),
                nat: network.object.spec.egress.nat,
                allow: texts(&network.object.spec.egress.allow),
            })
            .collect();
        // A phone that could send to a tunnel's end could inject packets into any tunnel.
        let gateways =
            self.pools.values().flat_map(|pool| &pool.gateways).filter_map(|gateway| gateway.address);
        let stations = self.stations.values().filter_map(|station| station.address.clone().ok());
        let mut infrastructure = surroundings.cluster.clone().unwrap_or_default();
        infrastructure.extend(gateways.chain(stations).map(IpNet::from));

        let mut configs = Vec::new();
        for (name, pool) in &self.pools {
            let (mut closed, mut subnets) = (infrastructure.clone(), Vec::new());
            for (network, enterprise) in &self.local_networks {
                let front = &enterprise.object.spec.gateway_pool;
                let shared = surroundings.runs_pods && self.shares_routes(pool, front);
                for (subnet, object) in &enterprise.subnets {
                    if front == name {
                        subnets.push(wire::Subnet {
                            name: subnet.to_string(),
                            local_network: network.to_string(),
                            prefixes: texts(&object.spec.cidrs),
                            nat: object.spec.egress.nat,
                        });
                    } else if shared {
                        closed.extend(object.spec.cidrs.iter().map(|cidr| cidr.0));
                    }
                }
            }
            let closed = texts(closed.iter().filter(|prefix| prefix.addr().is_ipv4()));
            configs.extend(pool.gateways.iter().filter_map(|gateway| {
                let config = wire::Config {
                    address: wire::encode_address(gateway.address?),
                    data_networks: data_networks.clone(),
                    subnets: subnets.clone(),
                    closed: closed.clone(),
                };
                Some((&gateway.name, config))
            }));
        }
        configs
    }

    /// If `front` reaches its subnets by the cluster's own routes, then so can any pod, and an
    /// anchor would be a way in for UEs that nothing admits.
    fn shares_routes(&self, pool: &Pool, front: &Name) -> bool {
        let in_cluster = |pool: &Pool| pool.object.spec.network.mode != NetworkMode::External;
        let front = self.pools.get(front);
        in_cluster(pool)
            && front.is_none_or(|front| in_cluster(front) && front.object.spec.network.attachments.is_empty())
    }
}

fn texts(prefixes: impl IntoIterator<Item = impl ToString>) -> Vec<String> {
    prefixes.into_iter().map(|prefix| prefix.to_string()).collect()
}
