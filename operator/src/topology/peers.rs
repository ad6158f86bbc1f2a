//! UE-to-UE traffic between gateways. It goes from default gateway to default gateway, which every
//! kind of link joins; the last of them knows which gateway of its pool anchors the address.

use std::{cmp::Reverse, collections::BinaryHeap};

use baton_proto as wire;

use super::*;
use crate::ledger::FIRST_SESSION_TEID;

impl Topology {
    /// For each pool in reach of `from`, cheapest first: the first pool on the way there.
    pub fn ways_from(&self, from: &str, passable: impl Fn(&Pool) -> bool) -> Vec<(&Name, &Name)> {
        let start = self.pools.get_key_value(from).map(|(name, _)| Reverse((0u64, name, name)));
        let (mut frontier, mut seen, mut ways) = (BinaryHeap::from_iter(start), BTreeSet::new(), Vec::new());
        while let Some(Reverse((cost, pool, first))) = frontier.pop() {
            if seen.insert(pool) && passable(&self.pools[pool]) {
                ways.push((pool, first));
                frontier.extend(self.pools[pool].links.iter().map(|link| {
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

    pub(super) fn peering(&self, network: &Network, gateway: &GatewayName) -> Option<wire::Peering> {
        if !network.object.spec.ue_to_ue {
            return None;
        }
        let ways = BTreeMap::from_iter(self.ways_from(gateway.pool(), |pool| {
            pool.gateways.first().is_some_and(|default| default.address.is_some())
        }));
        let own = self.pools.get(gateway.pool())?.gateways.first()?;
        let route = |(pool, range): &(Name, IpNet)| {
            let next =
                if own.name == *gateway { self.pools[*ways.get(pool)?].gateways.first()? } else { own };
            let via = next.address.filter(|_| next.name != *gateway)?;
            Some(wire::PeerRoute { prefix: range.to_string(), via: wire::encode_address(via) })
        };
        // As hard to guess as the object's UID, and the same for every operator.
        let digest = digest(network.object.metadata.uid.as_deref().unwrap_or_default());
        let teid = 1 + digest % (FIRST_SESSION_TEID - 1);
        Some(wire::Peering { teid, routes: network.ranges.iter().filter_map(route).collect() })
    }
}
