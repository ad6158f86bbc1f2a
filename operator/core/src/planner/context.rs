//! The read-only inputs that every step of the planner shares.

use baton_crds::{Attachment, ForeignAnchor, Session, UserEquipment};
use jiff::Timestamp;

use crate::{
    access::AccessRequest,
    health::Health,
    outbox::Outboxes,
    session_id::SessionId,
    timing::Timing,
    topology::{Location, ResolvedDataNetwork, Topology},
};

/// What a plan is made from, beside the UE.
#[derive(Clone, Copy)]
pub struct PlanInputs<'a> {
    pub topology: &'a Topology,
    pub health: &'a Health,
    /// The outboxes, which tell what the gateways have acknowledged.
    pub outboxes: &'a Outboxes,
    pub timing: &'a Timing,
    pub now: Timestamp,
}

/// One session of an attached UE, with all that it is planned from.
#[derive(Clone, Copy)]
pub struct SessionContext<'a> {
    pub id: &'a SessionId,
    pub ue: &'a UserEquipment,
    pub attachment: &'a Attachment,
    /// The session's spec, narrowed to what the attachment asks for.
    pub spec: &'a Session,
    pub inputs: PlanInputs<'a>,
}

impl<'a> SessionContext<'a> {
    /// Where the UE is.
    pub fn location(self) -> Location<'a> {
        self.attachment.into()
    }

    /// The session's data network.
    ///
    /// # Panics
    ///
    /// Panics if it does not exist. `ue` checks that before it plans a session.
    pub fn data_network(self) -> &'a ResolvedDataNetwork {
        &self.inputs.topology.data_networks[&self.spec.data_network]
    }

    /// The session's anchor, if that is outside this control domain.
    pub fn foreign_anchor(self) -> Option<&'a ForeignAnchor> {
        self.attachment.foreign_anchor(&self.spec.name)
    }

    /// Whether the session has moved on to another control domain, leaving only its anchor here.
    pub fn has_foreign_relay(self) -> bool {
        self.attachment.foreign_relay(&self.spec.name).is_some()
    }

    /// An [`AccessRequest`] for this UE at `location`.
    pub fn access_at(self, location: Location<'a>) -> AccessRequest<'a> {
        AccessRequest {
            topology: self.inputs.topology,
            ue: self.ue,
            location,
            now: self.inputs.now,
        }
    }
}
