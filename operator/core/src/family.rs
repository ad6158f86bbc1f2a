//! The two versions of IP.

use baton_crds::SessionType;
use ipnet::IpNet;

/// An address family.
#[derive(Clone, Copy, Debug, PartialEq, strum::Display)]
pub enum Family {
    IPv4,
    IPv6,
}

impl Family {
    /// The family of a prefix.
    pub fn of(prefix: &IpNet) -> Self {
        match prefix {
            IpNet::V4(_) => Self::IPv4,
            IpNet::V6(_) => Self::IPv6,
        }
    }

    /// The families in which a session of this type has an address, IPv4 first.
    pub(crate) fn in_type(type_: SessionType) -> &'static [Self] {
        match type_ {
            SessionType::IPv4 => &[Self::IPv4],
            SessionType::IPv6 => &[Self::IPv6],
            _ => &[Self::IPv4, Self::IPv6],
        }
    }

    /// The first of some prefixes that is in this family.
    pub(crate) fn find(self, prefixes: &[IpNet]) -> Option<IpNet> {
        prefixes
            .iter()
            .copied()
            .find(|prefix| Self::of(prefix) == self)
    }
}
