//! Asks the kernel where it would send a UE's packet.

use std::net::IpAddr;

use baton_gateway::self_test::Route;
use ipnet::IpNet;
use nix::net::if_::if_indextoname;
use rtnetlink::{
    Handle,
    packet_route::route::{RouteAttribute, RouteType},
};
use tokio_stream::StreamExt;

use super::{interfaces::has_carrier, machine_routes::router_of, netlink::route_to};

/// The route of a packet that comes out of the TUN device, by all of the machine's routing rules.
///
/// There is none if the kernel would refuse the packet, keep it, or send it back.
pub async fn uplink_route(
    netlink: &Handle,
    tun_index: u32,
    source: IpAddr,
    destination: IpAddr,
) -> Option<Route> {
    let query = route_to(destination.into())
        .ok()?
        .input_interface(tun_index);
    let query = query.source_prefix(source, IpNet::from(source).prefix_len());
    let mut replies = std::pin::pin!(netlink.route().get(query.ok()?.build()).execute());
    let route = replies.next().await?.ok()?;

    let mut attributes = route.attributes.iter();
    let interface_index = attributes.find_map(|attribute| match attribute {
        RouteAttribute::Oif(index) => Some(*index),
        _ => None,
    })?;
    if route.header.kind != RouteType::Unicast || interface_index == tun_index {
        return None;
    }
    let interface = if_indextoname(interface_index).ok()?.into_string().ok()?;
    Some(Route {
        has_carrier: has_carrier(&interface),
        interface,
        interface_index,
        next_hop: route.attributes.iter().find_map(router_of),
    })
}
