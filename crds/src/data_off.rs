//! 3GPP PS Data Off: what happens while a UE's mobile data is off, and which services are exempt.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    scalar::{Cidr, Name},
    schema::{atomic, keyed, plain_enum, rule, set},
};

/// What happens to a data network's sessions while their UE has its mobile data switched off.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct DataOff {
    /// How a session is treated while its UE's mobile data is off. With `Filter`, only exempt
    /// traffic passes. With `Flag`, everything passes, and every usage record says not to charge.
    /// With `ZeroRate`, everything passes, and only the exempt traffic's records say not to charge.
    /// With `Release`, the session is released until data is on again, unless the whole data
    /// network is exempt. The default is `Filter`.
    #[serde(default)]
    pub mode: DataOffMode,
    /// The services that are exempt from data off for every UE in this data network (3GPP PS Data
    /// Off exempt services). Traffic that matches any of them is exempt.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = keyed(&["name"], 32))]
    #[schemars(transform = rule("self.all(e, !has(e.dataNetwork))", "dataNetwork is for a UE's own exemptions"))]
    pub exemptions: Vec<Exemption>,
}

/// How a session is treated while its UE's mobile data is off.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema, strum::Display,
)]
#[schemars(transform = plain_enum)]
#[non_exhaustive]
pub enum DataOffMode {
    /// Only exempt traffic passes.
    #[default]
    Filter,
    /// Everything passes, and every usage record says not to charge.
    Flag,
    /// Everything passes, and only the exempt traffic's usage records say not to charge.
    ZeroRate,
    /// The session is released until data is on again, unless the whole data network is exempt.
    Release,
}

/// A service that is exempt from data off. Traffic belongs to the service if it matches any one of
/// the criteria that are set.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Exemption {
    /// The name of the exempt service, which is unique in its list.
    pub name: Name,
    /// The name of the one DataNetwork in which a UE's own exemption applies. If unset, it applies
    /// in all of the UE's data networks. A DataNetwork's exemptions cannot set this field.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub data_network: Option<Name>,
    /// Whether the exemption applies only while the UE is registered with IMS, as the UE's
    /// `spec.attachment.registration` says. The default is false.
    #[serde(default)]
    pub requires_ims: bool,
    /// Whether all of a session's traffic is exempt from data off, as suits an IMS data network.
    /// The default is false.
    #[serde(default)]
    pub whole_network: bool,
    /// The IP prefixes of servers whose traffic, in both directions, is exempt from data off.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = set(128))]
    pub servers: Vec<Cidr>,
    /// Whether DHCP, router solicitations and router advertisements are exempt from data off. The
    /// default is false.
    #[serde(default)]
    pub address_management: bool,
    /// The flows that are exempt from data off, each given by its protocol, and optionally by its
    /// server and ports.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = atomic(32))]
    pub flows: Vec<Flow>,
    /// The DSCP values (0 to 63) that make a packet exempt from data off. A UE chooses the DSCP of
    /// its own packets.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(inner(range(max = 63)), transform = set(64))]
    pub dscp: Vec<u8>,
    /// Whether flows that carry SIP are exempt from data off: UDP on any port, and TCP that the UE
    /// opens to port 5060. The media is not covered. The default is false.
    #[serde(default)]
    pub sip: bool,
    /// The DNS names, each with all names below it, that are exempt from data off. This covers
    /// queries for them to the session's resolvers, and all traffic with the addresses in the
    /// answers.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = set(128))]
    pub dns_names: Vec<Name>,
    /// The TLS server names (SNI), each with all names below it, that are exempt from data off.
    /// This covers TCP connections to port 443 whose ClientHello asks for one of them.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = set(128))]
    pub server_names: Vec<Name>,
}

/// A filter for traffic between a UE and a server. A field that is unset matches anything.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Flow {
    /// The transport protocol of the flow: `TCP`, `UDP` or `SCTP`.
    pub protocol: Protocol,
    /// The IP prefix that contains the server's address. If unset, the flow matches any server.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub server: Option<Cidr>,
    /// The port at the server's end of the flow. If unset, the flow matches any port there.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1))]
    pub port: Option<u16>,
    /// The port at the UE's end of the flow. If unset, the flow matches any port there.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1))]
    pub ue_port: Option<u16>,
}

/// A transport protocol. Its number is the IP protocol number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema, strum::Display)]
#[serde(rename_all = "UPPERCASE")]
#[strum(serialize_all = "UPPERCASE")]
#[non_exhaustive]
pub enum Protocol {
    Tcp = 6,
    Udp = 17,
    Sctp = 132,
}

/// How a UE is registered for voice calls.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema, strum::Display)]
#[schemars(transform = plain_enum)]
#[non_exhaustive]
pub enum Registration {
    /// The UE is registered with IMS (VoLTE or VoNR).
    #[serde(rename = "IMS")]
    #[strum(to_string = "IMS")]
    Ims,
    /// The UE falls back to a circuit-switched network for calls.
    #[serde(rename = "CSFallback")]
    #[strum(to_string = "CSFallback")]
    CsFallback,
    /// The UE is registered for data only.
    PacketOnly,
}
