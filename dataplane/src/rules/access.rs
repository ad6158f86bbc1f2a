//! Where a hop's uplink may go, and which networks' downlink it accepts.
//!
//! Both engines follow these decisions. The pipeline asks for each packet, and `offload` asks once
//! for each zone and gives the fast path the answers. Who is admitted to a subnet is the
//! operator's decision, which arrives as [`Breakout::subnets`].

use super::{config::Config, networks::Subnet, zones::Zone};
use crate::verdict::DropReason;

/// The networks that a hop meets. Many hops share one value.
#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Access {
    /// The session's data network, whether or not this hop meets it.
    pub data_network: String,
    pub default_route: DefaultRoute,
    pub breakout: Option<Breakout>,
}

/// Where a hop's uplink goes unless it breaks out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum DefaultRoute {
    /// The uplink is dropped.
    Nowhere,
    /// The uplink goes into the hop's upstream tunnel.
    Tunnel,
    /// The uplink leaves for the data network.
    DataNetwork,
}

/// A hop's local breakout, which is an uplink classifier in 5G's terms.
#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Breakout {
    /// The local network that the hop stands in front of.
    pub local_network: String,
    /// The subnets of that network that admit the UE.
    pub subnets: Vec<String>,
}

/// Where one uplink packet goes.
#[derive(Clone, Copy, PartialEq)]
pub enum UplinkRoute {
    /// Into the hop's upstream tunnel.
    Tunnel,
    /// Out to a subnet.
    Subnet,
    /// Out to the data network.
    DataNetwork,
    /// Toward another UE, if the data network allows that.
    OtherUe,
}

impl Access {
    /// Decides where uplink for a zone goes.
    ///
    /// `is_foreign_ue` tells whether the destination is a UE here whose address a foreign anchor
    /// gave. Such an address is in no pool, so the zone does not show it.
    pub fn route_uplink(
        &self,
        config: &Config,
        zone: &Zone,
        is_foreign_ue: impl FnOnce() -> bool,
    ) -> Result<UplinkRoute, DropReason> {
        if zone.pool.is_some() && self.default_route == DefaultRoute::DataNetwork {
            return Ok(UplinkRoute::OtherUe);
        }
        let route = self.choose_route(config.subnet_by_zone(zone))?;
        let is_open = match route {
            UplinkRoute::Subnet => zone.is_open_as_subnet,
            UplinkRoute::DataNetwork => zone.is_open_to(&self.data_network),
            // The gateway that lets the packet out checks its destination.
            UplinkRoute::Tunnel | UplinkRoute::OtherUe => return Ok(route),
        };
        if zone.pool.is_some() || is_foreign_ue() {
            return Err(DropReason::UeToUe);
        }
        if !is_open {
            return Err(DropReason::ClosedDestination);
        }
        Ok(route)
    }

    /// Chooses between the breakout and the default route, by the destination's subnet.
    fn choose_route(&self, subnet: Option<&Subnet>) -> Result<UplinkRoute, DropReason> {
        if let Some(subnet) = subnet {
            if self.is_admitted_to(subnet) {
                return Ok(UplinkRoute::Subnet);
            }
            // The kernel would route to the subnet even what was let out to the data network.
            if self.is_in_front_of(subnet) || self.default_route == DefaultRoute::DataNetwork {
                return Err(DropReason::SubnetForbidden);
            }
        }
        match self.default_route {
            DefaultRoute::DataNetwork => Ok(UplinkRoute::DataNetwork),
            DefaultRoute::Tunnel => Ok(UplinkRoute::Tunnel),
            DefaultRoute::Nowhere => Err(DropReason::NoUpstream),
        }
    }

    /// Whether the hop accepts downlink from a subnet, or with `None` from the data network.
    pub fn accepts_downlink(&self, subnet: Option<&Subnet>) -> bool {
        match subnet {
            Some(subnet) => self.is_admitted_to(subnet),
            None => self.default_route == DefaultRoute::DataNetwork,
        }
    }

    /// Whether the hop exchanges packets with any network. A plain relay does not.
    pub fn meets_network(&self) -> bool {
        self.breakout.is_some() || self.default_route == DefaultRoute::DataNetwork
    }

    /// Whether a subnet admits the UE at this hop.
    fn is_admitted_to(&self, subnet: &Subnet) -> bool {
        self.breakout
            .as_ref()
            .is_some_and(|breakout| breakout.subnets.contains(&subnet.name))
    }

    /// Whether the hop breaks out to the local network that a subnet is in.
    fn is_in_front_of(&self, subnet: &Subnet) -> bool {
        self.breakout
            .as_ref()
            .is_some_and(|breakout| breakout.local_network == subnet.local_network)
    }
}
