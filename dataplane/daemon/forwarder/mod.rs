//! The thread that moves packets. There is one, so packets leave in the order that they came.

mod device;
mod outlet;
mod socket;
mod worker;

use std::{ops::ControlFlow, sync::Arc, time::Duration};

use anyhow::{Context, Result};
use baton_gateway::pipeline::{Config, Limits, News, Output, Pipeline, RuleError, SessionId};
use baton_proto as wire;
pub use device::Device;
use nix::sys::eventfd::{EfdFlags, EventFd};
pub use socket::Socket;
use tokio::sync::{mpsc, oneshot};
use worker::Worker;
use zerocopy::IntoBytes;

use crate::{
    fast::{self, Inquiry},
    metrics::Metrics,
    records::Records,
};

/// Packets for each system call, and from each side before the other gets a turn.
const BATCH: usize = 64;
/// The kernel may take a second to notice that the TUN device has a reader again.
const INQUIRIES: u32 = 100;
const INQUIRY_TIMEOUT: Duration = Duration::from_millis(20);

type Command = Box<dyn FnOnce(&mut Worker) + Send>;

pub enum Notice {
    /// An idle session has begun to buffer.
    Waiting(SessionId),
    News(News),
}

/// What became of an update's sessions.
pub struct Applied {
    pub refusals: Vec<(SessionId, RuleError)>,
    /// For each of `put`, unless it was refused.
    pub slots: Vec<Option<u32>>,
}

#[derive(Clone)]
pub struct Remote {
    commands: std::sync::mpsc::Sender<Command>,
    bell: Arc<EventFd>,
}

/// The control task's handle on the thread.
pub struct Forwarder {
    pub remote: Remote,
    pub records: Arc<Records>,
    pub notices: mpsc::UnboundedReceiver<Notice>,
    answers: mpsc::Receiver<Inquiry>,
}

/// Also returns a future that ends if the thread does.
pub fn spawn(
    (mut socket, device): (Socket, Device),
    pipeline: Pipeline,
    maps: Option<fast::Maps>,
    limits: Limits,
    records: Arc<Records>,
    metrics: Metrics,
) -> Result<(Forwarder, impl Future<Output = Result<()>>)> {
    let bell = Arc::new(EventFd::from_flags(
        EfdFlags::EFD_NONBLOCK | EfdFlags::EFD_CLOEXEC,
    )?);
    let (commands, inbox) = std::sync::mpsc::channel();
    let ((tell, notices), (answer, answers)) = (mpsc::unbounded_channel(), mpsc::channel(16));
    let (stop, stopped) = oneshot::channel();
    if maps.is_none() {
        socket.merge(usize::from(limits.mtu) - 40 - 8);
    }
    let worker = Worker {
        socket,
        device,
        maps,
        failed: Vec::new(),
        outlets: Default::default(),
        is_halted: false,
        pipeline,
        output: Output::default(),
        limits,
        metrics,
        records: records.clone(),
        notices: tell,
        answers: answer,
        inbox,
        bell: bell.clone(),
    };
    std::thread::Builder::new()
        .name("forward".into())
        .spawn(move || stop.send(worker.run()))?;
    let forwarder = Forwarder {
        remote: Remote { commands, bell },
        records,
        notices,
        answers,
    };
    Ok((forwarder, async {
        stopped.await.context("the thread panicked")?
    }))
}

impl Forwarder {
    /// Returns once both are in force, and the packets that they release have been sent.
    pub async fn apply(&self, config: Option<Config>, update: wire::Update) -> Result<Applied> {
        let ids = Vec::from_iter(update.put.iter().map(|session| session.id.clone()));
        let commit = move |pipeline: &mut Pipeline, output: &mut Output, staged| {
            config
                .into_iter()
                .for_each(|config| pipeline.reconfigure(config, output));
            let refusals = pipeline.commit(staged, output);
            let refused =
                std::collections::HashSet::<&str>::from_iter(refusals.iter().map(|(id, _)| &**id));
            let slots = ids
                .iter()
                .map(|id| pipeline.slot_of(id).filter(|_| !refused.contains(&**id)))
                .collect();
            Applied { refusals, slots }
        };
        let first = self.run(
            move |pipeline, output| match pipeline.stage(update, output) {
                staged if staged.needs_pause => ControlFlow::Continue((commit, staged)),
                staged => ControlFlow::Break(commit(pipeline, output, staged)),
            },
        );
        let (commit, staged) = match first.await? {
            ControlFlow::Break(applied) => return Ok(applied),
            ControlFlow::Continue(waiting) => waiting,
        };
        tokio::task::spawn_blocking(fast::pause).await?;
        self.run(move |pipeline, output| commit(pipeline, output, staged))
            .await
    }

    /// Does some work between two packets.
    pub async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Pipeline, &mut Output) -> T + Send + 'static,
    ) -> Result<T> {
        self.remote
            .run(|worker| work(&mut worker.pipeline, &mut worker.output))
            .await
    }

    /// `None` if no program answers.
    pub async fn inquire(&mut self, first_slot: u32) -> Option<Inquiry> {
        for _ in 0..INQUIRIES {
            let ask = move |worker: &mut Worker| {
                worker
                    .device
                    .send([Inquiry::about(first_slot).as_bytes()].into_iter(), drop)
            };
            self.remote.run(ask).await.ok()?;
            while let Ok(answer) = tokio::time::timeout(INQUIRY_TIMEOUT, self.answers.recv()).await
            {
                if answer.as_ref()?.answers(&Inquiry::about(first_slot)) {
                    return answer;
                }
            }
        }
        None
    }

    /// When awaited, stops forwarding, closes every usage record and waits for their delivery.
    pub fn farewell(&self) -> impl Future<Output = ()> + use<> {
        let (remote, records) = (self.remote.clone(), self.records.clone());
        async move {
            let halt = |worker: &mut Worker| {
                worker.is_halted = true;
                worker.maps.iter().for_each(fast::Maps::halt);
            };
            let _ = (
                remote.run(halt).await,
                tokio::task::spawn_blocking(fast::pause).await,
            );
            let _ = remote
                .run(|worker| {
                    worker
                        .pipeline
                        .close_records(wire::Cause::Shutdown, &mut worker.output)
                })
                .await;
            records.save();
            records.drained().await;
        }
    }
}

impl Remote {
    pub async fn look<T: Send + 'static>(
        &self,
        look: impl FnOnce(&Pipeline) -> T + Send + 'static,
    ) -> Result<T> {
        self.run(|worker| look(&worker.pipeline)).await
    }

    /// Passes on a UE's packets until [`Self::untap`]. Returns what ends once `bytes` of them have come.
    pub async fn tap(
        &self,
        tap: u64,
        ue: String,
        bytes: u64,
        findings: mpsc::Sender<Option<wire::finding::Kind>>,
    ) -> Result<oneshot::Receiver<()>> {
        self.run(move |worker| {
            worker.pipeline.tap(tap, &ue);
            let (outlet, full) = outlet::Outlet::new(findings, bytes);
            worker.outlets.insert(tap, outlet);
            full
        })
        .await
    }

    pub async fn untap(&self, tap: u64) -> Result<()> {
        self.run(move |worker| {
            worker.pipeline.untap(tap);
            worker.outlets.remove(&tap);
        })
        .await
    }

    async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Worker) -> T + Send + 'static,
    ) -> Result<T> {
        let (done, result) = oneshot::channel();
        let _ = self.commands.send(Box::new(|worker| {
            let result = work(worker);
            worker.flush(false);
            let _ = done.send(result);
        }));
        self.bell.write(1)?;
        result.await.context("the forwarding thread has stopped")
    }
}
