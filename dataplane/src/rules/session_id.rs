//! The name by which the operator and a gateway refer to a session.

use std::{borrow::Borrow, fmt, sync::Arc};

/// A session's ID, which the operator writes as `<ue>/<session>`. Clones share one string.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[repr(transparent)]
pub struct SessionId(Arc<str>);

impl SessionId {
    /// The ID as the protocol and the checkpoint write it.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The name of the UE whose session this is, if the ID has that form.
    pub fn ue(&self) -> Option<&str> {
        let (ue, _session) = self.0.split_once('/')?;
        Some(ue)
    }
}

impl From<&str> for SessionId {
    fn from(id: &str) -> Self {
        Self(id.into())
    }
}

impl From<String> for SessionId {
    fn from(id: String) -> Self {
        Self(id.into())
    }
}

impl From<SessionId> for Arc<str> {
    fn from(id: SessionId) -> Self {
        id.0
    }
}

/// Lets a map be searched for an ID from the wire without allocating.
impl Borrow<str> for SessionId {
    fn borrow(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for SessionId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
