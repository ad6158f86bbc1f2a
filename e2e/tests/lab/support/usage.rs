//! Adds up usage records, and works out what a test's traffic should come to.

use anyhow::{Result, ensure};
use baton_e2e::{eventually, lab::Lab};
use serde_json::{Value, json};

/// The bytes of an IPv4 header and a UDP header, which usage includes.
const HEADER_BYTES: u64 = 20 + 8;

/// The traffic of one direction.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Volume {
    pub packets: u64,
    pub bytes: u64,
}

impl Volume {
    /// Counts UDP datagrams that each have `payload` bytes.
    pub fn add_datagrams(&mut self, count: u64, payload: u64) {
        self.packets += count;
        self.bytes += count * (payload + HEADER_BYTES);
    }

    /// Adds a record's counts of one direction and class, which may be absent.
    fn add_recorded(&mut self, counts: &Value) {
        self.packets += counts["packets"].as_u64().unwrap_or(0);
        self.bytes += counts["bytes"].as_u64().unwrap_or(0);
    }
}

/// The traffic of both directions.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Usage {
    pub uplink: Volume,
    pub downlink: Volume,
}

/// Adds up one class of traffic in usage records: `core`, `local` or `exempt`.
pub fn total(records: &[Value], class: &str) -> Usage {
    let mut usage = Usage::default();
    for record in records {
        usage.uplink.add_recorded(&record["uplink"][class]);
        usage.downlink.add_recorded(&record["downlink"][class]);
    }
    usage
}

/// Returns the usage of opening some UDP flows, and of exchanging payloads of these sizes.
pub fn expected_usage(flows_opened: u64, exchanges: &[u64]) -> Usage {
    // Opening a flow sends "hello" up twice and down once.
    let hello = "hello".len() as u64;
    let mut usage = Usage::default();
    usage.uplink.add_datagrams(2 * flows_opened, hello);
    usage.downlink.add_datagrams(flows_opened, hello);
    for &payload in exchanges {
        usage.uplink.add_datagrams(1, payload);
        usage.downlink.add_datagrams(1, payload);
    }
    usage
}

/// Waits until a UE's usage records meet a condition, and returns them.
pub fn until_records(lab: &Lab, ue: &str, holds: impl Fn(&[Value]) -> bool) -> Result<Vec<Value>> {
    eventually(|| {
        let mut records = lab.usage()?;
        records.retain(|record| record["ue"] == ue);
        ensure!(holds(&records), "{}", json!(records));
        Ok(records)
    })
}
