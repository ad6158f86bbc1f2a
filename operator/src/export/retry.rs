//! Retries a delivery with exponential back-off.

use std::time::Duration;

use anyhow::Result;
use prometheus_client::metrics::counter::Counter;

/// The pause after the first failure. Each further failure doubles it.
const INITIAL_DELAY: Duration = Duration::from_millis(250);
/// The longest pause between two attempts.
const MAX_DELAY: Duration = Duration::from_secs(10);

/// Calls `attempt` until it succeeds.
///
/// Every failure counts in `failures`. Only the first is logged, as a failure to deliver `what`.
pub async fn retry_until_delivered<F: Future<Output = Result<()>>>(
    what: &str,
    failures: &Counter,
    attempt: impl Fn() -> F,
) {
    let mut delay = INITIAL_DELAY;
    while let Err(error) = attempt().await {
        if delay == INITIAL_DELAY {
            tracing::warn!("cannot deliver {what}; retrying: {error:#}");
        }
        failures.inc();
        tokio::time::sleep(delay).await;
        delay = MAX_DELAY.min(delay * 2);
    }
}
