//! The paths in a session's status: the gateways and tunnels from a base station to the anchor.

use ipnet::IpNet;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    base_station::System,
    endpoint::Endpoint,
    scalar::{Address, Cell, Cidr, GatewayName, Name, Teid},
    schema::{atomic, plain_enum},
};

/// The greatest number of gateways on one path.
pub const MAX_PATH: usize = 256;

/// A session's way from one base station to its anchor.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Path {
    /// The IPv4 address that the UE has on this path.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ipv4: Option<Address>,
    /// The IPv6 /64 prefix that the UE has on this path. The path's first gateway advertises it to
    /// the UE.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ipv6: Option<Cidr>,
    /// The name of the BaseStation that the path leads to. If the UE moves and no new path is
    /// feasible, this is still the previous base station.
    pub base_station: Name,
    /// The identity of the cell that the path was chosen for, if the UE's attachment named one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cell: Option<Cell>,
    /// The name of the GatewayPool whose service area covered the path's base station or cell when
    /// the UE last moved.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub serving_pool: Option<Name>,
    /// The tunnel endpoint to which the base station sends uplink (S1-U in 4G, N3 in 5G). It is on
    /// the path's first gateway, and the signalling side passes it to the base station.
    pub uplink: Endpoint,
    /// The tunnel endpoint to which the path's first gateway sends downlink: the base station's
    /// (S1-U in 4G, N3 in 5G), or a foreign relay's. While it is absent, downlink is buffered.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub downlink: Option<Endpoint>,
    /// The QoS flow identifier (QFI) that downlink carries to the base station. It is present only
    /// if the base station is in 5GS.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub qfi: Option<u8>,
    /// Whether a session with the continuity `Reanchor` came to this base station from the other
    /// system, 4G or 5G. Such a session keeps its anchor until the UE next moves.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub transferred: bool,
    /// Whether downlink is buffered where it enters the path, because the UE is idle or suspended
    /// or its base station has lost the tunnel.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub idle: bool,
    /// The name of the LocalNetwork to which the path's first gateway breaks traffic out. It is
    /// absent if the path has no local breakout.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub local_network: Option<Name>,
    /// The name of the gateway at which uplink leaves for the data network without passing the
    /// anchor, under the continuity `SplitUplink`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub split_at: Option<GatewayName>,
    /// Why uplink passes through the anchor although the session's continuity is `SplitUplink`.
    /// `AtAnchor`: the UE is in the area of its anchor's pool, so nothing is to be gained.
    /// `ApplicationDetection`: data is off, and one gateway must see both directions to recognise
    /// an exemption's SIP, DNS names or server names. `ServingGatewayBypassed`: the local gateway
    /// reaches the anchor without the gateway that serves the UE's area. `UplinkEndpointFixed`: the
    /// session keeps its gateways because of `attachment.uplinkChanges`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub not_split_because: Option<NotSplitReason>,
    /// The tunnel endpoint to which the path's last gateway sends uplink, if the session's anchor
    /// is outside this control domain.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub foreign_uplink: Option<Endpoint>,
    /// The gateways that the session's traffic crosses, in order from the base station to the
    /// anchor.
    #[serde(rename = "path")]
    #[schemars(transform = atomic(MAX_PATH as u32))]
    pub hops: Vec<Hop>,
}

impl Path {
    /// The radio system of the path's base station. Only a path to a 5GS base station has a QFI.
    pub fn system(&self) -> System {
        if self.qfi.is_some() {
            System::FiveGs
        } else {
            System::Eps
        }
    }

    /// The UE's addresses on this path: its IPv4 address as a /32, and then its IPv6 prefix.
    pub fn prefixes(&self) -> Vec<IpNet> {
        let ipv4 = self.ipv4.map(|address| IpNet::from(address.0));
        let ipv6 = self.ipv6.map(|prefix| prefix.0);
        match (ipv4, ipv6) {
            (Some(ipv4), Some(ipv6)) => vec![ipv4, ipv6],
            (Some(prefix), None) | (None, Some(prefix)) => vec![prefix],
            (None, None) => Vec::new(),
        }
    }
}

/// Why a session that asks for `SplitUplink` does not get it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema, strum::Display)]
#[schemars(transform = plain_enum)]
#[non_exhaustive]
pub enum NotSplitReason {
    /// The UE is in the area of its anchor's pool.
    AtAnchor,
    /// Data is off, and one gateway must see both directions to recognise exempt traffic.
    ApplicationDetection,
    /// The local gateway reaches the anchor without the gateway that serves the UE's area.
    ServingGatewayBypassed,
    /// The session keeps its gateways, since its base station cannot be given a new endpoint.
    UplinkEndpointFixed,
}

/// One gateway on a path.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Hop {
    /// The name of the gateway at this hop of the path.
    pub gateway: GatewayName,
    /// What the gateway does for the session. An `Anchor` owns the UE's address and meets the data
    /// network (PGW-U in 4G, PSA UPF in 5G). A `Relay` passes traffic from one tunnel into another
    /// (SGW-U, I-UPF). A `Local` gateway also breaks traffic out to a local network (UL CL in 5G).
    /// A gateway that is both local gateway and anchor is listed once, as `Anchor`.
    pub role: Role,
    /// The IP address at which the gateway receives GTP-U.
    pub address: Address,
    /// The TEID on which the gateway receives the session's uplink.
    pub uplink_teid: Teid,
    /// The TEID on which the gateway receives the session's downlink. An anchor has none, since its
    /// downlink comes from the data network.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub downlink_teid: Option<Teid>,
}

/// What a gateway does for a session.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema, strum::Display,
)]
#[schemars(transform = plain_enum)]
#[non_exhaustive]
pub enum Role {
    /// The gateway breaks traffic out to a local network, and relays the rest.
    Local,
    /// The gateway passes traffic from one tunnel into another (SGW-U or I-UPF).
    Relay,
    /// The gateway owns the UE's address and meets the data network (PGW-U or PSA UPF).
    #[default]
    Anchor,
}

/// A prepared handover: the path to the target base station, and the forwarding tunnel to it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Target {
    /// The path that the session will use at the target base station.
    #[serde(flatten)]
    pub path: Path,
    /// The tunnel endpoint for indirect data forwarding. The source base station sends there the
    /// downlink that it can no longer deliver, and then the End Marker. The endpoint works until
    /// the old path is removed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub forwarding: Option<Endpoint>,
    /// The tunnel endpoint at which the target base station receives forwarded downlink. While it
    /// is absent, forwarded downlink is buffered.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub forwarding_downlink: Option<Endpoint>,
    /// The gateways that forwarded downlink crosses, in order from the source base station to the
    /// target.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = atomic(2 * MAX_PATH as u32))]
    pub forwarding_path: Vec<ForwardingHop>,
}

/// One gateway that passes on forwarded downlink during a handover.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct ForwardingHop {
    /// The name of the gateway at this hop of the forwarding tunnel.
    pub gateway: GatewayName,
    /// The tunnel endpoint at which the gateway receives forwarded downlink.
    #[serde(flatten)]
    pub endpoint: Endpoint,
}
