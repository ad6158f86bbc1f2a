//! From a UE, the topology and the time to rules for each gateway, a status, and when to look again.
//!
//! Every procedure is the same function finding another path: `choice` says which path a session
//! should have, `breakout`, `route` and `chain` which gateways make it, `change` takes the steps from the path that it
//! has to that one, and `rules` says what each gateway does at each step.

mod breakout;
mod chain;
mod change;
mod choice;
mod holding;
mod layout;
mod policy;
mod requests;
mod route;
mod rules;
mod session;
mod suspension;
mod transfer;
mod ue;

use std::collections::BTreeMap;

use baton_crds::*;
use baton_proto as wire;
use jiff::Timestamp;
use session::SessionState;
use suspension::Suspension;
pub use ue::plan;

use crate::{
    allocator::{Allocator, SessionId},
    outbox::Outboxes,
    topology::{Location, Topology},
};

pub use crate::timing::Timing;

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
    /// Boxed, since a tree takes room for eleven values however few it holds.
    sessions: BTreeMap<Name, Box<SessionState>>,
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
struct SessionContext<'a> {
    id: &'a SessionId,
    ue: &'a UserEquipment,
    attachment: &'a Attachment,
    spec: &'a Session,
}

impl<'a> SessionContext<'a> {
    fn location(self) -> Location<'a> {
        self.attachment.into()
    }
}

impl UeState {
    /// Takes over what an earlier operator allocated, unless another UE has it.
    pub fn adopt(
        name: &Name,
        status: Option<&UserEquipmentStatus>,
        allocator: &mut Allocator,
        now: Timestamp,
    ) -> Self {
        let Some(status) = status else {
            return Self::default();
        };
        let released = |session: &Released| {
            (
                session.name.clone(),
                SessionState {
                    released: Some(session.reason),
                    ..SessionState::default()
                }
                .into(),
            )
        };
        let mut sessions = BTreeMap::from_iter(status.released.iter().map(released));
        for stored in &status.sessions {
            let id = SessionId {
                ue: name.clone(),
                session: stored.name.clone(),
            };
            let generation = status
                .conditions
                .get(PROGRAMMED)
                .and_then(|condition| condition.observed_generation);
            let state = SessionState {
                lost: stored.lost_tunnel.map(|lost| (lost, generation).into()),
                ..stored.into()
            };
            let claims = state.claims(None);
            if allocator.admits(&id, &claims) && !stored.serving.hops.is_empty() {
                allocator.settle(&id, claims, now);
                sessions.insert(id.session, state.into());
            }
        }
        Self {
            sessions,
            suspension: Suspension::adopt(name, status, allocator),
            paging: status.paging,
        }
    }

    /// Frees everything of a UE that no longer exists.
    pub fn release(mut self, name: &Name, allocator: &mut Allocator, now: Timestamp) {
        self.suspension.end(name, allocator);
        for session in self.sessions.into_keys() {
            allocator.settle(
                &SessionId {
                    ue: name.clone(),
                    session,
                },
                Default::default(),
                now,
            );
        }
    }

    /// A base station has sent an Error Indication. It counts only for the tunnel in use.
    pub fn lose_tunnel(&mut self, session: &str, endpoint: Endpoint, ue: &UserEquipment) {
        let is_in_use = |state: &&mut Box<SessionState>| {
            ue.spec
                .attachment
                .as_ref()
                .is_some_and(|attachment| attachment.foreign_relays.is_empty())
                && state
                    .committed
                    .as_ref()
                    .is_some_and(|layout| layout.serving.downlink == Some(endpoint))
        };
        if let Some(state) = self.sessions.get_mut(session).filter(is_in_use) {
            state.lost = Some((endpoint, ue.metadata.generation).into());
        }
    }

    /// A gateway has downlink waiting. It counts only if the UE is not connected.
    pub fn request_paging(&mut self) {
        self.paging = true;
    }
}

impl Plan {
    fn wake_at(&mut self, time: Option<Timestamp>) {
        self.look_again = self.look_again.into_iter().chain(time).min();
    }
}
