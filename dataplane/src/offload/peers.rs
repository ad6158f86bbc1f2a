//! The senders whose GTP-U is accepted.

use std::{net::IpAddr, time::Instant};

use ipnet::IpNet;
use prefix_trie::joint::JointPrefixMap;

use super::map_update::MapUpdate;

/// The prefixes of known base stations and gateways, which the map `peers` mirrors.
#[derive(Default)]
pub struct Peers {
    by_prefix: JointPrefixMap<IpNet, Peer>,
    /// Whether a prefix has come or gone since [`Self::take_if_changed`].
    has_changed: bool,
}

/// What is known of one prefix.
struct Peer {
    /// How often the configuration and the sessions' tunnels name the prefix.
    references: u32,
    /// When the pipeline last had a datagram for which this was the longest prefix.
    last_heard: Option<Instant>,
}

impl Peers {
    /// Notes a datagram from an address. Returns whether it is accepted.
    pub fn hear(&mut self, address: IpAddr, now: Instant) -> bool {
        let Some((_, peer)) = self.by_prefix.get_lpm_mut(&address.into()) else {
            return false;
        };
        peer.last_heard = Some(now);
        true
    }

    /// When the pipeline last had a datagram from an address that is a prefix of its own here.
    pub fn last_heard(&self, address: IpAddr) -> Option<Instant> {
        self.by_prefix.get(&address.into())?.last_heard
    }

    /// Whether GTP-U from an address is accepted.
    pub fn contains(&self, address: IpAddr) -> bool {
        self.by_prefix.get_lpm(&address.into()).is_some()
    }

    /// Returns every prefix, if any has come or gone since the last call.
    pub fn take_if_changed(&mut self) -> Option<Vec<IpNet>> {
        let has_changed = std::mem::take(&mut self.has_changed);
        has_changed.then(|| self.by_prefix.iter().map(|(prefix, _)| prefix).collect())
    }

    /// Adds one reference to a prefix.
    pub fn add(&mut self, prefix: IpNet, updates: &mut Vec<MapUpdate>) {
        if let Some(peer) = self.by_prefix.get_mut(&prefix) {
            peer.references += 1;
            return;
        }
        let peer = Peer {
            references: 1,
            last_heard: None,
        };
        self.by_prefix.insert(prefix, peer);
        self.has_changed = true;
        updates.push(MapUpdate::Peer {
            prefix,
            is_known: true,
        });
    }

    /// Removes one reference to a prefix, and with the last the prefix itself.
    pub fn remove(&mut self, prefix: IpNet, updates: &mut Vec<MapUpdate>) {
        if let Some(peer) = self.by_prefix.get_mut(&prefix)
            && peer.references > 1
        {
            peer.references -= 1;
            return;
        }
        self.by_prefix.remove(&prefix);
        self.has_changed = true;
        updates.push(MapUpdate::Peer {
            prefix,
            is_known: false,
        });
    }
}
