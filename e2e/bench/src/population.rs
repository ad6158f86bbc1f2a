//! Creates and moves the UEs of one namespace, and watches for them to be Programmed.

use std::{
    collections::{HashMap, HashSet},
    ops::Range,
    time::{Duration, Instant},
};

use anyhow::Result;
use baton_crds::UserEquipment;
use baton_e2e::lab::Lab;
use futures::{StreamExt, TryStreamExt};
use kube::{
    Api, ResourceExt,
    api::{Patch, PatchParams, PostParams},
    runtime::{WatchStreamExt, watcher},
};
use serde_json::{Value, json};
use tokio::sync::watch;

use crate::{
    objects::{SESSION, TARGET_STATION, attached_ue, attachment, ue_name},
    samples::milliseconds_since,
};

/// How many UEs are created at once.
const CONCURRENT_CREATES: usize = 16;
/// How long any wait for the watch may last.
const WATCH_TIMEOUT: Duration = Duration::from_secs(900);

/// One namespace's UEs.
pub struct Population {
    api: Api<UserEquipment>,
    programmed: watch::Receiver<ProgrammedUes>,
}

/// What a watch has seen of the UEs that were Programmed, by their names.
#[derive(Default)]
struct ProgrammedUes {
    /// The last generation at which each UE was Programmed.
    generations: HashMap<String, i64>,
    /// The UEs whose session has shown two DNS servers.
    with_two_dns_servers: HashSet<String>,
}

impl ProgrammedUes {
    fn record(&mut self, ue: &UserEquipment) {
        let generation = ue.metadata.generation.unwrap_or(0);
        self.generations.insert(ue.name_any(), generation);
        if let Some(session) = ue.established(SESSION)
            && session.dns_servers.len() == 2
        {
            self.with_two_dns_servers.insert(ue.name_any());
        }
    }
}

impl Population {
    /// Starts to watch a namespace's UEs.
    pub fn watch(lab: &Lab, namespace: &str) -> Self {
        let api = Api::namespaced(lab.apiserver.client.clone(), namespace);
        let (sender, programmed) = watch::channel(ProgrammedUes::default());
        let task = record_programmed_ues(api.clone(), sender);
        lab.apiserver.runtime.spawn(task);
        Self { api, programmed }
    }

    /// Creates attached UEs, and returns the seconds until all are Programmed.
    ///
    /// In a namespace with no operator, pass a `status` to be written as the operator would. The
    /// UEs with lower numbers must exist already.
    pub async fn create(&self, numbers: Range<u32>, status: Option<&Value>) -> Result<f64> {
        let total = numbers.end as usize;
        let start = Instant::now();
        futures::stream::iter(numbers)
            .map(Ok)
            .try_for_each_concurrent(CONCURRENT_CREATES, |number| self.create_one(number, status))
            .await?;
        self.wait_until(|ues| ues.generations.len() >= total)
            .await?;
        Ok(start.elapsed().as_secs_f64())
    }

    async fn create_one(&self, number: u32, status: Option<&Value>) -> Result<()> {
        let ue = serde_json::from_value(attached_ue(number))?;
        let created = self.api.create(&PostParams::default(), &ue).await?;
        if let Some(status) = status {
            let operations = json!([{"op": "add", "path": "/status", "value": status}]);
            let patch = Patch::Json::<()>(serde_json::from_value(operations)?);
            self.api
                .patch_status(&created.name_any(), &PatchParams::default(), &patch)
                .await?;
        }
        Ok(())
    }

    /// A UE's status, as JSON.
    pub async fn status(&self, number: u32) -> Result<Value> {
        let ue = self.api.get(&ue_name(number)).await?;
        Ok(json!(ue.status))
    }

    /// Hands a UE over, and returns the milliseconds from the write until the UE is Programmed.
    pub async fn time_handover(&self, number: u32) -> Result<f64> {
        let name = ue_name(number);
        let patch = handover_patch(number);
        let parameters = PatchParams::default();
        let start = Instant::now();
        let edited = self.api.patch(&name, &parameters, &patch).await?;
        let generation = edited.metadata.generation;
        self.wait_until(|ues| ues.generations.get(&name).copied() == generation)
            .await?;
        Ok(milliseconds_since(start))
    }

    /// Makes the write of a handover, and returns the milliseconds that the write alone takes.
    pub async fn time_handover_write(&self, number: u32) -> Result<f64> {
        let name = ue_name(number);
        let patch = handover_patch(number);
        let parameters = PatchParams::default();
        let start = Instant::now();
        self.api.patch(&name, &parameters, &patch).await?;
        Ok(milliseconds_since(start))
    }

    /// Waits until `count` UEs have been Programmed with two DNS servers.
    pub async fn wait_for_two_dns_servers(&self, count: u32) -> Result<()> {
        self.wait_until(|ues| ues.with_two_dns_servers.len() >= count as usize)
            .await
    }

    async fn wait_until(&self, condition: impl FnMut(&ProgrammedUes) -> bool) -> Result<()> {
        let mut programmed = self.programmed.clone();
        tokio::time::timeout(WATCH_TIMEOUT, programmed.wait_for(condition)).await??;
        Ok(())
    }
}

/// Watches UEs for ever, and records each one that is Programmed.
async fn record_programmed_ues(api: Api<UserEquipment>, programmed: watch::Sender<ProgrammedUes>) {
    let mut changes = watcher(api, watcher::Config::default())
        .default_backoff()
        .applied_objects()
        .boxed();
    while let Some(change) = changes.next().await {
        if let Ok(ue) = change
            && ue.is_programmed()
        {
            programmed.send_modify(|ues| ues.record(&ue));
        }
    }
}

/// The patch that moves a UE to the target base station.
fn handover_patch(number: u32) -> Patch<Value> {
    Patch::Merge(json!({"spec": {"attachment": attachment(TARGET_STATION, number)}}))
}
