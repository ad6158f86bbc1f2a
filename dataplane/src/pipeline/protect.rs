//! Keeps the fast path from taking a protected address for a UE's.

use ipnet::IpNet;

use super::{output::Output, state::Pipeline};
use crate::{
    layout::ForwardingKey,
    protection::{Conflict, ProtectedAddresses},
};

impl Pipeline {
    /// Sets the protected addresses. A session that has one keeps its rules, but the fast path
    /// leaves packets for that address to the kernel.
    pub fn protect(&mut self, protected: ProtectedAddresses, out: &mut Output) {
        let keys = protected.addresses().map(ForwardingKey::address).collect();
        let old_and_new = self.protected.addresses().chain(protected.addresses());
        let sessions = old_and_new.filter_map(|address| self.sessions.by_address(address));
        let sessions = sessions.map(|session| &**session);
        self.publisher
            .withhold(keys, sessions, &self.meters, &mut out.map_updates);
        self.protected = protected;
    }

    /// Returns the conflict of each prefix of a session that has a protected address.
    pub fn session_conflicts(&self) -> Vec<Conflict> {
        let mut conflicts = Vec::new();
        for address in self.protected.addresses() {
            let Some(session) = self.sessions.by_address(address) else {
                continue;
            };
            for prefix in session.routed_prefixes() {
                conflicts.extend(self.protected.check_session_prefix(prefix));
            }
        }
        conflicts.sort();
        conflicts.dedup();
        conflicts
    }

    /// Returns the prefixes of all peers, with the far ends of sessions' tunnels, if they have
    /// changed since the last call.
    pub fn take_changed_peers(&mut self) -> Option<Vec<IpNet>> {
        self.peers.take_if_changed()
    }
}
