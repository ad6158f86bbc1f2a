//! The UserEquipment resource and its spec.

use kube::CustomResource;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{
    attachment::Attachment,
    session::Session,
    status::{SessionStatus, UserEquipmentStatus},
};
use crate::{
    condition::PROGRAMMED,
    data_off::Exemption,
    interworking::TransferProcedure,
    scalar::{Imsi, Name},
    schema::{atomic, keyed, rule},
};

/// The subscriber, its sessions, and where it is now. An administrator writes the identity and the
/// sessions, and the signalling side writes `attachment`.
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
#[kube(
    doc = "A UserEquipment (UE) is a subscriber's phone or device, with its sessions and its current \
           location. Its labels put it in groups, which access rules can select."
)]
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
    /// The subscriber's IMSI, of 6 to 15 digits, which must be unique in the namespace. Put it in
    /// quotes, or YAML drops its leading zeros.
    pub imsi: Imsi,
    /// The sessions that the subscriber may have: PDN connections in 4G, PDU sessions in 5G.
    #[schemars(length(min = 1), transform = keyed(&["name"], 15))]
    pub sessions: Vec<Session>,
    /// The network name for this phone to show. It replaces the display name of any subnet or local
    /// network.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 128))]
    pub display_name: Option<String>,
    /// The local networks and subnets that the UE prefers, best first, whatever their priority. A
    /// preference grants no access.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = atomic(64))]
    pub preferences: Vec<Preference>,
    /// Whether the UE's mobile data is switched off (3GPP PS Data Off). Each DataNetwork's
    /// `spec.dataOff` says what then happens to its sessions. The default is false.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub data_off: bool,
    /// The services that are exempt from data off for this UE, in addition to those that its data
    /// networks list.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = keyed(&["name"], 32))]
    pub exemptions: Vec<Exemption>,
    /// The procedure by which the UE takes its sessions between 5G and 4G. With
    /// `TrackingAreaUpdate`, they move together. With `HandoverAttach`, each moves when the UE asks
    /// for it. The default is `TrackingAreaUpdate`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub transfer_by: Option<TransferProcedure>,
    /// Where the UE is now, and what its signalling has set up there. The signalling side writes
    /// this field. If it is unset, the UE is detached, and nothing is allocated to it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub attachment: Option<Attachment>,
}

impl UserEquipment {
    /// The status of the named session, if that session is established.
    pub fn established(&self, session: &str) -> Option<&SessionStatus> {
        let sessions = &self.status.as_ref()?.sessions;
        sessions.iter().find(|status| status.name.0 == session)
    }

    /// Whether the gateways have acknowledged what the UE's current generation asks for.
    pub fn is_programmed(&self) -> bool {
        let Some(status) = &self.status else {
            return false;
        };
        status
            .conditions
            .holds(PROGRAMMED, self.metadata.generation)
    }
}

/// A local network or a subnet that a UE prefers.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(transform = rule("has(self.localNetwork) != has(self.subnet)", "set either localNetwork or subnet"))]
#[non_exhaustive]
pub struct Preference {
    /// The name of a LocalNetwork that the UE prefers. Set either this field or `subnet`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub local_network: Option<Name>,
    /// The name of a Subnet that the UE prefers, and with it that subnet's local network. Set
    /// either this field or `localNetwork`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub subnet: Option<Name>,
}
