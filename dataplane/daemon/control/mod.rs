//! The stream to the operator. Forwarding goes on without it.

mod answers;
mod dial;

use std::{convert::Infallible, net::IpAddr, pin::pin, time::Duration};

use anyhow::{Context, Result, ensure};
use baton_gateway::pipeline::News;
use baton_proto::{self as wire, control_client::ControlClient, report::Kind};
pub use dial::Dialler;
use tokio::{
    sync::{mpsc, watch},
    time::{Instant, Interval, MissedTickBehavior},
};
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::transport::Channel;

use crate::{forwarder::Notice, metrics::Metrics, plant::Plant};

const SURVEY_PERIOD: Duration = Duration::from_secs(2);
/// After a stream that brought no snapshot.
const RETRY: Duration = Duration::from_millis(500);
/// How long a gateway that is draining waits for a new leader.
const DRAIN_PATIENCE: Duration = Duration::from_secs(20);
/// How long a term is remembered with no stream. No deposed leader lasts that long, and a clock may have been put back.
const TERM_MEMORY: Duration = Duration::from_secs(60);

#[derive(Clone, Copy, Default, PartialEq)]
pub enum Departure {
    #[default]
    Staying,
    Asking,
    Dismissed,
}

pub struct Control {
    plant: Plant,
    metrics: Metrics,
    address: IpAddr,
    departure: watch::Sender<Departure>,
    surveys: Interval,
    unreachable: Vec<IpAddr>,
    heard: Vec<IpAddr>,
    /// The latest that an operator has shown.
    term: u64,
    /// Why the last update could not be applied.
    failure: Option<String>,
}

impl Control {
    pub fn new(plant: Plant, metrics: Metrics, address: IpAddr) -> Self {
        let mut surveys = tokio::time::interval(SURVEY_PERIOD);
        surveys.set_missed_tick_behavior(MissedTickBehavior::Delay);
        Self {
            plant,
            metrics,
            address,
            departure: Default::default(),
            surveys,
            unreachable: Vec::new(),
            heard: Vec::new(),
            term: 0,
            failure: None,
        }
    }

    /// When awaited, asks the operator to move the sessions away, and ends once it has.
    pub fn drain(&self) -> impl Future<Output = ()> + use<> {
        let (departure, metrics) = (self.departure.clone(), self.metrics.clone());
        async move {
            // With no stream, a standby may be about to take over.
            if metrics.sessions.get() > 0 {
                tracing::info!("draining; a second signal ends that");
                departure.send_replace(Departure::Asking);
                let _ = departure
                    .subscribe()
                    .wait_for(|departure| *departure == Departure::Dismissed)
                    .await;
            }
        }
    }

    pub async fn run(mut self, dialler: Dialler) -> Result<()> {
        self.plant.restore().await?;
        let (mut lost_at, mut last_error) = (Instant::now(), String::new());
        loop {
            let channel = self.carry_on_until(dialler.dial(lost_at), lost_at).await;
            let Err(error) = self.follow(channel, &dialler).await;
            let (error, was_served) = (format!("{error:#}"), self.metrics.connected.set(0) == 1);
            if was_served || error != last_error {
                tracing::warn!(error, "no stream to the operator; retrying");
                last_error = error;
            }
            match was_served {
                true => lost_at = Instant::now(),
                false => {
                    self.carry_on_until(tokio::time::sleep(RETRY), lost_at)
                        .await
                }
            }
        }
    }

    async fn carry_on_until<T>(&mut self, event: impl Future<Output = T>, lost_at: Instant) -> T {
        let mut event = pin!(event);
        loop {
            tokio::select! {
                outcome = &mut event => return outcome,
                // What is still true of sessions is told again after the next snapshot.
                Some(notice) = self.plant.forwarder.notices.recv() => drop(self.note(notice)),
                _ = self.surveys.tick() => {
                    self.failure = self.plant.look_around().await.err().map(|error| format!("{error:#}")).or(self.failure.take());
                    if lost_at.elapsed() > DRAIN_PATIENCE {
                        self.dismiss();
                    }
                    if lost_at.elapsed() > TERM_MEMORY {
                        self.term = 0;
                    }
                }
            }
        }
    }

    async fn follow(&mut self, channel: Channel, dialler: &Dialler) -> Result<Infallible> {
        let mut client =
            ControlClient::new(channel.clone()).max_decoding_message_size(wire::MAX_MESSAGE_BYTES);
        let (reports, outgoing) = mpsc::unbounded_channel();
        let report = |kind: Kind| {
            reports
                .send(kind.into())
                .context("the operator closed the stream")
        };
        let (mut departure, mut health) = (self.departure.subscribe(), self.health());
        let address = wire::encode_address(self.address);
        report(Kind::Hello(wire::Hello {
            address,
            health: Some(health.clone()),
            version: wire::VERSION,
        }))?;
        let mut updates = client
            .follow(UnboundedReceiverStream::new(outgoing))
            .await?
            .into_inner();
        let (mut partial, mut records_in_flight, mut version) = (None, 0, wire::VERSION);
        loop {
            tokio::select! {
                part = updates.message() => {
                    if let Err(status) = &part && status.code() == tonic::Code::OutOfRange {
                        self.failure = Some(format!("refused its configuration: {}", status.message()));
                    }
                    let mut update = join(partial.take(), part?.context("the operator closed the stream")?);
                    ensure!(update.term >= self.term, "this operator has been deposed");
                    (self.term, version) = (update.term, update.version);
                    if update.continued {
                        partial = Some(update);
                        continue;
                    }
                    if let Some(question) = update.question.take() {
                        tokio::spawn(answers::give(question, channel.clone(), self.plant.forwarder.remote.clone()));
                        continue;
                    }
                    if update.usage_delivered {
                        self.plant.forwarder.records.forget(std::mem::take(&mut records_in_flight));
                    }
                    report(Kind::Ack(self.obey(update, dialler).await?))?;
                }
                Some(notice) = self.plant.forwarder.notices.recv() => self.note(notice).map_or(Ok(()), report)?,
                batch = self.plant.forwarder.records.batch(), if records_in_flight == 0 => {
                    records_in_flight = batch.records.len();
                    report(Kind::Usage(batch))?;
                }
                _ = departure.changed() => {}
                _ = self.surveys.tick() => self.plant.look_around().await?,
            }
            // Such an operator would never answer.
            if version == 0 {
                self.dismiss();
            }
            if health != self.health() {
                health = self.health();
                report(Kind::Health(health.clone()))?;
            }
        }
    }

    async fn obey(&mut self, update: wire::Update, dialler: &Dialler) -> Result<wire::Ack> {
        if update.dismissed {
            self.dismiss();
        }
        if !update.certificate.is_empty() {
            dialler.credentials.renew(&update.certificate);
        }
        let (sequence, snapshot, sessions) = (update.sequence, update.snapshot, update.put.len());
        let refused = self.plant.apply(update).await;
        // The stream ends on a failure, and the next Hello says why.
        self.failure = refused.as_ref().err().map(|error| format!("{error:#}"));
        let refusals = refused?;
        if snapshot {
            tracing::info!(sessions, "holds its configuration");
            self.metrics.connected.set(1);
        }
        Ok(wire::Ack { sequence, refusals })
    }

    fn dismiss(&self) {
        if *self.departure.borrow() == Departure::Asking {
            self.departure.send_replace(Departure::Dismissed);
        }
    }

    /// Returns what to report at once.
    fn note(&mut self, notice: Notice) -> Option<Kind> {
        match notice {
            Notice::Waiting(session) => Some(Kind::DownlinkWaiting(wire::DownlinkWaiting {
                session: session.to_string(),
            })),
            Notice::News(News::TunnelLost(session, endpoint)) => {
                Some(Kind::TunnelLost(wire::TunnelLost {
                    session: session.to_string(),
                    address: wire::encode_address(endpoint.address),
                    teid: endpoint.teid.0,
                }))
            }
            Notice::News(News::Neighbours { unreachable, heard }) => {
                if unreachable != self.unreachable {
                    tracing::info!(?unreachable, "its neighbours' reach has changed");
                }
                self.metrics.unreachable.set(unreachable.len() as i64);
                (self.unreachable, self.heard) = (unreachable, heard);
                None
            }
            Notice::News(_) => None,
        }
    }

    fn health(&self) -> wire::Health {
        let (engine, warnings) = self.plant.report(self.metrics.sessions.get());
        wire::Health {
            warnings: self.failure.iter().cloned().chain(warnings).collect(),
            engine: engine.into(),
            unreachable: self
                .unreachable
                .iter()
                .copied()
                .map(wire::encode_address)
                .collect(),
            heard: self
                .heard
                .iter()
                .copied()
                .map(wire::encode_address)
                .collect(),
            leaving: *self.departure.borrow() != Departure::Staying,
        }
    }
}

fn join(earlier: Option<wire::Update>, part: wire::Update) -> wire::Update {
    let Some(mut whole) = earlier else {
        return part;
    };
    whole.put.extend(part.put);
    whole.continued = part.continued;
    whole
}
