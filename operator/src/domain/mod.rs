//! One control domain's whole state, with no I/O: inputs go in, and updates and status writes come out.

mod agenda;
mod census;
mod flip;
mod record;
mod reports;
#[cfg(test)]
mod tests;

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    net::IpAddr,
};

use agenda::Agenda;
use baton_crds::*;
use baton_proto::{self as wire, report};
pub use census::{Census, Ending};
pub use flip::Flip;
use ipnet::IpNet;
use jiff::{SignedDuration, Timestamp};
use rand::rngs::StdRng;
use record::Record;

use crate::{
    ledger::{Ledger, SessionId},
    outbox::{Outbox, Outboxes},
    planner::{self, Timing, UeState, World},
    queue::Priority,
    store::{Change, StatusWrite, Store},
    topology::{Evidence, Greeting, Objects, Surroundings, Topology},
};

/// UEs planned between looks at the inputs.
const PLANS_PER_TURN: usize = 16;
/// Lets gateways acknowledge an edit before its status is written.
const REPORT_DELAY: SignedDuration = SignedDuration::from_millis(250);
/// Keeps session counts from costing a write for each attach.
const REPORT_PERIOD: SignedDuration = SignedDuration::from_secs(2);

#[derive(Debug)]
pub enum Input {
    Pools(Change<GatewayPool>),
    Stations(Change<BaseStation>),
    DataNetworks(Change<DataNetwork>),
    LocalNetworks(Change<LocalNetwork>),
    Subnets(Change<Subnet>),
    Ues(Change<UserEquipment>),
    /// The status of a UE whose spec cannot be read. What it shows is given to nobody else.
    Salvaged(Name, Box<UserEquipmentStatus>),
    Cluster(BTreeSet<IpNet>),
    Hosts(BTreeMap<Name, IpAddr>),
    FleetWarnings(BTreeMap<GatewayName, String>),
    Connected(GatewayName, Greeting),
    Reported(GatewayName, report::Kind),
    Disconnected(GatewayName),
}

#[derive(Default)]
pub struct Effects {
    pub updates: Vec<(GatewayName, Vec<wire::Update>)>,
    pub writes: Vec<StatusWrite>,
    pub flips: Vec<Flip>,
    pub plans: u64,
    pub endings: Vec<Ending>,
    pub census: Option<Census>,
}

pub struct Domain {
    timing: Timing,
    objects: Objects,
    surroundings: Surroundings,
    topology: Topology,
    topology_stale: bool,
    report_at: Timestamp,
    ues: Store<UserEquipment>,
    records: HashMap<Name, Record>,
    salvaged: HashMap<Name, UeState>,
    ledger: Ledger,
    outboxes: Outboxes,
    agenda: Agenda,
    flips: Vec<Flip>,
    endings: Vec<Ending>,
    troubles: BTreeMap<Box<str>, i64>,
    /// Every stored UE has been planned once, so a snapshot leaves nobody out.
    serving: bool,
}

impl Domain {
    pub fn new(timing: Timing, runs_pods: bool, random: StdRng) -> Self {
        Self {
            timing,
            objects: Objects::default(),
            surroundings: Surroundings {
                runs_pods,
                ..Surroundings::default()
            },
            topology: Topology::default(),
            topology_stale: true,
            report_at: Timestamp::MAX,
            ues: Store::default(),
            records: HashMap::new(),
            salvaged: HashMap::new(),
            ledger: Ledger::new(timing.rest, random),
            outboxes: Outboxes::default(),
            agenda: Agenda::default(),
            flips: Vec::new(),
            endings: Vec::new(),
            troubles: BTreeMap::new(),
            serving: false,
        }
    }

    pub fn handle(&mut self, input: Input, now: Timestamp) {
        let touched = match input {
            Input::Pools(change) => self.objects.pools.apply(change),
            Input::Stations(change) => self.objects.stations.apply(change),
            Input::DataNetworks(change) => self.objects.data_networks.apply(change),
            Input::LocalNetworks(change) => self.objects.local_networks.apply(change),
            Input::Subnets(change) => self.objects.subnets.apply(change),
            Input::Salvaged(name, status) => {
                if !self.records.contains_key(&name) && !self.salvaged.contains_key(&name) {
                    self.salvaged.insert(
                        name.clone(),
                        UeState::adopt(&name, Some(&status), &mut self.ledger, now),
                    );
                }
                return;
            }
            Input::Ues(change) => {
                // If it has been mended, it takes them back as it is tracked.
                for (name, state) in self.salvaged.extract_if(|name, _| change.settles(name)) {
                    state.release(&name, &mut self.ledger, now);
                }
                return self
                    .ues
                    .apply(change)
                    .into_iter()
                    .for_each(|ue| self.track(ue.name, now));
            }
            Input::Reported(gateway, report) => return self.handle_report(&gateway, report),
            Input::FleetWarnings(warnings) => return self.surroundings.fleet_warnings = warnings,
            Input::Cluster(ranges) => {
                return self.learn(|surroundings| surroundings.cluster = Some(ranges));
            }
            Input::Hosts(hosts) => return self.learn(|surroundings| surroundings.hosts = hosts),
            Input::Connected(gateway, greeting) => {
                self.outboxes.of(&gateway).reset(true);
                return self
                    .learn(|surroundings| drop(surroundings.gateways.insert(gateway, greeting)));
            }
            Input::Disconnected(gateway) => {
                self.outboxes.of(&gateway).reset(false);
                return self.topology_stale = true;
            }
        };
        self.topology_stale |= touched.iter().any(|object| object.edited);
    }

    fn learn(&mut self, change: impl FnOnce(&mut Surroundings)) {
        change(&mut self.surroundings);
        self.topology_stale = true;
    }

    /// Brings the ledger up to date with one UE's arrival, change or departure.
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
            record.state.release(&name, &mut self.ledger, now);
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
            let procedure = census::procedure(before, stored.object.spec.attachment.as_ref());
            let record = self.records.entry(name.clone()).or_insert_with(|| {
                Record::new(
                    stored.object.clone(),
                    UeState::adopt(&name, stored.object.status.as_ref(), &mut self.ledger, now),
                )
            });
            record.see(stored.object.clone());
            if let Some(procedure) = procedure.filter(|_| self.serving) {
                self.endings.extend(record.end_procedure("Superseded", now));
                record.procedure = Some((procedure, now).into());
            }
            // Its own status coming back frees what the last one showed, which should not wait for a sweep.
            self.agenda
                .add(name.clone(), record.priority.min(Priority::Edit));
            if std::mem::replace(&mut record.data_off, stored.object.spec.data_off)
                != record.data_off
            {
                self.flips.push(Flip::new(&stored.object, now));
            }
        }
        let rivals = self.ledger.identities.update(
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
            flips: std::mem::take(&mut self.flips),
            ..Effects::default()
        };
        if !self.has_everything() {
            return effects;
        }
        self.ledger.end_rests(now);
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
        (self.serving, effects.endings) = (true, std::mem::take(&mut self.endings));
        if self.report_at <= now {
            self.report_at = now + REPORT_PERIOD;
            effects.writes.extend(self.topology.report(
                &mut self.objects,
                &self.surroundings,
                &self.outboxes,
                &self.ledger,
                now,
            ));
            self.outboxes
                .0
                .values_mut()
                .for_each(Outbox::offer_refused_again);
            effects.updates.extend(self.dismissals());
            effects.census = Some(self.census());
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

    fn evidence(&self, now: Timestamp) -> Evidence<'_> {
        let Self {
            surroundings,
            outboxes,
            ledger,
            timing,
            ..
        } = self;
        Evidence {
            surroundings,
            outboxes,
            ledger,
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
        self.surroundings
            .gateways
            .retain(|name, _| topology.gateway(name).is_some() || outboxes.0.contains_key(name));
        for (gateway, config) in topology.configs(&self.surroundings, self.timing.usage_period) {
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
            &mut self.ledger,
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
        let trouble = census::trouble(&status);
        self.endings
            .extend(record.end_procedure(trouble.as_deref().unwrap_or(PROGRAMMED), now));
        for (reason, step) in [
            (std::mem::replace(&mut record.trouble, trouble.clone()), -1),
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

    pub fn topology(&self) -> &Topology {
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
        self.ledger.session_count()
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
        listed == [true; 5] && self.ues.listed && self.surroundings.cluster.is_some()
    }
}
