//! Names the procedure that an edit of a UE's attachment stands for.
//!
//! The names serve the metrics only. The planner treats every edit alike.

use baton_crds::{Attachment, Reason, State};
use jiff::SignedDuration;

use crate::topology::Location;

/// A mobility or session procedure. Its lower-case name is a label in the metrics.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::Display, strum::VariantArray)]
#[strum(serialize_all = "lowercase")]
pub enum Procedure {
    Attach,
    Detach,
    /// A handover is prepared.
    Prepare,
    Handover,
    /// The UE enters ECM-IDLE or CM-IDLE.
    Idle,
    /// The UE leaves ECM-IDLE or CM-IDLE.
    Wake,
    Suspend,
    Resume,
    /// Any other edit of the attachment.
    Modify,
}

/// How a procedure ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::Display)]
pub enum Outcome {
    /// The gateways hold what the procedure asked for.
    Programmed,
    /// The UE's `Programmed` condition is false, for this reason.
    #[strum(to_string = "{0}")]
    NotProgrammed(Reason),
    /// The attachment was edited again before the procedure had ended.
    Superseded,
}

/// A procedure that has ended.
#[derive(Debug, PartialEq)]
pub struct ProcedureResult {
    pub procedure: Procedure,
    pub outcome: Outcome,
    /// The time from when the operator saw the edit until it had the status.
    pub took: SignedDuration,
}

impl Procedure {
    /// The procedure that turns one attachment into another, unless they are the same.
    pub(super) fn between(old: Option<&Attachment>, new: Option<&Attachment>) -> Option<Self> {
        match (old, new) {
            (None, None) => None,
            (None, Some(_)) => Some(Self::Attach),
            (Some(_), None) => Some(Self::Detach),
            (Some(old), Some(new)) if old == new => None,
            (Some(old), Some(new)) => Some(Self::while_attached(old, new)),
        }
    }

    fn while_attached(old: &Attachment, new: &Attachment) -> Self {
        if old.state != new.state {
            match (old.state, new.state) {
                (State::Idle, State::Connected) => return Self::Wake,
                (State::Suspended, State::Connected) => return Self::Resume,
                (_, State::Idle) => return Self::Idle,
                (_, State::Suspended) => return Self::Suspend,
                _ => {}
            }
        }
        if Location::from(old) != Location::from(new) {
            Self::Handover
        } else if new.target.is_some() && new.target != old.target {
            Self::Prepare
        } else {
            Self::Modify
        }
    }
}
