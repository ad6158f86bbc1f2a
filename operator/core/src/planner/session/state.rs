//! What the planner remembers of a session between two plans.

use baton_crds::{
    Endpoint, Name, Path, Reactivation, ReleaseReason, SessionStatus, Transferability,
};
use jiff::Timestamp;

use super::paths::SessionPaths;
use crate::{
    allocator::{Claim, Claims},
    problem::Problem,
};

/// One session's paths: those in use, those being built, and those on their way out.
#[derive(Default)]
pub struct SessionState {
    /// The data network in which the paths were made.
    pub data_network: Name,
    /// The paths that status shows, and that a failed switch falls back to.
    pub committed: Option<SessionPaths>,
    /// The switch to new paths that is under way.
    pub switch: Option<Box<PathSwitch>>,
    /// The old paths that still take uplink, the newest first.
    pub retiring: Vec<RetiringPaths>,
    /// The last switch, if it failed.
    pub failed_attempt: Option<FailedAttempt>,
    /// When a gateway that has not acknowledged the rules of the committed paths counts as silent.
    pub ack_deadline: Option<Timestamp>,
    /// What to ask of the UE, after the session was rebuilt with a new address.
    pub reactivation: Option<Reactivation>,
    /// Whether the session can move between 4G and 5G, once that has been decided.
    pub transferability: Option<Transferability>,
    pub lost_tunnel: Option<Box<LostTunnel>>,
    /// Why the session is not established, if it was released on purpose.
    pub release_reason: Option<ReleaseReason>,
}

/// A make-before-break switch to new paths.
pub struct PathSwitch {
    pub paths: SessionPaths,
    pub stage: Stage,
    /// When the switch is undone, unless the gateways have acknowledged this stage.
    pub deadline: Timestamp,
}

/// The stages of a [`PathSwitch`]. Each begins when the gateways have acknowledged the one before.
#[derive(Clone, Copy, PartialEq)]
pub enum Stage {
    /// The new hops are put in place, and nothing uses them yet.
    Build,
    /// Downlink from subnets takes the new hops, so that none of it follows the End Marker.
    SwitchBreakout,
    /// The gateway where the old and new paths part turns downlink to the new path, and sends an
    /// End Marker down the old one.
    SwitchDownlink,
}

/// Paths that have been replaced, and that work on for a while.
pub struct RetiringPaths {
    pub paths: SessionPaths,
    /// The end of the grace period, once that has begun.
    pub until: Option<Timestamp>,
}

/// A switch that was undone. It is tried again at `retry_at`, or as soon as the UE's spec is edited
/// or the topology is rebuilt.
pub struct FailedAttempt {
    pub problem: Problem,
    /// The UE's generation at the time.
    pub generation: Option<i64>,
    /// The topology's revision at the time.
    pub topology_revision: u64,
    pub retry_at: Timestamp,
}

/// A downlink tunnel for which the base station has sent an Error Indication.
pub struct LostTunnel {
    pub endpoint: Endpoint,
    /// The UE's generation at the time. Any edit of the UE's spec ends the loss.
    pub generation: Option<i64>,
}

impl SessionState {
    /// The state that a status shows. `generation` is the UE's generation that the status is of.
    pub fn from_status(status: &SessionStatus, generation: Option<i64>) -> Self {
        let lost_tunnel = status.lost_tunnel.map(|endpoint| LostTunnel {
            endpoint,
            generation,
        });
        Self {
            data_network: status.data_network.clone(),
            committed: Some(SessionPaths::from_status(status)),
            reactivation: status.reactivation.clone(),
            transferability: status.interworking.clone(),
            lost_tunnel: lost_tunnel.map(Box::new),
            ..Self::default()
        }
    }

    /// The state of a session that has been released on purpose.
    pub fn released(reason: ReleaseReason) -> Self {
        Self {
            release_reason: Some(reason),
            ..Self::default()
        }
    }

    /// The path in use, if the session is established.
    pub fn serving_path(&self) -> Option<&Path> {
        Some(&self.committed.as_ref()?.serving)
    }

    /// The committed paths, and then those being built.
    pub fn active_paths(&self) -> impl Iterator<Item = &SessionPaths> {
        let being_built = self.switch.as_ref().map(|switch| &switch.paths);
        self.committed.iter().chain(being_built)
    }

    /// All that the session uses.
    ///
    /// That includes the addresses and TEIDs in the `stored` status, since an operator that started
    /// now would take those over. Only active paths count towards the load of gateways and networks.
    pub fn claims(&self, stored: Option<&SessionStatus>) -> Claims {
        let mut claims = Claims::new();
        for paths in self.active_paths() {
            claim_identifiers(paths, &mut claims);
            claim_capacity(paths, &mut claims);
        }
        for retiring in &self.retiring {
            claim_identifiers(&retiring.paths, &mut claims);
        }
        if let Some(stored) = stored {
            claim_identifiers(&SessionPaths::from_status(stored), &mut claims);
        }
        claims
    }
}

/// Claims the addresses and TEIDs of some paths.
fn claim_identifiers(paths: &SessionPaths, claims: &mut Claims) {
    claims.extend(paths.iter().flat_map(Path::prefixes).map(Claim::Address));
    for (_, teid) in paths.tunnels() {
        claims.insert(Claim::Teid(teid));
    }
}

/// Claims a place at the gateways and in the local networks of some paths.
fn claim_capacity(paths: &SessionPaths, claims: &mut Claims) {
    for (gateway, _) in paths.tunnels() {
        claims.insert(Claim::Gateway(gateway.clone()));
    }
    for path in paths.iter() {
        if let Some(network) = &path.local_network {
            claims.insert(Claim::LocalNetwork(network.clone()));
        }
    }
}
