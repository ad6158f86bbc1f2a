//! GTP-U, as 3GPP TS 29.281 defines it. Parsing borrows, and encoding appends to the caller's buffer.

mod extension;
mod message;
pub mod signalling;

use std::{fmt, net::IpAddr};

pub use extension::{Direction, Extension, Extensions, SessionContainer};
pub use message::{Header, Kind, Message, ParseError, TooLong};

/// The UDP port on which every GTP-U entity listens.
pub const PORT: u16 = 2152;

/// A tunnel endpoint identifier. Zero is for messages that belong to no tunnel.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Teid(pub u32);

impl fmt::Display for Teid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// One end of a tunnel.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Endpoint {
    pub address: IpAddr,
    pub teid: Teid,
}
