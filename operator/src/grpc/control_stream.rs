//! Runs one gateway's control stream.
//!
//! Reports go up to the controller, except usage records, which go to the exporter. Down go the
//! controller's updates, questions, confirmations of usage records, and renewed certificates.
//!
//! The stream ends when the gateway closes it, when the same gateway opens a newer one, when the
//! gateway's key is revoked, or when this operator stops leading.

use baton_operator_core::GatewayHello;
use baton_proto::{self as wire, report};
use tokio::{sync::mpsc, task::JoinSet};
use tonic::{Status, Streaming};

use super::state::{ClientIdentity, ServerState};
use crate::inputs::{Event, StreamEvent, StreamId};

/// Sends the stream's responses. An error is the last of them.
type ResponseSender = mpsc::UnboundedSender<Result<wire::Update, Status>>;

/// The operator's end of one gateway's control stream.
pub struct ControlStream {
    state: ServerState,
    client: ClientIdentity,
    id: StreamId,
    to_gateway: ResponseSender,
    /// Whether the gateway has been sent a snapshot of its rules on this stream.
    has_sent_snapshot: bool,
    /// The certificate that was last sent on this stream, in PEM.
    sent_certificate: String,
}

impl ControlStream {
    pub fn new(
        state: ServerState,
        client: ClientIdentity,
        id: StreamId,
        to_gateway: ResponseSender,
    ) -> Self {
        Self {
            state,
            client,
            id,
            to_gateway,
            has_sent_snapshot: false,
            sent_certificate: String::new(),
        }
    }

    /// Serves the stream until it ends, and then tells the gateway and the controller.
    pub async fn run(mut self, hello: GatewayHello, reports: Streaming<wire::Report>) {
        if let Err(status) = self.serve(hello, reports).await {
            let _ = self.to_gateway.send(Err(status));
        }
        let questions = &self.state.questions;
        questions.unregister(&self.client.gateway, self.id);
        let _ = self.notify_controller(StreamEvent::Closed).await;
    }

    /// Passes messages both ways. Returns `Ok` if the gateway ends the stream.
    async fn serve(
        &mut self,
        hello: GatewayHello,
        mut reports: Streaming<wire::Report>,
    ) -> Result<(), Status> {
        let (updates, mut queued_updates) = mpsc::unbounded_channel();
        let gateway = self.client.gateway.clone();
        let questions = &self.state.questions;
        questions.register(gateway, self.id, hello.version, &updates);
        self.notify_controller(StreamEvent::Opened { hello, updates })
            .await?;

        // This holds the delivery of one batch of usage records at most.
        let mut usage_delivery = JoinSet::new();
        loop {
            tokio::select! {
                report = reports.message() => match report? {
                    Some(report) => self.handle_report(report, &mut usage_delivery).await?,
                    None => return Ok(()),
                },
                update = queued_updates.recv() => match update {
                    Some(messages) => self.send_update(messages)?,
                    // The controller has replaced this stream with a newer one.
                    None => return Err(superseded()),
                },
                Some(Ok(())) = usage_delivery.join_next() => self.confirm_usage()?,
                Ok(()) = self.state.certificates.changed() => {}
                () = self.to_gateway.closed() => return Ok(()),
                () = self.state.leadership.wait_until_not_leading() => return Err(not_leading()),
            }
            self.check_and_refresh_certificate()?;
        }
    }

    /// Passes a report to the controller, or starts to deliver its usage records.
    async fn handle_report(
        &self,
        report: wire::Report,
        usage_delivery: &mut JoinSet<()>,
    ) -> Result<(), Status> {
        match report.kind {
            Some(report::Kind::Usage(batch)) => {
                if !usage_delivery.is_empty() {
                    return Err(Status::failed_precondition(
                        "a batch of usage records is in flight already",
                    ));
                }
                let exporter = self.state.usage.clone();
                let gateway = self.client.gateway.clone();
                usage_delivery
                    .spawn(async move { exporter.deliver(&gateway, &batch.records).await });
                Ok(())
            }
            Some(kind) => self.notify_controller(StreamEvent::Reported(kind)).await,
            // This is a kind of report that only newer gateways know.
            None => Ok(()),
        }
    }

    /// Sends the messages of one update, of which there is at least one.
    fn send_update(&mut self, messages: Vec<wire::Update>) -> Result<(), Status> {
        self.has_sent_snapshot |= messages[0].snapshot;
        for message in messages {
            self.send(message)?;
        }
        Ok(())
    }

    /// Tells the gateway that its batch of usage records has been delivered, and can be forgotten.
    fn confirm_usage(&self) -> Result<(), Status> {
        self.send(wire::Update {
            usage_delivered: true,
            ..Default::default()
        })
    }

    /// Fails if the gateway's key has been revoked, and otherwise keeps its certificate current.
    ///
    /// The certificate is first sent after the snapshot, and again after each renewal.
    fn check_and_refresh_certificate(&mut self) -> Result<(), Status> {
        let certificate = self.state.current_certificate(&self.client)?;
        if !self.has_sent_snapshot || certificate == self.sent_certificate {
            return Ok(());
        }
        self.sent_certificate = certificate.clone();
        self.send(wire::Update {
            certificate,
            ..Default::default()
        })
    }

    /// Sends one message, stamped with this operator's term. Fails unless this operator leads.
    ///
    /// The term lets a gateway tell a deposed leader's messages from its successor's.
    fn send(&self, mut message: wire::Update) -> Result<(), Status> {
        let term = self.state.leadership.term_number();
        message.term = term.ok_or_else(not_leading)?;
        message.version = wire::VERSION;
        // If the gateway has gone, `serve` notices that the channel is closed.
        let _ = self.to_gateway.send(Ok(message));
        Ok(())
    }

    /// Sends the controller an event of this stream.
    async fn notify_controller(&self, event: StreamEvent) -> Result<(), Status> {
        let event = Event::Stream {
            gateway: self.client.gateway.clone(),
            stream: self.id,
            event,
        };
        let sent = self.state.inputs.send_event(event).await;
        sent.map_err(|_| Status::unavailable("the operator is stopping"))
    }
}

/// The error that ends a stream when this operator stops leading.
fn not_leading() -> Status {
    Status::unavailable("this operator no longer leads")
}

/// The error that ends a stream when the same gateway has opened a newer one.
fn superseded() -> Status {
    Status::aborted("another stream has this gateway's credentials")
}
