//! Gives each gateway its credentials and, unless its pool is External, its pod.

mod authority;
mod pod;
mod pods;
mod secrets;

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::Duration,
};

use anyhow::Result;
use authority::Authority;
pub use authority::{Certificate, crypto};
use baton_crds::{GatewayName, GatewayPool, Name};
use futures::{FutureExt, StreamExt};
use jiff::{SignedDuration, Timestamp};
use k8s_openapi::api::core::v1::{Pod, Secret};
use kube::{
    Api, Resource, ResourceExt,
    api::{DeleteParams, ObjectMeta, Preconditions},
};
pub use pod::PodSettings;
use tokio::sync::watch;

use crate::{
    api::{Cluster, Mirror, Watchable, changes},
    controller::Inputs,
};
use baton_operator_core::{Change, GATEWAY_SELECTOR, Input, POOL_LABEL, pool_selector};

/// How long a removed gateway may stay connected, to hand in its last usage records. It gets no rules.
const FAREWELL: SignedDuration = SignedDuration::from_mins(2);
const PERIOD: Duration = Duration::from_secs(1);

/// Who may connect, and with what to greet them.
#[derive(Clone)]
pub struct Roster {
    pub tls: Arc<rustls::ServerConfig>,
    pub gateways: BTreeMap<GatewayName, Certificate>,
}

struct Member<'a> {
    name: GatewayName,
    pool: &'a GatewayPool,
}

type Warnings = BTreeMap<GatewayName, String>;

pub async fn run(
    cluster: Cluster,
    settings: PodSettings,
    lifetime: SignedDuration,
    roster: watch::Sender<Option<Roster>>,
    inputs: Inputs,
) -> Result<()> {
    let authority = secrets::authority(&cluster.api(), lifetime).await?;
    let (mut tls, mut renew_at) = authority.server(Timestamp::now())?;
    let mut pool_changes = changes::<GatewayPool>(cluster.api(), "").boxed();
    let mut secret_changes = changes::<Secret>(cluster.api(), GATEWAY_SELECTOR).boxed();
    let mut pod_changes = changes::<Pod>(cluster.api(), GATEWAY_SELECTOR).boxed();
    let (mut pools, mut secrets, mut pods, mut reported) =
        (Mirror(None), Mirror(None), Mirror(None), Warnings::new());
    // What a pool that cannot be read owns is left alone, and its gateways keep their credentials.
    let mut unreadable = BTreeSet::<Name>::new();
    let mut last_seen = BTreeMap::<GatewayName, (Certificate, Timestamp)>::new();
    loop {
        let mut next_change = async || {
            tokio::select! {
                Some(change) = pool_changes.next() => {
                    unreadable.retain(|name| !change.settles(name));
                    if let Change::Listed(_, names) = &change {
                        unreadable.extend(names.iter().cloned());
                    }
                    pools.apply(change, |pool| pool);
                }
                Some(change) = secret_changes.next() => secrets.apply(change, |secret| secret),
                Some(change) = pod_changes.next() => pods.apply(change, |pod| pod),
            }
        };
        let _ = tokio::time::timeout(PERIOD, next_change()).await;
        while next_change().now_or_never().is_some() {}
        let (Some(pools), Some(secrets), Some(pods)) = (&pools.0, &secrets.0, &pods.0) else {
            continue;
        };

        let is_spared = |pool: &str| unreadable.contains(pool) && !pools.contains_key(pool);
        let spared = secrets
            .values()
            .filter(|secret| is_of(*secret, is_spared) && is_owned(*secret));
        let spared = Vec::from_iter(spared.filter_map(secrets::holder));
        let (secrets, pods) = (&without(secrets, is_spared), &without(pods, is_spared));
        let now = Timestamp::now();
        if now >= renew_at {
            (tls, renew_at) = authority.server(now)?;
        }
        let members: Vec<_> = (pools.iter())
            .filter(|(_, pool)| pool.metadata.deletion_timestamp.is_none())
            .flat_map(|(_, pool)| {
                pool.members()
                    .into_iter()
                    .map(move |name| Member { name, pool })
            })
            .collect();
        let mut warnings = Warnings::new();
        let mut gateways = secrets::reconcile(
            &cluster.api(),
            &authority,
            &members,
            secrets,
            now,
            &mut warnings,
        )
        .await;
        let names = BTreeSet::from_iter(members.iter().map(|member| &member.name));
        last_seen.retain(|name, (_, time)| !names.contains(name) && now < *time + FAREWELL);
        let departed = Vec::from_iter(
            last_seen
                .iter()
                .map(|(name, (certificate, _))| (name.clone(), certificate.clone())),
        );
        last_seen.extend(
            gateways
                .iter()
                .map(|(name, certificate)| (name.clone(), (certificate.clone(), now))),
        );
        gateways.extend(departed.into_iter().chain(spared));
        roster.send_replace(Some(Roster {
            tls: tls.clone(),
            gateways,
        }));
        pods::reconcile(&cluster.api(), &settings, &members, pods, &mut warnings).await;
        if warnings != reported {
            reported = warnings.clone();
            inputs.send(Input::PodWarnings(warnings)).await?;
        }
    }
}

impl Member<'_> {
    /// The pool has been scaled down, and it stays only to drain.
    fn is_departing(&self) -> bool {
        self.name.ordinal() >= Some(self.pool.spec.replicas as usize)
    }

    fn metadata(&self, name: String) -> ObjectMeta {
        let selector = pool_selector(&Name(self.pool.name_any()));
        let labels = selector.split(',').filter_map(|term| term.split_once('='));
        ObjectMeta {
            name: Some(name),
            labels: Some(
                labels
                    .map(|(key, value)| (key.to_owned(), value.to_owned()))
                    .collect(),
            ),
            owner_references: self.pool.controller_owner_ref(&()).map(|owner| vec![owner]),
            ..ObjectMeta::default()
        }
    }
}

fn is_of(object: &impl ResourceExt, is_pool: impl Fn(&str) -> bool) -> bool {
    object
        .labels()
        .get(POOL_LABEL)
        .is_some_and(|pool| is_pool(pool))
}

fn without<K: Watchable>(
    objects: &BTreeMap<Name, K>,
    is_spared: impl Fn(&str) -> bool,
) -> BTreeMap<Name, K> {
    let is_kept = |(_, object): &(&Name, &K)| !is_of(*object, &is_spared);
    objects
        .iter()
        .filter(is_kept)
        .map(|(name, object)| (name.clone(), object.clone()))
        .collect()
}

/// A label is not enough: users put the same one on gateways of their own.
fn is_owned(object: &impl ResourceExt) -> bool {
    object.owner_references().iter().any(|owner| {
        owner.kind == GatewayPool::kind(&()) && owner.api_version == GatewayPool::api_version(&())
    })
}

/// Whether an object has the labels and the owner that it was made with.
fn is_marked(object: &ObjectMeta, wanted: &ObjectMeta) -> bool {
    let has =
        |(key, value)| object.labels.as_ref().and_then(|labels| labels.get(key)) == Some(value);
    wanted.labels.iter().flatten().all(has) && object.owner_references == wanted.owner_references
}

/// Deletes this very object, and not a newer one of the same name.
async fn delete<K: Watchable>(api: &Api<K>, object: &K) {
    let preconditions = Some(Preconditions {
        uid: object.uid(),
        resource_version: None,
    });
    match api
        .delete(
            &object.name_any(),
            &DeleteParams {
                preconditions,
                ..DeleteParams::default()
            },
        )
        .await
    {
        Ok(_) => tracing::info!(kind = %K::kind(&()), name = object.name_any(), "deleted"),
        Err(kube::Error::Api(status)) if matches!(status.code, 404 | 409) => {}
        Err(error) => {
            tracing::warn!(kind = %K::kind(&()), name = object.name_any(), %error, "cannot delete")
        }
    }
}

/// Creates an object. If one of that name is this pool's but has lost its labels, they are put back.
async fn create<K: Watchable + serde::Serialize>(api: &Api<K>, wanted: &K) -> Result<Option<K>> {
    let name = wanted.name_any();
    match api.create(&Default::default(), wanted).await {
        Ok(created) => Ok(Some(created)),
        Err(kube::Error::Api(status)) if status.code == 409 => {
            if let Some(found) = api
                .get_opt(&name)
                .await?
                .filter(|found| !is_marked(found.meta(), wanted.meta()))
            {
                let ours = found.owner_references() == wanted.owner_references();
                anyhow::ensure!(
                    ours,
                    "a {} named {name} exists and does not belong to this pool",
                    K::kind(&())
                );
                mark(api, wanted.meta()).await?;
            }
            Ok(None)
        }
        Err(kube::Error::Api(status)) => {
            anyhow::bail!("cannot create {} {name}: {}", K::kind(&()), status.message)
        }
        Err(error) => Err(error.into()),
    }
}

async fn mark<K: Watchable>(api: &Api<K>, wanted: &ObjectMeta) -> Result<()> {
    let patch = serde_json::json!({
        "metadata": {"labels": wanted.labels, "ownerReferences": wanted.owner_references},
    });
    api.patch(
        wanted.name.as_deref().unwrap_or_default(),
        &Default::default(),
        &kube::api::Patch::Merge(patch),
    )
    .await?;
    Ok(())
}
