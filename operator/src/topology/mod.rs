//! Everything but the UEs, with references resolved and conflicts settled.

mod build;
mod config;
mod report;

use std::{
    collections::{BTreeMap, BTreeSet},
    net::IpAddr,
    sync::Arc,
};

use baton_crds::*;
use ipnet::{IpNet, Ipv4Net};

use crate::{problem::Problem, store::Store};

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
pub struct Surroundings {
    /// The operator runs pools' gateways as pods.
    pub runs_pods: bool,
    /// The cluster's pods, services and nodes, once known.
    pub cluster: Option<BTreeSet<IpNet>>,
    /// What base stations' host names resolve to.
    pub hosts: BTreeMap<Name, IpAddr>,
    /// What each gateway last said of itself.
    pub gateways: BTreeMap<GatewayName, Greeting>,
    /// What is wrong with each gateway's pod or credentials.
    pub fleet_warnings: BTreeMap<GatewayName, String>,
}

#[derive(Clone, Debug)]
pub struct Greeting {
    pub address: IpAddr,
    pub warnings: Vec<String>,
}

#[derive(Default)]
pub struct Topology {
    /// Counts rebuilds.
    pub revision: u64,
    pub pools: BTreeMap<Name, Pool>,
    pub stations: BTreeMap<Name, Station>,
    pub data_networks: BTreeMap<Name, Network>,
    pub local_networks: BTreeMap<Name, Enterprise>,
    subnet_problems: BTreeMap<Name, Vec<Problem>>,
    areas: BTreeMap<Place, Vec<Name>>,
}

pub struct Pool {
    pub object: Arc<GatewayPool>,
    /// By ordinal, so the default comes first.
    pub gateways: Vec<Gateway>,
    /// Declared by either end.
    pub links: Vec<Link>,
    problems: Vec<Problem>,
}

pub struct Gateway {
    pub name: GatewayName,
    pub address: Option<IpAddr>,
    pub ready: bool,
}

pub struct Station {
    pub object: Arc<BaseStation>,
    pub address: Result<IpAddr, Problem>,
    pub site_id: u32,
}

pub struct Network {
    pub object: Arc<DataNetwork>,
    /// The address pools that overlap no older one, and whose gateway pool exists.
    pub ranges: Vec<(Name, Ipv4Net)>,
    /// The others, and why.
    pub unusable: Vec<(Name, Problem)>,
}

pub struct Enterprise {
    pub object: Arc<LocalNetwork>,
    /// Those that overlap no older one.
    pub subnets: Vec<(Name, Arc<Subnet>)>,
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
        let station =
            self.stations.get(name).ok_or_else(|| Problem::not_found(Reason::BaseStationNotFound, name))?;
        match location.cell.filter(|cell| !station.object.spec.cells.contains(cell)) {
            Some(cell) => {
                Err(Problem::new(Reason::CellNotFound, format!("BaseStation {name} has no cell {cell}")))
            }
            None => Ok(station),
        }
    }

    pub fn pool(&self, name: &str) -> Result<&Pool, Problem> {
        self.pools.get(name).ok_or_else(|| Problem::not_found(Reason::GatewayPoolNotFound, &name))
    }

    pub fn gateway(&self, name: &GatewayName) -> Option<&Gateway> {
        self.pools.get(name.pool())?.gateways.iter().find(|gateway| gateway.name == *name)
    }

    /// The pools whose service areas name a location most specifically.
    pub fn serving_pools(&self, location: Location) -> Result<&[Name], Problem> {
        let (name, area) = (location.station, self.station(location)?.object.spec.tracking_area);
        let places = location
            .cell
            .map(Place::Cell)
            .into_iter()
            .chain([Place::Station(name.clone()), Place::TrackingArea(area)]);
        places.into_iter().find_map(|place| self.areas.get(&place)).map(Vec::as_slice).ok_or_else(|| {
            let message = format!("no GatewayPool serves BaseStation {name} in tracking area {area}");
            Problem::new(Reason::NoServingPool, message)
        })
    }

    /// The subnets of a local network that a UE may reach from a location.
    pub fn admitting(
        &self,
        network: &Name,
        ue: &UserEquipment,
        location: Location,
    ) -> Vec<&(Name, Arc<Subnet>)> {
        let reached =
            self.station(location).is_ok_and(|station| station.object.spec.local_networks.contains(network));
        let Some(enterprise) = self.local_networks.get(network).filter(|_| reached) else {
            return Vec::new();
        };
        let labels = kube::ResourceExt::labels(ue);
        let admits =
            |rule: &AccessRule| rule.selector.as_ref().is_some_and(|selector| selector.matches(labels));
        enterprise.subnets.iter().filter(|(_, subnet)| subnet.spec.access.iter().any(admits)).collect()
    }
}

impl Network {
    /// The gateway pool that anchors an address.
    pub fn pool_of(&self, address: IpAddr) -> Option<&Name> {
        self.ranges.iter().find(|(_, range)| IpNet::V4(*range).contains(&address)).map(|(pool, _)| pool)
    }
}

impl<'a> From<&'a Path> for Location<'a> {
    fn from(path: &'a Path) -> Self {
        Self { station: &path.base_station, cell: path.cell }
    }
}
