//! `kubectl baton status`

use std::{collections::BTreeMap, fmt, time::Duration};

use anyhow::Result;
use baton_crds::*;
use ipnet::IpNet;
use kube::ResourceExt;
use serde::Serialize;
use serde_json::json;
use tokio::time::timeout;

use crate::{
    cluster::{Cluster, Kind, sessions, trouble},
    output::{Report, STRONG, count, heading, judge, list, paint, table, tame, word},
};

/// Of each kind, in text.
const PROBLEMS_SHOWN: usize = 20;
/// Far longer than one takes.
const PROCEDURE: Duration = Duration::from_secs(5);

#[derive(Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Status {
    namespace: String,
    pools: Vec<Pool>,
    address_pools: Vec<Addresses>,
    /// By state.
    ues: BTreeMap<String, u64>,
    /// Of connected UEs, with no TEID from their base station. That is usual for a moment.
    sessions_without_tunnel: u64,
    problems: Vec<Problem>,
}

#[derive(Serialize)]
struct Pool {
    name: String,
    replicas: u32,
    /// Of each gateway.
    capacity: Option<u32>,
    gateways: Vec<GatewayStatus>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Addresses {
    data_network: String,
    pool: Name,
    cidr: Cidr,
    used: u64,
    size: u64,
}

#[derive(Serialize)]
pub struct Problem {
    pub kind: String,
    pub name: String,
    pub reason: String,
    pub message: String,
}

pub async fn run(cluster: &Cluster) -> Result<Status> {
    let (mut status, mut problems) = (
        Status {
            namespace: cluster.namespace.clone(),
            ..Status::default()
        },
        Vec::new(),
    );
    survey(cluster, &mut problems, |pool: GatewayPool| {
        let (name, gateways) = (
            pool.name_any(),
            pool.status
                .map(|status| status.gateways)
                .unwrap_or_default(),
        );
        let warnings = gateways.iter().flat_map(|gateway| {
            gateway
                .warnings
                .iter()
                .map(|warning| (&gateway.name, warning))
        });
        status
            .problems
            .extend(warnings.map(|(name, text)| Problem::new("Gateway", &name.0, "Warning", text)));
        let is_overdue = |gateway: &&GatewayStatus| {
            let deadline = gateway
                .drain_deadline
                .as_ref()
                .filter(|_| gateway.sessions > 0);
            deadline.is_some_and(|deadline| deadline.0 < jiff::Timestamp::now())
        };
        let stuck = "it is past its drain's deadline, and has sessions with nowhere to go";
        status.problems.extend(
            gateways
                .iter()
                .filter(is_overdue)
                .map(|gateway| Problem::new("Gateway", &gateway.name.0, "DrainOverdue", stuck)),
        );
        status.pools.push(Pool {
            name,
            replicas: pool.spec.replicas,
            capacity: pool.spec.capacity,
            gateways,
        });
    })
    .await?;
    survey(cluster, &mut problems, |network: DataNetwork| {
        status
            .address_pools
            .extend(network.spec.address_pools.iter().map(|range| Addresses {
                data_network: network.name_any(),
                pool: range.pool.clone(),
                cidr: range.cidr,
                used: 0,
                size: range.cidr.leases(),
            }));
    })
    .await?;
    survey(cluster, &mut problems, drop::<BaseStation>).await?;
    survey(cluster, &mut problems, drop::<LocalNetwork>).await?;
    survey(cluster, &mut problems, drop::<Subnet>).await?;
    survey(cluster, &mut problems, |ue: UserEquipment| {
        let state = ue
            .spec
            .attachment
            .as_ref()
            .map_or("Detached".into(), |attachment| word(attachment.state));
        *status.ues.entry(state).or_default() += 1;
        for session in sessions(&ue) {
            status.sessions_without_tunnel +=
                u64::from(session.serving.downlink.is_none() && !session.serving.idle);
            let holds = |prefix: &IpNet, pool: &Addresses| {
                pool.data_network == session.data_network.0 && pool.cidr.0.contains(prefix)
            };
            for prefix in session.serving.prefixes() {
                status
                    .address_pools
                    .iter_mut()
                    .filter(|pool| holds(&prefix, pool))
                    .for_each(|pool| pool.used += 1);
            }
        }
    })
    .await?;
    status.problems.extend(status.shortages());
    excuse_procedures(cluster, &mut problems).await?;
    status.problems.extend(problems);
    if let Some(message) = cluster.operator_trouble().await? {
        status.problems.insert(
            0,
            Problem::new("Operator", "baton-operator", "NotAnswering", &message),
        );
    }
    if status.pools.is_empty() {
        let message = "it has no GatewayPool; is Baton in another one (-n)?";
        status.problems.push(Problem::new(
            "Namespace",
            &cluster.namespace,
            "Empty",
            message,
        ));
    }
    Ok(status)
}

/// On a busy network some UE is always in the middle of a procedure. They count only if one of a sample stays there.
async fn excuse_procedures(cluster: &Cluster, problems: &mut Vec<Problem>) -> Result<()> {
    let is_pending =
        |problem: &Problem| problem.kind == "UserEquipment" && problem.reason == "Pending";
    let api = cluster.api::<UserEquipment>();
    let has_ended = async |name: &str| {
        // It may be in its next procedure whenever it is looked at.
        let mut first = None;
        while let Some(ue) = api.get_opt(name).await? {
            let verdict = ue
                .status
                .as_ref()
                .and_then(|status| status.conditions.get(PROGRAMMED));
            if verdict.and_then(|found| found.observed_generation)
                >= *first.get_or_insert(ue.metadata.generation)
            {
                break;
            }
            tokio::time::sleep(PROCEDURE / 10).await;
        }
        anyhow::Ok(true)
    };
    let is_over = async |problem: &Problem| {
        timeout(PROCEDURE, has_ended(&problem.name))
            .await
            .unwrap_or(Ok(false))
    };
    let sample = problems
        .iter()
        .filter(|problem| is_pending(problem))
        .take(PROBLEMS_SHOWN)
        .map(is_over);
    if !futures::future::try_join_all(sample)
        .await?
        .contains(&false)
    {
        problems.retain(|problem| !is_pending(problem));
    }
    Ok(())
}

impl Status {
    fn shortages(&self) -> Vec<Problem> {
        let gateways = self.pools.iter().flat_map(|pool| {
            let is_full = |gateway: &&GatewayStatus| {
                pool.capacity.is_some_and(|most| gateway.sessions >= most)
            };
            pool.gateways.iter().filter(is_full)
        });
        let gateways = gateways.map(|gateway| {
            Problem::new(
                "Gateway",
                &gateway.name.0,
                "Full",
                "it is at its pool's capacity",
            )
        });
        let ranges = self
            .address_pools
            .iter()
            .filter(|range| range.used >= range.size)
            .map(|range| {
                Problem::new(
                    "DataNetwork",
                    &range.data_network,
                    "Full",
                    &format!("{} has no free address", range.cidr),
                )
            });
        gateways.chain(ranges).collect()
    }
}

/// Visits each object of a kind, and notes what is wrong with it.
async fn survey<K: Kind>(
    cluster: &Cluster,
    problems: &mut Vec<Problem>,
    mut visit: impl FnMut(K),
) -> Result<()> {
    let unreadable = cluster.each("", |object: K| {
        problems.extend(Problem::of(&json!(object)));
        visit(object);
    });
    let unreadable = unreadable.await?;
    problems.extend(
        unreadable
            .iter()
            .map(|(name, why)| Problem::new(&K::kind(&()), name, "Unreadable", why)),
    );
    Ok(())
}

impl Problem {
    fn new(kind: &str, name: &str, reason: &str, message: &str) -> Self {
        Self {
            kind: kind.into(),
            name: name.into(),
            reason: reason.into(),
            message: message.into(),
        }
    }

    pub fn of(object: &serde_json::Value) -> Option<Self> {
        let conditions = serde::Deserialize::deserialize(&object["status"]["conditions"]).ok();
        let (reason, message) = trouble(
            conditions.as_ref(),
            object["metadata"]["generation"].as_i64(),
        )?;
        Some(Self::new(
            object["kind"].as_str()?,
            object["metadata"]["name"].as_str()?,
            &reason,
            &message,
        ))
    }
}

impl Report for Status {
    fn is_yes(&self) -> bool {
        self.problems.is_empty()
    }
}

fn share(used: u64, size: u64) -> String {
    let percent = 100.0 * used as f64 / size.max(1) as f64;
    let text = format!("{used} of {size} ({percent:.0}%)");
    if percent < 90.0 {
        text
    } else {
        judge(false, text)
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let mut rows = Vec::from(heading([
            "POOL", "READY", "GATEWAY", "ADDRESS", "STATE", "ENGINE", "SESSIONS",
        ]));
        for pool in &self.pools {
            let ready = pool.gateways.iter().filter(|gateway| gateway.ready).count();
            let mut first = [
                pool.name.clone(),
                judge(
                    ready >= pool.replicas as usize,
                    format!("{ready}/{}", pool.replicas),
                ),
            ];
            for gateway in &pool.gateways {
                let [name, ready] = std::mem::take(&mut first);
                let state = match gateway.state {
                    GatewayState::Serving => judge(
                        gateway.ready,
                        if gateway.ready { "Serving" } else { "NotReady" },
                    ),
                    state @ (GatewayState::Draining | GatewayState::Drained) => word(state),
                    state => judge(false, word(state)),
                };
                let load = pool.capacity.map_or(gateway.sessions.to_string(), |most| {
                    share(gateway.sessions.into(), most.into())
                });
                rows.push([
                    name,
                    ready,
                    gateway.name.to_string(),
                    list(gateway.address),
                    state,
                    word(gateway.engine),
                    load,
                ]);
            }
            if pool.gateways.is_empty() {
                rows.push(std::array::from_fn(|column| {
                    first.get(column).cloned().unwrap_or_default()
                }));
            }
        }
        table(f, "", rows)?;
        writeln!(f)?;
        let row = |a: &Addresses| {
            [
                a.data_network.clone(),
                a.pool.to_string(),
                a.cidr.to_string(),
                share(a.used, a.size),
            ]
        };
        let titles = heading(["DATA NETWORK", "POOL", "ADDRESSES", "USED"]);
        table(
            f,
            "",
            titles.into_iter().chain(self.address_pools.iter().map(row)),
        )?;
        let states = list(
            self.ues
                .iter()
                .map(|(state, number)| format!("{number} {}", state.to_lowercase())),
        );
        let total = count(self.ues.values().sum::<u64>(), "UE");
        writeln!(
            f,
            "\n{total}{}{states}\n",
            if states.is_empty() { "" } else { ": " }
        )?;

        if self.sessions_without_tunnel > 0 {
            let waiting = count(self.sessions_without_tunnel, "session");
            writeln!(
                f,
                "Downlink waits for a base station's TEID in {waiting}.\n"
            )?;
        }
        if self.problems.is_empty() {
            return writeln!(f, "{}", judge(true, "All is well."));
        }
        writeln!(
            f,
            "{}",
            paint(STRONG, count(self.problems.len(), "problem"))
        )?;
        let kinds = || self.problems.chunk_by(|one, other| one.kind == other.kind);
        let shown = kinds().flat_map(|kind| kind.iter().take(PROBLEMS_SHOWN));
        table(
            f,
            "  ",
            shown.map(|p| {
                [
                    format!("{}/{}", p.kind, p.name),
                    judge(false, &p.reason),
                    tame(&p.message),
                ]
            }),
        )?;
        match kinds()
            .map(|kind| kind.len().saturating_sub(PROBLEMS_SHOWN))
            .sum()
        {
            0usize => Ok(()),
            more => writeln!(f, "  and {more} more, which -o yaml lists"),
        }
    }
}
