//! Keeps the kernel's ARP and Neighbour Discovery entries fresh on the fast path's behalf.
//!
//! The kernel checks a stale entry only when it sends to that neighbour, and it does not see the
//! fast path send. Without help, a neighbour's new MAC address would never be noticed.

use std::net::Ipv4Addr;

use anyhow::Result;
use rtnetlink::{
    Handle,
    packet_route::neighbour::{
        NeighbourAttribute, NeighbourFlags, NeighbourMessage, NeighbourState,
    },
};
use tokio_stream::StreamExt;

/// Has the kernel check each stale neighbour on the interfaces with these indexes.
pub async fn refresh_stale(netlink: &Handle, interfaces: &[u32]) -> Result<()> {
    let replies = netlink.neighbours().get().execute();
    let neighbours: Vec<NeighbourMessage> = replies.collect::<Result<_, _>>().await?;
    for neighbour in neighbours {
        let header = &neighbour.header;
        if header.state == NeighbourState::Stale && interfaces.contains(&header.ifindex) {
            // The entry may have gone meanwhile.
            let _ = mark_as_used(netlink, neighbour).await;
        }
    }
    Ok(())
}

/// Tells the kernel to treat a neighbour as if it had just sent to it.
async fn mark_as_used(
    netlink: &Handle,
    mut neighbour: NeighbourMessage,
) -> Result<(), rtnetlink::Error> {
    neighbour.header.flags |= NeighbourFlags::Use;
    neighbour
        .attributes
        .retain(|attribute| matches!(attribute, NeighbourAttribute::Destination(_)));
    // rtnetlink builds a request only from an address, which the whole message then replaces.
    let mut request = netlink
        .neighbours()
        .add(neighbour.header.ifindex, Ipv4Addr::UNSPECIFIED.into())
        .replace();
    *request.message_mut() = neighbour;
    request.execute().await
}
