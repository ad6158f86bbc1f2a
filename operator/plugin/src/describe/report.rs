//! The report that `describe` prints.

use std::{collections::BTreeMap, fmt};

use baton_crds::{Attachment, Imsi, Released, SessionStatus};
use baton_operator_core::{CandidateKind, Explanation};
use baton_proto as wire;
use serde::Serialize;

use crate::{
    output::{Report, Table, bold, comma_list, count, dim, green, red, sanitize},
    path_text,
    problem::ProblemReason,
};

/// The most candidates for a session's anchor that the text form lists.
const MAX_POOLS_SHOWN: usize = 12;

/// A UE with its sessions.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Description {
    pub name: String,
    pub imsi: Imsi,
    pub labels: BTreeMap<String, String>,
    pub attachment: Option<Attachment>,
    pub data_off: bool,
    pub programmed: bool,
    /// The reason for the UE's problem, if it has one.
    pub reason: Option<ProblemReason>,
    /// The message that goes with `reason`.
    pub message: Option<String>,
    pub paging: bool,
    pub sessions: Vec<SessionDescription>,
    pub released: Vec<Released>,
    /// Why some counters are missing.
    pub warnings: Vec<String>,
}

/// An established session.
#[derive(Serialize)]
pub struct SessionDescription {
    #[serde(flatten)]
    pub status: SessionStatus,
    /// The session's counters, by gateway.
    pub counters: BTreeMap<String, Counters>,
    /// Why each pool, local network and subnet was chosen for the session, or was not.
    pub choices: Vec<Explanation>,
}

/// What one gateway has counted in a session's open usage record, and what it buffers.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Counters {
    /// The age of the usage record.
    seconds: u64,
    uplink_packets: u64,
    uplink_bytes: u64,
    downlink_packets: u64,
    downlink_bytes: u64,
    buffered_packets: u64,
}

impl From<wire::Tally> for Counters {
    fn from(tally: wire::Tally) -> Self {
        Self {
            seconds: tally.age_ms / 1000,
            uplink_packets: tally.uplink_packets,
            uplink_bytes: tally.uplink_bytes,
            downlink_packets: tally.downlink_packets,
            downlink_bytes: tally.downlink_bytes,
            buffered_packets: tally.buffered_packets,
        }
    }
}

impl Report for Description {
    fn is_success(&self) -> bool {
        self.reason.is_none()
    }
}

impl fmt::Display for Description {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}", self.summary_table())?;
        for session in &self.sessions {
            write!(f, "{session}")?;
        }
        for session in &self.released {
            let name = bold(&session.name);
            writeln!(f, "\nSession {name} is released: {}", session.reason)?;
        }
        for warning in &self.warnings {
            writeln!(f, "\n{}", dim(warning))?;
        }
        Ok(())
    }
}

impl Description {
    /// The lines about the UE as a whole. A line with no value is left out.
    fn summary_table(&self) -> Table<2> {
        let labels = self.labels.iter();
        let labels = comma_list(labels.map(|(key, value)| format!("{key}={value}")));
        let mut table = Table::new();
        for (title, value) in [
            ("UE", bold(&self.name)),
            ("IMSI", self.imsi.to_string()),
            ("Labels", labels),
            ("State", self.state_text()),
            ("Status", self.status_text()),
        ] {
            if !value.is_empty() {
                table.push([title.into(), value]);
            }
        }
        table
    }

    /// Says where the UE is and what it is doing, such as `Idle at enb-east, being paged`.
    fn state_text(&self) -> String {
        let mut parts = Vec::new();
        if let Some(attachment) = &self.attachment {
            let state = attachment.state;
            parts.push(format!("{state} at {}", attachment.base_station));
            if let Some(target) = attachment.pending_target() {
                parts.push(format!("preparing a handover to {target}"));
            }
        } else {
            parts.push("Detached".into());
        }
        if self.data_off {
            parts.push("data off".into());
        }
        if self.paging {
            parts.push("being paged".into());
        }
        comma_list(parts)
    }

    /// Says whether the UE is programmed, or why it is not.
    fn status_text(&self) -> String {
        if let (Some(reason), Some(message)) = (&self.reason, &self.message) {
            red(format!("{reason}: {message}"))
        } else if self.programmed {
            green("Programmed")
        } else {
            "nothing is allocated".into()
        }
    }
}

impl fmt::Display for SessionDescription {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let session = &self.status;
        writeln!(
            f,
            "\nSession {}: {} in {}\n",
            bold(&session.name),
            path_text::addresses(&session.serving),
            session.data_network
        )?;
        let serving = path_text::hop_table(session, &session.serving, |gateway| {
            self.counters_text(gateway).unwrap_or_default()
        });
        write!(f, "{serving}")?;
        if let Some(target) = &session.target {
            let prepared = path_text::hop_table(session, &target.path, |_| String::new());
            write!(f, "\n  Prepared:\n\n{prepared}")?;
        }

        let (pools, networks): (Vec<_>, Vec<_>) = self
            .choices
            .iter()
            .partition(|choice| choice.kind == CandidateKind::GatewayPool);
        let (shown_pools, hidden_pools) = pools.split_at(pools.len().min(MAX_POOLS_SHOWN));
        write_choices(f, "Anchor", shown_pools)?;
        if !hidden_pools.is_empty() {
            writeln!(f, "  and {} more, which -o yaml lists", hidden_pools.len())?;
        }
        write_choices(f, "Local networks and subnets", &networks)
    }
}

impl SessionDescription {
    /// Words one gateway's counters, if it has given any.
    ///
    /// Uplink is counted where it leaves the path, and downlink at the first hop. So a gateway that
    /// only relays has nothing to show.
    fn counters_text(&self, gateway: &str) -> Option<String> {
        let counters = self.counters.get(gateway)?;
        let path = &self.status.serving;
        let is_first = path.hops.first()?.gateway.0 == gateway;
        let is_last = path.hops.last()?.gateway.0 == gateway;
        let is_local_gateway = is_first && path.local_network.is_some();

        let mut parts = Vec::new();
        if is_last || is_local_gateway || counters.uplink_packets > 0 {
            let packets = count(counters.uplink_packets, "packet");
            parts.push(format!("out {packets} ({} B)", counters.uplink_bytes));
        }
        if is_first {
            let packets = count(counters.downlink_packets, "packet");
            parts.push(format!(
                "to the UE {packets} ({} B)",
                counters.downlink_bytes
            ));
        }
        if counters.buffered_packets > 0 {
            parts.push(format!("{} waiting", counters.buffered_packets));
        }
        if parts.is_empty() {
            return Some(dim("relays; counted at the ends"));
        }
        Some(format!("{} in {} s", comma_list(parts), counters.seconds))
    }
}

/// Writes a titled table of candidates, each with whether it was chosen and why.
fn write_choices(f: &mut fmt::Formatter, title: &str, choices: &[&Explanation]) -> fmt::Result {
    if choices.is_empty() {
        return Ok(());
    }
    let mut table = Table::indented();
    for choice in choices {
        let mark = if choice.chosen {
            green("yes")
        } else {
            dim("no")
        };
        // A subnet is indented under its local network.
        let name = if choice.kind == CandidateKind::Subnet {
            format!("  {}", choice.name)
        } else {
            choice.name.clone()
        };
        table.push([mark, name, sanitize(&choice.why)]);
    }
    write!(f, "\n  {}\n{table}", bold(title))
}
