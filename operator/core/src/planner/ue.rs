//! One UE's sessions, planned together.

use baton_crds::*;

use super::{
    Plan, SessionContext, UeState, World, policy, requests,
    session::{Progress, SessionState},
    transfer::{Passage, system_entry},
};
use crate::{
    allocator::{Allocator, SessionId},
    problem::{Problem, conditions},
};

pub fn plan(
    name: &Name,
    ue: &UserEquipment,
    last: Option<&UserEquipmentStatus>,
    state: &mut UeState,
    allocator: &mut Allocator,
    world: World,
) -> Plan {
    let rival = allocator
        .identities
        .imsi_owner(&ue.spec.imsi)
        .filter(|owner| *owner != name);
    let mut problems = Vec::from_iter(rival.map(|owner| {
        Problem::new(
            Reason::DuplicateImsi,
            format!("IMSI {} belongs to UserEquipment {owner}", ue.spec.imsi),
        )
    }));
    let attachment = ue.spec.attachment.as_ref().filter(|_| problems.is_empty());
    let refusal = state
        .suspension
        .follow(name, attachment, allocator, world)
        .err();
    let sessions = requests::granted(ue, state, world, &mut problems);
    let (plan, status) = Default::default();
    let mut pass = Pass {
        name,
        ue,
        attachment,
        refusal,
        world,
        plan,
        status,
        problems,
        waiting: false,
    };
    pass.plan.wake_at(state.suspension.expiry());

    // A session is left behind only once it is known how those that move have fared.
    let (moving, ending): (Vec<_>, Vec<_>) = sessions
        .iter()
        .partition(|spec| !matches!(pass.passage(spec, state), Passage::Ends(_)));
    for spec in &moving {
        pass.session(&spec.name, Some(spec), false, state, allocator);
    }
    let committed = !ending.is_empty() && pass.is_in_new_system(&moving, state);
    for spec in ending {
        pass.session(&spec.name, Some(spec), committed, state, allocator);
    }
    let unlisted = state
        .sessions
        .keys()
        .filter(|name| sessions.iter().all(|spec| spec.name != **name));
    for session in Vec::from_iter(unlisted.cloned()) {
        pass.session(&session, None, false, state, allocator);
    }
    pass.finish(last, state)
}

/// A plan in the making.
struct Pass<'a> {
    name: &'a Name,
    ue: &'a UserEquipment,
    attachment: Option<&'a Attachment>,
    /// Why the sessions must stay as they are.
    refusal: Option<Problem>,
    world: World<'a>,
    plan: Plan,
    status: UserEquipmentStatus,
    problems: Vec<Problem>,
    waiting: bool,
}

impl Pass<'_> {
    fn id(&self, session: &Name) -> SessionId {
        SessionId {
            ue: self.name.clone(),
            session: session.clone(),
        }
    }

    fn passage(&self, spec: &Session, state: &UeState) -> Passage {
        let Some((session, attachment)) = state.sessions.get(&spec.name).zip(self.attachment)
        else {
            return Passage::Ordinary;
        };
        let subject = SessionContext {
            id: &self.id(&spec.name),
            ue: self.ue,
            attachment,
            spec,
        };
        session.passage(subject, &attachment.base_station, self.world)
    }

    /// Whether one of the sessions that move has arrived, or there is none and the UE can be served.
    fn is_in_new_system(&self, moving: &[&Session], state: &UeState) -> bool {
        let is_established = |spec: &&&Session| {
            state
                .sessions
                .get(&spec.name)
                .is_some_and(|s| s.committed.is_some())
        };
        let arrivals = moving
            .iter()
            .filter(is_established)
            .map(|spec| self.passage(spec, state) == Passage::Ordinary);
        let is_served = || {
            self.attachment
                .is_some_and(|a| self.world.topology.serving_pools(a.into()).is_ok())
        };
        self.refusal.is_none() && arrivals.reduce(|a, b| a || b).unwrap_or_else(is_served)
    }

    /// With `left_behind`, the UE is in the other system and the session ends.
    fn session(
        &mut self,
        name: &Name,
        spec: Option<&Session>,
        left_behind: bool,
        state: &mut UeState,
        allocator: &mut Allocator,
    ) {
        let (id, world) = (self.id(name), self.world);
        let mut current = state.sessions.remove(name).unwrap_or_default();
        let usable = spec.filter(|spec| {
            check(&id, spec, allocator, world)
                .map_err(|p| self.problems.push(p))
                .is_ok()
        });
        if let Some((spec, attachment)) = usable.zip(self.attachment) {
            let subject = SessionContext {
                id: &id,
                ue: self.ue,
                attachment,
                spec,
            };
            let reason = match current.passage(subject, &attachment.base_station, world) {
                _ if current.stays_released(subject) => current.released,
                Passage::Ends(reason) if left_behind => Some(reason),
                _ => policy::releases(subject, &world.topology.data_networks[&spec.data_network])
                    .then_some(ReleaseReason::DataOff),
            };
            match reason {
                Some(reason) => {
                    *current = SessionState {
                        released: Some(reason),
                        ..SessionState::default()
                    };
                    self.status.released.push(Released {
                        name: name.clone(),
                        reason,
                    });
                }
                None => self.advance(subject, &mut current, state, allocator),
            }
        } else {
            *current = SessionState::default();
        }
        // What the API still shows stays taken: an operator that starts now would adopt it.
        let claims = current.claims(self.ue.established(&name.0));
        if spec.is_some() || !claims.is_empty() {
            state.sessions.insert(name.clone(), current);
        }
        allocator.settle(&id, claims, world.now);
    }

    fn advance(
        &mut self,
        subject: SessionContext,
        current: &mut SessionState,
        others: &UeState,
        allocator: &mut Allocator,
    ) {
        let step = current.advance(subject, self.refusal.as_ref(), allocator, self.world);
        match step.progress {
            Progress::Waiting => self.waiting = true,
            Progress::Settled(found) => self.problems.extend(found),
        }
        let bearers = others
            .sessions
            .values()
            .filter_map(|other| other.transferability.as_ref()?.bearer_id);
        current.decide_transferability(subject, bearers.collect(), self.world);
        self.plan.wake_at(step.look_again);
        self.plan.rules.insert(subject.id.clone(), step.rules);
        self.status
            .sessions
            .extend(current.status(subject, self.world));
    }

    fn finish(mut self, last: Option<&UserEquipmentStatus>, state: &mut UeState) -> Plan {
        let (ue, mut status) = (self.ue, self.status);
        if ue.spec.attachment.is_none() {
            self.problems
                .push(Problem::new(Reason::Detached, "the UE has no attachment"));
        }
        status.conditions = conditions(
            &self.problems,
            ue.metadata.generation,
            last.map(|last| &last.conditions),
            self.world.now,
        );
        let place = |name: &Name| ue.spec.sessions.iter().position(|spec| spec.name == *name);
        status.sessions.sort_by_key(|session| place(&session.name));
        status.released.sort_by_key(|session| place(&session.name));
        status.system_entry = self.attachment.map(|_| system_entry(ue, &status.sessions));
        status.data_off = ue.spec.data_off;
        // Gateways report once for each idle spell, and a wake that fails does not end the spell.
        let asleep = self.refusal.is_some()
            || state
                .sessions
                .values()
                .any(|session| session.lost.is_some())
            || self.attachment.is_some_and(|a| a.state != State::Connected);
        state.paging &= asleep || status.sessions.iter().any(|session| session.serving.idle);
        status.paging = state.paging && asleep;
        state.suspension.report(&mut status);
        Plan {
            status: (!self.waiting).then_some(status),
            ..self.plan
        }
    }
}

/// What rules a session out wherever the UE is.
fn check(
    id: &SessionId,
    spec: &Session,
    allocator: &Allocator,
    world: World,
) -> Result<(), Problem> {
    if let Some(address) = spec.ipv4
        && let Some(owner) = allocator
            .identities
            .address_owner(address.0)
            .filter(|owner| *owner != id)
    {
        let message = format!(
            "{address} is the static address of session {} of UserEquipment {}",
            owner.session, owner.ue
        );
        return Err(Problem::new(Reason::DuplicateAddress, message));
    }
    match world
        .topology
        .data_networks
        .contains_key(&spec.data_network)
    {
        true => Ok(()),
        false => Err(Problem::not_found(
            Reason::DataNetworkNotFound,
            &spec.data_network,
        )),
    }
}
