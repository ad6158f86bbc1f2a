//! Writes statuses and their Events: one write at a time for each object, and the newest wins.

use std::{
    collections::{HashMap, HashSet, VecDeque},
    time::Duration,
};

use anyhow::Result;
use baton_crds::Name;
use baton_service::Service;
use futures::{StreamExt, stream::FuturesUnordered};
use kube::{
    Api, Resource,
    api::{DynamicObject, Patch, PatchParams},
    runtime::events::{Event, EventType, Recorder},
};
use prometheus_client::metrics::counter::Counter;
use serde_json::json;
use tokio::sync::mpsc;

use super::{Cluster, RETRY};
use crate::store::StatusWrite;

const PARALLEL_WRITES: usize = 32;
const TIMEOUT: Duration = Duration::from_secs(30);
const MANAGER: &str = "baton-operator";

pub struct StatusWriter(mpsc::UnboundedSender<StatusWrite>);

type Key = (String, Name);

impl StatusWriter {
    pub fn start(cluster: &Cluster, service: &mut Service) -> Self {
        let (written, failed) = (Counter::default(), Counter::default());
        service.metrics.register("status_writes", "Statuses written to the API", written.clone());
        service.metrics.register(
            "status_write_failures",
            "Status writes that will be tried again",
            failed.clone(),
        );
        let recorder = Recorder::new(cluster.client.clone(), MANAGER.into());
        let (sender, writes) = mpsc::unbounded_channel();
        service.spawn(
            "writing statuses",
            Worker { cluster: cluster.clone(), recorder, written, failed }.run(writes),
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
        let (mut pending, mut order) = (HashMap::<Key, StatusWrite>::new(), VecDeque::new());
        let (mut busy, mut running) = (HashSet::<Key>::new(), FuturesUnordered::new());
        loop {
            tokio::select! {
                Some(write) = writes.recv() => {
                    let key = (write.resource.kind.clone(), write.name.clone());
                    if pending.insert(key.clone(), write).is_none() && !busy.contains(&key) {
                        order.push_back(key);
                    }
                }
                Some((key, unfinished)) = running.next() => {
                    busy.remove(&key);
                    if let Some(write) = unfinished {
                        pending.entry(key.clone()).or_insert(write);
                    }
                    if pending.contains_key(&key) {
                        order.push_back(key);
                    }
                }
                else => return Ok(()),
            }
            while busy.len() < PARALLEL_WRITES
                && let Some((key, write)) = order.pop_front().and_then(|key| pending.remove_entry(&key))
            {
                busy.insert(key.clone());
                running.push(self.attempt(key, write));
            }
        }
    }

    /// Gives the write back if it should be tried again.
    async fn attempt(&self, key: Key, write: StatusWrite) -> (Key, Option<StatusWrite>) {
        match tokio::time::timeout(TIMEOUT, self.send(&write)).await.unwrap_or_else(|late| Err(late.into())) {
            Ok(()) => (key, None),
            Err(error) => {
                tracing::warn!(kind = key.0, name = %key.1, %error, "cannot write a status; retrying");
                self.failed.inc();
                tokio::time::sleep(RETRY).await;
                (key, Some(write))
            }
        }
    }

    async fn send(&self, write: &StatusWrite) -> Result<()> {
        let api = Api::<DynamicObject>::namespaced_with(
            self.cluster.client.clone(),
            &self.cluster.namespace,
            &write.resource,
        );
        let patch = Patch::Json::<()>(serde_json::from_value(json!([
            {"op": "test", "path": "/metadata/uid", "value": write.uid},
            {"op": "add", "path": "/status", "value": write.status},
        ]))?);
        let parameters = PatchParams { field_manager: Some(MANAGER.into()), ..PatchParams::default() };
        let object = match api.patch_status(&write.name.0, &parameters, &patch).await {
            Ok(object) => object,
            Err(error) => {
                let current = api.get_metadata_opt(&write.name.0).await?;
                let exists = current.is_some_and(|object| object.metadata.uid.as_ref() == Some(&write.uid));
                return if exists { Err(error.into()) } else { Ok(()) };
            }
        };
        self.written.inc();
        for condition in &write.warnings {
            let (kind, reason) = (&write.resource.kind, &condition.reason);
            tracing::info!(kind, name = %write.name, reason, "{}", condition.message);
            let event = Event {
                type_: EventType::Warning,
                reason: condition.reason.clone(),
                note: Some(condition.message[..condition.message.floor_char_boundary(1024)].to_owned()),
                action: condition.type_.clone(),
                secondary: None,
            };
            if let Err(error) = self.recorder.publish(&event, &object.object_ref(&write.resource)).await {
                tracing::warn!(%error, "cannot record an Event");
            }
        }
        Ok(())
    }
}
