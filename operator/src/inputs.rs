//! The channel that carries events from the operator's tasks to the controller.

use anyhow::{Result, anyhow};
use baton_crds::GatewayName;
use baton_operator_core::{GatewayHello, Input};
use baton_proto::{self as wire, report};
use tokio::sync::mpsc;

/// How many events may wait for the controller before their senders have to wait too.
pub const CHANNEL_CAPACITY: usize = 256;

/// Sends updates down one gateway's control stream. Each item is the messages of one update.
pub type UpdateSender = mpsc::UnboundedSender<Vec<wire::Update>>;

/// Tells apart the control streams of one gateway, which overlap when the gateway dials again.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct StreamId(pub u64);

/// Something that the controller must act on.
pub enum Event {
    /// An input that goes to the core as it is.
    Input(Input),
    /// Something that happened on a gateway's control stream.
    Stream {
        gateway: GatewayName,
        stream: StreamId,
        event: StreamEvent,
    },
}

/// What can happen on a gateway's control stream.
pub enum StreamEvent {
    /// The gateway has sent its Hello, and takes updates from now on.
    Opened {
        hello: GatewayHello,
        updates: UpdateSender,
    },
    /// The gateway has sent a report, such as an acknowledgement.
    Reported(report::Kind),
    /// The stream has ended.
    Closed,
}

/// The sending end of the controller's channel.
#[derive(Clone)]
pub struct InputSender(mpsc::Sender<Event>);

/// Makes the controller's channel.
pub fn channel() -> (InputSender, mpsc::Receiver<Event>) {
    let (sender, receiver) = mpsc::channel(CHANNEL_CAPACITY);
    (InputSender(sender), receiver)
}

impl InputSender {
    /// Sends an input for the core, waiting while the channel is full.
    pub async fn send(&self, input: Input) -> Result<()> {
        self.send_event(Event::Input(input)).await
    }

    /// Sends any event, waiting while the channel is full.
    pub async fn send_event(&self, event: Event) -> Result<()> {
        let sent = self.0.send(event).await;
        sent.map_err(|_| anyhow!("the controller has stopped"))
    }
}
