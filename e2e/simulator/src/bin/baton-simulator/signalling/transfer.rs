//! Entering the other system, where that takes more than a handover.

use anyhow::Result;
use baton_crds::{
    Attachment, ReleaseReason, SessionStatus, State, System, SystemEntry, UserEquipment,
};
use serde_json::json;

use super::Signalling;

impl Signalling {
    pub(super) async fn enter_system(
        &mut self,
        namespace: &str,
        ue: &UserEquipment,
        attachment: &Attachment,
    ) -> Result<()> {
        let is_here = self.radio.stations.contains_key(&attachment.base_station)
            && attachment.state == State::Connected;
        let Some(status) = ue.status.as_ref().filter(|_| is_here && ue.is_programmed()) else {
            return Ok(());
        };
        if status.sessions.is_empty()
            && status
                .released
                .iter()
                .any(|session| session.reason != ReleaseReason::DataOff)
        {
            return self.attach_anew(namespace, attachment).await;
        }

        // In a handover attach the phone asks for one session, and for the next once that one works.
        let has_moved =
            |session: &&SessionStatus| session.serving.base_station == attachment.base_station;
        let (moved, waiting): (Vec<_>, Vec<_>) = status.sessions.iter().partition(has_moved);
        let said = attachment.transfer.as_ref();
        let can_move = |session: &&SessionStatus| {
            session
                .interworking
                .as_ref()
                .is_some_and(|decided| decided.transferable)
                && said.is_none_or(|said| !said.left_behind.contains(&session.name))
        };
        let is_ready = status.system_entry == Some(SystemEntry::HandoverAttach)
            && moved.iter().all(|s| s.serving.downlink.is_some());
        let Some(next) = waiting.into_iter().find(can_move).filter(|_| is_ready) else {
            return Ok(());
        };
        let system = if next.serving.qfi.is_some() {
            System::Eps
        } else {
            System::FiveGs
        };
        let requested =
            Vec::from_iter(moved.into_iter().chain([next]).map(|session| &session.name));
        let transfer = json!({"system": system, "requested": requested});
        self.edit(
            namespace,
            ue,
            json!({"spec": {"attachment": {"transfer": transfer}}}),
        )
        .await
    }

    async fn attach_anew(&mut self, namespace: &str, attachment: &Attachment) -> Result<()> {
        self.radio.count("initial_attach");
        let domain = self.radio.domain(namespace);
        domain.edit_attachment(&self.name, json!(null)).await?;
        let detached = domain
            .until(&self.name, "detached", |ue| {
                ue.status.iter().all(|status| status.released.is_empty())
            })
            .await;
        let Attachment {
            base_station,
            cell,
            registration,
            ..
        } = attachment;
        let again =
            json!({"baseStation": base_station, "cell": cell, "registration": registration});
        self.written = Some(domain.edit_attachment(&self.name, again).await?);
        detached.map(drop)
    }
}
