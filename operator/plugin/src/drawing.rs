//! Paths, in text.

use std::fmt;

use baton_crds::{Path, Role, SessionStatus};

use crate::output::{FAINT, STRONG, list, paint, table, word};

pub fn addresses(path: &Path) -> String {
    list(
        path.ipv4
            .map(|address| address.to_string())
            .into_iter()
            .chain(path.ipv6.map(|prefix| prefix.to_string())),
    )
}

/// Such as `enb-west ══> west-0 (Relay) ══> east-0 (Anchor) ──> internet`.
pub fn line(session: &SessionStatus) -> String {
    let path = &session.serving;
    let hops = String::from_iter(
        path.hops
            .iter()
            .map(|hop| format!(" ══> {} ({})", hop.gateway, word(hop.role))),
    );
    let is_own = path.hops.last().is_some_and(|hop| hop.role == Role::Anchor);
    let end = if is_own {
        format!("──> {}", session.data_network)
    } else {
        "══> foreign anchor".into()
    };
    format!("{}{hops} {end}", path.base_station)
}

/// A line for each hop, with what `counters` says of its gateway.
pub fn ladder(
    f: &mut fmt::Formatter,
    session: &SessionStatus,
    path: &Path,
    counters: impl Fn(&str) -> String,
) -> fmt::Result {
    let (address, teid) = match path.downlink {
        Some(end) => (
            end.address.to_string(),
            format!("TEID {:#010x}", end.teid.0),
        ),
        None => (
            String::new(),
            if path.idle {
                "asleep"
            } else {
                "no TEID, so downlink waits"
            }
            .into(),
        ),
    };
    let station = if path.qfi.is_some() { "gNB" } else { "eNB" };
    let mut rows = vec![[
        paint(STRONG, &path.base_station),
        station.into(),
        address,
        paint(FAINT, teid),
        String::new(),
    ]];
    let only = |text: String| {
        [
            text,
            String::new(),
            String::new(),
            String::new(),
            String::new(),
        ]
    };
    for (index, hop) in path.hops.iter().enumerate() {
        let teid = paint(FAINT, format!("TEID {:#010x}", hop.uplink_teid.0));
        rows.push(only("  ║".into()));
        rows.push([
            paint(STRONG, &hop.gateway),
            word(hop.role),
            hop.address.to_string(),
            teid,
            counters(&hop.gateway.0),
        ]);
        if let Some(network) = path.local_network.as_ref().filter(|_| index == 0) {
            rows.push(only(format!("  ╟─> {network}")));
        }
        if path.split_at.as_ref() == Some(&hop.gateway) {
            rows.push(only(format!("  ╟─> {} (uplink)", session.data_network)));
        }
    }
    rows.push(only(
        match (path.hops.last().map(|hop| hop.role), path.foreign_uplink) {
            (Some(Role::Anchor), _) => format!("  └─> {}", session.data_network),
            (_, Some(end)) => format!("  ╚═> {}", end.address),
            _ => "  ╚═> foreign anchor".into(),
        },
    ));
    table(f, "  ", rows)
}
