//! `kubectl baton describe`: shows a UE's paths with live counters, and why they were chosen.
//!
//! The paths come from the UE's status, and the explanations from a dry run of the operator's core.
//! Only the counters need the operator, which asks the gateways for them.

mod report;

use std::{
    collections::{BTreeMap, BTreeSet},
    fmt,
};

use anyhow::Result;
use baton_crds::Name;
use baton_proto::{self as wire, finding, question};
use futures::TryStreamExt;
use kube::ResourceExt;

use self::report::{Description, SessionDescription};
use crate::{
    cluster::{Cluster, error_message},
    problem::Problem,
    ue::{released_sessions, sessions},
};

/// The arguments of `describe`.
#[derive(clap::Args)]
pub struct Flags {
    /// The UE's name, IMSI or address
    ue: String,
}

/// The identity by which gateways know a session. On the wire it is `<ue>/<session>`.
struct SessionId<'a> {
    ue: &'a str,
    session: &'a Name,
}

impl fmt::Display for SessionId<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}/{}", self.ue, self.session)
    }
}

/// Describes one UE.
pub async fn run(cluster: &Cluster, flags: Flags) -> Result<Description> {
    let (ue, dry_run) = futures::try_join!(cluster.find_ue(&flags.ue), cluster.dry_run())?;
    let sessions = sessions(&ue).iter().map(|session| SessionDescription {
        status: session.clone(),
        counters: BTreeMap::new(),
        choices: dry_run.explain(&ue, session),
    });
    let (reason, message) = match Problem::of_object(&ue) {
        Some(problem) => (Some(problem.reason), Some(problem.message)),
        None => (None, None),
    };
    let mut description = Description {
        name: ue.name_any(),
        imsi: ue.spec.imsi.clone(),
        labels: ue.labels().clone(),
        attachment: ue.spec.attachment.clone(),
        data_off: ue.spec.data_off,
        programmed: ue.is_programmed(),
        reason,
        message,
        paging: ue.status.as_ref().is_some_and(|status| status.paging),
        sessions: sessions.collect(),
        released: released_sessions(&ue).to_vec(),
        warnings: Vec::new(),
    };
    // Without counters, the description is still of use to someone who may only read objects, and
    // while the operator is down.
    if let Err(error) = add_counters(cluster, &mut description).await {
        let warning = format!("no live counters: {}", error_message(&error));
        description.warnings.push(warning);
    }
    Ok(description)
}

/// Asks the gateways on the serving paths for their counters of the UE's sessions.
async fn add_counters(cluster: &Cluster, description: &mut Description) -> Result<()> {
    let mut gateways = BTreeSet::new();
    let mut wire_ids = Vec::new();
    for session in &description.sessions {
        for hop in &session.status.serving.hops {
            gateways.insert(hop.gateway.0.as_str());
        }
        let id = SessionId {
            ue: &description.name,
            session: &session.status.name,
        };
        wire_ids.push(id.to_string());
    }
    if gateways.is_empty() {
        return Ok(());
    }

    let gateways: Vec<&str> = gateways.into_iter().collect();
    let question = question::Kind::Count(wire::Count {
        sessions: wire_ids.clone(),
    });
    let mut findings = cluster.ask_gateways(&gateways, question).await?;
    while let Some(finding) = findings.try_next().await? {
        let gateway = finding.gateway;
        match finding.kind {
            Some(finding::Kind::Tally(tally)) => {
                if let Some(index) = wire_ids.iter().position(|id| *id == tally.session) {
                    let session = &mut description.sessions[index];
                    session.counters.insert(gateway, tally.into());
                }
            }
            Some(finding::Kind::Failure(why)) => {
                let warning = format!("no counters from {gateway}: {why}");
                description.warnings.push(warning);
            }
            _ => {}
        }
    }
    Ok(())
}
