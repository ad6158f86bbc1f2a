//! One control domain's whole state, with no I/O: inputs go in, and updates and status writes come out.

mod data_off;
mod metrics;
mod record;
mod reports;
#[cfg(test)]
mod tests;
mod work_queue;

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    net::IpAddr,
};

use baton_crds::*;
use baton_proto::{self as wire, report};
pub use data_off::DataOffChange;
use ipnet::IpNet;
use jiff::{SignedDuration, Timestamp};
pub use metrics::{AddressUse, MetricsSnapshot, Outcome, Procedure, ProcedureResult};
use rand::rngs::StdRng;
use record::Record;
use work_queue::WorkQueue;

use crate::{
    allocator::{Allocator, SessionId},
    outbox::{Outbox, Outboxes},
    planner::{self, Timing, UeState, World},
    queue::Priority,
    store::{Change, StatusWrite, Store},
    topology::{GatewayHello, HealthInputs, Objects, ObservedState, Topology},
};

/// UEs planned between looks at the inputs.
const PLANS_PER_TURN: usize = 16;
/// Lets gateways acknowledge an edit before its status is written.
const REPORT_DELAY: SignedDuration = SignedDuration::from_millis(250);
/// Keeps session counts from costing a write for each attach.
const REPORT_PERIOD: SignedDuration = SignedDuration::from_secs(2);

#[derive(Debug)]
pub enum Input {
    GatewayPools(Change<GatewayPool>),
    BaseStations(Change<BaseStation>),
    DataNetworks(Change<DataNetwork>),
    LocalNetworks(Change<LocalNetwork>),
    Subnets(Change<Subnet>),
    Ues(Change<UserEquipment>),
    /// The status of a UE whose spec cannot be read. What it shows is given to nobody else.
    UnreadableUe(Name, Box<UserEquipmentStatus>),
    ClusterRanges(BTreeSet<IpNet>),
    ResolvedHosts(BTreeMap<Name, IpAddr>),
    PodWarnings(BTreeMap<GatewayName, String>),
    Connected(GatewayName, GatewayHello),
    Reported(GatewayName, report::Kind),
    Disconnected(GatewayName),
}

#[derive(Default)]
pub struct Effects {
    pub updates: Vec<(GatewayName, Vec<wire::Update>)>,
    pub writes: Vec<StatusWrite>,
    pub data_off_changes: Vec<DataOffChange>,
    pub plans: u64,
    pub procedure_results: Vec<ProcedureResult>,
    pub metrics: Option<MetricsSnapshot>,
}

pub struct Domain {
    timing: Timing,
    objects: Objects,
    observed: ObservedState,
    topology: Topology,
    topology_stale: bool,
    report_at: Timestamp,
    ues: Store<UserEquipment>,
    records: HashMap<Name, Record>,
    salvaged: HashMap<Name, UeState>,
    allocator: Allocator,
    outboxes: Outboxes,
    agenda: WorkQueue,
    flips: Vec<DataOffChange>,
    endings: Vec<ProcedureResult>,
    troubles: BTreeMap<Reason, i64>,
    /// Every stored UE has been planned once, so a snapshot leaves nobody out.
    serving: bool,
}

impl Domain {
    pub fn new(timing: Timing, runs_pods: bool, random: StdRng) -> Self {
        Self {
            timing,
            objects: Objects::default(),
            observed: ObservedState {
                runs_pods,
                ..ObservedState::default()
            },
            topology: Topology::default(),
            topology_stale: true,
            report_at: Timestamp::MAX,
            ues: Store::default(),
            records: HashMap::new(),
            salvaged: HashMap::new(),
            allocator: Allocator::new(timing.rest, random),
            outboxes: Outboxes::default(),
            agenda: WorkQueue::default(),
            flips: Vec::new(),
            endings: Vec::new(),
            troubles: BTreeMap::new(),
            serving: false,
        }
    }

    /// A domain with the default timing that knows that there are no objects yet, so that it
    /// plans as soon as it is given some.
    pub fn empty(random: StdRng, now: Timestamp) -> Self {
        fn none<K>() -> Change<K> {
            Change::Listed(Vec::new(), Vec::new())
        }
        let mut domain = Self::new(Timing::default(), false, random);
        for input in [
            Input::GatewayPools(none()),
            Input::BaseStations(none()),
            Input::DataNetworks(none()),
            Input::LocalNetworks(none()),
            Input::Subnets(none()),
            Input::Ues(none()),
            Input::ClusterRanges(BTreeSet::new()),
        ] {
            domain.handle(input, now);
        }
        domain
    }

    pub fn handle(&mut self, input: Input, now: Timestamp) {
        let touched = match input {
            Input::GatewayPools(change) => self.objects.pools.apply(change),
            Input::BaseStations(change) => self.objects.stations.apply(change),
            Input::DataNetworks(change) => self.objects.data_networks.apply(change),
            Input::LocalNetworks(change) => self.objects.local_networks.apply(change),
            Input::Subnets(change) => self.objects.subnets.apply(change),
            Input::UnreadableUe(name, status) => {
                if !self.records.contains_key(&name) && !self.salvaged.contains_key(&name) {
                    self.salvaged.insert(
                        name.clone(),
                        UeState::adopt(&name, Some(&status), &mut self.allocator, now),
                    );
                }
                return;
            }
            Input::Ues(change) => {
                // If it has been mended, it takes them back as it is tracked.
                for (name, state) in self.salvaged.extract_if(|name, _| change.settles(name)) {
                    state.release(&name, &mut self.allocator, now);
                }
                return self
                    .ues
                    .apply(change)
                    .into_iter()
                    .for_each(|ue| self.track(ue.name, now));
            }
            Input::Reported(gateway, report) => return self.handle_report(&gateway, report),
            Input::PodWarnings(warnings) => return self.observed.fleet_warnings = warnings,
            Input::ClusterRanges(ranges) => {
                return self.learn(|observed| observed.cluster = Some(ranges));
            }
            Input::ResolvedHosts(hosts) => return self.learn(|observed| observed.hosts = hosts),
            Input::Connected(gateway, greeting) => {
                self.outboxes.of(&gateway).reset(true);
                return self.learn(|observed| drop(observed.gateways.insert(gateway, greeting)));
            }
            Input::Disconnected(gateway) => {
                self.outboxes.of(&gateway).reset(false);
                return self.topology_stale = true;
            }
        };
        self.topology_stale |= touched.iter().any(|object| object.edited);
    }

    fn learn(&mut self, change: impl FnOnce(&mut ObservedState)) {
        change(&mut self.observed);
        self.topology_stale = true;
    }

    /// Brings the allocator up to date with one UE's arrival, change or departure.
    fn track(&mut self, name: Name, now: Timestamp) {
        let stored = self.ues.get(&name.0);
        let uid = stored.map(|stored| &stored.object.metadata.uid);
        if self
            .records
            .get(&name)
            .is_some_and(|record| Some(&record.object.metadata.uid) != uid)
            && let Some(record) = self.records.remove(&name)
        {
            record
                .trouble
                .into_iter()
                .for_each(|reason| *self.troubles.entry(reason).or_default() -= 1);
            record.state.release(&name, &mut self.allocator, now);
            for (session, gateway) in record.placed {
                self.outboxes.of(&gateway).set_session(
                    &SessionId {
                        ue: name.clone(),
                        session,
                    },
                    None,
                    Priority::Edit,
                );
            }
            self.agenda.set_timer(&name, None);
        }
        if let Some(stored) = stored {
            let before = self
                .records
                .get(&name)
                .and_then(|record| record.object.spec.attachment.as_ref());
            let procedure = metrics::procedure(before, stored.object.spec.attachment.as_ref());
            let record = self.records.entry(name.clone()).or_insert_with(|| {
                Record::new(
                    stored.object.clone(),
                    UeState::adopt(
                        &name,
                        stored.object.status.as_ref(),
                        &mut self.allocator,
                        now,
                    ),
                )
            });
            record.see(stored.object.clone());
            if let Some(procedure) = procedure.filter(|_| self.serving) {
                self.endings
                    .extend(record.end_procedure(Outcome::Superseded, now));
                record.procedure = Some((procedure, now).into());
            }
            // Its own status coming back frees what the last one showed, which should not wait for a sweep.
            self.agenda
                .add(name.clone(), record.priority.min(Priority::Edit));
            if std::mem::replace(&mut record.data_off, stored.object.spec.data_off)
                != record.data_off
            {
                self.flips.push(DataOffChange::new(&stored.object, now));
            }
        }
        let rivals = self.allocator.identities.update(
            &name,
            stored.map(|stored| (&*stored.object, stored.seniority)),
        );
        rivals
            .into_iter()
            .for_each(|ue| self.agenda.add(ue, Priority::Edit));
    }

    /// Does a bounded amount of the work that is due.
    pub fn work(&mut self, now: Timestamp) -> Effects {
        let mut effects = Effects {
            data_off_changes: std::mem::take(&mut self.flips),
            ..Effects::default()
        };
        if !self.has_everything() {
            return effects;
        }
        self.allocator.end_rests(now);
        if std::mem::take(&mut self.topology_stale)
            || (self.report_at <= now && self.topology.is_outdated(self.evidence(now)))
        {
            self.rebuild(now);
        }
        while (!self.serving || effects.plans < PLANS_PER_TURN as u64)
            && let Some(name) = self.agenda.next(now)
        {
            effects.writes.extend(self.plan(&name, now));
            effects.plans += 1;
        }
        (self.serving, effects.procedure_results) = (true, std::mem::take(&mut self.endings));
        if self.report_at <= now {
            self.report_at = now + REPORT_PERIOD;
            effects.writes.extend(self.topology.report(
                &mut self.objects,
                &self.observed,
                &self.outboxes,
                &self.allocator,
                now,
            ));
            self.outboxes
                .0
                .values_mut()
                .for_each(Outbox::offer_refused_again);
            effects.updates.extend(self.dismissals());
            effects.metrics = Some(self.census());
        }
        let members = self
            .outboxes
            .0
            .iter_mut()
            .filter(|(gateway, _)| self.topology.gateway(gateway).is_some());
        for (gateway, mut parts) in
            members.filter_map(|(gateway, outbox)| Some((gateway.clone(), outbox.poll()?)))
        {
            if parts[0].snapshot {
                parts[0].linger_ms = self.timing.grace.as_millis() as u64;
            }
            effects.updates.push((gateway, parts));
        }
        effects
    }

    fn evidence(&self, now: Timestamp) -> HealthInputs<'_> {
        let Self {
            observed,
            outboxes,
            allocator,
            timing,
            ..
        } = self;
        HealthInputs {
            observed,
            outboxes,
            allocator,
            timing,
            now,
            is_complete: self.serving,
        }
    }

    fn rebuild(&mut self, now: Timestamp) {
        let next = self.topology.next(&self.objects, self.evidence(now));
        let earlier = std::mem::replace(&mut self.topology, next);
        let (topology, outboxes) = (&self.topology, &mut self.outboxes);
        outboxes.0.retain(|_, outbox| !outbox.is_unused());
        self.observed
            .gateways
            .retain(|name, _| topology.gateway(name).is_some() || outboxes.0.contains_key(name));
        for (gateway, config) in topology.configs(&self.observed, self.timing.usage_period) {
            outboxes.of(gateway).set_config(config);
        }
        let troubled = topology.troubled_since(&earlier);
        for (name, _) in self.ues.iter() {
            let record = self
                .records
                .get_mut(name)
                .filter(|record| record.placed.iter().any(|(_, at)| troubled.contains(at)));
            let priority = record.map_or(Priority::Sweep, |record| {
                record.priority = record.priority.min(Priority::Edit);
                Priority::Edit
            });
            self.agenda.add(name.clone(), priority);
        }
        // At start, give gateways time to dial in before reporting them missing.
        self.report_at = self.report_at.min(
            now + if self.serving {
                REPORT_DELAY
            } else {
                REPORT_PERIOD
            },
        );
    }

    fn plan(&mut self, name: &Name, now: Timestamp) -> Option<StatusWrite> {
        let (stored, record) = (self.ues.get(&name.0)?, self.records.get_mut(name)?);
        let world = World {
            topology: &self.topology,
            outboxes: &self.outboxes,
            timing: &self.timing,
            now,
        };
        let plan = planner::plan(
            name,
            &stored.object,
            stored.last_status().as_deref(),
            &mut record.state,
            &mut self.allocator,
            world,
        );

        let (priority, mut placed) = (record.priority, Vec::new());
        for (id, rules) in plan.rules {
            for (gateway, rules) in rules {
                self.outboxes
                    .of(&gateway)
                    .set_session(&id, Some(rules), priority);
                placed.push((id.session.clone(), gateway));
            }
        }
        for (session, gateway) in std::mem::replace(&mut record.placed, placed.into()) {
            if !record
                .placed
                .iter()
                .any(|(kept, at)| (kept, at) == (&session, &gateway))
            {
                self.outboxes.of(&gateway).set_session(
                    &SessionId {
                        ue: name.clone(),
                        session,
                    },
                    None,
                    priority,
                );
            }
        }
        self.agenda.set_timer(name, plan.look_again);
        let status = plan.status?;
        record.priority = Priority::Sweep;
        let trouble = metrics::trouble(&status);
        self.endings.extend(record.end_procedure(
            trouble.map_or(Outcome::Programmed, Outcome::NotProgrammed),
            now,
        ));
        for (reason, step) in [
            (std::mem::replace(&mut record.trouble, trouble), -1),
            (trouble, 1),
        ] {
            reason
                .into_iter()
                .for_each(|reason| *self.troubles.entry(reason).or_default() += step);
        }
        self.ues.report(name, status, priority)
    }

    /// When to call [`Self::work`] again if no input comes.
    pub fn due(&self) -> Option<Timestamp> {
        self.serving.then(|| {
            self.agenda
                .due()
                .map_or(self.report_at, |time| time.min(self.report_at))
        })
    }

    pub fn ue(&self, name: &str) -> Option<&UserEquipment> {
        Some(&self.ues.get(name)?.object)
    }

    pub(crate) fn topology(&self) -> &Topology {
        &self.topology
    }

    pub fn is_serving(&self) -> bool {
        self.serving
    }

    /// The host names that base stations go by.
    pub fn hosts(&self) -> BTreeSet<Name> {
        self.objects
            .stations
            .iter()
            .filter_map(|(_, station)| station.spec.host.clone())
            .collect()
    }

    pub fn session_count(&self) -> usize {
        self.allocator.session_count()
    }

    fn has_everything(&self) -> bool {
        let Objects {
            pools,
            stations,
            data_networks,
            local_networks,
            subnets,
        } = &self.objects;
        let listed = [
            pools.listed,
            stations.listed,
            data_networks.listed,
            local_networks.listed,
            subnets.listed,
        ];
        listed == [true; 5] && self.ues.listed && self.observed.cluster.is_some()
    }
}

impl Input {
    pub fn applied(object: serde_json::Value) -> anyhow::Result<Input> {
        fn change<K: serde::de::DeserializeOwned>(
            object: serde_json::Value,
        ) -> anyhow::Result<Change<K>> {
            Ok(Change::Applied(serde_json::from_value(object)?))
        }
        Ok(match object["kind"].as_str().unwrap_or_default() {
            "GatewayPool" => Input::GatewayPools(change(object)?),
            "BaseStation" => Input::BaseStations(change(object)?),
            "DataNetwork" => Input::DataNetworks(change(object)?),
            "LocalNetwork" => Input::LocalNetworks(change(object)?),
            "Subnet" => Input::Subnets(change(object)?),
            "UserEquipment" => Input::Ues(change(object)?),
            other => anyhow::bail!("{other:?} is not one of Baton's kinds"),
        })
    }
}
