//! The report that `plan` prints.

use std::fmt;

use baton_crds::{Address, Cidr, GatewayName, Name, Role, SessionStatus};
use baton_operator_core::Explanation;
use serde::Serialize;

use super::finding::{self, Finding};
use crate::{
    output::{Report, Table, bold, comma_list, count, green, red, yellow},
    path_text::{self, TUNNEL_ARROW},
};

/// The paths that some manifests would give, and what is wrong with the manifests.
#[derive(Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Plan {
    /// How many of Baton's objects the files hold.
    pub objects: usize,
    /// The UEs in the files, and those in the cluster whose paths the files would change.
    pub ues: Vec<PlannedUe>,
    pub errors: Vec<Finding>,
    /// The likely mistakes in objects that are valid, and the sessions that would be released.
    pub warnings: Vec<Finding>,
    /// How many errors the cluster's other objects have with or without the files.
    pub existing_errors: usize,
    /// How many warnings the cluster's other objects have with or without the files.
    pub existing_warnings: usize,
    /// Whether a warning makes the exit code 1.
    #[serde(skip)]
    pub is_strict: bool,
}

/// A UE with the sessions that it would get.
#[derive(Serialize)]
pub struct PlannedUe {
    pub namespace: String,
    pub name: String,
    pub sessions: Vec<PlannedSession>,
    #[serde(skip)]
    pub is_attached: bool,
}

/// The part of a session's status that a dry run can foretell.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct PlannedSession {
    name: Name,
    data_network: Name,
    base_station: Name,
    ipv4: Option<Address>,
    ipv6: Option<Cidr>,
    path: Vec<PlannedHop>,
    local_network: Option<Name>,
    subnets: Vec<Name>,
    /// Why each pool, local network and subnet was chosen for the session, or was not.
    choices: Vec<Explanation>,
    /// The whole status, from which the text form is drawn.
    #[serde(skip)]
    status: SessionStatus,
}

/// A hop without its address and TEIDs, which a dry run makes up.
#[derive(Serialize)]
struct PlannedHop {
    gateway: GatewayName,
    role: Role,
}

impl PlannedSession {
    pub fn new(session: &SessionStatus, choices: Vec<Explanation>) -> Self {
        let path = &session.serving;
        let hops = path.hops.iter().map(|hop| PlannedHop {
            gateway: hop.gateway.clone(),
            role: hop.role,
        });
        Self {
            name: session.name.clone(),
            data_network: session.data_network.clone(),
            base_station: path.base_station.clone(),
            ipv4: path.ipv4,
            ipv6: path.ipv6,
            path: hops.collect(),
            local_network: path.local_network.clone(),
            subnets: session.subnets.clone(),
            choices,
            status: session.clone(),
        }
    }

    /// Draws the session's local breakout, indented so that it hangs from the first gateway.
    fn breakout_line(&self) -> Option<String> {
        let network = self.local_network.as_ref()?;
        let indent = " ".repeat(self.base_station.0.len() + TUNNEL_ARROW.chars().count());
        let mut line = format!("{indent}└──> {network}");
        if !self.subnets.is_empty() {
            line += &format!(": {}", comma_list(&self.subnets));
        }
        Some(line)
    }
}

impl Plan {
    /// A row for each session, and one for each UE that has none.
    fn path_table(&self) -> Table<4> {
        let has_several_namespaces = self
            .ues
            .iter()
            .any(|ue| ue.namespace != self.ues[0].namespace);
        let mut table = Table::new();
        for ue in &self.ues {
            let name = if has_several_namespaces {
                bold(format!("{}/{}", ue.namespace, ue.name))
            } else {
                bold(&ue.name)
            };
            for session in &ue.sessions {
                table.push([
                    name.clone(),
                    session.name.to_string(),
                    path_text::addresses(&session.status.serving),
                    path_text::one_line(&session.status),
                ]);
                if let Some(line) = session.breakout_line() {
                    table.push([String::new(), String::new(), String::new(), line]);
                }
            }
            if ue.sessions.is_empty() {
                let why = if ue.is_attached {
                    "no path"
                } else {
                    "detached"
                };
                table.push([name, String::new(), String::new(), why.into()]);
            }
        }
        table
    }
}

impl Report for Plan {
    fn is_success(&self) -> bool {
        self.errors.is_empty() && (!self.is_strict || self.warnings.is_empty())
    }
}

impl fmt::Display for Plan {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        if !self.ues.is_empty() {
            writeln!(f, "{}", self.path_table())?;
        }
        let warnings = finding::lines(&self.warnings);
        for warning in &warnings {
            writeln!(f, "{} {warning}", yellow("warning:"))?;
        }
        let errors = finding::lines(&self.errors);
        for error in &errors {
            writeln!(f, "{error}")?;
        }
        if self.existing_errors + self.existing_warnings > 0 {
            writeln!(
                f,
                "Other objects in the cluster already have {} and {}; see kubectl baton status.",
                count(self.existing_errors, "error"),
                count(self.existing_warnings, "warning")
            )?;
        }
        if errors.is_empty() {
            let objects = count(self.objects, "object");
            write!(f, "{}", green(format!("{objects}, all valid.")))?;
        } else {
            write!(f, "{}", red(format!("{}.", count(errors.len(), "error"))))?;
        }
        if !warnings.is_empty() {
            let warnings = count(warnings.len(), "warning");
            write!(f, " {}", yellow(format!("{warnings}.")))?;
        }
        writeln!(f)
    }
}
