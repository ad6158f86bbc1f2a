//! The objects from which the topology is resolved.

use baton_crds::{BaseStation, DataNetwork, GatewayPool, LocalNetwork, Subnet};

use crate::store::Store;

/// The operator's copy of every kind but UserEquipment.
#[derive(Default)]
pub struct Objects {
    pub pools: Store<GatewayPool>,
    pub base_stations: Store<BaseStation>,
    pub data_networks: Store<DataNetwork>,
    pub local_networks: Store<LocalNetwork>,
    pub subnets: Store<Subnet>,
}

impl Objects {
    /// Whether every kind has been listed at least once.
    pub fn are_listed(&self) -> bool {
        self.pools.is_listed()
            && self.base_stations.is_listed()
            && self.data_networks.is_listed()
            && self.local_networks.is_listed()
            && self.subnets.is_listed()
    }
}
