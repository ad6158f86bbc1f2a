//! The ways in which a sleeping phone wakes.
//!
//! An idle phone makes a service request when it has uplink to send (TS 23.401 clause 5.3.4.1,
//! TS 23.502 clause 4.2.3.2) or is paged (clauses 5.3.4.3 and 4.2.3.3). A suspended phone resumes
//! its connection instead (TS 23.401 clause 5.3.5A).

use std::time::Duration;

use anyhow::Result;
use baton_crds::{Name, ResumeId, State, UserEquipment, UserEquipmentStatus};
use kube::api::ListParams;
use serde_json::json;

use super::state::Signalling;
use crate::{
    annotations::{self, UplinkSource},
    radio::PhoneProcedure,
    roaming::AttachedUe,
};

/// Whether the gateways have stopped sending to a UE's base station, in every session.
pub(super) fn all_paths_are_idle(ue: &UserEquipment) -> bool {
    let Some(status) = &ue.status else {
        return true;
    };
    status.sessions.iter().all(|session| session.serving.idle)
}

impl Signalling {
    /// Wakes a sleeping phone if it is paged or has something to send.
    pub(super) async fn wake_if_needed(&mut self, serving: AttachedUe<'_>) -> Result<()> {
        let AttachedUe {
            namespace,
            ue,
            attachment,
        } = serving;
        let Some(status) = &ue.status else {
            return Ok(());
        };
        let is_asleep = attachment.state != State::Connected && all_paths_are_idle(ue);
        if !is_asleep || !self.has_reason_to_wake(ue, status) {
            return Ok(());
        }
        let station = annotations::camped_at(ue).unwrap_or_else(|| attachment.base_station.clone());
        if !self.radio.has_station(&station) {
            return Ok(());
        }
        let uplink_source = annotations::uplink_from(ue)?;

        // A resuming phone gives the new station nothing but its resume ID. If that ID finds no UE
        // context, the phone falls back to a service request.
        let suspended = match &status.resume_id {
            Some(id) => self.retrieve_ue_context(namespace, id).await?,
            None => None,
        };
        let (procedure, resume_id) = match suspended {
            Some(_) => (PhoneProcedure::Resume, status.resume_id.as_ref()),
            None => (PhoneProcedure::ServiceRequest, None),
        };
        self.radio.count(procedure);

        self.phone.move_to(Some(&station), Duration::ZERO);
        if uplink_source == UplinkSource::Context || resume_id.is_some() {
            let stored = suspended.as_ref().unwrap_or(ue);
            self.restore_contexts(namespace, &station, stored, uplink_source);
        }
        self.write_connected(serving, &station, resume_id).await
    }

    /// Whether the phone answers paging, or has uplink waiting.
    fn has_reason_to_wake(&self, ue: &UserEquipment, status: &UserEquipmentStatus) -> bool {
        if status.paging && !annotations::ignores_paging(ue) {
            return true;
        }
        self.phone.update(|state| {
            let mut bearers = state.bearers.values();
            bearers.any(|bearer| !bearer.unsent_uplink.is_empty())
        })
    }

    /// Finds the suspended UE that has this resume ID, as a new base station would.
    async fn retrieve_ue_context(
        &self,
        namespace: &str,
        id: &ResumeId,
    ) -> Result<Option<UserEquipment>> {
        let selector = ListParams::default().fields(&format!("status.resumeId={id}"));
        let mut found = self.radio.mobility(namespace).0.list(&selector).await?;
        Ok(found.items.pop())
    }

    /// Sets every bearer up at a station from the stored UE, before the status shows a new path.
    fn restore_contexts(
        &self,
        namespace: &str,
        station: &Name,
        stored: &UserEquipment,
        uplink_source: UplinkSource,
    ) {
        self.phone.update(|state| {
            for (session_name, bearer) in &mut state.bearers {
                let Some(context) = self.ensure_context(bearer, namespace, station) else {
                    continue;
                };
                context.uplink = match uplink_source {
                    UplinkSource::Answer => None,
                    UplinkSource::Context => stored
                        .established(&session_name.0)
                        .map(|session| session.serving.uplink),
                };
            }
        });
    }

    /// Writes into the UE's attachment that the phone is connected at a station.
    ///
    /// Unlike other edits this one is unconditional, since the phone is on the air already.
    async fn write_connected(
        &mut self,
        serving: AttachedUe<'_>,
        station: &Name,
        resume_id: Option<&ResumeId>,
    ) -> Result<()> {
        let cell = if *station == serving.attachment.base_station {
            serving.attachment.cell
        } else {
            None
        };
        let patch = json!({
            "metadata": {"annotations": {annotations::CAMPED_AT: null}},
            "spec": {"attachment": {
                "state": State::Connected,
                "baseStation": station,
                "cell": cell,
                "resumeId": resume_id,
                "tunnels": self.wanted_tunnels(serving.namespace, serving.attachment),
            }},
        });
        let mobility = self.radio.mobility(serving.namespace);
        self.last_written = Some(mobility.edit(&self.name, patch).await?);
        Ok(())
    }
}
