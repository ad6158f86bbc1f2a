//! Why rules are refused, and the parsers of the protocol's addresses and prefixes.

use std::net::IpAddr;

use baton_gtpu::Teid;
use baton_proto as wire;
use ipnet::IpNet;

/// The most hops that a session may have here. It leaves room for its serving, prepared and
/// retiring paths to cross one gateway.
pub const MAX_HOPS: usize = 64;

/// Why a gateway refuses a session's rules or a configuration.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum RuleError {
    #[error("an address is malformed")]
    BadAddress,
    #[error("a prefix is malformed")]
    BadPrefix,
    #[error("a tunnel has TEID 0, a QFI above 63, or a framing that this gateway does not know")]
    BadTunnel,
    #[error("the session has more than {MAX_HOPS} hops on this gateway")]
    TooManyHops,
    #[error("the session's policy has a mode that this gateway does not know")]
    BadPolicy,
    #[error("TEID {0} is in use")]
    TeidInUse(Teid),
    #[error("address {0} is in use")]
    AddressInUse(IpNet),
}

/// Parses an address of 4 or 16 bytes.
pub fn parse_address(bytes: &[u8]) -> Result<IpAddr, RuleError> {
    wire::decode_address(bytes).ok_or(RuleError::BadAddress)
}

/// Parses a list of addresses.
pub fn parse_addresses(list: &[Vec<u8>]) -> Result<Vec<IpAddr>, RuleError> {
    list.iter().map(|bytes| parse_address(bytes)).collect()
}

/// Parses a prefix such as `192.0.2.0/24`, and clears its host bits.
pub fn parse_prefix(text: &str) -> Result<IpNet, RuleError> {
    let prefix: IpNet = text.parse().map_err(|_| RuleError::BadPrefix)?;
    Ok(prefix.trunc())
}

/// Parses a list of prefixes.
pub fn parse_prefixes(list: &[String]) -> Result<Vec<IpNet>, RuleError> {
    list.iter().map(|text| parse_prefix(text)).collect()
}
