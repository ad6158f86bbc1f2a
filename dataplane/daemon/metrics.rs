//! Defines the gateway's Prometheus metrics. `docs/monitoring.md` describes them.

use std::{fmt, sync::Arc};

use baton_gateway::pipeline::{DropReason, Occupancy, Outcome, Output};
use baton_proto as wire;
use prometheus_client::{
    collector::Collector,
    encoding::{DescriptorEncoder, EncodeMetric},
    metrics::{
        MetricType,
        counter::{ConstCounter, Counter},
        family::Family,
        gauge::Gauge,
    },
    registry::Registry,
};

use crate::{
    allocations,
    ebpf::{Statistics, VerdictCounts},
};

/// The names and values of the labels of `usage_bytes`.
type UsageLabels = [(&'static str, &'static str); 2];

/// Handles on the metrics, which any thread may update. Clones share their values.
///
/// [`Self::register_simple_metrics`] says what each field counts.
#[derive(Clone, Default)]
pub struct Metrics {
    pub sessions: Gauge,
    pub fragmented: Counter,
    pub unreachable_neighbours: Gauge,
    pub records_waiting: Gauge,
    pub records_discarded: Counter,
    tunnels: Gauge,
    buffered_bytes: Gauge,
    connected: Gauge,
    usage_bytes: Family<UsageLabels, Counter>,
    verdicts: Arc<VerdictCollector>,
}

impl Metrics {
    /// Creates the metrics and registers them. Each scrape also reads `fast_path`, if there is one.
    pub fn register(registry: &mut Registry, fast_path: Option<Statistics>) -> Self {
        let metrics = Self {
            verdicts: Arc::new(VerdictCollector::new(fast_path)),
            ..Self::default()
        };
        // An empty record makes every series of `usage_bytes` appear from the start.
        metrics.count_usage(&wire::UsageRecord::default());
        registry.register_collector(Box::new(metrics.verdicts.clone()));
        registry.register_collector(Box::new(AllocationCollector));
        metrics.register_simple_metrics(registry);
        metrics
    }

    /// Whether there is a stream to the operator that has brought a snapshot.
    pub fn is_connected(&self) -> bool {
        self.connected.get() == 1
    }

    /// Sets what [`Self::is_connected`] returns.
    pub fn set_connected(&self, is_connected: bool) {
        self.connected.set(is_connected.into());
    }

    /// Counts the verdicts in the pipeline's output.
    pub fn count_verdicts(&self, output: &Output) {
        for (outcome, counter) in Outcome::ALL.iter().zip(&self.verdicts.outcomes) {
            add_unless_zero(counter, output.count(*outcome));
        }
        for (reason, counter) in DropReason::ALL.iter().zip(&self.verdicts.drops) {
            add_unless_zero(counter, output.dropped(*reason));
        }
    }

    /// Counts one packet that was lost outside the pipeline.
    pub fn count_drop(&self, reason: DropReason) {
        self.verdicts.drops[reason as usize].inc();
    }

    /// Sets the gauges of what the pipeline holds.
    pub fn set_occupancy(&self, occupancy: Occupancy) {
        self.sessions.set(occupancy.sessions as i64);
        self.tunnels.set(occupancy.tunnels as i64);
        self.buffered_bytes.set(occupancy.buffered_bytes as i64);
    }

    /// Counts the bytes of a usage record that has closed.
    pub fn count_usage(&self, record: &wire::UsageRecord) {
        for (direction, volumes) in [("uplink", record.uplink), ("downlink", record.downlink)] {
            let volumes = volumes.unwrap_or_default();
            for (class, volume) in [
                ("core", volumes.core),
                ("local", volumes.local),
                ("exempt", volumes.exempt),
            ] {
                let labels = [("direction", direction), ("class", class)];
                let bytes = volume.unwrap_or_default().bytes;
                self.usage_bytes.get_or_create(&labels).inc_by(bytes);
            }
        }
    }

    /// Registers the metrics that need no work at the time of a scrape.
    fn register_simple_metrics(&self, registry: &mut Registry) {
        registry.register(
            "sessions",
            "Sessions with rules here",
            self.sessions.clone(),
        );
        registry.register(
            "tunnels",
            "TEIDs on which this gateway receives",
            self.tunnels.clone(),
        );
        registry.register(
            "buffered_bytes",
            "Downlink waiting for a tunnel",
            self.buffered_bytes.clone(),
        );
        registry.register(
            "fragmented",
            "Tunnel packets larger than the MTU",
            self.fragmented.clone(),
        );
        registry.register(
            "usage_records_waiting",
            "Usage records not yet delivered",
            self.records_waiting.clone(),
        );
        registry.register(
            "usage_records_discarded",
            "Usage records that found no room",
            self.records_discarded.clone(),
        );
        registry.register(
            "unreachable_neighbours",
            "Gateways that do not answer its echo requests",
            self.unreachable_neighbours.clone(),
        );
        registry.register(
            "usage_bytes",
            "Users' bytes in closed usage records",
            self.usage_bytes.clone(),
        );
        registry.register(
            "connected",
            "Whether the stream to the operator is up",
            self.connected.clone(),
        );
    }
}

/// Adds to a counter. Most counts in a batch are zero, and those skip the atomic operation.
fn add_unless_zero(counter: &Counter, count: u64) {
    if count > 0 {
        counter.inc_by(count);
    }
}

/// The pipeline's counts of verdicts, to which each scrape adds the fast path's.
#[derive(Debug, Default)]
struct VerdictCollector {
    /// A counter for each of [`Outcome::ALL`].
    outcomes: Vec<Counter>,
    /// A counter for each of [`DropReason::ALL`].
    drops: Vec<Counter>,
    fast_path: Option<Statistics>,
}

impl VerdictCollector {
    fn new(fast_path: Option<Statistics>) -> Self {
        Self {
            outcomes: Outcome::ALL.iter().map(|_| Counter::default()).collect(),
            drops: DropReason::ALL.iter().map(|_| Counter::default()).collect(),
            fast_path,
        }
    }
}

impl Collector for VerdictCollector {
    fn encode(&self, mut encoder: DescriptorEncoder) -> fmt::Result {
        let fast_path = match &self.fast_path {
            Some(statistics) => statistics.read().map_err(|_| fmt::Error)?,
            None => VerdictCounts::default(),
        };
        let mut user_space_total = 0;
        let mut outcomes = Vec::new();
        for (&outcome, counter) in Outcome::ALL.iter().zip(&self.outcomes) {
            let user_space = counter.get();
            user_space_total += user_space;
            outcomes.push((outcome.label(), user_space + fast_path.get(Ok(outcome))));
        }
        let mut drops = Vec::new();
        for (&reason, counter) in DropReason::ALL.iter().zip(&self.drops) {
            let user_space = counter.get();
            user_space_total += user_space;
            drops.push((reason.label(), user_space + fast_path.get(Err(reason))));
        }
        let engines = [
            ("fast_path", fast_path.total()),
            ("user_space", user_space_total),
        ];

        let encoder = &mut encoder;
        encode_counters(encoder, "packets", "Packets handled", "outcome", &outcomes)?;
        encode_counters(encoder, "drops", "Packets dropped", "reason", &drops)?;
        let help = "Packets handled or dropped";
        encode_counters(encoder, "verdicts", help, "engine", &engines)
    }
}

/// Writes a family of counters with one label. `counts` has each value of the label with its count.
fn encode_counters(
    encoder: &mut DescriptorEncoder,
    name: &str,
    help: &str,
    label: &str,
    counts: &[(&str, u64)],
) -> fmt::Result {
    let mut family = encoder.encode_descriptor(name, help, None, MetricType::Counter)?;
    for &(value, count) in counts {
        ConstCounter::new(count).encode(family.encode_family(&[(label, value)])?)?;
    }
    Ok(())
}

/// The source of the metric `allocations`.
#[derive(Debug)]
struct AllocationCollector;

impl Collector for AllocationCollector {
    fn encode(&self, mut encoder: DescriptorEncoder) -> fmt::Result {
        let help = "Heap allocations by the forwarding thread, which ordinary packets do not cause";
        let metric = encoder.encode_descriptor("allocations", help, None, MetricType::Counter)?;
        ConstCounter::new(allocations::total()).encode(metric)
    }
}
