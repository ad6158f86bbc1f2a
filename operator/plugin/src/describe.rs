//! `kubectl baton describe`

use std::{
    collections::{BTreeMap, BTreeSet},
    fmt,
};

use anyhow::Result;
use baton_crds::*;
use baton_operator_core::{CandidateKind, Explanation};
use baton_proto::{self as wire, finding, question};
use futures::TryStreamExt;
use kube::ResourceExt;
use serde::Serialize;

use crate::{
    cluster::{Cluster, explain, sessions, ue_trouble},
    drawing,
    output::{FAINT, Report, STRONG, count, judge, list, paint, table, tame, word},
};

/// Pools that were not chosen, in text.
const POOLS_SHOWN: usize = 12;

#[derive(clap::Args)]
pub struct Flags {
    /// Its name, IMSI or address
    ue: String,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Description {
    name: String,
    imsi: Imsi,
    labels: BTreeMap<String, String>,
    attachment: Option<Attachment>,
    data_off: bool,
    programmed: bool,
    reason: Option<String>,
    message: Option<String>,
    paging: bool,
    sessions: Vec<Described>,
    released: Vec<Released>,
    /// Why some counters are missing.
    warnings: Vec<String>,
}

#[derive(Serialize)]
struct Described {
    #[serde(flatten)]
    status: SessionStatus,
    /// By gateway.
    counters: BTreeMap<String, Counters>,
    choices: Vec<Explanation>,
}

/// Of the open usage record.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Counters {
    seconds: u64,
    uplink_packets: u64,
    uplink_bytes: u64,
    downlink_packets: u64,
    downlink_bytes: u64,
    buffered_packets: u64,
}

pub async fn run(cluster: &Cluster, flags: Flags) -> Result<Description> {
    let (ue, topology) = futures::try_join!(cluster.ue(&flags.ue), cluster.topology())?;
    let describe = |session: &SessionStatus| Described {
        status: session.clone(),
        counters: BTreeMap::new(),
        choices: topology.explain(&ue, session),
    };
    let (reason, message) = ue_trouble(&ue).unzip();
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
        sessions: sessions(&ue).iter().map(describe).collect(),
        released: ue
            .status
            .iter()
            .flat_map(|status| status.released.clone())
            .collect(),
        warnings: Vec::new(),
    };
    // The rest is of use to someone who may only read, and while the operator is down.
    if let Err(error) = description.add_counters(cluster).await {
        description
            .warnings
            .push(format!("no live counters: {}", explain(&error)));
    }
    Ok(description)
}

impl Description {
    async fn add_counters(&mut self, cluster: &Cluster) -> Result<()> {
        let hops = self
            .sessions
            .iter()
            .flat_map(|session| &session.status.serving.hops);
        let gateways = Vec::from_iter(BTreeSet::from_iter(hops.map(|hop| &*hop.gateway.0)));
        let ids = Vec::from_iter(
            self.sessions
                .iter()
                .map(|session| format!("{}/{}", self.name, session.status.name)),
        );
        if gateways.is_empty() {
            return Ok(());
        }
        let mut findings = cluster
            .ask(
                &gateways,
                question::Kind::Count(wire::Count {
                    sessions: ids.clone(),
                }),
            )
            .await?;
        while let Some(wire::Finding { gateway, kind, .. }) = findings.try_next().await? {
            match kind {
                Some(finding::Kind::Tally(tally))
                    if let Some(index) = ids.iter().position(|id| *id == tally.session) =>
                {
                    self.sessions[index].counters.insert(gateway, tally.into());
                }
                Some(finding::Kind::Failure(why)) => self
                    .warnings
                    .push(format!("no counters from {gateway}: {why}")),
                _ => {}
            }
        }
        Ok(())
    }
}

impl From<wire::Tally> for Counters {
    fn from(tally: wire::Tally) -> Self {
        let wire::Tally {
            uplink_packets,
            uplink_bytes,
            downlink_packets,
            downlink_bytes,
            buffered_packets,
            ..
        } = tally;
        Self {
            seconds: tally.age_ms / 1000,
            uplink_packets,
            uplink_bytes,
            downlink_packets,
            downlink_bytes,
            buffered_packets,
        }
    }
}

impl Report for Description {
    fn is_yes(&self) -> bool {
        self.reason.is_none()
    }
}

impl fmt::Display for Description {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let state = self
            .attachment
            .as_ref()
            .map_or("Detached".into(), |attachment| {
                let target = attachment
                    .pending_target()
                    .map(|target| format!(", preparing a handover to {target}"));
                format!(
                    "{} at {}{}",
                    word(attachment.state),
                    attachment.base_station,
                    target.unwrap_or_default()
                )
            });
        let notes = [(self.data_off, "data off"), (self.paging, "being paged")];
        let state = list(
            [&*state].into_iter().chain(
                notes
                    .into_iter()
                    .filter_map(|(holds, note)| holds.then_some(note)),
            ),
        );
        let programmed = match self.reason.as_ref().zip(self.message.as_ref()) {
            Some((reason, message)) => judge(false, format!("{reason}: {message}")),
            None if self.programmed => judge(true, "Programmed"),
            None => "nothing is allocated".into(),
        };
        let labels = list(
            self.labels
                .iter()
                .map(|(key, value)| format!("{key}={value}")),
        );
        let fields = [
            ("UE", paint(STRONG, &self.name)),
            ("IMSI", self.imsi.to_string()),
            ("Labels", labels),
            ("State", state),
            ("Status", programmed),
        ];
        table(
            f,
            "",
            fields
                .into_iter()
                .filter(|(_, value)| !value.is_empty())
                .map(|(name, value)| [name.into(), value]),
        )?;
        self.sessions
            .iter()
            .try_for_each(|session| session.fmt(f))?;
        for Released { name, reason } in &self.released {
            writeln!(
                f,
                "\nSession {} is released: {}",
                paint(STRONG, name),
                word(reason)
            )?;
        }
        self.warnings
            .iter()
            .try_for_each(|warning| writeln!(f, "\n{}", paint(FAINT, warning)))
    }
}

impl fmt::Display for Described {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let (session, path) = (&self.status, &self.status.serving);
        writeln!(
            f,
            "\nSession {}: {} in {}\n",
            paint(STRONG, &session.name),
            drawing::addresses(path),
            session.data_network
        )?;
        drawing::ladder(f, session, path, |gateway| {
            self.counters_at(gateway).unwrap_or_default()
        })?;
        if let Some(target) = &session.target {
            writeln!(f, "\n  Prepared:\n")?;
            drawing::ladder(f, session, &target.path, |_| String::new())?;
        }
        for (title, of_anchor, most) in [
            ("Anchor", true, POOLS_SHOWN),
            ("Local networks and subnets", false, usize::MAX),
        ] {
            let choices = Vec::from_iter(
                self.choices
                    .iter()
                    .filter(|choice| (choice.kind == CandidateKind::GatewayPool) == of_anchor),
            );
            if !choices.is_empty() {
                writeln!(f, "\n  {}", paint(STRONG, title))?;
            }
            table(
                f,
                "  ",
                choices.iter().take(most).map(|choice| {
                    let mark = if choice.chosen {
                        judge(true, "yes")
                    } else {
                        paint(FAINT, "no")
                    };
                    let indent = if choice.kind == CandidateKind::Subnet {
                        "  "
                    } else {
                        ""
                    };
                    [mark, format!("{indent}{}", choice.name), tame(&choice.why)]
                }),
            )?;
            if choices.len() > most {
                writeln!(
                    f,
                    "  and {} more, which -o yaml lists",
                    choices.len() - most
                )?;
            }
        }
        Ok(())
    }
}

impl Described {
    /// Uplink is counted where it leaves the path, and downlink at the first hop.
    fn counters_at(&self, gateway: &str) -> Option<String> {
        let (path, counted) = (&self.status.serving, self.counters.get(gateway)?);
        let [is_first, is_last] =
            [path.hops.first()?, path.hops.last()?].map(|hop| hop.gateway.0 == gateway);
        let is_exit =
            is_last || (is_first && path.local_network.is_some()) || counted.uplink_packets > 0;
        let volume =
            |way, packets, bytes| format!("{way} {} ({bytes} B)", count(packets, "packet"));
        let parts = [
            is_exit.then(|| volume("out", counted.uplink_packets, counted.uplink_bytes)),
            is_first.then(|| {
                volume(
                    "to the UE",
                    counted.downlink_packets,
                    counted.downlink_bytes,
                )
            }),
            (counted.buffered_packets > 0).then(|| format!("{} waiting", counted.buffered_packets)),
        ];
        Some(match list(parts.into_iter().flatten()) {
            parts if parts.is_empty() => paint(FAINT, "relays; counted at the ends"),
            parts => format!("{parts} in {} s", counted.seconds),
        })
    }
}
