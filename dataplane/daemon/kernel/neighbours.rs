//! Has the kernel check its ARP and Neighbour Discovery entries sooner than it would by itself.

use std::{
    collections::BTreeSet,
    net::{IpAddr, Ipv4Addr},
};

use anyhow::Result;
use rtnetlink::{
    Handle,
    packet_route::neighbour::{
        NeighbourAddress, NeighbourAttribute, NeighbourFlags, NeighbourMessage, NeighbourState,
    },
};
use tokio_stream::StreamExt;

/// A neighbour's address, with the index of the interface that it is on.
pub type Neighbour = (u32, IpAddr);

/// Has the kernel check each stale neighbour on the interfaces with these indexes.
///
/// The kernel checks a stale entry only when it sends to that neighbour, and it does not see the
/// fast path send. Without help, a neighbour's new MAC address would never be noticed.
pub async fn refresh_stale(netlink: &Handle, interfaces: &[u32]) -> Result<()> {
    for neighbour in list(netlink).await? {
        let header = &neighbour.header;
        if header.state == NeighbourState::Stale && interfaces.contains(&header.ifindex) {
            // The entry may have gone meanwhile.
            let _ = mark_as_used(netlink, neighbour).await;
        }
    }
    Ok(())
}

/// Has the kernel ask these neighbours now. Returns those that have yet to answer an earlier call.
pub async fn solicit(
    netlink: &Handle,
    wanted: &BTreeSet<Neighbour>,
) -> Result<BTreeSet<Neighbour>> {
    let mut unresolved = BTreeSet::new();
    if wanted.is_empty() {
        return Ok(unresolved);
    }
    let entries = list(netlink).await?;
    for &(index, address) in wanted {
        let entry = entries
            .iter()
            .find(|entry| is_entry_of(entry, (index, address)));
        let request = netlink.neighbours().add(index, address).replace();
        // The entry may change meanwhile, and the next call then sees what has become of it.
        match entry.map(|entry| entry.header.state) {
            Some(NeighbourState::Reachable | NeighbourState::Stale | NeighbourState::Delay) => {
                let _ = request.state(NeighbourState::Probe).execute().await;
            }
            Some(NeighbourState::Probe | NeighbourState::Incomplete) => {
                unresolved.insert((index, address));
            }
            state @ (None | Some(NeighbourState::None | NeighbourState::Failed)) => {
                if state == Some(NeighbourState::Failed) {
                    unresolved.insert((index, address));
                }
                let request = request.state(NeighbourState::None);
                let _ = request.flags(NeighbourFlags::Use).execute().await;
            }
            // The entry is permanent, or the link has no ARP.
            Some(_) => {}
        }
    }
    Ok(unresolved)
}

/// Lists the kernel's entries.
async fn list(netlink: &Handle) -> Result<Vec<NeighbourMessage>, rtnetlink::Error> {
    netlink.neighbours().get().execute().collect().await
}

/// Whether an entry is that of a neighbour.
fn is_entry_of(entry: &NeighbourMessage, (index, address): Neighbour) -> bool {
    let destination = NeighbourAttribute::Destination(match address {
        IpAddr::V4(address) => NeighbourAddress::Inet(address),
        IpAddr::V6(address) => NeighbourAddress::Inet6(address),
    });
    entry.header.ifindex == index && entry.attributes.contains(&destination)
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
