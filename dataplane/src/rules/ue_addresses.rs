//! The addresses that a session gives its UE.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::{IpNet, Ipv6Net};

use super::error::{RuleError, parse_prefix};

/// The length of a UE's IPv6 prefix.
const V6_PREFIX_LEN: u8 = 64;

/// A UE's IPv4 address and IPv6 /64 prefix. It may have either, both or neither.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct UeAddresses {
    pub v4: Option<Ipv4Addr>,
    /// The first eight bytes of each of the UE's IPv6 addresses.
    pub v6: Option<[u8; 8]>,
}

impl UeAddresses {
    /// Checks a list from the operator, which may hold one IPv4 /32 and one unicast IPv6 /64.
    pub fn parse(prefixes: &[String]) -> Result<Self, RuleError> {
        let mut addresses = Self::default();
        for text in prefixes {
            let prefix = parse_prefix(text).map_err(|_| RuleError::BadAddress)?;
            match (prefix.addr(), prefix.prefix_len()) {
                (IpAddr::V4(address), 32) if addresses.v4.is_none() => {
                    addresses.v4 = Some(address);
                }
                (IpAddr::V6(address), V6_PREFIX_LEN)
                    if addresses.v6.is_none() && !address.is_multicast() =>
                {
                    addresses.v6 = Some(upper_half(address));
                }
                _ => return Err(RuleError::BadAddress),
            }
        }
        Ok(addresses)
    }

    /// Whether an address is the UE's.
    pub fn contains(&self, address: IpAddr) -> bool {
        match address {
            IpAddr::V4(address) => self.v4 == Some(address),
            IpAddr::V6(address) => self.v6 == Some(upper_half(address)),
        }
    }

    /// The UE's IPv6 prefix.
    pub fn v6_prefix(self) -> Option<Ipv6Net> {
        let upper_half = u64::from_be_bytes(self.v6?);
        let network = Ipv6Addr::from_bits(u128::from(upper_half) << 64);
        Some(Ipv6Net::new_assert(network, V6_PREFIX_LEN))
    }

    /// The addresses as prefixes, with IPv4 first.
    pub fn prefixes(self) -> impl Iterator<Item = IpNet> {
        let v4 = self.v4.map(|address| IpNet::V4(address.into()));
        let v6 = self.v6_prefix().map(IpNet::V6);
        v4.into_iter().chain(v6)
    }
}

/// The first eight bytes of an address.
fn upper_half(address: Ipv6Addr) -> [u8; 8] {
    ((address.to_bits() >> 64) as u64).to_be_bytes()
}
