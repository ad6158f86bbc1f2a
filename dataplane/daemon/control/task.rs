//! Runs the control task, which applies the operator's updates and sends it the gateway's reports.

use std::{convert::Infallible, net::IpAddr, pin::pin, time::Duration};

use anyhow::{Context, Result, ensure};
use baton_gateway::pipeline::Event;
use baton_proto::{self as wire, report};
use baton_service::Readiness;
use tokio::{
    sync::watch,
    time::{Instant, Interval, MissedTickBehavior},
};
use tonic::{Code, Status, transport::Channel};

use super::{
    connector::Connector,
    credentials::Credentials,
    drain::Drain,
    inspection,
    stream::{OperatorStream, STREAM_CLOSED},
};
use crate::{datapath::Datapath, io::Notification, metrics::Metrics, self_test::Findings};

/// How often the kernel is compared with what the gateway wants.
const HOST_CHECK_INTERVAL: Duration = Duration::from_secs(2);
/// The wait before connecting again, after a stream that brought no snapshot.
const RECONNECT_DELAY: Duration = Duration::from_millis(500);
/// How long a draining gateway that has no stream waits for a new leader.
const DRAIN_LEADER_TIMEOUT: Duration = Duration::from_secs(20);
/// How long the leader's term is remembered with no stream.
///
/// No deposed leader lasts that long. A term is the time at which a leader began, so after a clock
/// has been put back the next leader may have a lower one.
const TERM_EXPIRY: Duration = Duration::from_secs(60);
/// The first protocol version in which the operator dismisses a draining gateway.
const FIRST_VERSION_WITH_DRAIN: u32 = 1;

/// The task that owns the [`Datapath`] and the stream to the operator.
pub struct ControlTask {
    datapath: Datapath,
    metrics: Metrics,
    /// What the self-tests have found.
    findings: watch::Receiver<Findings>,
    advertised_address: IpAddr,
    readiness: Readiness,
    drain: Drain,
    host_check_timer: Interval,
    /// The neighbouring gateways that have stopped answering Echo Requests.
    unreachable_neighbours: Vec<IpAddr>,
    /// The neighbouring gateways that have been heard lately.
    heard_neighbours: Vec<IpAddr>,
    /// The highest term that an operator has shown. An operator with a lower one has been deposed.
    leader_term: u64,
    /// Why the last update could not be applied. The stream ends on such a failure, and the next
    /// Hello carries the reason.
    last_failure: Option<String>,
}

impl ControlTask {
    pub fn new(
        datapath: Datapath,
        metrics: Metrics,
        findings: watch::Receiver<Findings>,
        advertised_address: IpAddr,
        readiness: Readiness,
    ) -> Self {
        let mut host_check_timer = tokio::time::interval(HOST_CHECK_INTERVAL);
        host_check_timer.set_missed_tick_behavior(MissedTickBehavior::Delay);
        Self {
            datapath,
            metrics,
            findings,
            advertised_address,
            readiness,
            drain: Drain::default(),
            host_check_timer,
            unreachable_neighbours: Vec::new(),
            heard_neighbours: Vec::new(),
            leader_term: 0,
            last_failure: None,
        }
    }

    /// Returns a future that asks the operator to move the sessions away, and ends once it has.
    pub fn drain(&self) -> impl Future<Output = ()> + use<> {
        let drain = self.drain.clone();
        let metrics = self.metrics.clone();
        async move {
            // The gateway drains even with no stream, since a standby may be about to take over.
            if metrics.sessions.get() > 0 {
                tracing::info!("draining; a second signal ends that");
                drain.request_and_wait().await;
            }
        }
    }

    /// Restores the checkpoint, and then keeps a stream to the operator open for ever.
    pub async fn run(mut self, connector: Connector) -> Result<()> {
        self.datapath.restore_checkpoint().await?;
        self.update_readiness();
        let mut disconnected_at = Instant::now();
        let mut last_logged_error = String::new();
        loop {
            let connecting = connector.connect(disconnected_at);
            let channel = self.run_offline_until(connecting, disconnected_at).await;
            let Err(error) = self.run_stream(channel, &connector.credentials).await;

            let had_snapshot = self.metrics.is_connected();
            self.metrics.set_connected(false);
            let error = format!("{error:#}");
            if had_snapshot || error != last_logged_error {
                tracing::warn!(error, "no stream to the operator; retrying");
                last_logged_error = error;
            }
            if had_snapshot {
                disconnected_at = Instant::now();
            } else {
                let delay = tokio::time::sleep(RECONNECT_DELAY);
                self.run_offline_until(delay, disconnected_at).await;
            }
        }
    }

    /// Does the work that needs no operator, until `future` ends.
    async fn run_offline_until<T>(
        &mut self,
        future: impl Future<Output = T>,
        disconnected_at: Instant,
    ) -> T {
        let mut future = pin!(future);
        loop {
            tokio::select! {
                output = &mut future => return output,
                Some(notification) = self.datapath.forwarder.notifications.recv() => {
                    // The report is dropped. What is still true of a session is reported again
                    // after the next snapshot.
                    self.handle_notification(notification);
                }
                _ = self.host_check_timer.tick() => self.handle_offline_tick(disconnected_at).await,
            }
        }
    }

    /// Checks the machine, and handles the time-outs that run while there is no stream.
    async fn handle_offline_tick(&mut self, disconnected_at: Instant) {
        self.datapath.keep_up().await;
        if disconnected_at.elapsed() > DRAIN_LEADER_TIMEOUT {
            self.drain.finish();
        }
        if disconnected_at.elapsed() > TERM_EXPIRY {
            self.leader_term = 0;
        }
    }

    /// Opens a stream and serves it until it fails.
    async fn run_stream(
        &mut self,
        channel: Channel,
        credentials: &Credentials,
    ) -> Result<Infallible> {
        let mut drain_changes = self.drain.subscribe();
        let health = self.health();
        let mut stream = OperatorStream::open(channel, self.advertised_address, health).await?;
        loop {
            let can_send_usage = stream.records_in_flight == 0;
            tokio::select! {
                message = stream.updates.message() => {
                    let Some(update) = self.receive_message(message, &mut stream)? else {
                        continue;
                    };
                    if update.usage_delivered {
                        self.datapath.usage_backlog.remove_delivered(stream.records_in_flight);
                        stream.records_in_flight = 0;
                    }
                    let ack = self.apply_update(update, credentials).await?;
                    stream.send(report::Kind::Ack(ack))?;
                }
                Some(notification) = self.datapath.forwarder.notifications.recv() => {
                    if let Some(report) = self.handle_notification(notification) {
                        stream.send(report)?;
                    }
                }
                batch = self.datapath.usage_backlog.next_batch(), if can_send_usage => {
                    stream.records_in_flight = batch.records.len();
                    stream.send(report::Kind::Usage(batch))?;
                }
                // The health report below tells the operator of a drain, and of new findings.
                _ = drain_changes.changed() => {}
                Ok(()) = self.findings.changed() => {}
                _ = self.host_check_timer.tick() => self.datapath.keep_up().await,
            }
            if stream.operator_version < FIRST_VERSION_WITH_DRAIN {
                self.drain.finish();
            }
            stream.send_health_if_changed(self.health())?;
        }
    }

    /// Takes in one message, and returns the update that it completes, if any.
    ///
    /// A message may instead be an early part of an update, or an inspection question.
    fn receive_message(
        &mut self,
        message: Result<Option<wire::Update>, Status>,
        stream: &mut OperatorStream,
    ) -> Result<Option<wire::Update>> {
        // tonic gives this code to a message that is past the size limit.
        if let Err(status) = &message
            && status.code() == Code::OutOfRange
        {
            self.last_failure = Some(format!("refused its configuration: {}", status.message()));
        }
        let part = message?.context(STREAM_CLOSED)?;
        let mut update = stream.join_earlier_parts(part);
        ensure!(
            update.term >= self.leader_term,
            "this operator has been deposed"
        );
        self.leader_term = update.term;
        stream.operator_version = update.version;

        if update.continued {
            stream.keep_partial(update);
            return Ok(None);
        }
        if let Some(question) = update.question.take() {
            let worker = self.datapath.forwarder.worker.clone();
            tokio::spawn(inspection::answer(question, stream.channel.clone(), worker));
            return Ok(None);
        }
        Ok(Some(update))
    }

    /// Puts a whole update into force, and returns its acknowledgement.
    async fn apply_update(
        &mut self,
        update: wire::Update,
        credentials: &Credentials,
    ) -> Result<wire::Ack> {
        if update.dismissed {
            self.drain.finish();
        }
        if !update.certificate.is_empty() {
            credentials.store_certificate(&update.certificate);
        }
        let sequence = update.sequence;
        let is_snapshot = update.snapshot;
        let sessions = update.put.len();
        let refusals = match self.datapath.apply_update(update).await {
            Ok(refusals) => refusals,
            Err(error) => {
                self.last_failure = Some(format!("{error:#}"));
                return Err(error);
            }
        };
        self.last_failure = None;
        self.update_readiness();
        if is_snapshot {
            tracing::info!(sessions, "holds its configuration");
            self.metrics.set_connected(true);
        }
        Ok(wire::Ack { sequence, refusals })
    }

    /// Declares the gateway ready, once its first rules are in force.
    fn update_readiness(&self) {
        if self.datapath.has_taken_over() {
            self.readiness.set();
        }
    }

    /// Takes in a notification from the forwarding thread. Returns the report to send, if any.
    fn handle_notification(&mut self, notification: Notification) -> Option<report::Kind> {
        match notification {
            Notification::DownlinkWaiting(session) => {
                let session = session.to_string();
                Some(report::Kind::DownlinkWaiting(wire::DownlinkWaiting {
                    session,
                }))
            }
            Notification::Pipeline(Event::TunnelLost { session, endpoint }) => {
                Some(report::Kind::TunnelLost(wire::TunnelLost {
                    session: session.to_string(),
                    address: wire::encode_address(endpoint.address),
                    teid: endpoint.teid.0,
                }))
            }
            Notification::Pipeline(Event::Neighbours { unreachable, heard }) => {
                self.set_neighbours(unreachable, heard);
                None
            }
            Notification::Pipeline(_) => None,
        }
    }

    /// Stores the results of the pipeline's Echo Requests for the next health report.
    fn set_neighbours(&mut self, unreachable: Vec<IpAddr>, heard: Vec<IpAddr>) {
        if unreachable != self.unreachable_neighbours {
            tracing::info!(?unreachable, "its neighbours' reach has changed");
        }
        let count = unreachable.len() as i64;
        self.metrics.unreachable_neighbours.set(count);
        self.unreachable_neighbours = unreachable;
        self.heard_neighbours = heard;
    }

    /// Describes the gateway's health as it is now.
    fn health(&self) -> wire::Health {
        let status = self.datapath.status(self.metrics.sessions.get());
        let mut warnings = Vec::new();
        if let Some(failure) = &self.last_failure {
            warnings.push(failure.clone());
        }
        let findings = self.findings.borrow();
        warnings.extend(findings.faults.iter().map(|fault| fault.message.clone()));
        warnings.extend(findings.warning.clone());
        warnings.extend(status.warnings);
        wire::Health {
            warnings,
            engine: status.engine.into(),
            unreachable: encode_addresses(&self.unreachable_neighbours),
            heard: encode_addresses(&self.heard_neighbours),
            leaving: self.drain.is_leaving(),
            faults: findings.faults.clone(),
            losing_large_packets: encode_addresses(&findings.losing_large_packets),
            base_stations: findings.base_stations.clone(),
        }
    }
}

/// Puts addresses into their wire form.
fn encode_addresses(addresses: &[IpAddr]) -> Vec<Vec<u8>> {
    let addresses = addresses.iter().copied();
    addresses.map(wire::encode_address).collect()
}
