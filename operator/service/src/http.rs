//! The HTTP routes for health probes and metrics.

use std::{fmt, sync::Arc};

use axum::{
    Router,
    extract::State,
    http::{
        HeaderMap, StatusCode,
        header::{ACCEPT, CONTENT_TYPE},
    },
    response::{IntoResponse, Response},
    routing::get,
};
use prometheus_client::{
    encoding::{prometheus_text, text as open_metrics_text},
    registry::Registry,
};

use crate::readiness::Readiness;

/// Adds `/healthz`, `/readyz` and `/metrics` to a program's own routes.
pub(crate) fn add_routes(routes: Router, readiness: Readiness, metrics: Registry) -> Router {
    routes
        .route("/healthz", get(async || "ok\n"))
        .route("/readyz", get(serve_readiness).with_state(readiness))
        .route("/metrics", get(serve_metrics).with_state(Arc::new(metrics)))
}

/// Answers the readiness probe.
async fn serve_readiness(State(readiness): State<Readiness>) -> (StatusCode, &'static str) {
    if readiness.is_set() {
        (StatusCode::OK, "ready\n")
    } else {
        (StatusCode::SERVICE_UNAVAILABLE, "not configured yet\n")
    }
}

/// Answers a scrape, in the format that the scraper accepts.
async fn serve_metrics(State(metrics): State<Arc<Registry>>, headers: HeaderMap) -> Response {
    let format = MetricsFormat::negotiate(&headers);
    // Encoding may block, because collectors may query the kernel.
    let encoded = tokio::task::spawn_blocking(move || format.encode(&metrics)).await;
    match encoded {
        Ok(Ok(page)) => ([(CONTENT_TYPE, format.content_type())], page).into_response(),
        _ => StatusCode::INTERNAL_SERVER_ERROR.into_response(),
    }
}

/// A text format for metrics.
#[derive(Clone, Copy)]
enum MetricsFormat {
    OpenMetrics,
    Prometheus,
}

impl MetricsFormat {
    /// Chooses OpenMetrics if the request's `Accept` header names it.
    fn negotiate(headers: &HeaderMap) -> Self {
        let accepted = headers.get(ACCEPT).and_then(|value| value.to_str().ok());
        if accepted.is_some_and(|types| types.contains("application/openmetrics-text")) {
            Self::OpenMetrics
        } else {
            Self::Prometheus
        }
    }

    fn content_type(self) -> &'static str {
        match self {
            Self::OpenMetrics => "application/openmetrics-text; version=1.0.0; charset=utf-8",
            Self::Prometheus => "text/plain; version=0.0.4; charset=utf-8",
        }
    }

    /// Renders every metric in this format.
    fn encode(self, metrics: &Registry) -> Result<String, fmt::Error> {
        let mut page = String::new();
        match self {
            Self::OpenMetrics => open_metrics_text::encode(&mut page, metrics)?,
            Self::Prometheus => prometheus_text::encode(&mut page, metrics)?,
        }
        Ok(page)
    }
}
