//! Each session's hops, checked and indexed.

use std::{
    collections::{HashMap, HashSet},
    net::IpAddr,
    sync::Arc,
};

use baton_gtpu::{Direction, Endpoint, Teid};
use baton_proto as wire;

use ipnet::IpNet;

pub use super::tunnel::Tunnel;
use super::{Subnet, meter::Policy};

/// Room for a session's serving, prepared and retiring paths to cross one gateway.
const MAX_HOPS: usize = 64;

pub type SessionId = Arc<str>;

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

#[derive(Debug)]
pub struct Session {
    pub id: SessionId,
    pub hops: Vec<Hop>,
    /// The UE's addresses, and the gateway to which other UEs' traffic for them goes.
    pub referral: Option<(Vec<IpNet>, IpAddr)>,
    pub policy: Option<Policy>,
}

#[derive(Debug)]
pub struct Hop {
    /// Empty while a foreign anchor has not told them.
    pub prefixes: Vec<IpNet>,
    pub uplink_teid: Option<Teid>,
    pub downlink_teid: Option<Teid>,
    pub upstream: Option<Upstream>,
    pub downstream: Option<Tunnel>,
    pub breakout: Option<wire::Breakout>,
    pub idle: bool,
    pub first: bool,
    pub last: bool,
}

#[derive(Debug)]
pub enum Upstream {
    Tunnel(Tunnel),
    DataNetwork(String),
}

#[derive(Default)]
pub struct Rules {
    sessions: HashMap<SessionId, Arc<Session>>,
    tunnels: HashMap<Teid, (Arc<Session>, usize, Direction)>,
    addresses: HashMap<IpNet, Arc<Session>>,
}

impl Rules {
    pub fn sessions(&self) -> &HashMap<SessionId, Arc<Session>> {
        &self.sessions
    }

    pub fn tunnel_count(&self) -> usize {
        self.tunnels.len()
    }

    /// A session, the index of its hop, and the direction in which that receives on the TEID.
    pub fn by_teid(&self, teid: Teid) -> Option<&(Arc<Session>, usize, Direction)> {
        self.tunnels.get(&teid)
    }

    pub fn by_address(&self, address: IpAddr) -> Option<&Arc<Session>> {
        self.addresses.get(&lease(address))
    }

    /// Adds a session that is not here, whole or not at all.
    pub fn insert(&mut self, session: Arc<Session>) -> Result<(), RuleError> {
        let mut seen = HashSet::new();
        if let Some((teid, ..)) =
            session.tunnels().find(|(teid, ..)| self.tunnels.contains_key(teid) || !seen.insert(*teid))
        {
            return Err(RuleError::TeidInUse(teid));
        }
        if let Some(address) = session.addresses().find(|address| self.addresses.contains_key(address)) {
            return Err(RuleError::AddressInUse(address));
        }
        self.tunnels.extend(session.tunnels().map(|(teid, hop, way)| (teid, (session.clone(), hop, way))));
        self.addresses.extend(session.addresses().map(|address| (address, session.clone())));
        self.sessions.insert(session.id.clone(), session);
        Ok(())
    }

    pub fn remove(&mut self, id: &str) -> Option<Arc<Session>> {
        let session = self.sessions.remove(id)?;
        for (teid, ..) in session.tunnels() {
            self.tunnels.remove(&teid);
        }
        for address in session.addresses() {
            self.addresses.remove(&address);
        }
        Some(session)
    }
}

impl Session {
    pub fn parse(session: wire::Session) -> Result<Self, RuleError> {
        if session.hops.len() > MAX_HOPS {
            return Err(RuleError::TooManyHops);
        }
        let hops = session.hops.into_iter().map(Hop::parse).collect::<Result<_, _>>()?;
        let referral =
            session.referral.map(|referral| Ok((leases(&referral.prefixes)?, address(&referral.anchor)?)));
        Ok(Self {
            id: session.id.into(),
            hops,
            referral: referral.transpose()?,
            policy: session.policy.map(Policy::parse).transpose()?,
        })
    }

    /// Where router advertisements go and what they say, if they may be sent.
    pub fn audience(&self) -> Option<(Endpoint, &[IpNet])> {
        let hop = self.hops.iter().find(|hop| hop.first)?;
        self.policy
            .as_ref()
            .is_none_or(Policy::allows_address_management)
            .then_some((hop.downstream?.to, &hop.prefixes))
    }

    fn tunnels(&self) -> impl Iterator<Item = (Teid, usize, Direction)> {
        self.hops.iter().enumerate().flat_map(|(index, hop)| {
            let uplink = hop.uplink_teid.map(|teid| (teid, index, Direction::Uplink));
            uplink.into_iter().chain(hop.downlink_teid.map(|teid| (teid, index, Direction::Downlink)))
        })
    }

    /// The UE's addresses as networks see them here. A plain relay needs none to be unique.
    fn addresses(&self) -> impl Iterator<Item = IpNet> {
        let meets_network = |hop: &&Hop| hop.breakout.is_some() || hop.data_network().is_some();
        self.hops
            .iter()
            .filter(meets_network)
            .flat_map(|hop| &hop.prefixes)
            .chain(self.referral.iter().flat_map(|(prefixes, _)| prefixes))
            .copied()
    }
}

impl Hop {
    fn parse(hop: wire::Hop) -> Result<Self, RuleError> {
        let teid = |teid| (teid != 0).then_some(Teid(teid));
        Ok(Self {
            prefixes: leases(&hop.prefixes)?,
            uplink_teid: teid(hop.uplink_teid),
            downlink_teid: teid(hop.downlink_teid),
            upstream: match hop.uplink {
                Some(wire::hop::Uplink::Upstream(tunnel)) => Some(Upstream::Tunnel(Tunnel::parse(tunnel)?)),
                Some(wire::hop::Uplink::DataNetwork(name)) => Some(Upstream::DataNetwork(name)),
                None => None,
            },
            downstream: hop.downstream.map(Tunnel::parse).transpose()?,
            breakout: hop.breakout,
            idle: hop.idle,
            first: hop.first,
            last: hop.last,
        })
    }

    pub fn data_network(&self) -> Option<&str> {
        match &self.upstream {
            Some(Upstream::DataNetwork(name)) => Some(name),
            _ => None,
        }
    }

    pub fn owns(&self, address: IpAddr) -> bool {
        self.prefixes.iter().any(|prefix| prefix.contains(&address))
    }

    pub fn is_anchor(&self) -> bool {
        self.downlink_teid.is_none() && self.data_network().is_some()
    }

    pub fn admits(&self, subnet: &Subnet) -> bool {
        self.breakout.as_ref().is_some_and(|breakout| breakout.subnets.contains(&subnet.name))
    }

    pub fn fronts(&self, subnet: &Subnet) -> bool {
        self.breakout.as_ref().is_some_and(|breakout| breakout.local_network == subnet.local_network)
    }
}

/// The /32 or /64 that an address would be in, were it a UE's.
fn lease(address: IpAddr) -> IpNet {
    IpNet::new_assert(address, if address.is_ipv4() { 32 } else { 64 }).trunc()
}

fn leases(texts: &[String]) -> Result<Vec<IpNet>, RuleError> {
    let parse = |text: &String| prefix(text).ok().filter(|prefix| *prefix == lease(prefix.addr()));
    texts.iter().map(|text| parse(text).ok_or(RuleError::BadAddress)).collect()
}

pub(super) fn address(bytes: &[u8]) -> Result<IpAddr, RuleError> {
    wire::decode_address(bytes).ok_or(RuleError::BadAddress)
}

pub(super) fn prefix(text: &str) -> Result<IpNet, RuleError> {
    text.parse().map(|prefix: IpNet| prefix.trunc()).map_err(|_| RuleError::BadPrefix)
}
