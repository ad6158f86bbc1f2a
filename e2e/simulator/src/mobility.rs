//! Moving phones as a person with kubectl would: by editing their objects and watching status.

use std::time::Duration;

use anyhow::{Context, Result, bail};
use baton_crds::{Path, State, UserEquipment};
use futures::StreamExt;
use kube::{
    Api,
    api::{Patch, PatchParams},
    runtime::{WatchStreamExt, watcher},
};
use serde_json::{Value, json};

/// Only a failure waits this long.
pub const WAIT_TIMEOUT: Duration = Duration::from_secs(60);

#[derive(Clone)]
pub struct Mobility(pub Api<UserEquipment>);

impl Mobility {
    /// Applies a JSON merge patch.
    pub async fn edit(&self, ue: &str, patch: Value) -> kube::Result<UserEquipment> {
        let parameters = PatchParams {
            field_manager: Some("baton-simulator".into()),
            ..Default::default()
        };
        self.0.patch(ue, &parameters, &Patch::Merge(patch)).await
    }

    pub async fn edit_attachment(
        &self,
        ue: &str,
        attachment: Value,
    ) -> kube::Result<UserEquipment> {
        self.edit(ue, json!({"spec": {"attachment": attachment}}))
            .await
    }

    /// Waits for a condition, which `what` puts into words.
    pub async fn until(
        &self,
        ue: &str,
        what: &str,
        holds: impl Fn(&UserEquipment) -> bool,
    ) -> Result<UserEquipment> {
        let config = watcher::Config::default().fields(&format!("metadata.name={ue}"));
        let mut versions = watcher(self.0.clone(), config).applied_objects().boxed();
        let (deadline, mut last) = (tokio::time::Instant::now() + WAIT_TIMEOUT, None);
        while let Ok(Some(version)) = tokio::time::timeout_at(deadline, versions.next()).await {
            let version = version.with_context(|| format!("watching {ue}"))?;
            if holds(&version) {
                return Ok(version);
            }
            last = Some(json!({"spec": version.spec, "status": version.status}));
        }
        bail!(
            "{ue} is still not {what}: {}",
            last.unwrap_or("it does not exist".into())
        )
    }

    pub async fn settled(&self, ue: &str) -> Result<UserEquipment> {
        self.until(ue, "settled", is_settled).await
    }

    /// The first half of a prepared handover. A session that will not move gets no target.
    pub async fn prepare(&self, ue: &str, station: &str) -> Result<UserEquipment> {
        self.edit_attachment(ue, json!({"target": station})).await?;
        let ready = |path: &Path| path.base_station.0 == station && path.downlink.is_some();
        self.until(ue, "prepared", |ue| {
            let mut sessions = ue.status.iter().flat_map(|status| &status.sessions);
            ue.is_programmed()
                && sessions.all(|s| s.target.as_ref().is_none_or(|target| ready(&target.path)))
        })
        .await
    }

    /// A one-step handover, or the second half of a prepared one.
    pub async fn move_to(&self, ue: &str, station: &str) -> Result<UserEquipment> {
        self.edit_attachment(
            ue,
            json!({"baseStation": station, "cell": null, "target": null}),
        )
        .await?;
        self.settled(ue).await
    }

    pub async fn hand_over(&self, ue: &str, station: &str) -> Result<UserEquipment> {
        self.prepare(ue, station).await?;
        self.move_to(ue, station).await
    }
}

/// Whether a simulated phone has finished every procedure. The simulator's last step in each is to
/// leave one tunnel for each session, or none if the phone sleeps.
pub fn is_settled(ue: &UserEquipment) -> bool {
    let (Some(attachment), Some(status)) = (&ue.spec.attachment, &ue.status) else {
        return false;
    };
    let connected = attachment.state == State::Connected;
    let has_followed = |path: &Path| !connected || path.base_station == attachment.base_station;
    ue.is_programmed()
        && !status.sessions.is_empty()
        && status
            .sessions
            .iter()
            .all(|session| has_followed(&session.serving))
        && attachment.tunnels.len() == if connected { status.sessions.len() } else { 0 }
        && status
            .sessions
            .iter()
            .all(|session| session.serving.downlink.is_some() == connected)
}
