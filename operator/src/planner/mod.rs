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
use jiff::{SignedDuration, Timestamp};
use session::SessionState;
use suspension::Suspension;
pub use ue::plan;

use crate::{
    ledger::{Ledger, SessionId},
    outbox::Outboxes,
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
    /// How long an anchor may be unreachable before its sessions move to a sibling
    #[arg(long, env = "BATON_FAILOVER_AFTER", default_value = "15s", value_parser = crate::flags::duration)]
    pub failover_after: SignedDuration,
    /// How often usage records close
    #[arg(long, env = "BATON_USAGE_PERIOD", default_value = "5m", value_parser = crate::flags::duration)]
    pub usage_period: SignedDuration,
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
struct Subject<'a> {
    id: &'a SessionId,
    ue: &'a UserEquipment,
    attachment: &'a Attachment,
    spec: &'a Session,
}

impl<'a> Subject<'a> {
    fn location(self) -> Location<'a> {
        self.attachment.into()
    }
}

impl UeState {
    /// Takes over what an earlier operator allocated, unless another UE has it.
    pub fn adopt(
        name: &Name,
        status: Option<&UserEquipmentStatus>,
        ledger: &mut Ledger,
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
            if ledger.admits(&id, &claims) && !stored.serving.hops.is_empty() {
                ledger.settle(&id, claims, now);
                sessions.insert(id.session, state.into());
            }
        }
        Self {
            sessions,
            suspension: Suspension::adopt(name, status, ledger),
            paging: status.paging,
        }
    }

    /// Frees everything of a UE that no longer exists.
    pub fn release(mut self, name: &Name, ledger: &mut Ledger, now: Timestamp) {
        self.suspension.end(name, ledger);
        for session in self.sessions.into_keys() {
            ledger.settle(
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
