//! Questions about sets of IP prefixes.

use std::collections::BTreeMap;

use ipnet::IpNet;

/// Whether one of `prefixes` contains the whole of `inner`.
pub fn covers(prefixes: &[IpNet], inner: &IpNet) -> bool {
    prefixes.iter().any(|prefix| prefix.contains(inner))
}

/// Whether two prefixes share an address, which means that one contains the other.
pub fn overlap(one: &IpNet, other: &IpNet) -> bool {
    one.contains(other) || other.contains(one)
}

/// The prefixes that lie in no other, in order.
pub fn outermost(prefixes: &[IpNet]) -> Vec<IpNet> {
    let mut sorted = prefixes.to_vec();
    sorted.sort();
    sorted.dedup_by(|later, earlier| earlier.contains(&*later));
    sorted
}

/// Prefixes that do not overlap, each with its owner.
pub struct DisjointPrefixes<Owner>(BTreeMap<IpNet, Owner>);

impl<Owner> DisjointPrefixes<Owner> {
    pub fn new() -> Self {
        Self(BTreeMap::new())
    }

    /// Adds a prefix, for which [`Self::find_overlap`] must have found nothing.
    pub fn insert(&mut self, prefix: IpNet, owner: Owner) {
        self.0.insert(prefix, owner);
    }

    /// A prefix in the set that overlaps this one, and its owner.
    pub fn find_overlap(&self, prefix: IpNet) -> Option<(&IpNet, &Owner)> {
        // The set is disjoint and sorted, so if any member overlaps, a nearest one does.
        let below = self.0.range(..=prefix).next_back();
        let above = self.0.range(prefix..).next();
        [below, above]
            .into_iter()
            .flatten()
            .find(|(other, _)| overlap(other, &prefix))
    }
}
