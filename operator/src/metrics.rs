//! The Prometheus metrics of the operator's core. No label names a UE.

use std::{
    collections::BTreeMap,
    fmt,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use baton_crds::{GatewayPoolStatus, GatewayState};
use baton_operator_core::{
    AddressUse, Family as IpFamily, MetricsSnapshot, Outcome, Procedure, ProcedureResult,
};
use prometheus_client::{
    collector::Collector,
    encoding::{DescriptorEncoder, EncodeMetric},
    metrics::{
        MetricType,
        counter::Counter,
        family::Family,
        gauge::{ConstGauge, Gauge},
        histogram::{Histogram, exponential_buckets},
    },
    registry::Registry,
};
use strum::VariantArray;

/// The states for which `pool_gateways` has a series.
const GATEWAY_STATES: [GatewayState; 5] = [
    GatewayState::Serving,
    GatewayState::Draining,
    GatewayState::Drained,
    GatewayState::Unreachable,
    GatewayState::Lost,
];

/// The names and values of one series' labels.
type Labels = Vec<(&'static str, String)>;

/// The metrics that the controller keeps up to date. [`Metrics::register`] describes each.
pub struct Metrics {
    pub plans: Counter,
    pub updates: Counter,
    pub sessions: Gauge,
    pub connected_gateways: Gauge,
    procedures: Family<Labels, Counter>,
    procedure_durations: Family<Labels, Histogram>,
    snapshot: SnapshotCollector,
}

impl Metrics {
    /// Makes the metrics and adds them to `registry`.
    pub fn register(registry: &mut Registry) -> Self {
        let metrics = Self {
            plans: Counter::default(),
            updates: Counter::default(),
            sessions: Gauge::default(),
            connected_gateways: Gauge::default(),
            procedures: Family::default(),
            procedure_durations: Family::new_with_constructor(duration_histogram),
            snapshot: SnapshotCollector::default(),
        };
        registry.register(
            "plans",
            "Times that a UE was planned",
            metrics.plans.clone(),
        );
        registry.register(
            "updates",
            "Snapshots and deltas sent to gateways",
            metrics.updates.clone(),
        );
        registry.register(
            "sessions",
            "Sessions that hold an address or a TEID",
            metrics.sessions.clone(),
        );
        registry.register(
            "connected_gateways",
            "Gateways with a control stream",
            metrics.connected_gateways.clone(),
        );
        registry.register(
            "procedures",
            "Edits of attachments that have been acted on",
            metrics.procedures.clone(),
        );
        registry.register(
            "procedure_duration_seconds",
            "Time from seeing an edit of an attachment until the gateways hold its rules",
            metrics.procedure_durations.clone(),
        );
        registry.register_collector(Box::new(metrics.snapshot.clone()));
        metrics.create_procedure_series();
        metrics
    }

    /// Creates each procedure's series at zero.
    ///
    /// A series that appears with its first count hides that count from PromQL's `rate`.
    fn create_procedure_series(&self) {
        for &procedure in Procedure::VARIANTS {
            let labels = procedure_labels(procedure);
            drop(self.procedure_durations.get_or_create(&labels));
            let labels = outcome_labels(procedure, Outcome::Programmed);
            drop(self.procedures.get_or_create(&labels));
        }
    }

    /// Counts a procedure that has ended, and records its duration if it succeeded.
    pub fn record_procedure(&self, result: ProcedureResult) {
        if result.outcome == Outcome::Programmed {
            self.procedure_durations
                .get_or_create(&procedure_labels(result.procedure))
                .observe(result.took.as_secs_f64());
        }
        self.procedures
            .get_or_create(&outcome_labels(result.procedure, result.outcome))
            .inc();
    }

    /// Replaces the snapshot from which scrapes get the gauges of pools, addresses and UEs.
    pub fn set_snapshot(&self, snapshot: MetricsSnapshot) {
        *self.snapshot.lock() = snapshot;
    }
}

/// A histogram whose buckets double from 1 ms to about 16 s.
fn duration_histogram() -> Histogram {
    Histogram::new(exponential_buckets(0.001, 2.0, 15))
}

fn procedure_labels(procedure: Procedure) -> Labels {
    vec![("procedure", procedure.to_string())]
}

fn outcome_labels(procedure: Procedure, outcome: Outcome) -> Labels {
    let mut labels = procedure_labels(procedure);
    labels.push(("outcome", outcome.to_string()));
    labels
}

/// Turns the core's latest [`MetricsSnapshot`] into gauges at each scrape.
///
/// The series of a pool that has been deleted thus vanish with the next snapshot.
#[derive(Clone, Debug, Default)]
struct SnapshotCollector(Arc<Mutex<MetricsSnapshot>>);

impl SnapshotCollector {
    fn lock(&self) -> MutexGuard<'_, MetricsSnapshot> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Collector for SnapshotCollector {
    fn encode(&self, mut encoder: DescriptorEncoder) -> fmt::Result {
        let snapshot = self.lock();
        encode_pools(&snapshot, &mut encoder)?;
        encode_faults(&snapshot, &mut encoder)?;
        encode_address_pools(&snapshot.address_pools, &mut encoder)?;
        encode_unprogrammed_ues(&snapshot, &mut encoder)
    }
}

/// Encodes the gauges of each GatewayPool.
fn encode_pools(snapshot: &MetricsSnapshot, encoder: &mut DescriptorEncoder) -> fmt::Result {
    let mut sessions = GaugeFamily::new("pool_sessions", "The sum of a pool's gateways' sessions");
    let mut capacity = GaugeFamily::new(
        "pool_capacity",
        "Sessions that a pool's serving gateways may take, if there is a limit",
    );
    let mut ready = GaugeFamily::new(
        "pool_ready_gateways",
        "A pool's gateways that hold their configuration",
    );
    let mut gateways = GaugeFamily::new("pool_gateways", "A pool's gateways, by state");

    for (pool, gateway_capacity, status) in &snapshot.pools {
        let labels = vec![("pool", pool.to_string())];
        sessions.add(labels.clone(), status.sessions.into());
        ready.add(labels.clone(), status.ready_replicas.into());
        if let Some(gateway_capacity) = *gateway_capacity {
            let serving = count_gateways(status, GatewayState::Serving);
            capacity.add(labels.clone(), f64::from(gateway_capacity) * serving);
        }
        for state in GATEWAY_STATES {
            let mut labels = labels.clone();
            labels.push(("state", state.to_string()));
            gateways.add(labels, count_gateways(status, state));
        }
    }

    sessions.encode(encoder)?;
    capacity.encode(encoder)?;
    ready.encode(encoder)?;
    gateways.encode(encoder)
}

/// Encodes a series for each place at which a gateway loses packets.
fn encode_faults(snapshot: &MetricsSnapshot, encoder: &mut DescriptorEncoder) -> fmt::Result {
    // A network can have a fault for each version of IP.
    let mut counts: BTreeMap<Labels, f64> = BTreeMap::new();
    for (pool, _, status) in &snapshot.pools {
        for gateway in &status.gateways {
            for fault in &gateway.faults {
                // A gateway wrote the name, and the encoder does not escape labels.
                let name = fault.name.replace(['"', '\\', '\n'], "_");
                let labels = vec![
                    ("pool", pool.to_string()),
                    ("gateway", gateway.name.to_string()),
                    ("place", fault.place.to_string()),
                    ("name", name),
                ];
                *counts.entry(labels).or_default() += 1.0;
            }
        }
    }
    let mut faults = GaugeFamily::new("gateway_faults", "Places at which a gateway loses packets");
    for (labels, count) in counts {
        faults.add(labels, count);
    }
    faults.encode(encoder)
}

/// How many of a pool's gateways are in this state.
fn count_gateways(status: &GatewayPoolStatus, state: GatewayState) -> f64 {
    let gateways = status.gateways.iter();
    gateways.filter(|gateway| gateway.state == state).count() as f64
}

/// Encodes the size and the use of each address pool.
fn encode_address_pools(pools: &[AddressUse], encoder: &mut DescriptorEncoder) -> fmt::Result {
    let mut size = GaugeFamily::new("addresses", "Addresses that an address pool can give out");
    let mut taken = GaugeFamily::new("addresses_taken", "Addresses that are held or resting");
    for pool in pools {
        let labels = vec![
            ("data_network", pool.data_network.to_string()),
            ("pool", pool.pool.to_string()),
            ("family", IpFamily::of(&pool.range).to_string()),
            ("cidr", pool.range.to_string()),
        ];
        size.add(labels.clone(), pool.size as f64);
        taken.add(labels, pool.taken as f64);
    }
    size.encode(encoder)?;
    taken.encode(encoder)
}

/// Encodes how many attached UEs are not Programmed, for each reason.
fn encode_unprogrammed_ues(
    snapshot: &MetricsSnapshot,
    encoder: &mut DescriptorEncoder,
) -> fmt::Result {
    let mut ues = GaugeFamily::new(
        "unprogrammed_ues",
        "UEs that are attached and not Programmed",
    );
    for (reason, count) in &snapshot.unprogrammed_ues {
        ues.add(vec![("reason", reason.to_string())], *count as f64);
    }
    ues.encode(encoder)
}

/// One gauge's series, gathered for one scrape.
struct GaugeFamily {
    name: &'static str,
    help: &'static str,
    series: Vec<(Labels, f64)>,
}

impl GaugeFamily {
    fn new(name: &'static str, help: &'static str) -> Self {
        Self {
            name,
            help,
            series: Vec::new(),
        }
    }

    fn add(&mut self, labels: Labels, value: f64) {
        self.series.push((labels, value));
    }

    fn encode(self, encoder: &mut DescriptorEncoder) -> fmt::Result {
        let mut family =
            encoder.encode_descriptor(self.name, self.help, None, MetricType::Gauge)?;
        for (labels, value) in self.series {
            ConstGauge::new(value).encode(family.encode_family(&labels)?)?;
        }
        Ok(())
    }
}
