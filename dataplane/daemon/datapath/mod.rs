//! Puts rules into force, in the kernel, the pipeline, the fast path and the checkpoint.
//!
//! [`Datapath::apply_update`] is the one way in, for the operator's updates and for the checkpoint.
//! [`Datapath::keep_up`] then keeps the kernel as those rules want it.
//!
//! # Taking over from a killed process
//!
//! A kill leaves the TUN device, the routes, nftables and the fast path's programs in the kernel,
//! so established traffic keeps flowing. What is lost is the packets that need the pipeline, and
//! their session's later ones until the pipeline's heartbeat has expired. The next process replaces
//! the programs with no gap, and loses none of what they have counted:
//!
//! 1. It reads the checkpoint ([`RecoveredState`]), and loads programs and maps of its own, which
//!    are not attached yet. Opening the old maps would take `CAP_SYS_ADMIN`.
//! 2. It applies the checkpoint's rules as a snapshot, which fills the new maps. If there is no
//!    checkpoint, the operator's first snapshot does that. The old programs still forward.
//! 3. It swaps each old program for the new one, in one step for each hook. Old and new hand
//!    packets to each other meanwhile, so the new ones first adopt the old ones' secret.
//! 4. It waits for the packets that are still in the old programs, and then reads their final
//!    counters. This *counter handoff* is an exchange of packets on the TUN device with one old
//!    program that is still attached. A process without a fast path leaves a file instead.
//! 5. It adds those counts to its own, so that each open usage record goes on.
//! 6. It writes a new checkpoint, and only then offers its own counters to the next process.
//!
//! Counters are found by slot, and only the checkpoint says which session has which slot. The old
//! counters are therefore withdrawn before step 6, and the new ones offered after it. A kill in
//! between loses the open records' counts, but never gives them to the wrong session.

mod engines;
mod guard;
mod recovery;
mod updates;
mod upkeep;

pub use engines::Engines;
pub use guard::Guard;
pub use recovery::RecoveredState;
pub use updates::{Datapath, DatapathParts};
