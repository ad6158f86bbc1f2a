//! Judges the manifests of one namespace, by the difference that they make to it.
//!
//! The core runs twice: on what the cluster holds, and on that with the manifests applied. Without
//! `--live` the first run has no objects, so everything counts as new.

use std::collections::{HashMap, HashSet};

use anyhow::Result;
use baton_crds::UserEquipment;
use jiff::Timestamp;
use kube::ResourceExt;
use serde_json::Value;

use super::{
    finding::Finding,
    live::LiveCluster,
    manifests::Manifest,
    outcome::Outcome,
    report::{Plan, PlannedSession, PlannedUe},
};
use crate::{
    kind::{Kind, object_title},
    path_text,
    release::releases_between,
    ue::sessions,
};

/// One namespace before and after its manifests are applied.
pub struct NamespaceChange<'a> {
    namespace: &'a str,
    /// The manifests by title.
    manifests: HashMap<&'a str, &'a Manifest>,
    before: Outcome,
    after: Outcome,
}

impl<'a> NamespaceChange<'a> {
    /// Runs the operator's core on a namespace without its manifests, and with them.
    pub fn new(
        namespace: &'a str,
        manifests: &[&'a Manifest],
        live: &LiveCluster,
        time: Timestamp,
    ) -> Result<Self> {
        let by_title: HashMap<&str, &Manifest> = manifests
            .iter()
            .map(|manifest| (manifest.title.as_str(), *manifest))
            .collect();
        let stored = live.objects(namespace);
        let mut applied: Vec<Value> = Vec::new();
        for object in stored {
            let title = object_title(object).unwrap_or_default();
            match by_title.get(title.as_str()) {
                Some(manifest) => applied.push(manifest.object.clone()),
                None => applied.push(object.clone()),
            }
        }
        for manifest in manifests {
            if live.get(namespace, &manifest.title).is_none() {
                applied.push(manifest.object.clone());
            }
        }
        Ok(Self {
            namespace,
            manifests: by_title,
            before: Outcome::of(stored.to_vec(), &live.ranges, time)?,
            after: Outcome::of(applied, &live.ranges, time)?,
        })
    }

    /// Adds the namespace's UEs, errors and warnings to a plan.
    pub fn add_to(&self, plan: &mut Plan) {
        let errors = self.caused(&self.before.errors, &self.after.errors);
        let warnings = self.caused(&self.before.warnings, &self.after.warnings);
        plan.existing_errors += self.after.errors.len() - errors.len();
        plan.existing_warnings += self.after.warnings.len() - warnings.len();
        plan.warnings.extend(warnings);

        let failed: HashSet<&str> = errors.iter().map(|error| error.object.as_str()).collect();
        for ue in &self.after.ues {
            let title = format!("{}/{}", Kind::UserEquipment, ue.name_any());
            let before = self.before.ue(&ue.name_any());
            // A UE's error says more than that it loses its sessions.
            if let Some(before) = before
                && !failed.contains(title.as_str())
            {
                plan.warnings.extend(self.releases(&title, before, ue));
            }
            let is_changed = before.is_none_or(|before| outline(before) != outline(ue));
            if is_changed || self.manifests.contains_key(title.as_str()) {
                plan.ues.push(self.planned_ue(ue));
            }
        }
        plan.errors.extend(errors);
    }

    /// The findings that are in the manifests' own objects, or that the manifests bring about.
    fn caused(&self, before: &[Finding], after: &[Finding]) -> Vec<Finding> {
        let existing: HashSet<&Finding> = before.iter().collect();
        let mut caused = Vec::new();
        for finding in after {
            if self.manifests.contains_key(finding.object.as_str()) || !existing.contains(finding) {
                caused.push(self.with_file(finding.clone()));
            }
        }
        caused
    }

    /// A warning for each session that the manifests cost a UE.
    fn releases(&self, title: &str, before: &UserEquipment, after: &UserEquipment) -> Vec<Finding> {
        let field = match after.spec.attachment {
            Some(_) => "spec.sessions",
            None => "spec.attachment",
        };
        let mut warnings = Vec::new();
        for release in releases_between(before, after) {
            let message = format!(
                "session {} would be released: {}",
                release.name, release.reason
            );
            warnings.push(self.with_file(Finding::new(title, field, message)));
        }
        warnings
    }

    /// Gives a finding the name of the file that holds its object, if one does.
    fn with_file(&self, mut finding: Finding) -> Finding {
        if let Some(manifest) = self.manifests.get(finding.object.as_str()) {
            finding.file = manifest.file.clone();
        }
        finding
    }

    /// Collects the sessions that the dry run has given a UE, each with its explanations.
    fn planned_ue(&self, ue: &UserEquipment) -> PlannedUe {
        let dry_run = &self.after.dry_run;
        let sessions = sessions(ue)
            .iter()
            .map(|session| PlannedSession::new(session, dry_run.explain(ue, session)));
        PlannedUe {
            namespace: self.namespace.into(),
            name: ue.name_any(),
            sessions: sessions.collect(),
            is_attached: ue.spec.attachment.is_some(),
        }
    }
}

/// All that a plan shows of a UE's paths, as a line for each session.
fn outline(ue: &UserEquipment) -> Vec<String> {
    let mut lines = Vec::new();
    for session in sessions(ue) {
        lines.push(format!(
            "{} {} {} {:?} {:?}",
            session.name,
            path_text::addresses(&session.serving),
            path_text::one_line(session),
            session.serving.local_network,
            session.subnets
        ));
    }
    lines
}
