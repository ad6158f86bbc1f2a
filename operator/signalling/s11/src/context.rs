//! What S11 needs to know of a UE and the planner does not. It is kept in an annotation, so a restart loses none of it.

use std::net::IpAddr;

use baton_crds::{Address, Cidr, Endpoint, Name, S11_CONTEXT, SessionStatus, UserEquipment};
use kube::ResourceExt;
use serde::{Deserialize, Serialize};

use crate::places::Place;

/// Marks a UE that was made for an unknown IMSI, and goes when it detaches.
pub const GUEST: &str = "s11.baton.dev/guest";

/// Fields are only ever added, each with a default.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Context {
    pub mme: IpAddr,
    pub mme_teid: u32,
    /// The MME's when it made this, once known.
    pub restart_counter: Option<u8>,
    /// The front end's. The MME has dropped what it made under another.
    pub own_counter: u8,
    pub teid: u32,
    /// The last that the MME has named.
    pub place: Option<Place>,
    pub bearers: Vec<Bearer>,
}

/// A session's default bearer.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Bearer {
    pub id: u8,
    pub session: Name,
    /// Absent until the session has been programmed.
    pub told: Option<Told>,
}

/// What the MME believes of a session.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Told {
    pub uplink: Endpoint,
    pub ipv4: Option<Address>,
    pub ipv6: Option<Cidr>,
}

impl Context {
    pub fn of(ue: &UserEquipment) -> Option<Self> {
        serde_json::from_str(ue.annotations().get(S11_CONTEXT)?).ok()
    }

    pub fn bearer(&self, id: u8) -> Option<&Bearer> {
        self.bearers.iter().find(|bearer| bearer.id == id)
    }

    pub fn ids(&self) -> Vec<u8> {
        self.bearers.iter().map(|bearer| bearer.id).collect()
    }
}

impl From<&SessionStatus> for Told {
    fn from(session: &SessionStatus) -> Self {
        Self {
            uplink: session.serving.uplink,
            ipv4: session.serving.ipv4,
            ipv6: session.serving.ipv6,
        }
    }
}

pub fn is_guest(ue: &UserEquipment) -> bool {
    ue.labels().get(GUEST).is_some_and(|value| value == "true")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_format_is_read_whole() {
        let stored = serde_json::json!({
            "mme": "192.0.2.1", "mmeTeid": 1, "restartCounter": 7, "ownCounter": 1, "teid": 2, "place": {"trackingArea": 1, "cell": 257},
            "bearers": [{"id": 5, "session": "internet", "told": {
                "uplink": {"address": "192.0.2.2", "teid": 3}, "ipv4": "100.64.0.2", "ipv6": "2001:db8::/64",
            }}],
        });
        assert_eq!(
            serde_json::json!(Context::deserialize(&stored).unwrap()),
            stored
        );
    }
}
