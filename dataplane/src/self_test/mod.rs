//! Finding out whether something other than the gateway's rules loses packets.
//!
//! The daemon runs a round of tests every two seconds. This module decides what is tested, builds
//! the packets, and judges the results.
//!
//! # The way to a network
//!
//! For each data network and subnet ([`Target`]), three packets enter as a UE's would, from an
//! address of a pool that no session has. Their hop limit runs out at the next hop.
//!
//! | packet | goes | shows |
//! | --- | --- | --- |
//! | a TCP SYN, a UDP datagram | through routing, filters and NAT, and is then counted and dropped | that UEs' packets would leave the host, translated if they should be |
//! | a ping | to the next hop, whose answer returns to the pipeline | that the link and the way back work |
//!
//! Many routers answer no ping, so silence alone is no fault. [`History`] says when it is.
//!
//! # Tunnels
//!
//! Real traffic shows whether the host loses GTP-U. A [`LossWatch`] follows one count of such
//! losses. The links to other gateways are tested by the pipeline's Echo Requests.

mod diagnosis;
mod loss_watch;
mod packets;
mod target;
#[cfg(test)]
mod tests;

pub use diagnosis::{Cause, History, Observation, PingResult, Route};
pub use loss_watch::LossWatch;
pub use packets::{
    CLOSED_PORT, TEST_PORT, TestPackets, frame_from_wire, frame_from_xdp, signature,
};
pub use target::{MAX_TARGETS, Network, Target, targets};
