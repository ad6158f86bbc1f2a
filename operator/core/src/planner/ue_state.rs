//! What the planner remembers of a UE between two plans.

use std::collections::BTreeMap;

use baton_crds::{Endpoint, Name, PROGRAMMED, Path, UserEquipment, UserEquipmentStatus};
use jiff::Timestamp;

use super::{
    session::{LostTunnel, SessionState},
    suspension::Suspension,
};
use crate::{
    allocator::{Allocator, Claims},
    session_id::SessionId,
};

/// A UE's last status, plus the path switches under way, which a new operator can do without.
#[derive(Default)]
pub struct UeState {
    /// The sessions by name. They are boxed, since a `BTreeMap` takes room for eleven values
    /// however few it holds.
    pub(super) sessions: BTreeMap<Name, Box<SessionState>>,
    pub(super) suspension: Suspension,
    /// Whether a gateway has reported downlink that waits for the UE.
    pub(super) paging: bool,
}

impl UeState {
    /// Takes over what an earlier operator recorded in a UE's status.
    ///
    /// A session whose address or TEIDs another UE already holds is dropped, and planned anew.
    pub fn from_status(
        name: &Name,
        status: Option<&UserEquipmentStatus>,
        allocator: &mut Allocator,
        now: Timestamp,
    ) -> Self {
        let Some(status) = status else {
            return Self::default();
        };
        let mut sessions = BTreeMap::new();
        for released in &status.released {
            let state = SessionState::released(released.reason);
            sessions.insert(released.name.clone(), Box::new(state));
        }
        let programmed = status.conditions.get(PROGRAMMED);
        let generation = programmed.and_then(|condition| condition.observed_generation);
        for stored in &status.sessions {
            let id = SessionId::new(name, &stored.name);
            let state = SessionState::from_status(stored, generation);
            let claims = state.claims(None);
            if allocator.can_claim(&id, &claims) && !stored.serving.hops.is_empty() {
                allocator.set_claims(&id, claims, now);
                sessions.insert(id.session, Box::new(state));
            }
        }
        Self {
            sessions,
            suspension: Suspension::from_status(name, status, allocator),
            paging: status.paging,
        }
    }

    /// Frees everything that a UE held, when it no longer exists.
    pub fn release(mut self, name: &Name, allocator: &mut Allocator, now: Timestamp) {
        self.suspension.release_id(allocator);
        for session in self.sessions.keys() {
            allocator.set_claims(&SessionId::new(name, session), Claims::new(), now);
        }
    }

    /// Notes a base station's Error Indication. It counts only for the tunnel that is in use.
    pub fn note_error_indication(
        &mut self,
        session: &Name,
        endpoint: Endpoint,
        ue: &UserEquipment,
    ) {
        let attachment = ue.spec.attachment.as_ref();
        let is_served_here = attachment.is_some_and(|it| it.foreign_relays.is_empty());
        let downlink = self.serving_path(session).and_then(|path| path.downlink);
        if is_served_here
            && downlink == Some(endpoint)
            && let Some(state) = self.sessions.get_mut(session)
        {
            state.lost_tunnel = Some(Box::new(LostTunnel {
                endpoint,
                generation: ue.metadata.generation,
            }));
        }
    }

    /// Notes that a gateway is buffering downlink. It leads to paging unless the UE is connected.
    pub fn request_paging(&mut self) {
        self.paging = true;
    }

    /// The path that a session uses, if it is established.
    pub(super) fn serving_path(&self, session: &Name) -> Option<&Path> {
        self.sessions.get(session)?.serving_path()
    }
}
