//! Writes the nftables script for NAT and the filters that go with it.
//!
//! Only parsed addresses and numbers enter the script, never text from the configuration. The
//! script's counters appear as reasons in the metric `kernel_drops`.

use baton_gateway::pipeline::{Config, Subnet};
use ipnet::IpNet;

use super::{
    egress::RETURN_MARK,
    host_state::HostState,
    nft::{Family, TABLE, render_prefixes, render_removal},
};

/// Writes the script that replaces the tables' rules in one transaction.
///
/// The tables' counters and the kernel's NAT bindings carry on.
pub(super) fn render(
    config: &Config,
    host: &HostState,
    tun_index: u32,
    filters_ipv6: bool,
) -> String {
    let ipv4 = Table {
        family: Family::Ip,
        config,
        host,
        tun_index,
    };
    let ipv6 = Table {
        family: Family::Ip6,
        ..ipv4
    };
    if filters_ipv6 {
        ipv4.render() + &ipv6.render()
    } else {
        ipv4.render() + &render_removal(Family::Ip6)
    }
}

/// All that decides the contents of one family's table.
struct Table<'a> {
    family: Family,
    config: &'a Config,
    host: &'a HostState,
    tun_index: u32,
}

impl Table<'_> {
    /// Writes the whole table.
    ///
    /// The chain `input` keeps UEs from reaching the machine itself, and `output` keeps the kernel
    /// from sending them ICMP Redirects.
    fn render(&self) -> String {
        let family = self.family;
        let tun = self.tun_index;
        let icmp = family.icmp_protocol();
        let redirect = family.icmp_redirect();
        let sets = self.render_sets();
        let transit_rule = self.render_transit_rule();
        let stateful_chains = self.render_stateful_chains();
        format!(
            "add table {family} {TABLE}
        flush table {family} {TABLE}
        {sets}
        table {family} {TABLE} {{
            counter gateway_itself {{}}
            counter unsolicited {{}}
            counter untranslatable {{}}
            counter transit {{}}
            counter wrong_interface {{}}
            chain input {{
                type filter hook input priority filter;
                iif {tun} {family} daddr != @named_hosts counter name gateway_itself drop
            }}
            chain output {{
                type filter hook output priority filter;
                oif {tun} meta l4proto {icmp} @th,0,8 {redirect} drop
            }}
            chain forward {{
                type filter hook forward priority filter;
                {transit_rule}
            }}
        }}
        table {family} {TABLE} {{
            {stateful_chains}
        }}
        "
        )
    }

    /// Writes the sets of prefixes that the rules refer to.
    fn render_sets(&self) -> String {
        let mut nat_subnets = Vec::new();
        let mut routed_subnets = Vec::new();
        let mut nat_pools = Vec::new();
        let mut named_hosts: Vec<IpNet> = Vec::new();
        for subnet in self.open_subnets() {
            if subnet.nat {
                nat_subnets.extend(&subnet.prefixes);
            } else {
                routed_subnets.extend(&subnet.prefixes);
            }
            named_hosts.extend(&subnet.prefixes);
        }
        for network in &self.config.data_networks {
            if network.nat {
                nat_pools.extend(&network.pools);
            }
            named_hosts.extend(&network.allow);
        }
        // UEs may reach an address of this machine only if the configuration names it exactly.
        named_hosts.retain(|prefix| prefix.prefix_len() == prefix.max_prefix_len());
        [
            self.render_set("nat_subnets", &nat_subnets),
            self.render_set("routed_subnets", &routed_subnets),
            self.render_set("nat_pools", &nat_pools),
            self.render_set("named_hosts", &named_hosts),
        ]
        .concat()
    }

    /// Writes the commands that make a set hold exactly this family's share of `prefixes`.
    fn render_set(&self, name: &str, prefixes: &[IpNet]) -> String {
        let family = self.family;
        let set = format!("{family} {TABLE} {name}");
        let mut script = format!("add set {set} {{ typeof {family} daddr; flags interval; }}\n");
        script += &format!("flush set {set}\n");
        if let Some(elements) = render_prefixes(family, prefixes) {
            script += &format!("add element {set} {elements}\n");
        }
        script
    }

    /// Writes the rule that drops transit traffic, unless the machine is a router in its own right.
    ///
    /// Forwarding that was turned on for UEs must not join the machine's other networks together.
    /// Nor must forwarding that a pod has merely inherited from its node.
    fn render_transit_rule(&self) -> String {
        let is_router = match self.family {
            Family::Ip => self.host.is_ipv4_router,
            Family::Ip6 => self.host.is_ipv6_router,
        };
        if is_router && !self.config.has_own_namespace {
            return String::new();
        }
        let tun = self.tun_index;
        format!("iif != {tun} oif != {tun} counter name transit drop")
    }

    /// Writes the chains that need connection tracking, if the configuration has a use for them.
    ///
    /// `forward` admits from behind NAT only what a UE has asked for. `prerouting` marks uplink
    /// that NAT cannot translate, which then returns to the pipeline. `postrouting` does the NAT.
    fn render_stateful_chains(&self) -> String {
        let spoofing_rules = self.render_spoofing_rules();
        // A rule that mentions connections makes the kernel track every packet, tunnels too.
        if !self.config.has_nat() && spoofing_rules.is_empty() {
            return String::new();
        }
        let family = self.family;
        let tun = self.tun_index;
        let icmp = family.icmp_protocol();
        let return_to_pipeline = format!("counter name untranslatable meta mark set {RETURN_MARK}");
        format!(
            "chain forward {{
                oif != {tun} iif {tun} meta mark {RETURN_MARK} drop
                oif != {tun} accept
                iif {tun} accept
                ct state related meta l4proto {icmp} accept
                {spoofing_rules}
                ct state established,related accept
                {family} saddr @routed_subnets accept
                {family} saddr @nat_subnets counter name unsolicited drop
                {family} daddr @nat_pools counter name unsolicited drop
            }}
            chain prerouting {{
                type filter hook prerouting priority mangle;
                iif != {tun} accept
                ct state != invalid accept
                {family} daddr @routed_subnets accept
                {family} daddr @nat_subnets {return_to_pipeline} accept
                {family} saddr @nat_pools {return_to_pipeline}
            }}
            chain postrouting {{
                type nat hook postrouting priority srcnat;
                iif != {tun} accept
                oif {tun} accept
                {family} daddr @routed_subnets accept
                {family} daddr @nat_subnets masquerade
                {family} saddr @nat_pools masquerade
            }}"
        )
    }

    /// Writes the rules that drop packets which claim a subnet's source on another interface.
    ///
    /// The pipeline trusts a packet's source address to say which subnet the packet is from.
    fn render_spoofing_rules(&self) -> String {
        let family = self.family;
        let mut rules = String::new();
        for subnet in self.open_subnets() {
            let Some(interface_name) = &subnet.interface else {
                continue;
            };
            let Some(sources) = render_prefixes(family, &subnet.prefixes) else {
                continue;
            };
            // While the subnet's interface is missing, every interface is the wrong one.
            let elsewhere = match self.host.interfaces.get(interface_name) {
                Some(interface) => format!("iif != {}", interface.index),
                None => String::new(),
            };
            rules += &format!(
                "{family} saddr {sources} {elsewhere} counter name wrong_interface drop\n"
            );
        }
        rules
    }

    /// The subnets that UEs may be allowed to reach.
    fn open_subnets(&self) -> impl Iterator<Item = &Subnet> {
        self.config.subnets.iter().filter(|subnet| !subnet.closed)
    }
}
