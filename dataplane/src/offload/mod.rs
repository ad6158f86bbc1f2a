//! What the pipeline tells the fast path, and how the two keep a session's packets in order.
//!
//! Every decision of policy is made here, ahead of the packets, and comes out as a list of
//! [`MapUpdate`]s. A packet for which the maps have no answer is *punted*: the fast path leaves it
//! to the pipeline.
//!
//! | file | job |
//! | --- | --- |
//! | `forwarding.rs` | turns a session's hops into forwarding entries |
//! | `policy.rs` | turns accesses into policy entries, and exemptions into data off filters |
//! | `publisher.rs` | says which entries to add and remove when the rules change |
//! | `peers.rs` | keeps the senders whose GTP-U both engines accept |
//! | `punt_order.rs` | keeps packets in order between the engines |

mod forwarding;
mod map_update;
mod peers;
mod policy;
mod publisher;
mod punt_order;

pub use map_update::MapUpdate;
pub(crate) use peers::Peers;
pub(crate) use publisher::Publisher;
pub(crate) use punt_order::PuntOrder;
