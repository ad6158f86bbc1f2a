//! `kubectl baton move`: hands a UE over by editing its attachment, as a signalling side would.
//!
//! A prepared handover takes two edits. The first sets `target`, so that the operator builds the
//! new path beside the old one. The second makes the target the `baseStation`, which switches the
//! path. A one-step handover makes only the second edit. After each edit the plugin waits for the
//! UE's status. If a step fails, times out or is interrupted, the plugin takes its edit back.
//!
//! A released session cannot be taken back. So before the first edit, a dry run of the move finds
//! the sessions that it would release, and a user at a terminal is asked.

use std::{fmt, time::Duration};

use anyhow::{Context, Result, ensure};
use baton_crds::{
    Attachment, BaseStation, Cell, Name, S11_CONTEXT, SessionStatus, State, UserEquipment,
};
use kube::{Api, ResourceExt, api::Patch, runtime::wait::await_condition};
use serde::Serialize;
use serde_json::{Value, json};
use tokio::time::{Instant, timeout, timeout_at};

use crate::{
    cluster::{Cluster, error_message, is_conflict, patch_params},
    duration,
    output::{Report, format_duration, green_or_red, note, note_progress, red},
    path_text,
    problem::Problem,
    prompt,
    release::{Release, predict_releases, releases_between},
    ue::{has_failed, sessions},
};

/// How long to wait for a base station's downlink TEIDs. There may be nothing that writes them.
const TEID_TIMEOUT: Duration = Duration::from_secs(3);

/// The arguments of `move`.
#[derive(clap::Args)]
pub struct Flags {
    /// The UE's name, IMSI or address
    ue: String,
    /// The BaseStation to move it to
    station: String,
    /// Which of its cells
    #[arg(long)]
    cell: Option<u64>,
    /// Switch without preparing the target, which may lose a few packets
    #[arg(long)]
    one_step: bool,
    /// Do not ask before releasing sessions
    #[arg(long, short)]
    yes: bool,
    /// When to give up
    #[arg(long, default_value = "30s", value_parser = duration::parse)]
    timeout: Duration,
}

/// The report that `move` prints.
#[derive(Serialize)]
pub struct Move {
    ue: String,
    from: Name,
    to: String,
    moved: bool,
    /// How long it took until the new path was programmed, or the move failed.
    seconds: f64,
    /// Why the UE did not move.
    failure: Option<String>,
    /// The UE's sessions afterwards.
    sessions: Vec<SessionStatus>,
    /// The sessions that the move has released, including those that have a new address now.
    released: Vec<Release>,
}

/// How a handover, or one of its steps, has ended.
enum Outcome {
    Done,
    Failed(Failure),
}

/// Why a handover has failed.
#[derive(strum::Display)]
enum Failure {
    #[strum(to_string = "not confirmed")]
    Declined,
    #[strum(to_string = "interrupted")]
    Interrupted,
    #[strum(to_string = "it has detached")]
    Detached,
    #[strum(to_string = "timed out waiting for the operator")]
    TimedOut,
    /// The operator could not program the edit.
    #[strum(to_string = "{0}")]
    NotProgrammed(Problem),
}

/// The last edit that a handover has begun, which is the one to take back if it fails.
#[derive(Clone, Copy)]
enum Stage {
    NotStarted,
    Preparing,
    Switching,
}

/// A handover in progress.
struct Handover<'a> {
    api: Api<UserEquipment>,
    flags: &'a Flags,
    /// The attachment as it was before the handover.
    source: &'a Attachment,
    /// The latest version of the UE that the plugin has seen.
    ue: UserEquipment,
    stage: Stage,
    started_at: Instant,
    deadline: Instant,
}

/// Moves a UE, and waits until its new path is programmed.
pub async fn run(cluster: &Cluster, flags: Flags) -> Result<Move> {
    let should_ask = !flags.yes && prompt::is_interactive();
    let mut confirmed = Vec::new();
    // The UE may change while the user thinks, so it is read and judged again after each answer.
    loop {
        let (ue, source) = find_movable_ue(cluster, &flags).await?;
        let risks = risks(cluster, &ue, &flags).await;
        if risks.is_empty() || risks == confirmed {
            return hand_over(cluster, &flags, ue, source).await;
        }
        for risk in &risks {
            note(risk);
        }
        if !should_ask {
            return hand_over(cluster, &flags, ue, source).await;
        }
        if !prompt::confirm(&format!("Move {} to {}?", ue.name_any(), flags.station))? {
            return Ok(Move::declined(&ue, source, &flags));
        }
        confirmed = risks;
    }
}

/// Reads the UE and its attachment, and checks that the plugin can move it as the flags ask.
async fn find_movable_ue(cluster: &Cluster, flags: &Flags) -> Result<(UserEquipment, Attachment)> {
    let (ue, station) = futures::try_join!(
        cluster.find_ue(&flags.ue),
        cluster.get::<BaseStation>(&flags.station)
    )?;
    let name = ue.name_any();
    let target = &flags.station;
    let source = ue.spec.attachment.clone();
    let source = source.with_context(|| format!("{name} is detached, so it cannot move"))?;
    ensure!(
        !ue.annotations().contains_key(S11_CONTEXT),
        "an MME has attached {name}, and only that can move it"
    );
    if let Some(cell) = flags.cell {
        ensure!(
            station.spec.cells.contains(&Cell(cell)),
            "BaseStation {target} has no such cell"
        );
    }
    Ok((ue, source))
}

/// A sentence for each session that the move would release, or one that says why that is unknown.
async fn risks(cluster: &Cluster, ue: &UserEquipment, flags: &Flags) -> Vec<String> {
    let mut moved = ue.clone();
    if let Some(attachment) = &mut moved.spec.attachment {
        attachment.base_station = Name(flags.station.clone());
        attachment.cell = flags.cell.map(Cell);
        attachment.target = None;
        attachment.target_cell = None;
    }
    let topology = cluster.topology().await;
    match topology.and_then(|topology| predict_releases(topology, &moved)) {
        Ok(releases) => releases
            .iter()
            .map(|release| format!("This move releases {release}."))
            .collect(),
        // A user who may patch UEs need not have the right to list the other kinds.
        Err(error) => {
            let why = error_message(&error);
            vec![format!(
                "Whether this move releases sessions is unknown: {why}"
            )]
        }
    }
}

/// Carries the move out, or takes it back.
async fn hand_over(
    cluster: &Cluster,
    flags: &Flags,
    ue: UserEquipment,
    source: Attachment,
) -> Result<Move> {
    let target = &flags.station;
    let started_at = Instant::now();
    let mut handover = Handover {
        api: cluster.api(),
        flags,
        source: &source,
        ue: ue.clone(),
        stage: Stage::NotStarted,
        started_at,
        deadline: started_at + flags.timeout,
    };
    let outcome = tokio::select! {
        // Polling the signal first installs its handler before any edit is made.
        biased;
        _ = tokio::signal::ctrl_c() => Ok(Outcome::Failed(Failure::Interrupted)),
        outcome = handover.execute() => outcome,
    };
    if !matches!(outcome, Ok(Outcome::Done)) {
        handover.roll_back().await;
    }
    let failure = match outcome? {
        Outcome::Done => None,
        Outcome::Failed(failure) => Some(failure.to_string()),
    };
    let seconds = started_at.elapsed().as_secs_f64();

    if failure.is_none() && source.state == State::Connected {
        handover.note_progress("Switched");
        if !handover.wait_for_teids(has_serving_teid).await? {
            note(format_args!(
                "{target} has given no TEID, \
                 so downlink waits until one is in spec.attachment.tunnels."
            ));
        }
    }
    if source.state == State::Suspended {
        note("A suspended UE keeps its path until it resumes.");
    }
    // A UE that has detached meanwhile has not lost its sessions by the move.
    let released = match handover.ue.spec.attachment {
        Some(_) => releases_between(&ue, &handover.ue),
        None => Vec::new(),
    };
    Ok(Move {
        ue: ue.name_any(),
        from: source.base_station.clone(),
        to: target.clone(),
        moved: failure.is_none(),
        seconds,
        failure,
        sessions: sessions(&handover.ue).to_vec(),
        released,
    })
}

impl Handover<'_> {
    /// Prepares the target where that is wanted and possible, and then switches to it.
    async fn execute(&mut self) -> Result<Outcome> {
        let had_failed = has_failed(&self.ue);
        // The planner prepares nothing beside a serving path that it cannot make.
        let should_prepare = !self.flags.one_step
            && !had_failed
            && self.source.state == State::Connected
            && self.source.base_station.0 != self.flags.station;
        if should_prepare && let Outcome::Failed(failure) = self.prepare().await? {
            return Ok(Outcome::Failed(failure));
        }

        self.stage = Stage::Switching;
        let switch = serve_from(&self.flags.station, self.flags.cell.map(Cell));
        let outcome = self.edit_and_wait(switch).await?;
        // A session that had no path before the move is no reason to take the others back.
        if had_failed && self.has_arrived() {
            return Ok(Outcome::Done);
        }
        Ok(outcome)
    }

    /// Has the operator build a path to the target, and gives the target time to choose its TEIDs.
    async fn prepare(&mut self) -> Result<Outcome> {
        let target = &self.flags.station;
        self.stage = Stage::Preparing;
        let fields = json!({"target": target, "targetCell": self.flags.cell});
        if let Outcome::Failed(failure) = self.edit_and_wait(fields).await? {
            return Ok(Outcome::Failed(failure));
        }
        self.note_progress(&format!("Prepared the path to {target}"));
        if self.wait_for_teids(has_target_teid).await? && self.ue.is_programmed() {
            self.note_progress(&format!("{target} is ready"));
        }
        Ok(Outcome::Done)
    }

    /// Takes the last edit back, without waiting for the operator.
    async fn roll_back(&mut self) {
        let (fields, progress) = match self.stage {
            Stage::NotStarted => return,
            Stage::Preparing => (json!({"target": null, "targetCell": null}), "Cancelled"),
            Stage::Switching => {
                let fields = serve_from(&self.source.base_station.0, self.source.cell);
                (fields, "Undone")
            }
        };
        match self.edit_attachment(fields).await {
            Ok(Outcome::Done) => self.note_progress(progress),
            // The UE has detached, so nothing is left to take back.
            Ok(Outcome::Failed(_)) => {}
            Err(error) => {
                let why = error_message(&error);
                note(format_args!("The move could not be undone: {why}"));
            }
        }
    }

    /// Whether the UE has sessions, and the target serves all of them.
    fn has_arrived(&self) -> bool {
        let sessions = sessions(&self.ue);
        !sessions.is_empty()
            && sessions
                .iter()
                .all(|session| session.serving.base_station.0 == self.flags.station)
    }

    /// Edits the attachment, and waits until the operator has programmed or refused the edit.
    async fn edit_and_wait(&mut self, fields: Value) -> Result<Outcome> {
        if let Outcome::Failed(failure) = self.edit_attachment(fields).await? {
            return Ok(Outcome::Failed(failure));
        }
        match timeout_at(self.deadline, self.wait_until(has_current_status)).await {
            Ok(result) => result?,
            Err(_) => return Ok(Outcome::Failed(Failure::TimedOut)),
        }
        if self.ue.is_programmed() {
            return Ok(Outcome::Done);
        }
        let failure = match Problem::of_object(&self.ue) {
            Some(problem) => Failure::NotProgrammed(problem),
            None => Failure::Detached,
        };
        Ok(Outcome::Failed(failure))
    }

    /// Merges fields into the attachment. This fails if the UE has detached.
    ///
    /// A merge would attach a detached UE again. So the patch names the version that it is based
    /// on, and after a conflict the UE is read and checked anew.
    async fn edit_attachment(&mut self, fields: Value) -> Result<Outcome> {
        let name = self.ue.name_any();
        while self.ue.spec.attachment.is_some() {
            let patch = Patch::Merge(json!({
                "metadata": {"resourceVersion": self.ue.resource_version()},
                "spec": {"attachment": fields},
            }));
            match self.api.patch(&name, &patch_params(), &patch).await {
                Err(error) if is_conflict(&error) => self.ue = self.api.get(&name).await?,
                result => {
                    self.ue = result?;
                    return Ok(Outcome::Done);
                }
            }
        }
        Ok(Outcome::Failed(Failure::Detached))
    }

    /// Waits briefly until every session `has_teid`, and returns whether that came about.
    async fn wait_for_teids(&mut self, has_teid: fn(&SessionStatus) -> bool) -> Result<bool> {
        // Half of the time that is left is kept for the steps that follow.
        let time_left = self.deadline.duration_since(Instant::now());
        let limit = TEID_TIMEOUT.min(time_left / 2);
        let waiting = self.wait_until(|ue| sessions(ue).iter().all(has_teid));
        match timeout(limit, waiting).await {
            Ok(result) => result.map(|()| true),
            Err(_) => Ok(false),
        }
    }

    /// Watches the UE until it meets a condition, in a generation no older than the one last seen.
    async fn wait_until(&mut self, condition: impl Fn(&UserEquipment) -> bool) -> Result<()> {
        if condition(&self.ue) {
            return Ok(());
        }
        let name = self.ue.name_any();
        let generation = self.ue.metadata.generation;
        let waiting = await_condition(self.api.clone(), &name, |ue: Option<&UserEquipment>| {
            // The wait also ends if the UE is deleted.
            ue.is_none_or(|ue| ue.metadata.generation >= generation && condition(ue))
        });
        self.ue = waiting.await?.context("the UE has been deleted")?;
        Ok(())
    }

    /// Tells the user that a step has been completed.
    fn note_progress(&self, step: &str) {
        note_progress(self.started_at.elapsed(), step);
    }
}

/// The attachment's fields that make a base station the serving one, with no handover prepared.
fn serve_from(station: &str, cell: Option<Cell>) -> Value {
    json!({"baseStation": station, "cell": cell, "target": null, "targetCell": null})
}

/// Whether the operator has reported on the UE's current generation.
fn has_current_status(ue: &UserEquipment) -> bool {
    Problem::of_object(ue).is_none_or(|problem| !problem.is_pending())
}

/// Whether the serving base station has chosen the session's downlink TEID.
fn has_serving_teid(session: &SessionStatus) -> bool {
    session.serving.downlink.is_some()
}

/// Whether the target has chosen the session's downlink TEID, or the session has no target.
fn has_target_teid(session: &SessionStatus) -> bool {
    let target = session.target.as_ref();
    target.is_none_or(|target| target.path.downlink.is_some())
}

impl Move {
    /// The report on a move that the user has said no to.
    fn declined(ue: &UserEquipment, source: Attachment, flags: &Flags) -> Self {
        Self {
            ue: ue.name_any(),
            from: source.base_station,
            to: flags.station.clone(),
            moved: false,
            seconds: 0.0,
            failure: Some(Failure::Declined.to_string()),
            sessions: sessions(ue).to_vec(),
            released: Vec::new(),
        }
    }
}

impl Report for Move {
    fn is_success(&self) -> bool {
        self.moved
    }
}

impl fmt::Display for Move {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Self { ue, from, to, .. } = self;
        let outcome = if let Some(why) = &self.failure {
            format!("{ue} did not move to {to}: {why}")
        } else if from.0 == *to {
            format!("{ue} is at {to}.")
        } else {
            let elapsed = format_duration(Duration::from_secs_f64(self.seconds));
            format!("{ue} moved from {from} to {to} in {elapsed}.")
        };
        writeln!(f, "{}", green_or_red(self.moved, outcome))?;
        for session in &self.sessions {
            let addresses = path_text::addresses(&session.serving);
            writeln!(f, "{addresses}  {}", path_text::one_line(session))?;
        }
        for release in &self.released {
            writeln!(f, "{}", red(format!("Released {release}.")))?;
        }
        Ok(())
    }
}
