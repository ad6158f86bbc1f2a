//! Released names that have been replaced. They keep working, and new code does not use them.

#![allow(deprecated)]

use anyhow::Result;
use baton_crds::{SessionStatus, UserEquipment};
use baton_operator_core::{Change, DryRun, Explanation};
use futures::Stream;
use ipnet::IpNet;
use jiff::{SignedDuration, Timestamp};
use kube::{Api, core::DeserializeGuard};
use serde::Serialize;
use serde_json::Value;

use crate::{
    flags::parse_duration,
    k8s::{Watchable, lenient_changes},
};

/// The same as [`parse_duration`].
#[deprecated(note = "use `parse_duration`")]
pub fn duration(text: &str) -> Result<SignedDuration, &'static str> {
    parse_duration(text)
}

/// The same as [`lenient_changes`].
#[deprecated(note = "use `lenient_changes`")]
pub fn salvaged_changes<K: Watchable>(
    api: Api<DeserializeGuard<K>>,
) -> impl Stream<Item = Change<K>> + use<K> {
    lenient_changes(api)
}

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
