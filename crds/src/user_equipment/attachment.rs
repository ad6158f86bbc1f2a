//! A UE's `spec.attachment`: the part of the object that the signalling side writes.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::session::{BitRates, SessionType};
use crate::{
    data_off::Registration,
    endpoint::Endpoint,
    interworking::Transfer,
    scalar::{Address, Cell, Cidr, Name, ResumeId, Teid},
    schema::{keyed, only_ipv4, plain_enum, rule},
};

/// The key of the annotation in which the S11 front end keeps what it knows of a UE that an MME has
/// attached.
pub const S11_CONTEXT: &str = "s11.baton.dev/context";

/// Where a UE is now, and what its signalling has set up there.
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
    /// The name of the BaseStation that serves the UE. Changing it is a handover: a one-step
    /// handover (X2 in 4G, Xn in 5G), or the completion of a prepared one.
    pub base_station: Name,
    /// The identity of the cell that serves the UE (the ECI in 4G, the NCI in 5G), which its base
    /// station must list. If unset, service areas and access rules that name cells do not match the
    /// UE by cell.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cell: Option<Cell>,
    /// The UE's connection state. A `Connected` UE gets its downlink. For an `Idle` UE (ECM-IDLE in
    /// 4G, CM-IDLE in 5G), downlink is buffered and status asks for paging. A `Suspended` UE is
    /// treated as idle, but also keeps its uplink endpoint wherever it goes, and gets a resume ID.
    /// The default is `Connected`.
    #[serde(default)]
    pub state: State,
    /// The name of the BaseStation to prepare a handover to (an S1 handover with indirect
    /// forwarding in 4G, an N2 handover in 5G). To complete the handover, set `baseStation` to the
    /// same name. To cancel it, remove this field. Only a `Connected` UE can have a target.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub target: Option<Name>,
    /// The identity of the cell that a prepared handover leads to, which the target base station
    /// must list.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub target_cell: Option<Cell>,
    /// The name of the LocalNetwork that the base station proposes for the UE. It is chosen before
    /// all others, if the base station reaches it and it admits the UE.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub proposed_network: Option<Name>,
    /// How the UE is registered for voice calls: with `IMS`, by `CSFallback`, or not at all
    /// (`PacketOnly`). Data-off exemptions that require IMS apply only with `IMS`. The default is
    /// `PacketOnly`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub registration: Option<Registration>,
    /// The sessions that the UE takes along, or leaves behind, as it moves between 5G and 4G.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub transfer: Option<Transfer>,
    /// The resume ID that a suspended UE presented on becoming `Connected`. If it is not the ID in
    /// the UE's `status.resumeId`, the sessions stay as they are, with the reason
    /// `UnknownResumeId`. Remove it when the UE leaves the `Connected` state.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub resume_id: Option<ResumeId>,
    /// The downlink TEIDs that base stations have chosen for the UE's sessions (S1-U in 4G, N3 in
    /// 5G). A session's downlink is buffered until it has a tunnel at the serving base station.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = keyed(&["session", "baseStation"], 64))]
    pub tunnels: Vec<Tunnel>,
    /// The UE's sessions that are anchored outside this control domain, at another core's PGW-U or
    /// PSA UPF or in another Baton domain. This domain only relays them.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = keyed(&["session"], 15))]
    pub foreign_anchors: Vec<ForeignAnchor>,
    /// The UE's sessions whose base station is now in another control domain. Of each one's path,
    /// only the anchor stays in this domain.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = keyed(&["session"], 15))]
    pub foreign_relays: Vec<ForeignRelay>,
    /// The sessions that the UE has asked for, out of those in its `spec.sessions`. A request can
    /// narrow a session's IP versions and bit rates, but not widen them. If unset, all of the UE's
    /// sessions are set up.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = keyed(&["name"], 15))]
    pub sessions: Vec<SessionRequest>,
    /// When the signalling side can tell the base station of a new uplink endpoint. At other times,
    /// a session keeps its gateways and TEIDs if it can. With `OnMove`, it can do so as the UE
    /// moves or wakes. With `Never`, it can only set the session up again, as `reanchorWhenIdle`
    /// asks. If unset, the endpoint may change at any time.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub uplink_changes: Option<UplinkChanges>,
}

impl Attachment {
    /// A session's downlink tunnel at a base station, if that base station has chosen a TEID.
    pub fn tunnel(&self, session: &Name, base_station: &Name) -> Option<&Tunnel> {
        self.tunnels
            .iter()
            .find(|tunnel| tunnel.session == *session && tunnel.base_station == *base_station)
    }

    /// A session's foreign anchor, if it is anchored outside this control domain.
    pub fn foreign_anchor(&self, session: &Name) -> Option<&ForeignAnchor> {
        self.foreign_anchors
            .iter()
            .find(|anchor| anchor.session == *session)
    }

    /// A session's foreign relay, if it has moved on to another control domain.
    pub fn foreign_relay(&self, session: &Name) -> Option<&ForeignRelay> {
        self.foreign_relays
            .iter()
            .find(|relay| relay.session == *session)
    }

    /// The target base station of a handover that is still being prepared. Once the target is also
    /// the serving base station, the handover is complete.
    pub fn pending_target(&self) -> Option<&Name> {
        self.target
            .as_ref()
            .filter(|target| **target != self.base_station)
    }
}

/// A UE's connection state.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema, strum::Display,
)]
#[schemars(transform = plain_enum)]
#[non_exhaustive]
pub enum State {
    /// The UE has a radio connection, and gets its downlink.
    #[default]
    Connected,
    /// The UE has no radio connection (ECM-IDLE or CM-IDLE). Downlink is buffered, and status asks
    /// for paging.
    Idle,
    /// The UE is treated as idle, but also keeps its uplink endpoint and gets a resume ID.
    Suspended,
}

/// When the signalling side can tell a base station of a new uplink endpoint.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema, strum::Display)]
#[schemars(transform = plain_enum)]
#[non_exhaustive]
pub enum UplinkChanges {
    /// As the UE moves or wakes.
    OnMove,
    /// Only by setting the session up again.
    Never,
}

/// What a UE, or its core, asks of one session. A request can narrow what `spec.sessions` allows,
/// but not widen it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct SessionRequest {
    /// The name of the requested session, as in the UE's `spec.sessions`.
    pub name: Name,
    /// The IP versions that the UE asks for (the PDN type in 4G, the PDU session type in 5G):
    /// `IPv4`, `IPv6` or `IPv4v6`. The session gets those that its declared type and its data
    /// network also have. If unset, it gets its declared type.
    #[serde(rename = "type", skip_serializing_if = "Option::is_none")]
    pub type_: Option<SessionType>,
    /// The rate limits that the core asks for (APN-AMBR in 4G, Session-AMBR in 5G). In each
    /// direction, the lower of this and the session's declared limit applies.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_bit_rate: Option<BitRates>,
    /// Whether the signalling side wants the session rebuilt in the UE's current area, with a new
    /// address, once the UE is `Idle`. This overrides the data network's setting, but not one in
    /// the UE's `spec.sessions`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reanchor_when_idle: Option<bool>,
    /// The EPS bearer ID (EBI), from 5 to 15, that the core has given the session. It overrides any
    /// in the UE's `spec.sessions`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 5, max = 15))]
    pub bearer_id: Option<u8>,
}

/// The TEIDs on which one base station receives one session's downlink.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Tunnel {
    /// The name of the session whose downlink the tunnel carries.
    pub session: Name,
    /// The name of the BaseStation at which the tunnel ends: the serving one, or a handover's
    /// target.
    pub base_station: Name,
    /// The tunnel endpoint identifier (TEID) on which the base station receives the session's
    /// downlink.
    pub teid: Teid,
    /// The TEID on which a handover's target base station receives the downlink that the source
    /// forwards. If unset, forwarded downlink arrives on the same TEID as other downlink.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub forwarding_teid: Option<Teid>,
}

/// A session's anchor that this control domain does not own, at the core end of a path.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct ForeignAnchor {
    /// The name of the session that is anchored outside this control domain.
    pub session: Name,
    /// The IPv4 address that the foreign anchor gave the UE. The session carries no traffic until
    /// it has an IPv4 address or an IPv6 prefix.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(transform = only_ipv4)]
    pub ipv4: Option<Address>,
    /// The IPv6 /64 prefix that the foreign anchor gave the UE.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(transform = rule("!isCIDR(self) || self.endsWith('/64')", "must be an IPv6 /64"))]
    pub ipv6: Option<Cidr>,
    /// The tunnel endpoint at which the foreign anchor receives uplink (S5/S8-U in 4G, N9 in 5G).
    /// It may be added later, once the session's status shows the `coreDownlink` to give to that
    /// anchor.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub uplink: Option<Endpoint>,
    /// The name of the GatewayPool that can reach the foreign anchor. If unset, it is the first
    /// pool that the session uses.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub via: Option<Name>,
}

/// A relay that this control domain does not own, at the radio end of a path.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct ForeignRelay {
    /// The name of the session that has moved on to another control domain.
    pub session: Name,
    /// The tunnel endpoint to which this domain's anchor sends the session's downlink. It is the
    /// `coreDownlink` in the session's status in the other domain.
    pub downlink: Endpoint,
}
