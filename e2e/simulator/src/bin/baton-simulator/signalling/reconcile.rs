//! The loop of a phone's signalling task, and the order of its steps.

use std::{sync::Arc, time::Duration};

use anyhow::Result;
use baton_crds::{Attachment, Name, State, UserEquipment};
use serde_json::{Value, json};
use tokio::sync::watch;

use super::{service_request::all_paths_are_idle, state::Signalling};
use crate::{
    radio::{PhoneProcedure, Radio, UeObjects},
    roaming::{self, AttachedUe},
};

/// The time after which a step that failed is tried again.
const RETRY_DELAY: Duration = Duration::from_secs(1);

/// Runs the signalling of the phone `name`, for as long as its objects are watched.
pub async fn run(name: String, radio: Arc<Radio>, mut watched: watch::Receiver<UeObjects>) {
    let mut signalling = Signalling::new(name, radio);
    loop {
        let objects = watched.borrow_and_update().clone();
        let mut failed = false;
        if !signalling.is_watch_behind(&objects)
            && let Err(error) = signalling.reconcile(&objects).await
        {
            tracing::warn!(ue = signalling.name, "{error:#}");
            failed = true;
        }
        tokio::select! {
            changed = watched.changed() => if changed.is_err() { return },
            () = signalling.phone.signalling_needed.notified() => {}
            () = tokio::time::sleep(RETRY_DELAY), if failed => {}
        }
    }
}

impl Signalling {
    /// Brings the radio state into line with the objects, and makes the first edit that is due.
    ///
    /// Further edits wait for the next call, which comes when the watch shows this one.
    async fn reconcile(&mut self, objects: &UeObjects) -> Result<()> {
        let serving = roaming::serving(objects);

        let station = serving.and_then(|serving| self.wanted_station(serving));
        let radio_gap = self.radio.flags.radio_gap;
        if self.phone.move_to(station.as_ref(), radio_gap) {
            self.radio.count(PhoneProcedure::Handover);
        }
        self.reconcile_devices(serving.map(|serving| serving.ue))
            .await?;
        if objects.is_empty() {
            self.netns = None;
            self.resolvers = None;
        }
        self.reconcile_contexts(objects);

        for (namespace, ue) in objects {
            if let Some(patch) = self.attachment_corrections(namespace, ue) {
                return self
                    .edit_attachment_if_unchanged(namespace, ue, patch)
                    .await;
            }
        }
        if let Some(edit) = roaming::next_edit(objects)? {
            let ue = &objects[edit.namespace];
            return self
                .edit_attachment_if_unchanged(edit.namespace, ue, edit.patch)
                .await;
        }
        if let Some(serving) = serving {
            self.enter_other_system(serving).await?;
            self.wake_if_needed(serving).await?;
        }
        Ok(())
    }

    /// The station at which the phone should be on the air, if any.
    fn wanted_station(&self, serving: AttachedUe) -> Option<Name> {
        if serving.attachment.state == State::Connected {
            return Some(serving.attachment.base_station.clone());
        }
        if all_paths_are_idle(serving.ue) {
            return None;
        }
        // As in a real S1 release (TS 23.401 clause 5.3.5), the radio connection goes only after
        // the gateways have stopped sending.
        self.phone.update(|state| state.station.clone())
    }

    /// The patch that gives an attachment the right tunnels and no used resume ID, if it needs one.
    fn attachment_corrections(&self, namespace: &str, ue: &UserEquipment) -> Option<Value> {
        let attachment = ue.spec.attachment.as_ref()?;
        let tunnels = self.wanted_tunnels(namespace, attachment);
        if self.has_used_resume_id(ue, attachment) {
            return Some(json!({"tunnels": tunnels, "resumeId": null}));
        }
        let written = &attachment.tunnels;
        if tunnels.len() == written.len() && tunnels.iter().all(|tunnel| written.contains(tunnel)) {
            return None;
        }
        Some(json!({"tunnels": tunnels, "resumeId": attachment.resume_id}))
    }

    /// Whether an attachment at a simulated station holds a resume ID that has had its one use.
    fn has_used_resume_id(&self, ue: &UserEquipment, attachment: &Attachment) -> bool {
        let Some(status) = &ue.status else {
            return false;
        };
        attachment.resume_id.is_some()
            && status.resumed_with == attachment.resume_id
            && self.radio.has_station(&attachment.base_station)
    }
}
