//! The operator behind a real API server, beside the same writes to a namespace that has none.

use std::{
    collections::HashMap,
    sync::atomic::{AtomicBool, Ordering},
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};
use baton_crds::UserEquipment;
use baton_e2e::{
    apiserver::Instance,
    lab::{Lab, Options},
};
use futures::{StreamExt, TryStreamExt};
use kube::{
    Api, ResourceExt,
    api::Patch,
    runtime::{WatchStreamExt, watcher},
};
use serde_json::{Value, json};
use tokio::sync::watch;

use crate::figures::{Samples, memory_of, row, table};

pub const TOPOLOGY: &str = include_str!("../topology.yaml");
pub const STATIONS: [&str; 2] = ["spare-east", "spare-west"];
const WRITERS: usize = 16;
const BLOCKS: u32 = 5;
const MOVES: u32 = 500;
const LONGEST_WAIT: Duration = Duration::from_secs(900);
const REST: Duration = Duration::from_secs(15);

pub fn ue(number: u32) -> Value {
    json!({
        "apiVersion": "baton.dev/v1alpha1",
        "kind": "UserEquipment",
        "metadata": {"name": format!("ue-{number}"), "generation": 1},
        "spec": {
            "imsi": format!("00101{number:010}"),
            "sessions": [{"name": "internet", "dataNetwork": "internet"}],
            "attachment": attachment(STATIONS[0], number),
        },
    })
}

pub fn attachment(station: &str, number: u32) -> Value {
    json!({"baseStation": station, "tunnels": [{"session": "internet", "baseStation": station, "teid": number + 1}]})
}

/// One namespace's UEs, and what a watch has seen of them.
struct Population {
    api: Api<UserEquipment>,
    seen: watch::Receiver<Seen>,
}

/// Of those that are Programmed.
#[derive(Default)]
struct Seen {
    generations: HashMap<String, i64>,
    with_two_resolvers: std::collections::HashSet<String>,
}

pub fn run(ues: u32) -> Result<()> {
    let mut lab = Lab::start(Instance::temporary("bench-cluster"), Options::default())?;
    lab.stop_simulator()?;
    lab.apply(TOPOLOGY)?;
    lab.pools_ready()?;
    lab.apiserver.kubectl("create namespace bare")?;
    let (operator, lab) = (&lab.operators[0], &lab);
    let empty = memory_of(operator)?;
    let (served, bare) = (
        Population::watch(lab, "default"),
        Population::watch(lab, "bare"),
    );

    let (mut attaching, mut creating) = (Samples::default(), Samples::default());
    for block in 0..BLOCKS {
        eprintln!("attaching, part {} of {BLOCKS}", block + 1);
        let numbers = || ues * block / BLOCKS..ues * (block + 1) / BLOCKS;
        attaching
            .0
            .push(lab.apiserver.wait(served.create(numbers(), None))?);
        let status = lab
            .apiserver
            .wait(async { Ok(json!(served.api.get("ue-0").await?.status)) })?;
        creating
            .0
            .push(lab.apiserver.wait(bare.create(numbers(), Some(&status)))?);
    }
    let total = |samples: &Samples| samples.0.iter().sum::<f64>();
    table(
        "attaching",
        [
            "with the operator, s",
            "creating and one status each, s",
            "ratio",
        ],
    );
    row(
        &format!("{ues} UEs"),
        [
            format!("{:.1}", total(&attaching)),
            format!("{:.1}", total(&creating)),
            format!("{:.2}", attaching.over(&creating)),
        ],
    );

    let (mut moves, mut writes) = (Samples::default(), Samples::default());
    for number in 0..MOVES {
        moves
            .0
            .push(lab.apiserver.wait(served.hand_over(number, true))?);
        writes
            .0
            .push(lab.apiserver.wait(bare.hand_over(number, false))?);
    }
    let mut next = MOVES..ues;
    let resolvers = json!({"spec": {"dnsServers": ["203.0.113.53", "203.0.113.54"]}});
    lab.patch("datanetwork/internet", resolvers)?;
    let swept = served.until(|seen| seen.with_two_resolvers.len() >= ues as usize);
    let during_edit = lab
        .apiserver
        .wait(served.move_during(&bare, &mut next, swept))?;
    std::thread::sleep(REST);
    let full = memory_of(operator)?;
    let during_attach = lab.apiserver.wait(served.move_during(
        &bare,
        &mut next,
        served.create(ues..ues + ues / 5, None),
    ))?;
    table(
        "a move, from API write to Programmed",
        [
            "median, ms",
            "p99, ms",
            "a bare write's median",
            "its p99",
            "ratio of p99s",
        ],
    );
    for (name, [moves, writes]) in [
        ("alone", [moves, writes]),
        ("during an edit that touches every UE", during_edit),
        ("during a bulk attach", during_attach),
    ] {
        let worst = [&moves, &writes].map(|samples| samples.quantile(0.99));
        row(
            name,
            [
                moves.median(),
                worst[0],
                writes.median(),
                worst[1],
                worst[0] / worst[1],
            ]
            .map(|figure| format!("{figure:.1}")),
        );
    }

    // Old paths and pools' counts take a few seconds to settle.
    std::thread::sleep(REST);
    let before = api_writes(lab)?;
    std::thread::sleep(REST);
    table(
        "the operator",
        [
            "empty, MiB",
            "after the edit, MiB",
            "all of that for each UE, KiB",
            "API writes in 15 s at rest",
        ],
    );
    let figures = [
        empty / 1048576.0,
        full / 1048576.0,
        full / 1024.0 / f64::from(ues),
    ]
    .map(|figure| format!("{figure:.1}"));
    row(
        &format!("{ues} UEs"),
        figures
            .into_iter()
            .chain([(api_writes(lab)? - before).to_string()]),
    );
    Ok(())
}

/// By the API server's own count, to any kind that the operator may write.
fn api_writes(lab: &Lab) -> Result<u64> {
    let page = lab.apiserver.kubectl("get --raw /metrics")?;
    let has = |line: &str, label: &str, values: &[&str]| {
        values
            .iter()
            .any(|value| line.contains(&format!("{label}=\"{value}\"")))
    };
    let writes = page.lines().filter(|line| {
        let is_ours = has(line, "group", &["baton.dev"])
            || has(line, "resource", &["events", "pods", "secrets"]);
        line.starts_with("apiserver_request_total")
            && is_ours
            && !has(line, "verb", &["GET", "LIST", "WATCH"])
    });
    let count = writes
        .filter_map(|line| line.rsplit_once(' ')?.1.parse::<f64>().ok())
        .sum::<f64>();
    ensure!(count > 0.0, "the API server has counted no write at all");
    Ok(count as u64)
}

impl Population {
    fn watch(lab: &Lab, namespace: &str) -> Self {
        let (api, (tell, seen)) = (
            Api::<UserEquipment>::namespaced(lab.apiserver.client.clone(), namespace),
            watch::channel(Seen::default()),
        );
        lab.apiserver.runtime.spawn(
            watcher(api.clone(), Default::default())
                .default_backoff()
                .applied_objects()
                .for_each(move |ue| {
                    if let Some(ue) = ue.ok().filter(UserEquipment::is_programmed) {
                        tell.send_modify(|seen| {
                            seen.generations
                                .insert(ue.name_any(), ue.metadata.generation.unwrap_or(0));
                            if ue
                                .established("internet")
                                .is_some_and(|session| session.dns_servers.len() == 2)
                            {
                                seen.with_two_resolvers.insert(ue.name_any());
                            }
                        });
                    }
                    async {}
                }),
        );
        Self { api, seen }
    }

    async fn until(&self, holds: impl FnMut(&Seen) -> bool) -> Result<()> {
        Ok(
            tokio::time::timeout(LONGEST_WAIT, self.seen.clone().wait_for(holds))
                .await?
                .map(drop)?,
        )
    }

    /// Returns the seconds until all are Programmed. With a `status`, it writes that as the operator would.
    async fn create(&self, numbers: std::ops::Range<u32>, status: Option<&Value>) -> Result<f64> {
        let (began, count) = (Instant::now(), numbers.end as usize);
        let create = async |number| {
            let created = self
                .api
                .create(&Default::default(), &serde_json::from_value(ue(number))?)
                .await?;
            if let Some(status) = status {
                let patch = Patch::Json::<()>(serde_json::from_value(
                    json!([{"op": "add", "path": "/status", "value": status}]),
                )?);
                self.api
                    .patch_status(&created.name_any(), &Default::default(), &patch)
                    .await?;
            }
            anyhow::Ok(())
        };
        futures::stream::iter(numbers)
            .map(Ok)
            .try_for_each_concurrent(WRITERS, create)
            .await?;
        self.until(|seen| seen.generations.len() >= count).await?;
        Ok(began.elapsed().as_secs_f64())
    }

    /// In milliseconds.
    async fn hand_over(&self, number: u32, until_programmed: bool) -> Result<f64> {
        let (name, patch) = (
            format!("ue-{number}"),
            json!({"spec": {"attachment": attachment(STATIONS[1], number)}}),
        );
        let began = Instant::now();
        let generation = self
            .api
            .patch(&name, &Default::default(), &Patch::Merge(patch))
            .await?
            .metadata
            .generation;
        if until_programmed {
            self.until(|seen| seen.generations.get(&name).copied() == generation)
                .await?;
        }
        Ok(began.elapsed().as_secs_f64() * 1e3)
    }

    /// Moves, and bare writes in turn with them.
    async fn move_during<T>(
        &self,
        bare: &Self,
        numbers: &mut std::ops::Range<u32>,
        work: impl Future<Output = Result<T>>,
    ) -> Result<[Samples; 2]> {
        let (done, mut samples) = (AtomicBool::new(false), <[Samples; 2]>::default());
        let moving = async {
            while let Some(number) = numbers.next().filter(|_| !done.load(Ordering::Relaxed)) {
                samples[0].0.push(self.hand_over(number, true).await?);
                samples[1].0.push(bare.hand_over(number, false).await?);
                tokio::time::sleep(Duration::from_millis(50)).await;
            }
            Ok(())
        };
        futures::try_join!(moving, async {
            work.await.map(|_| done.store(true, Ordering::Relaxed))
        })?;
        Ok(samples)
    }
}
