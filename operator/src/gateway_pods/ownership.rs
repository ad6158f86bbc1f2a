//! Creates, repairs and deletes the pods and Secrets that pools own.

use std::collections::BTreeMap;

use anyhow::{Result, bail, ensure};
use baton_crds::GatewayPool;
use kube::{
    Api, Resource, ResourceExt,
    api::{DeleteParams, ObjectMeta, Patch, PatchParams, PostParams, Preconditions},
};
use serde::Serialize;
use serde_json::json;

use crate::k8s::{Watchable, is_conflict, is_not_found};

/// The objects of one kind that bear the gateways' label, by name.
pub type Existing<'a, K> = BTreeMap<&'a str, &'a K>;

/// Whether a GatewayPool owns the object.
///
/// The gateways' label does not show that, because users put it on gateways of their own too.
pub fn is_owned_by_a_pool(object: &impl ResourceExt) -> bool {
    object.owner_references().iter().any(|owner| {
        owner.kind == GatewayPool::kind(&()) && owner.api_version == GatewayPool::api_version(&())
    })
}

/// Whether an object has all the labels that it should have, and exactly the owners.
pub fn has_labels_and_owner(actual: &ObjectMeta, wanted: &ObjectMeta) -> bool {
    if let Some(wanted_labels) = &wanted.labels {
        for (key, value) in wanted_labels {
            let actual_value = actual.labels.as_ref().and_then(|labels| labels.get(key));
            if actual_value != Some(value) {
                return false;
            }
        }
    }
    actual.owner_references == wanted.owner_references
}

/// Gives the object that `wanted` names the labels and the owner that it should have.
pub async fn restore_labels_and_owner<K: Watchable>(
    api: &Api<K>,
    wanted: &ObjectMeta,
) -> Result<()> {
    let name = wanted.name.as_deref().unwrap_or_default();
    let patch = Patch::Merge(json!({
        "metadata": {"labels": wanted.labels, "ownerReferences": wanted.owner_references},
    }));
    api.patch(name, &PatchParams::default(), &patch).await?;
    Ok(())
}

/// Creates an object and returns it. Returns `None` if the pool has an object of that name already.
pub async fn create<K: Watchable + Serialize>(api: &Api<K>, wanted: &K) -> Result<Option<K>> {
    match api.create(&PostParams::default(), wanted).await {
        Ok(created) => Ok(Some(created)),
        Err(error) if is_conflict(&error) => {
            relabel_existing(api, wanted).await?;
            Ok(None)
        }
        Err(kube::Error::Api(status)) => {
            let kind = K::kind(&());
            let name = wanted.name_any();
            bail!("cannot create {kind} {name}: {}", status.message)
        }
        Err(error) => Err(error.into()),
    }
}

/// Deals with an object that exists under the wanted name, although the watch has not shown it.
///
/// Either the watch is behind, or the object has lost the label that the watch selects. In that
/// case its labels are restored, provided that this pool owns it.
async fn relabel_existing<K: Watchable>(api: &Api<K>, wanted: &K) -> Result<()> {
    let name = wanted.name_any();
    let Some(existing) = api.get_opt(&name).await? else {
        return Ok(());
    };
    if has_labels_and_owner(existing.meta(), wanted.meta()) {
        return Ok(());
    }
    ensure!(
        existing.owner_references() == wanted.owner_references(),
        "a {} named {name} exists and does not belong to this pool",
        K::kind(&())
    );
    restore_labels_and_owner(api, wanted.meta()).await
}

/// Deletes this very object, and not a newer one of the same name.
///
/// A failure is only logged, since the reconciler's next pass tries again.
pub async fn delete<K: Watchable>(api: &Api<K>, object: &K) {
    let kind = K::kind(&());
    let name = object.name_any();
    let parameters = DeleteParams {
        preconditions: Some(Preconditions {
            uid: object.uid(),
            resource_version: None,
        }),
        ..DeleteParams::default()
    };
    match api.delete(&name, &parameters).await {
        Ok(_) => tracing::info!(%kind, name, "deleted"),
        Err(error) if is_not_found(&error) || is_conflict(&error) => {}
        Err(error) => tracing::warn!(%kind, name, %error, "cannot delete"),
    }
}
