//! Gathers the UEs that have one problem in common, so that a report says it once.

use std::{collections::HashMap, hash::Hash};

use crate::output::{comma_list, count};

/// How many of the UEs that share a cause are named.
const NAMES_SHOWN: usize = 3;
/// How the messages about a session's static address begin.
const STATIC_ADDRESS: &str = "static address ";

/// Groups the items that have the same cause, in the order in which each cause first appears.
///
/// An item for which `cause` returns nothing is in a group by itself.
pub fn group_by_cause<'a, T, K: Eq + Hash>(
    items: &'a [T],
    cause: impl Fn(&'a T) -> Option<K>,
) -> Vec<Vec<&'a T>> {
    let mut groups: Vec<Vec<&T>> = Vec::new();
    let mut indices = HashMap::new();
    for item in items {
        let index = match cause(item) {
            Some(cause) => *indices.entry(cause).or_insert(groups.len()),
            None => groups.len(),
        };
        match groups.get_mut(index) {
            Some(group) => group.push(item),
            None => groups.push(vec![item]),
        }
    }
    groups
}

/// A UE's message without its own static address, which is all that sets it apart from those of
/// other UEs whose address pool has gone.
pub fn shared_message(message: &str) -> String {
    let Some(rest) = message.strip_prefix(STATIC_ADDRESS) else {
        return message.into();
    };
    let (_, predicate) = rest.split_once(' ').unwrap_or_default();
    format!("the {STATIC_ADDRESS}{predicate}")
}

/// Counts some UEs and names the first few, as in `5 UEs (a, b, c and 2 more)`.
pub fn name_ues(names: &[&str]) -> String {
    let total = count(names.len(), "UE");
    let shown = comma_list(names.iter().take(NAMES_SHOWN));
    match names.len().saturating_sub(NAMES_SHOWN) {
        0 => format!("{total} ({shown})"),
        hidden => format!("{total} ({shown} and {hidden} more)"),
    }
}
