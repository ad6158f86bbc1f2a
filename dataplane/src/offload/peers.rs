//! The senders whose GTP-U is accepted.

use std::net::IpAddr;

use ipnet::IpNet;
use prefix_trie::joint::JointPrefixMap;

use super::map_update::MapUpdate;

/// The prefixes of known base stations and gateways, which the map `peers` mirrors.
#[derive(Default)]
pub struct Peers {
    /// How often the configuration and the sessions' tunnels name each prefix.
    references: JointPrefixMap<IpNet, u32>,
}

impl Peers {
    /// Whether GTP-U from an address is accepted.
    pub fn contains(&self, address: IpAddr) -> bool {
        self.references.get_lpm(&address.into()).is_some()
    }

    /// Adds one reference to a prefix.
    pub fn add(&mut self, prefix: IpNet, updates: &mut Vec<MapUpdate>) {
        if let Some(count) = self.references.get_mut(&prefix) {
            *count += 1;
            return;
        }
        self.references.insert(prefix, 1);
        updates.push(MapUpdate::Peer {
            prefix,
            is_known: true,
        });
    }

    /// Removes one reference to a prefix, and with the last the prefix itself.
    pub fn remove(&mut self, prefix: IpNet, updates: &mut Vec<MapUpdate>) {
        if let Some(count) = self.references.get_mut(&prefix)
            && *count > 1
        {
            *count -= 1;
            return;
        }
        self.references.remove(&prefix);
        updates.push(MapUpdate::Peer {
            prefix,
            is_known: false,
        });
    }
}
