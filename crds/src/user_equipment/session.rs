//! An entry of a UE's `spec.sessions`: a session that the subscriber may have.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    data_network::Continuity,
    interworking::Slice,
    scalar::{Address, BitRate, Name},
    schema::{instead_of_text, only_ipv4, plain_enum, rule},
};

/// A session that a subscriber may have: a PDN connection in 4G, a PDU session in 5G.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(transform = rule("!has(self.ipv4) || self.type != 'IPv6'", "a session of type IPv6 has no ipv4"))]
#[non_exhaustive]
pub struct Session {
    /// The name of the session, which is unique within the UE. The UE's attachment and status refer
    /// to the session by it.
    pub name: Name,
    /// The name of the DataNetwork (the APN in 4G, the DNN in 5G) that the session joins.
    pub data_network: Name,
    /// The IP versions in which the session gets an address (the PDN type in 4G, the PDU session
    /// type in 5G): `IPv4`, `IPv6` or `IPv4v6`. Changing it rebuilds the session. The default is
    /// `IPv4`.
    #[serde(default, rename = "type")]
    pub type_: SessionType,
    /// A static IPv4 address for the session, from one of the data network's address pools. That
    /// range's gateway pool is then always the anchor, and the address is reserved even while the
    /// UE is detached. If unset, the anchor gives out a free address.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(transform = only_ipv4)]
    pub ipv4: Option<Address>,
    /// What happens to this session when the UE leaves its anchor's area. With `Relay`, it keeps
    /// its address and anchor. With `SplitUplink`, it keeps them, but uplink leaves in the new
    /// area. With `Reanchor`, it is rebuilt there with a new address, unless its address is static.
    /// If unset, the data network's setting applies.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub continuity: Option<Continuity>,
    /// Whether this session, if relayed, is rebuilt in the UE's current area, with a new address,
    /// once the UE is `Idle`. If unset, the signalling side's request applies, or else the data
    /// network's setting.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reanchor_when_idle: Option<bool>,
    /// The session's rate limits (APN-AMBR in 4G, Session-AMBR in 5G). Traffic over a limit is
    /// dropped. If unset, only a limit that the signalling side asks for applies.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_bit_rate: Option<BitRates>,
    /// The QoS flow identifier (QFI), from 1 to 63, that the session's downlink carries to a 5GS
    /// base station. The default is 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1, max = 63))]
    pub qfi: Option<u8>,
    /// The session's QoS class identifier (QCI) in 4G. It only serves to meet a data network's
    /// `interworking.requireQos`, and does not affect forwarding.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1))]
    pub qci: Option<u8>,
    /// The EPS bearer ID (EBI), from 5 to 15, of the session's default bearer in 4G. If it is unset
    /// or in use, the session gets the lowest that is free.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 5, max = 15))]
    pub bearer_id: Option<u8>,
    /// The session and service continuity (SSC) mode, from 1 to 3, that a data network's
    /// `interworking.sscModes` is compared with. It does not change how the session moves between
    /// areas. The default is 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1, max = 3))]
    pub ssc_mode: Option<u8>,
    /// The session's network slice (S-NSSAI), which a data network's interworking criteria and APN
    /// mappings are compared with.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub slice: Option<Slice>,
    /// Whether this session can move between 5G and 4G, whatever its data network says. If unset,
    /// the data network's `interworking` decides.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub transferable: Option<bool>,
}

/// The IP versions of a session: its PDN type in 4G, its PDU session type in 5G.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema, strum::Display,
)]
#[schemars(transform = plain_enum)]
#[non_exhaustive]
pub enum SessionType {
    /// The session has an IPv4 address.
    #[default]
    IPv4,
    /// The session has an IPv6 /64 prefix.
    IPv6,
    /// The session has both an IPv4 address and an IPv6 /64 prefix.
    IPv4v6,
}

/// A session's rate limits: its APN-AMBR in 4G, its Session-AMBR in 5G.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[schemars(transform = instead_of_text(
    "an object with uplink and downlink in bits per second, such as uplink: 20000000 for 20 Mbit/s",
))]
#[non_exhaustive]
pub struct BitRates {
    /// The rate limit for traffic from the UE, in bits per second, counting whole IP packets. If
    /// unset, this sets no limit on uplink.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub uplink: Option<BitRate>,
    /// The rate limit for traffic to the UE, in bits per second, counting whole IP packets. If
    /// unset, this sets no limit on downlink.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub downlink: Option<BitRate>,
}

impl BitRates {
    pub fn new(uplink: Option<BitRate>, downlink: Option<BitRate>) -> Self {
        Self { uplink, downlink }
    }
}
