//! Finding the operator that leads.

use std::time::Duration;

use anyhow::Result;
use tokio::{task::JoinSet, time::Instant};
use tonic::transport::{Channel, Endpoint, Uri};

use crate::credentials::Credentials;

const KEEP_ALIVE: Duration = Duration::from_secs(4);
/// Between attempts while a standby may be taking over, and afterwards.
const HASTE: Duration = Duration::from_millis(150);
const LEISURE: Duration = Duration::from_secs(1);
const TAKEOVER: Duration = Duration::from_secs(20);

pub struct Dialler {
    pub operators: Vec<Uri>,
    pub credentials: Credentials,
}

impl Dialler {
    /// No attempt waits for the last: behind one address may be a standby, a frozen leader and a working one.
    pub async fn dial(&self, lost_at: Instant) -> Channel {
        let (mut attempts, mut has_complained, mut next) = (JoinSet::new(), false, Instant::now());
        let mut operators = self.operators.iter().cycle();
        loop {
            tokio::select! {
                () = tokio::time::sleep_until(next) => {
                    next = Instant::now() + if lost_at.elapsed() < TAKEOVER { HASTE } else { LEISURE };
                    if let Some(endpoint) = operators.next().map(|operator| self.endpoint(operator)) {
                        attempts.spawn(async { anyhow::Ok(endpoint?.connect().await?) });
                    }
                }
                Some(Ok(attempt)) = attempts.join_next() => match attempt {
                    Ok(channel) => return channel,
                    // Standbys hang up, which is no news.
                    Err(error) if lost_at.elapsed() > LEISURE && !std::mem::replace(&mut has_complained, true) => {
                        tracing::warn!(error = format!("{error:#}"), "cannot reach an operator; retrying");
                    }
                    Err(_) => {}
                },
            }
        }
    }

    fn endpoint(&self, operator: &Uri) -> Result<Endpoint> {
        Ok(Endpoint::from(operator.clone())
            .tls_config(self.credentials.tls()?.timeout(KEEP_ALIVE))?
            .connect_timeout(Duration::from_secs(2))
            .http2_keep_alive_interval(KEEP_ALIVE)
            .keep_alive_timeout(KEEP_ALIVE))
    }
}
