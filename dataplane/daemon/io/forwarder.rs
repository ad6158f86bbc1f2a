//! Starts the forwarding thread, and does the control task's exchanges with it that take several
//! steps: applying an update, and reading a killed process's counters.

use std::{collections::HashSet, sync::Arc, time::Duration};

use anyhow::{Context, Result};
use baton_gateway::{
    SessionId,
    layout::CounterHandoff,
    pipeline::{Config, Output, Pipeline, Refusal, StagedUpdate},
};
use baton_proto as wire;
use ipnet::IpNet;
use nix::sys::eventfd::{EfdFlags, EventFd};
use tokio::{
    sync::{mpsc, oneshot},
    time::timeout,
};

use super::{
    handle::WorkerHandle,
    worker::{Notification, Worker, WorkerChannels, WorkerParts},
};
use crate::ebpf;

/// How often a request for counters is sent before giving up.
///
/// The kernel may take a second to notice that the TUN device has a reader again.
const HANDOFF_ATTEMPTS: u32 = 100;
/// How long each attempt waits for its answer.
const HANDOFF_TIMEOUT: Duration = Duration::from_millis(20);
/// How many answers may wait for the control task.
const MAX_QUEUED_HANDOFF_ANSWERS: usize = 16;

/// The control task's ends of its channels to the forwarding thread.
pub struct Forwarder {
    pub worker: WorkerHandle,
    pub notifications: mpsc::UnboundedReceiver<Notification>,
    handoff_answers: mpsc::Receiver<CounterHandoff>,
}

/// What became of an update's sessions.
pub struct AppliedUpdate {
    pub refusals: Vec<Refusal>,
    /// The slot of the counters of each session in the update's `put`. A refused one has `None`.
    pub counter_slots: Vec<Option<u32>>,
    /// The prefixes of all peers, if the update has changed them.
    pub peers: Option<Vec<IpNet>>,
}

impl Forwarder {
    /// Starts the forwarding thread. Also returns a future that ends if the thread does.
    pub fn spawn(parts: WorkerParts) -> Result<(Self, impl Future<Output = Result<()>>)> {
        let wakeup_flags = EfdFlags::EFD_NONBLOCK | EfdFlags::EFD_CLOEXEC;
        let wakeup = Arc::new(EventFd::from_flags(wakeup_flags)?);
        let (command_sender, command_receiver) = std::sync::mpsc::channel();
        let (notification_sender, notification_receiver) = mpsc::unbounded_channel();
        let (answer_sender, answer_receiver) = mpsc::channel(MAX_QUEUED_HANDOFF_ANSWERS);
        let (exit_sender, exit_receiver) = oneshot::channel();

        let channels = WorkerChannels {
            commands: command_receiver,
            wakeup: wakeup.clone(),
            notifications: notification_sender,
            handoff_answers: answer_sender,
        };
        let worker = Worker::new(parts, channels);
        std::thread::Builder::new()
            .name("forward".into())
            .spawn(move || exit_sender.send(worker.run()))?;

        let forwarder = Self {
            worker: WorkerHandle {
                commands: command_sender,
                wakeup,
            },
            notifications: notification_receiver,
            handoff_answers: answer_receiver,
        };
        let thread_exit = async { exit_receiver.await.context("the thread panicked")? };
        Ok((forwarder, thread_exit))
    }

    /// Puts a configuration and an update's sessions into force in both engines.
    ///
    /// Returns once the End Markers and the buffered packets that they release have been sent.
    pub async fn apply_update(
        &self,
        config: Option<Config>,
        update: wire::Update,
    ) -> Result<AppliedUpdate> {
        let put_ids = Vec::from_iter(update.put.iter().map(|put| put.id.as_str().into()));
        let staging = self.worker.modify(move |pipeline, output| {
            let pending = PendingUpdate {
                staged: pipeline.stage_update(update, output),
                config,
                put_ids,
            };
            if pending.staged.needs_pause {
                Progress::Staged(pending)
            } else {
                Progress::Committed(pending.commit(pipeline, output))
            }
        });
        match staging.await? {
            Progress::Committed(applied) => Ok(applied),
            Progress::Staged(pending) => {
                ebpf::wait_for_packets_in_flight().await?;
                self.worker
                    .modify(move |pipeline, output| pending.commit(pipeline, output))
                    .await
            }
        }
    }

    /// Asks a killed process's programs for their secret, and their counters from `first_slot` on.
    ///
    /// Returns `None` if no program answers.
    pub async fn request_counters(&mut self, first_slot: u32) -> Option<CounterHandoff> {
        let request = CounterHandoff::request(first_slot);
        for _ in 0..HANDOFF_ATTEMPTS {
            self.worker
                .run(move |worker| worker.send_handoff_request(first_slot))
                .await
                .ok()?;
            // Late answers to earlier requests are skipped.
            while let Ok(received) = timeout(HANDOFF_TIMEOUT, self.handoff_answers.recv()).await {
                let answer = received?;
                if answer.answers(&request) {
                    return Some(answer);
                }
            }
        }
        None
    }
}

/// How far an update has come in its first command on the forwarding thread.
#[expect(clippy::large_enum_variant, reason = "one is moved for each update")]
enum Progress {
    /// The fast path was carrying none of the sessions that change, so there was no need to wait.
    Committed(AppliedUpdate),
    /// The commit must wait for packets that are still in the fast path.
    Staged(PendingUpdate),
}

/// An update that is staged, with the rest of what its commit needs.
struct PendingUpdate {
    staged: StagedUpdate,
    config: Option<Config>,
    /// The ID of each session in the update's `put`.
    put_ids: Vec<SessionId>,
}

impl PendingUpdate {
    /// Puts the configuration and the sessions into force.
    fn commit(self, pipeline: &mut Pipeline, output: &mut Output) -> AppliedUpdate {
        if let Some(config) = self.config {
            pipeline.reconfigure(config, output);
        }
        let refusals = pipeline.commit_update(self.staged, output);
        let refused: HashSet<&SessionId> = refusals.iter().map(|each| &each.session).collect();
        let mut counter_slots = Vec::with_capacity(self.put_ids.len());
        for id in &self.put_ids {
            if refused.contains(id) {
                counter_slots.push(None);
            } else {
                counter_slots.push(pipeline.counter_slot(id));
            }
        }
        AppliedUpdate {
            refusals,
            counter_slots,
            peers: pipeline.take_changed_peers(),
        }
    }
}
