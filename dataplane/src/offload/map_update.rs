//! The changes that the daemon makes to the fast path's maps on the pipeline's behalf.

use ipnet::IpNet;

use crate::layout::{DataOffFilter, ForwardingEntry, ForwardingKey, PolicyEntry, PolicyKey};

/// One change to the fast path's maps. A value of `None` removes the key.
#[derive(Debug)]
pub enum MapUpdate {
    /// Sets the entry of a TEID or a UE's address.
    Forwarding(ForwardingKey, Option<ForwardingEntry>),
    /// Sets the data off filter with an ID. A filter is made from a session's `rules::Policy`.
    Filter(u32, Option<Box<DataOffFilter>>),
    /// Sets the access policy for one zone: what hops with one `Access` do with its addresses.
    Policy(PolicyKey, Option<PolicyEntry>),
    /// Sets the zone that a prefix is in.
    Zone {
        generation: u32,
        prefix: IpNet,
        zone: Option<u32>,
    },
    /// Puts a generation in force, now that its zones and policy entries are complete.
    Generation(u32),
    /// Sets whether GTP-U is accepted from a prefix.
    Peer { prefix: IpNet, is_known: bool },
}
