//! The domain's metrics. No label names a UE.

use std::{
    fmt,
    sync::{Arc, Mutex, PoisonError},
};

use baton_crds::GatewayState;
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

use baton_operator_core::{MetricsSnapshot, Outcome, Procedure, ProcedureResult};

type Labels = Vec<(&'static str, String)>;

pub struct Metrics {
    pub plans: Counter,
    pub updates: Counter,
    pub sessions: Gauge,
    pub gateways: Gauge,
    procedures: Family<Labels, Counter>,
    durations: Family<Labels, Histogram>,
    census: LatestCensus,
}

#[derive(Clone, Debug, Default)]
struct LatestCensus(Arc<Mutex<MetricsSnapshot>>);

impl Metrics {
    pub fn register(registry: &mut Registry) -> Self {
        let (plans, updates, sessions, gateways, procedures, census) = Default::default();
        let durations = Family::<_, _>::new_with_constructor(|| {
            Histogram::new(exponential_buckets(0.001, 2.0, 15))
        });
        let this = Self {
            plans,
            updates,
            sessions,
            gateways,
            procedures,
            durations,
            census,
        };
        registry.register("plans", "Times that a UE was planned", this.plans.clone());
        registry.register(
            "updates",
            "Snapshots and deltas sent to gateways",
            this.updates.clone(),
        );
        registry.register(
            "sessions",
            "Sessions that hold an address or a TEID",
            this.sessions.clone(),
        );
        registry.register(
            "connected_gateways",
            "Gateways with a stream",
            this.gateways.clone(),
        );
        registry.register(
            "procedures",
            "Edits of attachments that have been acted on",
            this.procedures.clone(),
        );
        let help = "From seeing an edit until the gateways hold it";
        registry.register("procedure_duration_seconds", help, this.durations.clone());
        registry.register_collector(Box::new(this.census.clone()));
        // A series that appears with its first count hides that count from `rate`.
        for procedure in <Procedure as strum::VariantArray>::VARIANTS
            .iter()
            .map(|name| ("procedure", name.to_string()))
        {
            drop(this.durations.get_or_create(&vec![procedure.clone()]));
            drop(
                this.procedures
                    .get_or_create(&vec![procedure, ("outcome", baton_crds::PROGRAMMED.into())]),
            );
        }
        this
    }

    pub fn count(&self, ending: ProcedureResult) {
        let procedure = ("procedure", ending.procedure.to_string());
        if ending.outcome == Outcome::Programmed {
            self.durations
                .get_or_create(&vec![procedure.clone()])
                .observe(ending.took.as_secs_f64());
        }
        self.procedures
            .get_or_create(&vec![procedure, ("outcome", ending.outcome.to_string())])
            .inc();
    }

    pub fn show(&self, census: MetricsSnapshot) {
        *self.census.0.lock().unwrap_or_else(PoisonError::into_inner) = census;
    }
}

impl Collector for LatestCensus {
    fn encode(&self, mut encoder: DescriptorEncoder) -> fmt::Result {
        use GatewayState::*;
        let census = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let [
            mut sessions,
            mut capacities,
            mut ready,
            mut gateways,
            mut sizes,
            mut taken,
        ] = <[Vec<(Labels, f64)>; 6]>::default();
        for (name, capacity, status) in &census.pools {
            let pool = vec![("pool", name.to_string())];
            sessions.push((pool.clone(), status.sessions.into()));
            ready.push((pool.clone(), status.ready_replicas.into()));
            let count = |state| {
                status
                    .gateways
                    .iter()
                    .filter(|gateway| gateway.state == state)
                    .count() as f64
            };
            capacities
                .extend(capacity.map(|each| (pool.clone(), f64::from(each) * count(Serving))));
            for state in [Serving, Draining, Drained, Unreachable, Lost] {
                gateways.push((
                    [&pool[..], &[("state", format!("{state:?}"))]].concat(),
                    count(state),
                ));
            }
        }
        for used in &census.address_pools {
            let (network, pool) = (used.data_network.to_string(), used.pool.to_string());
            let (family, cidr) = (
                format!("{:?}", baton_operator_core::Family::of(&used.range)),
                used.range.to_string(),
            );
            let labels = vec![
                ("data_network", network),
                ("pool", pool),
                ("family", family),
                ("cidr", cidr),
            ];
            sizes.push((labels.clone(), used.size as f64));
            taken.push((labels, used.taken as f64));
        }
        let troubles = census
            .unprogrammed_ues
            .iter()
            .map(|(reason, n)| (vec![("reason", reason.to_string())], *n as f64));
        for (name, help, series) in [
            (
                "pool_sessions",
                "The sum of its gateways' sessions",
                sessions,
            ),
            (
                "pool_capacity",
                "Sessions that its serving gateways may take, if there is a limit",
                capacities,
            ),
            (
                "pool_ready_gateways",
                "Its gateways that hold their configuration",
                ready,
            ),
            ("pool_gateways", "Its gateways", gateways),
            ("addresses", "What an address pool can give out", sizes),
            (
                "addresses_taken",
                "Addresses that are held or resting",
                taken,
            ),
            (
                "unprogrammed_ues",
                "UEs that are attached and not Programmed",
                troubles.collect(),
            ),
        ] {
            let mut family = encoder.encode_descriptor(name, help, None, MetricType::Gauge)?;
            for (labels, value) in series {
                ConstGauge::new(value).encode(family.encode_family(&labels)?)?;
            }
        }
        Ok(())
    }
}
