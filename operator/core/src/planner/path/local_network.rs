//! Which local network a session should break out to, and which of its segments the UE reaches.

use std::cmp::Ordering;

use baton_crds::{Name, Path};

use super::context::PathContext;
use crate::{
    access::{listed_network, may_ever_admit, names_segment, preference_rank},
    allocator::Allocator,
    planner::context::SessionContext,
    topology::{Location, ResolvedSegment},
};

/// A local network that admits the UE.
pub struct Candidate<'a> {
    pub name: &'a Name,
    /// The gateway pool in front of the network.
    pub pool: &'a Name,
    /// Whether the session must use the pool's default gateway, because a segment with routed
    /// egress admits the UE. Segments that admit it only in another cell or at another time count
    /// too, so that neither a schedule nor a change of cell moves a tunnel.
    pub needs_default_gateway: bool,
    is_proposed: bool,
    /// The position of the first of the UE's preferences that the network meets.
    preference: usize,
    priority: i32,
    /// The position of the first of the session's paths that breaks out to the network.
    position_in_use: usize,
    /// How many sessions break out to the network.
    load: u32,
}

/// Why a local network is no candidate.
#[derive(Clone, Copy, PartialEq)]
pub enum Exclusion {
    /// The base station does not list the network.
    NotListed,
    /// No segment of the network admits the UE.
    NotAdmitted,
}

/// What puts one candidate ahead of another.
#[derive(Clone, Copy)]
pub enum Criterion {
    /// The base station proposed the network.
    Proposal,
    /// The network comes first in the UE's preferences.
    Preference,
    /// The network has the higher priority.
    Priority,
    /// The session uses the network already, or it has fewer sessions, or its name comes first.
    TieBreak,
}

impl Candidate<'_> {
    /// Compares two candidates, the better being the smaller, and says which criterion decided.
    pub fn compare(&self, other: &Self) -> (Ordering, Criterion) {
        let criteria = [
            (
                other.is_proposed.cmp(&self.is_proposed),
                Criterion::Proposal,
            ),
            (
                self.preference.cmp(&other.preference),
                Criterion::Preference,
            ),
            (other.priority.cmp(&self.priority), Criterion::Priority),
        ];
        for (ordering, criterion) in criteria {
            if ordering.is_ne() {
                return (ordering, criterion);
            }
        }
        // Load comes after use, so that it places a session and never moves one.
        let ordering = (self.position_in_use.cmp(&other.position_in_use))
            .then(self.load.cmp(&other.load))
            .then(self.name.cmp(other.name));
        (ordering, Criterion::TieBreak)
    }
}

/// The local networks that admit the UE at a location, the best first.
pub fn candidates<'a>(
    context: PathContext<'a>,
    location: Location,
    allocator: &Allocator,
) -> Vec<Candidate<'a>> {
    let station = location.base_station;
    let topology = context.session.inputs.topology;
    if topology.base_station(location).is_err() {
        return Vec::new();
    }
    let mut candidates = Vec::new();
    for name in topology.local_networks_at(station) {
        if let Ok(candidate) = local_network_candidate(context, name, station, location, allocator)
        {
            candidates.push(candidate);
        }
    }
    candidates.sort_by(|one, other| one.compare(other).0);
    candidates
}

/// Judges one local network for a path through `base_station`, with the UE at `location`.
pub fn local_network_candidate<'a>(
    context: PathContext<'a>,
    name: &'a Name,
    base_station: &Name,
    location: Location,
    allocator: &Allocator,
) -> Result<Candidate<'a>, Exclusion> {
    let session = context.session;
    let network = listed_network(session.inputs.topology, base_station, name);
    let network = network.ok_or(Exclusion::NotListed)?;
    let admitted = session.access_at(location).admitted_segments(network);
    let best_segment = *admitted.first().ok_or(Exclusion::NotAdmitted)?;

    let mut segments = network.segments.iter();
    let needs_default_gateway =
        segments.any(|segment| !segment.spec.egress.nat && may_ever_admit(segment, session.ue));
    let preference = preference_rank(session.ue, |wanted| {
        wanted.local_network.as_ref() == Some(name) || names_segment(wanted, best_segment)
    });
    let mut paths = context.existing_paths.iter();
    let in_use = paths.position(|path| path.local_network.as_ref() == Some(name));
    Ok(Candidate {
        name,
        pool: network.pool(),
        needs_default_gateway,
        is_proposed: session.attachment.proposed_network.as_ref() == Some(name),
        preference,
        priority: network.object.spec.priority,
        position_in_use: in_use.unwrap_or(usize::MAX),
        load: allocator.local_network_load(name),
    })
}

/// The segments that a path's first gateway lets the UE reach while the UE is at `location`.
///
/// They are read from the access rules as they stand, and are not part of the path. That way,
/// access that is withdrawn ends on old paths too.
pub fn segments_on_path<'a>(
    path: &Path,
    location: Location,
    session: SessionContext<'a>,
) -> Vec<&'a ResolvedSegment> {
    if let Some(name) = &path.local_network
        && let Some(network) = listed_network(session.inputs.topology, &path.base_station, name)
    {
        return session.access_at(location).admitted_segments(network);
    }
    Vec::new()
}
