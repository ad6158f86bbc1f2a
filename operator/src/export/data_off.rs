//! Announces, in order, each time that a UE turns mobile data off or on (3GPP PS Data Off).
//!
//! Every change becomes a Kubernetes Event. The change of an IMS-registered UE is also posted to
//! `--data-off-url`. Metrics and messages call a change a "flip".

use anyhow::Result;
use baton_operator_core::DataOffChange;
use baton_service::Service;
use hyper::body::Bytes;
use kube::runtime::events::{Event, EventType, Recorder};
use prometheus_client::metrics::counter::Counter;
use serde_json::json;
use tokio::sync::mpsc;

use super::{flags::ExportFlags, retry::retry_until_delivered, webhook::Webhook};
use crate::k8s::Cluster;

/// How many changes may wait in each queue. Further ones are discarded.
const QUEUE_CAPACITY: usize = 100_000;

/// The handle of the tasks that announce data-off changes.
///
/// Events and the webhook have a queue each, so that a dead endpoint delays no Event.
pub struct DataOffNotifier {
    event_queue: mpsc::Sender<DataOffChange>,
    /// The webhook's queue, if `--data-off-url` is set.
    webhook_queue: Option<mpsc::Sender<DataOffChange>>,
    discarded: Counter,
}

impl DataOffNotifier {
    /// Spawns the tasks on `service`, and registers their metrics there.
    pub fn start(flags: &ExportFlags, cluster: &Cluster, service: &mut Service) -> Result<Self> {
        let failures = Counter::default();
        service.metrics.register(
            "flip_failures",
            "Failed tries to post a change of data off",
            failures.clone(),
        );
        let discarded = Counter::default();
        service.metrics.register(
            "flips_discarded",
            "Announcements of a change of data off that found their queue full",
            discarded.clone(),
        );

        let (event_queue, changes) = mpsc::channel(QUEUE_CAPACITY);
        let recorder = cluster.event_recorder();
        service.spawn("recording flips", record_events(recorder, changes));

        let mut webhook_queue = None;
        if let Some(url) = &flags.data_off_url {
            let (queue, changes) = mpsc::channel(QUEUE_CAPACITY);
            let task = post_changes(Webhook::new(url)?, changes, failures);
            service.spawn("calling about flips", task);
            webhook_queue = Some(queue);
        }

        Ok(Self {
            event_queue,
            webhook_queue,
            discarded,
        })
    }

    /// Queues the announcements of a change, without waiting.
    pub fn notify(&self, change: DataOffChange) {
        if change.ims_registered
            && let Some(queue) = &self.webhook_queue
        {
            self.enqueue(queue, change.clone());
        }
        self.enqueue(&self.event_queue, change);
    }

    /// Adds a change to a queue, or counts it as discarded if the queue is full.
    fn enqueue(&self, queue: &mpsc::Sender<DataOffChange>, change: DataOffChange) {
        if queue.try_send(change).is_err() {
            self.discarded.inc();
        }
    }
}

/// Records each change as an Event of its UE. An Event that fails is not tried again.
async fn record_events(
    recorder: Recorder,
    mut changes: mpsc::Receiver<DataOffChange>,
) -> Result<()> {
    while let Some(change) = changes.recv().await {
        let (reason, note) = if change.data_off {
            ("DataOff", "mobile data is off")
        } else {
            ("DataOn", "mobile data is on")
        };
        let event = Event {
            type_: EventType::Normal,
            action: reason.into(),
            reason: reason.into(),
            note: Some(note.into()),
            secondary: None,
        };
        if let Err(error) = recorder.publish(&event, &change.ue).await {
            tracing::warn!(%error, "cannot record an Event");
        }
    }
    Ok(())
}

/// Posts each change to the webhook, and goes on to the next only when it has been accepted.
async fn post_changes(
    webhook: Webhook,
    mut changes: mpsc::Receiver<DataOffChange>,
    failures: Counter,
) -> Result<()> {
    while let Some(change) = changes.recv().await {
        let notification = json!({
            "id": change.id,
            "ue": change.ue.name,
            "imsi": change.imsi,
            "dataOff": change.data_off,
            "time": format!("{:.3}", change.time),
        });
        let body = Bytes::from(notification.to_string());
        retry_until_delivered("a flip of data off", &failures, || {
            webhook.post("application/json", &body)
        })
        .await;
    }
    Ok(())
}
