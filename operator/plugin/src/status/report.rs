//! The report that `status` prints.

use std::{collections::BTreeMap, fmt};

use baton_crds::{Cidr, GatewayState, GatewayStatus, Name};
use baton_operator_core::Warning;
use serde::Serialize;

use super::base_stations::{self, StationSummary};
use crate::{
    causes::{group_by_cause, name_ues, shared_message},
    kind::Kind,
    output::{Report, Table, bold, comma_list, count, green, green_or_red, red, sanitize, yellow},
    problem::Problem,
};

/// The most problems, and the most warnings, that the text form lists for one kind.
const MAX_ROWS_SHOWN: usize = 20;
/// The usage of a gateway or an address pool from which it is shown in red.
const HIGH_USAGE_PERCENT: f64 = 90.0;

/// The state of a control domain.
#[derive(Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Status {
    pub namespace: String,
    pub pools: Vec<PoolSummary>,
    pub base_stations: Vec<StationSummary>,
    pub address_pools: Vec<AddressPoolUsage>,
    /// How many UEs are in each state.
    pub ues: BTreeMap<String, u64>,
    /// How many sessions of connected UEs have no TEID from their base station. That is usual for
    /// a moment.
    pub sessions_without_tunnel: u64,
    pub problems: Vec<ProblemEntry>,
    /// The likely mistakes in objects that are valid.
    pub warnings: Vec<Warning>,
    /// Whether a warning makes the exit code 1.
    #[serde(skip)]
    pub is_strict: bool,
}

/// A GatewayPool with its gateways.
#[derive(Serialize)]
pub struct PoolSummary {
    pub name: String,
    pub replicas: u32,
    /// The most sessions that each gateway takes.
    pub capacity: Option<u32>,
    pub gateways: Vec<GatewayStatus>,
}

/// How much of one of a data network's address pools is in use.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct AddressPoolUsage {
    pub data_network: String,
    /// The GatewayPool that anchors the addresses.
    pub pool: Name,
    pub cidr: Cidr,
    /// How many sessions have an address from the pool.
    pub used: u64,
    /// How many sessions the pool has room for.
    pub size: u64,
}

/// A problem, with the kind and name of what has it.
#[derive(Serialize)]
pub struct ProblemEntry {
    pub kind: Subject,
    pub name: String,
    #[serde(flatten)]
    pub problem: Problem,
}

/// The kind of thing that has a problem.
#[derive(Clone, Copy, PartialEq, Serialize, strum::Display)]
pub enum Subject {
    Operator,
    Gateway,
    Namespace,
    /// An object of Baton's API.
    #[serde(untagged)]
    #[strum(to_string = "{0}")]
    Object(Kind),
}

impl ProblemEntry {
    pub fn new(kind: Subject, name: &str, problem: Problem) -> Self {
        Self {
            kind,
            name: name.into(),
            problem,
        }
    }

    /// What a UE's problem has in common with those of other UEs that have the same cause.
    fn shared_cause(&self) -> Option<(String, String)> {
        if self.kind != Subject::Object(Kind::UserEquipment) {
            return None;
        }
        let Problem { reason, message } = &self.problem;
        Some((reason.to_string(), shared_message(message)))
    }
}

impl Report for Status {
    fn is_success(&self) -> bool {
        self.problems.is_empty() && (!self.is_strict || self.warnings.is_empty())
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        writeln!(f, "{}", self.gateway_table())?;
        base_stations::write_table(f, &self.base_stations, MAX_ROWS_SHOWN)?;
        writeln!(f, "{}", self.address_pool_table())?;
        writeln!(f, "{}\n", self.ue_counts())?;
        if self.sessions_without_tunnel > 0 {
            let sessions = count(self.sessions_without_tunnel, "session");
            writeln!(
                f,
                "Downlink waits for a base station's TEID in {sessions}.\n"
            )?;
        }
        self.write_warnings(f)?;
        self.write_problems(f)
    }
}

impl Status {
    /// A row for each gateway. A pool's own cells are only in its first row.
    fn gateway_table(&self) -> Table<7> {
        let mut table = Table::with_header([
            "POOL", "READY", "GATEWAY", "ADDRESS", "STATE", "ENGINE", "SESSIONS",
        ]);
        for pool in &self.pools {
            if pool.gateways.is_empty() {
                table.push_partial([pool.name.clone(), readiness_cell(pool)]);
            }
            for (index, gateway) in pool.gateways.iter().enumerate() {
                let [pool_name, readiness] = if index == 0 {
                    [pool.name.clone(), readiness_cell(pool)]
                } else {
                    [String::new(), String::new()]
                };
                let address = gateway.address.map(|address| address.to_string());
                let engine = gateway.engine.map(|engine| engine.to_string());
                let sessions = match pool.capacity {
                    Some(capacity) => usage_cell(gateway.sessions.into(), capacity.into()),
                    None => gateway.sessions.to_string(),
                };
                table.push([
                    pool_name,
                    readiness,
                    gateway.name.to_string(),
                    address.unwrap_or_default(),
                    state_cell(gateway),
                    engine.unwrap_or_default(),
                    sessions,
                ]);
            }
        }
        table
    }

    /// A row for each address pool.
    fn address_pool_table(&self) -> Table<4> {
        let mut table = Table::with_header(["DATA NETWORK", "POOL", "ADDRESSES", "USED"]);
        for usage in &self.address_pools {
            table.push([
                usage.data_network.clone(),
                usage.pool.to_string(),
                usage.cidr.to_string(),
                usage_cell(usage.used, usage.size),
            ]);
        }
        table
    }

    /// Counts the UEs, such as `3 UEs: 2 connected, 1 idle`.
    fn ue_counts(&self) -> String {
        let total = count(self.ues.values().sum::<u64>(), "UE");
        if self.ues.is_empty() {
            return total;
        }
        let states = self
            .ues
            .iter()
            .map(|(state, number)| format!("{number} {}", state.to_lowercase()));
        format!("{total}: {}", comma_list(states))
    }

    /// Lists the warnings, if there are any.
    fn write_warnings(&self, f: &mut fmt::Formatter) -> fmt::Result {
        if self.warnings.is_empty() {
            return Ok(());
        }
        let mut rows = Vec::new();
        for warning in &self.warnings {
            let cells = [
                format!("{}/{}", warning.kind, warning.name),
                yellow(&warning.field),
                sanitize(&warning.message),
            ];
            rows.push((&warning.kind, cells));
        }
        write_list(f, "warning", &rows)?;
        writeln!(f)
    }

    /// Lists the problems, with one row for all UEs whose problems have the same cause.
    fn write_problems(&self, f: &mut fmt::Formatter) -> fmt::Result {
        if self.problems.is_empty() && self.warnings.is_empty() {
            return writeln!(f, "{}", green("All is well."));
        }
        if self.problems.is_empty() {
            return writeln!(f, "Nothing is unhealthy, but see the warnings.");
        }
        let mut rows = Vec::new();
        for group in group_by_cause(&self.problems, ProblemEntry::shared_cause) {
            rows.push((group[0].kind, problem_cells(&group)));
        }
        write_list(f, "problem", &rows)
    }
}

/// The subject, reason and message of one problem, or of several UEs' problems with one cause.
fn problem_cells(group: &[&ProblemEntry]) -> [String; 3] {
    let first = group[0];
    let reason = red(&first.problem.reason);
    let message = sanitize(&first.problem.message);
    if group.len() == 1 {
        return [format!("{}/{}", first.kind, first.name), reason, message];
    }
    let names: Vec<&str> = group.iter().map(|entry| entry.name.as_str()).collect();
    [name_ues(&names), reason, shared_message(&message)]
}

/// Counts some rows under a noun, lists the first ones of each kind, and counts the rest.
fn write_list<K: PartialEq>(
    f: &mut fmt::Formatter,
    noun: &str,
    rows: &[(K, [String; 3])],
) -> fmt::Result {
    let mut table = Table::indented();
    let mut hidden = 0;
    for same_kind in rows.chunk_by(|(one, _), (next, _)| one == next) {
        for (_, cells) in same_kind.iter().take(MAX_ROWS_SHOWN) {
            table.push(cells.clone());
        }
        hidden += same_kind.len().saturating_sub(MAX_ROWS_SHOWN);
    }
    writeln!(f, "{}", bold(count(rows.len(), noun)))?;
    write!(f, "{table}")?;
    if hidden > 0 {
        writeln!(f, "  and {hidden} more, which -o yaml lists")?;
    }
    Ok(())
}

/// Says how many of a pool's replicas are ready, such as `2/3`.
fn readiness_cell(pool: &PoolSummary) -> String {
    let ready = pool.gateways.iter().filter(|gateway| gateway.ready).count();
    let is_complete = ready >= pool.replicas as usize;
    green_or_red(is_complete, format!("{ready}/{}", pool.replicas))
}

/// Names a gateway's state. A drain is intended, so it is neither green nor red.
fn state_cell(gateway: &GatewayStatus) -> String {
    match gateway.state {
        GatewayState::Serving if gateway.ready => green("Serving"),
        GatewayState::Serving => red("NotReady"),
        GatewayState::Draining | GatewayState::Drained => gateway.state.to_string(),
        _ => red(gateway.state),
    }
}

/// Says how much of something is in use, such as `5 of 10 (50%)`.
fn usage_cell(used: u64, size: u64) -> String {
    let percent = 100.0 * used as f64 / size.max(1) as f64;
    let text = format!("{used} of {size} ({percent:.0}%)");
    if percent < HIGH_USAGE_PERCENT {
        text
    } else {
        red(text)
    }
}
