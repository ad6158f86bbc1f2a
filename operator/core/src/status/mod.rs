//! The statuses of all kinds but UserEquipment, whose status the planner makes.

mod base_station;
mod faults;
mod inputs;
mod pool;

use std::collections::BTreeSet;

use baton_crds::{
    ACCEPTED, Cidr, Conditions, Name, PROGRAMMED, PlainStatus, Reason, SegmentStatus,
};
pub use inputs::StatusInputs;

use crate::{
    objects::Objects,
    outbox::Outbox,
    problem::{Problem, Referent, conditions, list_some},
    queue::Priority,
    store::{Kind, StatusWrite, Store, Stored},
    topology::ResolvedSegment,
    warnings::{Warning, shadow_warnings},
};

/// Brings every object's status up to date, and returns the writes for those that have changed.
pub fn update_statuses(objects: &mut Objects, inputs: StatusInputs) -> Vec<StatusWrite> {
    let mut update = StatusUpdate {
        inputs,
        writes: Vec::new(),
    };
    update.pools(objects);
    update.base_stations(objects);
    update.data_networks(objects);
    update.local_networks(objects);
    update.orphaned_subnets(objects);
    update.writes
}

/// One pass over the objects.
struct StatusUpdate<'a> {
    inputs: StatusInputs<'a>,
    writes: Vec<StatusWrite>,
}

impl StatusUpdate<'_> {
    fn pools(&mut self, objects: &mut Objects) {
        let inputs = self.inputs;
        for (name, pool) in inputs.topology.pools.iter() {
            let mut problems = pool::problems(name, pool, inputs.health);
            problems.extend(self.pending_rules(&objects.pools, name, [name]));
            self.set(&mut objects.pools, name, &problems, |conditions| {
                pool::status(name, pool, conditions, inputs)
            });
        }
    }

    fn base_stations(&mut self, objects: &mut Objects) {
        let topology = self.inputs.topology;
        let reports = base_station::collect_reports(self.inputs);
        for (name, station) in &topology.base_stations {
            let pools = topology.pools_serving_any_cell(name, station);
            let mut problems = base_station::problems(name, station, &pools, topology);
            problems.extend(self.pending_rules(&objects.base_stations, name, pools));
            let stored = objects.base_stations.get(&name.0);
            let last = stored.and_then(Stored::last_status).unwrap_or_default();
            let last = last.into_owned();
            self.set(&mut objects.base_stations, name, &problems, |conditions| {
                base_station::status(station, conditions, last, &reports)
            });
        }
    }

    fn data_networks(&mut self, objects: &mut Objects) {
        for (name, network) in &self.inputs.topology.data_networks {
            let mut problems = Vec::new();
            for range in &network.unusable {
                problems.push(range.problem.clone());
            }
            for range in &network.ranges {
                if let Err(problem) = self.check_programmed(&range.pool) {
                    problems.push(problem);
                }
            }
            let pools = network.ranges.iter().map(|range| &range.pool);
            problems.extend(self.pending_rules(&objects.data_networks, name, pools));
            let warnings = shadow_warnings(network, self.inputs.topology);
            self.set(&mut objects.data_networks, name, &problems, |conditions| {
                PlainStatus {
                    conditions: with_warnings(conditions, &warnings),
                }
            });
        }
    }

    fn local_networks(&mut self, objects: &mut Objects) {
        for (name, network) in &self.inputs.topology.local_networks {
            let pool = network.pool();
            let own = network.own_segment();
            self.set_segment(&mut objects.local_networks, name, pool, own);
            for (subnet, segment) in network.subnets() {
                self.set_segment(&mut objects.subnets, subnet, pool, Some(segment));
            }
        }
    }

    /// Sets the status of a Subnet or a LocalNetwork. A divided network has no segment of its own.
    fn set_segment<K: Kind<Status = SegmentStatus>>(
        &mut self,
        store: &mut Store<K>,
        name: &Name,
        pool: &Name,
        segment: Option<&ResolvedSegment>,
    ) {
        let mut problems = Vec::new();
        let mut status = SegmentStatus::default();
        if let Some(segment) = segment {
            problems.extend(segment.problems().cloned());
            status.cidrs = segment.held.iter().copied().map(Cidr).collect();
        }
        if !status.cidrs.is_empty() {
            status.gateway_pool = Some(pool.clone());
        }
        if let Err(problem) = self.check_programmed(pool) {
            problems.push(problem);
        }
        problems.extend(self.pending_rules(store, name, [pool]));
        self.set(store, name, &problems, |conditions| SegmentStatus {
            conditions,
            ..status
        });
    }

    /// Sets the status of the Subnets that are in no local network.
    fn orphaned_subnets(&mut self, objects: &mut Objects) {
        let networks = self.inputs.topology.local_networks.values();
        let subnets = networks.flat_map(|network| network.subnets());
        let resolved: BTreeSet<&Name> = subnets.map(|(name, _)| name).collect();
        let mut orphans = Vec::new();
        for (name, stored) in objects.subnets.iter() {
            if !resolved.contains(name) {
                let network = &stored.object.spec.local_network;
                let problem = Problem::not_found(Referent::LocalNetwork, network);
                orphans.push((name.clone(), problem));
            }
        }
        for (name, problem) in orphans {
            self.set(&mut objects.subnets, &name, &[problem], |conditions| {
                SegmentStatus {
                    conditions,
                    ..Default::default()
                }
            });
        }
    }

    /// Checks that a pool has a ready gateway, and that all connected ones hold the configuration.
    fn check_programmed(&self, name: &Name) -> Result<(), Problem> {
        let pool = self.inputs.topology.pools.require(&name.0)?;
        for gateway in &pool.gateways {
            let outbox = self.inputs.outboxes.get(&gateway.name);
            if outbox.is_some_and(Outbox::is_configuring) {
                let gateway = &gateway.name;
                let message = format!("gateway {gateway} has not acknowledged its configuration");
                return Err(Problem::new(Reason::GatewayNotReady, message));
            }
        }
        if !pool.gateways.iter().any(|gateway| gateway.ready) {
            let message = format!("GatewayPool {name} has no ready gateway");
            return Err(Problem::new(Reason::GatewayNotReady, message));
        }
        Ok(())
    }

    /// The problem of an edited object whose pools do not yet hold all UEs' new rules.
    ///
    /// An object whose generation is `Programmed` already stays so while others are edited.
    fn pending_rules<'a, K: Kind>(
        &self,
        store: &Store<K>,
        name: &Name,
        pools: impl IntoIterator<Item = &'a Name>,
    ) -> Option<Problem> {
        let stored = store.get(&name.0)?;
        let generation = stored.object.meta().generation;
        if let Some(last) = stored.last_status()
            && K::conditions(&last).holds(PROGRAMMED, generation)
        {
            return None;
        }
        let sweep = self.inputs.sweep;
        let pool = pools.into_iter().find(|pool| sweep.is_pending_at(pool))?;
        let message = format!("GatewayPool {pool} does not yet hold every UE's new rules");
        Some(Problem::new(Reason::RulesPending, message))
    }

    /// Gives an object the status that `make_status` builds around the conditions of `problems`.
    fn set<K: Kind>(
        &mut self,
        store: &mut Store<K>,
        name: &Name,
        problems: &[Problem],
        make_status: impl FnOnce(Conditions) -> K::Status,
    ) {
        let Some(stored) = store.get(&name.0) else {
            return;
        };
        let generation = stored.object.meta().generation;
        let last_status = stored.last_status();
        let last = last_status.as_deref().map(K::conditions);
        let status = make_status(conditions(problems, generation, last, self.inputs.now));
        if let Some(write) = store.set_status(name, status, Priority::Edit) {
            self.writes.push(write);
        }
    }
}

/// Puts warnings in the message of `Accepted`, unless that is false and has a message of its own.
fn with_warnings(mut conditions: Conditions, warnings: &[Warning]) -> Conditions {
    let messages: Vec<&str> = warnings.iter().map(|it| it.message.as_str()).collect();
    for condition in &mut conditions.0 {
        if condition.type_ == ACCEPTED && condition.status == "True" {
            condition.message = list_some(&messages);
        }
    }
    conditions
}
