//! Makes the changes to the programs' maps that the pipeline asks for.
//!
//! A write can fail, for instance when a map is full. A missing forwarding entry, filter or policy
//! entry only sends packets to the pipeline, so that failure is ignored. A missing or stale prefix
//! would give wrong answers, so that failure halts the fast path.

use std::{net::IpAddr, time::Duration};

use aya::{
    Pod,
    maps::{HashMap, LpmTrie, MapData, lpm_trie},
};
use baton_gateway::{
    layout::{DataOffFilter, PolicyEntry, PolicyKey, PrefixKey},
    offload::MapUpdate,
};
use zerocopy::transmute;

use super::{clock::monotonic_now, forwarding_table::ForwardingTable, shared_state::StateMap};

/// The generation in the keys of the map of peers, which has only one.
const PEERS_GENERATION: u32 = 0;
/// The value of a prefix in the map of peers, until the programs write the time in its place.
const KNOWN_PEER: u32 = 1;

/// The part of a [`PrefixKey`] that follows its length.
type PrefixData = [u8; size_of::<PrefixKey>() - size_of::<u32>()];
/// A map from the longest matching prefix to a number.
type PrefixMap = LpmTrie<MapData, PrefixData, u32>;

/// The maps that the forwarding thread writes.
pub struct Maps {
    pub(super) state: StateMap,
    pub(super) forwarding: ForwardingTable,
    pub(super) filters: HashMap<MapData, u32, [u8; size_of::<DataOffFilter>()]>,
    pub(super) policies:
        HashMap<MapData, [u8; size_of::<PolicyKey>()], [u8; size_of::<PolicyEntry>()]>,
    pub(super) zones: PrefixMap,
    pub(super) peers: PrefixMap,
}

impl Maps {
    /// Tells the programs that the pipeline is running.
    pub fn heartbeat(&self) {
        self.state.heartbeat();
    }

    /// Stops the programs from touching any packet, for good.
    pub fn halt(&self) {
        self.state.halt();
    }

    /// How long ago the programs last had GTP-U from a peer, to within a second.
    pub fn last_heard(&self, peer: IpAddr) -> Option<Duration> {
        let key = PrefixKey::new(PEERS_GENERATION, peer.into());
        let key = lpm_trie::Key::new(key.length, key.data());
        let second = self.peers.get(&key, 0).ok()?;
        if second == KNOWN_PEER {
            return None;
        }
        Some(monotonic_now().saturating_sub(Duration::from_secs(second.into())))
    }

    /// Makes one change.
    pub fn apply(&mut self, update: MapUpdate) {
        match update {
            MapUpdate::Forwarding(key, Some(entry)) => self.forwarding.insert(key, entry),
            MapUpdate::Forwarding(key, None) => self.forwarding.remove(key),
            MapUpdate::Filter(id, filter) => {
                let bytes = filter.map(|filter| transmute!(*filter));
                set_or_remove(&mut self.filters, id, bytes);
            }
            MapUpdate::Policy(key, entry) => {
                let bytes = entry.map(|entry| transmute!(entry));
                set_or_remove(&mut self.policies, transmute!(key), bytes);
            }
            MapUpdate::Zone {
                generation,
                prefix,
                zone,
            } => {
                let key = PrefixKey::new(generation, prefix);
                set_prefix_or_halt(&mut self.zones, key, zone, self.state);
            }
            MapUpdate::Peer { prefix, is_known } => {
                let key = PrefixKey::new(PEERS_GENERATION, prefix);
                let value = if is_known { Some(KNOWN_PEER) } else { None };
                set_prefix_or_halt(&mut self.peers, key, value, self.state);
            }
            MapUpdate::Generation(generation) => self.state.set_generation(generation),
        }
    }
}

/// Sets a key's value. Removes the key if there is no value, or if the value cannot be stored.
fn set_or_remove<K: Pod, V: Pod>(map: &mut HashMap<MapData, K, V>, key: K, value: Option<V>) {
    if let Some(value) = value
        && map.insert(key, value, 0).is_ok()
    {
        return;
    }
    let _ = map.remove(&key);
}

/// Sets or removes a prefix, and halts the fast path if that fails.
fn set_prefix_or_halt(map: &mut PrefixMap, key: PrefixKey, value: Option<u32>, state: StateMap) {
    if state.is_halted() {
        return;
    }
    let key = lpm_trie::Key::new(key.length, key.data());
    let result = match value {
        Some(value) => map.insert(&key, value, 0),
        None => map.remove(&key),
    };
    if let Err(error) = result {
        tracing::error!("halting the fast path: {:#}", anyhow::Error::from(error));
        state.halt();
    }
}
