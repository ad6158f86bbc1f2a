//! The sessions, indexed by what packets carry.

use std::{hash::BuildHasher, net::IpAddr, sync::Arc};

use baton_gtpu::{Direction, Endpoint, Teid};
use baton_proto as wire;
use foldhash::HashMap;
use ipnet::IpNet;

use super::session::Session;
use crate::{SessionId, layout::ForwardingKey};

/// Room for a session's serving, prepared and retiring paths to cross one gateway.
pub const MAX_HOPS: usize = 64;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum RuleError {
    #[error("an address is malformed")]
    BadAddress,
    #[error("a prefix is malformed")]
    BadPrefix,
    #[error("a tunnel has TEID 0, a QFI above 63, or a framing that this gateway does not know")]
    BadTunnel,
    #[error("the session has more than {MAX_HOPS} hops on this gateway")]
    TooManyHops,
    #[error("the session's policy has a mode that this gateway does not know")]
    BadPolicy,
    #[error("TEID {0} is in use")]
    TeidInUse(Teid),
    #[error("address {0} is in use")]
    AddressInUse(IpNet),
}

#[derive(Default)]
pub struct Rules {
    sessions: HashMap<SessionId, Arc<Session>>,
    tunnels: HashMap<Teid, (Arc<Session>, u8, Direction)>,
    addresses: HashMap<ForwardingKey, Arc<Session>>,
    /// By the hash of a base station's endpoint, which takes a third of the room.
    stations: HashMap<u64, Arc<Session>>,
}

impl Rules {
    pub fn sessions(&self) -> &HashMap<SessionId, Arc<Session>> {
        &self.sessions
    }

    pub fn tunnel_count(&self) -> usize {
        self.tunnels.len()
    }

    /// A session, the index of its hop, and the direction in which that receives on the TEID.
    pub fn by_teid(&self, teid: Teid) -> Option<(&Arc<Session>, usize, Direction)> {
        self.tunnels
            .get(&teid)
            .map(|(session, hop, direction)| (session, usize::from(*hop), *direction))
    }

    pub fn by_address(&self, address: IpAddr) -> Option<&Arc<Session>> {
        self.addresses.get(&ForwardingKey::address(address))
    }

    pub fn by_station(&self, endpoint: Endpoint) -> Option<&Arc<Session>> {
        let session = self
            .stations
            .get(&self.stations.hasher().hash_one(endpoint))?;
        session
            .stations()
            .any(|known| known == endpoint)
            .then_some(session)
    }

    /// Adds a session that is not here, whole or not at all.
    pub fn insert(&mut self, session: &Arc<Session>) -> Result<(), RuleError> {
        let teids = || session.tunnels().map(|(teid, ..)| teid);
        for (index, teid) in teids().enumerate() {
            if self.tunnels.contains_key(&teid)
                || teids().take(index).any(|earlier| earlier == teid)
            {
                return Err(RuleError::TeidInUse(teid));
            }
        }
        if let Some(address) = session
            .addresses()
            .find(|address| self.by_address(address.addr()).is_some())
        {
            return Err(RuleError::AddressInUse(address));
        }
        self.tunnels.extend(
            session
                .tunnels()
                .map(|(teid, hop, way)| (teid, (session.clone(), hop as u8, way))),
        );
        self.addresses.extend(
            session
                .addresses()
                .map(|address| (ForwardingKey::address(address.addr()), session.clone())),
        );
        for endpoint in session.stations() {
            self.stations
                .insert(self.stations.hasher().hash_one(endpoint), session.clone());
        }
        self.sessions.insert(session.id.clone(), session.clone());
        Ok(())
    }

    pub fn remove(&mut self, id: &SessionId) -> Option<Arc<Session>> {
        let session = self.sessions.remove(id)?;
        for (teid, ..) in session.tunnels() {
            self.tunnels.remove(&teid);
        }
        for address in session.addresses() {
            self.addresses
                .remove(&ForwardingKey::address(address.addr()));
        }
        for endpoint in session.stations() {
            // A base station that has restarted may have given it to another session since.
            if self
                .by_station(endpoint)
                .is_some_and(|holder| Arc::ptr_eq(holder, &session))
            {
                self.stations
                    .remove(&self.stations.hasher().hash_one(endpoint));
            }
        }
        Some(session)
    }
}

pub(super) fn address(bytes: &[u8]) -> Result<IpAddr, RuleError> {
    wire::decode_address(bytes).ok_or(RuleError::BadAddress)
}

pub(super) fn prefix(text: &str) -> Result<IpNet, RuleError> {
    text.parse()
        .map(|prefix: IpNet| prefix.trunc())
        .map_err(|_| RuleError::BadPrefix)
}
