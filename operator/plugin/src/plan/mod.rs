//! `kubectl baton plan`

mod manifests;
mod schema;

use std::{collections::BTreeMap, fmt, path::PathBuf};

use anyhow::Result;
use baton_crds::*;
use baton_operator_core::{DryRun, Explanation};
use jiff::Timestamp;
use kube::ResourceExt;
use manifests::Manifest;
pub use schema::label_fault;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::{
    cluster::sessions,
    drawing,
    output::{Report, STRONG, count, judge, list, paint, table, tame},
    status::Problem,
};

#[derive(clap::Args)]
pub struct Flags {
    /// Files or folders of YAML or JSON, or - for standard input
    #[arg(long = "filename", short, required = true, num_args = 1.., value_name = "FILE")]
    files: Vec<PathBuf>,
    /// When schedules are read, such as 2030-01-07T09:00:00Z [default: now]
    #[arg(long, value_name = "TIME", value_parser = time)]
    at: Option<Timestamp>,
}

fn time(text: &str) -> Result<Timestamp, &'static str> {
    text.parse()
        .map_err(|_| "expected a time with its offset, such as 2030-01-07T09:00:00+01:00")
}

#[derive(Default, Serialize)]
pub struct Plan {
    objects: usize,
    ues: Vec<Ue>,
    errors: Vec<Error>,
}

#[derive(Serialize)]
struct Ue {
    namespace: String,
    name: String,
    sessions: Vec<Planned>,
    #[serde(skip)]
    is_attached: bool,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Planned {
    name: Name,
    data_network: Name,
    base_station: Name,
    ipv4: Option<Address>,
    ipv6: Option<Cidr>,
    /// Without addresses and TEIDs, which are made up.
    path: Vec<Value>,
    local_network: Option<Name>,
    subnets: Vec<Name>,
    choices: Vec<Explanation>,
    #[serde(skip)]
    status: SessionStatus,
}

#[derive(Debug, Serialize)]
struct Error {
    file: String,
    /// Such as `Subnet/finance`. Empty if the file cannot be parsed.
    object: String,
    field: String,
    message: String,
}

pub fn run(flags: Flags, namespace: Option<&str>) -> Result<Plan> {
    of(
        &manifests::open(&flags.files)?,
        namespace,
        flags.at.unwrap_or_else(Timestamp::now),
    )
}

/// Each file is its name and its text.
pub fn of(files: &[(String, String)], namespace: Option<&str>, time: Timestamp) -> Result<Plan> {
    let mut plan = Plan::default();
    let manifests = manifests::read(files, namespace, &mut plan.errors);
    plan.objects = manifests.len();
    // Without the objects that are invalid, the paths and the problems would be wrong.
    if !plan.errors.is_empty() {
        return Ok(plan);
    }
    anyhow::ensure!(
        !manifests.is_empty(),
        "the files hold none of Baton's objects"
    );
    let mut domains = BTreeMap::<_, Vec<_>>::new();
    manifests.iter().for_each(|manifest| {
        domains
            .entry(&manifest.namespace)
            .or_default()
            .push(manifest)
    });
    for (namespace, manifests) in domains {
        plan.add(namespace, &manifests, time)?;
    }
    Ok(plan)
}

impl Plan {
    fn add(&mut self, namespace: &str, manifests: &[&Manifest], time: Timestamp) -> Result<()> {
        let rehearsal = DryRun::new(
            manifests
                .iter()
                .map(|manifest| manifest.object.clone())
                .collect(),
            time,
        )?;
        let files = BTreeMap::from_iter(
            manifests
                .iter()
                .map(|manifest| (&manifest.title, &manifest.file)),
        );
        let networks = rehearsal
            .objects()
            .filter(|object| object["kind"] == "DataNetwork");
        let networks = networks
            .map(DataNetwork::deserialize)
            .collect::<Result<Vec<_>, _>>()?;
        for object in rehearsal.objects() {
            if let Some(Problem {
                kind,
                name,
                reason,
                message,
            }) = Problem::of(object)
            {
                let (field, object) = (
                    field_of(object, &reason, &message).into(),
                    format!("{kind}/{name}"),
                );
                let file = files[&object].clone();
                self.errors.push(Error {
                    file,
                    object,
                    field,
                    message: format!("{message} ({reason})"),
                });
            }
            if object["kind"] == "UserEquipment" {
                let ue = UserEquipment::deserialize(object)?;
                let title = format!("UserEquipment/{}", ue.name_any());
                self.errors
                    .extend(misplaced(&ue, &networks).map(|message| Error {
                        file: files[&title].clone(),
                        object: title.clone(),
                        field: "spec.sessions[].ipv4".into(),
                        message,
                    }));
                let planned = sessions(&ue)
                    .iter()
                    .map(|session| Planned::new(session, rehearsal.explain(&ue, session)));
                let (sessions, is_attached) = (planned.collect(), ue.spec.attachment.is_some());
                self.ues.push(Ue {
                    namespace: namespace.into(),
                    name: ue.name_any(),
                    sessions,
                    is_attached,
                });
            }
        }
        Ok(())
    }
}

/// Static addresses that the operator would refuse, though only once the UE attaches.
fn misplaced(ue: &UserEquipment, networks: &[DataNetwork]) -> impl Iterator<Item = String> {
    ue.spec
        .sessions
        .iter()
        .filter(|_| ue.spec.attachment.is_none())
        .filter_map(|session| {
            let (address, name) = (session.ipv4?, &session.data_network);
            let pools = &networks
                .iter()
                .find(|network| network.name_any() == name.0)?
                .spec
                .address_pools;
            // One with no pools is for foreign anchors.
            (!pools.is_empty() && !pools.iter().any(|pool| pool.cidr.0.contains(&address.0))).then(
                || format!("static address {address} is in no address pool of DataNetwork {name}"),
            )
        })
}

/// The field to mend, for a problem between objects.
fn field_of(object: &Value, reason: &str, message: &str) -> &'static str {
    // A problem's message names what it is about.
    let target = object["spec"]["attachment"]["target"].as_str();
    let names_target = message
        .split([' ', ',', ';'])
        .any(|word| Some(word) == target);
    match (object["kind"].as_str().unwrap_or_default(), reason) {
        (_, "NoAddressPool") if message.starts_with("static") => "spec.sessions[].ipv4",
        (_, "CellNotFound") if names_target => "spec.attachment.targetCell",
        (_, "BaseStationNotFound" | "NoServingPool") if names_target => "spec.attachment.target",
        // The UE is as it should be, and the message says what is not.
        ("UserEquipment", "NoPath" | "PoolAtCapacity" | "LocalNetworkUnreachable") => {
            "spec.attachment"
        }
        (_, "DuplicateImsi") => "spec.imsi",
        (_, "DuplicateAddress") => "spec.sessions[].ipv4",
        (_, "DataNetworkNotFound" | "NoAddressPool" | "AddressPoolExhausted") => {
            "spec.sessions[].dataNetwork"
        }
        (_, "SplitUplinkWithNat") => "spec.sessions[].continuity",
        (_, "SessionNotFound" | "SessionTypeNotAllowed") => "spec.attachment.sessions",
        (_, "UnknownResumeId") => "spec.attachment.resumeId",
        (_, "CellNotFound") => "spec.attachment.cell",
        (_, "UnknownTimeZone") => "spec.access[].schedule.timeZone",
        (_, "OverlappingSubnets" | "AddressesContested") => "spec.cidrs",
        ("UserEquipment", _) => "spec.attachment.baseStation",
        ("GatewayPool", "GatewayPoolNotFound") => "spec.links[].pool",
        ("GatewayPool", "BaseStationNotFound") => "spec.serviceArea.baseStations",
        ("GatewayPool", "GatewayNotFound") => "spec.drain",
        ("BaseStation", "LocalNetworkNotFound") => "spec.localNetworks",
        ("BaseStation", _) => "spec.trackingArea",
        ("DataNetwork", _) => "spec.addressPools",
        ("LocalNetwork", _) => "spec.gatewayPool",
        ("Subnet", _) => "spec.localNetwork",
        _ => "spec",
    }
}

impl Planned {
    fn new(session: &SessionStatus, choices: Vec<Explanation>) -> Self {
        let path = &session.serving;
        Self {
            name: session.name.clone(),
            data_network: session.data_network.clone(),
            base_station: path.base_station.clone(),
            ipv4: path.ipv4,
            ipv6: path.ipv6,
            path: path
                .hops
                .iter()
                .map(|hop| serde_json::json!({"gateway": hop.gateway, "role": hop.role}))
                .collect(),
            local_network: path.local_network.clone(),
            subnets: session.subnets.clone(),
            choices,
            status: session.clone(),
        }
    }
}

impl Report for Plan {
    fn is_yes(&self) -> bool {
        self.errors.is_empty()
    }
}

impl fmt::Display for Plan {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let has_several = self
            .ues
            .iter()
            .any(|ue| ue.namespace != self.ues[0].namespace);
        let mut rows = Vec::new();
        for ue in &self.ues {
            let name = paint(
                STRONG,
                if has_several {
                    format!("{}/{}", ue.namespace, ue.name)
                } else {
                    ue.name.clone()
                },
            );
            for Planned { status, .. } in &ue.sessions {
                rows.push([
                    name.clone(),
                    status.name.to_string(),
                    drawing::addresses(&status.serving),
                    drawing::line(status),
                ]);
                rows.extend(status.serving.local_network.iter().map(|network| {
                    let indent = " ".repeat(status.serving.base_station.0.len() + 5);
                    let subnets = if status.subnets.is_empty() {
                        String::new()
                    } else {
                        format!(": {}", list(&status.subnets))
                    };
                    [
                        String::new(),
                        String::new(),
                        String::new(),
                        format!("{indent}└──> {network}{subnets}"),
                    ]
                }));
            }
            if ue.sessions.is_empty() {
                rows.push([
                    name,
                    String::new(),
                    String::new(),
                    if ue.is_attached {
                        "no path"
                    } else {
                        "detached"
                    }
                    .into(),
                ]);
            }
        }
        table(f, "", rows)?;
        write!(f, "{}", if self.ues.is_empty() { "" } else { "\n" })?;
        for Error {
            file,
            object,
            field,
            message,
        } in &self.errors
        {
            let parts = [file, object, field, message]
                .into_iter()
                .filter(|part| !part.is_empty());
            writeln!(f, "{}", tame(&Vec::from_iter(parts.cloned()).join(": ")))?;
        }
        match self.errors.len() {
            0 => writeln!(
                f,
                "{}",
                judge(
                    true,
                    format!("{}, all valid.", count(self.objects, "object"))
                )
            ),
            errors => writeln!(
                f,
                "{}",
                judge(false, format!("{}.", count(errors, "error")))
            ),
        }
    }
}
