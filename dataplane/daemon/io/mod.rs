//! Moves packets between the kernel and the pipeline, on the forwarding thread.
//!
//! The thread reads a batch from the GTP-U [`Socket`] and one from the [`TunDevice`], runs them
//! through the pipeline, and writes out the result. Other threads reach the pipeline only by
//! sending commands through a [`WorkerHandle`]. A command runs between two batches.
//!
//! # Packet order
//!
//! Within the pipeline, packets keep their order because there is one thread, and because the
//! output of each batch and each command is sent before anything more is read.
//!
//! Between the two engines, the fast path could overtake a packet that it has punted to the
//! pipeline. So it counts each session's punted packets, and punts all later ones too while that
//! count is above zero. The library's `offload` module keeps the count. The daemon's part is to do
//! things in the right order:
//!
//! - **After a batch**, `Worker::flush` sends the packets first, then changes the maps, and only
//!   then lets the pipeline lower the count. When the fast path takes a session back, its earlier
//!   packets have left and its entries are current.
//! - **When rules change**, [`Forwarder::apply_update`] has the pipeline stage the update, which
//!   makes the fast path punt the sessions that change. If one of them was busy, a program on
//!   another CPU may still hold a packet of it. The control task then waits for one RCU grace
//!   period before the commit, so that this packet cannot follow an End Marker or enter the wrong
//!   usage record. The forwarding thread does not wait: it goes on forwarding by the old rules.
//! - **On every turn of its loop**, the thread renews a heartbeat. If that stops for a second, the
//!   fast path stops waiting for punted packets and forwards what it can.

mod capture;
mod forwarder;
mod handle;
mod mmsg;
mod socket;
mod tun;
mod worker;

pub use capture::FindingSender;
pub use forwarder::Forwarder;
pub use handle::WorkerHandle;
pub use socket::Socket;
pub use tun::TunDevice;
pub use worker::{Notification, WorkerParts};
