//! Each session's hops, checked and indexed.

use std::{
    collections::{HashMap, HashSet},
    net::Ipv4Addr,
    sync::Arc,
};

use baton_gtpu::{Direction, Endpoint, SessionContainer, Teid};
use baton_proto as wire;

use super::Subnet;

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
    #[error("TEID {0} is in use")]
    TeidInUse(Teid),
    #[error("address {0} is in use")]
    AddressInUse(Ipv4Addr),
}

#[derive(Debug)]
pub struct Session {
    pub id: SessionId,
    pub hops: Vec<Hop>,
    /// The UE's address, and the gateway to which other UEs' traffic for it goes.
    pub referral: Option<(Ipv4Addr, Ipv4Addr)>,
}

#[derive(Debug)]
pub struct Hop {
    /// Absent while a foreign anchor has not told it.
    pub ipv4: Option<Ipv4Addr>,
    pub uplink_teid: Option<Teid>,
    pub downlink_teid: Option<Teid>,
    pub upstream: Option<Upstream>,
    pub downstream: Option<Tunnel>,
    pub breakout: Option<wire::Breakout>,
    pub idle: bool,
}

#[derive(Debug)]
pub enum Upstream {
    Tunnel(Tunnel),
    DataNetwork(String),
}

#[derive(Clone, Copy, Debug)]
pub struct Tunnel {
    pub to: Endpoint,
    pub framing: Framing,
}

#[derive(Clone, Copy, Debug)]
pub enum Framing {
    Transparent,
    Eps,
    FiveGs(SessionContainer),
}

#[derive(Default)]
pub struct Rules {
    sessions: HashMap<SessionId, Arc<Session>>,
    tunnels: HashMap<Teid, (Arc<Session>, usize, Direction)>,
    addresses: HashMap<Ipv4Addr, Arc<Session>>,
}

impl Rules {
    pub fn sessions(&self) -> &HashMap<SessionId, Arc<Session>> {
        &self.sessions
    }

    pub fn tunnel_count(&self) -> usize {
        self.tunnels.len()
    }

    pub fn by_teid(&self, teid: Teid) -> Option<(&Session, &Hop, Direction)> {
        let (session, hop, direction) = self.tunnels.get(&teid)?;
        Some((session, &session.hops[*hop], *direction))
    }

    pub fn by_address(&self, address: Ipv4Addr) -> Option<&Session> {
        self.addresses.get(&address).map(Arc::as_ref)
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
        let referral = session.referral.map(|referral| Ok((ipv4(&referral.ipv4)?, ipv4(&referral.anchor)?)));
        Ok(Self { id: session.id.into(), hops, referral: referral.transpose()? })
    }

    fn tunnels(&self) -> impl Iterator<Item = (Teid, usize, Direction)> {
        self.hops.iter().enumerate().flat_map(|(index, hop)| {
            let uplink = hop.uplink_teid.map(|teid| (teid, index, Direction::Uplink));
            uplink.into_iter().chain(hop.downlink_teid.map(|teid| (teid, index, Direction::Downlink)))
        })
    }

    /// The UE's addresses as networks see them here. A plain relay needs none to be unique.
    fn addresses(&self) -> impl Iterator<Item = Ipv4Addr> {
        let meets_network = |hop: &&Hop| hop.breakout.is_some() || hop.data_network().is_some();
        self.hops
            .iter()
            .filter(meets_network)
            .filter_map(|hop| hop.ipv4)
            .chain(self.referral.map(|(address, _)| address))
    }
}

impl Hop {
    fn parse(hop: wire::Hop) -> Result<Self, RuleError> {
        let teid = |teid| (teid != 0).then_some(Teid(teid));
        Ok(Self {
            ipv4: optional_ipv4(&hop.ipv4)?,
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
        })
    }

    pub fn data_network(&self) -> Option<&str> {
        match &self.upstream {
            Some(Upstream::DataNetwork(name)) => Some(name),
            _ => None,
        }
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

impl Tunnel {
    fn parse(tunnel: wire::Tunnel) -> Result<Self, RuleError> {
        let address = ipv4(&tunnel.address)?.into();
        let framing = match (wire::Framing::try_from(tunnel.framing), tunnel.teid, tunnel.qfi) {
            (Err(_), ..) | (_, 0, _) | (.., 64..) => return Err(RuleError::BadTunnel),
            (Ok(wire::Framing::Transparent), ..) => Framing::Transparent,
            (Ok(wire::Framing::Eps), ..) => Framing::Eps,
            (Ok(wire::Framing::Framing5gs), _, qfi) => {
                Framing::FiveGs(SessionContainer::new(Direction::Downlink, qfi as u8))
            }
        };
        Ok(Self { to: Endpoint { address, teid: Teid(tunnel.teid) }, framing })
    }
}

pub(super) fn ipv4(bytes: &[u8]) -> Result<Ipv4Addr, RuleError> {
    <[u8; 4]>::try_from(bytes).map(Ipv4Addr::from).map_err(|_| RuleError::BadAddress)
}

pub(super) fn optional_ipv4(bytes: &[u8]) -> Result<Option<Ipv4Addr>, RuleError> {
    (!bytes.is_empty()).then(|| ipv4(bytes)).transpose()
}
