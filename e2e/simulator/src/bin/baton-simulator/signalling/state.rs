//! The state of one phone's signalling task, and that task's edits to the phone's objects.

use std::{collections::BTreeMap, net::IpAddr, sync::Arc};

use anyhow::Result;
use baton_crds::{Name, UserEquipment};
use ipnet::IpNet;
use kube::ResourceExt;
use serde_json::{Value, json};
use tokio::task::JoinSet;

use crate::{
    device::PhoneNetns,
    phone::Phone,
    radio::{Radio, UeObjects},
};

/// The state of one phone's signalling task.
pub struct Signalling {
    /// The name of the phone's objects.
    pub name: String,
    pub radio: Arc<Radio>,
    pub phone: Arc<Phone>,
    /// The task that reads each session's device, by the session's name.
    pub uplink_tasks: BTreeMap<Name, JoinSet<()>>,
    /// The phone's network namespace, which is made with its first device.
    pub netns: Option<PhoneNetns>,
    /// The DNS servers that were last written to the namespace's `resolv.conf`.
    pub resolvers: Option<Vec<IpAddr>>,
    /// Whether sessions have been released because data is off.
    pub released_for_data_off: bool,
    /// The route that keeps one service working while sessions are released for data off.
    pub service_route: Option<ServiceRoute>,
    /// The object as this task's last edit left it. The watch may still show an older version.
    pub last_written: Option<UserEquipment>,
}

/// A route that sends a service's traffic over one session.
#[derive(Clone, PartialEq)]
pub struct ServiceRoute {
    pub session: Name,
    pub prefix: IpNet,
}

impl Signalling {
    pub fn new(name: String, radio: Arc<Radio>) -> Self {
        let phone = Phone::new(!radio.flags.no_buffering, radio.flags.marker_timeout);
        Self {
            name,
            radio,
            phone,
            uplink_tasks: BTreeMap::new(),
            netns: None,
            resolvers: None,
            released_for_data_off: false,
            service_route: None,
            last_written: None,
        }
    }

    /// Whether the watch has yet to show this task's last edit.
    pub fn is_watch_behind(&self, objects: &UeObjects) -> bool {
        let Some(written) = &self.last_written else {
            return false;
        };
        objects.values().any(|ue| {
            ue.uid() == written.uid() && ue.metadata.generation < written.metadata.generation
        })
    }

    /// Applies a merge patch to a UE's attachment, on condition that the UE has not changed.
    ///
    /// If the UE has changed or is gone, this does nothing: the watch is about to show that.
    pub async fn edit_attachment_if_unchanged(
        &mut self,
        namespace: &str,
        ue: &UserEquipment,
        attachment: Value,
    ) -> Result<()> {
        const NOT_FOUND: u16 = 404;
        const CONFLICT: u16 = 409;

        let patch = json!({
            "spec": {"attachment": attachment},
            "metadata": {"resourceVersion": ue.resource_version()},
        });
        match self.radio.mobility(namespace).edit(&self.name, patch).await {
            Ok(written) => self.last_written = Some(written),
            Err(kube::Error::Api(status)) if matches!(status.code, NOT_FOUND | CONFLICT) => {}
            Err(error) => return Err(error.into()),
        }
        Ok(())
    }
}
