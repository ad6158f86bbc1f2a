//! The part of `status` that says what the gateways have heard of each base station.

use std::fmt;

use baton_crds::{Address, BaseStation};
use jiff::Timestamp;
use kube::ResourceExt;
use serde::Serialize;

use crate::output::{Table, green, yellow};

/// A base station, with its answers to GTP-U Echo.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct StationSummary {
    name: String,
    address: Option<Address>,
    /// Whether it has answered any gateway's last request, once there is a result.
    answers_echo: Option<bool>,
    last_heard: Option<Timestamp>,
}

impl StationSummary {
    pub fn of(station: BaseStation) -> Self {
        let name = station.name_any();
        let status = station.status.unwrap_or_default();
        Self {
            name,
            address: status.address,
            answers_echo: status.answers_echo,
            last_heard: status.last_heard.map(|time| time.0),
        }
    }

    /// The base station's row in the table.
    fn cells(&self) -> [String; 4] {
        let address = self.address.map(|address| address.to_string());
        let echo = match self.answers_echo {
            Some(true) => green("answers"),
            Some(false) => yellow("silent"),
            None => "unknown".into(),
        };
        let last_heard = match self.last_heard {
            Some(time) => time.to_string(),
            None => "never".into(),
        };
        [
            self.name.clone(),
            address.unwrap_or_default(),
            echo,
            last_heard,
        ]
    }
}

/// Writes a row for each of the first base stations. Those that do not answer come first.
pub fn write_table(
    f: &mut fmt::Formatter,
    stations: &[StationSummary],
    max_rows: usize,
) -> fmt::Result {
    if stations.is_empty() {
        return Ok(());
    }
    let mut sorted: Vec<&StationSummary> = stations.iter().collect();
    sorted.sort_by_key(|station| station.answers_echo != Some(false));
    let mut table = Table::with_header(["BASE STATION", "ADDRESS", "ECHO", "LAST HEARD"]);
    for station in sorted.iter().take(max_rows) {
        table.push(station.cells());
    }
    write!(f, "{table}")?;
    if stations.len() > max_rows {
        writeln!(
            f,
            "and {} more, which -o yaml lists",
            stations.len() - max_rows
        )?;
    }
    writeln!(f)
}
