//! `kubectl baton move`

use std::{fmt, time::Duration};

use anyhow::{Context, Result, ensure};
use baton_crds::*;
use kube::{Api, ResourceExt, api::Patch, runtime::wait::await_condition};
use serde::Serialize;
use serde_json::{Value, json};
use tokio::time::{Instant, timeout, timeout_at};

use crate::{
    cluster::{Cluster, edit_parameters, explain, is_troubled, sessions, ue_trouble},
    drawing,
    output::{Report, judge, note, time},
};

/// How long to wait for a base station's TEID. Nothing may be there to write one.
const TEID_PATIENCE: Duration = Duration::from_secs(3);

#[derive(clap::Args)]
pub struct Flags {
    /// Its name, IMSI or address
    ue: String,
    /// The BaseStation to move it to
    station: String,
    /// Which of its cells
    #[arg(long)]
    cell: Option<u64>,
    /// Switch without preparing the target, which may lose a few packets
    #[arg(long)]
    one_step: bool,
    /// When to give up
    #[arg(long, default_value = "30s", value_parser = crate::duration)]
    timeout: Duration,
}

#[derive(Serialize)]
pub struct Move {
    ue: String,
    from: Name,
    to: String,
    moved: bool,
    /// Until the new path was Programmed, or the move failed.
    seconds: f64,
    failure: Option<String>,
    sessions: Vec<SessionStatus>,
}

struct Mover {
    api: Api<UserEquipment>,
    ue: UserEquipment,
    began: Instant,
    deadline: Instant,
    /// What to call it, and the attachment's fields, should the move fail now.
    undo: Option<(&'static str, Value)>,
}

pub async fn run(cluster: &Cluster, flags: Flags) -> Result<Move> {
    let (ue, station) = futures::try_join!(
        cluster.ue(&flags.ue),
        cluster.get::<BaseStation>(&flags.station)
    )?;
    let (name, to, cell) = (ue.name_any(), &flags.station, flags.cell);
    let before = ue
        .spec
        .attachment
        .clone()
        .with_context(|| format!("{name} is detached, so it cannot move"))?;
    ensure!(
        !ue.annotations().contains_key(S11_CONTEXT),
        "an MME has attached {name}, and only that can move it"
    );
    ensure!(
        cell.is_none_or(|cell| station.spec.cells.contains(&Cell(cell))),
        "BaseStation {to} has no such cell"
    );

    let was_troubled = is_troubled(&ue);
    let (began, deadline) = (Instant::now(), Instant::now() + flags.timeout);
    let mut mover = Mover {
        api: cluster.api(),
        ue,
        began,
        deadline,
        undo: None,
    };
    // The planner prepares nothing beside a path that it cannot make.
    let is_prepared = !flags.one_step
        && !was_troubled
        && before.state == State::Connected
        && before.base_station.0 != *to;
    let steps = async {
        if is_prepared && let Some(failure) = mover.prepare(to, cell).await? {
            return Ok(Some(failure));
        }
        let back = json!({"baseStation": before.base_station, "cell": before.cell, "target": null, "targetCell": null});
        mover.undo = Some(("Undone", back));
        let failure = mover
            .step(json!({"baseStation": to, "cell": cell, "target": null, "targetCell": null}))
            .await?;
        // A session that had no path before the move is no reason to take the others back.
        let places = || {
            sessions(&mover.ue)
                .iter()
                .map(|session| &session.serving.base_station.0)
        };
        let has_arrived = places().next().is_some() && places().all(|place| place == to);
        anyhow::Ok(failure.filter(|_| !(was_troubled && has_arrived)))
    };
    let outcome = tokio::select! {
        biased;
        _ = tokio::signal::ctrl_c() => Ok(Some("interrupted".into())),
        outcome = steps => outcome,
    };
    if let Some((what, attachment)) = mover.undo.take().filter(|_| !matches!(outcome, Ok(None))) {
        match mover.edit(attachment).await {
            Ok(true) => mover.progress(what),
            Ok(false) => {}
            Err(error) => note(format_args!(
                "The move could not be undone: {}",
                explain(&error)
            )),
        }
    }
    let failure = outcome?;
    let seconds = mover.began.elapsed().as_secs_f64();
    if failure.is_none() && before.state == State::Connected {
        mover.progress("Switched");
        if !mover.has_teids(|session| Some(&session.serving)).await? {
            note(format_args!(
                "{to} has given no TEID, so downlink waits until one is in spec.attachment.tunnels."
            ));
        }
    }
    if before.state == State::Suspended {
        note("A suspended UE keeps its path until it resumes.");
    }
    let sessions = sessions(&mover.ue).to_vec();
    Ok(Move {
        ue: name,
        from: before.base_station,
        to: flags.station,
        moved: failure.is_none(),
        seconds,
        failure,
        sessions,
    })
}

impl Mover {
    /// These return why the step failed, if it did.
    async fn prepare(&mut self, to: &str, cell: Option<u64>) -> Result<Option<String>> {
        self.undo = Some(("Cancelled", json!({"target": null, "targetCell": null})));
        let failure = self.step(json!({"target": to, "targetCell": cell})).await?;
        if failure.is_none() {
            self.progress(&format!("Prepared the path to {to}"));
            if self
                .has_teids(|session| Some(&session.target.as_ref()?.path))
                .await?
                && self.ue.is_programmed()
            {
                self.progress(&format!("{to} is ready"));
            }
        }
        Ok(failure)
    }

    async fn step(&mut self, attachment: Value) -> Result<Option<String>> {
        if !self.edit(attachment).await? {
            return Ok(Some("it has detached".into()));
        }
        let is_answered =
            |ue: &UserEquipment| ue_trouble(ue).is_none_or(|(reason, _)| reason != "Pending");
        Ok(
            match timeout_at(self.deadline, self.until(is_answered))
                .await
                .ok()
                .transpose()?
            {
                None => Some("timed out waiting for the operator".into()),
                Some(()) if self.ue.is_programmed() => None,
                Some(()) => Some(
                    ue_trouble(&self.ue).map_or("it has detached".into(), |(reason, why)| {
                        format!("{reason}: {why}")
                    }),
                ),
            },
        )
    }

    async fn has_teids(&mut self, path: fn(&SessionStatus) -> Option<&Path>) -> Result<bool> {
        let holds = |ue: &UserEquipment| {
            sessions(ue)
                .iter()
                .filter_map(path)
                .all(|path| path.downlink.is_some())
        };
        // The steps that follow must have time too.
        let patience = TEID_PATIENCE.min(self.deadline.duration_since(Instant::now()) / 2);
        Ok(timeout(patience, self.until(holds))
            .await
            .ok()
            .transpose()?
            .is_some())
    }

    /// Returns false if the UE has detached: a merge would then attach it again.
    async fn edit(&mut self, attachment: Value) -> Result<bool> {
        let name = self.ue.name_any();
        while self.ue.spec.attachment.is_some() {
            let metadata = json!({"resourceVersion": self.ue.resource_version()});
            let patch =
                Patch::Merge(json!({"metadata": metadata, "spec": {"attachment": attachment}}));
            match self.api.patch(&name, &edit_parameters(), &patch).await {
                Err(kube::Error::Api(status)) if status.code == 409 => {
                    self.ue = self.api.get(&name).await?
                }
                written => {
                    self.ue = written?;
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }

    async fn until(&mut self, holds: impl Fn(&UserEquipment) -> bool) -> Result<()> {
        if !holds(&self.ue) {
            let (name, generation) = (self.ue.name_any(), self.ue.metadata.generation);
            let is_it = |ue: Option<&UserEquipment>| {
                ue.is_none_or(|ue| ue.metadata.generation >= generation && holds(ue))
            };
            self.ue = await_condition(self.api.clone(), &name, is_it)
                .await?
                .context("the UE has been deleted")?;
        }
        Ok(())
    }

    fn progress(&self, what: &str) {
        note(format_args!("{:>8}  {what}", time(self.began.elapsed())));
    }
}

impl Report for Move {
    fn is_yes(&self) -> bool {
        self.moved
    }
}

impl fmt::Display for Move {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Self { ue, from, to, .. } = self;
        let outcome = match &self.failure {
            None if from.0 == *to => format!("{ue} is at {to}."),
            None => {
                format!(
                    "{ue} moved from {from} to {to} in {}.",
                    time(Duration::from_secs_f64(self.seconds))
                )
            }
            Some(why) => format!("{ue} did not move to {to}: {why}"),
        };
        writeln!(f, "{}", judge(self.moved, outcome))?;
        self.sessions.iter().try_for_each(|s| {
            writeln!(
                f,
                "{}  {}",
                drawing::addresses(&s.serving),
                drawing::line(s)
            )
        })
    }
}
