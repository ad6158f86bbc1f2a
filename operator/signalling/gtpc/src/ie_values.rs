//! The elements' values (clause 8).

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use crate::{Elements, Value};

macro_rules! octets {
    ($($(#[$doc:meta])* $name:ident = $kind:literal & $mask:literal,)*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub struct $name(pub u8);

        impl Value for $name {
            const KIND: u8 = $kind;

            fn decode(bytes: &[u8]) -> Option<Self> {
                Some(Self(bytes.first()? & $mask))
            }

            fn encode(&self, bytes: &mut Vec<u8>) {
                bytes.push(self.0);
            }
        }
    )*};
}

octets! {
    /// The sender's restart counter.
    Recovery = 3 & 0xff,
    BearerId = 73 & 0x0f,
    RatType = 82 & 0xff,
    PdnType = 99 & 0x07,
    /// Ties a request to the UE's procedure that caused it.
    Transaction = 100 & 0xff,
    ApnRestriction = 127 & 0xff,
    NodeFeatures = 152 & 0xff,
}

impl RatType {
    pub const EUTRAN: Self = Self(6);
    pub const NB_IOT: Self = Self(8);
    pub const LTE_M: Self = Self(9);
}

impl PdnType {
    pub const IPV4: Self = Self(1);
    pub const IPV6: Self = Self(2);
    pub const IPV4V6: Self = Self(3);
}

impl NodeFeatures {
    pub const MODIFY_ACCESS_BEARERS: Self = Self(0x02);
}

/// 6 to 15 digits.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Imsi(pub String);

impl Value for Imsi {
    const KIND: u8 = 1;

    fn decode(bytes: &[u8]) -> Option<Self> {
        let mut digits = Vec::from_iter(bytes.iter().flat_map(|byte| [byte & 0x0f, byte >> 4]));
        // Some senders fill up to eight octets.
        while digits.pop_if(|digit| *digit == 0x0f).is_some() {}
        let text: Option<String> = digits
            .into_iter()
            .map(|digit| char::from_digit(digit.into(), 10))
            .collect();
        text.filter(|text| (6..=15).contains(&text.len())).map(Self)
    }

    fn encode(&self, bytes: &mut Vec<u8>) {
        let pairs = self.0.as_bytes().chunks(2);
        bytes.extend(
            pairs.map(|pair| pair.get(1).map_or(0xf0, |digit| digit << 4) | pair[0] & 0x0f),
        );
    }
}

/// With dots between its labels.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Apn(pub String);

impl Apn {
    /// In lower case, and without the operator's part (TS 23.003 clause 9.1).
    pub fn network(&self) -> String {
        let name = self.0.to_ascii_lowercase();
        match Vec::from_iter(name.rsplitn(4, '.'))[..] {
            ["gprs", mcc, mnc, network] if mcc.starts_with("mcc") && mnc.starts_with("mnc") => {
                network.into()
            }
            _ => name,
        }
    }
}

impl Value for Apn {
    const KIND: u8 = 71;

    fn decode(mut bytes: &[u8]) -> Option<Self> {
        let mut labels = Vec::new();
        while let Some((length, rest)) = bytes.split_first() {
            let (label, rest) = rest.split_at_checked((*length).into())?;
            let is_plain = !label.is_empty()
                && label
                    .iter()
                    .all(|byte| byte.is_ascii_graphic() && *byte != b'.');
            labels.push(str::from_utf8(label).ok().filter(|_| is_plain)?);
            bytes = rest;
        }
        Some(Self(labels.join("."))).filter(|apn| apn.0.len() < 100)
    }

    fn encode(&self, bytes: &mut Vec<u8>) {
        for label in self.0.split_terminator('.') {
            bytes.push(label.len() as u8);
            bytes.extend(label.bytes());
        }
    }
}

/// The aggregate maximum bit rate, in kbit/s.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ambr {
    pub uplink: u32,
    pub downlink: u32,
}

impl Value for Ambr {
    const KIND: u8 = 72;

    fn decode(mut bytes: &[u8]) -> Option<Self> {
        Some(Self {
            uplink: u32::from_be_bytes(take(&mut bytes)?),
            downlink: u32::from_be_bytes(take(&mut bytes)?),
        })
    }

    fn encode(&self, bytes: &mut Vec<u8>) {
        bytes.extend(
            [self.uplink, self.downlink]
                .into_iter()
                .flat_map(u32::to_be_bytes),
        );
    }
}

/// Of its many flags, those that matter here.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Indication {
    /// The session exists, in another access.
    pub handover: bool,
}

impl Value for Indication {
    const KIND: u8 = 77;

    fn decode(bytes: &[u8]) -> Option<Self> {
        Some(Self {
            handover: bytes.first()? & 0x20 != 0,
        })
    }

    fn encode(&self, bytes: &mut Vec<u8>) {
        bytes.extend([u8::from(self.handover) << 5, 0]);
    }
}

/// The PDN address allocation. The IPv6 address is a /64, then the interface identifier for the UE's link-local address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Allocation {
    pub ipv4: Option<Ipv4Addr>,
    pub ipv6: Option<Ipv6Addr>,
}

impl Allocation {
    pub fn pdn_type(&self) -> PdnType {
        PdnType(u8::from(self.ipv4.is_some()) | u8::from(self.ipv6.is_some()) << 1)
    }
}

impl Value for Allocation {
    const KIND: u8 = 79;

    fn decode(mut bytes: &[u8]) -> Option<Self> {
        let kind = Some(take::<1>(&mut bytes)?[0] & 0x07).filter(|kind| (1..=3).contains(kind))?;
        let ipv6 =
            take_if(kind & 2 != 0, &mut bytes)?.map(|[_, address @ ..]: [u8; 17]| address.into());
        Some(Self {
            ipv6,
            ipv4: take_if::<4>(kind & 1 != 0, &mut bytes)?.map(Into::into),
        })
    }

    fn encode(&self, bytes: &mut Vec<u8>) {
        bytes.push(self.pdn_type().0);
        bytes.extend(
            self.ipv6
                .into_iter()
                .flat_map(|address| [64].into_iter().chain(address.octets())),
        );
        bytes.extend(self.ipv4.into_iter().flat_map(|address| address.octets()));
    }
}

/// The parts of the user location information that E-UTRAN has, each with its network's three octets.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Location {
    pub tracking_area: Option<([u8; 3], u16)>,
    pub cell: Option<([u8; 3], u32)>,
}

impl Value for Location {
    const KIND: u8 = 86;

    fn decode(mut bytes: &[u8]) -> Option<Self> {
        let [flags] = take(&mut bytes)?;
        // A CGI, an SAI and an RAI come first, with seven octets each.
        bytes = bytes.get(7 * (flags & 0x07).count_ones() as usize..)?;
        let area = take_if(flags & 0x08 != 0, &mut bytes)?;
        let cell = take_if(flags & 0x10 != 0, &mut bytes)?;
        Some(Self {
            tracking_area: area
                .map(|[a, b, c, code @ ..]: [u8; 5]| ([a, b, c], u16::from_be_bytes(code))),
            cell: cell.map(|[a, b, c, id @ ..]: [u8; 7]| {
                ([a, b, c], u32::from_be_bytes(id) & 0x0fff_ffff)
            }),
        })
    }

    fn encode(&self, bytes: &mut Vec<u8>) {
        bytes
            .push(u8::from(self.tracking_area.is_some()) << 3 | u8::from(self.cell.is_some()) << 4);
        bytes.extend(
            self.tracking_area
                .iter()
                .flat_map(|(network, code)| [&network[..], &code.to_be_bytes()].concat()),
        );
        bytes.extend(
            self.cell
                .iter()
                .flat_map(|(network, id)| [&network[..], &id.to_be_bytes()].concat()),
        );
    }
}

/// A fully qualified TEID. It has at least one address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fteid {
    pub interface: Interface,
    pub teid: u32,
    pub ipv4: Option<Ipv4Addr>,
    pub ipv6: Option<Ipv6Addr>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Interface(pub u8);

impl Interface {
    pub const S1U_ENB: Self = Self(0);
    pub const S1U_SGW: Self = Self(1);
    pub const S5U_PGW: Self = Self(5);
    pub const S5C_PGW: Self = Self(7);
    pub const S11_MME: Self = Self(10);
    pub const S11_SGW: Self = Self(11);
    pub const SGW_FORWARDING: Self = Self(23);
}

impl Fteid {
    pub fn new(interface: Interface, address: IpAddr, teid: u32) -> Self {
        match address {
            IpAddr::V4(address) => Self {
                interface,
                teid,
                ipv4: Some(address),
                ipv6: None,
            },
            IpAddr::V6(address) => Self {
                interface,
                teid,
                ipv4: None,
                ipv6: Some(address),
            },
        }
    }

    pub fn addresses(&self) -> impl Iterator<Item = IpAddr> + Clone + use<> {
        self.ipv4
            .map(IpAddr::from)
            .into_iter()
            .chain(self.ipv6.map(IpAddr::from))
    }
}

impl Value for Fteid {
    const KIND: u8 = 87;

    fn decode(mut bytes: &[u8]) -> Option<Self> {
        let [flags, teid @ ..] = take::<5>(&mut bytes).filter(|[flags, ..]| flags & 0xc0 != 0)?;
        Some(Self {
            interface: Interface(flags & 0x3f),
            teid: u32::from_be_bytes(teid),
            ipv4: take_if::<4>(flags & 0x80 != 0, &mut bytes)?.map(Into::into),
            ipv6: take_if::<16>(flags & 0x40 != 0, &mut bytes)?.map(Into::into),
        })
    }

    fn encode(&self, bytes: &mut Vec<u8>) {
        bytes.push(
            u8::from(self.ipv4.is_some()) << 7
                | u8::from(self.ipv6.is_some()) << 6
                | self.interface.0,
        );
        bytes.extend(self.teid.to_be_bytes());
        bytes.extend(self.ipv4.into_iter().flat_map(|address| address.octets()));
        bytes.extend(self.ipv6.into_iter().flat_map(|address| address.octets()));
    }
}

/// A bearer context.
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

pub(crate) fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    bytes.split_off(..N)?.try_into().ok()
}

/// `None` if it should be there and is not.
fn take_if<const N: usize>(is_present: bool, bytes: &mut &[u8]) -> Option<Option<[u8; N]>> {
    if is_present {
        take(bytes).map(Some)
    } else {
        Some(None)
    }
}
