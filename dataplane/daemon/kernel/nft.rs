//! Runs the program `nft`, and has the parts of its language that all of the gateway's scripts use.

use std::{fmt::Display, net::IpAddr, process::Stdio};

use anyhow::{Context, Result, ensure};
use ipnet::IpNet;
use serde_json::Value;
use tokio::{io::AsyncWriteExt, process::Command};

/// The name of the gateway's table in each address family.
pub(super) const TABLE: &str = "baton";

/// An address family, displayed as nftables names it.
#[derive(Clone, Copy, PartialEq, strum::Display)]
#[strum(serialize_all = "lowercase")]
pub(super) enum Family {
    Ip,
    Ip6,
}

/// The family of a table that sees both versions of IP.
pub(super) const BOTH_FAMILIES: &str = "inet";

impl Family {
    /// The family of an address.
    pub fn of(address: IpAddr) -> Self {
        if address.is_ipv4() {
            Self::Ip
        } else {
            Self::Ip6
        }
    }

    /// Whether a prefix belongs to this family.
    pub fn includes(self, prefix: &IpNet) -> bool {
        prefix.addr().is_ipv4() == (self == Self::Ip)
    }

    /// The protocol number of ICMP. The script cannot use names: the image has no `/etc/protocols`.
    pub fn icmp_protocol(self) -> u8 {
        match self {
            Self::Ip => 1,
            Self::Ip6 => 58,
        }
    }

    /// The ICMP type of an Echo Reply (RFC 792, RFC 4443).
    pub fn icmp_echo_reply(self) -> u8 {
        match self {
            Self::Ip => 0,
            Self::Ip6 => 129,
        }
    }

    /// The ICMP type of a Redirect (RFC 792, RFC 4861).
    pub fn icmp_redirect(self) -> u8 {
        match self {
            Self::Ip => 5,
            Self::Ip6 => 137,
        }
    }
}

/// Writes one family's share of `prefixes` as a list in braces, unless that is empty.
pub(super) fn render_prefixes(family: Family, prefixes: &[IpNet]) -> Option<String> {
    let mut prefixes = prefixes.to_vec();
    prefixes.retain(|prefix| family.includes(prefix));
    // nftables refuses elements that overlap, and an empty list.
    let merged = IpNet::aggregate(&prefixes);
    if merged.is_empty() {
        return None;
    }
    let elements: Vec<String> = merged.iter().map(IpNet::to_string).collect();
    Some(format!("{{ {} }}", elements.join(", ")))
}

/// Runs a script through `nft`.
pub(super) async fn load(script: &str) -> Result<()> {
    let mut nft = Command::new("nft")
        .args(["-f", "-"])
        .stdin(Stdio::piped())
        .stdout(Stdio::null())
        .stderr(Stdio::piped())
        .kill_on_drop(true)
        .spawn()
        .context("running nft, from the package nftables")?;
    let mut input = nft.stdin.take().context("nft has no input")?;
    let written = input.write_all(script.as_bytes()).await;
    written.context("writing to nft")?;
    // nft reads until its input is closed.
    drop(input);
    let output = nft.wait_with_output().await?;
    ensure!(
        output.status.success(),
        "nft refused the rules: {}",
        String::from_utf8_lossy(&output.stderr).trim()
    );
    Ok(())
}

/// Removes the gateway's tables, whichever process added them.
pub async fn remove_tables() -> Result<()> {
    let script = render_removal(Family::Ip) + &render_removal(Family::Ip6);
    let script = script + &render_removal(BOTH_FAMILIES);
    load(&script).await
}

/// Writes the commands that remove a table. Adding it first makes them work if it does not exist.
pub(super) fn render_removal(family: impl Display) -> String {
    format!("add table {family} {TABLE}\ndelete table {family} {TABLE}\n")
}

/// Lists the gateway's table in a family, as JSON. The result is null if that fails, as it does
/// when there is no such table.
pub(super) async fn list(family: impl Display) -> Value {
    let mut nft = Command::new("nft");
    nft.args(["--json", "list", "table", &family.to_string(), TABLE]);
    match nft.kill_on_drop(true).output().await {
        Ok(output) => serde_json::from_slice(&output.stdout).unwrap_or_default(),
        Err(_) => Value::Null,
    }
}

/// Takes the counts and the handles out of a listing, so that equal rules give equal listings.
pub(super) fn remove_state(listing: &mut Value) {
    match listing {
        Value::Object(fields) => {
            for key in ["handle", "packets", "bytes"] {
                fields.remove(key);
            }
            for value in fields.values_mut() {
                remove_state(value);
            }
        }
        Value::Array(items) => {
            for item in items {
                remove_state(item);
            }
        }
        _ => {}
    }
}
