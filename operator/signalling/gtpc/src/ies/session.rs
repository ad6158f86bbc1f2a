//! The elements that describe a PDN connection and its bearers.

use std::net::{Ipv4Addr, Ipv6Addr};

use super::octet::PdnType;
use crate::{bytes::take, element::Elements, value::Value};

/// An access point name, with dots between its labels (clause 8.6).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Apn(pub String);

impl Apn {
    /// The most characters in an APN. Its encoding is one octet longer, and may have 100.
    const MAX_LEN: usize = 99;

    /// The APN's network identifier, in lower case. That is the APN without any operator identifier
    /// of the form `mnc<MNC>.mcc<MCC>.gprs` at its end (TS 23.003 clause 9.1).
    pub fn network(&self) -> String {
        let name = self.0.to_ascii_lowercase();
        let parts_from_end: Vec<&str> = name.rsplitn(4, '.').collect();
        if let ["gprs", mcc, mnc, network] = parts_from_end[..]
            && mcc.starts_with("mcc")
            && mnc.starts_with("mnc")
        {
            return network.to_owned();
        }
        name
    }
}

/// Each label follows an octet that gives its length, as in DNS.
impl Value for Apn {
    const KIND: u8 = 71;

    fn decode(mut bytes: &[u8]) -> Option<Self> {
        let mut labels = Vec::new();
        while let Some([length]) = take(&mut bytes) {
            let label = bytes.split_off(..usize::from(length))?;
            if !is_valid_label(label) {
                return None;
            }
            labels.push(str::from_utf8(label).ok()?);
        }
        let name = labels.join(".");
        if name.len() > Self::MAX_LEN {
            return None;
        }
        Some(Self(name))
    }

    fn encode(&self, bytes: &mut Vec<u8>) {
        for label in self.0.split_terminator('.') {
            bytes.push(label.len() as u8);
            bytes.extend(label.bytes());
        }
    }
}

/// Whether a label of an APN is printable, and stays one label when it is joined with dots.
fn is_valid_label(label: &[u8]) -> bool {
    !label.is_empty() && label.iter().all(u8::is_ascii_graphic) && !label.contains(&b'.')
}

/// An aggregate maximum bit rate (clause 8.7).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ambr {
    /// The limit on traffic from the UE, in kbit/s.
    pub uplink: u32,
    /// The limit on traffic to the UE, in kbit/s.
    pub downlink: u32,
}

impl Value for Ambr {
    const KIND: u8 = 72;

    fn decode(mut bytes: &[u8]) -> Option<Self> {
        let uplink = u32::from_be_bytes(take(&mut bytes)?);
        let downlink = u32::from_be_bytes(take(&mut bytes)?);
        Some(Self { uplink, downlink })
    }

    fn encode(&self, bytes: &mut Vec<u8>) {
        bytes.extend(self.uplink.to_be_bytes());
        bytes.extend(self.downlink.to_be_bytes());
    }
}

/// The flags of the Indication element that Baton acts on (clause 8.12).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Indication {
    /// The handover indication (HI), which says that the session already exists in another access.
    pub handover: bool,
}

impl Indication {
    /// The flag HI, in the first octet.
    const HANDOVER: u8 = 0x20;
}

impl Value for Indication {
    const KIND: u8 = 77;

    fn decode(bytes: &[u8]) -> Option<Self> {
        let flags = bytes.first()?;
        Some(Self {
            handover: flags & Self::HANDOVER != 0,
        })
    }

    fn encode(&self, bytes: &mut Vec<u8>) {
        let flags = if self.handover { Self::HANDOVER } else { 0 };
        bytes.extend([flags, 0]);
    }
}

/// A PDN Address Allocation, or PAA: the UE's addresses in a PDN connection (clause 8.14).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Allocation {
    pub ipv4: Option<Ipv4Addr>,
    /// The UE's /64 prefix, followed by the interface identifier for its link-local address.
    pub ipv6: Option<Ipv6Addr>,
}

impl Allocation {
    /// The length of the IPv6 prefix, which is always 64.
    const IPV6_PREFIX_LEN: u8 = 64;

    /// The PDN type that has these addresses. With no address it is zero, which is reserved.
    pub fn pdn_type(&self) -> PdnType {
        match (self.ipv4, self.ipv6) {
            (Some(_), Some(_)) => PdnType::IPV4V6,
            (Some(_), None) => PdnType::IPV4,
            (None, Some(_)) => PdnType::IPV6,
            (None, None) => PdnType(0),
        }
    }
}

/// The value is the PDN type, then any IPv6 prefix length and address, and then any IPv4 address.
impl Value for Allocation {
    const KIND: u8 = 79;

    fn decode(mut bytes: &[u8]) -> Option<Self> {
        let pdn_type = PdnType::decode(bytes.split_off(..1)?)?;
        let has_ipv4 = matches!(pdn_type, PdnType::IPV4 | PdnType::IPV4V6);
        let has_ipv6 = matches!(pdn_type, PdnType::IPV6 | PdnType::IPV4V6);
        if !has_ipv4 && !has_ipv6 {
            return None;
        }
        let mut allocation = Self {
            ipv4: None,
            ipv6: None,
        };
        if has_ipv6 {
            let [_prefix_len, address @ ..] = take::<17>(&mut bytes)?;
            allocation.ipv6 = Some(Ipv6Addr::from(address));
        }
        if has_ipv4 {
            allocation.ipv4 = Some(Ipv4Addr::from(take::<4>(&mut bytes)?));
        }
        Some(allocation)
    }

    fn encode(&self, bytes: &mut Vec<u8>) {
        bytes.push(self.pdn_type().0);
        if let Some(address) = self.ipv6 {
            bytes.push(Self::IPV6_PREFIX_LEN);
            bytes.extend(address.octets());
        }
        if let Some(address) = self.ipv4 {
            bytes.extend(address.octets());
        }
    }
}

/// A Bearer Context, which groups the elements that concern one bearer (clause 8.28).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Bearer(pub Elements);

impl Value for Bearer {
    const KIND: u8 = 93;

    fn decode(bytes: &[u8]) -> Option<Self> {
        Elements::parse(bytes).map(Self)
    }

    fn encode(&self, bytes: &mut Vec<u8>) {
        self.0.write(bytes);
    }
}
