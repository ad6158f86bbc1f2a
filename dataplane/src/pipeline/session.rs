//! One session's rules, checked and made small.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use baton_gtpu::{Direction, Endpoint, Teid};
use baton_proto::{self as wire, hop::Uplink};
use ipnet::IpNet;

use super::{
    RuleError,
    access::{Access, Breakout, Onward},
    meter::{Policy, Slot},
    rules::{MAX_HOPS, address, prefix},
    shared::Shared,
    tunnel::Tunnel,
};

use crate::SessionId;

#[derive(Clone, Debug, PartialEq)]
pub struct Session {
    pub id: SessionId,
    pub imsi: Box<str>,
    pub hops: Box<[Hop]>,
    /// The UE's addresses, and the gateway to which other UEs' traffic for them goes.
    pub referral: Option<Box<(Leases, IpAddr)>>,
    /// Without one, it has no usage records.
    pub policy: Option<Shared<Policy>>,
    pub slot: Slot,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Hop {
    /// Empty while a foreign anchor has not told them.
    pub leases: Leases,
    pub uplink_teid: Option<Teid>,
    pub downlink_teid: Option<Teid>,
    pub upstream: Option<Tunnel>,
    pub downstream: Option<Tunnel>,
    pub access: Shared<Access>,
    pub idle: bool,
    pub first: bool,
    pub last: bool,
    /// The operator no longer names it.
    pub lingers: bool,
}

/// A UE's IPv4 address and the first half of its IPv6 ones.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Leases {
    pub v4: Option<Ipv4Addr>,
    pub v6: Option<[u8; 8]>,
}

/// Finds the one copy of what sessions have in common.
pub trait Sharing {
    fn access(&mut self, access: Access) -> Shared<Access>;
    fn policy(&mut self, policy: Policy) -> Shared<Policy>;
}

impl Session {
    /// It has yet to be given its slot.
    pub fn parse(
        id: SessionId,
        session: wire::Session,
        sharing: &mut impl Sharing,
    ) -> Result<Self, RuleError> {
        if session.hops.len() > MAX_HOPS {
            return Err(RuleError::TooManyHops);
        }
        let imsi = session
            .policy
            .as_ref()
            .map_or("", |policy| &policy.imsi)
            .into();
        let policy = session
            .policy
            .map(Policy::parse)
            .transpose()?
            .map(|policy| sharing.policy(policy));
        let network = policy.as_ref().map_or("", |policy| &policy.data_network);
        // Collecting in place would keep the room that the larger messages took.
        let mut hops = Vec::with_capacity(session.hops.len());
        for hop in session.hops {
            hops.push(Hop::parse(hop, network, sharing)?);
        }
        let referral = session.referral.map(|referral| {
            Ok(Box::new((
                Leases::parse(&referral.prefixes)?,
                address(&referral.anchor)?,
            )))
        });
        Ok(Self {
            id,
            imsi,
            hops: hops.into(),
            referral: referral.transpose()?,
            policy,
            slot: Slot::default(),
        })
    }

    /// Where router advertisements go and what they say, if they may be sent.
    pub fn audience(&self) -> Option<(Endpoint, Leases)> {
        let hop = self.hops.iter().find(|hop| hop.first)?;
        let is_allowed = self
            .policy
            .as_deref()
            .is_none_or(Policy::allows_address_management);
        is_allowed.then_some((hop.downstream?.to, hop.leases))
    }

    pub fn tunnels(&self) -> impl Iterator<Item = (Teid, usize, Direction)> {
        self.hops.iter().enumerate().flat_map(|(index, hop)| {
            let uplink = hop.uplink_teid.map(|teid| (teid, index, Direction::Uplink));
            uplink.into_iter().chain(
                hop.downlink_teid
                    .map(|teid| (teid, index, Direction::Downlink)),
            )
        })
    }

    /// The UE's addresses as networks see them here. A plain relay needs none to be unique.
    pub fn addresses(&self) -> impl Iterator<Item = IpNet> {
        let own = self
            .hops
            .iter()
            .filter(|hop| hop.access.meets_network())
            .map(|hop| hop.leases);
        own.chain(self.referral.iter().map(|referral| referral.0))
            .flat_map(Leases::iter)
    }

    /// Where its downlink goes to base stations.
    pub fn stations(&self) -> impl Iterator<Item = Endpoint> {
        self.hops
            .iter()
            .filter(|hop| hop.first)
            .filter_map(|hop| Some(hop.downstream?.to))
    }

    /// The far ends of its tunnels.
    pub fn peers(&self) -> impl Iterator<Item = Endpoint> {
        self.hops
            .iter()
            .flat_map(|hop| hop.upstream.iter().chain(&hop.downstream))
            .map(|tunnel| tunnel.to)
    }
}

impl Hop {
    fn parse(hop: wire::Hop, network: &str, sharing: &mut impl Sharing) -> Result<Self, RuleError> {
        let teid = |teid| (teid != 0).then_some(Teid(teid));
        let (onward, upstream, network) = match hop.uplink {
            Some(Uplink::Upstream(tunnel)) => {
                (Onward::Tunnel, Some(Tunnel::parse(tunnel)?), network.into())
            }
            Some(Uplink::DataNetwork(name)) => (Onward::DataNetwork, None, name),
            None => (Onward::Nowhere, None, network.into()),
        };
        let breakout = hop.breakout.map(|b| Breakout {
            local_network: b.local_network,
            subnets: b.subnets,
        });
        Ok(Self {
            leases: Leases::parse(&hop.prefixes)?,
            uplink_teid: teid(hop.uplink_teid),
            downlink_teid: teid(hop.downlink_teid),
            upstream,
            downstream: hop.downstream.map(Tunnel::parse).transpose()?,
            access: sharing.access(Access {
                network,
                onward,
                breakout,
            }),
            idle: hop.idle,
            first: hop.first,
            last: hop.last,
            lingers: false,
        })
    }

    pub fn is_anchor(&self) -> bool {
        self.downlink_teid.is_none() && self.access.onward == Onward::DataNetwork
    }

    /// Whether some traffic leaves the path here and the rest at a later gateway, so that what one
    /// of the two learns of a name may be needed at the other.
    pub fn divides_traffic(&self) -> bool {
        self.access.breakout.is_some() && self.upstream.is_some() && !self.last
    }
}

impl Leases {
    fn parse(texts: &[String]) -> Result<Self, RuleError> {
        let mut leases = Self::default();
        for text in texts {
            match prefix(text).map(|prefix| (prefix.addr(), prefix.prefix_len())) {
                Ok((IpAddr::V4(address), 32)) if leases.v4.is_none() => leases.v4 = Some(address),
                Ok((IpAddr::V6(address), 64)) if leases.v6.is_none() && !address.is_multicast() => {
                    leases.v6 = Some(upper_half(address));
                }
                _ => return Err(RuleError::BadAddress),
            }
        }
        Ok(leases)
    }

    pub fn contains(&self, address: IpAddr) -> bool {
        match address {
            IpAddr::V4(address) => self.v4 == Some(address),
            IpAddr::V6(address) => self.v6 == Some(upper_half(address)),
        }
    }

    pub fn iter(self) -> impl Iterator<Item = IpNet> {
        let v6 = self
            .v6
            .map(|half| Ipv6Addr::from_bits(u128::from(u64::from_be_bytes(half)) << 64));
        let v4 = self.v4.map(|address| IpNet::from(IpAddr::V4(address)));
        v4.into_iter()
            .chain(v6.map(|address| IpNet::new_assert(address.into(), 64)))
    }
}

fn upper_half(address: Ipv6Addr) -> [u8; 8] {
    ((address.to_bits() >> 64) as u64).to_be_bytes()
}
