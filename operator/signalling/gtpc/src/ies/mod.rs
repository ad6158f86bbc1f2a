//! The values of the information elements (IEs) that S11 needs (clause 8).

mod fteid;
mod octet;
mod options;
mod session;
mod subscriber;

pub use fteid::{Fteid, Interface};
pub use octet::{ApnRestriction, BearerId, NodeFeatures, PdnType, RatType, Recovery, Transaction};
pub use options::{ExtendedOptions, Options};
pub use session::{Allocation, Ambr, Apn, Bearer, Indication};
pub use subscriber::{Imsi, Location};
