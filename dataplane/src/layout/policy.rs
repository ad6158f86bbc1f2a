//! Decisions of policy, which the pipeline makes ahead of the packets for the fast path to look up.

use zerocopy::{Immutable, IntoBytes};

/// How many flow rules a [`DataOffFilter`] has room for.
pub const MAX_FILTER_FLOWS: usize = 16;

/// The key of a [`PolicyEntry`].
#[derive(Clone, Copy, Debug, PartialEq, IntoBytes, Immutable)]
#[repr(C)]
pub struct PolicyKey {
    /// The configuration that the zone is of.
    pub(crate) generation: u32,
    /// The networks that the hop meets.
    pub(crate) access_id: u32,
    /// The zone of the remote address.
    pub(crate) zone: u32,
}

/// What hops with one access do with the traffic of one zone of addresses.
#[derive(Clone, Copy, Debug, Default, PartialEq, IntoBytes, Immutable)]
#[repr(C)]
pub struct PolicyEntry {
    /// What happens to uplink for the zone.
    pub(crate) uplink: Action,
    /// What happens to downlink from the zone.
    pub(crate) downlink: Action,
    /// The `TrafficClass` of packets that are not exempt.
    pub(crate) traffic_class: u16,
    /// The only interface whose downlink may skip the kernel's filters. Zero means any.
    pub(crate) interface: u32,
}

/// What the fast path does with a packet.
#[derive(Clone, Copy, Debug, Default, PartialEq, IntoBytes, Immutable)]
#[repr(u8)]
pub enum Action {
    /// Leaves it to the pipeline.
    #[default]
    Punt,
    /// Relays it toward the anchor.
    Tunnel,
    /// Carries it through the kernel's routing, filters and NAT.
    Kernel,
    /// Carries it straight between the tunnel and a link.
    Direct,
}

/// A session's data off mode, and those exemptions that a packet's headers decide.
#[derive(Clone, Copy, Debug, Default, PartialEq, IntoBytes, Immutable)]
#[repr(C)]
pub struct DataOffFilter {
    /// A bit for each exempt DSCP.
    pub(crate) dscp_mask: u64,
    /// The protocol's `DataOff`.
    pub(crate) mode: u16,
    /// The [`FilterFlags`] that are set.
    pub(crate) flags: u16,
    /// How many of `flows` are in use.
    pub(crate) flow_count: u32,
    pub(crate) flows: [FilterFlow; MAX_FILTER_FLOWS],
}

/// The bits of a data off filter's `flags`.
pub struct FilterFlags;

/// One exempt flow. A field that is zero matches anything.
#[derive(Clone, Copy, Debug, Default, PartialEq, IntoBytes, Immutable)]
#[repr(C)]
pub struct FilterFlow {
    pub server: [u8; 16],
    pub server_mask: [u8; 16],
    pub server_port: u16,
    pub ue_port: u16,
    pub protocol: u16,
    /// The server's version of IP: 4 or 6.
    pub ip_version: u16,
}

impl FilterFlags {
    /// Some DNS names are exempt.
    pub const DNS: u16 = 1;
    /// SIP is exempt.
    pub const SIP: u16 = 1 << 1;
    /// Some TLS server names are exempt.
    pub const TLS: u16 = 1 << 2;
    /// The filter does not list every exemption, so a packet that matches none is punted.
    pub const PARTIAL: u16 = 1 << 3;
}
