//! The form in which a decision is explained.

use baton_crds::Name;
use ipnet::IpNet;
use serde::Serialize;

/// Why one pool, local network or subnet was or was not chosen for a session.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Explanation {
    pub kind: CandidateKind,
    /// The name of the object.
    pub name: String,
    /// Whether the session uses the object.
    pub chosen: bool,
    /// The reason, as a clause in which "it" is the object.
    pub why: String,
    /// The addresses of a subnet, or of an undivided local network.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub prefixes: Vec<IpNet>,
}

/// The kind of object that an [`Explanation`] is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, strum::Display, strum::IntoStaticStr)]
pub enum CandidateKind {
    /// A pool that might anchor the session.
    GatewayPool,
    LocalNetwork,
    Subnet,
}

impl Explanation {
    pub(super) fn new(kind: CandidateKind, name: &Name, chosen: bool, why: String) -> Self {
        Self {
            kind,
            name: name.to_string(),
            chosen,
            why,
            prefixes: Vec::new(),
        }
    }
}
