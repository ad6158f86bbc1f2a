//! Draws a session's path as text, on one line or as a table with a row for each hop.

use baton_crds::{Path, Role, SessionStatus, System, Teid};

use crate::output::{Table, bold, comma_list, dim};

/// The arrow for a GTP-U tunnel in a path's one-line form.
pub const TUNNEL_ARROW: &str = " ══> ";

/// Lists the UE's IPv4 address and IPv6 prefix, of which a path may have either or both.
pub fn addresses(path: &Path) -> String {
    let mut addresses = Vec::new();
    if let Some(address) = path.ipv4 {
        addresses.push(address.to_string());
    }
    if let Some(prefix) = path.ipv6 {
        addresses.push(prefix.to_string());
    }
    comma_list(addresses)
}

/// Draws the serving path as `enb-west ══> west-0 (Relay) ══> east-0 (Anchor) ──> internet`.
pub fn one_line(session: &SessionStatus) -> String {
    let path = &session.serving;
    let mut line = path.base_station.to_string();
    for hop in &path.hops {
        line += &format!("{TUNNEL_ARROW}{} ({})", hop.gateway, hop.role);
    }
    if ends_at_own_anchor(path) {
        format!("{line} ──> {}", session.data_network)
    } else {
        format!("{line}{TUNNEL_ARROW}foreign anchor")
    }
}

/// Draws one of a session's paths from top to bottom, with addresses and TEIDs.
///
/// The last column holds what `counters` returns for each gateway's name.
pub fn hop_table(
    session: &SessionStatus,
    path: &Path,
    counters: impl Fn(&str) -> String,
) -> Table<5> {
    let mut table = Table::indented();
    table.push_partial(base_station_cells(path));
    for (index, hop) in path.hops.iter().enumerate() {
        table.push_partial(["  ║".into()]);
        table.push([
            bold(&hop.gateway),
            hop.role.to_string(),
            hop.address.to_string(),
            teid_cell(hop.uplink_teid),
            counters(&hop.gateway.0),
        ]);
        if index == 0
            && let Some(network) = &path.local_network
        {
            table.push_partial([format!("  ╟─> {network}")]);
        }
        if path.split_at.as_ref() == Some(&hop.gateway) {
            table.push_partial([format!("  ╟─> {} (uplink)", session.data_network)]);
        }
    }
    let end = if ends_at_own_anchor(path) {
        format!("  └─> {}", session.data_network)
    } else if let Some(anchor) = path.foreign_uplink {
        format!("  ╚═> {}", anchor.address)
    } else {
        "  ╚═> foreign anchor".into()
    };
    table.push_partial([end]);
    table
}

/// The base station's name, type, address and downlink TEID.
fn base_station_cells(path: &Path) -> [String; 4] {
    let station_type = match path.system() {
        System::FiveGs => "gNB",
        _ => "eNB",
    };
    let (address, teid) = match path.downlink {
        Some(endpoint) => (endpoint.address.to_string(), teid_cell(endpoint.teid)),
        None if path.idle => (String::new(), dim("asleep")),
        None => (String::new(), dim("no TEID, so downlink waits")),
    };
    [bold(&path.base_station), station_type.into(), address, teid]
}

/// Writes a TEID in hexadecimal.
fn teid_cell(teid: Teid) -> String {
    dim(format!("TEID {:#010x}", teid.0))
}

/// Whether the path's last gateway is its anchor, rather than a relay to a foreign anchor.
fn ends_at_own_anchor(path: &Path) -> bool {
    path.hops.last().is_some_and(|hop| hop.role == Role::Anchor)
}
