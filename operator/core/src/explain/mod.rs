//! Why a session has the anchor, the local network and the subnets that it has, and not the others.
//!
//! Nothing is decided here. The session's status says what was chosen. For the reasons, this module
//! puts the session to the planner's own functions, and words the typed answers that they give.

mod anchor;
mod explanation;
mod local_networks;

use baton_crds::{Name, SessionStatus, UserEquipment};
pub use explanation::{CandidateKind, Explanation};
use kube::ResourceExt;
use rand::{SeedableRng, rngs::StdRng};

use crate::{
    allocator::Allocator,
    planner::{PathContext, PlanInputs, SessionContext, UeState, granted_sessions},
    session_id::SessionId,
};

/// Explains a session: first each pool as its anchor, then each local network with its subnets.
pub fn explain(ue: &UserEquipment, status: &SessionStatus, inputs: PlanInputs) -> Vec<Explanation> {
    // The planner is asked about this UE alone, so that nothing it allocates has any effect.
    let mut allocator = Allocator::new(inputs.timing.rest, StdRng::seed_from_u64(0));
    let name = Name(ue.name_any());
    let state = UeState::from_status(&name, ue.status.as_ref(), &mut allocator, inputs.now);
    let granted = granted_sessions(ue, &state, inputs.topology, &mut Vec::new());

    let mut specs = granted.iter().chain(&ue.spec.sessions);
    let Some(spec) = specs.find(|spec| spec.name == status.name) else {
        return Vec::new();
    };
    let Some(attachment) = &ue.spec.attachment else {
        return Vec::new();
    };
    let context = PathContext {
        session: SessionContext {
            id: &SessionId::new(&name, &status.name),
            ue,
            attachment,
            spec,
            inputs,
        },
        existing_paths: &[&status.serving],
        lost_tunnel: status.lost_tunnel,
    };
    let path = &status.serving;
    let mut explanations = anchor::explain(context, path);
    explanations.extend(local_networks::explain(context, path, &mut allocator));
    explanations
}
