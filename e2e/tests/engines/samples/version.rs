//! Names the two versions of IP.

use std::net::{IpAddr, Ipv4Addr};

use baton_e2e::network::ipv6_counterpart;

/// A version of IP. As a number, it is the index into a pair of IPv4 and IPv6 values.
#[derive(Clone, Copy, PartialEq)]
pub enum IpVersion {
    V4,
    V6,
}

impl IpVersion {
    /// Returns the address in this version of the testbed's host that has `ipv4`.
    pub fn testbed_address(self, ipv4: Ipv4Addr) -> IpAddr {
        match self {
            Self::V4 => ipv4.into(),
            Self::V6 => ipv6_counterpart(ipv4.into()).unwrap_or(ipv4.into()),
        }
    }
}
