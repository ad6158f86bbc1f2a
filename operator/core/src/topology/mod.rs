//! All objects but the UEs, with their references resolved and their conflicts settled.
//!
//! The topology is rebuilt whole whenever one of those objects changes, a gateway connects,
//! disconnects or changes its health, or a host's address changes. It is read-only in between.
//! Whether gateways are alive is a separate question, which `health` answers.

mod base_stations;
mod calendar;
mod data_networks;
mod infrastructure;
mod local_networks;
mod location;
mod pools;
mod segment;
mod service_areas;

use std::{
    collections::{BTreeMap, BTreeSet},
    net::IpAddr,
};

pub use base_stations::ResolvedBaseStation;
use baton_crds::{Name, Reason};
use data_networks::Resolution;
pub use data_networks::ResolvedDataNetwork;
use infrastructure::{Infrastructure, Owner};
use ipnet::IpNet;
pub use local_networks::ResolvedLocalNetwork;
pub use location::{Location, Place};
pub use pools::{Gateway, Pool, Pools};
pub use segment::{ResolvedRule, ResolvedSegment, RuleSchedule, SegmentId};
use service_areas::ServiceAreas;

use crate::{
    allocator::Allocator,
    objects::Objects,
    observed::ObservedState,
    outbox::Outboxes,
    prefixes::covers,
    problem::{Problem, Referent},
};

/// The network that UEs' paths are planned in.
#[derive(Default)]
pub struct Topology {
    /// How many times the topology has been rebuilt.
    pub revision: u64,
    pub pools: Pools,
    pub base_stations: BTreeMap<Name, ResolvedBaseStation>,
    pub data_networks: BTreeMap<Name, ResolvedDataNetwork>,
    pub local_networks: BTreeMap<Name, ResolvedLocalNetwork>,
    /// The prefixes of the Subnets whose LocalNetwork does not exist.
    pub orphaned_prefixes: Vec<IpNet>,
    service_areas: ServiceAreas,
    infrastructure: Infrastructure,
}

impl Topology {
    /// Resolves the objects into the topology that follows this one.
    pub fn next(
        &self,
        objects: &Objects,
        observed: &ObservedState,
        outboxes: &Outboxes,
        allocator: &Allocator,
    ) -> Self {
        let pools = Pools::resolve(objects, observed, outboxes, &self.pools);
        let base_stations = base_stations::resolve(objects, observed);
        let local_networks = local_networks::resolve(objects);
        let mut infrastructure =
            Infrastructure::collect(&pools, &base_stations, &local_networks, observed);
        let mut previous_networks = None;
        if self.revision > 0 {
            infrastructure.continue_from(&self.infrastructure);
            previous_networks = Some(&self.data_networks);
        }
        let resolver = data_networks::Resolver {
            pools: &pools,
            infrastructure: &infrastructure,
            allocator,
            previous: previous_networks,
        };
        let Resolution { networks, refused } = resolver.resolve(objects);
        infrastructure.set_refused(&refused.iter().map(|(occupant, _)| occupant).collect());

        let mut next = Self {
            revision: self.revision + 1,
            base_stations,
            data_networks: networks,
            local_networks,
            orphaned_prefixes: local_networks::orphaned_prefixes(objects),
            service_areas: ServiceAreas::index(&pools),
            infrastructure,
            pools,
        };
        for (occupant, problem) in refused {
            next.refuse_address(&occupant.owner, problem);
        }
        next
    }

    /// Takes an address that lies in an address pool away from its owner.
    fn refuse_address(&mut self, owner: &Owner, problem: Problem) {
        match owner {
            Owner::Gateway(name) => self.pools.refuse_address(name, problem),
            Owner::BaseStation(name) => {
                if let Some(station) = self.base_stations.get_mut(name) {
                    station.address = Err(problem);
                }
            }
            Owner::NextHop(id) => {
                let networks = self.local_networks.values_mut();
                let mut segments = networks.flat_map(|network| &mut network.segments);
                if let Some(segment) = segments.find(|segment| segment.id == *id) {
                    segment.next_hop = None;
                    segment.conflict = Some(problem);
                }
            }
            // An address pool always gives way to these.
            Owner::Operator | Owner::Cluster(_) => {}
        }
    }

    /// The base station of a location, if both it and the location's cell exist.
    pub fn base_station(&self, location: Location) -> Result<&ResolvedBaseStation, Problem> {
        let name = location.base_station;
        let Some(station) = self.base_stations.get(name) else {
            return Err(Problem::not_found(Referent::BaseStation, name));
        };
        if let Some(cell) = location.cell
            && !station.object.spec.cells.contains(&cell)
        {
            let message = format!("BaseStation {name} has no cell {cell}");
            return Err(Problem::new(Reason::CellNotFound, message));
        }
        Ok(station)
    }

    /// The local networks that a base station lists, whether or not they exist.
    pub fn local_networks_at(&self, base_station: &Name) -> &[Name] {
        match self.base_stations.get(base_station) {
            Some(station) => &station.object.spec.local_networks,
            None => &[],
        }
    }

    /// The ways in which an area can name a location, the most specific first.
    pub fn places(&self, location: Location) -> impl Iterator<Item = Place> + use<> {
        let station = self.base_stations.get(location.base_station);
        let places = [
            location.cell.map(Place::Cell),
            Some(Place::BaseStation(location.base_station.clone())),
            station.map(|station| Place::TrackingArea(station.object.spec.tracking_area)),
        ];
        places.into_iter().flatten()
    }

    /// The pools whose service areas name a location, grouped by the place that they name. The
    /// most specific place comes first.
    pub fn covering_pools(
        &self,
        location: Location,
    ) -> impl Iterator<Item = (&Place, &[Name])> + use<'_> {
        self.places(location)
            .filter_map(|place| self.service_areas.pools_at(&place))
    }

    /// The pools whose service areas name a location most specifically.
    pub fn serving_pools(&self, location: Location) -> Result<&[Name], Problem> {
        let station = self.base_station(location)?;
        if let Some((_, pools)) = self.covering_pools(location).next() {
            return Ok(pools);
        }
        let message = format!(
            "no GatewayPool serves BaseStation {} in tracking area {}",
            location.base_station, station.object.spec.tracking_area
        );
        Err(Problem::new(Reason::NoServingPool, message))
    }

    /// The pools that serve a base station as a whole, or any one of its cells.
    pub fn pools_serving_any_cell(
        &self,
        name: &Name,
        station: &ResolvedBaseStation,
    ) -> BTreeSet<&Name> {
        let cells = station.object.spec.cells.iter().copied().map(Some);
        let mut serving = BTreeSet::new();
        for cell in cells.chain([None]) {
            let location = Location {
                base_station: name,
                cell,
            };
            serving.extend(self.serving_pools(location).unwrap_or_default());
        }
        serving
    }

    /// The GTP-U addresses of all gateways and base stations.
    pub fn tunnel_addresses(&self) -> impl Iterator<Item = IpAddr> {
        let gateways = self.pools.gateways().filter_map(|gateway| gateway.address);
        let stations = self.base_stations.values();
        gateways.chain(stations.filter_map(ResolvedBaseStation::known_address))
    }

    /// Whether a prefix lies in a subnet that this pool stands in front of.
    pub fn is_behind_pool(&self, prefix: &IpNet, pool: &str) -> bool {
        self.local_networks
            .values()
            .filter(|network| network.pool().0 == pool)
            .flat_map(|network| &network.segments)
            .any(|segment| covers(&segment.prefixes, prefix))
    }
}
