//! UE-to-UE traffic between gateways. It goes from default gateway to default gateway, and the
//! last of them knows which gateway of its pool anchors the address.

use std::{cmp::Reverse, collections::BinaryHeap};

use baton_proto as wire;

use super::*;
use crate::allocator::FIRST_SESSION_TEID;

impl Topology {
    /// For each pool in reach of `from`, cheapest first: the first pool on the way there.
    pub fn ways_from(
        &self,
        from: &str,
        passable: impl Fn(&Pool, &Pool) -> bool,
    ) -> Vec<(&Name, &Name)> {
        let start = self
            .pools
            .get_key_value(from)
            .map(|(name, _)| Reverse((0u64, name, name)));
        let (mut frontier, mut seen, mut ways) =
            (BinaryHeap::from_iter(start), BTreeSet::new(), Vec::new());
        while let Some(Reverse((cost, pool, first))) = frontier.pop() {
            if seen.insert(pool) {
                ways.push((pool, first));
                let links = self.pools[pool]
                    .links
                    .iter()
                    .filter(|link| passable(&self.pools[pool], &self.pools[&link.pool]));
                frontier.extend(links.map(|link| {
                    Reverse((
                        cost + u64::from(link.cost),
                        &link.pool,
                        if pool.0 == from { &link.pool } else { first },
                    ))
                }));
            }
        }
        ways
    }

    pub(super) fn peering(
        &self,
        network: &Network,
        gateway: &GatewayName,
    ) -> Option<wire::Peering> {
        if !network.object.spec.ue_to_ue {
            return None;
        }
        let ways = BTreeMap::from_iter(self.ways_from(gateway.pool(), |from, to| {
            let ends = from.default_gateway().zip(to.default_gateway());
            ends.is_some_and(|(from, to)| {
                to.address.is_some() && !self.is_cut(&from.name, &to.name)
            })
        }));
        let own = self.pools.get(gateway.pool())?.default_gateway()?;
        let route = |(pool, range): &(Name, IpNet)| {
            let next = if own.name == *gateway {
                self.pools[*ways.get(pool)?].default_gateway()?
            } else {
                own
            };
            let via = next.address.filter(|_| next.name != *gateway)?;
            Some(wire::PeerRoute {
                prefix: range.to_string(),
                via: wire::encode_address(via),
            })
        };
        // As hard to guess as the object's UID, and the same for every operator.
        let digest = digest(network.object.metadata.uid.as_deref().unwrap_or_default());
        let teid = 1 + digest % (FIRST_SESSION_TEID - 1);
        Some(wire::Peering {
            teid,
            routes: network.ranges.iter().filter_map(route).collect(),
        })
    }
}
