//! The gateways that the pools ask for.

use std::collections::BTreeMap;

use baton_crds::{GatewayName, GatewayPool, Name};
use baton_operator_core::pool_selector;
use kube::{Resource, ResourceExt, api::ObjectMeta};

/// Why each gateway lacks its Secret or a running pod. Its pool's status shows the text.
pub type Warnings = BTreeMap<GatewayName, String>;

/// One gateway of a pool.
pub struct Member<'a> {
    pub name: GatewayName,
    pub pool: &'a GatewayPool,
}

/// The gateways of every pool that is not being deleted.
pub fn members(pools: &BTreeMap<Name, GatewayPool>) -> Vec<Member<'_>> {
    let mut members = Vec::new();
    for pool in pools.values() {
        if pool.metadata.deletion_timestamp.is_some() {
            continue;
        }
        for name in pool.members() {
            members.push(Member { name, pool });
        }
    }
    members
}

impl Member<'_> {
    /// Whether the pool has been scaled down past this gateway, which stays only to drain.
    pub fn is_scaled_away(&self) -> bool {
        let replicas = self.pool.spec.replicas as usize;
        self.name
            .ordinal()
            .is_some_and(|ordinal| ordinal >= replicas)
    }

    /// The name of the Secret that holds this gateway's credentials.
    pub fn secret_name(&self) -> String {
        secret_name(&self.name)
    }

    /// The labels of this gateway's pod and Secret, which are those that select its pool's pods.
    pub fn labels(&self) -> BTreeMap<String, String> {
        let selector = pool_selector(&Name(self.pool.name_any()));
        selector
            .split(',')
            .filter_map(|requirement| requirement.split_once('='))
            .map(|(key, value)| (key.to_owned(), value.to_owned()))
            .collect()
    }

    /// The metadata of this gateway's pod or Secret: a name, the labels, and the pool as owner.
    pub fn object_metadata(&self, name: String) -> ObjectMeta {
        let owner = self.pool.controller_owner_ref(&());
        ObjectMeta {
            name: Some(name),
            labels: Some(self.labels()),
            owner_references: owner.map(|owner| vec![owner]),
            ..ObjectMeta::default()
        }
    }
}

/// The name of the Secret that holds a gateway's credentials.
pub fn secret_name(gateway: &GatewayName) -> String {
    format!("baton-gateway-{gateway}")
}
