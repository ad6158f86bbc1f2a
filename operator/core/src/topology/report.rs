//! The statuses of the topology's five kinds.

use jiff::Timestamp;

use super::*;
use crate::{
    allocator::Allocator,
    outbox::Outboxes,
    problem::{api_time, conditions},
    queue::Priority,
    selectors::pool_selector,
    store::{Kind, StatusWrite},
};

impl Topology {
    pub fn report(
        &self,
        objects: &mut Objects,
        observed: &ObservedState,
        outboxes: &Outboxes,
        allocator: &Allocator,
        now: Timestamp,
    ) -> Vec<StatusWrite> {
        let mut report = Report {
            now,
            writes: Vec::new(),
        };
        let unprogrammed = |pool: &Name| self.unprogrammed(pool, outboxes);

        for (name, pool) in &self.pools {
            let mut problems = pool.problems.clone();
            problems.extend(
                pool.gateways
                    .iter()
                    .filter(|gateway| !gateway.is_departing)
                    .filter_map(|gateway| match gateway {
                        Gateway {
                            ready: false, name, ..
                        } => Some(Problem::new(
                            Reason::GatewayNotReady,
                            format!("gateway {name} is not ready"),
                        )),
                        _ => gateway
                            .standing
                            .is_down()
                            .then(|| Problem::unreachable(&gateway.name)),
                    }),
            );
            let strangers = pool
                .object
                .spec
                .drain
                .iter()
                .filter(|gateway| gateway.pool() != name.0 || gateway.ordinal().is_none());
            problems.extend(strangers.map(|gateway| {
                Problem::new(
                    Reason::GatewayNotFound,
                    format!("spec.drain names {gateway:.63}, which is no gateway of this pool"),
                )
                .tolerated()
            }));
            report.add(&mut objects.pools, name, &problems, |conditions| {
                GatewayPoolStatus {
                    conditions,
                    ..pool_status(self, name, observed, allocator)
                }
            });
        }
        for (name, station) in &self.stations {
            let mut problems: Vec<_> = station.address.clone().err().into_iter().collect();
            let unknown = station
                .object
                .spec
                .local_networks
                .iter()
                .filter(|n| !self.local_networks.contains_key(*n));
            problems
                .extend(unknown.map(|name| {
                    Problem::not_found(Reason::LocalNetworkNotFound, name).tolerated()
                }));
            // It is served if all of it is, or any of its cells.
            let cells = station
                .object
                .spec
                .cells
                .iter()
                .copied()
                .map(Some)
                .chain([None]);
            let served = cells.map(|cell| {
                self.serving_pools(Location {
                    station: name,
                    cell,
                })
            });
            problems.extend(served.reduce(Result::or).and_then(Result::err));
            let (address, site_id) = (
                station.address.clone().ok().flatten().map(Address),
                station.site_id,
            );
            report.add(&mut objects.stations, name, &problems, |conditions| {
                BaseStationStatus {
                    conditions,
                    address,
                    site_id,
                }
            });
        }
        for (name, network) in &self.data_networks {
            let mut problems: Vec<_> = network
                .unusable
                .iter()
                .map(|(_, problem)| problem.clone())
                .collect();
            problems.extend(
                network
                    .ranges
                    .iter()
                    .filter_map(|(pool, _)| unprogrammed(pool)),
            );
            report.add(&mut objects.data_networks, name, &problems, |conditions| {
                PlainStatus { conditions }
            });
        }
        let mut orphans = BTreeMap::from_iter(
            objects
                .subnets
                .iter()
                .map(|(name, subnet)| (name.clone(), subnet.clone())),
        );
        let holding = |pool: &Name, part: Option<&Part>| {
            let cidrs: Vec<_> = part
                .iter()
                .flat_map(|part| &part.held)
                .copied()
                .map(Cidr)
                .collect();
            let gateway_pool = Some(pool.clone()).filter(|_| !cidrs.is_empty());
            |conditions| SegmentStatus {
                conditions,
                gateway_pool,
                cidrs,
            }
        };
        for (name, enterprise) in &self.local_networks {
            let pool = &enterprise.object.spec.gateway_pool;
            let gateways = unprogrammed(pool);
            let problems = |part: Option<&Part>| {
                Vec::from_iter(
                    part.iter()
                        .flat_map(|part| &part.problems)
                        .chain(&gateways)
                        .cloned(),
                )
            };
            let own = enterprise.parts.iter().find(|part| part.subnet.is_none());
            report.add(
                &mut objects.local_networks,
                name,
                &problems(own),
                holding(pool, own),
            );
            for part in enterprise
                .parts
                .iter()
                .filter(|part| orphans.remove(&part.key).is_some())
            {
                report.add(
                    &mut objects.subnets,
                    &part.key,
                    &problems(Some(part)),
                    holding(pool, Some(part)),
                );
            }
        }
        for (name, subnet) in orphans {
            let problem =
                Problem::not_found(Reason::LocalNetworkNotFound, &subnet.spec.local_network);
            report.add(&mut objects.subnets, &name, &[problem], |conditions| {
                SegmentStatus {
                    conditions,
                    ..Default::default()
                }
            });
        }
        report.writes
    }

    /// Why a pool cannot be said to hold the current configuration.
    fn unprogrammed(&self, name: &Name, outboxes: &Outboxes) -> Option<Problem> {
        let gateways = match self.pool(&name.0) {
            Ok(pool) => &pool.gateways,
            Err(problem) => return Some(problem),
        };
        let behind = |gateway: &&Gateway| {
            outboxes
                .0
                .get(&gateway.name)
                .is_some_and(|outbox| outbox.is_configuring())
        };
        let message = match gateways.iter().find(behind) {
            Some(gateway) => format!(
                "gateway {} has not acknowledged its configuration",
                gateway.name
            ),
            None if gateways.iter().any(|gateway| gateway.ready) => return None,
            None => format!("GatewayPool {name} has no ready gateway"),
        };
        Some(Problem::new(Reason::GatewayNotReady, message))
    }
}

fn pool_status(
    topology: &Topology,
    name: &Name,
    observed: &ObservedState,
    allocator: &Allocator,
) -> GatewayPoolStatus {
    let pool = &topology.pools[name];
    let status = |gateway: &Gateway| {
        let health = observed
            .gateways
            .get(&gateway.name)
            .map(|greeting| &greeting.health);
        let own = health.into_iter().flat_map(|health| &health.warnings);
        let cut_off = Vec::from_iter(
            topology
                .cuts
                .get(&gateway.name)
                .into_iter()
                .flatten()
                .map(|other| other.0.as_str()),
        );
        let cuts = (!cut_off.is_empty())
            .then(|| format!("no GTP-U echo passes between it and {}", cut_off.join(", ")));
        let lack =
            observed
                .gateways
                .get(&gateway.name)
                .and_then(|greeting| match greeting.version {
                    0 => Some("it probes nobody, and stops without draining"),
                    1 => Some("it cannot trace or capture"),
                    _ => None,
                });
        let older = lack.map(|lack| format!("it is older than the operator: {lack}"));
        let warnings = observed
            .fleet_warnings
            .get(&gateway.name)
            .into_iter()
            .chain(&cuts)
            .chain(&older)
            .chain(own);
        GatewayStatus {
            name: gateway.name.clone(),
            address: gateway.address.map(Address),
            ready: gateway.ready,
            state: gateway.standing.state(),
            drain_deadline: gateway.standing.drain_deadline.map(api_time),
            prefixes: topology
                .owned_by(&gateway.name)
                .into_iter()
                .take(MAX_OWNED_PREFIXES)
                .map(|prefix| prefix.to_string())
                .collect(),
            engine: health
                .filter(|_| gateway.ready)
                .map(|health| match health.engine() {
                    baton_proto::Engine::Xdp => Engine::Xdp,
                    baton_proto::Engine::Tc => Engine::Tc,
                    baton_proto::Engine::UserSpace => Engine::UserSpace,
                }),
            sessions: allocator.load(&gateway.name),
            warnings: warnings
                .take(16)
                .map(|text| text.chars().take(512).collect())
                .collect(),
        }
    };
    let gateways: Vec<_> = pool.gateways.iter().map(status).collect();
    GatewayPoolStatus {
        conditions: Conditions::default(),
        replicas: gateways.len() as u32,
        ready_replicas: gateways.iter().filter(|gateway| gateway.ready).count() as u32,
        sessions: gateways.iter().map(|gateway| gateway.sessions).sum(),
        selector: pool_selector(name),
        default_gateway: pool.default_gateway().map(|gateway| gateway.name.clone()),
        gateways,
    }
}

struct Report {
    now: Timestamp,
    writes: Vec<StatusWrite>,
}

impl Report {
    fn add<K: Kind>(
        &mut self,
        store: &mut Store<K>,
        name: &Name,
        problems: &[Problem],
        status: impl FnOnce(Conditions) -> K::Status,
    ) {
        let Some(stored) = store.get(&name.0) else {
            return;
        };
        let last = stored.last_status();
        let conditions = conditions(
            problems,
            stored.object.meta().generation,
            last.as_deref().map(K::conditions),
            self.now,
        );
        self.writes
            .extend(store.report(name, status(conditions), Priority::Edit));
    }
}
