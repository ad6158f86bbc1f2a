//! What the domain remembers of one UE.

use std::sync::Arc;

use baton_crds::{GatewayName, Name, Reason, UserEquipment};
use jiff::Timestamp;

use super::procedure::{Outcome, Procedure, ProcedureResult};
use crate::{planner::UeState, queue::Priority};

/// One UE's planner state, and the bookkeeping around it.
pub struct UeEntry {
    /// The object as it was last seen, with which the next version is compared.
    pub object: Arc<UserEquipment>,
    pub state: UeState,
    /// The `spec.dataOff` that was last announced.
    pub data_off: bool,
    /// The gateways whose outboxes hold rules for the UE.
    pub placements: Box<[Placement]>,
    /// The priority of the change that is under way. It is `Sweep` while there is none.
    pub priority: Priority,
    /// Why the UE is attached and not `Programmed`, if it is.
    pub unprogrammed: Option<Reason>,
    /// The procedure that is under way. It is boxed, since few UEs have one.
    procedure: Option<Box<RunningProcedure>>,
    /// Whether the UE has finished attaching.
    is_served: bool,
}

/// A session's rules at one gateway.
#[derive(PartialEq)]
pub struct Placement {
    pub session: Name,
    pub gateway: GatewayName,
}

struct RunningProcedure {
    procedure: Procedure,
    began: Timestamp,
}

impl UeEntry {
    pub fn new(object: Arc<UserEquipment>, state: UeState) -> Self {
        // If data off changed while no operator was running, status still shows the old value.
        let data_off = match &object.status {
            Some(status) => status.data_off,
            None => object.spec.data_off,
        };
        Self {
            object,
            state,
            data_off,
            placements: Box::default(),
            priority: Priority::Edit,
            unprogrammed: None,
            procedure: None,
            is_served: false,
        }
    }

    /// Replaces the object with a newer version, and raises the priority to suit the edit.
    pub fn update(&mut self, new: Arc<UserEquipment>) {
        let old = &self.object;
        self.is_served = new.spec.attachment.is_some() && (self.is_served || has_tunnel(&new));
        // An attach takes a second edit, for the base station's TEID. That one is not a move.
        let attachment_changed = old.spec.attachment != new.spec.attachment;
        if has_moved(old, &new) || (self.is_served && attachment_changed) {
            self.priority = Priority::Move;
        } else if old.spec != new.spec || old.metadata.labels != new.metadata.labels {
            self.raise_priority(Priority::Edit);
        }
        self.object = new;
    }

    /// Makes the UE at least this urgent.
    pub fn raise_priority(&mut self, priority: Priority) {
        self.priority = self.priority.min(priority);
    }

    /// Whether a gateway holds rules for any of the UE's sessions.
    pub fn is_placed_at(&self, gateway: &GatewayName) -> bool {
        self.placements.iter().any(|it| it.gateway == *gateway)
    }

    pub fn begin_procedure(&mut self, procedure: Procedure, began: Timestamp) {
        self.procedure = Some(Box::new(RunningProcedure { procedure, began }));
    }

    /// Ends the procedure that is under way, if there is one.
    pub fn end_procedure(&mut self, outcome: Outcome, now: Timestamp) -> Option<ProcedureResult> {
        let running = self.procedure.take()?;
        Some(ProcedureResult {
            procedure: running.procedure,
            outcome,
            took: now.duration_since(running.began),
        })
    }
}

/// Whether a UE's status shows a session that has a downlink tunnel, or is idle.
fn has_tunnel(ue: &UserEquipment) -> bool {
    let Some(status) = &ue.status else {
        return false;
    };
    let mut paths = status.sessions.iter().map(|session| &session.serving);
    paths.any(|path| path.downlink.is_some() || path.idle)
}

/// Whether an attached UE has another base station or another handover target.
fn has_moved(old: &UserEquipment, new: &UserEquipment) -> bool {
    match (&old.spec.attachment, &new.spec.attachment) {
        (Some(old), Some(new)) => old.base_station != new.base_station || old.target != new.target,
        _ => false,
    }
}
