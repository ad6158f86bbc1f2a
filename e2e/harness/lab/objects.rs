//! Edits a lab's objects, moves its phones, and waits for their status.
//!
//! The methods about UEs are blocking forms of those of [`Mobility`].

use anyhow::{Context, Result, ensure};
use baton_crds::{GatewayPool, PROGRAMMED, SessionStatus, UserEquipment};
use baton_simulator::mobility::Mobility;
use kube::{Api, ResourceExt};
use serde_json::{Value, json};

use super::lifecycle::Lab;
use crate::{eventually, sync::lock};

impl Lab {
    /// Applies manifests with kubectl, and then reconciles the gateways and routes at once.
    pub fn apply(&self, manifests: &str) -> Result<()> {
        self.apiserver.kubectl_with("apply -f -", manifests)?;
        lock(&self.gateways).reconcile()
    }

    /// Applies a JSON merge patch to an object such as `gatewaypool/east`, and then reconciles the
    /// gateways and routes at once.
    pub fn patch(&self, object: &str, patch: Value) -> Result<()> {
        let arguments = format!("patch {object} --type=merge --patch-file=/dev/stdin");
        self.apiserver
            .kubectl_with(&arguments, &patch.to_string())?;
        lock(&self.gateways).reconcile()
    }

    /// A client for the UEs of one control domain.
    pub fn mobility(&self, domain: &str) -> Mobility {
        Mobility(Api::namespaced(self.apiserver.client.clone(), domain))
    }

    /// Applies a JSON merge patch to a UE, and returns the UE as it was stored.
    pub fn edit(&self, ue: &str, patch: Value) -> Result<UserEquipment> {
        let mobility = self.mobility("default");
        self.apiserver
            .wait(async { Ok(mobility.edit(ue, patch).await?) })
    }

    /// Applies a JSON merge patch to a UE's `spec.attachment`. A null detaches the UE.
    pub fn edit_attachment(&self, ue: &str, attachment: Value) -> Result<UserEquipment> {
        self.edit(ue, json!({"spec": {"attachment": attachment}}))
    }

    /// Sets the annotation `simulator.baton.dev/<key>`, which says how a simulated phone behaves.
    pub fn annotate(&self, ue: &str, key: &str, value: &str) -> Result<UserEquipment> {
        let key = format!("simulator.baton.dev/{key}");
        self.edit(ue, json!({"metadata": {"annotations": {key: value}}}))
    }

    /// Waits until a UE meets a condition, and returns that version of the UE.
    ///
    /// `description` completes the error "the UE is still not ...".
    pub fn until(
        &self,
        ue: &str,
        description: &str,
        condition: impl Fn(&UserEquipment) -> bool + Send,
    ) -> Result<UserEquipment> {
        let mobility = self.mobility("default");
        self.apiserver
            .wait(mobility.until(ue, description, condition))
    }

    /// Waits until a phone has finished every procedure, and returns its first session.
    pub fn settled(&self, ue: &str) -> Result<SessionStatus> {
        let mobility = self.mobility("default");
        first_session(self.apiserver.wait(mobility.settled(ue))?)
    }

    /// Prepares an S1 or N2 handover, and returns the phone's first session.
    pub fn prepare(&self, ue: &str, station: &str) -> Result<SessionStatus> {
        let mobility = self.mobility("default");
        first_session(self.apiserver.wait(mobility.prepare(ue, station))?)
    }

    /// Executes a prepared handover, or else makes an X2 or Xn handover, and returns the phone's
    /// first session.
    pub fn move_to(&self, ue: &str, station: &str) -> Result<SessionStatus> {
        let mobility = self.mobility("default");
        first_session(self.apiserver.wait(mobility.move_to(ue, station))?)
    }

    /// Prepares a handover and executes it, and returns the phone's first session.
    pub fn hand_over(&self, ue: &str, station: &str) -> Result<SessionStatus> {
        let mobility = self.mobility("default");
        first_session(self.apiserver.wait(mobility.hand_over(ue, station))?)
    }

    /// Waits until a UE's `Programmed` condition has this reason for the current generation, and
    /// returns the condition's message.
    pub fn refused(&self, ue: &str, reason: &str) -> Result<String> {
        let ue = self.until(ue, reason, |ue| programmed_message(ue, reason).is_some())?;
        programmed_message(&ue, reason).context("no condition")
    }

    /// Waits until every GatewayPool is `Programmed` for its current generation, and returns them.
    pub fn pools_ready(&self) -> Result<Vec<GatewayPool>> {
        eventually(|| {
            let pools = self.apiserver.list::<GatewayPool>("default")?;
            for pool in &pools {
                ensure!(
                    is_programmed(pool),
                    "GatewayPool {} is not ready: {:?}",
                    pool.name_any(),
                    pool.status
                );
            }
            Ok(pools)
        })
    }
}

/// The status of a UE's first session.
fn first_session(ue: UserEquipment) -> Result<SessionStatus> {
    ue.status
        .and_then(|status| status.sessions.into_iter().next())
        .context("the UE has no session")
}

/// The message of a UE's `Programmed` condition, if that is current and has this reason.
fn programmed_message(ue: &UserEquipment, reason: &str) -> Option<String> {
    let condition = ue.status.as_ref()?.conditions.get(PROGRAMMED)?;
    if condition.reason != reason || condition.observed_generation != ue.metadata.generation {
        return None;
    }
    Some(condition.message.clone())
}

/// Whether a pool's `Programmed` condition is true for its current generation.
fn is_programmed(pool: &GatewayPool) -> bool {
    let Some(status) = &pool.status else {
        return false;
    };
    status
        .conditions
        .holds(PROGRAMMED, pool.metadata.generation)
}
