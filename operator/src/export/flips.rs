//! Announces each flip of a mobile-data switch, in order.

use anyhow::Result;
use baton_service::Service;
use hyper::body::Bytes;
use kube::runtime::events::{Event, EventType, Recorder};
use prometheus_client::metrics::counter::Counter;
use serde_json::json;
use tokio::sync::mpsc;

use super::{Receiver, Settings, persist};
use crate::api::Cluster;
use baton_operator_core::DataOffChange;

const QUEUE: usize = 100_000;

/// Events and calls have a queue each, so that a dead endpoint delays no Event.
pub struct Flips {
    events: mpsc::Sender<DataOffChange>,
    calls: Option<mpsc::Sender<DataOffChange>>,
    discarded: Counter,
}

impl Flips {
    pub fn start(settings: &Settings, cluster: &Cluster, service: &mut Service) -> Result<Self> {
        let (failures, discarded) = (Counter::default(), Counter::default());
        service.metrics.register(
            "flip_failures",
            "Failed tries to announce a flip of data off",
            failures.clone(),
        );
        service.metrics.register(
            "flips_discarded",
            "Announcements that found their queue full",
            discarded.clone(),
        );
        let (events, mut queue) = mpsc::channel::<DataOffChange>(QUEUE);
        let recorder = Recorder::new(cluster.client.clone(), "baton-operator".into());
        service.spawn("recording flips", async move {
            while let Some(flip) = queue.recv().await {
                let (reason, state) = if flip.data_off {
                    ("DataOff", "off")
                } else {
                    ("DataOn", "on")
                };
                let (reason, note) = (reason.to_owned(), Some(format!("mobile data is {state}")));
                let event = Event {
                    type_: EventType::Normal,
                    action: reason.clone(),
                    reason,
                    note,
                    secondary: None,
                };
                if let Err(error) = recorder.publish(&event, &flip.ue).await {
                    tracing::warn!(%error, "cannot record an Event");
                }
            }
            Ok(())
        });

        let Some(url) = &settings.data_off_url else {
            return Ok(Self {
                events,
                calls: None,
                discarded,
            });
        };
        let (receiver, (calls, mut queue)) = (
            Receiver::new(url, failures)?,
            mpsc::channel::<DataOffChange>(QUEUE),
        );
        service.spawn("calling about flips", async move {
            while let Some(DataOffChange {
                ue,
                id,
                imsi,
                data_off,
                time,
                ..
            }) = queue.recv().await
            {
                let call = json!({
                    "id": id,
                    "ue": ue.name,
                    "imsi": imsi,
                    "dataOff": data_off,
                    "time": format!("{time:.3}"),
                });
                let body = Bytes::from(call.to_string());
                persist("a flip of data off", &receiver.failures, || {
                    receiver.post("application/json", &body)
                })
                .await;
            }
            Ok(())
        });
        Ok(Self {
            events,
            calls: Some(calls),
            discarded,
        })
    }

    pub fn announce(&self, flip: DataOffChange) {
        for queue in self
            .calls
            .iter()
            .filter(|_| flip.ims_registered)
            .chain([&self.events])
        {
            self.discarded
                .inc_by(queue.try_send(flip.clone()).is_err().into());
        }
    }
}
