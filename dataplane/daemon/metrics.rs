use std::{fmt, sync::Arc};

use baton_gateway::pipeline::{DropReason, Holdings, Outcome, Output};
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

use crate::fast::Statistics;

#[derive(Clone, Default)]
pub struct Metrics {
    verdicts: Arc<Verdicts>,
    pub sessions: Gauge,
    tunnels: Gauge,
    buffered_bytes: Gauge,
    pub fragmented: Counter,
    pub connected: Gauge,
    pub unreachable: Gauge,
    pub records_waiting: Gauge,
    pub records_discarded: Counter,
    usage_bytes: Family<[(&'static str, &'static str); 2], Counter>,
}

/// The pipeline's counts, to which a scrape adds the fast path's.
#[derive(Debug, Default)]
struct Verdicts {
    outcomes: Vec<Counter>,
    drops: Vec<Counter>,
    fast: Option<Statistics>,
}

impl Metrics {
    pub fn register(registry: &mut Registry, fast: Option<Statistics>) -> Self {
        let counters = |count| (0..count).map(|_| Counter::default()).collect();
        let verdicts = Verdicts {
            outcomes: counters(Outcome::ALL.len()),
            drops: counters(DropReason::ALL.len()),
            fast,
        };
        let this = Self {
            verdicts: verdicts.into(),
            ..Self::default()
        };
        this.count_usage(&Default::default());
        registry.register_collector(Box::new(this.verdicts.clone()));
        registry.register(
            "sessions",
            "Sessions with rules here",
            this.sessions.clone(),
        );
        registry.register(
            "tunnels",
            "TEIDs on which this gateway receives",
            this.tunnels.clone(),
        );
        registry.register(
            "buffered_bytes",
            "Downlink waiting for a tunnel",
            this.buffered_bytes.clone(),
        );
        registry.register(
            "fragmented",
            "Tunnel packets larger than the MTU",
            this.fragmented.clone(),
        );
        registry.register(
            "usage_records_waiting",
            "Usage records not yet delivered",
            this.records_waiting.clone(),
        );
        registry.register(
            "usage_records_discarded",
            "Usage records that found no room",
            this.records_discarded.clone(),
        );
        registry.register(
            "unreachable_neighbours",
            "Gateways that do not answer its echo requests",
            this.unreachable.clone(),
        );
        registry.register(
            "usage_bytes",
            "Users' bytes in closed usage records",
            this.usage_bytes.clone(),
        );
        registry.register(
            "connected",
            "Whether the stream to the operator is up",
            this.connected.clone(),
        );
        this
    }

    pub fn record(&self, output: &Output, holdings: Holdings) {
        let outcomes = Outcome::ALL
            .iter()
            .map(|outcome| output.count(*outcome))
            .zip(&self.verdicts.outcomes);
        let drops = DropReason::ALL
            .iter()
            .map(|reason| output.dropped(*reason))
            .zip(&self.verdicts.drops);
        for (count, counter) in outcomes.chain(drops).filter(|(count, _)| *count > 0) {
            counter.inc_by(count);
        }
        self.sessions.set(holdings.sessions as i64);
        self.tunnels.set(holdings.tunnels as i64);
        self.buffered_bytes.set(holdings.buffered_bytes as i64);
    }

    pub fn count_usage(&self, record: &baton_proto::UsageRecord) {
        for (direction, volumes) in [("uplink", record.uplink), ("downlink", record.downlink)] {
            let baton_proto::Volumes {
                core,
                local,
                exempt,
            } = volumes.unwrap_or_default();
            for (class, volume) in [("core", core), ("local", local), ("exempt", exempt)] {
                let counter = self
                    .usage_bytes
                    .get_or_create(&[("direction", direction), ("class", class)]);
                counter.inc_by(volume.unwrap_or_default().bytes);
            }
        }
    }

    pub fn count_drop(&self, reason: DropReason) {
        self.verdicts.drops[reason as usize].inc();
    }
}

impl Collector for Verdicts {
    fn encode(&self, mut encoder: DescriptorEncoder) -> fmt::Result {
        let fast = self
            .fast
            .as_ref()
            .map(Statistics::read)
            .transpose()
            .map_err(|_| fmt::Error)?;
        let fast = || fast.iter().flatten();
        let total = |verdict, own: &Counter| {
            own.get()
                + fast()
                    .find(|(other, _)| *other == verdict)
                    .map_or(0, |(_, n)| *n)
        };
        let outcomes = Outcome::ALL
            .iter()
            .zip(&self.outcomes)
            .map(|(o, own)| (o.label(), total(Ok(*o), own)));
        let drops = DropReason::ALL
            .iter()
            .zip(&self.drops)
            .map(|(r, own)| (r.label(), total(Err(*r), own)));
        let engines = vec![
            ("fast_path", fast().map(|(_, count)| count).sum()),
            (
                "user_space",
                self.outcomes
                    .iter()
                    .chain(&self.drops)
                    .map(Counter::get)
                    .sum(),
            ),
        ];
        for (name, help, label, counts) in [
            ("packets", "Packets handled", "outcome", outcomes.collect()),
            ("drops", "Packets dropped", "reason", drops.collect()),
            ("verdicts", "Packets handled or dropped", "engine", engines),
        ] {
            let mut family = encoder.encode_descriptor(name, help, None, MetricType::Counter)?;
            for (value, count) in counts {
                ConstCounter::new(count).encode(family.encode_family(&[(label, value)])?)?;
            }
        }
        let help = "Heap allocations by the forwarding thread, which ordinary packets do not cause";
        ConstCounter::new(crate::heap::allocations()).encode(encoder.encode_descriptor(
            "allocations",
            help,
            None,
            MetricType::Counter,
        )?)
    }
}
