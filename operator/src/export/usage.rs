//! Usage records stay with their gateway until they have been delivered, so nothing is queued here.

use std::{pin::Pin, sync::Arc};

use anyhow::{Context, Result};
use baton_crds::GatewayName;
use baton_proto as wire;
use baton_service::Service;
use hyper::body::Bytes;
use jiff::Timestamp;
use prometheus_client::metrics::counter::Counter;
use serde_json::{Value, json};
use tokio::{
    io::{AsyncWrite, AsyncWriteExt},
    sync::Mutex,
};

use super::{Receiver, Settings, persist};

/// Raised if a field is ever removed or changes its meaning.
const FORMAT_VERSION: u32 = 1;

pub struct Usage {
    lines: Mutex<Pin<Box<dyn AsyncWrite + Send>>>,
    receiver: Option<Receiver>,
    delivered: Counter,
    failures: Counter,
}

impl Usage {
    pub async fn open(settings: &Settings, service: &mut Service) -> Result<Arc<Self>> {
        let lines: Pin<Box<dyn AsyncWrite + Send>> = match &settings.usage_file {
            Some(path) => {
                let file = tokio::fs::File::options()
                    .create(true)
                    .append(true)
                    .open(path)
                    .await;
                Box::pin(
                    file.with_context(|| format!("opening {} (--usage-file)", path.display()))?,
                )
            }
            None => Box::pin(tokio::io::stdout()),
        };
        let (delivered, failures) = (Counter::default(), Counter::default());
        service.metrics.register(
            "usage_records",
            "Usage records delivered",
            delivered.clone(),
        );
        service.metrics.register(
            "usage_failures",
            "Failed tries to deliver usage records",
            failures.clone(),
        );
        let receiver = settings
            .usage_url
            .as_ref()
            .map(|url| Receiver::new(url, failures.clone()))
            .transpose()?;
        Ok(Arc::new(Self {
            lines: Mutex::new(lines),
            receiver,
            delivered,
            failures,
        }))
    }

    /// Ends once every destination has the records.
    pub async fn deliver(&self, gateway: &GatewayName, records: &[wire::UsageRecord]) {
        let lines = Bytes::from(String::from_iter(
            records
                .iter()
                .map(|record| format!("{}\n", render(gateway, record))),
        ));
        let write = || async {
            let mut destination = self.lines.lock().await;
            destination.write_all(&lines).await?;
            Ok(destination.flush().await?)
        };
        persist("usage records", &self.failures, write).await;
        if let Some(receiver) = &self.receiver {
            persist("usage records", &receiver.failures, || {
                receiver.post("application/x-ndjson", &lines)
            })
            .await;
        }
        self.delivered.inc_by(records.len() as u64);
    }
}

fn render(gateway: &GatewayName, record: &wire::UsageRecord) -> Value {
    let volume = |volume: Option<wire::Volume>| {
        json!({
            "packets": volume.unwrap_or_default().packets,
            "bytes": volume.unwrap_or_default().bytes,
        })
    };
    let split = |split: Option<wire::Volumes>| {
        let split = split.unwrap_or_default();
        json!({"core": volume(split.core), "local": volume(split.local), "exempt": volume(split.exempt)})
    };
    let time = |milliseconds| {
        Timestamp::from_millisecond(milliseconds)
            .ok()
            .map(|time| format!("{time:.3}"))
    };
    let (ue, session) = record.session.split_once('/').unwrap_or_default();
    json!({
        "version": FORMAT_VERSION,
        "id": format!("{gateway}-{}", record.id),
        "gateway": gateway,
        "ue": ue,
        "session": session,
        "imsi": record.imsi,
        "dataNetwork": record.data_network,
        "addresses": record.prefixes,
        "foreignAnchor": record.foreign_anchor,
        "start": time(record.start),
        "end": time(record.end),
        "cause": format!("{:?}", record.cause()),
        "dataOff": record.data_off,
        "doNotCharge": record.do_not_charge,
        "exemptUsed": record.exempt_used,
        "uplink": split(record.uplink),
        "downlink": split(record.downlink),
    })
}
