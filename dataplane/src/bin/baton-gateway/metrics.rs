use baton_gateway::pipeline::{DropReason, Holdings, Outcome, Output};
use prometheus_client::{
    metrics::{counter::Counter, family::Family, gauge::Gauge},
    registry::Registry,
};

#[derive(Clone, Default)]
pub struct Metrics {
    outcomes: Vec<Counter>,
    drops: Vec<Counter>,
    sessions: Gauge,
    tunnels: Gauge,
    buffered_bytes: Gauge,
    pub fragmented: Counter,
    pub connected: Gauge,
    pub records_waiting: Gauge,
    pub records_discarded: Counter,
}

impl Metrics {
    pub fn register(registry: &mut Registry) -> Self {
        let mut family = |name, help, label: &'static str, values: Vec<&'static str>| {
            let family = Family::<[(&str, &str); 1], Counter>::default();
            registry.register(name, help, family.clone());
            values.into_iter().map(|value| family.get_or_create(&[(label, value)]).clone()).collect()
        };
        let outcomes = Outcome::ALL.iter().map(|outcome| outcome.label()).collect();
        let reasons = DropReason::ALL.iter().map(|reason| reason.label()).collect();
        let this = Self {
            outcomes: family("packets", "Packets handled", "outcome", outcomes),
            drops: family("drops", "Packets dropped", "reason", reasons),
            ..Self::default()
        };
        registry.register("sessions", "Sessions with rules here", this.sessions.clone());
        registry.register("tunnels", "TEIDs on which this gateway receives", this.tunnels.clone());
        registry.register("buffered_bytes", "Downlink waiting for a tunnel", this.buffered_bytes.clone());
        registry.register("fragmented", "Tunnel packets larger than the MTU", this.fragmented.clone());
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
        registry.register("connected", "Whether the stream to the operator is up", this.connected.clone());
        this
    }

    pub fn record(&self, output: &Output, holdings: Holdings) {
        let outcomes = Outcome::ALL.iter().map(|outcome| output.count(*outcome)).zip(&self.outcomes);
        let drops = DropReason::ALL.iter().map(|reason| output.dropped(*reason)).zip(&self.drops);
        for (count, counter) in outcomes.chain(drops).filter(|(count, _)| *count > 0) {
            counter.inc_by(count);
        }
        self.sessions.set(holdings.sessions as i64);
        self.tunnels.set(holdings.tunnels as i64);
        self.buffered_bytes.set(holdings.buffered_bytes as i64);
    }

    pub fn count_drop(&self, reason: DropReason) {
        self.drops[reason as usize].inc();
    }
}
