//! Answers to the operator's questions about a UE, each on a stream of its own.

use std::time::Duration;

use anyhow::Result;
use baton_proto::{self as wire, finding::Kind, inspection_client::InspectionClient, question};
use tokio::sync::mpsc;
use tokio_stream::{StreamExt, wrappers::ReceiverStream};
use tonic::transport::Channel;

use crate::forwarder::Remote;

/// Findings that may wait for the network. With packets of 64 KiB, that is the most memory that a capture takes.
const QUEUE: usize = 1024;

pub async fn give(question: wire::Question, channel: Channel, forwarder: Remote) {
    let (id, (findings, queue)) = (question.id, mpsc::channel(QUEUE));
    let stream = tokio_stream::once(None).chain(ReceiverStream::new(queue));
    let stream = stream.map(move |kind| wire::Finding {
        id,
        kind,
        ..Default::default()
    });
    let mut client = InspectionClient::new(channel);
    let is_capture = matches!(question.kind, Some(question::Kind::Capture(_)));
    let mut listening = std::pin::pin!(client.answer(stream));
    let has_more = tokio::select! {
        _ = &mut listening => false,
        _ = find(question, findings, &forwarder) => true,
    };
    if is_capture {
        let _ = forwarder.untap(id).await;
    }
    if has_more {
        let _ = listening.await;
    }
}

async fn find(
    question: wire::Question,
    findings: mpsc::Sender<Option<Kind>>,
    forwarder: &Remote,
) -> Result<()> {
    let found = match question.kind {
        Some(question::Kind::Count(count)) => {
            forwarder
                .look(move |pipeline| {
                    count
                        .sessions
                        .iter()
                        .filter_map(|id| pipeline.tally(id))
                        .map(Kind::Tally)
                        .collect()
                })
                .await?
        }
        Some(question::Kind::Trace(trace)) => {
            let packet = trace.packet.unwrap_or_default();
            vec![Kind::Ruling(
                forwarder
                    .look(move |pipeline| pipeline.trace(&packet))
                    .await?,
            )]
        }
        Some(question::Kind::Capture(capture)) => {
            let (seconds, bytes) = (capture.seconds, capture.bytes.min(wire::MAX_CAPTURE_BYTES));
            tracing::info!(ue = capture.ue, seconds, "captures");
            let full = forwarder
                .tap(question.id, capture.ue, bytes, findings)
                .await?;
            let _ = tokio::time::timeout(
                Duration::from_secs(seconds.min(wire::MAX_CAPTURE_SECONDS).into()),
                full,
            )
            .await;
            return Ok(());
        }
        None => Vec::new(),
    };
    for kind in found {
        findings.send(Some(kind)).await?;
    }
    Ok(())
}
