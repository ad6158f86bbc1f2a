//! Keeping relays' hops for a while after a snapshot has left them out.
//!
//! A new operator does not know of a path change that the last had under way, and other gateways
//! may still send to that change's hops. So they linger for the snapshot's `linger_ms`. They only
//! pass packets from tunnel to tunnel, so that no access to a network outlasts the snapshot.

use super::{
    access::{Access, DefaultRoute},
    error::MAX_HOPS,
    session::{Hop, Intern, Session},
};

/// Which of a session's old hops outlive an update that leaves them out.
#[derive(Clone, Copy, PartialEq)]
pub enum Linger {
    /// Any hop that receives downlink from a tunnel: the update is a snapshot that asks for it.
    AnyRelayHop,
    /// Only those that linger already.
    AlreadyLingering,
}

/// Adds to a session's new rules those of its old hops that linger.
pub fn extend(new: &mut Session, old: &Session, linger: Linger, interner: &mut impl Intern) {
    let lingering = lingering_hops(old, Some(new), linger, interner);
    if !lingering.is_empty() {
        new.hops = new.hops.iter().cloned().chain(lingering).collect();
    }
}

/// What remains of a session that an update removes, if any of its hops linger.
pub fn remainder(old: &Session, linger: Linger, interner: &mut impl Intern) -> Option<Session> {
    let lingering = lingering_hops(old, None, linger, interner);
    if lingering.is_empty() {
        return None;
    }
    Some(Session {
        hops: lingering.into(),
        referral: None,
        ..old.clone()
    })
}

/// What remains of a session once its lingering hops have expired, if anything does.
pub fn expire(session: &Session) -> Option<Session> {
    let kept = session.hops.iter().filter(|hop| !hop.is_lingering);
    let hops: Box<[Hop]> = kept.cloned().collect();
    if hops.is_empty() && session.referral.is_none() {
        return None;
    }
    Some(Session {
        hops,
        ..session.clone()
    })
}

/// The old hops that linger beside the new rules, as many as there is room for.
fn lingering_hops(
    old: &Session,
    new: Option<&Session>,
    linger: Linger,
    interner: &mut impl Intern,
) -> Vec<Hop> {
    let room = MAX_HOPS - new.map_or(0, |new| new.hops.len());
    let mut hops = Vec::new();
    for hop in &old.hops {
        if hops.len() == room {
            break;
        }
        let may_linger = hop.is_lingering || linger == Linger::AnyRelayHop;
        let is_relay = hop.downlink_teid.is_some();
        if may_linger && is_relay && !new.is_some_and(|new| reuses_teid(new, hop)) {
            hops.push(as_lingering(hop, interner));
        }
    }
    hops
}

/// Whether a session's new rules receive on one of an old hop's TEIDs, and so replace it.
fn reuses_teid(new: &Session, old: &Hop) -> bool {
    let old_teids = [old.uplink_teid, old.downlink_teid];
    new.local_teids()
        .any(|local| old_teids.contains(&Some(local.teid)))
}

/// A copy of a hop that meets no network.
fn as_lingering(hop: &Hop, interner: &mut impl Intern) -> Hop {
    let default_route = match hop.upstream {
        Some(_) => DefaultRoute::Tunnel,
        None => DefaultRoute::Nowhere,
    };
    let access = interner.intern_access(Access {
        data_network: hop.access.data_network.clone(),
        default_route,
        breakout: None,
    });
    Hop {
        access,
        is_lingering: true,
        ..*hop
    }
}
