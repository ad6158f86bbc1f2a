//! The local networks, with overlaps between their segments settled so that none widens access.

use std::{collections::BTreeMap, sync::Arc};

use baton_crds::{LocalNetwork, Name, Reason, SegmentStatus};
use ipnet::IpNet;

use super::segment::{ResolvedSegment, SegmentId, declared_prefixes};
use crate::{
    objects::Objects,
    prefixes::{DisjointPrefixes, covers, outermost, overlap},
    problem::Problem,
    store::CreationOrder,
};

/// A LocalNetwork, resolved.
pub struct ResolvedLocalNetwork {
    pub object: Arc<LocalNetwork>,
    /// The network's own addresses and its Subnets, the oldest first.
    pub segments: Vec<ResolvedSegment>,
}

impl ResolvedLocalNetwork {
    /// The gateway pool that stands in front of the network.
    pub fn pool(&self) -> &Name {
        &self.object.spec.gateway_pool
    }

    /// The segment of the network's own addresses, if it has any.
    pub fn own_segment(&self) -> Option<&ResolvedSegment> {
        let mut segments = self.segments.iter();
        segments.find(|segment| matches!(segment.id, SegmentId::UndividedNetwork(_)))
    }

    /// The segments that are Subnets, with their names.
    pub fn subnets(&self) -> impl Iterator<Item = (&Name, &ResolvedSegment)> {
        let segments = self.segments.iter();
        segments.filter_map(|segment| Some((segment.id.subnet_name()?, segment)))
    }
}

/// A segment whose overlaps have yet to be settled.
struct Contender<'a> {
    creation_order: CreationOrder,
    network: &'a Name,
    segment: ResolvedSegment,
}

/// Resolves every LocalNetwork with its Subnets.
pub fn resolve(objects: &Objects) -> BTreeMap<Name, ResolvedLocalNetwork> {
    let mut networks = BTreeMap::new();
    for (name, stored) in objects.local_networks.iter() {
        let network = ResolvedLocalNetwork {
            object: stored.object.clone(),
            segments: Vec::new(),
        };
        networks.insert(name.clone(), network);
    }
    for mut contenders in contenders_by_pool(objects).into_values() {
        contenders.sort_by_key(|contender| contender.creation_order);
        settle_overlaps(contenders.iter_mut().map(|each| &mut each.segment));
        for contender in contenders {
            if let Some(network) = networks.get_mut(contender.network) {
                network.segments.push(contender.segment);
            }
        }
    }
    networks
}

/// The prefixes of the Subnets whose LocalNetwork does not exist.
pub fn orphaned_prefixes(objects: &Objects) -> Vec<IpNet> {
    let mut prefixes = Vec::new();
    for (_, stored) in objects.subnets.iter() {
        let spec = &stored.object.spec;
        if objects.local_networks.get(&spec.local_network.0).is_none() {
            prefixes.extend(declared_prefixes(&spec.segment));
        }
    }
    prefixes
}

/// All segments, by the gateway pool in front of them.
///
/// A gateway tells segments apart by address alone, so those behind one pool conflict even if they
/// belong to different local networks.
fn contenders_by_pool(objects: &Objects) -> BTreeMap<&Name, Vec<Contender<'_>>> {
    let mut by_pool: BTreeMap<&Name, Vec<Contender>> = BTreeMap::new();
    for (name, stored) in objects.local_networks.iter() {
        let spec = &stored.object.spec;
        let pool = &spec.gateway_pool;
        let id = SegmentId::UndividedNetwork(name.clone());
        let held = held_at(pool, stored.last_status().as_deref());
        let segment = ResolvedSegment::new(id, None, &spec.segment, &held);
        if !segment.prefixes.is_empty() {
            by_pool.entry(pool).or_default().push(Contender {
                creation_order: stored.creation_order,
                network: name,
                segment,
            });
        }
    }
    for (name, stored) in objects.subnets.iter() {
        let spec = &stored.object.spec;
        let Some(network) = objects.local_networks.get(&spec.local_network.0) else {
            continue;
        };
        let pool = &network.object.spec.gateway_pool;
        let id = SegmentId::Subnet(name.clone());
        let held = held_at(pool, stored.last_status().as_deref());
        by_pool.entry(pool).or_default().push(Contender {
            creation_order: stored.creation_order,
            network: &spec.local_network,
            segment: ResolvedSegment::new(id, Some(stored.object.clone()), &spec.segment, &held),
        });
    }
    by_pool
}

/// The prefixes that a segment's last status shows it to hold at this pool.
fn held_at(pool: &Name, last: Option<&SegmentStatus>) -> Vec<IpNet> {
    match last {
        Some(last) if last.gateway_pool.as_ref() == Some(pool) => {
            last.cidrs.iter().map(|cidr| cidr.0).collect()
        }
        _ => Vec::new(),
    }
}

/// Settles the overlaps among the segments behind one pool.
///
/// The older segment wins, and the younger admits nobody. The addresses that the younger held
/// before stay its own, and are therefore closed to everyone. Otherwise an edit that widened the
/// older segment would let its UEs into the younger one's hosts.
fn settle_overlaps<'a>(oldest_first: impl Iterator<Item = &'a mut ResolvedSegment>) {
    let mut taken = DisjointPrefixes::new();
    let mut winners = Vec::new();
    let mut losers = Vec::new();
    for segment in oldest_first {
        segment.conflict = find_overlap(segment, &taken);
        if segment.conflict.is_some() {
            segment.prefixes = segment.held.clone();
            losers.push(segment);
        } else {
            segment.held = outermost(&segment.prefixes);
            for prefix in &segment.held {
                taken.insert(*prefix, segment.id.clone());
            }
            winners.push(segment);
        }
    }
    for loser in losers {
        for winner in &mut winners {
            withhold_contested(winner, loser);
        }
    }
}

/// The problem of a segment that overlaps a prefix which an older one has taken.
fn find_overlap(segment: &ResolvedSegment, taken: &DisjointPrefixes<SegmentId>) -> Option<Problem> {
    for prefix in &segment.prefixes {
        if let Some((theirs, owner)) = taken.find_overlap(*prefix) {
            let message = format!("{prefix} overlaps {theirs} of {owner}, so it admits nobody");
            return Some(Problem::new(Reason::OverlappingSubnets, message));
        }
    }
    None
}

/// Keeps the addresses that `loser` holds from `winner`, if the two share any.
fn withhold_contested(winner: &mut ResolvedSegment, loser: &ResolvedSegment) {
    let contested = loser
        .held
        .iter()
        .find(|theirs| winner.held.iter().any(|ours| overlap(ours, theirs)));
    let Some(prefix) = contested else {
        return;
    };
    let message = format!(
        "{prefix} is closed to every UE while it overlaps {}",
        loser.id
    );
    let problem = Problem::new(Reason::AddressesContested, message);
    winner.other_problems.push(problem);
    // A wider prefix of the winner's can stay, since the loser's longer one decides.
    winner.prefixes.retain(|ours| !covers(&loser.held, ours));
}
