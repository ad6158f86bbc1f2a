//! The identifiers of a tunnel's ends.

use std::{fmt, net::IpAddr};

/// A tunnel endpoint identifier (TEID). Zero is for messages that belong to no tunnel.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Teid(pub u32);

impl fmt::Display for Teid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// One end of a tunnel (an F-TEID): the address and the TEID on which that end receives.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Endpoint {
    pub address: IpAddr,
    pub teid: Teid,
}
