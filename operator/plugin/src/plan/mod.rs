//! `kubectl baton plan`: validates manifests and shows the paths that they would give, offline.
//!
//! The work has two stages. First `manifests` parses the files, and `admission` checks each object
//! by itself, as the API server would. If all are valid, the operator's own core then runs on each
//! namespace's objects, with gateways that accept everything. That finds the problems between
//! objects, and the paths.

mod admission;
mod field_hint;
mod manifests;
mod metadata;
mod report;
mod schema;

use std::{collections::BTreeMap, path::PathBuf};

use anyhow::{Result, ensure};
use baton_crds::{DataNetwork, UserEquipment};
use baton_operator_core::DryRun;
use jiff::Timestamp;
use kube::ResourceExt;
use serde::Deserialize;

pub use self::manifests::ManifestFile;
use self::{
    field_hint::{STATIC_ADDRESS_FIELD, field_to_fix},
    manifests::{Manifest, ManifestSet, object_title},
    report::{ManifestError, Plan, PlannedSession, PlannedUe},
};
use crate::{kind::Kind, problem::Problem, ue::sessions};

/// The arguments of `plan`.
#[derive(clap::Args)]
pub struct Flags {
    /// Files or folders of YAML or JSON, or - for standard input
    #[arg(long = "filename", short, required = true, num_args = 1.., value_name = "FILE")]
    files: Vec<PathBuf>,
    /// When schedules are read, such as 2030-01-07T09:00:00Z [default: now]
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    at: Option<Timestamp>,
}

/// Parses an RFC 3339 time.
fn parse_time(text: &str) -> Result<Timestamp, &'static str> {
    text.parse()
        .map_err(|_| "expected a time with its offset, such as 2030-01-07T09:00:00+01:00")
}

/// Plans the files and folders that the flags name.
pub fn run(flags: Flags, namespace: Option<&str>) -> Result<Plan> {
    let files = manifests::read_files(&flags.files)?;
    plan_files(&files, namespace, flags.at.unwrap_or_else(Timestamp::now))
}

/// Plans files that have been read, as of `time`. With a `namespace`, all objects must be in it.
pub fn plan_files(
    files: &[ManifestFile],
    namespace: Option<&str>,
    time: Timestamp,
) -> Result<Plan> {
    let ManifestSet {
        manifests, errors, ..
    } = ManifestSet::load(files, namespace);
    let mut plan = Plan {
        objects: manifests.len(),
        ues: Vec::new(),
        errors,
    };
    // Without the objects that are invalid, the paths and the problems would be wrong.
    if !plan.errors.is_empty() {
        return Ok(plan);
    }
    ensure!(
        !manifests.is_empty(),
        "the files hold none of Baton's objects"
    );

    let mut by_namespace: BTreeMap<&str, Vec<&Manifest>> = BTreeMap::new();
    for manifest in &manifests {
        let group = by_namespace.entry(&manifest.namespace).or_default();
        group.push(manifest);
    }
    for (namespace, manifests) in by_namespace {
        plan_namespace(&mut plan, namespace, &manifests, time)?;
    }
    Ok(plan)
}

/// Runs the operator's core on one namespace, and adds its UEs and its errors to the plan.
fn plan_namespace(
    plan: &mut Plan,
    namespace: &str,
    manifests: &[&Manifest],
    time: Timestamp,
) -> Result<()> {
    let objects = manifests.iter().map(|manifest| manifest.object.clone());
    let dry_run = DryRun::new(objects.collect(), time)?;
    let by_title: BTreeMap<&str, &Manifest> = manifests
        .iter()
        .map(|manifest| (manifest.title.as_str(), *manifest))
        .collect();
    let mut data_networks = Vec::new();
    for object in dry_run.objects() {
        if Kind::of_json(object) == Some(Kind::DataNetwork) {
            data_networks.push(DataNetwork::deserialize(object)?);
        }
    }

    for object in dry_run.objects() {
        // Admission has made sure that every object has a kind and a name.
        let (Some(kind), Some(title)) = (Kind::of_json(object), object_title(object)) else {
            continue;
        };
        let manifest = by_title[title.as_str()];
        if let Some(problem) = Problem::of_json(object) {
            let field = field_to_fix(kind, object, &problem);
            let message = format!("{} ({})", problem.message, problem.reason);
            plan.errors.push(error_in(manifest, field, message));
        }
        if kind == Kind::UserEquipment {
            let ue = UserEquipment::deserialize(object)?;
            for message in check_static_addresses(&ue, &data_networks) {
                let error = error_in(manifest, STATIC_ADDRESS_FIELD, message);
                plan.errors.push(error);
            }
            plan.ues.push(planned_ue(&dry_run, namespace, &ue));
        }
    }
    Ok(())
}

/// Makes the error for one field of a manifest.
fn error_in(manifest: &Manifest, field: &str, message: String) -> ManifestError {
    ManifestError {
        file: manifest.file.clone(),
        object: manifest.title.clone(),
        field: field.into(),
        message,
    }
}

/// Collects the sessions that the dry run has given a UE, each with its explanations.
fn planned_ue(dry_run: &DryRun, namespace: &str, ue: &UserEquipment) -> PlannedUe {
    let sessions = sessions(ue)
        .iter()
        .map(|session| PlannedSession::new(session, dry_run.explain(ue, session)));
    PlannedUe {
        namespace: namespace.into(),
        name: ue.name_any(),
        sessions: sessions.collect(),
        is_attached: ue.spec.attachment.is_some(),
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
