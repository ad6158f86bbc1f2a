//! Mistakes in objects that are valid, found before any phone runs into them.
//!
//! Each of these may be meant, or may be only one step of a larger change. So none makes a condition
//! false, and the plugin shows them as warnings.

mod base_stations;
mod data_networks;
mod local_networks;
mod ues;
mod warning;

use baton_crds::UserEquipment;
pub use data_networks::shadow_warnings;
pub use warning::Warning;

use crate::topology::Topology;

/// The warnings about a topology and these UEs, by kind.
pub fn warnings(topology: &Topology, ues: &[UserEquipment]) -> Vec<Warning> {
    let mut warnings = base_stations::warnings(topology);
    warnings.extend(data_networks::warnings(topology));
    warnings.extend(local_networks::warnings(topology, ues));
    warnings.extend(ues::warnings(topology, ues));
    warnings
}
