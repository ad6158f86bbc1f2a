//! The path that a session should have at a location. It is worked out afresh each time; the paths
//! that the session has only lend their gateways, address and TEIDs.

use baton_crds::*;
use ipnet::IpNet;

use super::{
    SessionContext, World,
    chain::without_loops,
    layout::{has_foreign_anchor, private_hops, uplink_of},
    route::Route,
};
use crate::{
    allocator::Allocator,
    problem::Problem,
    topology::{Family, Location, Network},
};

pub struct PathSelector<'a> {
    pub subject: SessionContext<'a>,
    pub world: World<'a>,
    pub network: &'a Network,
    /// The session's paths, the one in use first.
    pub known: &'a [&'a Path],
    /// What keeps the UE from a local network. It gets a path all the same.
    pub shortfalls: Vec<Problem>,
    /// An endpoint that its base station no longer has.
    pub lost: Option<Endpoint>,
}

impl<'a> PathSelector<'a> {
    pub fn path(&mut self, location: Location, allocator: &mut Allocator) -> Result<Path, Problem> {
        let SessionContext {
            attachment, spec, ..
        } = self.subject;
        let idle = attachment.state != State::Connected;
        if let Some(current) = self.known.first() {
            let has_anchor = current
                .hops
                .last()
                .is_some_and(|hop| self.world.topology.gateway(&hop.gateway).is_some());
            if let Some(relay) = attachment.foreign_relay(&spec.name).filter(|_| has_anchor) {
                return Ok(handed_over(current, relay));
            } else if attachment.state == State::Suspended && self.stands(current) {
                return Ok(Path {
                    idle,
                    downlink: None,
                    ..(*current).clone()
                });
            }
        }
        if self.continuity() == Continuity::SplitUplink && self.network.object.spec.egress.nat {
            let message = format!(
                "SplitUplink needs routed egress, and DataNetwork {} has NAT",
                spec.data_network
            );
            return Err(Problem::new(Reason::SplitUplinkWithNat, message));
        }
        let station = self.world.topology.station(location)?;
        let address = station.address.clone()?.map(Address);

        let qfi = (station.object.spec.system == System::FiveGs).then_some(spec.qfi.unwrap_or(1));
        let transferred = self.continuity() == Continuity::Reanchor
            && self.known.first().is_some_and(|current| {
                match current.base_station == *location.station {
                    true => current.transferred,
                    false => current.qfi.is_some() != qfi.is_some(),
                }
            });
        let reanchor = self.continuity() == Continuity::Reanchor && !transferred;
        let path = match self.held_path(location, reanchor, allocator) {
            Some(held) => held,
            None if reanchor => self.first_feasible(location, true, allocator)?,
            // Failing to shorten the path must not keep the UE from going idle.
            None if self.reanchors_when_idle() => self
                .first_feasible(location, true, allocator)
                .or_else(|_| self.first_feasible(location, false, allocator))?,
            None => self.first_feasible(location, false, allocator)?,
        };
        let mut ends = path
            .hops
            .iter()
            .map(|hop| hop.address)
            .chain(path.foreign_uplink.map(|end| end.address));
        if let Some(address) = address
            && let Some(other) = ends.find(|end| end.0.is_ipv4() != address.0.is_ipv4())
        {
            let message = format!(
                "BaseStation {} has the address {address}, and cannot share a path with {other}",
                location.station
            );
            return Err(Problem::new(Reason::NoPath, message));
        }
        let tunnel = attachment.tunnel(&spec.name, location.station);
        let downlink = address.zip(tunnel).map(|(address, tunnel)| Endpoint {
            address,
            teid: tunnel.teid,
        });
        let idle = idle || (downlink.is_some() && downlink == self.lost);
        Ok(Path {
            base_station: location.station.clone(),
            cell: location.cell,
            downlink: downlink.filter(|_| !idle),
            qfi,
            transferred,
            idle,
            ..path
        })
    }

    /// The target's path, and a way for the source's leftover downlink to reach it: up the old path
    /// to where the two part, then down the new one.
    pub fn target(
        &mut self,
        location: Location,
        serving: &Path,
        known: &[&Target],
        allocator: &mut Allocator,
    ) -> Result<Target, Problem> {
        let path = self.path(location, allocator)?;
        let up = serving
            .hops
            .get(..=private_hops(serving, &path))
            .unwrap_or_default();
        let down = path.hops[..private_hops(&path, serving)]
            .iter()
            .rev()
            .filter(|_| !up.is_empty());
        let way = without_loops(up.iter().chain(down).map(|hop| (&hop.gateway, hop.address)));
        let same_way = |target: &&&Target| {
            target.path.base_station == path.base_station
                && target
                    .forwarding_path
                    .iter()
                    .map(|hop| &hop.gateway)
                    .eq(way.iter().map(|(gateway, _)| *gateway))
        };
        let forwarding_path: Vec<_> = match known.iter().find(same_way) {
            Some(target) => target.forwarding_path.clone(),
            None => (way.iter())
                .map(|(gateway, address)| ForwardingHop {
                    gateway: (*gateway).clone(),
                    endpoint: Endpoint {
                        address: *address,
                        teid: allocator.allocate_teid(self.subject.id),
                    },
                })
                .collect(),
        };
        let forwarding = forwarding_path.first().map(|hop| hop.endpoint);
        Ok(Target {
            forwarding_downlink: forwarding_downlink(self.subject, &path),
            path,
            forwarding,
            forwarding_path,
        })
    }

    fn first_feasible(
        &mut self,
        location: Location,
        reanchor: bool,
        allocator: &mut Allocator,
    ) -> Result<Path, Problem> {
        let mut first_problem = None;
        for route in self.routes(location, reanchor, allocator) {
            match route.and_then(|route| self.realise(route, allocator)) {
                Ok(path) => return Ok(path),
                Err(problem) => first_problem = first_problem.or(Some(problem)),
            }
        }
        Err(first_problem.unwrap_or(Problem::new(
            Reason::NoServingPool,
            "no GatewayPool serves the UE",
        )))
    }

    /// Gives a route its address and TEIDs.
    fn realise(&mut self, route: Route, allocator: &mut Allocator) -> Result<Path, Problem> {
        let (id, foreign) = (self.subject.id, self.foreign());
        let prefixes = match foreign {
            Some(foreign) => Path {
                ipv4: foreign.ipv4,
                ipv6: foreign.ipv6,
                ..Path::default()
            }
            .prefixes(),
            None => {
                let held = |family| {
                    route
                        .prefixes
                        .iter()
                        .copied()
                        .find(|prefix| Family::of(prefix) == family)
                };
                let lease = |family: &Family| {
                    held(*family).map_or_else(|| self.allocate(&route, *family, allocator), Ok)
                };
                Family::needed(self.subject.spec)
                    .iter()
                    .map(lease)
                    .collect::<Result<_, _>>()?
            }
        };
        prefixes
            .iter()
            .try_for_each(|prefix| self.check_free(*prefix, &route, allocator))?;

        let in_common = |path: &&&Path| {
            let pairs = path.hops.iter().rev().zip(route.gateways.iter().rev());
            pairs
                .take_while(|(hop, gateway)| hop.gateway == **gateway)
                .count()
        };
        let lenders = self
            .known
            .iter()
            .rev()
            .filter(|path| foreign.is_some() || path.prefixes() == prefixes);
        let shared = lenders.max_by_key(in_common).map_or(&[][..], |path| {
            &path.hops[path.hops.len() - in_common(&path)..]
        });
        let private = route.gateways.len() - shared.len();
        let mut hops = Vec::new();
        for (index, gateway) in route.gateways.iter().enumerate() {
            let role = match index {
                _ if index + 1 == route.gateways.len() && foreign.is_none() => Role::Anchor,
                0 if route.local_network.is_some() => Role::Local,
                _ => Role::Relay,
            };
            hops.push(match index.checked_sub(private) {
                Some(index) => Hop {
                    role,
                    ..shared[index].clone()
                },
                None => Hop {
                    gateway: gateway.clone(),
                    role,
                    address: self.address_of(gateway)?,
                    uplink_teid: allocator.allocate_teid(id),
                    downlink_teid: (role != Role::Anchor).then(|| allocator.allocate_teid(id)),
                },
            });
        }
        self.shortfalls.extend(route.shortfall);
        let of = |family| {
            prefixes
                .iter()
                .copied()
                .find(|prefix| Family::of(prefix) == family)
        };
        Ok(Path {
            ipv4: of(Family::IPv4).map(|prefix| Address(prefix.addr())),
            ipv6: of(Family::IPv6).map(Cidr),
            serving_pool: route.serving_pool,
            uplink: uplink_of(&hops[0]),
            local_network: route.local_network,
            split_at: route.split_at,
            foreign_uplink: foreign.and_then(|foreign| foreign.uplink),
            hops,
            ..Path::default()
        })
    }

    fn allocate(
        &self,
        route: &Route,
        family: Family,
        allocator: &mut Allocator,
    ) -> Result<IpNet, Problem> {
        let pool = route.gateways.last().map_or("", GatewayName::pool);
        let lease = self
            .network
            .ranges_of(pool, family)
            .find_map(|range| allocator.allocate_address(self.subject.id, range));
        lease.ok_or_else(|| {
            let network = &self.subject.spec.data_network;
            let message = format!(
                "DataNetwork {network} has no free {family:?} address for GatewayPool {pool}"
            );
            Problem::new(Reason::AddressPoolExhausted, message)
        })
    }

    fn check_free(
        &self,
        prefix: IpNet,
        route: &Route,
        allocator: &Allocator,
    ) -> Result<(), Problem> {
        let (address, pools) = (prefix.addr(), route.gateways.iter().map(GatewayName::pool));
        let message = match allocator.rival_for(prefix, self.subject.id) {
            Some(rival) => {
                format!(
                    "{address} is in use by UserEquipment {}, or resting after that use",
                    rival.ue
                )
            }
            None if self.foreign().is_some() && self.world.topology.uses(prefix, pools) => {
                format!(
                    "the foreign anchor gave {address}, which is a gateway's, a base station's or a subnet's"
                )
            }
            None => return Ok(()),
        };
        Err(Problem::new(Reason::DuplicateAddress, message))
    }

    fn address_of(&self, gateway: &GatewayName) -> Result<Address, Problem> {
        let address = self
            .world
            .topology
            .gateway(gateway)
            .and_then(|gateway| gateway.address);
        address.map(Address).ok_or_else(|| {
            Problem::new(
                Reason::GatewayNotReady,
                format!("gateway {gateway} is not ready"),
            )
        })
    }

    pub fn foreign(&self) -> Option<&'a ForeignAnchor> {
        self.subject
            .attachment
            .foreign_anchor(&self.subject.spec.name)
    }

    pub fn continuity(&self) -> Continuity {
        self.subject
            .spec
            .continuity
            .unwrap_or(self.network.object.spec.continuity)
    }

    fn stands(&self, path: &Path) -> bool {
        let topology = self.world.topology;
        path.hops.iter().all(|hop| {
            topology
                .gateway(&hop.gateway)
                .is_some_and(|gateway| gateway.standing.is_serving())
        }) && path
            .hops
            .windows(2)
            .all(|pair| !topology.is_cut(&pair[0].gateway, &pair[1].gateway))
    }
}

pub fn forwarding_downlink(subject: SessionContext, target: &Path) -> Option<Endpoint> {
    let tunnel = subject
        .attachment
        .tunnel(&subject.spec.name, &target.base_station)?;
    Some(Endpoint {
        address: target.downlink?.address,
        teid: tunnel.forwarding_teid.unwrap_or(tunnel.teid),
    })
}

/// Only the anchor stays, sending to the other domain as it would to a base station.
fn handed_over(current: &Path, relay: &ForeignRelay) -> Path {
    let mut hops = current.hops[current.hops.len() - 1..].to_vec();
    hops[0].role = if has_foreign_anchor(current) {
        Role::Relay
    } else {
        Role::Anchor
    };
    Path {
        ipv4: current.ipv4,
        ipv6: current.ipv6,
        base_station: current.base_station.clone(),
        uplink: uplink_of(&hops[0]),
        downlink: Some(relay.downlink),
        qfi: current.qfi,
        foreign_uplink: current.foreign_uplink,
        hops,
        ..Path::default()
    }
}
