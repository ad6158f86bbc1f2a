mod attachment;
mod status;

pub use attachment::*;
use kube::CustomResource;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
pub use status::*;

use crate::{
    Address, BitRate, Continuity, Exemption, Imsi, Name, Slice, TransferProcedure,
    schema::{atomic, keyed, only_ipv4, rule},
};

/// An administrator owns the identity and the sessions; the signalling side owns `attachment`.
#[derive(CustomResource, Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[kube(
    group = "baton.dev",
    version = "v1alpha1",
    namespaced,
    category = "baton"
)]
#[kube(kind = "UserEquipment", plural = "userequipments", shortname = "ue")]
#[kube(
    status = "UserEquipmentStatus",
    selectable = ".spec.imsi",
    selectable = ".status.resumeId"
)]
#[kube(doc = "A phone or device. Its labels are its groups.")]
#[kube(printcolumn(name = "IMSI", type_ = "string", json_path = ".spec.imsi"))]
#[kube(printcolumn(
    name = "Base station",
    type_ = "string",
    json_path = ".spec.attachment.baseStation"
))]
#[kube(printcolumn(name = "State", type_ = "string", json_path = ".spec.attachment.state"))]
#[kube(printcolumn(
    name = "Address",
    type_ = "string",
    json_path = ".status.sessions[0].ipv4"
))]
#[kube(printcolumn(
    name = "Anchor",
    type_ = "string",
    json_path = ".status.sessions[0].path[?(@.role==\"Anchor\")].gateway"
))]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct UserEquipmentSpec {
    /// The subscriber's identity, unique in the namespace. Quote it, or YAML drops its leading zeros.
    pub imsi: Imsi,
    /// Its PDN connections (4G) or PDU sessions (5G).
    #[schemars(length(min = 1), transform = keyed(&["name"], 15))]
    pub sessions: Vec<Session>,
    /// The name for the phone to show, in place of any subnet's or network's.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 128))]
    pub display_name: Option<String>,
    /// Local networks and subnets that it prefers, best first, whatever their priority. They grant no access.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = atomic(64))]
    pub preferences: Vec<Preference>,
    /// The phone's mobile-data switch. Each data network's `dataOff` says what follows from it.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub data_off: bool,
    /// What is exempt while data is off, beside the data networks' lists.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = keyed(&["name"], 32))]
    pub exemptions: Vec<Exemption>,
    /// How it takes sessions between 5G and 4G: all together, or under `HandoverAttach` one at a
    /// time. Absent: `TrackingAreaUpdate`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub transfer_by: Option<TransferProcedure>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub attachment: Option<Attachment>,
}

/// A local network, or a subnet and so its network.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(transform = rule("has(self.localNetwork) != has(self.subnet)", "set either localNetwork or subnet"))]
#[non_exhaustive]
pub struct Preference {
    /// A LocalNetwork.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub local_network: Option<Name>,
    /// A Subnet.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub subnet: Option<Name>,
}

/// A data network and an address in it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(transform = rule("!has(self.ipv4) || self.type != 'IPv6'", "a session of type IPv6 has no ipv4"))]
#[non_exhaustive]
pub struct Session {
    /// Names the session in `attachment.tunnels` and in status.
    pub name: Name,
    /// The DataNetwork that it joins.
    pub data_network: Name,
    /// Which addresses it gets. Changing this rebuilds it.
    #[serde(default, rename = "type")]
    pub type_: SessionType,
    /// A static address from one of the data network's address pools, whose gateway pool is then
    /// always the anchor. It is kept for this UE even while detached.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(transform = only_ipv4)]
    pub ipv4: Option<Address>,
    /// Overrides the data network's `continuity`. A static address is never re-anchored.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub continuity: Option<Continuity>,
    /// Overrides the data network's `reanchorWhenIdle`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reanchor_when_idle: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_bit_rate: Option<BitRates>,
    /// The QoS flow identifier of its downlink at a 5GS base station. Absent: 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1, max = 63))]
    pub qfi: Option<u8>,
    /// Its QoS class in EPS, which meets a data network's `requireQos`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1))]
    pub qci: Option<u8>,
    /// Its EPS bearer ID. Absent, or in use: the lowest that is free.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 5, max = 15))]
    pub bearer_id: Option<u8>,
    /// Its SSC mode, for a data network's `interworking` to judge. Absent: 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1, max = 3))]
    pub ssc_mode: Option<u8>,
    /// Its network slice, for a data network's `interworking` to judge.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub slice: Option<Slice>,
    /// Says outright whether it can move between 5G and 4G, in place of the data network.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub transferable: Option<bool>,
}

#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema, strum::Display,
)]
#[non_exhaustive]
pub enum SessionType {
    #[default]
    IPv4,
    IPv6,
    IPv4v6,
}

/// The most bits a second that pass, counting whole IP packets. What is over is dropped.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct BitRates {
    /// From the UE. Absent: no limit.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub uplink: Option<BitRate>,
    /// To the UE. Absent: no limit.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub downlink: Option<BitRate>,
}

impl BitRates {
    pub fn new(uplink: Option<BitRate>, downlink: Option<BitRate>) -> Self {
        Self { uplink, downlink }
    }
}

impl UserEquipment {
    /// A session's status, if it is established.
    pub fn established(&self, session: &str) -> Option<&SessionStatus> {
        let sessions = &self.status.as_ref()?.sessions;
        sessions.iter().find(|status| status.name.0 == session)
    }

    /// Whether the gateways hold what the current generation asks for.
    pub fn is_programmed(&self) -> bool {
        let generation = self.metadata.generation;
        let status = self.status.as_ref();
        status.is_some_and(|status| status.conditions.holds(crate::PROGRAMMED, generation))
    }
}
