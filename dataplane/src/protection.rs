//! Decides what to leave out of the rules, so that none cuts the gateway off.
//!
//! A route to the TUN device, or an entry in the fast path, takes every packet for its prefix. No
//! such prefix may have a *protected* address: one that the gateway itself must reach.
//!
//! A subnet needs no such check. Its routes, its source filter and its NAT apply only to packets
//! that come from the TUN device or go to it.

use std::{
    collections::{BTreeMap, BTreeSet},
    fmt,
    net::IpAddr,
};

use ipnet::IpNet;

use crate::rules::Config;

/// Why an address is protected. If there are several reasons, the first of these counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, strum::Display)]
#[non_exhaustive]
pub enum Role {
    #[strum(to_string = "the operator")]
    Operator,
    /// A DNS resolver that the gateway needs in order to find the operator.
    #[strum(to_string = "the DNS resolver")]
    Resolver,
    #[strum(to_string = "this gateway's GTP-U address")]
    TunnelAddress,
    /// A router that one of the machine's own routes names.
    #[strum(to_string = "the router")]
    Router,
    #[strum(to_string = "this gateway's own address")]
    OwnAddress,
    /// The router that a subnet names.
    #[strum(to_string = "the next hop")]
    NextHop,
    #[strum(to_string = "the gateway")]
    Gateway,
    /// A base station, or any other far end of a tunnel.
    #[strum(to_string = "the GTP-U peer")]
    Peer,
}

impl Role {
    /// Whether a prefix that takes such an address must be left out whole.
    ///
    /// These addresses show that the prefix lies over a network which the machine depends on. The
    /// others may themselves be the mistake, which must not cost a pool all of its sessions.
    fn rules_out_whole_prefix(self) -> bool {
        matches!(
            self,
            Self::Operator | Self::Resolver | Self::TunnelAddress | Self::Router
        )
    }
}

/// A prefix, and a protected address that it would take.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Conflict {
    pub prefix: IpNet,
    pub role: Role,
    /// The protected address, or a whole range from which peers send.
    pub protected: IpNet,
    /// Whether all of the prefix is left out, and not only what is protected.
    pub is_whole: bool,
}

impl fmt::Display for Conflict {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let Self { prefix, role, .. } = self;
        let part = if self.is_whole { "" } else { "part of " };
        write!(
            formatter,
            "leaves out {part}{prefix}, which would cut off {role} "
        )?;
        if self.protected.prefix_len() == self.protected.max_prefix_len() {
            write!(formatter, "{}", self.protected.addr())
        } else {
            write!(formatter, "{}", self.protected)
        }
    }
}

/// What is left of some prefixes once the protected addresses are safe.
#[derive(Debug, Default, PartialEq)]
pub struct Screened {
    /// The prefixes that may lead to the gateway.
    pub safe: BTreeSet<IpNet>,
    /// The gravest conflict of each prefix that has any.
    pub conflicts: Vec<Conflict>,
}

/// The addresses that no rule may take.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ProtectedAddresses {
    roles: BTreeMap<IpNet, Role>,
    /// The destinations of the machine's own routes in the main table.
    machine_routes: BTreeSet<IpNet>,
}

impl ProtectedAddresses {
    /// Protects addresses or ranges. A range is at risk only from a prefix that has all of it.
    pub fn add<T: Into<IpNet>>(&mut self, role: Role, addresses: impl IntoIterator<Item = T>) {
        for address in addresses {
            let known = self.roles.entry(address.into().trunc()).or_insert(role);
            *known = role.min(*known);
        }
    }

    /// Protects the addresses that a configuration names.
    pub fn add_config(&mut self, config: &Config) {
        self.add(Role::TunnelAddress, [config.address()]);
        self.add(Role::Gateway, config.neighbours.iter().copied());
        self.add(Role::Peer, config.peers.iter().copied());
        let open_subnets = config.subnets.iter().filter(|subnet| !subnet.closed);
        self.add(
            Role::NextHop,
            open_subnets.filter_map(|subnet| subnet.next_hop),
        );
        for network in &config.data_networks {
            self.add(Role::Gateway, network.peering_gateways());
        }
    }

    /// Notes the machine's own routes. Each keeps its addresses safe from any shorter prefix.
    pub fn add_machine_routes(&mut self, destinations: impl IntoIterator<Item = IpNet>) {
        self.machine_routes.extend(destinations);
    }

    /// The single addresses that are protected.
    pub fn addresses(&self) -> impl Iterator<Item = IpAddr> {
        let prefixes = self.roles.keys();
        let hosts = prefixes.filter(|prefix| prefix.prefix_len() == prefix.max_prefix_len());
        hosts.map(IpNet::addr)
    }

    /// Returns the gravest conflict of a UE's own prefix, which is only ever left out whole.
    pub fn check_session_prefix(&self, prefix: IpNet) -> Option<Conflict> {
        let (role, protected) = self.within(prefix).min()?;
        Some(Conflict {
            prefix,
            role,
            protected,
            is_whole: true,
        })
    }

    /// Works out which parts of some prefixes, such as address pools, may lead to the gateway.
    pub fn screen(&self, prefixes: impl IntoIterator<Item = IpNet>) -> Screened {
        let mut screened = Screened::default();
        for prefix in prefixes {
            self.screen_one(prefix, &mut screened);
        }
        screened
    }

    /// Adds one prefix's safe parts and its conflict to `screened`.
    fn screen_one(&self, prefix: IpNet, screened: &mut Screened) {
        let longer_routes = self.machine_routes.range(prefix..).copied();
        let mut holes: Vec<IpNet> = longer_routes
            .take_while(|route| prefix.contains(route))
            .filter(|route| *route != prefix)
            .collect();
        let shadowed: Vec<(Role, IpNet)> = self
            .within(prefix)
            .filter(|(_, protected)| !holes.iter().any(|route| route.contains(protected)))
            .collect();
        let Some(&(role, protected)) = shadowed.iter().min() else {
            screened.safe.insert(prefix);
            return;
        };
        // The machine's routes stay holes too, since the parts may be longer than they are.
        holes.extend(shadowed.iter().map(|(_, protected)| protected));
        let is_whole = role.rules_out_whole_prefix() || holes.contains(&prefix);
        if !is_whole {
            subtract(prefix, &holes, &mut screened.safe);
        }
        screened.conflicts.push(Conflict {
            prefix,
            role,
            protected,
            is_whole,
        });
    }

    /// What is protected inside a prefix.
    fn within(&self, prefix: IpNet) -> impl Iterator<Item = (Role, IpNet)> {
        let from_prefix = self.roles.range(prefix..);
        from_prefix
            .take_while(move |(protected, _)| prefix.contains(*protected))
            .map(|(protected, role)| (*role, *protected))
    }
}

/// Adds to `parts` the fewest prefixes that cover all of `prefix` but the holes.
fn subtract(prefix: IpNet, holes: &[IpNet], parts: &mut BTreeSet<IpNet>) {
    let mut inside = holes.to_vec();
    inside.retain(|hole| prefix.contains(hole));
    if inside.is_empty() {
        parts.insert(prefix);
    } else if !inside.contains(&prefix)
        && let Ok(halves) = prefix.subnets(prefix.prefix_len() + 1)
    {
        for half in halves {
            subtract(half, &inside, parts);
        }
    }
}

#[cfg(test)]
mod tests {
    use baton_proto::{self as wire, encode_address};
    use ipnet::IpNet;

    use super::{Config, ProtectedAddresses, Role};

    fn net(text: &str) -> IpNet {
        text.parse().unwrap()
    }

    fn protecting(role: Role, prefix: &str) -> ProtectedAddresses {
        let mut protected = ProtectedAddresses::default();
        protected.add(role, [net(prefix)]);
        protected
    }

    /// Returns the safe parts of a prefix, and its warning.
    fn screen(protected: &ProtectedAddresses, prefix: &str) -> (String, String) {
        let screened = protected.screen([net(prefix)]);
        let parts = Vec::from_iter(screened.safe.iter().map(ToString::to_string));
        let warnings = screened.conflicts.iter().map(ToString::to_string);
        (parts.join(" "), warnings.collect())
    }

    #[test]
    fn a_prefix_over_the_operator_is_left_out_whole() {
        let mut protected = protecting(Role::Operator, "10.0.0.9/32");
        protected.add(Role::Peer, [net("10.0.0.1/32"), net("10.0.0.9/32")]);
        let (parts, warning) = screen(&protected, "10.0.0.0/25");
        assert_eq!(parts, "");
        assert_eq!(
            warning,
            "leaves out 10.0.0.0/25, which would cut off the operator 10.0.0.9"
        );
        assert_eq!(screen(&protected, "10.0.0.128/25").0, "10.0.0.128/25");
        assert_eq!(screen(&protected, "::/0").0, "::/0");
    }

    #[test]
    fn a_prefix_over_a_peer_loses_only_that_address() {
        let protected = protecting(Role::Peer, "fd00::1/128");
        let (parts, warning) = screen(&protected, "fd00::/126");
        assert_eq!(parts, "fd00::/128 fd00::2/127");
        assert!(warning.starts_with("leaves out part of fd00::/126"));
    }

    #[test]
    fn a_range_of_peers_is_at_risk_only_from_a_prefix_that_has_all_of_it() {
        let protected = protecting(Role::Peer, "10.0.0.0/8");
        assert_eq!(
            screen(&protected, "10.0.0.0/16"),
            ("10.0.0.0/16".into(), String::new())
        );
        assert_eq!(screen(&protected, "10.0.0.0/7").0, "11.0.0.0/8");
        assert_eq!(protected.check_session_prefix(net("10.0.0.0/32")), None);
    }

    #[test]
    fn a_longer_route_of_the_machine_keeps_its_addresses_safe() {
        let mut protected = protecting(Role::Operator, "10.0.0.1/32");
        protected.add_machine_routes([net("0.0.0.0/0"), net("10.0.0.0/30")]);
        assert_eq!(
            screen(&protected, "10.0.0.0/29"),
            ("10.0.0.0/29".into(), String::new())
        );
        assert_eq!(screen(&protected, "10.0.0.0/30").0, "");
        protected.add(Role::Peer, [net("10.0.0.7/32")]);
        assert_eq!(
            screen(&protected, "10.0.0.0/29").0,
            "10.0.0.4/31 10.0.0.6/32"
        );
    }

    #[test]
    fn every_address_that_a_configuration_must_reach_is_protected() {
        let address = |last: u8| encode_address([10, 0, 0, last].into());
        let route = wire::PeerRoute {
            prefix: "100.64.0.0/16".into(),
            via: address(3),
        };
        let config = wire::Config {
            address: address(1),
            neighbours: vec![address(2)],
            data_networks: vec![wire::DataNetwork {
                peering: Some(wire::Peering {
                    teid: 1,
                    routes: vec![route],
                }),
                ..Default::default()
            }],
            subnets: vec![wire::Subnet {
                next_hop: address(4),
                ..Default::default()
            }],
            peers: vec!["10.0.0.5/32".into()],
            ..Default::default()
        };
        let mut protected = ProtectedAddresses::default();
        protected.add_config(&Config::parse(&config, &[]).unwrap());
        let roles = [
            Role::TunnelAddress,
            Role::Gateway,
            Role::Gateway,
            Role::NextHop,
            Role::Peer,
        ];
        for (last, role) in (1..).zip(roles) {
            let conflict = protected.check_session_prefix(net(&format!("10.0.0.{last}/32")));
            assert_eq!(conflict.unwrap().role, role);
        }
    }
}
