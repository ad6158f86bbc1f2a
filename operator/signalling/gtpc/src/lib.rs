//! A codec for GTPv2-C, as 3GPP TS 29.274 defines it, with the information elements that S11 needs.
//!
//! A [`Message`] is a [`Header`] and a list of [`Elements`]. An element stays encoded until it is
//! asked for as some type of [`Value`]. A clause that is cited with no specification is one of
//! TS 29.274.

mod bytes;
mod cause;
mod element;
mod ies;
mod message;
mod value;

pub use cause::{Cause, Refusal};
pub use element::{Element, Elements};
pub use ies::{
    Allocation, Ambr, Apn, ApnRestriction, Bearer, BearerId, ExtendedOptions, Fteid, Imsi,
    Indication, Interface, Location, NodeFeatures, Options, PdnType, RatType, Recovery,
    Transaction,
};
pub use message::{Header, Kind, Message, ParseError};
pub use value::Value;

/// The UDP port to which requests go.
pub const PORT: u16 = 2123;
