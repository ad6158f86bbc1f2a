//! Picks the machine's own routes out of all that the kernel has.

use std::{collections::BTreeSet, net::IpAddr};

use ipnet::IpNet;
use rtnetlink::packet_route::route::{RouteAddress, RouteAttribute, RouteHeader, RouteVia};

use super::{egress::SUBNET_TABLE, netlink::FoundRoute};

/// What the routes that are not the gateway's say about the networks around it.
#[derive(Default, PartialEq)]
pub struct MachineRoutes {
    /// The destinations of those in the main table.
    pub destinations: BTreeSet<IpNet>,
    /// The routers that those in any table name.
    pub routers: BTreeSet<IpAddr>,
}

impl MachineRoutes {
    /// Leaves out the routes to the TUN device and those of subnets, and sums up the others.
    pub(super) fn new(routes: &[FoundRoute], tun_index: u32) -> Self {
        let mut machine = Self::default();
        for route in routes {
            if route.has(&[RouteAttribute::Oif(tun_index)])
                || route.has(&[RouteAttribute::Table(SUBNET_TABLE)])
            {
                continue;
            }
            if route.message.header.table == RouteHeader::RT_TABLE_MAIN {
                machine.destinations.insert(route.destination);
            }
            machine.add_routers(&route.message.attributes);
        }
        machine
    }

    /// Adds the routers that the attributes of a route, or of one of its paths, name.
    fn add_routers(&mut self, attributes: &[RouteAttribute]) {
        for attribute in attributes {
            self.routers.extend(router_of(attribute));
            if let RouteAttribute::MultiPath(paths) = attribute {
                for path in paths {
                    self.add_routers(&path.attributes);
                }
            }
        }
    }
}

/// The router that one of a route's attributes names, if it is that kind of attribute.
pub(super) fn router_of(attribute: &RouteAttribute) -> Option<IpAddr> {
    match attribute {
        RouteAttribute::Gateway(RouteAddress::Inet(router)) => Some((*router).into()),
        RouteAttribute::Gateway(RouteAddress::Inet6(router))
        | RouteAttribute::Via(RouteVia::Inet6(router)) => Some((*router).into()),
        _ => None,
    }
}
