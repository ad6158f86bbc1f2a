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
    /// Whether a prefix has come or gone since [`Self::take_if_changed`].
    has_changed: bool,
}

impl Peers {
    /// Whether GTP-U from an address is accepted.
    pub fn contains(&self, address: IpAddr) -> bool {
        self.references.get_lpm(&address.into()).is_some()
    }

    /// Returns every prefix, if any has come or gone since the last call.
    pub fn take_if_changed(&mut self) -> Option<Vec<IpNet>> {
        let has_changed = std::mem::take(&mut self.has_changed);
        has_changed.then(|| self.references.iter().map(|(prefix, _)| prefix).collect())
    }

    /// Adds one reference to a prefix.
    pub fn add(&mut self, prefix: IpNet, updates: &mut Vec<MapUpdate>) {
        if let Some(count) = self.references.get_mut(&prefix) {
            *count += 1;
            return;
        }
        self.references.insert(prefix, 1);
        self.has_changed = true;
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
        self.has_changed = true;
        updates.push(MapUpdate::Peer {
            prefix,
            is_known: false,
        });
    }
}
