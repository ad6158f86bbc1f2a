//! An index of the pools' service areas.

use std::collections::BTreeMap;

use baton_crds::Name;

use super::{location::Place, pools::Pools};

/// For each place, the pools whose service areas list it, by name.
#[derive(Default)]
pub struct ServiceAreas(BTreeMap<Place, Vec<Name>>);

impl ServiceAreas {
    pub fn index(pools: &Pools) -> Self {
        let mut index: BTreeMap<Place, Vec<Name>> = BTreeMap::new();
        for (name, pool) in pools.iter() {
            for place in Place::all_in(&pool.object.spec.service_area) {
                index.entry(place).or_default().push(name.clone());
            }
        }
        Self(index)
    }

    /// A place with the pools that list it, if there are any.
    pub fn pools_at(&self, place: &Place) -> Option<(&Place, &[Name])> {
        let (place, pools) = self.0.get_key_value(place)?;
        Some((place, pools))
    }
}
