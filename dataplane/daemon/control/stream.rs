//! Holds the state that lasts only as long as one stream to the operator.

use std::net::IpAddr;

use anyhow::{Context, Result};
use baton_proto::{self as wire, control_client::ControlClient, report};
use tokio::sync::mpsc;
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::{Streaming, transport::Channel};

/// The error for a stream that has ended.
pub const STREAM_CLOSED: &str = "the operator closed the stream";

/// One open stream to the operator.
pub struct OperatorStream {
    /// The connection, which also carries the answers to inspection questions.
    pub channel: Channel,
    /// The messages from the operator.
    pub updates: Streaming<wire::Update>,
    /// The protocol version in the operator's last message.
    pub operator_version: u32,
    /// How many usage records have been sent and not yet confirmed. One batch is sent at a time.
    pub records_in_flight: usize,
    reports: mpsc::UnboundedSender<wire::Report>,
    /// The first parts of an update whose last part has not come yet.
    partial_update: Option<wire::Update>,
    /// The health that the operator was last told.
    reported_health: wire::Health,
}

impl OperatorStream {
    /// Opens the stream with a Hello.
    pub async fn open(
        channel: Channel,
        advertised_address: IpAddr,
        health: wire::Health,
    ) -> Result<Self> {
        let hello = report::Kind::Hello(wire::Hello {
            address: wire::encode_address(advertised_address),
            health: Some(health.clone()),
            version: wire::VERSION,
        });
        let (reports, outgoing) = mpsc::unbounded_channel();
        reports.send(hello.into()).context(STREAM_CLOSED)?;
        let mut client =
            ControlClient::new(channel.clone()).max_decoding_message_size(wire::MAX_MESSAGE_BYTES);
        let response = client
            .follow(UnboundedReceiverStream::new(outgoing))
            .await?;
        Ok(Self {
            channel,
            updates: response.into_inner(),
            operator_version: wire::VERSION,
            records_in_flight: 0,
            reports,
            partial_update: None,
            reported_health: health,
        })
    }

    /// Queues a report for the operator.
    pub fn send(&self, report: report::Kind) -> Result<()> {
        self.reports.send(report.into()).context(STREAM_CLOSED)
    }

    /// Reports the gateway's health, if it differs from what the operator was last told.
    pub fn send_health_if_changed(&mut self, health: wire::Health) -> Result<()> {
        if health == self.reported_health {
            return Ok(());
        }
        self.reported_health = health.clone();
        self.send(report::Kind::Health(health))
    }

    /// Joins a message to the earlier parts of its update, if there are any.
    ///
    /// Later parts add only sessions. All other fields are those of the first part.
    pub fn join_earlier_parts(&mut self, part: wire::Update) -> wire::Update {
        let Some(mut update) = self.partial_update.take() else {
            return part;
        };
        update.put.extend(part.put);
        update.continued = part.continued;
        update
    }

    /// Keeps an incomplete update until its next part comes.
    pub fn keep_partial(&mut self, update: wire::Update) {
        self.partial_update = Some(update);
    }
}
