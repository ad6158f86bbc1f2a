//! NAT, and the filters that go with it. Only parsed addresses enter the script, never text.

use std::process::Stdio;

use anyhow::{Context, Result, ensure};
use baton_gateway::pipeline::{Config, Subnet};
use ipnet::IpNet;
use tokio::{io::AsyncWriteExt, process::Command};

use super::{Survey, egress::RETURN_MARK};

pub const TABLE: &str = "baton";

/// Replaces the tables' rules in one transaction. Their counters and the kernel's bindings carry on.
pub fn render(config: &Config, survey: &Survey, device: u32, ipv6: bool) -> String {
    let second = if ipv6 {
        table("ip6", config, survey, device)
    } else {
        removal("ip6")
    };
    table("ip", config, survey, device) + &second
}

/// `ip` is nftables' name for a version of IP.
fn table(ip: &str, config: &Config, survey: &Survey, device: u32) -> String {
    let open = || config.subnets.iter().filter(|subnet| !subnet.closed);
    let subnets = |nat| {
        open()
            .filter(move |subnet| subnet.nat == nat)
            .flat_map(|s| &s.prefixes)
    };
    // The pipeline trusts a packet's source to say which subnet it is from.
    let guard = |subnet: &Subnet| {
        let interface = survey.interfaces.get(subnet.interface.as_ref()?);
        let elsewhere = interface
            .map(|interface| format!("iif != {}", interface.index))
            .unwrap_or_default();
        Some(format!(
            "{ip} saddr {} {elsewhere} counter name wrong_interface drop\n",
            elements(ip, subnet.prefixes.iter())?
        ))
    };
    let guards: String = open().filter_map(guard).collect();
    let nat_pools = config
        .data_networks
        .iter()
        .filter(|network| network.nat)
        .flat_map(|network| &network.pools);
    let grants = config
        .data_networks
        .iter()
        .flat_map(|network| &network.allow);
    let named = grants
        .chain(subnets(true))
        .chain(subnets(false))
        .filter(|prefix| prefix.prefix_len() == prefix.max_prefix_len());
    let sets = [
        set(ip, "nat_subnets", subnets(true)),
        set(ip, "routed_subnets", subnets(false)),
        set(ip, "nat_pools", nat_pools),
        set(ip, "named_hosts", named),
    ]
    .concat();
    // By number, since the image has no /etc/protocols.
    let (icmp, redirect, is_router) = if ip == "ip" {
        (1, 5, survey.is_router)
    } else {
        (58, 137, survey.is_ipv6_router)
    };
    // Forwarding that was turned on for UEs must not join the machine's other networks together.
    let transit = match is_router {
        true => String::new(),
        false => format!("iif != {device} oif != {device} counter name transit drop"),
    };
    // A rule that mentions connections makes the kernel track every packet, tunnels too.
    let tracking = match config.has_nat() || !guards.is_empty() {
        false => String::new(),
        true => format!(
            "chain forward {{
                oif != {device} iif {device} meta mark {RETURN_MARK} drop
                oif != {device} accept
                iif {device} accept
                ct state related meta l4proto {icmp} accept
                {guards}
                ct state established,related accept
                {ip} saddr @routed_subnets accept
                {ip} saddr @nat_subnets counter name unsolicited drop
                {ip} daddr @nat_pools counter name unsolicited drop
            }}
            chain prerouting {{
                type filter hook prerouting priority mangle;
                iif != {device} accept
                ct state != invalid accept
                {ip} daddr @routed_subnets accept
                {ip} daddr @nat_subnets counter name untranslatable meta mark set {RETURN_MARK} accept
                {ip} saddr @nat_pools counter name untranslatable meta mark set {RETURN_MARK}
            }}
            chain postrouting {{
                type nat hook postrouting priority srcnat;
                iif != {device} accept
                oif {device} accept
                {ip} daddr @routed_subnets accept
                {ip} daddr @nat_subnets masquerade
                {ip} saddr @nat_pools masquerade
            }}"
        ),
    };
    format!(
        "add table {ip} {TABLE}
        flush table {ip} {TABLE}
        {sets}
        table {ip} {TABLE} {{
            counter gateway_itself {{}}
            counter unsolicited {{}}
            counter untranslatable {{}}
            counter transit {{}}
            counter wrong_interface {{}}
            chain input {{
                type filter hook input priority filter;
                iif {device} {ip} daddr != @named_hosts counter name gateway_itself drop
            }}
            chain output {{
                type filter hook output priority filter;
                oif {device} meta l4proto {icmp} @th,0,8 {redirect} drop
            }}
            chain forward {{
                type filter hook forward priority filter;
                {transit}
            }}
        }}
        table {ip} {TABLE} {{
            {tracking}
        }}
        "
    )
}

fn set<'a>(ip: &str, name: &str, prefixes: impl Iterator<Item = &'a IpNet>) -> String {
    let mut script = format!(
        "add set {ip} {TABLE} {name} {{ typeof {ip} daddr; flags interval; }}\nflush set {ip} {TABLE} {name}\n"
    );
    if let Some(elements) = elements(ip, prefixes) {
        script += &format!("add element {ip} {TABLE} {name} {elements}\n");
    }
    script
}

/// nftables refuses elements that overlap, and an empty list.
fn elements<'a>(ip: &str, prefixes: impl Iterator<Item = &'a IpNet>) -> Option<String> {
    let merged: Vec<_> = IpNet::aggregate(
        &prefixes
            .copied()
            .filter(|prefix| prefix.addr().is_ipv4() == (ip == "ip"))
            .collect(),
    )
    .iter()
    .map(IpNet::to_string)
    .collect();
    (!merged.is_empty()).then(|| format!("{{ {} }}", merged.join(", ")))
}

pub async fn load(script: &str) -> Result<()> {
    let mut command = Command::new("nft");
    command
        .args(["-f", "-"])
        .stdin(Stdio::piped())
        .stdout(Stdio::null())
        .stderr(Stdio::piped());
    let mut nft = command
        .spawn()
        .context("running nft, from the package nftables")?;
    nft.stdin
        .take()
        .context("nft has no input")?
        .write_all(script.as_bytes())
        .await
        .context("writing to nft")?;
    let output = nft.wait_with_output().await?;
    ensure!(
        output.status.success(),
        "nft refused the rules: {}",
        String::from_utf8_lossy(&output.stderr).trim()
    );
    Ok(())
}

pub async fn remove_table() -> Result<()> {
    load(&["ip", "ip6"].map(removal).concat()).await
}

/// Adding it first makes this work whether or not it exists.
fn removal(ip: &str) -> String {
    format!("add table {ip} {TABLE}\ndelete table {ip} {TABLE}\n")
}
