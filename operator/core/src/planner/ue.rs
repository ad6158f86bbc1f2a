//! Plans all sessions of one UE, and makes the UE's status.

use std::collections::{BTreeMap, BTreeSet};

use baton_crds::{
    Attachment, Name, Reason, ReleaseReason, Released, Session, State, UserEquipment,
    UserEquipmentStatus,
};
use jiff::Timestamp;

use super::{
    context::{PlanInputs, SessionContext},
    data_off,
    requests::granted_sessions,
    session::{self, GatewayRules, Progress, SessionState, TransferVerdict, interworking},
    ue_state::UeState,
};
use crate::{
    allocator::Allocator,
    problem::{Problem, Referent, conditions},
    session_id::SessionId,
};

/// The result of planning a UE.
#[derive(Default)]
pub struct Plan {
    /// Everything that the gateways should hold for the UE, by session.
    pub rules: BTreeMap<SessionId, GatewayRules>,
    /// The UE's status. There is none while gateways have yet to answer, so that one change costs
    /// one write.
    pub status: Option<UserEquipmentStatus>,
    /// When to plan the UE again, if nothing else happens first.
    pub replan_at: Option<Timestamp>,
}

/// Takes a UE as far towards what its spec asks for as the gateways' acknowledgements allow.
pub fn plan(
    name: &Name,
    ue: &UserEquipment,
    last_status: Option<&UserEquipmentStatus>,
    state: &mut UeState,
    allocator: &mut Allocator,
    inputs: PlanInputs,
) -> Plan {
    let mut problems = Vec::new();
    let mut attachment = ue.spec.attachment.as_ref();
    if let Err(problem) = check_imsi(name, ue, allocator) {
        problems.push(problem);
        attachment = None;
    }
    let resumed = state.suspension.update(name, attachment, allocator, inputs);
    let sessions = granted_sessions(ue, state, inputs.topology, &mut problems);
    let mut planner = UePlanner {
        name,
        ue,
        attachment,
        inputs,
        refusal: resumed.err(),
        plan: Plan {
            replan_at: state.suspension.expiry(),
            ..Plan::default()
        },
        state,
        allocator,
        status: UserEquipmentStatus::default(),
        problems,
        is_waiting: false,
    };
    planner.plan_sessions(&sessions);
    planner.release_sessions_other_than(&sessions);
    planner.finish(last_status)
}

/// One run of the planner for one UE.
struct UePlanner<'a> {
    name: &'a Name,
    ue: &'a UserEquipment,
    /// The UE's attachment. A UE whose IMSI is another's is treated as if it had none.
    attachment: Option<&'a Attachment>,
    inputs: PlanInputs<'a>,
    /// Why the attachment is refused, so that the sessions must keep their paths.
    refusal: Option<Problem>,
    state: &'a mut UeState,
    allocator: &'a mut Allocator,
    plan: Plan,
    status: UserEquipmentStatus,
    problems: Vec<Problem>,
    /// Whether some session waits for a gateway's answer.
    is_waiting: bool,
}

impl UePlanner<'_> {
    /// Plans the sessions that the UE should have.
    ///
    /// In a move between 4G and 5G, those that cannot move come last. They are released only once
    /// the UE is known to have arrived in the other system.
    fn plan_sessions(&mut self, sessions: &[Session]) {
        let (staying_behind, moving): (Vec<&Session>, Vec<&Session>) = sessions
            .iter()
            .partition(|spec| matches!(self.transfer_verdict(spec), TransferVerdict::Ends(_)));
        for spec in &moving {
            self.plan_session(spec, false);
        }
        if staying_behind.is_empty() {
            return;
        }
        let has_changed_system = self.has_changed_system(&moving);
        for spec in staying_behind {
            self.plan_session(spec, has_changed_system);
        }
    }

    /// What the UE's present base station means for a session that is in the other system.
    fn transfer_verdict(&self, spec: &Session) -> TransferVerdict {
        let (Some(state), Some(attachment)) =
            (self.state.sessions.get(&spec.name), self.attachment)
        else {
            return TransferVerdict::SameSystem;
        };
        let session = SessionContext {
            id: &SessionId::new(self.name, &spec.name),
            ue: self.ue,
            attachment,
            spec,
            inputs: self.inputs,
        };
        interworking::transfer_verdict(state, session, &attachment.base_station)
    }

    /// Whether the UE is in the other system: one of the sessions that move has arrived there, or
    /// none of those is established and a pool serves the UE.
    fn has_changed_system(&self, moving: &[&Session]) -> bool {
        if self.refusal.is_some() {
            return false;
        }
        let mut established = moving.to_vec();
        established.retain(|spec| self.state.serving_path(&spec.name).is_some());
        if established.is_empty() {
            let location = self.attachment.map(Into::into);
            return location.is_some_and(|at| self.inputs.topology.serving_pools(at).is_ok());
        }
        established
            .iter()
            .any(|spec| self.transfer_verdict(spec) == TransferVerdict::SameSystem)
    }

    /// Plans one session. If the UE `has_changed_system`, a session that cannot move is released.
    fn plan_session(&mut self, spec: &Session, has_changed_system: bool) {
        let id = SessionId::new(self.name, &spec.name);
        let mut state = self.state.sessions.remove(&spec.name).unwrap_or_default();
        match (self.check_session(&id, spec), self.attachment) {
            (Ok(()), Some(attachment)) => {
                let session = SessionContext {
                    id: &id,
                    ue: self.ue,
                    attachment,
                    spec,
                    inputs: self.inputs,
                };
                match release_reason(&state, session, has_changed_system) {
                    Some(reason) => self.release_session(&mut state, &spec.name, reason),
                    None => self.advance_session(&mut state, session),
                }
            }
            (Ok(()), None) => *state = SessionState::default(),
            (Err(problem), _) => {
                self.problems.push(problem);
                *state = SessionState::default();
            }
        }
        let claims = state.claims(self.ue.established(&spec.name.0));
        self.allocator.set_claims(&id, claims, self.inputs.now);
        self.state.sessions.insert(spec.name.clone(), state);
    }

    /// Checks for what rules a session out wherever the UE is.
    fn check_session(&self, id: &SessionId, spec: &Session) -> Result<(), Problem> {
        if let Some(address) = spec.ipv4
            && let Some(owner) = self.allocator.identities.address_owner(address.0)
            && owner != id
        {
            let message = format!(
                "{address} is the static address of session {} of UserEquipment {}",
                owner.session, owner.ue
            );
            return Err(Problem::new(Reason::DuplicateAddress, message));
        }
        let network = &spec.data_network;
        if !self.inputs.topology.data_networks.contains_key(network) {
            return Err(Problem::not_found(Referent::DataNetwork, network));
        }
        Ok(())
    }

    fn release_session(&mut self, state: &mut SessionState, name: &Name, reason: ReleaseReason) {
        *state = SessionState::released(reason);
        self.status.released.push(Released {
            name: name.clone(),
            reason,
        });
    }

    fn advance_session(&mut self, state: &mut SessionState, session: SessionContext) {
        state.release_reason = None;
        let step = session::advance(state, session, self.refusal.as_ref(), self.allocator);
        match step.progress {
            Progress::Waiting => self.is_waiting = true,
            Progress::Settled(problems) => self.problems.extend(problems),
        }
        interworking::decide_transferability(state, session, &self.bearer_ids_in_use());

        let times = [self.plan.replan_at, step.replan_at];
        self.plan.replan_at = times.into_iter().flatten().min();
        self.plan.rules.insert(session.id.clone(), step.rules);
        if let Some(status) = session::status(state, session) {
            self.status.sessions.push(status);
        }
    }

    /// The EPS bearer IDs of the UE's sessions, apart from the one that is being planned.
    fn bearer_ids_in_use(&self) -> BTreeSet<u8> {
        let sessions = self.state.sessions.values();
        sessions
            .filter_map(|state| state.transferability.as_ref()?.bearer_id)
            .collect()
    }

    /// Releases the sessions that the UE no longer has, or no longer asks for.
    fn release_sessions_other_than(&mut self, wanted: &[Session]) {
        self.state.sessions.retain(|name, state| {
            if wanted.iter().any(|spec| spec.name == *name) {
                return true;
            }
            **state = SessionState::default();
            // The session is remembered until its address and TEIDs have left the stored status.
            let claims = state.claims(self.ue.established(&name.0));
            let is_still_shown = !claims.is_empty();
            let id = SessionId::new(self.name, name);
            self.allocator.set_claims(&id, claims, self.inputs.now);
            is_still_shown
        });
    }

    /// Completes the UE's status, and returns the plan.
    fn finish(mut self, last_status: Option<&UserEquipmentStatus>) -> Plan {
        let ue = self.ue;
        if ue.spec.attachment.is_none() {
            let problem = Problem::new(Reason::Detached, "the UE has no attachment");
            self.problems.push(problem);
        }
        let paging = self.update_paging();
        if self.is_waiting {
            return self.plan;
        }

        let mut status = self.status;
        let last = last_status.map(|last| &last.conditions);
        status.conditions = conditions(
            &self.problems,
            ue.metadata.generation,
            last,
            self.inputs.now,
        );
        status
            .sessions
            .sort_by_key(|session| position_in_spec(ue, &session.name));
        status
            .released
            .sort_by_key(|session| position_in_spec(ue, &session.name));
        if self.attachment.is_some() {
            status.system_entry = Some(interworking::system_entry(ue, &status.sessions));
        }
        status.data_off = ue.spec.data_off;
        status.paging = paging;
        if let Some(last) = last_status {
            // The domain replaces these once the gateways hold what follows from the new ones.
            status.observed_labels = last.observed_labels.clone();
        }
        self.state.suspension.write_status(&mut status);
        Plan {
            status: Some(status),
            ..self.plan
        }
    }

    /// Forgets a request for paging once the UE has woken. Returns whether to page the UE now.
    fn update_paging(&mut self) -> bool {
        let mut sessions = self.state.sessions.values();
        let needs_paging = self.refusal.is_some()
            || sessions.any(|session| session.lost_tunnel.is_some())
            || self
                .attachment
                .is_some_and(|it| it.state != State::Connected);
        // A gateway reports waiting downlink only once while a path is idle. If a wake fails, the
        // path stays idle, so the request must be remembered for when the UE goes idle again.
        let mut shown = self.status.sessions.iter();
        let has_idle_path = shown.any(|session| session.serving.idle);
        if !needs_paging && !has_idle_path {
            self.state.paging = false;
        }
        self.state.paging && needs_paging
    }
}

/// Checks that no older UE has the same IMSI.
fn check_imsi(name: &Name, ue: &UserEquipment, allocator: &Allocator) -> Result<(), Problem> {
    let imsi = &ue.spec.imsi;
    match allocator.identities.imsi_owner(imsi) {
        Some(owner) if owner != name => {
            let message = format!("IMSI {imsi} belongs to UserEquipment {owner}");
            Err(Problem::new(Reason::DuplicateImsi, message))
        }
        _ => Ok(()),
    }
}

/// Why a session that the UE asks for is not to be established, if there is a reason.
fn release_reason(
    state: &SessionState,
    session: SessionContext,
    has_changed_system: bool,
) -> Option<ReleaseReason> {
    if let Some(reason) = interworking::lasting_release_reason(state, session) {
        return Some(reason);
    }
    let base_station = &session.attachment.base_station;
    if has_changed_system
        && let TransferVerdict::Ends(reason) =
            interworking::transfer_verdict(state, session, base_station)
    {
        return Some(reason);
    }
    if data_off::releases_session(session) {
        return Some(ReleaseReason::DataOff);
    }
    None
}

fn position_in_spec(ue: &UserEquipment, session: &Name) -> Option<usize> {
    let mut sessions = ue.spec.sessions.iter();
    sessions.position(|spec| spec.name == *session)
}
