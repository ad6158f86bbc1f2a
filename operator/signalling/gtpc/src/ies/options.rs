//! Protocol configuration options, which pass between the UE and its gateway (TS 24.008 clause 10.5.6.3).

use std::net::{IpAddr, Ipv4Addr};

use crate::{Value, values::take};

const DNS_IPV6: u16 = 0x0003;
const DNS_IPV4: u16 = 0x000d;
const LINK_MTU: u16 = 0x0010;
/// From the UE, its status. To it, with no content, that the network supports data off.
const DATA_OFF: u16 = 0x0017;
const IPCP: u16 = 0x8021;
/// IPCP's options for the primary and the secondary resolver (RFC 1877).
const IPCP_DNS: [u8; 2] = [129, 131];

/// Containers, each with its ID.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Options(pub Vec<(u16, Vec<u8>)>);

/// The same, in the element that may be longer.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ExtendedOptions(pub Options);

impl Options {
    /// Whether the UE says that its mobile data is off, if it says.
    pub fn data_off(&self) -> Option<bool> {
        match self.content(DATA_OFF)? {
            [1, ..] => Some(false),
            [2, ..] => Some(true),
            _ => None,
        }
    }

    /// The network's answer to these. Resolvers and the MTU go unasked too, since a UE skips what it does not know.
    pub fn answer(&self, resolvers: &[IpAddr], mtu: Option<u16>) -> Self {
        let ipv4 = resolvers.iter().filter_map(|resolver| {
            if let IpAddr::V4(one) = resolver {
                Some(*one)
            } else {
                None
            }
        });
        let ipcp = self
            .content(IPCP)
            .and_then(|request| ipcp_answer(request, &Vec::from_iter(ipv4)));
        let mut containers = Vec::from_iter(ipcp.map(|packet| (IPCP, packet)));
        containers.extend(resolvers.iter().map(|resolver| match resolver {
            IpAddr::V4(address) => (DNS_IPV4, address.octets().into()),
            IpAddr::V6(address) => (DNS_IPV6, address.octets().into()),
        }));
        containers.extend(mtu.map(|mtu| (LINK_MTU, mtu.to_be_bytes().into())));
        containers.extend(self.content(DATA_OFF).map(|_| (DATA_OFF, Vec::new())));
        Self(containers)
    }

    fn content(&self, id: u16) -> Option<&[u8]> {
        Some(&self.0.iter().find(|(known, _)| *known == id)?.1)
    }
}

/// A Configure-Nak is how PPP proposes other values than the zeros that were asked for.
fn ipcp_answer(mut request: &[u8], resolvers: &[Ipv4Addr]) -> Option<Vec<u8>> {
    const CONFIGURE_REQUEST: u8 = 1;
    const CONFIGURE_NAK: u8 = 3;
    let [CONFIGURE_REQUEST, id, _, _] = take(&mut request)? else {
        return None;
    };
    let mut asked = Vec::new();
    while let &[option, length @ 2..=255, ..] = request
        && request.split_off(..usize::from(length)).is_some()
    {
        asked.push(option);
    }
    let offers = IPCP_DNS
        .into_iter()
        .zip(resolvers)
        .filter(|(option, _)| asked.contains(option));
    let offers = Vec::from_iter(
        offers.flat_map(|(option, resolver)| [option, 6].into_iter().chain(resolver.octets())),
    );
    (!offers.is_empty())
        .then(|| [&[CONFIGURE_NAK, id, 0, 4 + offers.len() as u8][..], &offers].concat())
}

impl Value for Options {
    const KIND: u8 = 78;

    /// What follows a container that cannot be read is skipped.
    fn decode(bytes: &[u8]) -> Option<Self> {
        let mut bytes = bytes.get(1..)?;
        let container = || {
            let [high, low, length] = take(&mut bytes)?;
            Some((
                u16::from_be_bytes([high, low]),
                bytes.split_off(..usize::from(length))?.into(),
            ))
        };
        Some(Self(std::iter::from_fn(container).collect()))
    }

    fn encode(&self, bytes: &mut Vec<u8>) {
        // The extension bit, and PPP as the configuration protocol.
        bytes.push(0x80);
        for (id, content) in &self.0 {
            bytes.extend([&id.to_be_bytes()[..], &[content.len() as u8], content].concat());
        }
    }
}

impl Value for ExtendedOptions {
    const KIND: u8 = 197;

    fn decode(bytes: &[u8]) -> Option<Self> {
        Options::decode(bytes).map(Self)
    }

    fn encode(&self, bytes: &mut Vec<u8>) {
        self.0.encode(bytes);
    }
}
