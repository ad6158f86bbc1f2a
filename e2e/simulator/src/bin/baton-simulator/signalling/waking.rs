//! Service request and resume.

use std::time::Duration;

use anyhow::{Result, ensure};
use baton_crds::{Attachment, Name, State, UserEquipment};
use kube::api::ListParams;
use serde_json::json;

use super::{Signalling, setting};

pub(super) fn is_asleep(ue: &UserEquipment) -> bool {
    ue.status
        .iter()
        .flat_map(|status| &status.sessions)
        .all(|session| session.serving.idle)
}

impl Signalling {
    /// A sleeping phone wakes when it is paged or has something to send.
    pub(super) async fn wake(
        &mut self,
        namespace: &str,
        ue: &UserEquipment,
        attachment: &Attachment,
    ) -> Result<()> {
        let Some(status) = ue
            .status
            .as_ref()
            .filter(|_| attachment.state != State::Connected && is_asleep(ue))
        else {
            return Ok(());
        };
        let paged = status.paging && setting(ue, "ignore-paging") != Some("true");
        if !paged
            && self
                .phone
                .with(|air| air.bearers.values().all(|bearer| bearer.unsent.is_empty()))
        {
            return Ok(());
        }
        let station = setting(ue, "camped-at")
            .map_or(attachment.base_station.clone(), |name| Name(name.into()));
        if !self.radio.stations.contains_key(&station) {
            return Ok(());
        }
        let uplink_from = setting(ue, "uplink-from").unwrap_or("answer");
        ensure!(
            matches!(uplink_from, "answer" | "context"),
            "uplink-from is answer or context, not {uplink_from}"
        );

        // A resuming phone gives the new site nothing but its ID. If that finds no context, the
        // phone falls back to a service request.
        let mut context = None;
        if let Some(id) = &status.resume_id {
            let selector = ListParams::default().fields(&format!("status.resumeId={id}"));
            context = self
                .radio
                .domain(namespace)
                .0
                .list(&selector)
                .await?
                .items
                .pop();
        }
        let resume_id = context.as_ref().and(status.resume_id.as_ref());
        self.radio.count(if resume_id.is_some() {
            "resume"
        } else {
            "service_request"
        });

        self.phone.head_for(Some(&station), Duration::ZERO);
        if uplink_from == "context" || resume_id.is_some() {
            self.phone.with(|air| {
                for (name, bearer) in &mut air.bearers {
                    let old = context
                        .as_ref()
                        .unwrap_or(ue)
                        .established(&name.0)
                        .map(|old| old.serving.uplink);
                    if let Some(leg) = self.leg(bearer, namespace, &station) {
                        leg.uplink = old.filter(|_| uplink_from == "context");
                    }
                }
            });
        }
        let cell = attachment
            .cell
            .filter(|_| station == attachment.base_station);
        let attachment = json!({
            "state": State::Connected,
            "baseStation": station,
            "cell": cell,
            "resumeId": resume_id,
            "tunnels": self.tunnels(namespace, attachment),
        });
        // Unconditional, unlike other edits: the phone is on the air already.
        let patch = json!({
            "metadata": {"annotations": {"simulator.baton.dev/camped-at": null}},
            "spec": {"attachment": attachment},
        });
        self.written = Some(self.radio.domain(namespace).edit(&self.name, patch).await?);
        Ok(())
    }
}
