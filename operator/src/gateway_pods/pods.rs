//! Creates, replaces and deletes gateways' pods.
//!
//! A pod is replaced by deleting it; a later pass creates its successor. A pod that is not ready is
//! replaced as soon as it is outdated. Ready pods are replaced as a rolling update, from the
//! highest ordinal down, as fast as the [`DisruptionBudget`] allows.

use std::collections::BTreeSet;

use anyhow::Result;
use baton_crds::NetworkMode;
use k8s_openapi::api::core::v1::{Pod, PodCondition};
use kube::{Api, ResourceExt};

use super::{
    flags::PodFlags,
    member::{Member, Warnings},
    ownership::{
        Existing, create, delete, has_labels_and_owner, is_owned_by_a_pool,
        restore_labels_and_owner,
    },
    template::{CONTAINER_NAME, TEMPLATE_ANNOTATION, wanted_pod},
};

/// Gives each member that needs a pod an up-to-date one, and deletes the pods of former members.
///
/// This does nothing if the operator has no image for gateways.
pub async fn reconcile(
    api: &Api<Pod>,
    flags: &PodFlags,
    members: &[Member<'_>],
    existing: &Existing<'_, Pod>,
    warnings: &mut Warnings,
) {
    if flags.image.is_none() {
        return;
    }
    let members: Vec<&Member> = members
        .iter()
        .filter(|member| member.pool.spec.network.mode != NetworkMode::External)
        .collect();

    let mut budget = DisruptionBudget::new(&members, existing);
    for member in members.iter().rev() {
        // A gateway that only drains keeps the pod that it has, and gets no new one.
        if member.is_scaled_away() {
            continue;
        }
        let pod = existing.get(member.name.0.as_str()).copied();
        let warning = match reconcile_pod(api, flags, member, pod, &mut budget).await {
            Ok(()) => pod.and_then(not_running_warning),
            Err(error) => Some(format!("{error:#}")),
        };
        if let Some(warning) = warning {
            warnings.insert(member.name.clone(), warning);
        }
    }

    for (&name, &pod) in existing {
        let has_member = members.iter().any(|member| member.name.0 == name);
        if !has_member && is_owned_by_a_pool(pod) && !is_terminating(pod) {
            delete(api, pod).await;
        }
    }
}

/// Takes the next step for one gateway's pod: creates it, deletes it, or restores its labels.
async fn reconcile_pod(
    api: &Api<Pod>,
    flags: &PodFlags,
    member: &Member<'_>,
    pod: Option<&Pod>,
    budget: &mut DisruptionBudget,
) -> Result<()> {
    let wanted = wanted_pod(flags, member)?;
    let Some(pod) = pod else {
        create(api, &wanted).await?;
        return Ok(());
    };
    if is_terminating(pod) {
        return Ok(());
    }

    let should_delete = if has_finished(pod) {
        true
    } else if let Some(scope) = outdated_by(pod, &wanted) {
        !is_ready(pod) || budget.try_disrupt(member, scope)
    } else {
        false
    };
    if should_delete {
        delete(api, pod).await;
    } else if !has_labels_and_owner(&pod.metadata, &wanted.metadata) {
        restore_labels_and_owner(api, &wanted.metadata).await?;
    }
    Ok(())
}

/// How far the change reaches that has made a pod outdated.
#[derive(Clone, Copy)]
enum ChangeScope {
    /// The change is rolled out in each pool independently.
    Pool,
    /// The change includes a new image, which is common to all pools.
    AllPools,
}

/// The scope of the change that `pod` lacks, or `None` if it is up to date.
fn outdated_by(pod: &Pod, wanted: &Pod) -> Option<ChangeScope> {
    let template_differs = template_digest(pod) != template_digest(wanted);
    let image_differs = image(pod) != image(wanted);
    // Admission may have rewritten the image to a mirror's, which is no drift. Drift takes an edit,
    // and only an edit raises a pod's generation.
    let was_edited = pod.metadata.generation > Some(1);

    if image_differs && was_edited {
        return Some(ChangeScope::Pool);
    }
    if !template_differs {
        return None;
    }
    if image_differs {
        Some(ChangeScope::AllPools)
    } else {
        Some(ChangeScope::Pool)
    }
}

/// Decides whether a ready pod may be deleted in this pass.
///
/// A ready pod is replaced only while all the others of its pool work, so a bad change stops at one
/// pod. A new image also waits for every other pool, so it must work in one before it reaches the
/// next.
struct DisruptionBudget {
    /// The pools with a gateway that is not ready, is scaled away, or was deleted in this pass.
    disrupted_pools: BTreeSet<String>,
}

impl DisruptionBudget {
    fn new(members: &[&Member], pods: &Existing<Pod>) -> Self {
        let mut disrupted_pools = BTreeSet::new();
        for member in members {
            let pod = pods.get(member.name.0.as_str()).copied();
            if member.is_scaled_away() || !pod.is_some_and(is_ready) {
                disrupted_pools.insert(member.name.pool().to_owned());
            }
        }
        Self { disrupted_pools }
    }

    /// Returns whether the member's pod may be deleted, and if so counts its pool as disrupted.
    fn try_disrupt(&mut self, member: &Member, scope: ChangeScope) -> bool {
        let pool = member.name.pool();
        let is_allowed = match scope {
            ChangeScope::Pool => !self.disrupted_pools.contains(pool),
            ChangeScope::AllPools => self.disrupted_pools.is_empty(),
        };
        if is_allowed {
            self.disrupted_pools.insert(pool.to_owned());
        }
        is_allowed
    }
}

/// The digest of the template from which a pod was made.
fn template_digest(pod: &Pod) -> Option<&String> {
    pod.annotations().get(TEMPLATE_ANNOTATION)
}

/// The image of a pod's gateway container.
fn image(pod: &Pod) -> Option<&str> {
    let mut containers = pod.spec.as_ref()?.containers.iter();
    let gateway = containers.find(|container| container.name == CONTAINER_NAME)?;
    gateway.image.as_deref()
}

/// Whether a pod is being deleted.
fn is_terminating(pod: &Pod) -> bool {
    pod.metadata.deletion_timestamp.is_some()
}

/// Whether a pod has stopped for good, as after an eviction.
fn has_finished(pod: &Pod) -> bool {
    let status = pod.status.as_ref();
    let phase = status.and_then(|status| status.phase.as_deref());
    matches!(phase, Some("Failed" | "Succeeded"))
}

/// Whether a pod is Ready and is not being deleted.
fn is_ready(pod: &Pod) -> bool {
    let has_ready_condition = conditions(pod)
        .iter()
        .any(|condition| condition.type_ == "Ready" && condition.status == "True");
    has_ready_condition && !is_terminating(pod)
}

fn conditions(pod: &Pod) -> &[PodCondition] {
    let status = pod.status.as_ref();
    status
        .and_then(|status| status.conditions.as_deref())
        .unwrap_or_default()
}

/// Why a pod is not running, in the words of the scheduler or the kubelet, if either has said.
fn not_running_warning(pod: &Pod) -> Option<String> {
    for condition in conditions(pod) {
        if condition.type_ == "PodScheduled"
            && condition.status == "False"
            && let (Some(reason), Some(message)) = (&condition.reason, &condition.message)
        {
            return Some(format!("its pod is not running: {reason}: {message}"));
        }
    }
    for container in pod.status.as_ref()?.container_statuses.as_ref()? {
        if let Some(state) = &container.state
            && let Some(waiting) = &state.waiting
            && let (Some(reason), Some(message)) = (&waiting.reason, &waiting.message)
        {
            return Some(format!("its pod is not running: {reason}: {message}"));
        }
    }
    None
}
