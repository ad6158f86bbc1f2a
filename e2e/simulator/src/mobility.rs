//! Moves phones as a person with kubectl would: by editing their objects and watching their status.

use std::time::Duration;

use anyhow::{Context, Result, bail};
use baton_crds::{State, UserEquipment};
use futures::StreamExt;
use kube::{
    Api,
    api::{Patch, PatchParams},
    runtime::{WatchStreamExt, watcher},
};
use serde_json::{Value, json};
use tokio::time::{Instant, timeout_at};

/// The longest wait for anything that should happen. Only a failure waits this long.
pub const WAIT_TIMEOUT: Duration = Duration::from_secs(60);

/// A client that starts procedures on the UEs of one namespace, and waits for them to finish.
#[derive(Clone)]
pub struct Mobility(pub Api<UserEquipment>);

impl Mobility {
    /// Applies a JSON merge patch to a UE, and returns the UE as it was stored.
    pub async fn edit(&self, ue: &str, patch: Value) -> kube::Result<UserEquipment> {
        let parameters = PatchParams {
            field_manager: Some("baton-simulator".into()),
            ..Default::default()
        };
        self.0.patch(ue, &parameters, &Patch::Merge(patch)).await
    }

    /// Applies a JSON merge patch to a UE's `spec.attachment`. A null detaches the UE.
    pub async fn edit_attachment(
        &self,
        ue: &str,
        attachment: Value,
    ) -> kube::Result<UserEquipment> {
        let patch = json!({"spec": {"attachment": attachment}});
        self.edit(ue, patch).await
    }

    /// Watches a UE until a condition holds, and returns that version of the UE.
    ///
    /// `description` completes the error "the UE is still not ...", which comes after
    /// [`WAIT_TIMEOUT`].
    pub async fn until(
        &self,
        ue: &str,
        description: &str,
        condition: impl Fn(&UserEquipment) -> bool,
    ) -> Result<UserEquipment> {
        let config = watcher::Config::default().fields(&format!("metadata.name={ue}"));
        let mut versions = watcher(self.0.clone(), config).applied_objects().boxed();
        let deadline = Instant::now() + WAIT_TIMEOUT;
        let mut last_seen = json!("it does not exist");
        while let Ok(Some(version)) = timeout_at(deadline, versions.next()).await {
            let version = version.with_context(|| format!("watching {ue}"))?;
            if condition(&version) {
                return Ok(version);
            }
            last_seen = json!({"spec": version.spec, "status": version.status});
        }
        bail!("{ue} is still not {description}: {last_seen}")
    }

    /// Waits until a UE has finished every procedure. See [`is_settled`].
    pub async fn settled(&self, ue: &str) -> Result<UserEquipment> {
        self.until(ue, "settled", is_settled).await
    }

    /// Runs the preparation phase of an S1 or N2 handover (TS 23.401 clause 5.5.1.2, TS 23.502
    /// clause 4.9.1.3). [`Self::move_to`] executes the handover.
    pub async fn prepare(&self, ue: &str, station: &str) -> Result<UserEquipment> {
        self.edit_attachment(ue, json!({"target": station})).await?;
        self.until(ue, "prepared", |ue| is_prepared(ue, station))
            .await
    }

    /// Executes a prepared handover. Without preparation, this is an X2 or Xn handover (TS 23.401
    /// clause 5.5.1.1, TS 23.502 clause 4.9.1.2).
    pub async fn move_to(&self, ue: &str, station: &str) -> Result<UserEquipment> {
        let attachment = json!({"baseStation": station, "cell": null, "target": null});
        self.edit_attachment(ue, attachment).await?;
        self.settled(ue).await
    }

    /// Prepares a handover and executes it.
    pub async fn hand_over(&self, ue: &str, station: &str) -> Result<UserEquipment> {
        self.prepare(ue, station).await?;
        self.move_to(ue, station).await
    }
}

/// Whether every target path of a UE leads to `station`, and has that station's downlink tunnel.
///
/// A session that will not move gets no target path, and so is not waited for.
fn is_prepared(ue: &UserEquipment, station: &str) -> bool {
    if !ue.is_programmed() {
        return false;
    }
    let Some(status) = &ue.status else {
        return true;
    };
    status
        .sessions
        .iter()
        .filter_map(|session| session.target.as_ref())
        .all(|target| target.path.base_station.0 == station && target.path.downlink.is_some())
}

/// Whether a simulated phone has finished every procedure.
///
/// The simulator's last step in each procedure leaves one tunnel for each session, or none if the
/// phone is idle or suspended.
pub fn is_settled(ue: &UserEquipment) -> bool {
    let (Some(attachment), Some(status)) = (&ue.spec.attachment, &ue.status) else {
        return false;
    };
    if !ue.is_programmed() || status.sessions.is_empty() {
        return false;
    }
    let mut paths = status.sessions.iter().map(|session| &session.serving);
    if attachment.state != State::Connected {
        return attachment.tunnels.is_empty() && paths.all(|path| path.downlink.is_none());
    }
    attachment.tunnels.len() == status.sessions.len()
        && paths.all(|path| path.base_station == attachment.base_station && path.downlink.is_some())
}
