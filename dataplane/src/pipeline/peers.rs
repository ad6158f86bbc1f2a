//! Whose GTP-U is accepted.

use std::net::IpAddr;

use ipnet::IpNet;
use prefix_trie::joint::JointPrefixMap;

use super::Output;
use crate::offload::MapUpdate;

/// Each prefix, with how often the configuration and the sessions' tunnels name it.
#[derive(Default)]
pub struct Peers(JointPrefixMap<IpNet, u32>);

impl Peers {
    pub fn knows(&self, address: IpAddr) -> bool {
        self.0.get_lpm(&address.into()).is_some()
    }

    pub fn add(&mut self, prefix: IpNet, out: &mut Output) {
        match self.0.get_mut(&prefix) {
            Some(count) => *count += 1,
            None => {
                self.0.insert(prefix, 1);
                out.edit(MapUpdate::Peer {
                    prefix,
                    is_known: true,
                });
            }
        }
    }

    pub fn remove(&mut self, prefix: IpNet, out: &mut Output) {
        match self.0.get_mut(&prefix) {
            Some(count @ 2..) => *count -= 1,
            _ => {
                self.0.remove(&prefix);
                out.edit(MapUpdate::Peer {
                    prefix,
                    is_known: false,
                });
            }
        }
    }
}
