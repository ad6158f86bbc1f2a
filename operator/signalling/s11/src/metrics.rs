use std::time::Duration;

use baton_gtpc::{Cause, Kind};
use prometheus_client::{
    metrics::{
        counter::Counter,
        family::Family,
        histogram::{Histogram, exponential_buckets},
    },
    registry::Registry,
};

pub struct Metrics {
    answers: Family<[(&'static str, String); 2], Counter>,
    durations: Histogram,
    dropped: Family<[(&'static str, &'static str); 1], Counter>,
    pub repeated: Counter,
    pub unanswered: Counter,
    pub restarts: Counter,
}

impl Metrics {
    pub fn register(registry: &mut Registry) -> Self {
        let (answers, dropped, repeated, unanswered, restarts) = Default::default();
        let durations = Histogram::new(exponential_buckets(0.001, 2.0, 15));
        let this = Self {
            answers,
            durations,
            dropped,
            repeated,
            unanswered,
            restarts,
        };
        registry.register(
            "requests",
            "MMEs' requests that have been answered",
            this.answers.clone(),
        );
        registry.register(
            "request_duration_seconds",
            "Until the answer",
            this.durations.clone(),
        );
        registry.register(
            "drops",
            "Datagrams that got no answer",
            this.dropped.clone(),
        );
        registry.register(
            "repeated_requests",
            "Requests that came again",
            this.repeated.clone(),
        );
        registry.register(
            "unanswered_requests",
            "Own requests that were given up on",
            this.unanswered.clone(),
        );
        registry.register(
            "mme_restarts",
            "Times that an MME's restart counter has changed",
            this.restarts.clone(),
        );
        drop(
            this.answers
                .get_or_create(&labels(Kind::CREATE_SESSION_REQUEST, Cause::ACCEPTED)),
        );
        drop(this.dropped.get_or_create(&[("reason", "unknown_peer")]));
        this
    }

    pub fn count_answer(&self, request: Kind, cause: Cause, took: Duration) {
        self.answers.get_or_create(&labels(request, cause)).inc();
        self.durations.observe(took.as_secs_f64());
    }

    pub fn count_drop(&self, reason: &'static str) {
        self.dropped.get_or_create(&[("reason", reason)]).inc();
    }
}

fn labels(request: Kind, cause: Cause) -> [(&'static str, String); 2] {
    [
        ("message", request.name().unwrap_or_default().to_lowercase()),
        ("cause", cause.0.to_string()),
    ]
}
