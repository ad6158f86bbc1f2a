//! Lets tasks on the main thread run commands on the forwarding thread.

use std::sync::Arc;

use anyhow::{Context, Result};
use baton_gateway::pipeline::{BaseStationEvidence, Output, Pipeline};
use baton_proto as wire;
use nix::sys::eventfd::EventFd;
use tokio::sync::oneshot;

use super::{
    capture::FindingSender,
    worker::{Command, RefusedSends, Worker},
};

/// A sender of commands to the forwarding thread.
///
/// Each method returns once its command has run, and the packets that it produced have been sent.
#[derive(Clone)]
pub struct WorkerHandle {
    pub(super) commands: std::sync::mpsc::Sender<Command>,
    /// The event that ends the thread's wait for packets.
    pub(super) wakeup: Arc<EventFd>,
}

impl WorkerHandle {
    /// Reads from the pipeline.
    pub async fn inspect<T: Send + 'static>(
        &self,
        read: impl FnOnce(&Pipeline) -> T + Send + 'static,
    ) -> Result<T> {
        self.run(|worker| read(&worker.pipeline)).await
    }

    /// Changes the pipeline.
    pub async fn modify<T: Send + 'static>(
        &self,
        change: impl FnOnce(&mut Pipeline, &mut Output) -> T + Send + 'static,
    ) -> Result<T> {
        self.run(|worker| change(&mut worker.pipeline, &mut worker.output))
            .await
    }

    /// Stops both engines from forwarding, for good.
    pub async fn halt(&self) -> Result<()> {
        self.run(Worker::halt).await
    }

    /// Sends copies of a UE's packets to `findings`, until [`Self::stop_capture`].
    ///
    /// Returns a receiver that wakes once `max_bytes` of them have come.
    pub async fn start_capture(
        &self,
        id: u64,
        ue: String,
        max_bytes: u64,
        findings: FindingSender,
    ) -> Result<oneshot::Receiver<()>> {
        self.run(move |worker| worker.start_capture(id, &ue, max_bytes, findings))
            .await
    }

    /// Sends a probe's packets to `findings`, until [`Self::stop_capture`].
    ///
    /// The inner error says why the pipeline refuses the probe.
    pub async fn start_probe(
        &self,
        id: u64,
        probe: wire::Probe,
        findings: FindingSender,
    ) -> Result<Result<(), &'static str>> {
        self.run(move |worker| worker.start_probe(id, &probe, findings))
            .await
    }

    /// Writes packets to the TUN device as the pipeline does its uplink, and counts nothing.
    pub async fn send_test_packets(&self, packets: Vec<Vec<u8>>) -> Result<()> {
        self.run(move |worker| worker.send_test_packets(&packets))
            .await
    }

    /// The G-PDUs that the kernel has refused to send so far.
    pub async fn refused_g_pdus(&self) -> Result<RefusedSends> {
        self.run(|worker| worker.refused_g_pdus()).await
    }

    /// What both engines know of each base station.
    pub async fn base_stations(&self) -> Result<Vec<BaseStationEvidence>> {
        self.run(|worker| worker.base_stations()).await
    }

    /// Ends a capture or a probe.
    pub async fn stop_capture(&self, id: u64) -> Result<()> {
        self.run(move |worker| worker.stop_capture(id)).await
    }

    /// Runs `work` on the forwarding thread between two batches, and flushes its output.
    pub(super) async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Worker) -> T + Send + 'static,
    ) -> Result<T> {
        let (result_sender, result) = oneshot::channel();
        let command: Command = Box::new(|worker| {
            let value = work(worker);
            // A command reads no packets, so it cannot tell that the queues are empty.
            let caught_up = false;
            worker.flush(caught_up);
            let _ = result_sender.send(value);
        });
        // If the thread has stopped, the command is dropped, and that closes the result's channel.
        let _ = self.commands.send(command);
        self.wakeup.write(1)?;
        result.await.context("the forwarding thread has stopped")
    }
}
