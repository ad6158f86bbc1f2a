//! The loop that keeps gateways' Secrets and pods as the pools describe them.

use std::{
    collections::{BTreeMap, BTreeSet},
    convert::identity,
    time::Duration,
};

use anyhow::Result;
use baton_crds::{GatewayName, GatewayPool, Name};
use baton_operator_core::{Change, GATEWAY_SELECTOR, Input, POOL_LABEL};
use futures::{FutureExt, StreamExt, stream::BoxStream};
use jiff::{SignedDuration, Timestamp};
use k8s_openapi::api::core::v1::{Pod, Secret};
use kube::ResourceExt;
use tokio::sync::watch;

use super::{
    flags::PodFlags,
    member::{Member, Warnings, members},
    ownership::{Existing, is_owned_by_a_pool},
    pods, secrets,
};
use crate::{
    inputs::InputSender,
    k8s::{Cluster, Mirror, changes},
    pki::{Authority, Certificate, IssuedCertificates, ServerTls},
};

/// The longest pause between two passes. A pass also renews certificates and retries what failed.
const RESYNC_INTERVAL: Duration = Duration::from_secs(1);

/// How long a removed gateway may stay connected, to hand in its last usage records. It gets no
/// rules meanwhile.
const REMOVAL_GRACE_PERIOD: SignedDuration = SignedDuration::from_mins(2);

/// Reconciles for ever.
///
/// Each pass publishes the certificates in force to `publisher`, and tells the core of any change
/// in the gateways' warnings.
pub async fn run(
    cluster: Cluster,
    flags: PodFlags,
    certificate_lifetime: SignedDuration,
    publisher: watch::Sender<Option<IssuedCertificates>>,
    inputs: InputSender,
) -> Result<()> {
    let authority = secrets::load_or_create_authority(&cluster.api(), certificate_lifetime).await?;
    let server_tls = authority.issue_server_tls(Timestamp::now())?;
    let mut watches = Watches::start(&cluster);
    let mut reconciler = Reconciler {
        cluster,
        flags,
        authority,
        server_tls,
        recent_gateways: RecentGateways::default(),
        publisher,
    };
    let mut reported_warnings = Warnings::new();
    loop {
        watches.wait_for_changes().await;
        let Some(objects) = watches.objects() else {
            continue;
        };
        let warnings = reconciler.reconcile(objects).await?;
        if warnings != reported_warnings {
            reported_warnings = warnings.clone();
            inputs.send(Input::PodWarnings(warnings)).await?;
        }
    }
}

/// What the reconciler keeps from one pass to the next.
struct Reconciler {
    cluster: Cluster,
    flags: PodFlags,
    authority: Authority,
    server_tls: ServerTls,
    recent_gateways: RecentGateways,
    publisher: watch::Sender<Option<IssuedCertificates>>,
}

impl Reconciler {
    /// Makes one pass: first Secrets, then the certificates in force, then pods.
    async fn reconcile(&mut self, objects: Objects<'_>) -> Result<Warnings> {
        let now = Timestamp::now();
        if now >= self.server_tls.renew_at {
            self.server_tls = self.authority.issue_server_tls(now)?;
        }
        let members = members(objects.pools);
        let mut warnings = Warnings::new();

        let mut certificates = secrets::reconcile(
            &self.cluster.api(),
            &self.authority,
            &members,
            objects.secrets,
            now,
            &mut warnings,
        )
        .await;
        let removed = self.recent_gateways.update(&members, &certificates, now);
        certificates.extend(removed);
        certificates.extend(objects.certificates_of_unknown_pools);
        self.publisher.send_replace(Some(IssuedCertificates {
            server_config: self.server_tls.config.clone(),
            gateways: certificates,
        }));

        let api = self.cluster.api();
        pods::reconcile(&api, &self.flags, &members, &objects.pods, &mut warnings).await;
        Ok(warnings)
    }
}

/// The certificates of the gateways that are in a pool, or were within [`REMOVAL_GRACE_PERIOD`].
#[derive(Default)]
struct RecentGateways(BTreeMap<GatewayName, RecentGateway>);

/// A gateway as it was in the last pass that found it in a pool.
struct RecentGateway {
    certificate: Certificate,
    last_seen: Timestamp,
}

impl RecentGateways {
    /// Records the members' certificates, and returns those of the gateways removed lately.
    fn update(
        &mut self,
        members: &[Member],
        certificates: &BTreeMap<GatewayName, Certificate>,
        now: Timestamp,
    ) -> Vec<(GatewayName, Certificate)> {
        let member_names: BTreeSet<_> = members.iter().map(|member| &member.name).collect();
        self.0.retain(|name, gateway| {
            !member_names.contains(name) && now < gateway.last_seen + REMOVAL_GRACE_PERIOD
        });
        let mut removed = Vec::new();
        for (name, gateway) in &self.0 {
            removed.push((name.clone(), gateway.certificate.clone()));
        }
        for (name, certificate) in certificates {
            let gateway = RecentGateway {
                certificate: certificate.clone(),
                last_seen: now,
            };
            self.0.insert(name.clone(), gateway);
        }
        removed
    }
}

/// The watches of pools and of gateways' Secrets and pods, with what they have shown.
struct Watches {
    pool_changes: BoxStream<'static, Change<GatewayPool>>,
    secret_changes: BoxStream<'static, Change<Secret>>,
    pod_changes: BoxStream<'static, Change<Pod>>,
    pools: Mirror<GatewayPool>,
    secrets: Mirror<Secret>,
    pods: Mirror<Pod>,
    /// The pools that exist, but that a list could not decode.
    unreadable_pools: BTreeSet<Name>,
}

/// The objects that one pass works on.
///
/// An unknown pool is one that exists but has never been readable. Its Secrets and pods are left
/// out, so that the pass leaves them alone, and its gateways keep their credentials.
struct Objects<'a> {
    pools: &'a BTreeMap<Name, GatewayPool>,
    secrets: Existing<'a, Secret>,
    pods: Existing<'a, Pod>,
    certificates_of_unknown_pools: Vec<(GatewayName, Certificate)>,
}

impl Watches {
    fn start(cluster: &Cluster) -> Self {
        Self {
            pool_changes: changes(cluster.api(), "").boxed(),
            secret_changes: changes(cluster.api(), GATEWAY_SELECTOR).boxed(),
            pod_changes: changes(cluster.api(), GATEWAY_SELECTOR).boxed(),
            pools: Mirror::default(),
            secrets: Mirror::default(),
            pods: Mirror::default(),
            unreadable_pools: BTreeSet::new(),
        }
    }

    /// Waits for a change or for [`RESYNC_INTERVAL`], and applies every change that has arrived.
    async fn wait_for_changes(&mut self) {
        let _ = tokio::time::timeout(RESYNC_INTERVAL, self.apply_next_change()).await;
        while self.apply_next_change().now_or_never().is_some() {}
    }

    /// Waits for one change of any kind, and applies it.
    async fn apply_next_change(&mut self) {
        tokio::select! {
            Some(change) = self.pool_changes.next() => {
                self.unreadable_pools.retain(|name| !change.settles(name));
                if let Change::Listed(_, unreadable) = &change {
                    self.unreadable_pools.extend(unreadable.iter().cloned());
                }
                self.pools.apply(change, identity);
            }
            Some(change) = self.secret_changes.next() => self.secrets.apply(change, identity),
            Some(change) = self.pod_changes.next() => self.pods.apply(change, identity),
        }
    }

    /// The objects for a pass, once all three kinds have been listed.
    fn objects(&self) -> Option<Objects<'_>> {
        let mut objects = Objects {
            pools: self.pools.listed()?,
            secrets: Existing::new(),
            pods: Existing::new(),
            certificates_of_unknown_pools: Vec::new(),
        };
        for (name, secret) in self.secrets.listed()? {
            if !self.belongs_to_unknown_pool(secret) {
                objects.secrets.insert(&name.0, secret);
            } else if is_owned_by_a_pool(secret)
                && let Some(entry) = secrets::gateway_and_certificate(secret)
            {
                objects.certificates_of_unknown_pools.push(entry);
            }
        }
        for (name, pod) in self.pods.listed()? {
            if !self.belongs_to_unknown_pool(pod) {
                objects.pods.insert(&name.0, pod);
            }
        }
        Some(objects)
    }

    /// Whether an object's label names a pool that exists but has never been readable.
    fn belongs_to_unknown_pool(&self, object: &impl ResourceExt) -> bool {
        let Some(pool) = object.labels().get(POOL_LABEL) else {
            return false;
        };
        let was_readable = self
            .pools
            .listed()
            .is_some_and(|pools| pools.contains_key(pool.as_str()));
        self.unreadable_pools.contains(pool.as_str()) && !was_readable
    }
}
