//! Exports gateways' usage records as JSON lines.
//!
//! A gateway keeps its records until the operator confirms their delivery, so nothing is queued
//! here.

use std::{path::Path, pin::Pin, sync::Arc};

use anyhow::{Context, Result};
use baton_crds::GatewayName;
use baton_proto as wire;
use baton_service::Service;
use hyper::body::Bytes;
use jiff::Timestamp;
use prometheus_client::metrics::counter::Counter;
use serde_json::{Value, json};
use tokio::{
    fs::File,
    io::{AsyncWrite, AsyncWriteExt},
    sync::Mutex,
};

use super::{flags::ExportFlags, retry::retry_until_delivered, webhook::Webhook};

/// The `version` of each record. It must rise if a field is removed or changes its meaning.
const FORMAT_VERSION: u32 = 1;

/// A file, or standard output.
type Output = Pin<Box<dyn AsyncWrite + Send>>;

/// The destinations of usage records, which all gateways' streams share.
pub struct UsageExporter {
    output: Mutex<Output>,
    /// The endpoint of `--usage-url`, if that is set.
    webhook: Option<Webhook>,
    delivered: Counter,
    failures: Counter,
}

impl UsageExporter {
    /// Opens the destinations, and registers the exporter's metrics with `service`.
    pub async fn open(flags: &ExportFlags, service: &mut Service) -> Result<Arc<Self>> {
        let output = open_output(flags.usage_file.as_deref()).await?;
        let webhook = flags.usage_url.as_ref().map(Webhook::new).transpose()?;
        let exporter = Self {
            output: Mutex::new(output),
            webhook,
            delivered: Counter::default(),
            failures: Counter::default(),
        };
        service.metrics.register(
            "usage_records",
            "Usage records delivered",
            exporter.delivered.clone(),
        );
        service.metrics.register(
            "usage_failures",
            "Failed tries to deliver usage records",
            exporter.failures.clone(),
        );
        Ok(Arc::new(exporter))
    }

    /// Delivers a gateway's records, and returns once every destination has them.
    pub async fn deliver(&self, gateway: &GatewayName, records: &[wire::UsageRecord]) {
        let mut lines = String::new();
        for record in records {
            lines += &record_json(gateway, record).to_string();
            lines.push('\n');
        }
        let lines = Bytes::from(lines);

        retry_until_delivered("usage records", &self.failures, || self.write(&lines)).await;
        if let Some(webhook) = &self.webhook {
            retry_until_delivered("usage records", &self.failures, || {
                webhook.post("application/x-ndjson", &lines)
            })
            .await;
        }
        self.delivered.inc_by(records.len() as u64);
    }

    /// Appends lines to the output, with no other gateway's lines between them.
    async fn write(&self, lines: &[u8]) -> Result<()> {
        let mut output = self.output.lock().await;
        output.write_all(lines).await?;
        output.flush().await?;
        Ok(())
    }
}

/// Opens a file for appending, or standard output if there is no `path`.
async fn open_output(path: Option<&Path>) -> Result<Output> {
    let Some(path) = path else {
        return Ok(Box::pin(tokio::io::stdout()));
    };
    let file = File::options().create(true).append(true).open(path).await;
    let file = file.with_context(|| format!("opening {} (--usage-file)", path.display()))?;
    Ok(Box::pin(file))
}

/// A usage record in the form that docs/charging.md describes.
fn record_json(gateway: &GatewayName, record: &wire::UsageRecord) -> Value {
    // On the wire, a session's ID is `<UE>/<session>`.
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
        "start": format_time(record.start),
        "end": format_time(record.end),
        "cause": cause_name(record.cause()),
        "dataOff": record.data_off,
        "doNotCharge": record.do_not_charge,
        "exemptUsed": record.exempt_used,
        "uplink": volumes_json(record.uplink.unwrap_or_default()),
        "downlink": volumes_json(record.downlink.unwrap_or_default()),
    })
}

/// The traffic of one direction, by class.
fn volumes_json(volumes: wire::Volumes) -> Value {
    json!({
        "core": volume_json(volumes.core.unwrap_or_default()),
        "local": volume_json(volumes.local.unwrap_or_default()),
        "exempt": volume_json(volumes.exempt.unwrap_or_default()),
    })
}

fn volume_json(volume: wire::Volume) -> Value {
    json!({"packets": volume.packets, "bytes": volume.bytes})
}

/// Formats milliseconds since the Unix epoch as RFC 3339, unless they are out of range.
fn format_time(milliseconds: i64) -> Option<String> {
    let time = Timestamp::from_millisecond(milliseconds).ok()?;
    Some(format!("{time:.3}"))
}

/// The exported name of the cause for which a record was closed.
fn cause_name(cause: wire::Cause) -> &'static str {
    match cause {
        wire::Cause::Period => "Period",
        wire::Cause::Flip => "Flip",
        wire::Cause::Release => "Release",
        wire::Cause::PathChange => "PathChange",
        wire::Cause::Shutdown => "Shutdown",
    }
}
