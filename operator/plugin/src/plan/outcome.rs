//! What the operator's core makes of one namespace's objects: paths, errors and warnings.

use anyhow::Result;
use baton_crds::{DataNetwork, UserEquipment};
use baton_operator_core::{ClusterRanges, DryRun};
use jiff::Timestamp;
use kube::ResourceExt;
use serde::Deserialize;
use serde_json::Value;

use super::{
    field_hint::{STATIC_ADDRESS_FIELD, field_to_fix},
    finding::Finding,
};
use crate::{
    kind::{Kind, object_title},
    problem::Problem,
};

/// The result of a dry run on one namespace.
pub struct Outcome {
    pub dry_run: DryRun,
    /// The UEs with the statuses that they got, in the order of their names.
    pub ues: Vec<UserEquipment>,
    pub errors: Vec<Finding>,
    pub warnings: Vec<Finding>,
}

impl Outcome {
    /// Runs the operator's core on some objects, given the oldest first.
    pub fn of(objects: Vec<Value>, ranges: &ClusterRanges, time: Timestamp) -> Result<Self> {
        let dry_run = DryRun::in_cluster(objects, ranges.clone(), time)?;
        let mut data_networks = Vec::new();
        for object in dry_run.objects() {
            if Kind::of_json(object) == Some(Kind::DataNetwork) {
                data_networks.push(DataNetwork::deserialize(object)?);
            }
        }

        let mut ues = Vec::new();
        let mut errors = Vec::new();
        for object in dry_run.objects() {
            // Admission has made sure that every object has a kind and a name.
            let (Some(kind), Some(title)) = (Kind::of_json(object), object_title(object)) else {
                continue;
            };
            if let Some(problem) = Problem::of_json(object) {
                let field = field_to_fix(kind, object, &problem);
                let message = format!("{} ({})", problem.message, problem.reason);
                errors.push(Finding::new(&title, field, message));
            }
            if kind == Kind::UserEquipment {
                let ue = UserEquipment::deserialize(object)?;
                for message in check_static_addresses(&ue, &data_networks) {
                    errors.push(Finding::new(&title, STATIC_ADDRESS_FIELD, message));
                }
                ues.push(ue);
            }
        }

        let mut warnings = Vec::new();
        for warning in dry_run.warnings(&ues) {
            let title = format!("{}/{}", warning.kind, warning.name);
            warnings.push(Finding::new(&title, &warning.field, warning.message));
        }
        Ok(Self {
            dry_run,
            ues,
            errors,
            warnings,
        })
    }

    /// The UE that has a name.
    pub fn ue(&self, name: &str) -> Option<&UserEquipment> {
        let found = self.ues.binary_search_by(|ue| {
            let own_name = ue.metadata.name.as_deref();
            own_name.cmp(&Some(name))
        });
        Some(&self.ues[found.ok()?])
    }
}

/// Returns a message for each static address of a detached UE that is in no address pool.
///
/// The operator refuses such an address only once the UE attaches, so the dry run misses it.
fn check_static_addresses(ue: &UserEquipment, data_networks: &[DataNetwork]) -> Vec<String> {
    let mut messages = Vec::new();
    if ue.spec.attachment.is_some() {
        return messages;
    }
    for session in &ue.spec.sessions {
        let Some(address) = session.ipv4 else {
            continue;
        };
        let name = &session.data_network;
        let Some(network) = data_networks.iter().find(|it| it.name_any() == name.0) else {
            continue;
        };
        let pools = &network.spec.address_pools;
        // A data network with no address pools is for foreign anchors.
        if pools.is_empty() {
            continue;
        }
        if !pools.iter().any(|pool| pool.cidr.0.contains(&address.0)) {
            messages.push(format!(
                "static address {address} is in no address pool of DataNetwork {name}"
            ));
        }
    }
    messages
}
