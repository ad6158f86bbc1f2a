//! Protocol configuration options (PCO), which pass between a UE and its gateway (TS 24.008 clause
//! 10.5.6.3).

use std::net::IpAddr;

use crate::{bytes::take, value::Value};

/// The first octet of the options: the extension bit, and PPP as the configuration protocol.
const PPP_CONFIGURATION: u8 = 0x80;

/// The ID of the container for a DNS server's IPv6 address.
const DNS_IPV6: u16 = 0x0003;
/// The ID of the container for a DNS server's IPv4 address.
const DNS_IPV4: u16 = 0x000d;
/// The ID of the container for the IPv4 link MTU.
const LINK_MTU: u16 = 0x0010;
/// The ID of the container for 3GPP PS Data Off. From the UE, it holds the UE's status. To the UE,
/// it is empty, and says that the network supports data off.
const DATA_OFF: u16 = 0x0017;
/// The ID of the container for a packet of PPP's IP Control Protocol (RFC 1332).
const IPCP: u16 = 0x8021;

/// The UE's status when data off is deactivated, so that its mobile data is on.
const DATA_OFF_DEACTIVATED: u8 = 1;
/// The UE's status when data off is activated.
const DATA_OFF_ACTIVATED: u8 = 2;

/// The code of the IPCP packet in which a UE asks for options.
const CONFIGURE_REQUEST: u8 = 1;
/// The code of the IPCP packet that proposes other values for some of those options.
const CONFIGURE_NAK: u8 = 3;
/// The number of octets in an IPCP packet's code, identifier and length.
const IPCP_HEADER_LEN: usize = 4;
/// The number of octets in an IPCP option's type and length, which that length counts.
const IPCP_OPTION_HEADER_LEN: u8 = 2;
/// The types of IPCP's options for the primary and the secondary DNS server (RFC 1877).
const IPCP_DNS_OPTIONS: [u8; 2] = [129, 131];

/// The Protocol Configuration Options element: a list of containers, each with its ID and its
/// content (clause 8.13).
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Options(pub Vec<(u16, Vec<u8>)>);

/// The Extended Protocol Configuration Options element (ePCO), which holds the same containers as
/// [`Options`] but may be longer.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ExtendedOptions(pub Options);

impl Options {
    /// Whether the UE says that its mobile data is off, or `None` if it gives no status.
    pub fn data_off(&self) -> Option<bool> {
        match *self.content(DATA_OFF)?.first()? {
            DATA_OFF_DEACTIVATED => Some(false),
            DATA_OFF_ACTIVATED => Some(true),
            _ => None,
        }
    }

    /// The network's answer to these options from a UE.
    ///
    /// The resolvers and the MTU are given even if the UE did not ask for them, since a UE skips
    /// the containers that it does not know.
    pub fn answer(&self, resolvers: &[IpAddr], mtu: Option<u16>) -> Self {
        let mut containers = Vec::new();
        if let Some(request) = self.content(IPCP)
            && let Some(answer) = ipcp_answer(request, resolvers)
        {
            containers.push((IPCP, answer));
        }
        for resolver in resolvers {
            containers.push(match resolver {
                IpAddr::V4(address) => (DNS_IPV4, address.octets().to_vec()),
                IpAddr::V6(address) => (DNS_IPV6, address.octets().to_vec()),
            });
        }
        if let Some(mtu) = mtu {
            containers.push((LINK_MTU, mtu.to_be_bytes().to_vec()));
        }
        if self.content(DATA_OFF).is_some() {
            containers.push((DATA_OFF, Vec::new()));
        }
        Self(containers)
    }

    /// The content of the first container that has the given ID.
    fn content(&self, wanted: u16) -> Option<&[u8]> {
        let (_, content) = self.0.iter().find(|(id, _)| *id == wanted)?;
        Some(content)
    }
}

/// Answers an IPCP Configure-Request with the first two IPv4 resolvers, as far as it asks for them.
/// Returns `None` if the packet is no such request, or if there is nothing to give.
///
/// The UE asks with addresses of zero, and a Configure-Nak is how PPP proposes other values.
fn ipcp_answer(mut request: &[u8], resolvers: &[IpAddr]) -> Option<Vec<u8>> {
    let [code, identifier, _, _] = take::<IPCP_HEADER_LEN>(&mut request)?;
    if code != CONFIGURE_REQUEST {
        return None;
    }
    let requested = ipcp_option_types(request);
    let ipv4_resolvers = resolvers.iter().filter_map(|resolver| match resolver {
        IpAddr::V4(address) => Some(address.octets()),
        IpAddr::V6(_) => None,
    });

    let mut options = Vec::new();
    for (option, address) in IPCP_DNS_OPTIONS.into_iter().zip(ipv4_resolvers) {
        if requested.contains(&option) {
            options.extend([option, IPCP_OPTION_HEADER_LEN + address.len() as u8]);
            options.extend(address);
        }
    }
    if options.is_empty() {
        return None;
    }

    let length = (IPCP_HEADER_LEN + options.len()) as u16;
    let mut answer = vec![CONFIGURE_NAK, identifier];
    answer.extend(length.to_be_bytes());
    answer.extend(options);
    Some(answer)
}

/// The types in a list of IPCP options, up to the first option that is malformed.
fn ipcp_option_types(mut options: &[u8]) -> Vec<u8> {
    let mut types = Vec::new();
    while let [option, length, ..] = *options {
        if length < IPCP_OPTION_HEADER_LEN || usize::from(length) > options.len() {
            break;
        }
        types.push(option);
        options = &options[usize::from(length)..];
    }
    types
}

/// Takes one container off the front of `bytes`: its ID, and the content that follows its length.
fn take_container(bytes: &mut &[u8]) -> Option<(u16, Vec<u8>)> {
    let [id @ .., length] = take::<3>(bytes)?;
    let content = bytes.split_off(..usize::from(length))?;
    Some((u16::from_be_bytes(id), content.to_vec()))
}

impl Value for Options {
    const KIND: u8 = 78;

    /// Decodes the containers up to the first that is cut short, and skips the rest.
    fn decode(mut bytes: &[u8]) -> Option<Self> {
        let [_configuration_protocol] = take(&mut bytes)?;
        let mut containers = Vec::new();
        while let Some(container) = take_container(&mut bytes) {
            containers.push(container);
        }
        Some(Self(containers))
    }

    fn encode(&self, bytes: &mut Vec<u8>) {
        bytes.push(PPP_CONFIGURATION);
        for (id, content) in &self.0 {
            bytes.extend(id.to_be_bytes());
            bytes.push(content.len() as u8);
            bytes.extend_from_slice(content);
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
