//! The fast path's keys and values, byte for byte as `bpf/layout.h` has them.

use std::net::IpAddr;

use baton_gtpu::Teid;
use zerocopy::{Immutable, IntoBytes};

/// Flows that a filter has room for.
pub const FILTER_FLOWS: usize = 16;

/// A TEID or a UE's address. IPv6 prefixes stand for themselves, and the others lie where those are multicast.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Key(pub u64);

/// What happens to the packets of one key.
#[derive(Clone, Copy, Debug, Default, PartialEq, IntoBytes, Immutable)]
#[repr(C)]
pub struct Lane {
    pub(super) peer: [u8; 16],
    pub(super) ue_v6: [u8; 8],
    pub(super) price: u64,
    pub(super) ue_v4: [u8; 4],
    pub(super) teid: [u8; 4],
    pub(super) account: u32,
    pub(super) access: u32,
    pub(super) filter: u32,
    pub(super) flags: u16,
    pub(super) framing: u8,
    pub(super) qfi: u8,
}

pub(super) mod lane {
    pub const UPLINK: u16 = 1;
    pub const FIRST: u16 = 1 << 1;
    pub const LAST: u16 = 1 << 2;
    pub const TUNNEL_V4: u16 = 1 << 3;
    pub const TUNNEL_V6: u16 = 1 << 4;
    pub const UE_V4: u16 = 1 << 5;
    pub const UE_V6: u16 = 1 << 6;
    pub const READS_DNS: u16 = 1 << 7;
    pub const CLOSED: u16 = 1 << 8;
}

#[derive(Clone, Copy, Debug, PartialEq, IntoBytes, Immutable)]
#[repr(C)]
pub struct RulingKey {
    pub(super) generation: u32,
    pub(super) access: u32,
    pub(super) zone: u32,
}

/// What one access does with one zone.
#[derive(Clone, Copy, Debug, Default, PartialEq, IntoBytes, Immutable)]
#[repr(C)]
pub struct Ruling {
    pub(super) uplink: Course,
    pub(super) downlink: Course,
    pub(super) class: u16,
    /// The only one that may skip the kernel's filters. Zero: any.
    pub(super) interface: u32,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, IntoBytes, Immutable)]
#[repr(u8)]
pub(super) enum Course {
    #[default]
    Up,
    Tunnel,
    /// Through the kernel's routing, filters and NAT.
    Kernel,
    Direct,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, IntoBytes, Immutable)]
#[repr(C)]
pub struct Filter {
    pub(super) dscp: u64,
    pub(super) mode: u16,
    pub(super) flags: u16,
    pub(super) count: u32,
    pub(super) flows: [Flow; FILTER_FLOWS],
}

pub(super) mod filter {
    pub const DNS: u16 = 1;
    pub const SIP: u16 = 1 << 1;
    pub const TLS: u16 = 1 << 2;
    pub const PARTIAL: u16 = 1 << 3;
}

#[derive(Clone, Copy, Debug, Default, PartialEq, IntoBytes, Immutable)]
#[repr(C)]
pub(super) struct Flow {
    pub server: [u8; 16],
    pub mask: [u8; 16],
    pub port: u16,
    pub ue_port: u16,
    pub protocol: u16,
    /// 4 or 6, or zero for either.
    pub version: u16,
}

impl Key {
    pub fn tunnel(teid: Teid) -> Self {
        Self(0xff01 << 48 | u64::from(teid.0))
    }

    pub fn address(address: IpAddr) -> Self {
        Self(match address {
            IpAddr::V4(address) => 0xff02 << 48 | u64::from(address.to_bits()),
            IpAddr::V6(address) if address.is_multicast() => u64::MAX,
            IpAddr::V6(address) => (address.to_bits() >> 64) as u64,
        })
    }
}

/// An IPv4 address takes the first four bytes.
pub fn padded(address: IpAddr) -> [u8; 16] {
    match address {
        IpAddr::V4(address) => (u128::from(address.to_bits()) << 96).to_be_bytes(),
        IpAddr::V6(address) => address.octets(),
    }
}
