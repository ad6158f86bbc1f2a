//! Connects to the operator replica that leads.
//!
//! Standbys hang up, so the gateway tries each address in turn until one accepts. No attempt waits
//! for the one before: behind one address may be a standby, a frozen leader and a working one.

use std::time::Duration;

use anyhow::Result;
use tokio::{task::JoinSet, time::Instant};
use tonic::transport::{Channel, Endpoint, Uri};

use super::credentials::Credentials;

/// How long a TCP connection may take to open.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);
/// The time between HTTP/2 pings, and how long a ping or the TLS handshake may take.
const KEEP_ALIVE: Duration = Duration::from_secs(4);
/// How long after the loss of the stream a standby may still be taking over.
const FAILOVER_WINDOW: Duration = Duration::from_secs(20);
/// The time between attempts during [`FAILOVER_WINDOW`].
const FAST_RETRY: Duration = Duration::from_millis(150);
/// The time between attempts after [`FAILOVER_WINDOW`].
const SLOW_RETRY: Duration = Duration::from_secs(1);
/// How long after the loss of the stream failed attempts go unlogged, since standbys cause them.
const WARNING_DELAY: Duration = Duration::from_secs(1);

/// What it takes to connect to the operator.
pub struct Connector {
    /// The addresses from `--operator`.
    pub operators: Vec<Uri>,
    pub credentials: Credentials,
}

impl Connector {
    /// Tries until an operator accepts. The gateway has had no stream since `disconnected_at`.
    pub(super) async fn connect(&self, disconnected_at: Instant) -> Channel {
        let mut operators = self.operators.iter().cycle();
        let mut attempts = JoinSet::new();
        let mut next_attempt_at = Instant::now();
        let mut has_warned = false;
        loop {
            tokio::select! {
                () = tokio::time::sleep_until(next_attempt_at) => {
                    next_attempt_at = Instant::now() + retry_interval(disconnected_at);
                    if let Some(operator) = operators.next() {
                        let endpoint = self.endpoint(operator);
                        attempts.spawn(async { anyhow::Ok(endpoint?.connect().await?) });
                    }
                }
                Some(Ok(attempt)) = attempts.join_next() => {
                    let error = match attempt {
                        Ok(channel) => return channel,
                        Err(error) => format!("{error:#}"),
                    };
                    if !has_warned && disconnected_at.elapsed() > WARNING_DELAY {
                        has_warned = true;
                        tracing::warn!(error, "cannot reach an operator; retrying");
                    }
                }
            }
        }
    }

    /// Describes a connection to one address.
    fn endpoint(&self, operator: &Uri) -> Result<Endpoint> {
        let tls = self.credentials.tls_config()?.timeout(KEEP_ALIVE);
        Ok(Endpoint::from(operator.clone())
            .tls_config(tls)?
            .connect_timeout(CONNECT_TIMEOUT)
            .http2_keep_alive_interval(KEEP_ALIVE)
            .keep_alive_timeout(KEEP_ALIVE))
    }
}

/// Returns the time until the next attempt.
fn retry_interval(disconnected_at: Instant) -> Duration {
    if disconnected_at.elapsed() < FAILOVER_WINDOW {
        FAST_RETRY
    } else {
        SLOW_RETRY
    }
}
