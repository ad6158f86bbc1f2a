//! Answers the operator's questions about a UE: counters, traces, captures and probes.
//!
//! Each answer has a gRPC stream of its own, so that a capture delays no acknowledgement.
//! `inspection.proto` defines the messages.

use std::{pin::pin, time::Duration};

use anyhow::Result;
use baton_gateway::{SessionId, pipeline::Pipeline};
use baton_proto::{self as wire, finding, inspection_client::InspectionClient, question};
use tokio::sync::mpsc;
use tokio_stream::{StreamExt, wrappers::ReceiverStream};
use tonic::transport::Channel;

use crate::io::{FindingSender, WorkerHandle};

/// How many findings may wait for the network.
///
/// That many packets of 64 KiB are the most memory that a capture can take.
const MAX_QUEUED_FINDINGS: usize = 1024;

/// Answers one question, until the answer is complete or the operator stops listening.
pub async fn answer(question: wire::Question, channel: Channel, worker: WorkerHandle) {
    let id = question.id;
    let is_capture =
        question.probe.is_none() && matches!(question.kind, Some(question::Kind::Capture(_)));
    let (findings, queue) = mpsc::channel(MAX_QUEUED_FINDINGS);
    // The first finding has only the question's ID.
    let kinds = tokio_stream::once(None).chain(ReceiverStream::new(queue));
    let outgoing = kinds.map(move |kind| wire::Finding {
        id,
        kind,
        ..Default::default()
    });

    let mut client = InspectionClient::new(channel);
    let mut call = pin!(client.answer(outgoing));
    let is_call_open = tokio::select! {
        _ = &mut call => false,
        _ = produce_findings(question, findings, &worker) => true,
    };
    if is_capture {
        let _ = worker.stop_capture(id).await;
    }
    if is_call_open {
        // The call ends once the queued findings have been sent.
        let _ = call.await;
    }
}

/// Queues all findings for a question.
async fn produce_findings(
    question: wire::Question,
    findings: FindingSender,
    worker: &WorkerHandle,
) -> Result<()> {
    if let Some(probe) = question.probe {
        return run_probe(question.id, probe, findings, worker).await;
    }
    match question.kind {
        Some(question::Kind::Count(count)) => {
            let tallies = worker.inspect(move |pipeline| read_counters(pipeline, &count));
            for tally in tallies.await? {
                findings.send(Some(finding::Kind::Tally(tally))).await?;
            }
        }
        Some(question::Kind::Trace(trace)) => {
            let packet = trace.packet.unwrap_or_default();
            let result = worker.inspect(move |pipeline| pipeline.trace(&packet));
            let finding = finding::Kind::Ruling(result.await?);
            findings.send(Some(finding)).await?;
        }
        Some(question::Kind::Capture(capture)) => {
            run_capture(question.id, capture, findings, worker).await?;
        }
        None => {}
    }
    Ok(())
}

/// Reads the open usage record of each session that is asked for and has rules here.
fn read_counters(pipeline: &Pipeline, count: &wire::Count) -> Vec<wire::Tally> {
    let sessions = count.sessions.iter().map(|id| SessionId::from(id.as_str()));
    sessions
        .filter_map(|id| pipeline.session_usage(&id))
        .collect()
}

/// Starts a capture, and waits until it has reached its limit of bytes or of time.
async fn run_capture(
    id: u64,
    capture: wire::Capture,
    findings: FindingSender,
    worker: &WorkerHandle,
) -> Result<()> {
    tracing::info!(ue = capture.ue, seconds = capture.seconds, "captures");
    let max_bytes = capture.bytes.min(wire::MAX_CAPTURE_BYTES);
    let max_seconds = capture.seconds.min(wire::MAX_CAPTURE_SECONDS);
    let started = worker.start_capture(id, capture.ue, max_bytes, findings);
    let byte_limit_reached = started.await?;
    let _ = tokio::time::timeout(Duration::from_secs(max_seconds.into()), byte_limit_reached).await;
    Ok(())
}

/// Starts a probe, which ends by itself when its time is up.
///
/// The probe runs that long even if the asker has left, so that no late reply reaches the UE.
async fn run_probe(
    id: u64,
    probe: wire::Probe,
    findings: FindingSender,
    worker: &WorkerHandle,
) -> Result<()> {
    if probe.send {
        tracing::info!(session = probe.session, "sends a probe");
    }
    let seconds = probe.seconds.min(wire::MAX_PROBE_SECONDS);
    let worker = worker.clone();
    let task = tokio::spawn(async move {
        if let Err(why) = worker.start_probe(id, probe, findings.clone()).await? {
            let failure = finding::Kind::Failure(why.into());
            return Ok(findings.send(Some(failure)).await?);
        }
        tokio::time::sleep(Duration::from_secs(seconds.into())).await;
        worker.stop_capture(id).await
    });
    task.await?
}
