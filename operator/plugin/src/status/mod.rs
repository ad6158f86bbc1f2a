//! `kubectl baton status`: sums up a control domain, and lists whatever is unhealthy in it.
//!
//! The report lists problems in this order: the operator's, the gateways', shortages, those in the
//! objects' conditions, and last the namespace's. Its warnings come from a dry run on the objects.

mod base_stations;
mod report;

use std::time::Duration;

use anyhow::Result;
use baton_crds::{
    BaseStation, DataNetwork, GatewayPool, GatewayStatus, LocalNetwork, PROGRAMMED, Subnet,
    UserEquipment,
};
use futures::future::try_join_all;
use jiff::Timestamp;
use kube::{Api, ResourceExt};
use tokio::time::{sleep, timeout};

use self::{
    base_stations::StationSummary,
    report::{AddressPoolUsage, PoolSummary, ProblemEntry, Status, Subject},
};
use crate::{
    cluster::Cluster,
    kind::{Kind, Object},
    problem::{Problem, ProblemReason},
    ue::{sessions, state_name},
};

/// How long a UE may stay pending before that is a problem. A procedure takes far less.
const PENDING_TIMEOUT: Duration = Duration::from_secs(5);
/// How often a pending UE is read again.
const POLL_INTERVAL: Duration = Duration::from_millis(500);
/// How many pending UEs are checked for being stuck.
const PENDING_SAMPLE_SIZE: usize = 20;

/// The arguments of `status`.
#[derive(clap::Args)]
pub struct Flags {
    /// Exit with 1 if there is a warning
    #[arg(long)]
    strict: bool,
}

/// Reads every object of the namespace, and probes the operator.
pub async fn run(cluster: &Cluster, flags: Flags) -> Result<Status> {
    let mut status = Status {
        namespace: cluster.namespace.clone(),
        is_strict: flags.strict,
        ..Status::default()
    };
    let mut scan = Scan {
        cluster,
        problems: Vec::new(),
    };
    scan.visit(|pool| add_pool(&mut status, pool)).await?;
    scan.visit(|network| add_data_network(&mut status, &network))
        .await?;
    scan.visit(|station: BaseStation| status.base_stations.push(StationSummary::of(station)))
        .await?;
    scan.check::<LocalNetwork>().await?;
    scan.check::<Subnet>().await?;
    let mut ues = Vec::new();
    scan.visit(|mut ue| {
        add_ue(&mut status, &ue);
        // Warnings are about specs, and the rest is most of what a large fleet would take up.
        ue.status = None;
        ue.metadata.managed_fields = None;
        ue.metadata.annotations = None;
        ues.push(ue);
    })
    .await?;
    status.warnings = cluster.dry_run().await?.warnings(&ues);
    add_shortages(&mut status);
    scan.ignore_ongoing_procedures().await?;
    status.problems.extend(scan.problems);

    if let Some(message) = cluster.probe_operator().await? {
        let problem = Problem::new(ProblemReason::NotAnswering, message);
        let entry = ProblemEntry::new(Subject::Operator, "baton-operator", problem);
        status.problems.insert(0, entry);
    }
    if status.pools.is_empty() {
        let message = "it has no GatewayPool; is Baton in another one (-n)?";
        let problem = Problem::new(ProblemReason::Empty, message);
        let entry = ProblemEntry::new(Subject::Namespace, &cluster.namespace, problem);
        status.problems.push(entry);
    }
    Ok(status)
}

/// A pass over the namespace's objects that collects the problems in their conditions.
struct Scan<'a> {
    cluster: &'a Cluster,
    problems: Vec<ProblemEntry>,
}

impl Scan<'_> {
    /// Collects the problems of a kind's objects.
    async fn check<K: Object>(&mut self) -> Result<()> {
        self.visit(|_: K| {}).await
    }

    /// Collects the problems of a kind's objects, and passes each object to `visit`.
    async fn visit<K: Object>(&mut self, mut visit: impl FnMut(K)) -> Result<()> {
        let subject = Subject::Object(K::KIND);
        let listing = self.cluster.visit_all(|object: K| {
            if let Some(problem) = Problem::of_object(&object) {
                let entry = ProblemEntry::new(subject, &object.name_any(), problem);
                self.problems.push(entry);
            }
            visit(object);
        });
        for unreadable in listing.await? {
            let problem = Problem::new(ProblemReason::Unreadable, unreadable.error);
            let entry = ProblemEntry::new(subject, &unreadable.name, problem);
            self.problems.push(entry);
        }
        Ok(())
    }

    /// Removes the pending UEs from the problems, unless one of a sample of them stays pending.
    ///
    /// On a busy network some UE is always in the middle of a procedure.
    async fn ignore_ongoing_procedures(&mut self) -> Result<()> {
        let api = self.cluster.api::<UserEquipment>();
        let pending = self.problems.iter().filter(|entry| is_pending_ue(entry));
        let sample = pending.take(PENDING_SAMPLE_SIZE);
        let stuck = try_join_all(sample.map(|entry| is_stuck(&api, &entry.name))).await?;
        if !stuck.contains(&true) {
            self.problems.retain(|entry| !is_pending_ue(entry));
        }
        Ok(())
    }
}

/// Whether an entry says only that a UE waits for the operator.
fn is_pending_ue(entry: &ProblemEntry) -> bool {
    entry.kind == Subject::Object(Kind::UserEquipment) && entry.problem.is_pending()
}

/// Whether a UE's procedure fails to end within [`PENDING_TIMEOUT`].
async fn is_stuck(api: &Api<UserEquipment>, name: &str) -> Result<bool> {
    match timeout(PENDING_TIMEOUT, wait_for_procedure(api, name)).await {
        Ok(result) => result.map(|()| false),
        Err(_) => Ok(true),
    }
}

/// Waits until the operator has reported on the generation that a UE has now, or the UE is gone.
///
/// Later generations do not count, because a busy UE may be in its next procedure at every look.
async fn wait_for_procedure(api: &Api<UserEquipment>, name: &str) -> Result<()> {
    let mut first_seen = None;
    while let Some(ue) = api.get_opt(name).await? {
        let awaited_generation = *first_seen.get_or_insert(ue.metadata.generation);
        let observed_generation = ue
            .conditions()
            .and_then(|conditions| conditions.get(PROGRAMMED))
            .and_then(|condition| condition.observed_generation);
        if observed_generation >= awaited_generation {
            break;
        }
        sleep(POLL_INTERVAL).await;
    }
    Ok(())
}

/// Adds a pool to the report, with its gateways' warnings and overdue drains.
fn add_pool(status: &mut Status, pool: GatewayPool) {
    let name = pool.name_any();
    let gateways = pool.status.unwrap_or_default().gateways;
    for gateway in &gateways {
        for warning in &gateway.warnings {
            let entry = gateway_problem(gateway, ProblemReason::Warning, warning);
            status.problems.push(entry);
        }
    }
    for gateway in &gateways {
        if is_drain_overdue(gateway) {
            let message = "it is past its drain's deadline, and has sessions with nowhere to go";
            let entry = gateway_problem(gateway, ProblemReason::DrainOverdue, message);
            status.problems.push(entry);
        }
    }
    status.pools.push(PoolSummary {
        name,
        replicas: pool.spec.replicas,
        capacity: pool.spec.capacity,
        gateways,
    });
}

/// Whether a gateway still has sessions after its drain's deadline.
fn is_drain_overdue(gateway: &GatewayStatus) -> bool {
    let Some(deadline) = &gateway.drain_deadline else {
        return false;
    };
    gateway.sessions > 0 && deadline.0 < Timestamp::now()
}

/// Makes the entry for one gateway's problem.
fn gateway_problem(gateway: &GatewayStatus, reason: ProblemReason, message: &str) -> ProblemEntry {
    let problem = Problem::new(reason, message);
    ProblemEntry::new(Subject::Gateway, &gateway.name.0, problem)
}

/// Adds a data network's address pools to the report, as yet unused.
fn add_data_network(status: &mut Status, network: &DataNetwork) {
    for address_pool in &network.spec.address_pools {
        status.address_pools.push(AddressPoolUsage {
            data_network: network.name_any(),
            pool: address_pool.pool.clone(),
            cidr: address_pool.cidr,
            used: 0,
            size: address_pool.cidr.session_capacity(),
        });
    }
}

/// Counts a UE, and counts its addresses against the address pools that hold them.
fn add_ue(status: &mut Status, ue: &UserEquipment) {
    *status.ues.entry(state_name(ue)).or_default() += 1;
    for session in sessions(ue) {
        let path = &session.serving;
        if path.downlink.is_none() && !path.idle {
            status.sessions_without_tunnel += 1;
        }
        for prefix in path.prefixes() {
            for usage in &mut status.address_pools {
                if usage.data_network == session.data_network.0 && usage.cidr.0.contains(&prefix) {
                    usage.used += 1;
                }
            }
        }
    }
}

/// Adds a problem for each gateway and each address pool that is full.
fn add_shortages(status: &mut Status) {
    for pool in &status.pools {
        let Some(capacity) = pool.capacity else {
            continue;
        };
        for gateway in &pool.gateways {
            if gateway.sessions >= capacity {
                let message = "it is at its pool's capacity";
                let entry = gateway_problem(gateway, ProblemReason::Full, message);
                status.problems.push(entry);
            }
        }
    }
    for usage in &status.address_pools {
        if usage.used >= usage.size {
            let message = format!("{} has no free address", usage.cidr);
            status.problems.push(ProblemEntry::new(
                Subject::Object(Kind::DataNetwork),
                &usage.data_network,
                Problem::new(ProblemReason::Full, message),
            ));
        }
    }
}
