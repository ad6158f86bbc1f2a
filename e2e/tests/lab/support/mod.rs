//! Helpers that the tests of several topics share.

pub mod data_off;
pub mod packets;
pub mod setup;
pub mod status;
pub mod usage;
