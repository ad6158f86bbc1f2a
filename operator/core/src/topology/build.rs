//! Resolving the objects into a topology.

use super::*;

impl Topology {
    /// What follows `self`.
    pub fn next(&self, objects: &Objects, evidence: HealthInputs) -> Self {
        let mut topology = Self {
            revision: self.revision + 1,
            ..Self::default()
        };
        topology.add_pools(objects, self, evidence);
        let assessment = topology.assess(evidence);
        for (name, pool) in &mut topology.pools {
            pool.gateways
                .iter_mut()
                .for_each(|gateway| gateway.standing = assessment.standings[&gateway.name]);
            pool.gateways
                .retain(|gateway| !(gateway.is_departing && gateway.standing.dismissed));
            let stored = pool
                .object
                .status
                .as_ref()
                .and_then(|status| status.default_gateway.clone());
            let current = self
                .pools
                .get(name)
                .and_then(Pool::default_gateway)
                .map(|gateway| gateway.name.clone());
            pool.choose_default(current.or(stored).as_ref());
        }
        topology.cuts = assessment.cuts;
        topology.add_stations(objects, evidence.observed);
        topology.add_data_networks(objects);
        topology.add_local_networks(objects);
        topology
    }

    fn add_pools(&mut self, objects: &Objects, previous: &Self, evidence: HealthInputs) {
        for (name, object) in objects.pools.iter() {
            let before = previous
                .pools
                .get(name)
                .filter(|pool| pool.object.metadata.uid == object.metadata.uid);
            let replicas = Vec::from_iter(
                (0..object.spec.replicas).map(|ordinal| GatewayName::new(name, ordinal)),
            );
            let known = before.map_or_else(
                || object.members(),
                |pool| pool.gateways.iter().map(|g| g.name.clone()).collect(),
            );
            let departing =
                Vec::from_iter(known.into_iter().filter(|known| !replicas.contains(known)));
            let gateway = |(index, name): (usize, GatewayName)| {
                let is_departing = index >= object.spec.replicas as usize;
                let advertised = name
                    .ordinal()
                    .and_then(|ordinal| object.spec.network.advertised_addresses.get(ordinal));
                let greeted = evidence
                    .observed
                    .gateways
                    .get(&name)
                    .map(|greeting| greeting.address);
                let mut stored = object.status.iter().flat_map(|status| &status.gateways);
                let remembered = stored
                    .find(|stored| stored.name == name)
                    .and_then(|stored| stored.address);
                let standing = match before {
                    Some(pool) => pool
                        .gateways
                        .iter()
                        .find(|known| known.name == name)
                        .map(|known| known.standing),
                    None => object
                        .status
                        .as_ref()
                        .map(|status| Standing::adopt(status, &name, evidence.now)),
                };
                Gateway {
                    address: advertised
                        .map(|a| a.0)
                        .or(greeted)
                        .or(remembered.map(|a| a.0)),
                    ready: evidence
                        .outboxes
                        .0
                        .get(&name)
                        .is_some_and(|outbox| outbox.is_ready()),
                    standing: standing.unwrap_or_default(),
                    is_departing,
                    name,
                }
            };
            let gateways = replicas
                .into_iter()
                .chain(departing)
                .enumerate()
                .map(gateway)
                .collect();
            self.pools.insert(
                name.clone(),
                Pool {
                    object: object.clone(),
                    gateways,
                    default: 0,
                    links: vec![],
                    problems: vec![],
                },
            );

            let area = &object.spec.service_area;
            let places = (area.cells.iter().copied().map(Place::Cell))
                .chain(area.base_stations.iter().cloned().map(Place::Station))
                .chain(area.tracking_areas.iter().copied().map(Place::TrackingArea));
            places.for_each(|place| self.areas.entry(place).or_default().push(name.clone()));
        }
        for (name, object) in objects.pools.iter() {
            let (mut links, mut problems) = (Vec::new(), Vec::new());
            for link in &object.spec.links {
                let Some(other) = self.pools.get_mut(&link.pool) else {
                    problems.push(
                        Problem::not_found(Reason::GatewayPoolNotFound, &link.pool).tolerated(),
                    );
                    continue;
                };
                let mut back = link.clone();
                back.pool = name.clone();
                other.links.push(back);
                links.push(link.clone());
            }
            let unknown = object
                .spec
                .service_area
                .base_stations
                .iter()
                .filter(|s| objects.stations.get(&s.0).is_none());
            problems.extend(
                unknown
                    .map(|name| Problem::not_found(Reason::BaseStationNotFound, name).tolerated()),
            );
            if let Some(pool) = self.pools.get_mut(name) {
                pool.links.extend(links);
                pool.problems = problems;
            }
        }
    }

    fn add_stations(&mut self, objects: &Objects, observed: &ObservedState) {
        for (name, object) in objects.stations.iter() {
            let host = object.spec.host.clone().unwrap_or_default();
            // A new operator need not wait for DNS to keep paths as they are.
            let current = object
                .status
                .as_ref()
                .filter(|s| s.conditions.holds(ACCEPTED, object.metadata.generation));
            let address = (object.spec.address.map(|address| address.0))
                .or(observed.hosts.get(&host).copied())
                .or(current
                    .and_then(|status| status.address)
                    .map(|address| address.0));
            let address = match address {
                None if object.spec.host.is_some() => {
                    let message = format!("host {host} of BaseStation {name} has no address");
                    Err(Problem::new(Reason::HostNotResolved, message))
                }
                address => Ok(address),
            };
            let site_id = object.spec.site_id.unwrap_or_else(|| digest(&name.0) >> 12);
            self.stations.insert(
                name.clone(),
                Station {
                    object: object.clone(),
                    address,
                    site_id,
                },
            );
        }
    }

    fn add_data_networks(&mut self, objects: &Objects) {
        let mut taken = Taken::default();
        for (name, object) in objects.data_networks.oldest_first() {
            let mut network = Network {
                object: object.clone(),
                ranges: vec![],
                unusable: vec![],
            };
            for AddressPool { pool, cidr, .. } in &object.spec.address_pools {
                if let Some((theirs, owner)) = taken.overlap(cidr.0) {
                    let message = format!(
                        "address pool {cidr} of DataNetwork {name} overlaps {theirs} of DataNetwork {owner}"
                    );
                    network.unusable.push((
                        pool.clone(),
                        Problem::new(Reason::OverlappingAddressPools, message),
                    ));
                    continue;
                }
                taken.0.insert(cidr.0, name.clone());
                match self.pool(&pool.0) {
                    Ok(_) => network.ranges.push((pool.clone(), cidr.0)),
                    Err(problem) => network.unusable.push((pool.clone(), problem)),
                }
            }
            self.data_networks.insert(name.clone(), network);
        }
    }
}

/// Disjoint prefixes and their owners.
#[derive(Default)]
pub(super) struct Taken(pub BTreeMap<IpNet, Name>);

impl Taken {
    pub fn overlap(&self, prefix: IpNet) -> Option<(&IpNet, &Name)> {
        let (below, above) = (
            self.0.range(..=prefix).next_back(),
            self.0.range(prefix..).next(),
        );
        below
            .into_iter()
            .chain(above)
            .find(|(other, _)| other.contains(&prefix) || prefix.contains(*other))
    }
}
