//! Addresses and prefixes, as the maps hold them.

use std::net::IpAddr;

use ipnet::IpNet;

/// The key of the longest-prefix maps `zones` and `peers`.
#[derive(Clone, Copy, Debug, PartialEq)]
#[repr(C)]
pub struct PrefixKey {
    /// How many bits of [`Self::data`] must match.
    pub length: u32,
    /// Twice the generation, plus one for IPv6. It lets one map hold several tables.
    pub(crate) table_id: u32,
    pub(crate) address: [u8; 16],
}

impl PrefixKey {
    /// The key of a prefix in one generation of the configuration.
    pub fn new(generation: u32, prefix: IpNet) -> Self {
        Self {
            length: u32::BITS + u32::from(prefix.prefix_len()),
            table_id: 2 * generation + u32::from(prefix.addr().is_ipv6()),
            address: pad_address(prefix.addr()),
        }
    }

    /// The bytes that follow the length, which the kernel matches.
    pub fn data(&self) -> [u8; 20] {
        let mut data = [0; 20];
        data[..4].copy_from_slice(&self.table_id.to_ne_bytes());
        data[4..].copy_from_slice(&self.address);
        data
    }
}

/// An address in 16 bytes. IPv4 takes the first four, and the rest are zero.
pub fn pad_address(address: IpAddr) -> [u8; 16] {
    match address {
        IpAddr::V4(address) => (u128::from(address.to_bits()) << 96).to_be_bytes(),
        IpAddr::V6(address) => address.octets(),
    }
}
