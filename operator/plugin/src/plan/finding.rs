//! An error or a warning of `plan`, and the lines in which several of them are printed.

use std::collections::BTreeSet;

use serde::Serialize;

use crate::{
    causes::{group_by_cause, name_ues, shared_message},
    output::{count, sanitize},
};

/// What stands in place of a file's name for an object that is only in the cluster.
const IN_CLUSTER: &str = "(cluster)";

/// An error or a warning, and its place.
#[derive(Clone, PartialEq, Eq, Hash, Serialize)]
pub struct Finding {
    pub file: String,
    /// The object, such as `Subnet/finance`. It is empty if the file cannot be parsed.
    pub object: String,
    /// The path of the field, such as `spec.cidrs[0]`. It is empty if the file cannot be parsed.
    pub field: String,
    pub message: String,
}

impl Finding {
    /// A finding in an object that is in no file, until a file is set.
    pub fn new(object: &str, field: &str, message: String) -> Self {
        Self {
            file: IN_CLUSTER.into(),
            object: object.into(),
            field: field.into(),
            message,
        }
    }

    /// The object's name, if it is a UE.
    fn ue_name(&self) -> Option<&str> {
        self.object.strip_prefix("UserEquipment/")
    }

    /// What a finding in a UE has in common with those in other UEs that have the same cause.
    fn shared_cause(&self) -> Option<(&str, String)> {
        self.ue_name()?;
        Some((&self.field, shared_message(&self.message)))
    }
}

/// A line for each finding, except that UEs whose findings have the same cause share one.
pub fn lines(findings: &[Finding]) -> Vec<String> {
    let groups = group_by_cause(findings, Finding::shared_cause);
    let mut lines = Vec::new();
    for group in groups {
        let mut names: Vec<&str> = group.iter().filter_map(|it| it.ue_name()).collect();
        names.dedup();
        if names.len() > 1 {
            lines.push(shared_line(&group, &names));
            continue;
        }
        for it in group {
            lines.push(join([&it.file, &it.object, &it.field, &it.message]));
        }
    }
    lines
}

/// The line for the findings of several UEs.
fn shared_line(group: &[&Finding], names: &[&str]) -> String {
    let first = group[0];
    let files: BTreeSet<&String> = group.iter().map(|finding| &finding.file).collect();
    let place = match files.len() {
        1 => first.file.clone(),
        several => count(several, "place"),
    };
    let message = shared_message(&first.message);
    join([&place, &name_ues(names), &first.field, &message])
}

/// Joins the parts of a line that are not empty.
fn join(parts: [&str; 4]) -> String {
    let mut parts = parts.to_vec();
    parts.retain(|part| !part.is_empty());
    sanitize(&parts.join(": "))
}
