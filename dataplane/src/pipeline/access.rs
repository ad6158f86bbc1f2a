//! Where a hop's packets may go, and whose it takes. The pipeline asks for each packet, and the fast
//! path is given the answer for each zone.

use super::{Config, DropReason, Subnet, config::Zone};

/// The networks that a hop meets.
#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Access {
    /// The session's data network, whether or not this hop meets it.
    pub network: String,
    pub onward: Onward,
    pub breakout: Option<Breakout>,
}

/// Where uplink goes unless it breaks out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Onward {
    Nowhere,
    Tunnel,
    DataNetwork,
}

#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Breakout {
    pub local_network: String,
    pub subnets: Vec<String>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Way {
    Tunnel,
    Subnet,
    DataNetwork,
    Peer,
}

impl Access {
    /// `is_visitor` tells whether the destination is an address that a foreign anchor gave.
    pub fn way(
        &self,
        config: &Config,
        zone: &Zone,
        is_visitor: impl FnOnce() -> bool,
    ) -> Result<Way, DropReason> {
        let open = |is_open: bool, way| match way {
            _ if zone.pool.is_some() || is_visitor() => Err(DropReason::UeToUe),
            _ if is_open => Ok(way),
            _ => Err(DropReason::ClosedDestination),
        };
        match (config.subnet_of(zone), self.onward) {
            (_, Onward::DataNetwork) if zone.pool.is_some() => Ok(Way::Peer),
            (Some(subnet), _) if self.admits(subnet) => open(zone.is_open_as_subnet, Way::Subnet),
            (Some(subnet), _) if self.fronts(subnet) => Err(DropReason::SubnetForbidden),
            // The kernel would route it to the subnet, whichever way it came.
            (Some(_), Onward::DataNetwork) => Err(DropReason::SubnetForbidden),
            (None, Onward::DataNetwork) => open(zone.is_open_to(&self.network), Way::DataNetwork),
            (_, Onward::Tunnel) => Ok(Way::Tunnel),
            (_, Onward::Nowhere) => Err(DropReason::NoUpstream),
        }
    }

    /// Whether it takes downlink from a subnet, or with `None` from the data network.
    pub fn takes(&self, subnet: Option<&Subnet>) -> bool {
        subnet.map_or(self.onward == Onward::DataNetwork, |subnet| {
            self.admits(subnet)
        })
    }

    pub fn meets_network(&self) -> bool {
        self.breakout.is_some() || self.onward == Onward::DataNetwork
    }

    fn admits(&self, subnet: &Subnet) -> bool {
        self.breakout
            .as_ref()
            .is_some_and(|breakout| breakout.subnets.contains(&subnet.name))
    }

    fn fronts(&self, subnet: &Subnet) -> bool {
        self.breakout
            .as_ref()
            .is_some_and(|breakout| breakout.local_network == subnet.local_network)
    }
}
