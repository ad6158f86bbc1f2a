//! Recovers an earlier process's rules and open usage records. [`super`] describes the takeover.

use std::{
    collections::{BTreeMap, VecDeque},
    path::Path,
    time::{Duration, Instant},
};

use anyhow::Result;
use baton_gateway::{
    checkpoint::Checkpoint,
    layout::{CounterHandoff, SessionCountersBytes},
};
use baton_proto::{self as wire, Encoding};

use crate::{
    ebpf,
    io::{Forwarder, WorkerHandle},
    kernel::segmentation_veth,
    state::{CounterFile, read_checkpoint, unix_millis},
};

/// What an earlier process has left in the state folder and in the kernel.
pub struct RecoveredState {
    checkpoint: Checkpoint,
    pub counter_file: CounterFile,
    /// Why the checkpoint could not be read.
    pub(super) warning: Option<String>,
    /// Whether an earlier process's fast path may still be attached.
    has_programs: bool,
}

/// The usage records that an earlier process had open.
pub(super) struct OpenRecords {
    /// Each session's slot and the start of its record, by session ID.
    sessions: BTreeMap<String, wire::KeptSession>,
    /// The earlier process's counters, slot after slot, as they lay in its memory.
    counters: Vec<u8>,
}

impl RecoveredState {
    /// Reads the checkpoint, and looks for an earlier process's programs.
    ///
    /// This must run before the fast path is loaded. Loading creates the segmentation veth, which
    /// is the sign of those programs.
    pub fn read(folder: &Path) -> Self {
        let mut warning = None;
        let checkpoint = match read_checkpoint(folder) {
            Ok(checkpoint) => checkpoint,
            Err(error) => {
                tracing::warn!("{error:#}");
                warning = Some(format!("{error:#}"));
                Checkpoint::default()
            }
        };
        if checkpoint.is_torn {
            tracing::warn!("the checkpoint's last change was cut short, and is left out");
        }
        Self {
            checkpoint,
            counter_file: CounterFile::new(folder),
            warning,
            has_programs: segmentation_veth::exists(),
        }
    }

    /// Takes the usage records that were closed and not delivered.
    pub fn take_undelivered_records(&mut self) -> VecDeque<wire::UsageRecord> {
        std::mem::take(&mut self.checkpoint.records)
    }

    /// Takes the checkpoint's rules as a snapshot, if there was a checkpoint.
    pub(super) fn take_snapshot(&mut self) -> Option<wire::Update> {
        let config = self.checkpoint.config.take()?;
        let mut put = Vec::new();
        for kept in self.checkpoint.sessions.values_mut() {
            let encoded = std::mem::take(&mut kept.rules);
            if let Ok(session) = wire::Session::decode(encoded.as_slice()) {
                put.push(session);
            }
        }
        Some(wire::Update {
            snapshot: true,
            config: Some(config),
            put,
            ..Default::default()
        })
    }

    /// Asks the earlier process's programs for their secret. Returns `None` if there are none.
    pub(super) async fn request_secret(&self, forwarder: &mut Forwarder) -> Option<u64> {
        if !self.has_programs {
            return None;
        }
        let answer = forwarder.request_counters(0).await?;
        Some(answer.secret)
    }

    /// Collects the open records' counts, and removes their source so that none is read twice.
    ///
    /// The counts come from the old programs if they have answered, and otherwise from the counter
    /// file. The old programs must no longer be attached to any hook that carries traffic.
    pub(super) async fn take_open_records(
        &mut self,
        programs_answered: bool,
        forwarder: &mut Forwarder,
    ) -> Result<OpenRecords> {
        let sessions = std::mem::take(&mut self.checkpoint.sessions);
        let mut counters = self.counter_file.take_inherited();
        if programs_answered {
            ebpf::wait_for_packets_in_flight().await?;
            counters = request_all_counters(forwarder, slots_in_use(&sessions)).await;
        }
        ebpf::detach::counter_handoff_program();
        Ok(OpenRecords { sessions, counters })
    }
}

impl OpenRecords {
    /// Gives each session of a new checkpoint the start of its open record, if it had one.
    pub fn copy_start_times(&self, new_sessions: &mut [wire::KeptSession]) {
        for session in new_sessions {
            if let Some(old) = self.sessions.get(&session.id) {
                session.began = old.began;
            }
        }
    }

    /// Has the pipeline go on with each record, from its start time and its counts so far.
    pub async fn resume(self, worker: &WorkerHandle) -> Result<()> {
        const NOTHING_COUNTED: SessionCountersBytes = [0; _];
        let now = Instant::now();
        let now_millis = unix_millis();
        let resumed = worker.modify(move |pipeline, _| {
            let (slots, _) = self.counters.as_chunks();
            for (id, session) in self.sessions {
                let age_millis = now_millis.saturating_sub(session.began).max(0);
                let age = Duration::from_millis(age_millis.unsigned_abs());
                let began = now.checked_sub(age).unwrap_or(now);
                let counted = slots.get(session.slot as usize).unwrap_or(&NOTHING_COUNTED);
                pipeline.resume_usage_record(&id.into(), began, counted);
            }
        });
        resumed.await
    }
}

/// Returns how many slots there are up to the last that a session has.
fn slots_in_use(sessions: &BTreeMap<String, wire::KeptSession>) -> u32 {
    match sessions.values().map(|session| session.slot).max() {
        Some(last) => last.saturating_add(1).min(ebpf::MAX_SESSIONS),
        None => 0,
    }
}

/// Reads the first `slots` of the old programs' counters, or as many as they answer for.
async fn request_all_counters(forwarder: &mut Forwarder, slots: u32) -> Vec<u8> {
    let mut counters = Vec::with_capacity(slots as usize * size_of::<SessionCountersBytes>());
    for first_slot in (0..slots).step_by(CounterHandoff::SLOTS) {
        let Some(answer) = forwarder.request_counters(first_slot).await else {
            break;
        };
        counters.extend(answer.slots.as_flattened());
    }
    counters
}
