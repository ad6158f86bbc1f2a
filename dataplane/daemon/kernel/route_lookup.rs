//! Asks the kernel where it would send a UE's packet, and the reply to it.

use std::net::IpAddr;

use anyhow::Result;
use baton_gateway::self_test::Route;
use ipnet::IpNet;
use nix::net::if_::{if_indextoname, if_nametoindex};
use rtnetlink::{
    Handle,
    packet_route::route::{RouteAttribute, RouteType},
};
use tokio_stream::StreamExt;

use super::{
    interfaces::{LocalAddress, has_carrier, local_addresses},
    machine_routes::router_of,
    netlink::route_to,
};

/// Looks routes up by all of the machine's routing rules.
pub struct RouteLookup<'a> {
    netlink: &'a Handle,
    tun_index: u32,
    addresses: Vec<LocalAddress>,
}

/// Where the kernel would forward a packet to.
struct Forwarded {
    interface_index: u32,
    next_hop: Option<IpAddr>,
}

impl<'a> RouteLookup<'a> {
    /// Reads the machine's addresses, which the lookups of one round share.
    pub fn new(netlink: &'a Handle, tun_index: u32) -> Result<Self> {
        Ok(Self {
            netlink,
            tun_index,
            addresses: local_addresses()?,
        })
    }

    /// The route of a packet that comes out of the TUN device.
    ///
    /// There is none if the kernel would refuse the packet, keep it, or send it back.
    pub async fn uplink(&self, source: IpAddr, destination: IpAddr) -> Option<Route> {
        let out = self.look_up(self.tun_index, source, destination).await?;
        if out.interface_index == self.tun_index {
            return None;
        }
        if out.next_hop.is_some()
            && let Some(route) = self.lost_link(destination)
        {
            return Some(route);
        }
        let interface = if_indextoname(out.interface_index)
            .ok()?
            .into_string()
            .ok()?;
        let back = self.look_up(out.interface_index, destination, source).await;
        Some(Route {
            has_carrier: has_carrier(&interface),
            interface,
            interface_index: out.interface_index,
            next_hop: out.next_hop,
            loses_replies: back.is_none_or(|back| back.interface_index != self.tun_index),
        })
    }

    /// The route that a destination would have, if the link that it is on were not down.
    ///
    /// Such a link loses its routes, so that a default route takes its packets elsewhere.
    fn lost_link(&self, destination: IpAddr) -> Option<Route> {
        let mut addresses = self.addresses.iter();
        let local = addresses
            .find(|local| local.network.contains(&destination) && !has_carrier(&local.interface))?;
        Some(Route {
            interface: local.interface.clone(),
            interface_index: if_nametoindex(local.interface.as_str()).ok()?,
            next_hop: None,
            has_carrier: false,
            loses_replies: false,
        })
    }

    /// Looks up a packet that comes in on the interface with this index.
    async fn look_up(&self, index: u32, source: IpAddr, destination: IpAddr) -> Option<Forwarded> {
        let query = route_to(destination.into()).ok()?.input_interface(index);
        let query = query.source_prefix(source, IpNet::from(source).prefix_len());
        let mut replies = std::pin::pin!(self.netlink.route().get(query.ok()?.build()).execute());
        let route = replies.next().await?.ok()?;
        if route.header.kind != RouteType::Unicast {
            return None;
        }
        let mut attributes = route.attributes.iter();
        let interface_index = attributes.find_map(|attribute| match attribute {
            RouteAttribute::Oif(index) => Some(*index),
            _ => None,
        })?;
        Some(Forwarded {
            interface_index,
            next_hop: route.attributes.iter().find_map(router_of),
        })
    }
}
