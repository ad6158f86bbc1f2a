//! Questions about the hops of paths.

use baton_crds::{Endpoint, Hop, Path, Role};

use crate::health::Health;

/// The endpoint at which a hop receives uplink.
pub fn uplink_endpoint(hop: &Hop) -> Endpoint {
    Endpoint {
        address: hop.address,
        teid: hop.uplink_teid,
    }
}

/// The endpoint at which a hop receives downlink. An anchor has none.
pub fn downlink_endpoint(hop: &Hop) -> Option<Endpoint> {
    Some(Endpoint {
        address: hop.address,
        teid: hop.downlink_teid?,
    })
}

/// Whether a path ends at a gateway that sends on to an anchor outside this control domain.
pub fn has_foreign_anchor(path: &Path) -> bool {
    path.hops.last().is_some_and(|hop| hop.role != Role::Anchor)
}

/// How many of `path`'s hops come before it joins `other`, which is all of them if it never does.
pub fn unshared_hops(path: &Path, other: &Path) -> usize {
    for (index, hop) in path.hops.iter().enumerate() {
        let mut theirs = other.hops.iter();
        if theirs.any(|theirs| theirs.uplink_teid == hop.uplink_teid) {
            return index;
        }
    }
    path.hops.len()
}

/// Whether two gateways that follow each other on a path do not hear each other.
pub fn has_cut_link(path: &Path, health: &Health) -> bool {
    let mut pairs = path.hops.windows(2);
    pairs.any(|pair| health.is_cut(&pair[0].gateway, &pair[1].gateway))
}

/// A walk with every part cut out that comes back to where it began.
pub fn without_loops<T: PartialEq>(walk: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut straight = Vec::new();
    for step in walk {
        if let Some(first_visit) = straight.iter().position(|seen| *seen == step) {
            straight.truncate(first_visit);
        }
        straight.push(step);
    }
    straight
}
