use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    Address, BitRates, Cell, Cidr, Endpoint, Name, Registration, ResumeId, SessionType, Teid,
    Transfer,
    schema::{keyed, only_ipv4, rule},
};

/// Where the UE is now. Absent: it is detached, and nothing is allocated.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(transform = rule("!has(self.targetCell) || has(self.target)", "targetCell needs target"))]
#[schemars(transform = rule(
    "!has(self.target) || self.state == 'Connected'",
    "only a Connected UE can have a handover target",
))]
#[schemars(transform = rule(
    "!has(self.resumeId) || self.state == 'Connected'",
    "resumeId is presented on becoming Connected; remove it when the UE leaves that state",
))]
#[non_exhaustive]
pub struct Attachment {
    /// The BaseStation that serves it. Changing this is a handover.
    pub base_station: Name,
    /// Which of the base station's cells.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cell: Option<Cell>,
    /// While `Idle` or `Suspended`, downlink is buffered and status asks for paging. A `Suspended`
    /// UE also keeps its uplink endpoint, wherever it goes, and gets a resume ID.
    #[serde(default)]
    pub state: State,
    /// The BaseStation to prepare a handover to. Make it `baseStation` to commit; remove it to cancel.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub target: Option<Name>,
    /// Which of the target's cells.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub target_cell: Option<Cell>,
    /// The LocalNetwork that the base station proposes. It goes before all others, if the base
    /// station reaches it and it admits the UE.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub proposed_network: Option<Name>,
    /// How the UE is registered for calls. Only `IMS` meets an exemption's `requiresIms`. Absent: `PacketOnly`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub registration: Option<Registration>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub transfer: Option<Transfer>,
    /// The ID that the UE presented to resume. Unless it is the one in status, nothing changes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub resume_id: Option<ResumeId>,
    /// Downlink TEIDs, chosen by base stations. Until a session has one at the serving base
    /// station, its downlink is buffered.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = keyed(&["session", "baseStation"], 64))]
    pub tunnels: Vec<Tunnel>,
    /// Sessions that are anchored outside this control domain.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = keyed(&["session"], 15))]
    pub foreign_anchors: Vec<ForeignAnchor>,
    /// Sessions that have moved on to another control domain.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = keyed(&["session"], 15))]
    pub foreign_relays: Vec<ForeignRelay>,
    /// The sessions that the UE has asked for. Absent: all of `spec.sessions`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = keyed(&["name"], 15))]
    pub sessions: Vec<SessionRequest>,
    /// When the signalling side can give the base station another `uplink`. `OnMove`: as the UE moves or
    /// wakes. `Never`: only by setting the session up again, as `reanchorWhenIdle` asks. Absent: at any time.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub uplink_changes: Option<UplinkChanges>,
}

/// The annotation in which the S11 front end keeps what it knows of a UE that an MME has attached.
pub const S11_CONTEXT: &str = "s11.baton.dev/context";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema, strum::Display)]
#[non_exhaustive]
pub enum UplinkChanges {
    OnMove,
    Never,
}

/// What the UE, or its core, asks of one session. It can narrow what `spec.sessions` allows, and not widen it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct SessionRequest {
    /// The session's name.
    pub name: Name,
    /// It gets those of these addresses that its own `type` and its data network have.
    #[serde(rename = "type", skip_serializing_if = "Option::is_none")]
    pub type_: Option<SessionType>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_bit_rate: Option<BitRates>,
    /// For a session that does not say, in place of the data network's.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reanchor_when_idle: Option<bool>,
    /// Its EPS bearer ID, in place of the session's own.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 5, max = 15))]
    pub bearer_id: Option<u8>,
}

#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema, strum::Display,
)]
#[non_exhaustive]
pub enum State {
    #[default]
    Connected,
    Idle,
    Suspended,
}

/// Where a base station receives one session's downlink.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Tunnel {
    /// The session's name.
    pub session: Name,
    /// The BaseStation that chose the TEID.
    pub base_station: Name,
    /// The TEID.
    pub teid: Teid,
    /// Where a handover's target receives downlink that the source forwards. Absent: on `teid`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub forwarding_teid: Option<Teid>,
}

/// A gateway that Baton does not own, at the core end of a path.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct ForeignAnchor {
    /// The session's name.
    pub session: Name,
    /// The address that the anchor gave the UE. Until this or `ipv6` is known, the session carries nothing.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(transform = only_ipv4)]
    pub ipv4: Option<Address>,
    /// The /64 that the anchor gave the UE.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(transform = rule("self.endsWith('/64')", "must be an IPv6 /64"))]
    pub ipv6: Option<Cidr>,
    /// Where the anchor receives uplink. It may come after `coreDownlink` is in status.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub uplink: Option<Endpoint>,
    /// The GatewayPool that can reach the anchor. Absent: the first one that the session uses.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub via: Option<Name>,
}

/// A gateway that Baton does not own, at the radio end of a path.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct ForeignRelay {
    /// The session's name.
    pub session: Name,
    /// Where the anchor is to send downlink: the other domain's `coreDownlink`.
    pub downlink: Endpoint,
}

impl Attachment {
    pub fn tunnel(&self, session: &Name, base_station: &Name) -> Option<&Tunnel> {
        self.tunnels
            .iter()
            .find(|tunnel| tunnel.session == *session && tunnel.base_station == *base_station)
    }

    pub fn foreign_anchor(&self, session: &Name) -> Option<&ForeignAnchor> {
        self.foreign_anchors
            .iter()
            .find(|anchor| anchor.session == *session)
    }

    pub fn foreign_relay(&self, session: &Name) -> Option<&ForeignRelay> {
        self.foreign_relays
            .iter()
            .find(|relay| relay.session == *session)
    }

    /// The target of a handover that is still being prepared.
    pub fn pending_target(&self) -> Option<&Name> {
        self.target
            .as_ref()
            .filter(|target| **target != self.base_station)
    }
}
