//! Writes statuses and their Events: one write at a time for each object, and the newest wins.

use std::{
    collections::{HashMap, HashSet},
    time::{Duration, Instant},
};

use anyhow::Result;
use baton_crds::Name;
use baton_service::Service;
use futures::{FutureExt, StreamExt, stream::FuturesUnordered};
use kube::{
    Api, Resource,
    api::DynamicObject,
    runtime::events::{Event, EventType, Recorder},
};
use prometheus_client::metrics::counter::Counter;
use serde_json::json;
use tokio::sync::mpsc;

use super::{Cluster, RETRY, window::Window};
use baton_operator_core::{Priority, PriorityQueue, StatusWrite};

const PARALLEL_MOVES: usize = 48;
/// After a backlog of this many, the memory that it took is given back.
const LARGE_BACKLOG: usize = 1000;
const TIMEOUT: Duration = Duration::from_secs(30);
const MANAGER: &str = "baton-operator";

pub struct StatusWriter(mpsc::UnboundedSender<StatusWrite>);

type Key = (String, Name);

impl StatusWriter {
    pub fn start(cluster: &Cluster, service: &mut Service) -> Self {
        let (written, failed) = (Counter::default(), Counter::default());
        service.metrics.register(
            "status_writes",
            "Statuses written to the API",
            written.clone(),
        );
        service.metrics.register(
            "status_write_failures",
            "Status writes that will be tried again",
            failed.clone(),
        );
        let recorder = Recorder::new(cluster.client.clone(), MANAGER.into());
        let (sender, writes) = mpsc::unbounded_channel();
        service.spawn(
            "writing statuses",
            Worker {
                cluster: cluster.clone(),
                recorder,
                written,
                failed,
            }
            .run(writes),
        );
        Self(sender)
    }

    pub fn write(&self, write: StatusWrite) {
        // The worker's end ends the program.
        let _ = self.0.send(write);
    }
}

struct Worker {
    cluster: Cluster,
    recorder: Recorder,
    written: Counter,
    failed: Counter,
}

impl Worker {
    async fn run(self, mut writes: mpsc::UnboundedReceiver<StatusWrite>) -> Result<()> {
        let (mut pending, mut order) =
            (HashMap::<Key, StatusWrite>::new(), PriorityQueue::default());
        let (mut busy, mut running) = (HashMap::<Key, Priority>::new(), FuturesUnordered::new());
        // Writes that have failed wait without taking up the window.
        let (mut resting, mut rests) = (HashSet::<Key>::new(), FuturesUnordered::new());
        let others = |busy: &HashMap<Key, Priority>| {
            busy.values()
                .filter(|priority| **priority != Priority::Move)
                .count()
        };
        let (mut window, mut had_backlog) = (Window::default(), false);
        loop {
            let key = tokio::select! {
                Some(mut write) = writes.recv() => {
                    let key = (write.resource.kind.clone(), write.name.clone());
                    write.priority = pending.get(&key).map_or(write.priority, |older| older.priority.min(write.priority));
                    pending.insert(key.clone(), write);
                    key
                }
                Some((key, outcome)) = running.next() => {
                    let key: Key = key;
                    busy.remove(&key);
                    match outcome {
                        Ok(took) => window.note(took),
                        Err(write) => {
                            pending.entry(key.clone()).or_insert(write);
                            resting.insert(key.clone());
                            let key = key.clone();
                            rests.push(tokio::time::sleep(RETRY).map(|()| key));
                        }
                    }
                    key
                }
                Some(key) = rests.next() => {
                    resting.remove(&key);
                    key
                }
                else => return Ok(()),
            };
            if let Some(write) = pending
                .get(&key)
                .filter(|_| !busy.contains_key(&key) && !resting.contains(&key))
            {
                order.push(key, write.priority);
            }
            while let lowest = if others(&busy) < window.size() {
                Priority::Sweep
            } else {
                Priority::Move
            } && busy.len() - others(&busy) < PARALLEL_MOVES
                && let Some((key, write)) =
                    order.pop(lowest).and_then(|key| pending.remove_entry(&key))
            {
                busy.insert(key.clone(), write.priority);
                running.push(self.attempt(key, write));
            }
            had_backlog |= pending.len() >= LARGE_BACKLOG;
            if busy.is_empty() && pending.is_empty() && std::mem::take(&mut had_backlog) {
                (pending, order) = Default::default();
                tokio::task::spawn_blocking(baton_service::heap::trim);
            }
        }
    }

    /// Returns how long it took, or gives the write back if it should be tried again.
    async fn attempt(&self, key: Key, write: StatusWrite) -> (Key, Result<Duration, StatusWrite>) {
        let began = Instant::now();
        match tokio::time::timeout(TIMEOUT, self.send(&write))
            .await
            .unwrap_or_else(|late| Err(late.into()))
        {
            Ok(()) => (key, Ok(began.elapsed())),
            Err(error) => {
                tracing::warn!(kind = key.0, name = %key.1, %error, "cannot write a status; retrying");
                self.failed.inc();
                (key, Err(write))
            }
        }
    }

    async fn send(&self, write: &StatusWrite) -> Result<()> {
        let api = Api::<DynamicObject>::namespaced_with(
            self.cluster.client.clone(),
            &self.cluster.namespace,
            &write.resource,
        );
        let (uid, status) = (json!(write.uid), &write.status);
        let patch = format!(
            r#"[{{"op":"test","path":"/metadata/uid","value":{uid}}},{{"op":"add","path":"/status","value":{status}}}]"#
        );
        let request = hyper::Request::patch(format!(
            "{}/{}/status?fieldManager={MANAGER}",
            api.resource_url(),
            write.name
        ))
        .header("content-type", "application/json-patch+json")
        // The watch brings the object, so the answer is not parsed.
        .body(patch.into_bytes())?;
        if let Err(error) = self.cluster.client.request_text(request).await {
            let current = api.get_metadata_opt(&write.name.0).await?;
            let exists =
                current.is_some_and(|object| object.metadata.uid.as_ref() == Some(&write.uid));
            return if exists { Err(error.into()) } else { Ok(()) };
        }
        self.written.inc();
        for condition in &write.warnings {
            let mut reference = DynamicObject::new(&write.name.0, &write.resource)
                .within(&self.cluster.namespace)
                .object_ref(&write.resource);
            reference.uid = Some(write.uid.clone());
            let (kind, reason) = (&write.resource.kind, &condition.reason);
            tracing::info!(kind, name = %write.name, reason, "{}", condition.message);
            let event = Event {
                type_: EventType::Warning,
                reason: condition.reason.clone(),
                note: Some(
                    condition.message[..condition.message.floor_char_boundary(1024)].to_owned(),
                ),
                action: condition.type_.clone(),
                secondary: None,
            };
            if let Err(error) = self.recorder.publish(&event, &reference).await {
                tracing::warn!(%error, "cannot record an Event");
            }
        }
        Ok(())
    }
}
