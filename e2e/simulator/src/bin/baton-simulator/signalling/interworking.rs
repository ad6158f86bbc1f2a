//! The phone's part in a move between EPS and 5GS that takes more than a handover.
//!
//! Without N26 (TS 23.502 clause 4.11.2), the phone moves its sessions itself, in a handover
//! attach. If no session can move, the phone makes an initial attach (TS 23.401 clause 5.3.2).

use anyhow::Result;
use baton_crds::{
    Attachment, ReleaseReason, SessionStatus, State, System, SystemEntry, UserEquipment,
    UserEquipmentStatus,
};
use serde_json::{Value, json};

use super::state::Signalling;
use crate::{radio::PhoneProcedure, roaming::AttachedUe};

impl Signalling {
    /// Takes the next step into the other system, if the UE's status calls for one.
    pub(super) async fn enter_other_system(&mut self, serving: AttachedUe<'_>) -> Result<()> {
        let AttachedUe {
            namespace,
            ue,
            attachment,
        } = serving;
        let is_connected_here = attachment.state == State::Connected
            && self.radio.has_station(&attachment.base_station);
        if !is_connected_here || !ue.is_programmed() {
            return Ok(());
        }
        let Some(status) = &ue.status else {
            return Ok(());
        };
        if needs_initial_attach(status) {
            return self.initial_attach(namespace, attachment).await;
        }
        let Some(transfer) = next_transfer(attachment, status) else {
            return Ok(());
        };
        self.edit_attachment_if_unchanged(namespace, ue, json!({"transfer": transfer}))
            .await
    }

    /// Detaches the phone, and attaches it again in the same cell.
    async fn initial_attach(&mut self, namespace: &str, attachment: &Attachment) -> Result<()> {
        self.radio.count(PhoneProcedure::InitialAttach);
        let mobility = self.radio.mobility(namespace);
        mobility.edit_attachment(&self.name, Value::Null).await?;
        // The phone attaches again even if this wait fails, so that it is not left detached.
        let detached = mobility
            .until(&self.name, "detached", has_no_released_sessions)
            .await;
        let new_attachment = json!({
            "baseStation": attachment.base_station,
            "cell": attachment.cell,
            "registration": attachment.registration,
        });
        self.last_written = Some(mobility.edit_attachment(&self.name, new_attachment).await?);
        detached?;
        Ok(())
    }
}

/// Whether a UE has no session left, and lost at least one to something other than data off.
fn needs_initial_attach(status: &UserEquipmentStatus) -> bool {
    let mut released = status.released.iter();
    status.sessions.is_empty() && released.any(|session| session.reason != ReleaseReason::DataOff)
}

/// Whether a UE's status lists no released session, as it does once the operator has seen a detach.
fn has_no_released_sessions(ue: &UserEquipment) -> bool {
    ue.status
        .as_ref()
        .is_none_or(|status| status.released.is_empty())
}

/// The `attachment.transfer` that asks for the next session of a handover attach, if one is due.
///
/// The phone asks for one session, and for the next once that one works.
fn next_transfer(attachment: &Attachment, status: &UserEquipmentStatus) -> Option<Value> {
    if status.system_entry != Some(SystemEntry::HandoverAttach) {
        return None;
    }
    let (moved, waiting): (Vec<_>, Vec<_>) = status
        .sessions
        .iter()
        .partition(|session| session.serving.base_station == attachment.base_station);
    if moved
        .iter()
        .any(|session| session.serving.downlink.is_none())
    {
        return None;
    }
    let next = waiting
        .into_iter()
        .find(|session| can_transfer(session, attachment))?;

    let other_system = if next.serving.system() == System::FiveGs {
        System::Eps
    } else {
        System::FiveGs
    };
    let mut requested: Vec<_> = moved.iter().map(|session| &session.name).collect();
    requested.push(&next.name);
    Some(json!({"system": other_system, "requested": requested}))
}

/// Whether the network lets a session move to the other system, and the phone has not given it up.
fn can_transfer(session: &SessionStatus, attachment: &Attachment) -> bool {
    let is_transferable = session
        .interworking
        .as_ref()
        .is_some_and(|interworking| interworking.transferable);
    let is_left_behind = attachment
        .transfer
        .as_ref()
        .is_some_and(|transfer| transfer.left_behind.contains(&session.name));
    is_transferable && !is_left_behind
}
