//! One phone's mobility manager. It compares the objects with the air, and mends one or the other.

mod devices;
mod legs;
mod transfer;
mod waking;

use std::{collections::BTreeMap, net::IpAddr, sync::Arc, time::Duration};

use anyhow::Result;
use baton_crds::{Name, State, UserEquipment};
use kube::ResourceExt;
use serde_json::{Value, json};
use tokio::{sync::watch, task::JoinSet};

use crate::{
    device::Home,
    phone::Phone,
    radio::{Radio, Records},
    roaming,
};

const RETRY: Duration = Duration::from_secs(1);

pub struct Signalling {
    name: String,
    radio: Arc<Radio>,
    phone: Arc<Phone>,
    /// By session: the task that reads its device.
    readers: BTreeMap<Name, JoinSet<()>>,
    home: Option<Home>,
    resolvers: Option<Vec<IpAddr>>,
    /// Data is off, and sessions have been released for it.
    is_cut_off: bool,
    /// The service that goes over a remaining session meanwhile.
    diverted: Option<(Name, ipnet::IpNet)>,
    /// The object as the last edit left it. The watch may still show an older one.
    written: Option<UserEquipment>,
}

/// One of the annotations that say how a phone behaves.
pub fn setting<'a>(ue: &'a UserEquipment, key: &str) -> Option<&'a str> {
    ue.annotations()
        .get(&format!("simulator.baton.dev/{key}"))
        .map(String::as_str)
}

impl Signalling {
    pub fn new(name: String, radio: Arc<Radio>) -> Self {
        let phone = Phone::new(!radio.flags.no_buffering, radio.flags.marker_timeout);
        Self {
            name,
            radio,
            phone,
            readers: BTreeMap::new(),
            home: None,
            resolvers: None,
            is_cut_off: false,
            diverted: None,
            written: None,
        }
    }

    pub async fn run(mut self, mut records: watch::Receiver<Records>) {
        loop {
            let current = records.borrow_and_update().clone();
            let is_behind = |ue: &Arc<UserEquipment>| {
                let written = self
                    .written
                    .as_ref()
                    .filter(|written| written.uid() == ue.uid());
                written.is_some_and(|written| ue.metadata.generation < written.metadata.generation)
            };
            let result = if current.values().any(is_behind) {
                Ok(())
            } else {
                self.step(&current).await
            };
            let failed = result
                .inspect_err(|error| tracing::warn!(ue = self.name, "{error:#}"))
                .is_err();
            tokio::select! {
                changed = records.changed() => if changed.is_err() { return },
                () = self.phone.bell.notified() => {}
                () = tokio::time::sleep(RETRY), if failed => {}
            }
        }
    }

    async fn step(&mut self, records: &Records) -> Result<()> {
        let serving = roaming::serving(records);
        // As in a real release, the radio goes only after the gateways have stopped sending.
        let heading = serving.and_then(|(_, ue, attachment)| match attachment.state {
            State::Connected => Some(attachment.base_station.clone()),
            _ if waking::is_asleep(ue) => None,
            _ => self.phone.with(|air| air.heading.clone()),
        });
        if self
            .phone
            .head_for(heading.as_ref(), self.radio.flags.radio_gap)
        {
            self.radio.count("handover");
        }
        self.fit_devices(serving.map(|(_, ue, _)| ue)).await?;
        if records.is_empty() {
            (self.home, self.resolvers) = (None, None);
        }
        self.fit_legs(records);

        for (namespace, ue) in records {
            if let Some(edit) = self.corrections(namespace, ue) {
                return self
                    .edit(namespace, ue, json!({"spec": {"attachment": edit}}))
                    .await;
            }
        }
        if let Some((namespace, edit)) = roaming::next_edit(records)? {
            return self
                .edit(
                    namespace,
                    &records[namespace],
                    json!({"spec": {"attachment": edit}}),
                )
                .await;
        }
        let Some((namespace, ue, attachment)) = serving else {
            return Ok(());
        };
        self.enter_system(namespace, ue, attachment).await?;
        self.wake(namespace, ue, attachment).await
    }

    /// What the attachment should say, if it says something else.
    fn corrections(&self, namespace: &str, ue: &UserEquipment) -> Option<Value> {
        let attachment = ue.spec.attachment.as_ref()?;
        let tunnels = self.tunnels(namespace, attachment);
        let same = tunnels.len() == attachment.tunnels.len()
            && tunnels.iter().all(|t| attachment.tunnels.contains(t));
        // A resume ID is good for one use.
        let spent = attachment.resume_id.is_some()
            && ue
                .status
                .as_ref()
                .is_some_and(|status| status.resumed_with == attachment.resume_id)
            && self.radio.stations.contains_key(&attachment.base_station);
        let resume_id = attachment.resume_id.as_ref().filter(|_| !spent);
        (!same || spent).then(|| json!({"tunnels": tunnels, "resumeId": resume_id}))
    }

    /// Does nothing if the object has changed meanwhile: the watch is about to tell of that.
    async fn edit(&mut self, namespace: &str, ue: &UserEquipment, mut patch: Value) -> Result<()> {
        patch["metadata"]["resourceVersion"] = json!(ue.resource_version());
        match self.radio.domain(namespace).edit(&self.name, patch).await {
            Ok(written) => self.written = Some(written),
            Err(kube::Error::Api(status)) if matches!(status.code, 404 | 409) => {}
            Err(error) => return Err(error.into()),
        }
        Ok(())
    }
}
