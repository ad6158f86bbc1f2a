//! From a UE, the topology and the time to rules for each gateway, a status, and when to look again.
//!
//! Every procedure is the same function finding another path: `choice` says which path a session
//! should have, `breakout`, `route` and `chain` which gateways make it, `change` takes the steps from the path that it
//! has to that one, and `rules` says what each gateway does at each step.

mod breakout;
mod chain;
mod change;
mod choice;
mod layout;
mod route;
mod rules;
mod session;
mod suspension;

use std::collections::BTreeMap;

use baton_crds::*;
use baton_proto as wire;
use jiff::{SignedDuration, Timestamp};
use session::{Progress, SessionState};
use suspension::Suspension;

use crate::{
    ledger::{Ledger, SessionId},
    outbox::Outboxes,
    problem::{Problem, conditions},
    topology::{Location, Topology},
};

#[derive(Clone, Copy, Debug, clap::Args)]
pub struct Timing {
    /// How long an old path keeps working after status shows the new one
    #[arg(long, env = "BATON_GRACE", default_value = "5s", value_parser = crate::flags::duration)]
    pub grace: SignedDuration,
    /// How long a gateway may take to acknowledge rules before the change is undone
    #[arg(long, env = "BATON_ACK_TIMEOUT", default_value = "5s", value_parser = crate::flags::duration)]
    pub ack_timeout: SignedDuration,
    /// How long a freed address or TEID stays unused
    #[arg(long, env = "BATON_REST", default_value = "10s", value_parser = crate::flags::duration)]
    pub rest: SignedDuration,
    /// How long a suspended UE's resume ID is good for
    #[arg(long, env = "BATON_RESUME_LIFETIME", default_value = "24h", value_parser = crate::flags::duration)]
    pub resume_lifetime: SignedDuration,
}

/// What a plan is made from, beside the UE.
#[derive(Clone, Copy)]
pub struct World<'a> {
    pub topology: &'a Topology,
    pub outboxes: &'a Outboxes,
    pub timing: &'a Timing,
    pub now: Timestamp,
}

/// The UE's last status, plus the steps under way, which a new operator can do without.
#[derive(Default)]
pub struct UeState {
    sessions: BTreeMap<Name, SessionState>,
    suspension: Suspension,
    paging: bool,
}

pub type Rules = BTreeMap<GatewayName, wire::Session>;

#[derive(Default)]
pub struct Plan {
    /// Everything that the gateways should hold for the UE.
    pub rules: BTreeMap<SessionId, Rules>,
    /// Absent while gateways are still answering, so that one change costs one write.
    pub status: Option<UserEquipmentStatus>,
    pub look_again: Option<Timestamp>,
}

/// One session's view of its UE.
#[derive(Clone, Copy)]
struct Subject<'a> {
    id: &'a SessionId,
    ue: &'a UserEquipment,
    attachment: &'a Attachment,
    spec: &'a Session,
}

impl<'a> Subject<'a> {
    fn location(self) -> Location<'a> {
        Location { station: &self.attachment.base_station, cell: self.attachment.cell }
    }
}

impl UeState {
    /// Takes over what an earlier operator allocated, unless another UE has it.
    pub fn adopt(name: &Name, ue: &UserEquipment, ledger: &mut Ledger, now: Timestamp) -> Self {
        let Some(status) = &ue.status else { return Self::default() };
        let mut sessions = BTreeMap::new();
        for stored in &status.sessions {
            let (id, state) =
                (SessionId { ue: name.clone(), session: stored.name.clone() }, SessionState::from(stored));
            let claims = state.claims(None);
            if ledger.admits(&id, &claims) && !stored.serving.hops.is_empty() {
                ledger.settle(&id, claims, now);
                sessions.insert(id.session, state);
            }
        }
        Self { sessions, suspension: Suspension::adopt(name, status, ledger), paging: status.paging }
    }

    /// Frees everything of a UE that no longer exists.
    pub fn release(mut self, name: &Name, ledger: &mut Ledger, now: Timestamp) {
        self.suspension.end(name, ledger);
        for session in self.sessions.into_keys() {
            ledger.settle(&SessionId { ue: name.clone(), session }, Default::default(), now);
        }
    }

    /// A gateway has downlink waiting. It counts only if the UE is not connected.
    pub fn request_paging(&mut self) {
        self.paging = true;
    }
}

pub fn plan(
    name: &Name,
    ue: &UserEquipment,
    last: Option<&UserEquipmentStatus>,
    state: &mut UeState,
    ledger: &mut Ledger,
    world: World,
) -> Plan {
    let (mut plan, mut status, mut problems, mut waiting) =
        (Plan::default(), UserEquipmentStatus::default(), Vec::new(), false);
    let rival = ledger.identities.imsi_owner(&ue.spec.imsi).filter(|owner| *owner != name);
    problems.extend(rival.map(|owner| {
        Problem::new(Reason::DuplicateImsi, format!("IMSI {} belongs to UserEquipment {owner}", ue.spec.imsi))
    }));
    let attachment = ue.spec.attachment.as_ref().filter(|_| problems.is_empty());

    let refusal = state.suspension.follow(name, attachment, ledger, world).err();
    plan.wake_at(state.suspension.expiry());

    let listed = ue.spec.sessions.iter().map(|spec| (spec.name.clone(), Some(spec)));
    let unlisted =
        state.sessions.keys().filter(|name| ue.spec.sessions.iter().all(|spec| spec.name != **name));
    for (session, spec) in listed.chain(unlisted.map(|name| (name.clone(), None))).collect::<Vec<_>>() {
        let id = SessionId { ue: name.clone(), session };
        let mut current = state.sessions.remove(&id.session).unwrap_or_default();
        let usable =
            spec.filter(|spec| check(&id, spec, ledger, world).map_err(|p| problems.push(p)).is_ok());
        if let Some((spec, attachment)) = usable.zip(attachment) {
            let subject = Subject { id: &id, ue, attachment, spec };
            let step = current.advance(subject, refusal.as_ref(), ledger, world);
            match step.progress {
                Progress::Waiting => waiting = true,
                Progress::Settled(found) => problems.extend(found),
            }
            plan.wake_at(step.look_again);
            plan.rules.insert(id.clone(), step.rules);
            status.sessions.extend(current.status(subject, world));
        } else {
            current = SessionState::default();
        }
        // What the API still shows stays taken: an operator that starts now would adopt it.
        let claims = current.claims(ue.established(&id.session.0));
        if spec.is_some() || claims != Default::default() {
            state.sessions.insert(id.session.clone(), current);
        }
        ledger.settle(&id, claims, world.now);
    }

    if ue.spec.attachment.is_none() {
        problems.push(Problem::new(Reason::Detached, "the UE has no attachment"));
    }
    status.conditions =
        conditions(&problems, ue.metadata.generation, last.map(|last| &last.conditions), world.now);
    // Gateways report once for each idle spell, and a wake that fails does not end the spell.
    let asleep =
        refusal.is_some() || attachment.is_some_and(|attachment| attachment.state != State::Connected);
    let mut paths = state.sessions.values().filter_map(|session| session.committed.as_ref());
    state.paging &= asleep || paths.any(|layout| layout.serving.idle);
    status.paging = state.paging && asleep;
    state.suspension.report(&mut status);
    plan.status = (!waiting).then_some(status);
    plan
}

/// What rules a session out wherever the UE is.
fn check(id: &SessionId, spec: &Session, ledger: &Ledger, world: World) -> Result<(), Problem> {
    if let Some(address) = spec.ipv4
        && let Some(owner) = ledger.identities.address_owner(address.0).filter(|owner| *owner != id)
    {
        let message = format!(
            "{address} is the static address of session {} of UserEquipment {}",
            owner.session, owner.ue
        );
        return Err(Problem::new(Reason::DuplicateAddress, message));
    }
    match world.topology.data_networks.contains_key(&spec.data_network) {
        true => Ok(()),
        false => Err(Problem::not_found(Reason::DataNetworkNotFound, &spec.data_network)),
    }
}

impl Plan {
    fn wake_at(&mut self, time: Option<Timestamp>) {
        self.look_again = self.look_again.into_iter().chain(time).min();
    }
}
