use std::sync::Arc;

use baton_crds::{GatewayName, Name, SessionStatus, UserEquipment};
use jiff::Timestamp;

use super::{Outcome, Procedure, ProcedureResult};
use crate::{planner::UeState, queue::Priority};

/// What the domain remembers of one UE.
pub struct Record {
    /// As last seen.
    pub object: Arc<UserEquipment>,
    pub state: UeState,
    pub data_off: bool,
    /// Each session with each gateway that holds its rules.
    pub placed: Box<[(Name, GatewayName)]>,
    /// Of whatever it is in the middle of.
    pub priority: Priority,
    /// The one under way, and when it was seen.
    pub procedure: Option<Box<(Procedure, Timestamp)>>,
    /// Why it is not Programmed.
    pub trouble: Option<baton_crds::Reason>,
    /// It has finished attaching.
    was_served: bool,
}

impl Record {
    pub fn new(object: Arc<UserEquipment>, state: UeState) -> Self {
        let data_off = object
            .status
            .as_ref()
            .map_or(object.spec.data_off, |status| status.data_off);
        Self {
            object,
            state,
            data_off,
            placed: Box::default(),
            priority: Priority::Edit,
            procedure: None,
            trouble: None,
            was_served: false,
        }
    }

    pub fn end_procedure(&mut self, outcome: Outcome, now: Timestamp) -> Option<ProcedureResult> {
        let (procedure, began) = *self.procedure.take()?;
        Some(ProcedureResult {
            procedure,
            outcome,
            took: now.duration_since(began),
        })
    }

    pub fn see(&mut self, object: Arc<UserEquipment>) {
        let old = std::mem::replace(&mut self.object, object);
        let (new, sessions) = (
            &self.object,
            self.object
                .status
                .iter()
                .flat_map(|status| &status.sessions),
        );
        let is_served =
            |session: &SessionStatus| session.serving.downlink.is_some() || session.serving.idle;
        self.was_served = new.spec.attachment.is_some()
            && (self.was_served || sessions.into_iter().any(is_served));
        let place = |ue: &'_ UserEquipment| {
            ue.spec
                .attachment
                .as_ref()
                .map(|a| (a.base_station.clone(), a.target.clone()))
        };
        let has_moved = place(&old)
            .zip(place(new))
            .is_some_and(|(old, new)| old != new);
        if has_moved || (self.was_served && old.spec.attachment != new.spec.attachment) {
            self.priority = Priority::Move;
        } else if old.spec != new.spec || old.metadata.labels != new.metadata.labels {
            self.priority = self.priority.min(Priority::Edit);
        }
    }
}
