//! What a path is selected from.

use baton_crds::{Continuity, Endpoint, GatewayName, Path, State};

use crate::planner::context::SessionContext;

/// A session, with the paths that it already has.
#[derive(Clone, Copy)]
pub struct PathContext<'a> {
    pub session: SessionContext<'a>,
    /// The session's paths, the one in use first. Their gateways and TEIDs are reused if possible.
    pub existing_paths: &'a [&'a Path],
    /// The endpoint that the base station has said, by an Error Indication, it no longer has.
    pub lost_tunnel: Option<Endpoint>,
}

/// Whether a new path must keep the session's anchor, and with it the session's address.
#[derive(Clone, Copy, PartialEq)]
pub enum Anchoring {
    Keep,
    /// The session is anchored as a new one would be, and gets a new address if that is elsewhere.
    Reanchor,
}

impl<'a> PathContext<'a> {
    /// The path that the session uses now.
    pub fn current_path(self) -> Option<&'a Path> {
        self.existing_paths.first().copied()
    }

    /// The last gateway of the path that the session uses now.
    pub fn current_anchor(self) -> Option<&'a GatewayName> {
        Some(&self.current_path()?.hops.last()?.gateway)
    }

    /// The session's continuity: its own, or else its data network's.
    pub fn continuity(self) -> Continuity {
        let of_network = self.session.data_network().object.spec.continuity;
        self.session.spec.continuity.unwrap_or(of_network)
    }

    /// Whether the UE is idle and should get a shorter path now, even at the cost of its address.
    pub fn reanchors_while_idle(self) -> bool {
        let of_network = self.session.data_network().object.spec.reanchor_when_idle;
        let is_wanted = self.session.spec.reanchor_when_idle.unwrap_or(of_network);
        is_wanted && self.session.attachment.state == State::Idle
    }
}
