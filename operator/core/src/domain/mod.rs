//! The whole state of one control domain.
//!
//! The operator's shell passes every event to [`Domain::handle`], which only takes note of it. The
//! shell then calls [`Domain::work`], and carries out the [`Effects`] that this returns.

mod data_off;
mod effects;
mod input;
mod metrics;
mod procedure;
#[cfg(test)]
mod tests;
mod ue_entry;
mod ues;
mod work_queue;

use std::collections::BTreeSet;

use baton_crds::{Address, Endpoint, GatewayName, Name, Teid, UserEquipment};
use baton_proto::{self as wire, report};
pub use data_off::DataOffChange;
pub use effects::Effects;
pub use input::Input;
use jiff::{SignedDuration, Timestamp};
pub use metrics::{AddressUse, MetricsSnapshot};
pub use procedure::{Outcome, Procedure, ProcedureResult};
use rand::rngs::StdRng;
use ues::Ues;

use crate::{
    allocator::Allocator,
    gateway_config::gateway_configs,
    health::{Health, HealthInputs},
    objects::Objects,
    observed::ObservedState,
    outbox::Outboxes,
    planner::PlanInputs,
    session_id::SessionId,
    status::{StatusInputs, update_statuses},
    store::{Change, Touched},
    timing::Timing,
    topology::Topology,
};

/// The most UEs that one call of [`Domain::work`] plans, so that an urgent input does not wait long.
const PLANS_PER_TURN: u64 = 16;
/// How long after an edit the statuses are updated, which lets the gateways acknowledge it first.
const STATUS_DELAY: SignedDuration = SignedDuration::from_millis(250);
/// How often the statuses are updated otherwise, so that session counts cost no write per attach.
/// This is also how often the deadlines of failovers and drains are checked.
const STATUS_PERIOD: SignedDuration = SignedDuration::from_secs(2);

/// One namespace's objects and gateways, and everything that the operator has made of them.
pub struct Domain {
    timing: Timing,
    objects: Objects,
    observed: ObservedState,
    topology: Topology,
    health: Health,
    /// Whether `topology` and `health` must be rebuilt before anything is planned.
    needs_rebuild: bool,
    /// Whether an object other than a UE has been edited since the last rebuild.
    has_edits: bool,
    ues: Ues,
    allocator: Allocator,
    outboxes: Outboxes,
    /// When the statuses of all kinds but UEs are next updated, and deadlines are next checked.
    statuses_due: Timestamp,
    /// Whether every stored UE has been planned once, so that a snapshot leaves nobody out.
    all_ues_planned: bool,
}

impl Domain {
    /// A domain that does nothing until every kind has been listed. `runs_pods` tells whether the
    /// operator runs the pools' gateways as pods.
    pub fn new(timing: Timing, runs_pods: bool, random: StdRng) -> Self {
        Self {
            timing,
            objects: Objects::default(),
            observed: ObservedState {
                runs_pods,
                ..ObservedState::default()
            },
            topology: Topology::default(),
            health: Health::default(),
            needs_rebuild: true,
            has_edits: false,
            ues: Ues::default(),
            allocator: Allocator::new(timing.rest, random),
            outboxes: Outboxes::default(),
            statuses_due: Timestamp::MAX,
            all_ues_planned: false,
        }
    }

    /// A domain with the default timing that knows that there are no objects yet, so that it plans
    /// as soon as it is given some.
    pub fn empty(random: StdRng, now: Timestamp) -> Self {
        let mut domain = Self::new(Timing::default(), false, random);
        for input in Input::empty_lists() {
            domain.handle(input, now);
        }
        domain
    }

    /// Takes note of an input. Call [`Self::work`] afterwards to act on it.
    pub fn handle(&mut self, input: Input, now: Timestamp) {
        let objects = &mut self.objects;
        let is_topology_object = input.is_topology_object();
        let needs_rebuild = match input {
            Input::GatewayPools(change) => any_edited(objects.pools.apply(change)),
            Input::BaseStations(change) => any_edited(objects.base_stations.apply(change)),
            Input::DataNetworks(change) => any_edited(objects.data_networks.apply(change)),
            Input::LocalNetworks(change) => any_edited(objects.local_networks.apply(change)),
            Input::Subnets(change) => any_edited(objects.subnets.apply(change)),
            Input::Ues(change) => {
                self.handle_ues(change, now);
                false
            }
            Input::UnreadableUe(name, status) => {
                self.ues
                    .hold_unreadable(name, &status, &mut self.allocator, now);
                false
            }
            Input::ClusterRanges(ranges) => {
                self.observed.cluster_ranges = Some(ranges);
                true
            }
            Input::ResolvedHosts(hosts) => {
                self.observed.hosts = hosts;
                true
            }
            Input::PodWarnings(warnings) => {
                self.observed.pod_warnings = warnings;
                false
            }
            Input::Connected(gateway, hello) => {
                self.outboxes.entry(&gateway).connect();
                self.observed.gateways.insert(gateway, hello);
                true
            }
            Input::Reported(gateway, report) => {
                self.handle_report(&gateway, report);
                false
            }
            Input::Disconnected(gateway) => {
                self.outboxes.entry(&gateway).disconnect();
                true
            }
        };
        self.needs_rebuild |= needs_rebuild;
        self.has_edits |= needs_rebuild && is_topology_object;
    }

    fn handle_ues(&mut self, change: Change<UserEquipment>, now: Timestamp) {
        let allocator = &mut self.allocator;
        for Touched { name, .. } in self.ues.apply(change, allocator, now) {
            self.ues
                .forget_if_deleted(&name, allocator, &mut self.outboxes, now);
            self.ues.track(&name, allocator, self.all_ues_planned, now);
        }
    }

    fn handle_report(&mut self, gateway: &GatewayName, report: report::Kind) {
        match report {
            report::Kind::Ack(ack) => {
                let outbox = self.outboxes.entry(gateway);
                // A stream's first acknowledgement makes its gateway ready.
                self.needs_rebuild |= !outbox.is_ready();
                for session in outbox.acknowledge(ack) {
                    self.ues.resume_planning(session.ue);
                }
            }
            report::Kind::Health(health) => self.handle_health(gateway, health),
            report::Kind::DownlinkWaiting(waiting) => {
                if let Some(session) = SessionId::parse(&waiting.session) {
                    self.ues.request_paging(gateway, session);
                }
            }
            report::Kind::TunnelLost(lost) => {
                if let Some(session) = SessionId::parse(&lost.session)
                    && let Some(address) = wire::decode_address(&lost.address)
                {
                    let endpoint = Endpoint {
                        address: Address(address),
                        teid: Teid(lost.teid),
                    };
                    self.ues.note_error_indication(gateway, session, endpoint);
                }
            }
            // The shell deals with these.
            report::Kind::Hello(_) | report::Kind::Usage(_) => {}
        }
    }

    fn handle_health(&mut self, gateway: &GatewayName, report: wire::Health) {
        let Some(hello) = self.observed.gateways.get_mut(gateway) else {
            return;
        };
        let last = &hello.health;
        self.needs_rebuild |= last.unreachable != report.unreachable;
        self.needs_rebuild |= last.leaving != report.leaving;
        // Who is heard matters only while someone is not.
        self.needs_rebuild |= last.heard != report.heard && self.health.has_failures();
        hello.health = report;
    }

    /// Does a bounded amount of the work that is due.
    pub fn work(&mut self, now: Timestamp) -> Effects {
        let mut effects = Effects {
            data_off_changes: self.ues.take_data_off_changes(),
            ..Effects::default()
        };
        if !self.has_listed_everything() {
            return effects;
        }
        self.allocator.end_rests(now);
        let statuses_were_due = self.statuses_due <= now;
        if self.needs_rebuild || (statuses_were_due && self.is_health_outdated(now)) {
            self.rebuild(now);
        }
        let was_sweeping = !self.ues.sweep().is_done();
        let was_serving = self.all_ues_planned;
        self.plan_ues(&mut effects, now);
        // A script may be waiting for the edited object's status.
        if was_serving && was_sweeping && self.ues.sweep().is_done() {
            self.statuses_due = self.statuses_due.min(now + STATUS_DELAY);
        }
        if self.statuses_due <= now {
            self.do_periodic_work(&mut effects, now);
        }
        self.poll_outboxes(&mut effects);
        effects
    }

    fn has_listed_everything(&self) -> bool {
        self.objects.are_listed() && self.ues.is_listed() && self.observed.cluster_ranges.is_some()
    }

    fn is_health_outdated(&self, now: Timestamp) -> bool {
        let inputs = self.health_inputs(now);
        self.health.is_outdated(&self.topology.pools, inputs)
    }

    fn health_inputs(&self, now: Timestamp) -> HealthInputs<'_> {
        HealthInputs {
            observed: &self.observed,
            outboxes: &self.outboxes,
            allocator: &self.allocator,
            timing: &self.timing,
            now,
            all_ues_planned: self.all_ues_planned,
        }
    }

    /// Resolves the objects and assesses the gateways anew, and queues every UE for planning.
    fn rebuild(&mut self, now: Timestamp) {
        self.needs_rebuild = false;
        let mut topology = self.topology.next(
            &self.objects,
            &self.observed,
            &self.outboxes,
            &self.allocator,
        );
        let health = self.health.next(&topology.pools, self.health_inputs(now));
        // A gateway that was scaled away leaves its pool once it has been dismissed.
        topology
            .pools
            .retain_gateways(|gateway| health.gateway(&gateway.name).is_some());
        self.ues
            .queue_all(&self.changed_gateways(&topology, &health));
        if std::mem::take(&mut self.has_edits) {
            self.ues.begin_sweep();
        }
        self.topology = topology;
        self.health = health;

        self.forget_absent_gateways();
        let usage_period = self.timing.usage_period;
        let configs = gateway_configs(&self.topology, &self.health, &self.observed, usage_period);
        for (gateway, config) in configs {
            self.outboxes.entry(gateway).set_config(config);
        }

        // At the start, gateways get longer to dial in before statuses report them missing.
        let delay = if self.all_ues_planned {
            STATUS_DELAY
        } else {
            STATUS_PERIOD
        };
        self.statuses_due = self.statuses_due.min(now + delay);
    }

    /// The gateways whose address, health or cuts are not the same in a rebuilt topology.
    fn changed_gateways<'a>(
        &self,
        topology: &'a Topology,
        health: &Health,
    ) -> BTreeSet<&'a GatewayName> {
        let mut changed = BTreeSet::new();
        for gateway in topology.pools.gateways() {
            let name = &gateway.name;
            let mut is_changed = self.health.cuts(name) != health.cuts(name);
            if let Some(before) = self.topology.pools.gateway(name) {
                is_changed |= before.address != gateway.address;
                is_changed |= self.health.gateway(name) != health.gateway(name);
            }
            if is_changed {
                changed.insert(name);
            }
        }
        changed
    }

    /// Forgets the gateways that are in no pool, and have neither a stream nor a session.
    fn forget_absent_gateways(&mut self) {
        self.outboxes.remove_unused();
        self.observed.gateways.retain(|name, _| {
            self.topology.pools.gateway(name).is_some() || self.outboxes.get(name).is_some()
        });
    }

    /// Plans the most urgent UEs. The first time, it plans all of them.
    fn plan_ues(&mut self, effects: &mut Effects, now: Timestamp) {
        while (!self.all_ues_planned || effects.plans < PLANS_PER_TURN)
            && let Some(name) = self.ues.next_to_plan(now)
        {
            let inputs = PlanInputs {
                topology: &self.topology,
                health: &self.health,
                outboxes: &self.outboxes,
                timing: &self.timing,
                now,
            };
            if let Some(plan) = self.ues.plan(&name, &mut self.allocator, inputs)
                && let Some(write) = self.ues.apply_plan(&name, plan, &mut self.outboxes, now)
            {
                effects.writes.push(write);
            }
            effects.plans += 1;
        }
        self.all_ues_planned = true;
        effects.procedure_results = self.ues.take_procedure_results();
    }

    /// Updates statuses and metrics, retries refused rules, and dismisses gateways.
    fn do_periodic_work(&mut self, effects: &mut Effects, now: Timestamp) {
        self.statuses_due = now + STATUS_PERIOD;
        let inputs = StatusInputs {
            topology: &self.topology,
            health: &self.health,
            observed: &self.observed,
            outboxes: &self.outboxes,
            allocator: &self.allocator,
            sweep: self.ues.sweep(),
            now,
        };
        effects
            .writes
            .extend(update_statuses(&mut self.objects, inputs));
        for (_, outbox) in self.outboxes.iter_mut() {
            outbox.retry_refused();
        }
        self.dismiss_gateways(effects);
        effects.metrics = Some(MetricsSnapshot::collect(
            &self.objects,
            &self.topology,
            &self.allocator,
            self.ues.unprogrammed_counts(),
        ));
    }

    /// Tells the gateways that have asked to stop, and may, to exit. Each is told until it has gone.
    fn dismiss_gateways(&self, effects: &mut Effects) {
        for (name, hello) in &self.observed.gateways {
            let health = self.health.gateway(name);
            if hello.health.leaving && health.is_none_or(|health| health.dismissed) {
                let dismissal = wire::Update {
                    dismissed: true,
                    ..Default::default()
                };
                effects.updates.push((name.clone(), vec![dismissal]));
            }
        }
    }

    /// Takes the next update of each gateway that is in a pool, has an address, and has one due.
    fn poll_outboxes(&mut self, effects: &mut Effects) {
        for (gateway, outbox) in self.outboxes.iter_mut() {
            let member = self.topology.pools.gateway(gateway);
            if member.is_none_or(|member| member.address.is_none()) {
                continue;
            }
            let Some(mut messages) = outbox.poll() else {
                continue;
            };
            // An earlier operator may have had a switch under way that no status shows. So the
            // hops that a snapshot leaves out work on for the grace period.
            if messages[0].snapshot {
                messages[0].linger_ms = self.timing.grace.as_millis() as u64;
            }
            effects.updates.push((gateway.clone(), messages));
        }
    }

    /// When to call [`Self::work`] again if no input comes. The time may be in the past.
    pub fn due(&self) -> Option<Timestamp> {
        if !self.all_ues_planned {
            return None;
        }
        let next_plan = self.ues.next_plan_due().unwrap_or(Timestamp::MAX);
        Some(next_plan.min(self.statuses_due))
    }

    /// Whether every stored UE has been planned once, so that gateways can be sent snapshots.
    pub fn is_serving(&self) -> bool {
        self.all_ues_planned
    }

    /// A UE as the domain last saw it.
    pub fn ue(&self, name: &str) -> Option<&UserEquipment> {
        self.ues.get(name)
    }

    /// The base stations' host names, whose addresses [`Input::ResolvedHosts`] is to give.
    pub fn hosts(&self) -> BTreeSet<Name> {
        let stations = self.objects.base_stations.iter();
        stations
            .filter_map(|(_, station)| station.object.spec.host.clone())
            .collect()
    }

    /// How many sessions hold an address or a TEID.
    pub fn session_count(&self) -> usize {
        self.allocator.session_count()
    }

    /// What a UE would be planned from now.
    pub(crate) fn plan_inputs(&self, now: Timestamp) -> PlanInputs<'_> {
        PlanInputs {
            topology: &self.topology,
            health: &self.health,
            outboxes: &self.outboxes,
            timing: &self.timing,
            now,
        }
    }
}

fn any_edited(touched: Vec<Touched>) -> bool {
    touched.iter().any(|object| object.edited)
}
