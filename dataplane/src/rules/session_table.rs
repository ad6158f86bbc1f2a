//! The sessions, indexed by what packets carry.

use std::{hash::BuildHasher, net::IpAddr, sync::Arc};

use baton_gtpu::{Direction, Endpoint, Teid};
use foldhash::HashMap;

use super::{
    error::RuleError,
    session::{Hop, Session},
    session_id::SessionId,
};
use crate::layout::ForwardingKey;

/// Every session of the gateway. No two have a TEID or a routed address in common.
#[derive(Default)]
pub struct SessionTable {
    by_id: HashMap<SessionId, Arc<Session>>,
    by_teid: HashMap<Teid, TeidOwner>,
    by_address: HashMap<ForwardingKey, Arc<Session>>,
    /// Sessions by the hash of a base station's endpoint, which takes a third of the room that the
    /// endpoint would.
    by_endpoint_hash: HashMap<u64, Arc<Session>>,
}

/// The hop that receives on a TEID.
#[derive(Clone)]
pub struct TeidOwner {
    pub session: Arc<Session>,
    hop_index: u8,
    /// The direction of the packets that arrive with the TEID.
    pub direction: Direction,
}

impl TeidOwner {
    /// The hop within the session.
    pub fn hop(&self) -> &Hop {
        &self.session.hops[usize::from(self.hop_index)]
    }
}

impl SessionTable {
    /// Every session, in no particular order.
    pub fn iter(&self) -> impl Iterator<Item = &Arc<Session>> {
        self.by_id.values()
    }

    /// How many sessions there are.
    pub fn session_count(&self) -> usize {
        self.by_id.len()
    }

    /// How many TEIDs the sessions receive on.
    pub fn teid_count(&self) -> usize {
        self.by_teid.len()
    }

    /// The session with an ID.
    pub fn by_id(&self, id: &SessionId) -> Option<&Arc<Session>> {
        self.by_id.get(id)
    }

    /// The session that a message from the operator names.
    pub fn by_wire_id(&self, id: &str) -> Option<&Arc<Session>> {
        self.by_id.get(id)
    }

    /// The hop that receives on a TEID.
    pub fn by_teid(&self, teid: Teid) -> Option<&TeidOwner> {
        self.by_teid.get(&teid)
    }

    /// The session to which packets for an address are routed.
    pub fn by_address(&self, address: IpAddr) -> Option<&Arc<Session>> {
        self.by_address.get(&ForwardingKey::address(address))
    }

    /// The session whose downlink goes to a base station's endpoint.
    pub fn by_base_station_endpoint(&self, endpoint: Endpoint) -> Option<&Arc<Session>> {
        let session = self.by_endpoint_hash.get(&self.hash(endpoint))?;
        // Another endpoint may have the same hash.
        if !session.base_station_endpoints().any(|own| own == endpoint) {
            return None;
        }
        Some(session)
    }

    /// Adds a session whose ID is not here, whole or not at all.
    pub fn insert(&mut self, session: &Arc<Session>) -> Result<(), RuleError> {
        self.check_conflicts(session)?;
        for local in session.local_teids() {
            let owner = TeidOwner {
                session: Arc::clone(session),
                hop_index: local.hop_index as u8,
                direction: local.direction,
            };
            self.by_teid.insert(local.teid, owner);
        }
        for prefix in session.routed_prefixes() {
            let key = ForwardingKey::address(prefix.addr());
            self.by_address.insert(key, Arc::clone(session));
        }
        for endpoint in session.base_station_endpoints() {
            let hash = self.hash(endpoint);
            self.by_endpoint_hash.insert(hash, Arc::clone(session));
        }
        self.by_id.insert(session.id.clone(), Arc::clone(session));
        Ok(())
    }

    /// Removes a session from every index, and returns it.
    pub fn remove(&mut self, id: &SessionId) -> Option<Arc<Session>> {
        let session = self.by_id.remove(id)?;
        for local in session.local_teids() {
            self.by_teid.remove(&local.teid);
        }
        for prefix in session.routed_prefixes() {
            let key = ForwardingKey::address(prefix.addr());
            self.by_address.remove(&key);
        }
        for endpoint in session.base_station_endpoints() {
            // A base station that has restarted may have given the endpoint to another session.
            let owner = self.by_base_station_endpoint(endpoint);
            if owner.is_some_and(|owner| Arc::ptr_eq(owner, &session)) {
                self.by_endpoint_hash.remove(&self.hash(endpoint));
            }
        }
        Some(session)
    }

    /// Refuses a session that uses a TEID twice, or another session's TEID or address.
    fn check_conflicts(&self, session: &Session) -> Result<(), RuleError> {
        for (index, local) in session.local_teids().enumerate() {
            let mut earlier = session.local_teids().take(index);
            if self.by_teid.contains_key(&local.teid) || earlier.any(|own| own.teid == local.teid) {
                return Err(RuleError::TeidInUse(local.teid));
            }
        }
        for prefix in session.routed_prefixes() {
            if self.by_address(prefix.addr()).is_some() {
                return Err(RuleError::AddressInUse(prefix));
            }
        }
        Ok(())
    }

    /// An endpoint's key in `by_endpoint_hash`.
    fn hash(&self, endpoint: Endpoint) -> u64 {
        self.by_endpoint_hash.hasher().hash_one(endpoint)
    }
}
