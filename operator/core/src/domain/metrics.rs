//! The values of the operator's gauges.

use std::collections::BTreeMap;

use baton_crds::{Cidr, GatewayPoolStatus, Name, Reason};
use ipnet::IpNet;

use crate::{allocator::Allocator, objects::Objects, topology::Topology};

/// The state of a domain at one moment, as far as metrics show it.
#[derive(Debug, Default)]
pub struct MetricsSnapshot {
    /// Each pool's name, the sessions that one of its gateways may take, and its status.
    pub pools: Vec<(Name, Option<u32>, GatewayPoolStatus)>,
    pub address_pools: Vec<AddressUse>,
    /// How many attached UEs are not `Programmed`, for each reason that has ever occurred.
    pub unprogrammed_ues: BTreeMap<Reason, i64>,
}

/// How full one address pool is.
#[derive(Debug)]
pub struct AddressUse {
    pub data_network: Name,
    /// The gateway pool that anchors the addresses.
    pub pool: Name,
    pub range: IpNet,
    /// How many addresses the range can give out.
    pub size: u64,
    /// How many addresses are held or resting.
    pub taken: u64,
}

impl MetricsSnapshot {
    pub(super) fn collect(
        objects: &Objects,
        topology: &Topology,
        allocator: &Allocator,
        unprogrammed_ues: &BTreeMap<Reason, i64>,
    ) -> Self {
        let mut pools = Vec::new();
        for (name, stored) in objects.pools.iter() {
            if let Some(status) = stored.last_status() {
                let capacity = stored.object.spec.capacity;
                pools.push((name.clone(), capacity, status.into_owned()));
            }
        }
        let mut address_pools = Vec::new();
        for (name, network) in &topology.data_networks {
            for range in &network.ranges {
                address_pools.push(AddressUse {
                    data_network: name.clone(),
                    pool: range.pool.clone(),
                    range: range.cidr,
                    size: Cidr(range.cidr).session_capacity(),
                    taken: allocator.addresses_taken(range.cidr),
                });
            }
        }
        Self {
            pools,
            address_pools,
            unprogrammed_ues: unprogrammed_ues.clone(),
        }
    }
}
