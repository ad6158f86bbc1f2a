//! The UEs of a domain: which of them to plan next, and what becomes of each plan.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use baton_crds::{
    Endpoint, GatewayName, Name, PROGRAMMED, Reason, UserEquipment, UserEquipmentStatus,
};
use jiff::Timestamp;
use kube::ResourceExt;

use super::{
    data_off::DataOffChange,
    procedure::{Outcome, Procedure, ProcedureResult},
    ue_entry::{Placement, UeEntry},
    work_queue::WorkQueue,
};
use crate::{
    allocator::Allocator,
    outbox::Outboxes,
    planner::{self, GatewayRules, Plan, PlanInputs, UeState},
    queue::Priority,
    session_id::SessionId,
    store::{Change, StatusWrite, Store, Touched},
    sweep::Sweep,
};

/// All UEs, with their planner state.
#[derive(Default)]
pub struct Ues {
    store: Store<UserEquipment>,
    entries: HashMap<Name, UeEntry>,
    /// What the UEs hold whose specs cannot be read. They are never planned.
    unreadable: HashMap<Name, UeState>,
    queue: WorkQueue,
    sweep: Sweep,
    /// How many attached UEs are not `Programmed`, for each reason that has ever occurred.
    unprogrammed: BTreeMap<Reason, i64>,
    data_off_changes: Vec<DataOffChange>,
    procedure_results: Vec<ProcedureResult>,
}

impl Ues {
    /// Stores what the watch reported, and returns the UEs that this concerns.
    pub fn apply(
        &mut self,
        change: Change<UserEquipment>,
        allocator: &mut Allocator,
        now: Timestamp,
    ) -> Vec<Touched> {
        // A UE that has become readable takes its addresses and TEIDs back in `track`.
        for (name, state) in self.unreadable.extract_if(|name, _| change.settles(name)) {
            state.release(&name, allocator, now);
        }
        self.store.apply(change)
    }

    /// Keeps what the status of an unreadable UE shows from being given to anybody else.
    pub fn hold_unreadable(
        &mut self,
        name: Name,
        status: &UserEquipmentStatus,
        allocator: &mut Allocator,
        now: Timestamp,
    ) {
        if !self.entries.contains_key(&name) && !self.unreadable.contains_key(&name) {
            let state = UeState::from_status(&name, Some(status), allocator, now);
            self.unreadable.insert(name, state);
        }
    }

    /// Removes a UE's rules and frees what it held, if it has been deleted or replaced by another
    /// object with the same name.
    pub fn forget_if_deleted(
        &mut self,
        name: &Name,
        allocator: &mut Allocator,
        outboxes: &mut Outboxes,
        now: Timestamp,
    ) {
        if let Some(stored) = self.store.get(&name.0)
            && let Some(entry) = self.entries.get(name)
            && stored.object.metadata.uid == entry.object.metadata.uid
        {
            return;
        }
        let Some(entry) = self.entries.remove(name) else {
            return;
        };
        self.count_unprogrammed(entry.unprogrammed, None);
        entry.state.release(name, allocator, now);
        for placement in &entry.placements {
            remove_rules(name, placement, Priority::Edit, outboxes);
        }
        self.queue.set_timer(name, None);
        self.sweep.remove(name);
    }

    /// Takes note of a UE that is new, changed or gone, and queues the UEs that this affects.
    ///
    /// `all_ues_planned` is false while the stored UEs are being loaded, which is no procedure.
    pub fn track(
        &mut self,
        name: &Name,
        allocator: &mut Allocator,
        all_ues_planned: bool,
        now: Timestamp,
    ) {
        let stored = self.store.get(&name.0);
        if let Some(ue) = stored.map(|stored| &stored.object) {
            let known = self.entries.get(name);
            let before = known.and_then(|entry| entry.object.spec.attachment.as_ref());
            let procedure = Procedure::between(before, ue.spec.attachment.as_ref());

            let entry = self.entries.entry(name.clone()).or_insert_with(|| {
                let state = UeState::from_status(name, ue.status.as_ref(), allocator, now);
                UeEntry::new(ue.clone(), state)
            });
            entry.update(ue.clone());
            if all_ues_planned && let Some(procedure) = procedure {
                let superseded = entry.end_procedure(Outcome::Superseded, now);
                self.procedure_results.extend(superseded);
                entry.begin_procedure(procedure, now);
            }
            if entry.data_off != ue.spec.data_off {
                entry.data_off = ue.spec.data_off;
                self.data_off_changes.push(DataOffChange::new(ue, now));
            }
            // Even the UE's own status coming back is worth an early plan: that frees the addresses
            // and TEIDs which only the last status showed.
            let priority = entry.priority.min(Priority::Edit);
            self.queue.add(name.clone(), priority);
        }
        for affected in allocator.identities.update(name, stored) {
            self.queue.add(affected, Priority::Edit);
        }
    }

    /// Queues a UE whose rules a gateway has answered, at the priority of its change.
    pub fn resume_planning(&mut self, name: Name) {
        if let Some(entry) = self.entries.get(&name) {
            self.queue.add(name, entry.priority);
        }
    }

    /// Notes a gateway's report that downlink is waiting for a session.
    pub fn request_paging(&mut self, gateway: &GatewayName, session: SessionId) {
        if let Some(entry) = self.queue_reported(gateway, session.ue, Priority::Move) {
            entry.state.request_paging();
        }
    }

    /// Notes a gateway's report that a base station has sent an Error Indication for a session.
    pub fn note_error_indication(
        &mut self,
        gateway: &GatewayName,
        id: SessionId,
        endpoint: Endpoint,
    ) {
        if let Some(entry) = self.queue_reported(gateway, id.ue, Priority::Edit) {
            entry
                .state
                .note_error_indication(&id.session, endpoint, &entry.object);
        }
    }

    /// Queues the UE that a gateway reports on, and returns it. A gateway is believed only about
    /// UEs whose rules it holds.
    fn queue_reported(
        &mut self,
        gateway: &GatewayName,
        name: Name,
        priority: Priority,
    ) -> Option<&mut UeEntry> {
        let entry = self.entries.get_mut(&name)?;
        if !entry.is_placed_at(gateway) {
            return None;
        }
        entry.raise_priority(priority);
        self.queue.add(name, entry.priority);
        Some(entry)
    }

    /// Queues every UE, after the topology has changed. Those on `changed_gateways` go first.
    pub fn queue_all(&mut self, changed_gateways: &BTreeSet<&GatewayName>) {
        for (name, _) in self.store.iter() {
            let mut priority = Priority::Sweep;
            if let Some(entry) = self.entries.get_mut(name) {
                let mut placements = entry.placements.iter();
                if placements.any(|placement| changed_gateways.contains(&placement.gateway)) {
                    entry.raise_priority(Priority::Edit);
                    priority = Priority::Edit;
                }
            }
            self.queue.add(name.clone(), priority);
        }
    }

    /// Begins to track when the gateways hold every UE's rules as they follow from an edit.
    pub fn begin_sweep(&mut self) {
        for (name, _) in self.store.iter() {
            self.sweep.add(name);
        }
    }

    /// How far the last edits have come.
    pub fn sweep(&self) -> &Sweep {
        &self.sweep
    }

    /// Takes the UE that is to be planned next.
    pub fn next_to_plan(&mut self, now: Timestamp) -> Option<Name> {
        self.queue.pop(now)
    }

    /// When there is next a UE to plan. The time may be in the past.
    pub fn next_plan_due(&self) -> Option<Timestamp> {
        self.queue.due()
    }

    /// Runs the planner on a UE, unless that has been deleted since it was queued.
    pub fn plan(
        &mut self,
        name: &Name,
        allocator: &mut Allocator,
        inputs: PlanInputs,
    ) -> Option<Plan> {
        let stored = self.store.get(&name.0)?;
        let state = &mut self.entries.get_mut(name)?.state;
        let last_status = stored.last_status();
        let last_status = last_status.as_deref();
        let plan = planner::plan(name, &stored.object, last_status, state, allocator, inputs);
        Some(plan)
    }

    /// Puts a plan's rules in the outboxes. Returns the write of its status, if that is new.
    pub fn apply_plan(
        &mut self,
        name: &Name,
        plan: Plan,
        outboxes: &mut Outboxes,
        now: Timestamp,
    ) -> Option<StatusWrite> {
        let entry = self.entries.get_mut(name)?;
        let priority = entry.priority;
        let placements = set_rules(plan.rules, priority, outboxes);
        for placement in &entry.placements {
            if !placements.contains(placement) {
                remove_rules(name, placement, priority, outboxes);
            }
        }
        entry.placements = placements.into();
        self.queue.set_timer(name, plan.replan_at);

        let reason = plan.status.as_ref().and_then(unprogrammed_reason);
        let ue = &self.store.get(&name.0)?.object;
        let mut status = plan.status;
        let has_new_labels = status
            .as_ref()
            .is_some_and(|it| it.observed_labels != *ue.labels());
        if has_new_labels || !self.sweep.is_done() {
            let mut behind = gateways_behind(name, ue, &entry.placements, outboxes);
            if let Some(status) = &mut status
                && behind.is_empty()
                && !reason.is_some_and(Reason::awaits_gateways)
            {
                status.observed_labels = ue.labels().clone();
                self.sweep.remove(name);
            } else {
                behind.extend(entry.placements.iter().map(|it| it.gateway.clone()));
                self.sweep.await_gateways(name, behind);
            }
        }

        // A plan with a status ends the change that was under way.
        let status = status?;
        entry.priority = Priority::Sweep;
        let outcome = reason.map_or(Outcome::Programmed, Outcome::NotProgrammed);
        self.procedure_results
            .extend(entry.end_procedure(outcome, now));
        let earlier_reason = entry.unprogrammed;
        entry.unprogrammed = reason;
        self.count_unprogrammed(earlier_reason, reason);
        self.store.set_status(name, status, priority)
    }

    /// Moves one UE from the count of one reason to that of another.
    fn count_unprogrammed(&mut self, before: Option<Reason>, after: Option<Reason>) {
        if let Some(reason) = before {
            *self.unprogrammed.entry(reason).or_default() -= 1;
        }
        if let Some(reason) = after {
            *self.unprogrammed.entry(reason).or_default() += 1;
        }
    }

    pub fn get(&self, name: &str) -> Option<&UserEquipment> {
        Some(&self.store.get(name)?.object)
    }

    /// Whether the UEs have been listed at least once.
    pub fn is_listed(&self) -> bool {
        self.store.is_listed()
    }

    /// How many attached UEs are not `Programmed`, for each reason that has ever occurred.
    pub fn unprogrammed_counts(&self) -> &BTreeMap<Reason, i64> {
        &self.unprogrammed
    }

    pub fn take_data_off_changes(&mut self) -> Vec<DataOffChange> {
        std::mem::take(&mut self.data_off_changes)
    }

    pub fn take_procedure_results(&mut self) -> Vec<ProcedureResult> {
        std::mem::take(&mut self.procedure_results)
    }
}

/// Puts a UE's rules in their gateways' outboxes, and returns where they went.
fn set_rules(
    rules: BTreeMap<SessionId, GatewayRules>,
    priority: Priority,
    outboxes: &mut Outboxes,
) -> Vec<Placement> {
    let mut placements = Vec::new();
    for (id, by_gateway) in rules {
        for (gateway, rules) in by_gateway {
            let outbox = outboxes.entry(&gateway);
            outbox.set_session(&id, Some(rules), priority);
            let session = id.session.clone();
            placements.push(Placement { session, gateway });
        }
    }
    placements
}

/// The gateways that have yet to accept a UE's rules, or to remove some.
///
/// Retiring paths count too, since a subnet that no longer admits the UE is open on them until then.
fn gateways_behind(
    name: &Name,
    ue: &UserEquipment,
    placements: &[Placement],
    outboxes: &Outboxes,
) -> Vec<GatewayName> {
    let mut behind = Vec::new();
    for placement in placements {
        let id = SessionId::new(name, &placement.session);
        if !outboxes.has_accepted(&placement.gateway, &id) {
            behind.push(placement.gateway.clone());
        }
    }
    for session in &ue.spec.sessions {
        let id = SessionId::new(name, &session.name);
        behind.extend(outboxes.removing(&id).cloned());
    }
    behind
}

fn remove_rules(ue: &Name, placement: &Placement, priority: Priority, outboxes: &mut Outboxes) {
    let id = SessionId::new(ue, &placement.session);
    let outbox = outboxes.entry(&placement.gateway);
    outbox.set_session(&id, None, priority);
}

/// Why a UE is not `Programmed`, unless it is, or is merely detached.
fn unprogrammed_reason(status: &UserEquipmentStatus) -> Option<Reason> {
    let reason = Reason::of(status.conditions.get(PROGRAMMED)?);
    reason.filter(|reason| *reason != Reason::Detached)
}
