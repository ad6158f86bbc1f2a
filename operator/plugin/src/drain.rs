//! `kubectl baton drain`: lists gateways in their pool's `spec.drain`, and waits until they are
//! empty. The operator moves the sessions.

use std::{fmt, pin::pin, time::Duration};

use anyhow::{Context, Result};
use baton_crds::{GatewayName, GatewayPool, GatewayState, GatewayStatus, PROGRAMMED};
use futures::TryStreamExt;
use kube::{ResourceExt, api::Patch, runtime::watcher::watch_object};
use serde::Serialize;
use serde_json::json;
use tokio::time::{Instant, timeout};

use crate::{
    cluster::{Cluster, is_conflict, patch_params},
    duration,
    output::{Report, comma_list, count, format_duration, green_or_red, note, note_progress},
};

/// How much longer than the pool's `drainSeconds` the plugin waits by default. This covers the
/// grace period of old paths, and the time until status shows their end.
const TIMEOUT_MARGIN: Duration = Duration::from_secs(60);

/// The arguments of `drain`.
#[derive(clap::Args)]
pub struct Flags {
    /// A gateway, or a pool for all of its gateways
    gateway: String,
    /// Put it back into service
    #[arg(long)]
    undo: bool,
    /// When to stop waiting. The drain goes on [default: the pool's drainSeconds and a minute]
    #[arg(long, value_parser = duration::parse)]
    timeout: Option<Duration>,
}

/// A drain, or the undoing of one, and how far it has got.
#[derive(Serialize)]
pub struct Drain {
    /// The gateways are being put back into service.
    undo: bool,
    /// Every gateway has reached the state that was asked for.
    done: bool,
    /// How long the plugin waited.
    seconds: f64,
    /// The latest status of the gateways.
    gateways: Vec<GatewayStatus>,
    /// The gateways that the user has named.
    #[serde(skip)]
    targets: Vec<GatewayName>,
}

/// Starts or undoes a drain, and waits for it until the timeout.
pub async fn run(cluster: &Cluster, flags: Flags) -> Result<Drain> {
    let pools = cluster.list::<GatewayPool>().await?;
    let (pool, targets) = find_targets(&pools, &flags).with_context(|| {
        format!(
            "there is no gateway or GatewayPool {} in the namespace {}",
            flags.gateway, cluster.namespace
        )
    })?;
    let mut drain = Drain {
        undo: flags.undo,
        done: false,
        seconds: 0.0,
        gateways: Vec::new(),
        targets,
    };

    let started_at = Instant::now();
    let pool = drain.edit_pool(cluster, pool.clone()).await?;
    if !flags.undo && drains_every_gateway(&pool) {
        note(format_args!(
            "No gateway of {} is left, \
             so sessions that need the pool have nowhere to go, and stay.",
            pool.name_any()
        ));
    }
    let default_timeout = Duration::from_secs(pool.spec.drain_seconds.into()) + TIMEOUT_MARGIN;
    let waiting = drain.wait_until_done(cluster, &pool, started_at);
    // A timeout is no error: the report says that the drain is not done.
    if let Ok(result) = timeout(flags.timeout.unwrap_or(default_timeout), waiting).await {
        result?;
    }
    drain.seconds = started_at.elapsed().as_secs_f64();
    Ok(drain)
}

/// Finds the gateways that the argument names, and their pool.
fn find_targets<'a>(
    pools: &'a [GatewayPool],
    flags: &Flags,
) -> Option<(&'a GatewayPool, Vec<GatewayName>)> {
    let gateway = GatewayName(flags.gateway.clone());
    if let Some(pool) = pools.iter().find(|pool| pool.members().contains(&gateway)) {
        return Some((pool, vec![gateway]));
    }
    if let Some(pool) = pools.iter().find(|pool| pool.name_any() == flags.gateway) {
        return Some((pool, pool.members()));
    }
    // A gateway that has been scaled away may still be listed in `spec.drain`.
    if flags.undo
        && let Some(pool) = pools.iter().find(|pool| pool.spec.drain.contains(&gateway))
    {
        return Some((pool, vec![gateway]));
    }
    None
}

/// Whether a pool's `spec.drain` lists all of its gateways.
fn drains_every_gateway(pool: &GatewayPool) -> bool {
    let members = pool.members();
    members
        .iter()
        .all(|member| pool.spec.drain.contains(member))
}

impl Drain {
    /// Adds the targets to the pool's `spec.drain` or removes them, and returns the edited pool.
    ///
    /// A merge patch replaces the whole list. So the patch names the version that it is based on,
    /// and is made again if someone else has edited the pool meanwhile.
    async fn edit_pool(&self, cluster: &Cluster, mut pool: GatewayPool) -> Result<GatewayPool> {
        let name = pool.name_any();
        loop {
            let mut drained = pool.spec.drain.clone();
            drained.retain(|gateway| !self.targets.contains(gateway));
            if !self.undo {
                drained.extend_from_slice(&self.targets);
            }
            let patch = Patch::Merge(json!({
                "metadata": {"resourceVersion": pool.resource_version()},
                "spec": {"drain": drained},
            }));
            match cluster.api().patch(&name, &patch_params(), &patch).await {
                Err(error) if is_conflict(&error) => pool = cluster.get(&name).await?,
                result => return Ok(result?),
            }
        }
    }

    /// Watches the edited pool's status until the drain is done, and notes each change on the way.
    async fn wait_until_done(
        &mut self,
        cluster: &Cluster,
        edited: &GatewayPool,
        started_at: Instant,
    ) -> Result<()> {
        let name = edited.name_any();
        let mut versions = pin!(watch_object(cluster.api::<GatewayPool>(), &name));
        let mut last_progress = String::new();
        while !self.done {
            let pool = versions.try_next().await?.flatten();
            let pool = pool.context("the pool has been deleted")?;
            let Some(status) = pool.status else {
                continue;
            };
            let reflects_edit = status.conditions.get(PROGRAMMED).is_some_and(|condition| {
                condition.observed_generation >= edited.metadata.generation
            });
            if !reflects_edit {
                continue;
            }

            self.gateways = status.gateways;
            self.gateways
                .retain(|gateway| self.targets.contains(&gateway.name));
            self.done = self.gateways.iter().all(|gateway| self.is_done(gateway));
            let progress = comma_list(self.gateways.iter().map(progress_text));
            if !self.done && progress != last_progress {
                note_progress(started_at.elapsed(), &progress);
            }
            last_progress = progress;
        }
        Ok(())
    }

    /// Whether one gateway has reached the state that was asked for.
    fn is_done(&self, gateway: &GatewayStatus) -> bool {
        if self.undo {
            gateway.drain_deadline.is_none()
        } else {
            gateway.state == GatewayState::Drained
        }
    }
}

/// Says what a gateway is still waiting for.
fn progress_text(gateway: &GatewayStatus) -> String {
    let name = &gateway.name;
    if gateway.sessions == 0 {
        return format!("{name} waits for old paths to end");
    }
    let sessions = count(gateway.sessions, "session");
    match &gateway.drain_deadline {
        Some(deadline) => format!("{name} has {sessions}, which may stay until {}", deadline.0),
        None => format!("{name} has {sessions}"),
    }
}

impl Report for Drain {
    fn is_success(&self) -> bool {
        self.done
    }
}

impl fmt::Display for Drain {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let names = comma_list(&self.targets);
        let elapsed = format_duration(Duration::from_secs_f64(self.seconds));
        let outcome = if self.undo && self.done {
            format!("{names}: back in service after {elapsed}.")
        } else if self.undo {
            format!("{names}: still draining after {elapsed}.")
        } else if self.done {
            format!("Drained {names} in {elapsed}. --undo reverses that.")
        } else {
            format!("{names}: not drained after {elapsed}. The drain goes on; --undo ends it.")
        };
        writeln!(f, "{}", green_or_red(self.done, outcome))
    }
}
