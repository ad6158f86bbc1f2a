//! One session's rules on this gateway, checked and made small.

use std::net::IpAddr;

use baton_gtpu::{Direction, Endpoint, Teid};
use baton_proto::{self as wire, hop::Uplink};
use ipnet::IpNet;

use super::{
    access::{Access, Breakout, DefaultRoute},
    error::{MAX_HOPS, RuleError, parse_address},
    interner::Interned,
    policy::Policy,
    session_id::SessionId,
    tunnel::Tunnel,
    ue_addresses::UeAddresses,
};
use crate::layout::Rate;

/// Everything that this gateway does for one PDN connection or PDU session.
#[derive(Clone, Debug, PartialEq)]
pub struct Session {
    pub id: SessionId,
    pub imsi: Box<str>,
    /// One hop for each path that crosses this gateway, as old and new do during a handover.
    pub hops: Box<[Hop]>,
    pub referral: Option<Box<Referral>>,
    /// The session's policy. A session without one has no usage records.
    pub policy: Option<Interned<Policy>>,
    pub slot: Slot,
}

/// The index of a session's counters and metering state.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Slot(pub u32);

/// A rule that sends UE-to-UE traffic for a session on to the gateway that anchors it.
#[derive(Clone, Debug, PartialEq)]
pub struct Referral {
    pub addresses: UeAddresses,
    pub anchor: IpAddr,
}

/// This gateway's part in one of a session's paths.
#[derive(Clone, Debug, PartialEq)]
pub struct Hop {
    /// The UE's addresses. There are none while a foreign anchor has not told them.
    pub addresses: UeAddresses,
    /// The TEID on which the hop receives from the radio side. A hop that only forwards downlink
    /// between base stations has none.
    pub uplink_teid: Option<Teid>,
    /// The TEID on which the hop receives from the core side. The anchor has none.
    pub downlink_teid: Option<Teid>,
    /// The tunnel toward the anchor.
    pub upstream: Option<Tunnel>,
    /// The tunnel toward the base station. Without one, downlink is buffered.
    pub downstream: Option<Tunnel>,
    pub access: Interned<Access>,
    /// Whether the UE is idle, so that buffered downlink is reported for paging.
    pub is_idle: bool,
    /// Whether the hop is next to the base station.
    pub is_first: bool,
    /// Whether the hop is the anchor, or the last before a foreign one.
    pub is_last: bool,
    /// Whether the hop is kept only for a time, although the operator no longer names it.
    pub is_lingering: bool,
}

/// A TEID on which a session receives.
pub struct LocalTeid {
    pub teid: Teid,
    /// The index of the hop that receives.
    pub hop_index: usize,
    pub direction: Direction,
}

/// A source of the one copy of each value that sessions have in common.
pub trait Intern {
    /// Returns the one copy of an access.
    fn intern_access(&mut self, access: Access) -> Interned<Access>;
    /// Returns the one copy of a policy.
    fn intern_policy(&mut self, policy: Policy) -> Interned<Policy>;
}

impl Session {
    /// Checks a session from the operator. The caller gives it its slot afterwards.
    pub fn parse(
        id: SessionId,
        session: &wire::Session,
        interner: &mut impl Intern,
    ) -> Result<Self, RuleError> {
        if session.hops.len() > MAX_HOPS {
            return Err(RuleError::TooManyHops);
        }
        let mut imsi = "";
        let mut data_network = "";
        let mut policy = None;
        if let Some(message) = &session.policy {
            imsi = &message.imsi;
            data_network = &message.data_network;
            policy = Some(interner.intern_policy(Policy::parse(message)?));
        }
        // The exact capacity lets the vector become a boxed slice without another allocation.
        let mut hops = Vec::with_capacity(session.hops.len());
        for hop in &session.hops {
            hops.push(Hop::parse(hop, data_network, interner)?);
        }
        let referral = match &session.referral {
            Some(referral) => Some(Box::new(Referral {
                addresses: UeAddresses::parse(&referral.prefixes)?,
                anchor: parse_address(&referral.anchor)?,
            })),
            None => None,
        };
        Ok(Self {
            id,
            imsi: imsi.into(),
            hops: hops.into(),
            referral,
            policy,
            slot: Slot::default(),
        })
    }

    /// Whether the session's policy exists and passes a test.
    pub fn has_policy_that(&self, test: impl FnOnce(&Policy) -> bool) -> bool {
        self.policy.as_deref().is_some_and(test)
    }

    /// The session's maximum bit rate in one direction.
    pub fn rate(&self, direction: Direction) -> Rate {
        match &self.policy {
            Some(policy) => policy.rate(direction),
            None => Rate::UNLIMITED,
        }
    }

    /// Whether data off lets Router Advertisements reach the UE.
    pub fn allows_address_management(&self) -> bool {
        self.policy
            .as_deref()
            .is_none_or(Policy::allows_address_management)
    }

    /// Whether any hop says that the UE is idle.
    pub fn is_idle(&self) -> bool {
        self.hops.iter().any(|hop| hop.is_idle)
    }

    /// The hop that faces the base station on the serving path, if that hop is here.
    pub fn serving_first_hop(&self) -> Option<&Hop> {
        self.hops.iter().find(|hop| hop.is_first)
    }

    /// Every TEID on which the session receives.
    pub fn local_teids(&self) -> impl Iterator<Item = LocalTeid> {
        self.hops.iter().enumerate().flat_map(|(hop_index, hop)| {
            let directions = [Direction::Uplink, Direction::Downlink];
            directions.into_iter().filter_map(move |direction| {
                Some(LocalTeid {
                    teid: hop.local_teid(direction)?,
                    hop_index,
                    direction,
                })
            })
        })
    }

    /// The UE's addresses by which packets find the session here.
    ///
    /// A plain relay's are left out, since it needs none to be unique.
    pub fn routed_prefixes(&self) -> impl Iterator<Item = IpNet> {
        let of_hops = self
            .hops
            .iter()
            .filter(|hop| hop.access.meets_network())
            .map(|hop| hop.addresses);
        let referred = self.referral.as_ref().map(|referral| referral.addresses);
        of_hops.chain(referred).flat_map(UeAddresses::prefixes)
    }

    /// The base stations' endpoints to which the session's downlink goes.
    pub fn base_station_endpoints(&self) -> impl Iterator<Item = Endpoint> {
        self.hops
            .iter()
            .filter(|hop| hop.is_first)
            .filter_map(Hop::downstream_endpoint)
    }

    /// The addresses at the far ends of the session's tunnels.
    pub fn peer_addresses(&self) -> impl Iterator<Item = IpAddr> {
        self.hops
            .iter()
            .flat_map(|hop| [hop.upstream, hop.downstream])
            .filter_map(|tunnel| Some(tunnel?.to.address))
    }
}

impl Hop {
    /// Checks a hop from the operator. `data_network` is the name in the session's policy.
    fn parse(
        hop: &wire::Hop,
        data_network: &str,
        interner: &mut impl Intern,
    ) -> Result<Self, RuleError> {
        let mut data_network = data_network;
        let mut upstream = None;
        let default_route = match &hop.uplink {
            Some(Uplink::Upstream(tunnel)) => {
                upstream = Some(Tunnel::parse(tunnel)?);
                DefaultRoute::Tunnel
            }
            Some(Uplink::DataNetwork(name)) => {
                data_network = name;
                DefaultRoute::DataNetwork
            }
            None => DefaultRoute::Nowhere,
        };
        let breakout = hop.breakout.as_ref().map(|breakout| Breakout {
            local_network: breakout.local_network.clone(),
            subnets: breakout.subnets.clone(),
        });
        Ok(Self {
            addresses: UeAddresses::parse(&hop.prefixes)?,
            uplink_teid: optional_teid(hop.uplink_teid),
            downlink_teid: optional_teid(hop.downlink_teid),
            upstream,
            downstream: hop.downstream.as_ref().map(Tunnel::parse).transpose()?,
            access: interner.intern_access(Access {
                data_network: data_network.to_owned(),
                default_route,
                breakout,
            }),
            is_idle: hop.idle,
            is_first: hop.first,
            is_last: hop.last,
            is_lingering: false,
        })
    }

    /// The TEID on which the hop receives one direction.
    fn local_teid(&self, direction: Direction) -> Option<Teid> {
        match direction {
            Direction::Uplink => self.uplink_teid,
            Direction::Downlink => self.downlink_teid,
        }
    }

    /// The endpoint to which the hop sends downlink.
    pub fn downstream_endpoint(&self) -> Option<Endpoint> {
        Some(self.downstream?.to)
    }

    /// Whether the hop is where the path meets the data network.
    pub fn is_anchor(&self) -> bool {
        self.downlink_teid.is_none() && self.access.default_route == DefaultRoute::DataNetwork
    }

    /// Whether some traffic leaves the path here and the rest at a later gateway, so that what one
    /// of the two learns from DNS may be needed at the other.
    pub fn splits_traffic(&self) -> bool {
        self.access.breakout.is_some() && self.upstream.is_some() && !self.is_last
    }
}

/// Reads a TEID from the protocol, where zero stands for none.
fn optional_teid(teid: u32) -> Option<Teid> {
    match teid {
        0 => None,
        _ => Some(Teid(teid)),
    }
}
