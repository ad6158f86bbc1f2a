//! The operator's main loop: feeds events to the core, and carries out the effects that it returns.

use std::{
    collections::{BTreeSet, HashMap},
    time::Duration,
};

use anyhow::Result;
use baton_crds::{GatewayName, Name};
use baton_operator_core::{Domain, Effects, Input};
use baton_service::{Readiness, Service};
use jiff::Timestamp;
use tokio::sync::{mpsc, watch};

use crate::{
    export::DataOffNotifier,
    inputs::{CHANNEL_CAPACITY, Event, StreamEvent, StreamId, UpdateSender},
    k8s::{Leadership, StatusWriter},
    metrics::Metrics,
};

/// The task that owns the core's [`Domain`].
pub struct Controller {
    domain: Domain,
    events: mpsc::Receiver<Event>,
    /// The newest control stream of each connected gateway.
    streams: HashMap<GatewayName, CurrentStream>,
    status_writer: StatusWriter,
    data_off_notifier: DataOffNotifier,
    /// The host names of base stations, for the DNS task to resolve.
    hosts: watch::Sender<BTreeSet<Name>>,
    readiness: Readiness,
    metrics: Metrics,
}

/// The control stream on which a gateway gets its updates. Dropping this ends the stream.
struct CurrentStream {
    id: StreamId,
    updates: UpdateSender,
}

impl Controller {
    /// Makes the controller, and registers its metrics with `service`.
    pub fn new(
        domain: Domain,
        events: mpsc::Receiver<Event>,
        status_writer: StatusWriter,
        data_off_notifier: DataOffNotifier,
        service: &mut Service,
    ) -> Self {
        Self {
            domain,
            events,
            streams: HashMap::new(),
            status_writer,
            data_off_notifier,
            hosts: watch::Sender::default(),
            readiness: service.readiness.clone(),
            metrics: Metrics::register(&mut service.metrics),
        }
    }

    /// Returns a channel that always holds the host names of all base stations.
    pub fn subscribe_to_hosts(&self) -> watch::Receiver<BTreeSet<Name>> {
        self.hosts.subscribe()
    }

    /// Runs for ever, waking for each batch of events and whenever the core has work due.
    ///
    /// The loop pauses while this operator cannot confirm that it leads.
    pub async fn run(mut self, leadership: Leadership) -> Result<()> {
        let mut batch = Vec::new();
        loop {
            let wait = self.time_until_due();
            tokio::select! {
                biased;
                _ = self.events.recv_many(&mut batch, CHANNEL_CAPACITY) => {}
                () = sleep_or_wait_for_ever(wait) => {}
            }
            leadership.wait_until_leading().await;

            let now = Timestamp::now();
            self.handle_events(&mut batch, now);
            let effects = self.domain.work(now);
            self.apply_effects(effects);
        }
    }

    /// How long it is until the core has work to do, if it has any scheduled.
    fn time_until_due(&self) -> Option<Duration> {
        let due = self.domain.due()?;
        let remaining = Timestamp::now().duration_until(due);
        // The conversion fails for a time in the past.
        Some(remaining.try_into().unwrap_or(Duration::ZERO))
    }

    /// Passes a batch of events to the core, and leaves the batch empty.
    fn handle_events(&mut self, batch: &mut Vec<Event>, now: Timestamp) {
        let mut stations_changed = false;
        for event in batch.drain(..) {
            let input = match event {
                Event::Input(input) => Some(input),
                Event::Stream {
                    gateway,
                    stream,
                    event,
                } => self.handle_stream_event(gateway, stream, event),
            };
            if let Some(input) = input {
                stations_changed |= matches!(input, Input::BaseStations(_));
                self.domain.handle(input, now);
            }
        }
        if stations_changed {
            self.publish_hosts();
        }
    }

    /// Keeps track of each gateway's current stream, and returns what the core must hear of.
    ///
    /// A newer stream of a gateway replaces the older one, whose later events are ignored.
    fn handle_stream_event(
        &mut self,
        gateway: GatewayName,
        id: StreamId,
        event: StreamEvent,
    ) -> Option<Input> {
        let is_current = self
            .streams
            .get(&gateway)
            .is_some_and(|current| current.id == id);
        match event {
            StreamEvent::Opened { hello, updates } => {
                tracing::info!(%gateway, address = %hello.address, "gateway connected");
                let stream = CurrentStream { id, updates };
                self.streams.insert(gateway.clone(), stream);
                Some(Input::Connected(gateway, hello))
            }
            StreamEvent::Reported(_) | StreamEvent::Closed if !is_current => None,
            StreamEvent::Reported(report) => Some(Input::Reported(gateway, report)),
            StreamEvent::Closed => {
                tracing::warn!(%gateway, "gateway disconnected");
                self.streams.remove(&gateway);
                Some(Input::Disconnected(gateway))
            }
        }
    }

    /// Wakes the DNS task if the set of base stations' host names has changed.
    fn publish_hosts(&self) {
        let hosts = self.domain.hosts();
        if *self.hosts.borrow() != hosts {
            self.hosts.send_replace(hosts);
        }
    }

    /// Carries out what the core has decided. Nothing here waits, since every effect is queued.
    fn apply_effects(&self, effects: Effects) {
        for (gateway, update) in effects.updates {
            // A failed send needs no handling: a stream that has ended sends an event of its own.
            if let Some(stream) = self.streams.get(&gateway)
                && stream.updates.send(update).is_ok()
            {
                self.metrics.updates.inc();
            }
        }
        for write in effects.writes {
            self.status_writer.write(write);
        }
        for change in effects.data_off_changes {
            self.data_off_notifier.notify(change);
        }

        for result in effects.procedure_results {
            self.metrics.record_procedure(result);
        }
        if let Some(snapshot) = effects.metrics {
            self.metrics.set_snapshot(snapshot);
        }
        self.metrics.plans.inc_by(effects.plans);
        let sessions = self.domain.session_count();
        self.metrics.sessions.set(sessions as i64);
        let connected_gateways = self.streams.len() as i64;
        self.metrics.connected_gateways.set(connected_gateways);

        if self.domain.is_serving() {
            self.readiness.set();
        }
    }
}

/// Sleeps for `wait`, or never returns if there is none.
async fn sleep_or_wait_for_ever(wait: Option<Duration>) {
    match wait {
        // Tokio's timer would take a millisecond, even for a wait of zero.
        Some(Duration::ZERO) => tokio::task::yield_now().await,
        Some(wait) => tokio::time::sleep(wait).await,
        None => std::future::pending().await,
    }
}
