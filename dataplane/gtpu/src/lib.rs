//! A codec for GTP-U, as 3GPP TS 29.281 defines it.
//!
//! [`Message::parse`] borrows from the datagram, and [`Header::encode`] appends to the caller's
//! buffer, so neither needs memory of its own for a user's packet.

mod error;
mod extension;
mod message;
pub mod signalling;
mod tunnel;

pub use error::{ParseError, TooLong};
pub use extension::{Direction, Extension, Extensions, SessionContainer};
pub use message::{Header, Kind, Message};
pub use tunnel::{Endpoint, Teid};

/// The UDP port on which every GTP-U entity listens.
pub const PORT: u16 = 2152;
