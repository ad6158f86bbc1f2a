//! Lists, adds and deletes routes through netlink.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use anyhow::Result;
use ipnet::IpNet;
use rtnetlink::{
    Handle, RouteMessageBuilder,
    packet_route::{
        AddressFamily,
        route::{RouteAddress, RouteAttribute, RouteMessage, RouteProtocol, RouteScope, RouteType},
    },
};
use tokio_stream::StreamExt;

/// A route that the kernel has.
pub struct FoundRoute {
    pub destination: IpNet,
    pub message: RouteMessage,
}

impl FoundRoute {
    /// Whether the route has all of these attributes.
    pub fn has(&self, attributes: &[RouteAttribute]) -> bool {
        attributes
            .iter()
            .all(|one| self.message.attributes.contains(one))
    }
}

/// Lists the routes that have all of the `wanted` attributes.
pub async fn find_routes(netlink: &Handle, wanted: &[RouteAttribute]) -> Vec<FoundRoute> {
    let any_route = RouteMessageBuilder::<IpAddr>::new().build();
    let mut replies = std::pin::pin!(netlink.route().get(any_route).execute());
    let mut found = Vec::new();
    while let Some(reply) = replies.next().await {
        if let Ok(message) = reply
            && wanted.iter().all(|one| message.attributes.contains(one))
            && let Some(destination) = destination(&message)
        {
            found.push(FoundRoute {
                destination,
                message,
            });
        }
    }
    found
}

/// Begins to describe a route to `prefix`.
pub fn route_to(prefix: IpNet) -> Result<RouteMessageBuilder<IpAddr>> {
    let route = RouteMessageBuilder::<IpAddr>::new();
    Ok(route.destination_prefix(prefix.addr(), prefix.prefix_len())?)
}

/// Adds a route, or replaces the one with the same table, destination and metric.
pub async fn replace_route(netlink: &Handle, route: RouteMessage) -> Result<(), rtnetlink::Error> {
    netlink.route().add(route).replace().execute().await
}

/// Deletes a route, whoever has added it and whatever its type and scope.
pub async fn delete_route(
    netlink: &Handle,
    mut route: RouteMessage,
) -> Result<(), rtnetlink::Error> {
    route.header.protocol = RouteProtocol::Unspec;
    route.header.scope = RouteScope::NoWhere;
    route.header.kind = RouteType::Unspec;
    netlink.route().del(route).execute().await
}

/// Returns the prefix that a route leads to.
fn destination(route: &RouteMessage) -> Option<IpNet> {
    let length = route.header.destination_prefix_length;
    IpNet::new(destination_address(route), length).ok()
}

/// Returns the address of a route's destination. A default route names none, and gets all zeros.
fn destination_address(route: &RouteMessage) -> IpAddr {
    for attribute in &route.attributes {
        match attribute {
            RouteAttribute::Destination(RouteAddress::Inet(address)) => return (*address).into(),
            RouteAttribute::Destination(RouteAddress::Inet6(address)) => return (*address).into(),
            _ => {}
        }
    }
    if route.header.address_family == AddressFamily::Inet {
        Ipv4Addr::UNSPECIFIED.into()
    } else {
        Ipv6Addr::UNSPECIFIED.into()
    }
}
