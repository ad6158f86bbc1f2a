//! Feeds the domain, and carries out what it decides.

use std::{
    collections::{BTreeSet, HashMap},
    time::Duration,
};

use anyhow::{Context, Result};
use baton_crds::{GatewayName, Name};
use baton_proto::{self as wire, report};
use baton_service::{Readiness, Service};
use jiff::Timestamp;
use tokio::sync::{mpsc, watch};

use crate::{
    api::{StatusWriter, Tenure},
    export::Flips,
    metrics::Metrics,
};
use baton_operator_core::{Domain, GatewayHello, Input};

const QUEUE: usize = 256;

pub type Updates = mpsc::UnboundedSender<Vec<wire::Update>>;

pub enum Event {
    Input(Input),
    /// A newer stream of the same gateway replaces an older one, whose events then count for nothing.
    Stream(GatewayName, u64, StreamEvent),
}

pub enum StreamEvent {
    Opened(GatewayHello, Updates),
    Reported(report::Kind),
    Closed,
}

#[derive(Clone)]
pub struct Inputs(mpsc::Sender<Event>);

impl Inputs {
    pub async fn send(&self, input: Input) -> Result<()> {
        self.send_event(Event::Input(input)).await
    }

    pub async fn send_event(&self, event: Event) -> Result<()> {
        self.0
            .send(event)
            .await
            .ok()
            .context("the controller has stopped")
    }
}

pub struct Controller {
    domain: Domain,
    events: mpsc::Receiver<Event>,
    streams: HashMap<GatewayName, (u64, Updates)>,
    writer: StatusWriter,
    flips: Flips,
    hosts: watch::Sender<BTreeSet<Name>>,
    readiness: Readiness,
    metrics: Metrics,
}

impl Controller {
    pub fn new(
        domain: Domain,
        writer: StatusWriter,
        flips: Flips,
        service: &mut Service,
    ) -> (Self, Inputs) {
        let metrics = Metrics::register(&mut service.metrics);
        let (inputs, events) = mpsc::channel(QUEUE);
        let (streams, hosts, readiness) = (
            HashMap::new(),
            watch::Sender::default(),
            service.readiness.clone(),
        );
        (
            Self {
                domain,
                events,
                streams,
                writer,
                flips,
                hosts,
                readiness,
                metrics,
            },
            Inputs(inputs),
        )
    }

    pub fn hosts(&self) -> watch::Receiver<BTreeSet<Name>> {
        self.hosts.subscribe()
    }

    pub async fn run(mut self, tenure: Tenure) -> Result<()> {
        let mut events = Vec::new();
        loop {
            let wait = self.domain.due().map(|due| {
                Timestamp::now()
                    .duration_until(due)
                    .try_into()
                    .unwrap_or_default()
            });
            tokio::select! {
                biased;
                _ = self.events.recv_many(&mut events, QUEUE) => {}
                () = pause(wait) => {}
            }
            tenure.held().await;
            let now = Timestamp::now();
            let stations_changed = events
                .iter()
                .any(|event| matches!(event, Event::Input(Input::BaseStations(_))));
            for event in events.drain(..) {
                if let Some(input) = self.admit(event) {
                    self.domain.handle(input, now);
                }
            }
            if stations_changed {
                let hosts = self.domain.hosts();
                self.hosts
                    .send_if_modified(|known| std::mem::replace(known, hosts) != *known);
            }
            self.work(now);
        }
    }

    fn admit(&mut self, event: Event) -> Option<Input> {
        let (gateway, id, event) = match event {
            Event::Input(input) => return Some(input),
            Event::Stream(gateway, id, event) => (gateway, id, event),
        };
        let current = self
            .streams
            .get(&gateway)
            .is_some_and(|(current, _)| *current == id);
        match event {
            StreamEvent::Opened(greeting, updates) => {
                tracing::info!(%gateway, address = %greeting.address, "gateway connected");
                self.streams.insert(gateway.clone(), (id, updates));
                Some(Input::Connected(gateway, greeting))
            }
            _ if !current => None,
            StreamEvent::Reported(report) => Some(Input::Reported(gateway, report)),
            StreamEvent::Closed => {
                tracing::warn!(%gateway, "gateway disconnected");
                self.streams.remove(&gateway);
                Some(Input::Disconnected(gateway))
            }
        }
    }

    fn work(&mut self, now: Timestamp) {
        let effects = self.domain.work(now);
        for (gateway, update) in effects.updates {
            // A stream that has just ended says so with an event of its own.
            if self
                .streams
                .get(&gateway)
                .is_some_and(|(_, updates)| updates.send(update).is_ok())
            {
                self.metrics.updates.inc();
            }
        }
        effects
            .writes
            .into_iter()
            .for_each(|write| self.writer.write(write));
        effects
            .data_off_changes
            .into_iter()
            .for_each(|flip| self.flips.announce(flip));
        effects
            .procedure_results
            .into_iter()
            .for_each(|ending| self.metrics.count(ending));
        effects
            .metrics
            .into_iter()
            .for_each(|census| self.metrics.show(census));
        self.metrics.plans.inc_by(effects.plans);
        self.metrics
            .sessions
            .set(self.domain.session_count() as i64);
        self.metrics.gateways.set(self.streams.len() as i64);
        if self.domain.is_serving() {
            self.readiness.set();
        }
    }
}

async fn pause(wait: Option<Duration>) {
    match wait {
        // A timer would take a millisecond, even for no time.
        Some(Duration::ZERO) => tokio::task::yield_now().await,
        Some(wait) => tokio::time::sleep(wait).await,
        None => std::future::pending().await,
    }
}
