use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    Cidr, Name,
    schema::{atomic, keyed, rule, set},
};

/// What happens to a session while its UE's `dataOff` is true.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct DataOff {
    /// `Filter`: only exempt traffic passes. `Flag`: everything passes, and its records say not to
    /// charge. `ZeroRate`: everything passes, and only the exempt part's records say so. `Release`:
    /// the session is released until data is on again, unless the whole network is exempt.
    #[serde(default)]
    pub mode: DataOffMode,
    /// Traffic that any of these matches is exempt.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = keyed(&["name"], 32))]
    #[schemars(transform = rule("self.all(e, !has(e.dataNetwork))", "dataNetwork is for a UE's own exemptions"))]
    pub exemptions: Vec<Exemption>,
}

#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema, strum::Display,
)]
#[non_exhaustive]
pub enum DataOffMode {
    #[default]
    Filter,
    Flag,
    ZeroRate,
    Release,
}

/// A service that works while data is off. Any one of its ways of recognising traffic is enough.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Exemption {
    /// The service's name.
    pub name: Name,
    /// In a UE's list: the DataNetwork that it applies in. Absent: all of them.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub data_network: Option<Name>,
    /// It applies only while the attachment's `registration` is `IMS`.
    #[serde(default)]
    pub requires_ims: bool,
    /// All traffic, as for an IMS data network.
    #[serde(default)]
    pub whole_network: bool,
    /// Traffic with these servers.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = set(128))]
    pub servers: Vec<Cidr>,
    /// DHCP, and router solicitations and advertisements.
    #[serde(default)]
    pub address_management: bool,
    /// Traffic that matches one of these 5-tuples.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = atomic(32))]
    pub flows: Vec<Flow>,
    /// Packets with one of these code points.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(inner(range(max = 63)), transform = set(64))]
    pub dscp: Vec<u8>,
    /// Flows that carry SIP: UDP on any port, and TCP that the UE opens to port 5060.
    #[serde(default)]
    pub sip: bool,
    /// Queries to the session's resolvers for these names or any below them, and traffic with the
    /// addresses in the answers.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = set(128))]
    pub dns_names: Vec<Name>,
    /// TLS connections to port 443 that ask for one of these server names, or any below them.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = set(128))]
    pub server_names: Vec<Name>,
}

/// Traffic between the UE and a server. What is absent matches anything.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Flow {
    /// The transport protocol.
    pub protocol: Protocol,
    /// The server's address.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub server: Option<Cidr>,
    /// The server's port.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1))]
    pub port: Option<u16>,
    /// The UE's port.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1))]
    pub ue_port: Option<u16>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema, strum::Display)]
#[serde(rename_all = "UPPERCASE")]
#[strum(serialize_all = "UPPERCASE")]
#[non_exhaustive]
pub enum Protocol {
    Tcp = 6,
    Udp = 17,
    Sctp = 132,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema, strum::Display)]
#[non_exhaustive]
pub enum Registration {
    #[serde(rename = "IMS")]
    #[strum(to_string = "IMS")]
    Ims,
    #[serde(rename = "CSFallback")]
    #[strum(to_string = "CSFallback")]
    CsFallback,
    PacketOnly,
}
