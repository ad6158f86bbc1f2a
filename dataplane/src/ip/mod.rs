//! The user's IP packet, in either version: reading it, and the two edits that a gateway makes.

mod conversation;
mod edit;
mod options;
mod packet;

pub use conversation::{Conversation, Toward};
pub use edit::{clamp_mss, decrement_hop_limit};
pub use packet::{DNS_PORT, IpPacket, peek_destination};
