//! `kubectl baton plan`: validates manifests and shows the paths that they would give.
//!
//! The work has two stages. First `manifests` parses the files, and `admission` checks each object
//! by itself, as the API server would. If all are valid, the operator's own core then runs on each
//! namespace's objects, with gateways that accept everything. That finds the problems between
//! objects, and the paths. With `--live`, both stages start from what the cluster holds.

mod admission;
mod apply;
mod field_hint;
mod finding;
mod live;
mod manifests;
mod metadata;
mod namespace;
mod outcome;
mod report;
mod schema;

use std::{collections::BTreeMap, path::PathBuf};

use anyhow::{Result, ensure};
use jiff::Timestamp;

pub use self::manifests::ManifestFile;
use self::{
    live::LiveCluster,
    manifests::{Manifest, ManifestSet, NamespaceChoice},
    namespace::NamespaceChange,
    report::Plan,
};
use crate::cluster;

/// The arguments of `plan`.
#[derive(clap::Args)]
pub struct Flags {
    /// Files or folders of YAML or JSON, or - for standard input
    #[arg(long = "filename", short, required = true, num_args = 1.., value_name = "FILE")]
    files: Vec<PathBuf>,
    /// When schedules are read, such as 2030-01-07T09:00:00Z [default: now]
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    at: Option<Timestamp>,
    /// Judge the files as if they were applied to the cluster, which is only read
    #[arg(long)]
    live: bool,
    /// Exit with 1 if there is a warning
    #[arg(long)]
    strict: bool,
}

/// Parses an RFC 3339 time.
fn parse_time(text: &str) -> Result<Timestamp, &'static str> {
    text.parse()
        .map_err(|_| "expected a time with its offset, such as 2030-01-07T09:00:00+01:00")
}

/// Plans the files and folders that the flags name.
pub async fn run(flags: Flags, connection: cluster::Flags) -> Result<Plan> {
    let files = manifests::read_files(&flags.files)?;
    let mut namespaces = NamespaceChoice::new(connection.namespace.clone());
    let mut live = LiveCluster::default();
    if flags.live {
        let cluster = connection.connect().await?;
        namespaces.fallback = cluster.namespace.clone();
        live = LiveCluster::read(&cluster, namespaces.used_in(&files)).await?;
    }
    let time = flags.at.unwrap_or_else(Timestamp::now);
    let mut plan = plan_files(files, &namespaces, &live, time)?;
    plan.is_strict = flags.strict;
    Ok(plan)
}

/// Plans one file with no cluster, as of `time`.
pub fn plan_file(file: ManifestFile, time: Timestamp) -> Result<Plan> {
    let namespaces = NamespaceChoice::new(None);
    plan_files(vec![file], &namespaces, &LiveCluster::default(), time)
}

/// Plans files as if they were applied over the objects in `live`, as of `time`.
fn plan_files(
    files: Vec<ManifestFile>,
    namespaces: &NamespaceChoice,
    live: &LiveCluster,
    time: Timestamp,
) -> Result<Plan> {
    let ManifestSet {
        manifests, errors, ..
    } = ManifestSet::load(files, namespaces, live);
    let mut plan = Plan {
        objects: manifests.len(),
        errors,
        ..Plan::default()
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
        NamespaceChange::new(namespace, &manifests, live, time)?.add_to(&mut plan);
    }
    Ok(plan)
}
