//! Measures attaches and handovers with the operator behind a real API server.
//!
//! The baseline is "bare" writes: the same writes, made in turn, to a namespace with no operator.

use std::{
    ops::Range,
    sync::atomic::{AtomicBool, Ordering},
    thread,
    time::Duration,
};

use anyhow::{Result, ensure};
use baton_e2e::{
    apiserver::Instance,
    lab::{Lab, Options},
};
use serde_json::json;

use crate::{
    machine::{KIB, MIB, memory_of},
    objects::TOPOLOGY,
    population::Population,
    samples::Samples,
    table::{print_header, print_row},
};

/// In how many blocks the UEs are attached. Each block is one sample.
const ATTACH_BLOCKS: u32 = 5;
/// How many handovers are timed with nothing else going on.
const UNDISTURBED_HANDOVERS: u32 = 500;
/// The pause between two handovers that are timed during other work.
const HANDOVER_INTERVAL: Duration = Duration::from_millis(50);
/// How long the operator gets to come to rest. Old paths and pools' counts take a few seconds.
const SETTLING_TIME: Duration = Duration::from_secs(15);
/// For how long the writes of an operator at rest are counted.
const IDLE_TIME: Duration = Duration::from_secs(15);

/// Runs the benchmark with `ue_count` UEs, and prints its tables.
pub fn run(ue_count: u32) -> Result<()> {
    let mut lab = Lab::start(Instance::temporary("bench-cluster"), Options::default())?;
    lab.stop_simulator()?;
    lab.apply(TOPOLOGY)?;
    lab.pools_ready()?;
    lab.apiserver.kubectl("create namespace bare")?;
    let operator = &lab.operators[0];
    let empty_memory = memory_of(operator)?;
    let bench = Bench {
        lab: &lab,
        served: Population::watch(&lab, "default"),
        bare: Population::watch(&lab, "bare"),
        ue_count,
    };

    bench.measure_attaches()?;

    let alone = bench.time_undisturbed_handovers()?;
    // Each UE hands over once at most.
    let mut unmoved = UNDISTURBED_HANDOVERS..ue_count;
    let during_edit = bench.time_handovers_during_edit(&mut unmoved)?;
    thread::sleep(SETTLING_TIME);
    let full_memory = memory_of(operator)?;
    let during_attach = bench.time_handovers_during_attach(&mut unmoved)?;
    print_header(
        "a move, from API write to Programmed",
        [
            "median, ms",
            "p99, ms",
            "a bare write's median",
            "its p99",
            "ratio of p99s",
        ],
    );
    alone.print_row("alone");
    during_edit.print_row("during an edit that touches every UE");
    during_attach.print_row("during a bulk attach");

    thread::sleep(SETTLING_TIME);
    let writes_before = count_api_writes(&lab)?;
    thread::sleep(IDLE_TIME);
    let idle_writes = count_api_writes(&lab)? - writes_before;
    print_header(
        "the operator",
        [
            "empty, MiB",
            "after the edit, MiB",
            "all of that for each UE, KiB",
            "API writes in 15 s at rest",
        ],
    );
    print_row(
        &format!("{ue_count} UEs"),
        [
            format!("{:.1}", empty_memory / MIB),
            format!("{:.1}", full_memory / MIB),
            format!("{:.1}", full_memory / KIB / f64::from(ue_count)),
            idle_writes.to_string(),
        ],
    );
    Ok(())
}

/// The lab, and the two namespaces that are compared in it.
struct Bench<'a> {
    lab: &'a Lab,
    /// The UEs of the namespace that the operator serves.
    served: Population,
    /// The UEs of the namespace that has no operator.
    bare: Population,
    ue_count: u32,
}

impl Bench<'_> {
    /// Creates all UEs in both namespaces, and prints how long that takes.
    fn measure_attaches(&self) -> Result<()> {
        let apiserver = &self.lab.apiserver;
        let mut served_seconds = Samples::default();
        let mut bare_seconds = Samples::default();
        for block in 0..ATTACH_BLOCKS {
            eprintln!("attaching, part {} of {ATTACH_BLOCKS}", block + 1);
            let first = self.ue_count * block / ATTACH_BLOCKS;
            let end = self.ue_count * (block + 1) / ATTACH_BLOCKS;
            served_seconds.push(apiserver.wait(self.served.create(first..end, None))?);
            let status = apiserver.wait(self.served.status(0))?;
            bare_seconds.push(apiserver.wait(self.bare.create(first..end, Some(&status)))?);
        }
        print_header(
            "attaching",
            [
                "with the operator, s",
                "creating and one status each, s",
                "ratio",
            ],
        );
        print_row(
            &format!("{} UEs", self.ue_count),
            [
                format!("{:.1}", served_seconds.sum()),
                format!("{:.1}", bare_seconds.sum()),
                format!("{:.2}", served_seconds.ratios_to(&bare_seconds)),
            ],
        );
        Ok(())
    }

    /// Times handovers while nothing else happens.
    fn time_undisturbed_handovers(&self) -> Result<HandoverTimes> {
        let apiserver = &self.lab.apiserver;
        let mut times = HandoverTimes::default();
        for number in 0..UNDISTURBED_HANDOVERS {
            let handover = apiserver.wait(self.served.time_handover(number))?;
            times.handovers.push(handover);
            let bare_write = apiserver.wait(self.bare.time_handover_write(number))?;
            times.bare_writes.push(bare_write);
        }
        Ok(times)
    }

    /// Times handovers while an edit of the data network changes every UE's status.
    fn time_handovers_during_edit(&self, unmoved: &mut Range<u32>) -> Result<HandoverTimes> {
        let edit = json!({"spec": {"dnsServers": ["203.0.113.53", "203.0.113.54"]}});
        self.lab.patch("datanetwork/internet", edit)?;
        let sweep = self.served.wait_for_two_dns_servers(self.ue_count);
        self.time_handovers_during(sweep, unmoved)
    }

    /// Times handovers while a fifth as many UEs again attach.
    fn time_handovers_during_attach(&self, unmoved: &mut Range<u32>) -> Result<HandoverTimes> {
        let new_ues = self.ue_count..self.ue_count + self.ue_count / 5;
        self.time_handovers_during(self.served.create(new_ues, None), unmoved)
    }

    /// Times handovers, in turn with bare writes, until `work` ends or no UE is left `unmoved`.
    fn time_handovers_during<T: Send>(
        &self,
        work: impl Future<Output = Result<T>> + Send,
        unmoved: &mut Range<u32>,
    ) -> Result<HandoverTimes> {
        let work_is_done = AtomicBool::new(false);
        let working = async {
            work.await?;
            work_is_done.store(true, Ordering::Relaxed);
            anyhow::Ok(())
        };
        let moving = async {
            let mut times = HandoverTimes::default();
            for number in unmoved {
                if work_is_done.load(Ordering::Relaxed) {
                    break;
                }
                let handover = self.served.time_handover(number).await?;
                times.handovers.push(handover);
                let bare_write = self.bare.time_handover_write(number).await?;
                times.bare_writes.push(bare_write);
                tokio::time::sleep(HANDOVER_INTERVAL).await;
            }
            anyhow::Ok(times)
        };
        let both = futures::future::try_join(moving, working);
        let (times, ()) = self.lab.apiserver.wait(both)?;
        Ok(times)
    }
}

/// The milliseconds that handovers took, and that the bare writes between them took.
#[derive(Default)]
struct HandoverTimes {
    handovers: Samples,
    bare_writes: Samples,
}

impl HandoverTimes {
    fn print_row(&self, name: &str) {
        let figures = [
            self.handovers.median(),
            self.handovers.p99(),
            self.bare_writes.median(),
            self.bare_writes.p99(),
            self.handovers.p99() / self.bare_writes.p99(),
        ];
        print_row(name, figures.map(|figure| format!("{figure:.1}")));
    }
}

/// The API server's own count of the writes to every kind that the operator may write.
fn count_api_writes(lab: &Lab) -> Result<u64> {
    let metrics = lab.apiserver.kubectl("get --raw /metrics")?;
    let mut count = 0.0;
    for line in metrics.lines() {
        if counts_operator_writes(line)
            && let Some((_, value)) = line.rsplit_once(' ')
            && let Ok(value) = value.parse::<f64>()
        {
            count += value;
        }
    }
    ensure!(count > 0.0, "the API server has counted no write at all");
    Ok(count as u64)
}

/// Whether a line of the API server's metrics counts writes to a kind that the operator may write.
fn counts_operator_writes(line: &str) -> bool {
    let is_operators_kind = has_label(line, "group", &["baton.dev"])
        || has_label(line, "resource", &["events", "pods", "secrets"]);
    let is_read = has_label(line, "verb", &["GET", "LIST", "WATCH"]);
    line.starts_with("apiserver_request_total") && is_operators_kind && !is_read
}

/// Whether a line of metrics has a label with one of these values.
fn has_label(line: &str, label: &str, values: &[&str]) -> bool {
    values
        .iter()
        .any(|value| line.contains(&format!("{label}=\"{value}\"")))
}
