//! GTPv2-C, as 3GPP TS 29.274 defines it, with the elements that S11 needs.

mod cause;
mod element;
mod message;
mod options;
mod values;

pub use cause::{Cause, Refusal};
pub use element::{Element, Elements, Value};
pub use message::{Header, Kind, Message, ParseError};
pub use options::{ExtendedOptions, Options};
pub use values::*;

/// The UDP port to which requests go.
pub const PORT: u16 = 2123;
