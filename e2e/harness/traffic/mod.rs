//! Traffic between a phone and a server, from ordinary sockets and programs.

mod connectivity;
mod streams;
mod udp;

pub use connectivity::{FULL_SIZE, check_connectivity, ping};
pub use streams::{StreamCounts, Streams};
pub(crate) use udp::DISCARD_PORT;
pub use udp::{UdpFlow, any_address, receive, receive_gtpu, udp_socket};
