//! Writing a subscriber's UE object, and waiting for the operator's word on it.

use std::sync::Arc;

use baton_crds::*;
use baton_gtpc::Cause;
use kube::{
    ResourceExt,
    api::{DeleteParams, Patch, PatchParams, PostParams, Preconditions},
};
use serde_json::{Value, json};
use tokio::time::{Instant, timeout_at};

use super::{Failure, Outcome, STRAGGLE, Subscriber};
use crate::context::{Context, GUEST, is_guest};

pub type Ue = Arc<UserEquipment>;

pub fn edit_parameters() -> PatchParams {
    PatchParams {
        field_manager: Some("baton-s11".into()),
        ..Default::default()
    }
}

/// `Programmed`, once it is about the current generation.
pub fn verdict(ue: &UserEquipment) -> Option<&Condition> {
    ue.status
        .as_ref()?
        .conditions
        .get(PROGRAMMED)
        .filter(|found| found.observed_generation == ue.metadata.generation)
}

impl Subscriber {
    pub(super) fn ue(&self) -> Option<Ue> {
        self.front.state().directory.ue(&self.imsi).cloned()
    }

    pub(super) fn attached(&self) -> Outcome<(Ue, Attachment)> {
        let ue = self.ue().ok_or(Cause::CONTEXT_NOT_FOUND)?;
        Ok((
            ue.clone(),
            ue.spec.attachment.clone().ok_or(Cause::CONTEXT_NOT_FOUND)?,
        ))
    }

    /// Merges `spec` into the object's, or makes a guest of it. Returns once the watch shows that.
    pub(super) async fn write(&mut self, mut spec: Value, context: Option<Context>) -> Outcome<()> {
        let annotations =
            json!({S11_CONTEXT: context.as_ref().map(serde_json::to_string).transpose()?});
        let (api, turn) = (
            self.front.api::<UserEquipment>(),
            self.front.writes.acquire().await,
        );
        let written = match self.ue() {
            Some(ue) => {
                let patch = json!({"metadata": {"uid": ue.uid(), "annotations": annotations}, "spec": spec});
                api.patch_metadata(&ue.name_any(), &edit_parameters(), &Patch::Merge(patch))
                    .await?
                    .metadata
            }
            None if spec.get("sessions").is_some() => {
                spec["imsi"] = json!(self.imsi);
                let metadata = json!({"name": format!("guest-{}", self.imsi), "labels": {GUEST: "true"}, "annotations": annotations});
                let guest = serde_json::from_value(json!({"metadata": metadata, "spec": spec}))?;
                self.stray_until = Instant::now() + STRAGGLE;
                let made = api
                    .create(
                        &PostParams {
                            field_manager: edit_parameters().field_manager,
                            dry_run: false,
                        },
                        &guest,
                    )
                    .await?;
                self.stray_until = Instant::now();
                made.metadata
            }
            None => return Err(Cause::CONTEXT_NOT_FOUND.into()),
        };
        drop(turn);
        self.context = context;
        // The API server promises that one kind's versions only grow.
        let version = |metadata: &kube::api::ObjectMeta| {
            metadata.resource_version.as_ref()?.parse::<u128>().ok()
        };
        let is_new = written.generation == Some(1);
        self.until(|ue| {
            ue.map_or(!is_new, |ue| {
                version(&ue.metadata) >= version(&written) || ue.metadata.uid != written.uid
            })
        })
        .await;
        Ok(())
    }

    /// Returns the object once the operator has acted and `is_done`. Status shows only what the gateways hold,
    /// so another session's trouble need not refuse this one.
    pub(super) async fn programmed(&self, is_done: impl Fn(&UserEquipment) -> bool) -> Outcome<Ue> {
        // The operator may have seen the UE before a base station that was learned for it.
        let is_final =
            |found: &Condition| !matches!(&*found.reason, "BaseStationNotFound" | "CellNotFound");
        let is_over = |ue: &UserEquipment| {
            verdict(ue).is_some_and(|found| is_done(ue) || (is_final(found) && !ue.is_programmed()))
        };
        let ue = self
            .until(|ue| ue.is_none_or(is_over))
            .await
            .ok_or(Cause::CONTEXT_NOT_FOUND)?;
        let Some(problem) = verdict(&ue).filter(|_| !is_done(&ue)) else {
            return Ok(ue);
        };
        let cause = match &*problem.reason {
            "AddressPoolExhausted" => Cause::ALL_ADDRESSES_OCCUPIED,
            "SessionTypeNotAllowed" => Cause::PDN_TYPE_NOT_SUPPORTED,
            "DataNetworkNotFound" => Cause::UNKNOWN_APN,
            "NoServingPool" | "NoPath" => Cause::SERVICE_DENIED,
            "Detached" => Cause::CONTEXT_NOT_FOUND,
            "DuplicateImsi" | "DuplicateAddress" | "SplitUplinkWithNat" => Cause::SYSTEM_FAILURE,
            _ => Cause::NO_RESOURCES_AVAILABLE,
        };
        Err(Failure::new(cause, &problem.message))
    }

    /// For what cannot be refused: waits only until the operator has acted.
    pub(super) async fn settled(&self) {
        let _ = timeout_at(
            self.due,
            self.until(|ue| ue.is_none_or(|ue| verdict(ue).is_some())),
        )
        .await;
    }

    /// Ends these bearers' sessions. With the last, the UE detaches.
    pub(super) async fn release(&mut self, ids: Vec<u8>) -> Outcome<()> {
        if let Some(mut context) = self.context.clone().filter(|_| !ids.is_empty()) {
            let ended = Vec::from_iter(
                context
                    .bearers
                    .extract_if(.., |bearer| ids.contains(&bearer.id)),
            );
            let stays = |session: &Name| ended.iter().all(|bearer| bearer.session != *session);
            let mut attachment = self
                .attached()
                .ok()
                .map(|(_, attachment)| attachment)
                .filter(|_| !context.bearers.is_empty());
            if let Some(attachment) = &mut attachment {
                attachment.sessions.retain(|request| stays(&request.name));
                attachment.tunnels.retain(|tunnel| stays(&tunnel.session));
            }
            match attachment.filter(|attachment| !attachment.sessions.is_empty()) {
                // The MME is only cleaning up after a UE that has taken its sessions to 5G.
                _ if self.is_in_5g() && context.bearers.is_empty() => {
                    self.write(json!({"attachment": {"uplinkChanges": null}}), None)
                        .await?
                }
                _ if self.is_in_5g() => self.context = Some(context),
                Some(Attachment {
                    sessions, tunnels, ..
                }) => {
                    self.write(
                        json!({"attachment": {"sessions": sessions, "tunnels": tunnels}}),
                        Some(context),
                    )
                    .await?
                }
                None if context.bearers.is_empty() => self.detach().await?,
                // The MME is still being told of the others.
                None => self.context = Some(context),
            }
        }
        self.over.retain(|id| !ids.contains(id));
        ids.iter()
            .filter_map(|id| self.deletions.remove(id))
            .for_each(|call| call.abort());
        self.paging
            .take_if(|_| !ids.is_empty())
            .iter()
            .for_each(|call| call.abort());
        Ok(())
    }

    fn is_in_5g(&self) -> bool {
        let Ok((_, attachment)) = self.attached() else {
            return false;
        };
        let state = self.front.state();
        state
            .directory
            .stations()
            .get(&attachment.base_station)
            .is_some_and(|station| station.spec.system == System::FiveGs)
    }

    pub(super) async fn detach(&mut self) -> Outcome<()> {
        match self.ue() {
            Some(guest) if is_guest(&guest) => {
                let preconditions = Some(Preconditions {
                    uid: guest.uid(),
                    resource_version: None,
                });
                let (parameters, turn) = (
                    DeleteParams {
                        preconditions,
                        ..Default::default()
                    },
                    self.front.writes.acquire().await,
                );
                self.front
                    .api::<UserEquipment>()
                    .delete(&guest.name_any(), &parameters)
                    .await?;
                drop(turn);
                self.until(|ue| ue.is_none_or(|ue| ue.uid() != guest.uid()))
                    .await;
            }
            Some(_) => self.write(json!({"attachment": null}), None).await?,
            None => {}
        }
        self.context = None;
        Ok(())
    }

    pub(super) fn is_unsaved(&self) -> bool {
        self.ue()
            .is_some_and(|ue| self.context.is_some() && Context::of(&ue) != self.context)
    }

    /// Stores what has been noted since the last write.
    pub(super) async fn save(&mut self) -> Outcome<()> {
        if self.is_unsaved() {
            self.write(json!({}), self.context.clone()).await
        } else {
            Ok(())
        }
    }

    async fn until(&self, holds: impl Fn(Option<&UserEquipment>) -> bool) -> Option<Ue> {
        loop {
            let ue = self.ue();
            if holds(ue.as_deref()) {
                return ue;
            }
            self.bell.notified().await;
        }
    }
}
