//! Writes statuses to the API, and records an Event for each condition that has turned false.

use std::time::{Duration, Instant};

use anyhow::Result;
use baton_crds::Condition;
use baton_operator_core::StatusWrite;
use baton_service::Service;
use futures::{StreamExt, stream::FuturesUnordered};
use hyper::{Request, header::CONTENT_TYPE};
use kube::{
    Api, Resource,
    api::DynamicObject,
    runtime::events::{Event, EventType, Recorder},
};
use prometheus_client::metrics::counter::Counter;
use serde_json::json;
use tokio::sync::mpsc;

use super::{
    cluster::{CONTROLLER_NAME, Cluster},
    status_queue::{ObjectKey, StatusQueue},
};

/// How long one attempt may take, its Events included.
const WRITE_TIMEOUT: Duration = Duration::from_secs(30);
/// How long an object backs off after a failed write.
const RETRY_DELAY: Duration = Duration::from_secs(1);
/// The longest note that the API server accepts in an Event.
const MAX_EVENT_NOTE_BYTES: usize = 1024;

/// The handle of the task that writes statuses.
pub struct StatusWriter(mpsc::UnboundedSender<StatusWrite>);

impl StatusWriter {
    /// Spawns the task on `service`, and registers its metrics there.
    pub fn start(cluster: &Cluster, service: &mut Service) -> Self {
        let worker = Worker {
            cluster: cluster.clone(),
            recorder: cluster.event_recorder(),
            written: Counter::default(),
            failures: Counter::default(),
        };
        service.metrics.register(
            "status_writes",
            "Statuses written to the API",
            worker.written.clone(),
        );
        service.metrics.register(
            "status_write_failures",
            "Status writes that will be tried again",
            worker.failures.clone(),
        );
        let (sender, receiver) = mpsc::unbounded_channel();
        service.spawn("writing statuses", worker.run(receiver));
        Self(sender)
    }

    /// Queues a write. It is retried until it succeeds, is replaced, or its object is gone.
    pub fn write(&self, write: StatusWrite) {
        // Sending fails only if the task has ended, and that ends the program.
        let _ = self.0.send(write);
    }
}

/// The task that writes statuses.
struct Worker {
    cluster: Cluster,
    recorder: Recorder,
    written: Counter,
    failures: Counter,
}

/// The outcome of one attempt to write a status.
enum Attempt {
    Succeeded { key: ObjectKey, latency: Duration },
    Failed { key: ObjectKey, write: StatusWrite },
}

impl Worker {
    /// Sends writes as the [`StatusQueue`] releases them, and reports their outcomes back to it.
    async fn run(self, mut new_writes: mpsc::UnboundedReceiver<StatusWrite>) -> Result<()> {
        let mut queue = StatusQueue::default();
        let mut attempts = FuturesUnordered::new();
        let mut back_offs = FuturesUnordered::new();
        loop {
            tokio::select! {
                Some(write) = new_writes.recv() => queue.push(write),
                Some(attempt) = attempts.next() => match attempt {
                    Attempt::Succeeded { key, latency } => queue.succeeded(key, latency),
                    Attempt::Failed { key, write } => {
                        queue.failed(key.clone(), write);
                        back_offs.push(back_off(key));
                    }
                },
                Some(key) = back_offs.next() => queue.end_back_off(key),
                else => return Ok(()),
            }
            while let Some((key, write)) = queue.start_next() {
                attempts.push(self.attempt(key, write));
            }
            if queue.shrink_after_backlog() {
                tokio::task::spawn_blocking(baton_service::heap::trim);
            }
        }
    }

    /// Tries once to write a status, within [`WRITE_TIMEOUT`].
    async fn attempt(&self, key: ObjectKey, write: StatusWrite) -> Attempt {
        let started = Instant::now();
        let result = tokio::time::timeout(WRITE_TIMEOUT, self.write_status(&write)).await;
        match result.unwrap_or_else(|elapsed| Err(elapsed.into())) {
            Ok(()) => Attempt::Succeeded {
                key,
                latency: started.elapsed(),
            },
            Err(error) => {
                let ObjectKey { kind, name } = &key;
                tracing::warn!(kind, %name, %error, "cannot write a status; retrying");
                self.failures.inc();
                Attempt::Failed { key, write }
            }
        }
    }

    /// Writes a status and records its Events. A write to an object that is gone counts as done.
    async fn write_status(&self, write: &StatusWrite) -> Result<()> {
        let client = &self.cluster.client;
        let api = Api::<DynamicObject>::namespaced_with(
            client.clone(),
            &self.cluster.namespace,
            &write.resource,
        );
        // The watch will bring the new object, so the response is not parsed.
        if let Err(error) = client.request_text(patch_request(&api, write)?).await {
            let current = api.get_metadata_opt(&write.name.0).await?;
            let current_uid = current.and_then(|object| object.metadata.uid);
            if current_uid.as_ref() == Some(&write.uid) {
                return Err(error.into());
            }
            return Ok(());
        }
        self.written.inc();
        for condition in &write.warnings {
            self.record_warning(write, condition).await;
        }
        Ok(())
    }

    /// Logs a condition that has turned false, and records it as an Event of its object.
    async fn record_warning(&self, write: &StatusWrite, condition: &Condition) {
        let kind = &write.resource.kind;
        let reason = &condition.reason;
        let message = &condition.message;
        tracing::info!(kind, name = %write.name, reason, "{message}");

        let mut object = DynamicObject::new(&write.name.0, &write.resource)
            .within(&self.cluster.namespace)
            .object_ref(&write.resource);
        object.uid = Some(write.uid.clone());
        let note = &message[..message.floor_char_boundary(MAX_EVENT_NOTE_BYTES)];
        let event = Event {
            type_: EventType::Warning,
            reason: reason.clone(),
            note: Some(note.to_owned()),
            action: condition.type_.clone(),
            secondary: None,
        };
        if let Err(error) = self.recorder.publish(&event, &object).await {
            tracing::warn!(%error, "cannot record an Event");
        }
    }
}

/// Returns `key` when its object may be written again.
async fn back_off(key: ObjectKey) -> ObjectKey {
    tokio::time::sleep(RETRY_DELAY).await;
    key
}

/// Builds the JSON Patch (RFC 6902) request that replaces an object's status.
///
/// The patch tests the UID, so that it cannot reach a newer object of the same name. It is put
/// together as text, because the status is JSON text already.
fn patch_request(api: &Api<DynamicObject>, write: &StatusWrite) -> Result<Request<Vec<u8>>> {
    let uid = json!(write.uid);
    let status = &write.status;
    let test_uid = format!(r#"{{"op":"test","path":"/metadata/uid","value":{uid}}}"#);
    let patch = format!(r#"[{test_uid},{{"op":"add","path":"/status","value":{status}}}]"#);
    let collection = api.resource_url();
    let name = &write.name;
    let url = format!("{collection}/{name}/status?fieldManager={CONTROLLER_NAME}");
    let request = Request::patch(url).header(CONTENT_TYPE, "application/json-patch+json");
    Ok(request.body(patch.into_bytes())?)
}
