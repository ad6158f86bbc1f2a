//! The identity of a session within a control domain.

use std::fmt;

use baton_crds::Name;

/// One session of one UE. On the wire it is written `<ue>/<session>`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SessionId {
    pub ue: Name,
    pub session: Name,
}

impl SessionId {
    pub fn new(ue: &Name, session: &Name) -> Self {
        Self {
            ue: ue.clone(),
            session: session.clone(),
        }
    }

    /// Reads the form in which gateways name a session.
    pub fn parse(text: &str) -> Option<Self> {
        let (ue, session) = text.split_once('/')?;
        Some(Self {
            ue: Name(ue.to_owned()),
            session: Name(session.to_owned()),
        })
    }
}

impl fmt::Display for SessionId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.ue, self.session)
    }
}
