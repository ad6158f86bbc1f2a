//! `kubectl baton drain`

use std::{fmt, time::Duration};

use anyhow::{Context, Result};
use baton_crds::*;
use futures::TryStreamExt;
use kube::{ResourceExt, api::Patch, runtime::watcher::watch_object};
use serde::Serialize;
use serde_json::json;
use tokio::time::{Instant, timeout};

use crate::{
    cluster::{Cluster, edit_parameters},
    output::{Report, count, judge, list, note, time},
};

/// For old paths' grace, and for status to show it.
const LEEWAY: Duration = Duration::from_secs(60);

#[derive(clap::Args)]
pub struct Flags {
    /// A gateway, or a pool for all of its gateways
    gateway: String,
    /// Put it back into service
    #[arg(long)]
    undo: bool,
    /// When to stop waiting. The drain goes on [default: the pool's drainSeconds and a minute]
    #[arg(long, value_parser = crate::duration)]
    timeout: Option<Duration>,
}

#[derive(Serialize)]
pub struct Drain {
    undo: bool,
    done: bool,
    seconds: f64,
    gateways: Vec<GatewayStatus>,
    #[serde(skip)]
    names: String,
}

pub async fn run(cluster: &Cluster, flags: Flags) -> Result<Drain> {
    let (pools, named) = (
        cluster.all::<GatewayPool>().await?,
        GatewayName(flags.gateway.clone()),
    );
    let one = |lists: &dyn Fn(&GatewayPool) -> bool| {
        Some((pools.iter().find(|pool| lists(pool))?, vec![named.clone()]))
    };
    let whole = || {
        pools
            .iter()
            .find(|pool| pool.name_any() == named.0)
            .map(|pool| (pool, pool.members()))
    };
    // One that has been scaled away may still be listed.
    let former = || one(&|pool| flags.undo && pool.spec.drain.contains(&named));
    let missing = || {
        format!(
            "there is no gateway or GatewayPool {named} in the namespace {}",
            cluster.namespace
        )
    };
    let (pool, targets) = one(&|pool| pool.members().contains(&named))
        .or_else(whole)
        .or_else(former)
        .with_context(missing)?;

    let began = Instant::now();
    let pool = mark(cluster, pool.clone(), &targets, flags.undo).await?;
    if !flags.undo
        && pool
            .members()
            .iter()
            .all(|gateway| pool.spec.drain.contains(gateway))
    {
        note(format_args!(
            "No gateway of {} is left, so sessions that need the pool have nowhere to go, and stay.",
            pool.name_any()
        ));
    }
    let mut report = Drain {
        undo: flags.undo,
        done: false,
        seconds: 0.0,
        gateways: Vec::new(),
        names: list(&targets),
    };
    let follow = async {
        let (mut versions, mut told) = (
            std::pin::pin!(watch_object(cluster.api::<GatewayPool>(), &pool.name_any())),
            String::new(),
        );
        while !report.done {
            let current = versions
                .try_next()
                .await?
                .flatten()
                .context("the pool has been deleted")?;
            let Some(mut status) = current.status.filter(|status| {
                status
                    .conditions
                    .get(PROGRAMMED)
                    .is_some_and(|seen| seen.observed_generation >= pool.metadata.generation)
            }) else {
                continue;
            };
            status
                .gateways
                .retain(|gateway| targets.contains(&gateway.name));
            report.done = status.gateways.iter().all(|gateway| match flags.undo {
                true => gateway.drain_deadline.is_none(),
                false => gateway.state == GatewayState::Drained,
            });
            report.gateways = status.gateways;
            let progress = list(report.gateways.iter().map(progress));
            if !report.done && progress != told {
                note(format_args!("{:>8}  {progress}", time(began.elapsed())));
            }
            told = progress;
        }
        anyhow::Ok(())
    };
    let patience = flags
        .timeout
        .unwrap_or(Duration::from_secs(pool.spec.drain_seconds.into()) + LEEWAY);
    timeout(patience, follow).await.ok().transpose()?;
    Ok(Drain {
        seconds: began.elapsed().as_secs_f64(),
        ..report
    })
}

/// Edits `spec.drain` without losing someone else's edit of it.
async fn mark(
    cluster: &Cluster,
    mut pool: GatewayPool,
    targets: &[GatewayName],
    undo: bool,
) -> Result<GatewayPool> {
    loop {
        let others = pool
            .spec
            .drain
            .iter()
            .filter(|gateway| !targets.contains(gateway));
        let drain = Vec::from_iter(others.chain(targets.iter().filter(|_| !undo)));
        let patch = json!({"metadata": {"resourceVersion": pool.resource_version()}, "spec": {"drain": drain}});
        match cluster
            .api()
            .patch(&pool.name_any(), &edit_parameters(), &Patch::Merge(patch))
            .await
        {
            Err(kube::Error::Api(status)) if status.code == 409 => {
                pool = cluster.get(&pool.name_any()).await?
            }
            written => return Ok(written?),
        }
    }
}

fn progress(gateway: &GatewayStatus) -> String {
    match (gateway.sessions, &gateway.drain_deadline) {
        (0, _) => format!("{} waits for old paths to end", gateway.name),
        (left, Some(deadline)) => {
            format!(
                "{} has {}, which may stay until {}",
                gateway.name,
                count(left, "session"),
                deadline.0
            )
        }
        (left, None) => format!("{} has {}", gateway.name, count(left, "session")),
    }
}

impl Report for Drain {
    fn is_yes(&self) -> bool {
        self.done
    }
}

impl fmt::Display for Drain {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let (names, took) = (&self.names, time(Duration::from_secs_f64(self.seconds)));
        let outcome = match (self.done, self.undo) {
            (true, true) => format!("{names}: back in service after {took}."),
            (true, false) => format!("Drained {names} in {took}. --undo reverses that."),
            (false, true) => format!("{names}: still draining after {took}."),
            (false, false) => {
                format!("{names}: not drained after {took}. The drain goes on; --undo ends it.")
            }
        };
        writeln!(f, "{}", judge(self.done, outcome))
    }
}
