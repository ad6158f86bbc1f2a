//! Generates sessions and packets from a seed: every kind of hop, policy and header, mostly valid.

mod packets;
mod random;
mod rules;
mod version;

pub use packets::Samples;
pub use version::IpVersion;
