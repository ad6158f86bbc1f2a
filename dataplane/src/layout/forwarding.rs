//! The forwarding table: what the fast path does with the packets of each TEID and UE address.

use std::{net::IpAddr, sync::atomic::AtomicU64};

use baton_gtpu::Teid;
use zerocopy::{Immutable, IntoBytes};

/// How many rows, from its key's home row on, may hold an entry. If all are taken, the entry goes
/// into the map `overflow`.
pub const MAX_PROBES: u32 = 4;
/// The multiplier of Fibonacci hashing: 2^64 divided by the golden ratio.
pub const HASH_MULTIPLIER: u64 = 0x9e37_79b9_7f4a_7c15;
/// The size of a [`ForwardingEntry`] in 64-bit words.
pub const FORWARDING_ENTRY_WORDS: usize = size_of::<ForwardingEntry>() / 8;

/// A TEID or a UE's address, in one 64-bit space.
///
/// An IPv6 /64 prefix stands for itself. TEIDs and IPv4 addresses lie in IPv6's multicast range,
/// where no UE has a prefix.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ForwardingKey(pub u64);

/// One direction of one hop, as the fast path reads it.
#[derive(Clone, Copy, Debug, Default, PartialEq, IntoBytes, Immutable)]
#[repr(C)]
pub struct ForwardingEntry {
    /// The far end of the outgoing tunnel.
    pub(crate) peer: [u8; 16],
    /// The UE's IPv6 /64 prefix.
    pub(crate) ue_v6: [u8; 8],
    /// The session's `Rate` in this direction.
    pub(crate) rate: u64,
    /// The UE's IPv4 address.
    pub(crate) ue_v4: [u8; 4],
    /// The outgoing tunnel's TEID, in network order.
    pub(crate) teid: [u8; 4],
    /// The index of this direction's counters in the map `accounts`.
    pub(crate) counters_index: u32,
    /// The hop's access, for a `PolicyKey`. Zero at a plain relay.
    pub(crate) access_id: u32,
    /// The key of the session's `DataOffFilter`. Zero if packets need no inspection.
    pub(crate) filter_id: u32,
    /// The [`ForwardingFlags`] that are set.
    pub(crate) flags: u16,
    /// The outgoing tunnel's [`FramingCode`].
    pub(crate) framing: u8,
    /// The QoS Flow Identifier, with 5GS framing.
    pub(crate) qfi: u8,
}

/// The bits of a forwarding entry's `flags`.
pub struct ForwardingFlags;

/// The values of a forwarding entry's `framing`.
pub enum FramingCode {
    Transparent,
    Eps,
    FiveGs,
}

/// One row of the map `table`, which is an open-addressed hash table. It fills one cache line.
#[repr(C)]
pub struct ForwardingRow {
    /// The key with all bits inverted, so that a zeroed row matches no key.
    ///
    /// An emptied row holds the second at which it may be used again. No key's inverse is that
    /// small.
    pub inverse_key: AtomicU64,
    /// The bytes of a [`ForwardingEntry`].
    pub entry: [AtomicU64; FORWARDING_ENTRY_WORDS],
}

impl ForwardingKey {
    /// The upper bits of every TEID's key.
    pub(crate) const TUNNEL_TAG: u64 = 0xff01 << 48;
    /// The upper bits of every IPv4 address's key.
    pub(crate) const IPV4_TAG: u64 = 0xff02 << 48;
    /// A key that no entry has.
    const NONE: Self = Self(u64::MAX);

    /// The key of the packets that arrive with a TEID.
    pub fn tunnel(teid: Teid) -> Self {
        Self(Self::TUNNEL_TAG | u64::from(teid.0))
    }

    /// The key of the packets that a network sends to an address.
    pub fn address(address: IpAddr) -> Self {
        match address {
            IpAddr::V4(address) => Self(Self::IPV4_TAG | u64::from(address.to_bits())),
            // A multicast address could otherwise pass for a TEID or an IPv4 address.
            IpAddr::V6(address) if address.is_multicast() => Self::NONE,
            IpAddr::V6(address) => Self((address.to_bits() >> 64) as u64),
        }
    }

    /// The first row that may hold this key, in a table of `home_rows` + [`MAX_PROBES`] rows.
    pub fn home_row(self, home_rows: u32) -> usize {
        let hash = self.0.wrapping_mul(HASH_MULTIPLIER) >> 32;
        ((hash * u64::from(home_rows)) >> 32) as usize
    }
}

impl ForwardingFlags {
    /// The entry is for uplink.
    pub const UPLINK: u16 = 1;
    /// The hop is the first of its path, next to the base station.
    pub const FIRST_HOP: u16 = 1 << 1;
    /// The hop is the last of Baton's part of its path.
    pub const LAST_HOP: u16 = 1 << 2;
    /// There is an outgoing tunnel, to an IPv4 peer.
    pub const TUNNEL_V4: u16 = 1 << 3;
    /// There is an outgoing tunnel, to an IPv6 peer.
    pub const TUNNEL_V6: u16 = 1 << 4;
    /// The UE has an IPv4 address.
    pub const UE_V4: u16 = 1 << 5;
    /// The UE has an IPv6 prefix.
    pub const UE_V6: u16 = 1 << 6;
    /// DNS is punted, for the pipeline to answer or to learn from.
    pub const PUNT_DNS: u16 = 1 << 7;
    /// Every packet is punted.
    pub const PUNT_ALL: u16 = 1 << 8;
}
