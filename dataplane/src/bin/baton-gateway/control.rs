//! The stream to the operator. Forwarding goes on without it.

use std::{net::IpAddr, time::Duration};

use anyhow::{Context, Result};
use baton_gateway::pipeline::Config;
use baton_proto::{self as wire, control_client::ControlClient, report::Kind};
use baton_service::Readiness;
use tokio::sync::mpsc;
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::transport::{Endpoint, Uri};

use crate::{
    credentials::Credentials,
    fast::Hooks,
    forwarder::Forwarder,
    kernel::{Kernel, Survey},
    metrics::Metrics,
};

const FIRST_RETRY: Duration = Duration::from_millis(50);
const LAST_RETRY: Duration = Duration::from_secs(1);
const KEEP_ALIVE: Duration = Duration::from_secs(5);
/// In sessions.
const LARGE_UPDATE: usize = 5000;
const SURVEY_PERIOD: Duration = Duration::from_secs(2);

pub struct Control {
    kernel: Kernel,
    /// Or the warnings that say why there is no fast path.
    hooks: Result<Hooks, Vec<String>>,
    forwarder: Forwarder,
    credentials: Credentials,
    metrics: Metrics,
    readiness: Readiness,
    config: Option<wire::Config>,
    survey: Survey,
    /// Why the last update could not be applied.
    failure: Option<String>,
}

impl Control {
    pub fn new(
        kernel: Kernel,
        hooks: Result<Hooks, Vec<String>>,
        forwarder: Forwarder,
        credentials: Credentials,
        metrics: Metrics,
        readiness: Readiness,
    ) -> Self {
        let survey = Survey::default();
        Self {
            kernel,
            hooks,
            forwarder,
            credentials,
            metrics,
            readiness,
            config: None,
            survey,
            failure: None,
        }
    }

    pub async fn run(mut self, operator: Uri, address: IpAddr) -> Result<()> {
        let (mut delay, mut last_error) = (FIRST_RETRY, String::new());
        loop {
            let Err(error) = self.follow(&operator, address).await;
            if self.metrics.connected.set(0) == 1 {
                (delay, last_error) = (FIRST_RETRY, String::new());
            }
            let error = format!("{error:#}");
            if error != last_error {
                tracing::warn!(%operator, error, "no stream to the operator; retrying");
                last_error = error;
            }
            tokio::time::sleep(delay).await;
            delay = LAST_RETRY.min(delay * 2);
        }
    }

    async fn follow(&mut self, operator: &Uri, address: IpAddr) -> Result<std::convert::Infallible> {
        self.look_around().await?;
        let endpoint = Endpoint::from(operator.clone())
            .tls_config(self.credentials.tls()?.timeout(KEEP_ALIVE))?
            .connect_timeout(Duration::from_secs(2))
            .http2_keep_alive_interval(KEEP_ALIVE)
            .keep_alive_timeout(KEEP_ALIVE);
        let mut client =
            ControlClient::new(endpoint.connect().await?).max_decoding_message_size(wire::MAX_MESSAGE_BYTES);
        let (reports, outgoing) = mpsc::unbounded_channel();
        let report = |kind: Kind| reports.send(kind.into()).context("the operator closed the stream");
        let mut health = self.health();
        report(Kind::Hello(wire::Hello {
            address: wire::encode_address(address),
            health: Some(health.clone()),
        }))?;
        let mut updates = client.follow(UnboundedReceiverStream::new(outgoing)).await?.into_inner();

        let mut surveys = tokio::time::interval(SURVEY_PERIOD);
        let mut partial: Option<wire::Update> = None;
        let mut records_in_flight = 0;
        loop {
            tokio::select! {
                part = updates.message() => {
                    let update = join(partial.take(), part?.context("the operator closed the stream")?);
                    if update.continued {
                        partial = Some(update);
                        continue;
                    }
                    if update.usage_delivered {
                        self.forwarder.records.forget(std::mem::take(&mut records_in_flight));
                    }
                    let ack = self.apply(update).await;
                    // The stream ends on a failure, and the next Hello says why.
                    self.failure = ack.as_ref().err().map(|error| format!("{error:#}"));
                    report(Kind::Ack(ack?))?;
                }
                Some(session) = self.forwarder.waiting.recv() => {
                    report(Kind::DownlinkWaiting(wire::DownlinkWaiting { session: session.to_string() }))?;
                }
                batch = self.forwarder.records.batch(), if records_in_flight == 0 => {
                    records_in_flight = batch.records.len();
                    report(Kind::Usage(batch))?;
                }
                _ = surveys.tick() => self.look_around().await?,
            }
            if health != self.health() {
                health = self.health();
                report(Kind::Health(health.clone()))?;
            }
        }
    }

    async fn apply(&mut self, mut update: wire::Update) -> Result<wire::Ack> {
        let config = match update.config.take() {
            Some(config) => Some(self.configure_kernel(config).await?),
            None => None,
        };
        if self.kernel.route_sessions(&update).await?
            && let Some(current) = self.config.clone()
        {
            self.configure_kernel(current).await?;
        }
        if !update.certificate.is_empty() {
            self.credentials.renew(&update.certificate);
        }
        let (sequence, snapshot, sessions) = (update.sequence, update.snapshot, update.put.len());
        let refused = self.forwarder.apply(config, update).await?;
        if sessions >= LARGE_UPDATE {
            crate::heap::trim();
        }
        if snapshot {
            tracing::info!(sessions, "holds its configuration");
            self.metrics.connected.set(1);
            self.readiness.set();
        }
        let refusals = refused.into_iter().map(|(session, error)| {
            tracing::warn!(%session, %error, "refused a session's rules");
            wire::Refusal { session: session.to_string(), reason: error.to_string() }
        });
        Ok(wire::Ack { sequence, refusals: refusals.collect() })
    }

    async fn configure_kernel(&mut self, config: wire::Config) -> Result<Config> {
        let mut parsed = Config::parse(&config, &self.survey.addresses)?;
        for subnet in &mut parsed.subnets {
            subnet.interface_index =
                subnet.interface.as_ref().and_then(|name| Some(self.survey.interfaces.get(name)?.index));
        }
        self.kernel.configure(&parsed, &self.survey).await?;
        if let Ok(hooks) = &mut self.hooks {
            hooks.follow(&parsed, &self.survey).await;
        }
        self.config = Some(config);
        Ok(parsed)
    }

    /// Interfaces and settings can change under a running gateway.
    async fn look_around(&mut self) -> Result<()> {
        let survey = self.kernel.survey().await?;
        let must_attach = match &mut self.hooks {
            Ok(hooks) => hooks.look_around().await?,
            Err(_) => false,
        };
        if survey != self.survey || must_attach {
            for warning in survey.warnings.iter().filter(|warning| !self.survey.warnings.contains(warning)) {
                tracing::warn!("{warning}");
            }
            self.survey = survey;
            if let Some(config) = self.config.clone() {
                let config = self.configure_kernel(config).await?;
                self.forwarder.apply(Some(config), wire::Update::default()).await?;
            }
        }
        Ok(())
    }

    fn health(&self) -> wire::Health {
        let (engine, shortfalls) = match &self.hooks {
            Ok(hooks) if self.config.is_some() => hooks.report(self.metrics.sessions.get()),
            Ok(_) => Default::default(),
            Err(warnings) => (wire::Engine::UserSpace, warnings.clone()),
        };
        let warnings = self.failure.iter().chain(&self.kernel.warnings).chain(&self.survey.warnings).cloned();
        wire::Health { warnings: warnings.chain(shortfalls).collect(), engine: engine.into() }
    }
}

fn join(earlier: Option<wire::Update>, part: wire::Update) -> wire::Update {
    let Some(mut whole) = earlier else { return part };
    whole.put.extend(part.put);
    whole.continued = part.continued;
    whole
}
