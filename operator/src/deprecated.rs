//! Released names that have been replaced. They keep working, and new code does not use them.

#![allow(deprecated)]

use anyhow::Result;
use baton_crds::{SessionStatus, UserEquipment};
use baton_operator_core::{DryRun, Explanation};
use ipnet::IpNet;
use jiff::Timestamp;
use serde::Serialize;
use serde_json::Value;

/// A [`DryRun`] whose explanations are [`Consideration`]s.
#[deprecated(note = "use `baton_operator_core::DryRun`")]
pub struct Rehearsal(DryRun);

impl Rehearsal {
    /// The same as [`DryRun::new`].
    pub fn of(objects: Vec<Value>, time: Timestamp) -> Result<Self> {
        DryRun::new(objects, time).map(Self)
    }

    /// The same as [`DryRun::objects`].
    pub fn objects(&self) -> impl Iterator<Item = &Value> {
        self.0.objects()
    }

    /// The same as [`DryRun::explain`].
    pub fn reasons(&self, ue: &UserEquipment, session: &SessionStatus) -> Vec<Consideration> {
        let explanations = self.0.explain(ue, session);
        explanations.into_iter().map(Consideration::from).collect()
    }
}

/// An [`Explanation`] whose kind is a string.
#[deprecated(note = "use `baton_operator_core::Explanation`")]
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Consideration {
    pub kind: &'static str,
    pub name: String,
    pub chosen: bool,
    pub why: String,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub prefixes: Vec<IpNet>,
}

impl From<Explanation> for Consideration {
    fn from(explanation: Explanation) -> Self {
        Self {
            kind: explanation.kind.into(),
            name: explanation.name,
            chosen: explanation.chosen,
            why: explanation.why,
            prefixes: explanation.prefixes,
        }
    }
}
