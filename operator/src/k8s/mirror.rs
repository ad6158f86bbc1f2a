//! A local copy of the objects that a watch has shown.

use std::collections::BTreeMap;

use baton_crds::Name;
use baton_operator_core::Change;
use kube::ResourceExt;

use super::watch::Watchable;

/// A value for each object of one kind, by the object's name.
///
/// The map is `None` until the kind has been listed. An object that becomes unreadable keeps the
/// value that it last had.
pub struct Mirror<T>(pub Option<BTreeMap<Name, T>>);

impl<T> Default for Mirror<T> {
    fn default() -> Self {
        Self(None)
    }
}

impl<T> Mirror<T> {
    /// Applies a change from a watch. `to_value` makes the value to keep for an object.
    pub fn apply<K: Watchable>(&mut self, change: Change<K>, to_value: impl Fn(K) -> T) {
        let values = self.0.get_or_insert_default();
        match change {
            Change::Listed(objects, unreadable) => {
                values.retain(|name, _| unreadable.contains(name));
                for object in objects {
                    values.insert(Name(object.name_any()), to_value(object));
                }
            }
            Change::Applied(object) => {
                values.insert(Name(object.name_any()), to_value(*object));
            }
            Change::Deleted(name) => {
                values.remove(&name);
            }
        }
    }

    /// The value of every object, once the kind has been listed.
    pub fn listed(&self) -> Option<&BTreeMap<Name, T>> {
        self.0.as_ref()
    }
}
