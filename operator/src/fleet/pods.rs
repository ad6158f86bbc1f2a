//! Keeps gateway pods as their pools describe them.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use baton_crds::{Name, NetworkMode};
use k8s_openapi::api::core::v1::Pod;
use kube::{Api, ResourceExt};

use super::{
    Member, PodSettings, Warnings, create, delete, is_marked, is_owned, mark, pod::TEMPLATE,
};

pub(super) async fn reconcile(
    api: &Api<Pod>,
    settings: &PodSettings,
    members: &[Member<'_>],
    existing: &BTreeMap<Name, Pod>,
    warnings: &mut Warnings,
) {
    if settings.image.is_none() {
        return;
    }
    let members: Vec<_> = members
        .iter()
        .filter(|m| m.pool.spec.network.mode != NetworkMode::External)
        .collect();
    let pod_of = |member: &Member| existing.get(member.name.0.as_str());
    // A working pod is replaced only while all the others of its pool work, so a bad change stops at one.
    let unready = members
        .iter()
        .filter(|member| member.is_departing() || !pod_of(member).is_some_and(is_ready));
    let mut disrupted: BTreeSet<_> = unready.map(|member| member.name.pool()).collect();
    for member in members.iter().rev().filter(|member| !member.is_departing()) {
        // A new image is common to all pools, so it must work in one before it reaches the next.
        let new_image = pod_of(member)
            .is_some_and(|pod| image(pod) != settings.image && !image_was_edited(pod));
        let may_disrupt =
            || (!new_image || disrupted.is_empty()) && disrupted.insert(member.name.pool());
        let warning = match tend(api, settings, member, pod_of(member), may_disrupt).await {
            Ok(()) => pod_of(member).and_then(trouble),
            Err(error) => Some(format!("{error:#}")),
        };
        warnings.extend(warning.map(|warning| (member.name.clone(), warning)));
    }
    for (name, pod) in existing.iter().filter(|(_, pod)| is_owned(*pod)) {
        if pod.metadata.deletion_timestamp.is_none()
            && members.iter().all(|member| member.name.0 != name.0)
        {
            delete(api, pod).await;
        }
    }
}

async fn tend(
    api: &Api<Pod>,
    settings: &PodSettings,
    member: &Member<'_>,
    pod: Option<&Pod>,
    may_disrupt: impl FnOnce() -> bool,
) -> Result<()> {
    let wanted = settings.pod(member)?;
    let Some(pod) = pod else {
        return create(api, &wanted).await.map(drop);
    };
    if pod.metadata.deletion_timestamp.is_some() {
        return Ok(());
    }
    let phase = pod
        .status
        .as_ref()
        .and_then(|status| status.phase.as_deref());
    let outdated = pod.annotations().get(TEMPLATE) != wanted.annotations().get(TEMPLATE)
        || (image_was_edited(pod) && image(pod) != settings.image);
    if matches!(phase, Some("Failed" | "Succeeded"))
        || (outdated && (!is_ready(pod) || may_disrupt()))
    {
        delete(api, pod).await;
    } else if !is_marked(&pod.metadata, &wanted.metadata) {
        mark(api, &wanted.metadata).await?;
    }
    Ok(())
}

/// Admission may have rewritten the image to a mirror's, which is no drift. Only an edit raises a
/// pod's generation.
fn image_was_edited(pod: &Pod) -> bool {
    pod.metadata.generation > Some(1)
}

fn image(pod: &Pod) -> Option<String> {
    pod.spec
        .as_ref()?
        .containers
        .iter()
        .find(|container| container.name == "gateway")?
        .image
        .clone()
}

fn is_ready(pod: &Pod) -> bool {
    let mut conditions = pod
        .status
        .iter()
        .flat_map(|status| status.conditions.iter().flatten());
    pod.metadata.deletion_timestamp.is_none()
        && conditions.any(|c| c.type_ == "Ready" && c.status == "True")
}

/// Why a pod is not running, in Kubernetes' words.
fn trouble(pod: &Pod) -> Option<String> {
    let status = pod.status.as_ref()?;
    let unscheduled = status
        .conditions
        .iter()
        .flatten()
        .filter(|c| c.type_ == "PodScheduled" && c.status == "False");
    let waiting = status
        .container_statuses
        .iter()
        .flatten()
        .filter_map(|c| c.state.as_ref()?.waiting.as_ref());
    let mut causes = unscheduled
        .map(|c| (&c.reason, &c.message))
        .chain(waiting.map(|w| (&w.reason, &w.message)));
    causes.find_map(|(reason, message)| {
        Some(format!(
            "its pod is not running: {}: {}",
            reason.as_ref()?,
            message.as_ref()?
        ))
    })
}
