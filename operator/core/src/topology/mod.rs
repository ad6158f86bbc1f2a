//! Everything but the UEs, with references resolved and conflicts settled.

mod access;
mod build;
mod calendar;
mod config;
mod enterprise;
mod peers;
mod reasons;
mod report;
mod standing;

use std::{
    collections::{BTreeMap, BTreeSet},
    net::IpAddr,
    sync::Arc,
};

use baton_crds::*;
use calendar::Calendar;
pub use enterprise::{Part, ResolvedLocalNetwork};
use ipnet::IpNet;
pub use reasons::{CandidateKind, Explanation};
pub use standing::{HealthInputs, Standing};

use crate::{digest::digest, problem::Problem, store::Store};

#[derive(Default)]
pub struct Objects {
    pub pools: Store<GatewayPool>,
    pub stations: Store<BaseStation>,
    pub data_networks: Store<DataNetwork>,
    pub local_networks: Store<LocalNetwork>,
    pub subnets: Store<Subnet>,
}

/// What the operator learns from elsewhere than Baton's objects.
#[derive(Default)]
pub struct ObservedState {
    /// The operator runs pools' gateways as pods.
    pub runs_pods: bool,
    /// The cluster's pods, services and nodes, once known.
    pub cluster: Option<BTreeSet<IpNet>>,
    /// What base stations' host names resolve to.
    pub hosts: BTreeMap<Name, IpAddr>,
    /// What each gateway last said of itself.
    pub gateways: BTreeMap<GatewayName, GatewayHello>,
    /// What is wrong with each gateway's pod or credentials.
    pub fleet_warnings: BTreeMap<GatewayName, String>,
}

#[derive(Clone, Debug)]
pub struct GatewayHello {
    pub address: IpAddr,
    pub health: baton_proto::Health,
    pub version: u32,
}

#[derive(Default)]
pub struct Topology {
    /// Counts rebuilds.
    pub revision: u64,
    pub pools: BTreeMap<Name, Pool>,
    pub stations: BTreeMap<Name, Station>,
    pub data_networks: BTreeMap<Name, Network>,
    pub local_networks: BTreeMap<Name, ResolvedLocalNetwork>,

    /// The prefixes of Subnets whose local network does not exist.
    orphaned: Vec<IpNet>,
    areas: BTreeMap<Place, Vec<Name>>,
    cuts: BTreeMap<GatewayName, BTreeSet<GatewayName>>,
}

pub struct Pool {
    pub object: Arc<GatewayPool>,
    /// By ordinal.
    pub gateways: Vec<Gateway>,
    /// Declared by either end.
    pub links: Vec<Link>,
    /// Among `gateways`.
    default: usize,
    problems: Vec<Problem>,
}

pub struct Gateway {
    pub name: GatewayName,
    pub address: Option<IpAddr>,
    pub ready: bool,
    /// The pool has been scaled down, and it stays only to drain.
    pub is_departing: bool,
    pub standing: Standing,
}

pub struct Station {
    pub object: Arc<BaseStation>,
    /// `None` while it awaits one.
    pub address: Result<Option<IpAddr>, Problem>,
    pub site_id: u32,
}

pub struct Network {
    pub object: Arc<DataNetwork>,
    /// The address pools that overlap no older one, and whose gateway pool exists.
    pub ranges: Vec<(Name, IpNet)>,
    /// The others, and why.
    pub unusable: Vec<(Name, Problem)>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Location<'a> {
    pub station: &'a Name,
    pub cell: Option<Cell>,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
enum Place {
    Cell(Cell),
    Station(Name),
    TrackingArea(TrackingArea),
}

impl Topology {
    pub fn station(&self, location: Location) -> Result<&Station, Problem> {
        let name = location.station;
        let station = self
            .stations
            .get(name)
            .ok_or_else(|| Problem::not_found(Reason::BaseStationNotFound, name))?;
        match location
            .cell
            .filter(|cell| !station.object.spec.cells.contains(cell))
        {
            Some(cell) => Err(Problem::new(
                Reason::CellNotFound,
                format!("BaseStation {name} has no cell {cell}"),
            )),
            None => Ok(station),
        }
    }

    pub fn pool(&self, name: &str) -> Result<&Pool, Problem> {
        self.pools
            .get(name)
            .ok_or_else(|| Problem::not_found(Reason::GatewayPoolNotFound, &name))
    }

    pub fn gateway(&self, name: &GatewayName) -> Option<&Gateway> {
        self.pools
            .get(name.pool())?
            .gateways
            .iter()
            .find(|gateway| gateway.name == *name)
    }

    /// Whether an address is a gateway's or a base station's, or lies in a subnet behind one of these pools.
    pub fn uses<'a>(&self, address: IpNet, pools: impl Iterator<Item = &'a str> + Clone) -> bool {
        let behind = |enterprise: &&ResolvedLocalNetwork| {
            pools
                .clone()
                .any(|pool| pool == enterprise.object.spec.gateway_pool.0)
        };
        let mut parts = self
            .local_networks
            .values()
            .filter(behind)
            .flat_map(|enterprise| &enterprise.parts);
        parts.any(|part| enterprise::covers(&part.prefixes, &address))
            || self.tunnel_ends().any(|end| address.contains(&end))
    }

    fn tunnel_ends(&self) -> impl Iterator<Item = IpAddr> {
        let gateways = self.gateways().filter_map(|gateway| gateway.address);
        gateways.chain(
            self.stations
                .values()
                .filter_map(|station| *station.address.as_ref().ok()?),
        )
    }

    /// The pools whose service areas name a location most specifically.
    pub fn serving_pools(&self, location: Location) -> Result<&[Name], Problem> {
        let (name, area) = (
            location.station,
            self.station(location)?.object.spec.tracking_area,
        );
        self.covering(location).next().ok_or_else(|| {
            let message =
                format!("no GatewayPool serves BaseStation {name} in tracking area {area}");
            Problem::new(Reason::NoServingPool, message)
        })
    }

    /// The pools whose service areas name a location at all, the most specific first.
    pub fn covering(&self, location: Location) -> impl Iterator<Item = &[Name]> + use<'_> {
        let area = self
            .stations
            .get(location.station)
            .map(|station| station.object.spec.tracking_area);
        let places = [
            location.cell.map(Place::Cell),
            Some(Place::Station(location.station.clone())),
            area.map(Place::TrackingArea),
        ];
        places
            .into_iter()
            .flatten()
            .filter_map(|place| self.areas.get(&place))
            .map(Vec::as_slice)
    }

    /// The address pools with routed egress that a gateway anchors.
    fn owned_by(&self, gateway: &GatewayName) -> Vec<IpNet> {
        let is_default = self.pools[gateway.pool()]
            .default_gateway()
            .is_some_and(|default| default.name == *gateway);
        let routed = self
            .data_networks
            .values()
            .filter(|network| is_default && !network.object.spec.egress.nat);
        routed
            .flat_map(|network| &network.ranges)
            .filter(|(pool, _)| pool.0 == gateway.pool())
            .map(|(_, range)| *range)
            .collect()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, strum::Display)]
pub enum Family {
    IPv4,
    IPv6,
}

impl Family {
    pub fn of(prefix: &IpNet) -> Self {
        if prefix.addr().is_ipv4() {
            Self::IPv4
        } else {
            Self::IPv6
        }
    }

    pub fn needed(session: &Session) -> &'static [Self] {
        Self::in_type(session.type_)
    }

    pub fn in_type(type_: SessionType) -> &'static [Self] {
        match type_ {
            SessionType::IPv4 => &[Self::IPv4],
            SessionType::IPv6 => &[Self::IPv6],
            _ => &[Self::IPv4, Self::IPv6],
        }
    }
}

impl Network {
    pub fn ranges_of(&self, pool: &str, family: Family) -> impl Iterator<Item = IpNet> {
        self.ranges
            .iter()
            .filter(move |(owner, range)| owner.0 == pool && Family::of(range) == family)
            .map(|(_, range)| *range)
    }

    /// The gateway pool that anchors an address.
    pub fn pool_of(&self, address: IpAddr) -> Option<&Name> {
        self.ranges
            .iter()
            .find(|(_, range)| range.contains(&address))
            .map(|(pool, _)| pool)
    }
}

impl<'a> From<&'a Attachment> for Location<'a> {
    fn from(attachment: &'a Attachment) -> Self {
        Self {
            station: &attachment.base_station,
            cell: attachment.cell,
        }
    }
}

impl<'a> From<&'a Path> for Location<'a> {
    fn from(path: &'a Path) -> Self {
        Self {
            station: &path.base_station,
            cell: path.cell,
        }
    }
}
