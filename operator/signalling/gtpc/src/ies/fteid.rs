//! The Fully Qualified TEID element, or F-TEID (clause 8.22).

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use crate::{bytes::take, value::Value};

/// The flag V4 in the first octet, which says that there is an IPv4 address.
const HAS_IPV4: u8 = 0x80;
/// The flag V6 in the first octet, which says that there is an IPv6 address.
const HAS_IPV6: u8 = 0x40;
/// The bits of the first octet that hold the interface type.
const INTERFACE_MASK: u8 = 0x3f;

/// One end of a tunnel: an interface type, a TEID, and at least one address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fteid {
    pub interface: Interface,
    pub teid: u32,
    pub ipv4: Option<Ipv4Addr>,
    pub ipv6: Option<Ipv6Addr>,
}

/// An F-TEID's interface type, which says whose endpoint it is, and on which reference point.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Interface(pub u8);

impl Interface {
    /// The eNB's end of S1-U.
    pub const S1U_ENB: Self = Self(0);
    /// The SGW's end of S1-U.
    pub const S1U_SGW: Self = Self(1);
    /// The PGW's end of the user plane of S5/S8.
    pub const S5U_PGW: Self = Self(5);
    /// The PGW's end of the control plane of S5/S8.
    pub const S5C_PGW: Self = Self(7);
    /// The MME's end of S11.
    pub const S11_MME: Self = Self(10);
    /// The SGW's end of S11.
    pub const S11_SGW: Self = Self(11);
    /// The SGW's end of a tunnel for downlink data forwarding.
    pub const SGW_FORWARDING: Self = Self(23);
}

impl Fteid {
    /// Makes an F-TEID that has one address.
    pub fn new(interface: Interface, address: IpAddr, teid: u32) -> Self {
        let mut fteid = Self {
            interface,
            teid,
            ipv4: None,
            ipv6: None,
        };
        match address {
            IpAddr::V4(address) => fteid.ipv4 = Some(address),
            IpAddr::V6(address) => fteid.ipv6 = Some(address),
        }
        fteid
    }

    /// The F-TEID's one or two addresses, with IPv4 first.
    pub fn addresses(&self) -> impl Iterator<Item = IpAddr> + Clone + use<> {
        let ipv4 = self.ipv4.map(IpAddr::from);
        let ipv6 = self.ipv6.map(IpAddr::from);
        ipv4.into_iter().chain(ipv6)
    }
}

impl Value for Fteid {
    const KIND: u8 = 87;

    fn decode(mut bytes: &[u8]) -> Option<Self> {
        let [flags, teid @ ..] = take::<5>(&mut bytes)?;
        if flags & (HAS_IPV4 | HAS_IPV6) == 0 {
            return None;
        }
        let mut fteid = Self {
            interface: Interface(flags & INTERFACE_MASK),
            teid: u32::from_be_bytes(teid),
            ipv4: None,
            ipv6: None,
        };
        if flags & HAS_IPV4 != 0 {
            fteid.ipv4 = Some(Ipv4Addr::from(take::<4>(&mut bytes)?));
        }
        if flags & HAS_IPV6 != 0 {
            fteid.ipv6 = Some(Ipv6Addr::from(take::<16>(&mut bytes)?));
        }
        Some(fteid)
    }

    fn encode(&self, bytes: &mut Vec<u8>) {
        let mut flags = self.interface.0;
        if self.ipv4.is_some() {
            flags |= HAS_IPV4;
        }
        if self.ipv6.is_some() {
            flags |= HAS_IPV6;
        }
        bytes.push(flags);
        bytes.extend(self.teid.to_be_bytes());
        if let Some(address) = self.ipv4 {
            bytes.extend(address.octets());
        }
        if let Some(address) = self.ipv6 {
            bytes.extend(address.octets());
        }
    }
}
