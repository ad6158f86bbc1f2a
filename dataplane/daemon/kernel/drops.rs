//! Packets that the kernel dropped on the gateway's behalf, read at each scrape.

use std::{collections::BTreeMap, fmt, process::Command};

use prometheus_client::{
    collector::Collector,
    encoding::{DescriptorEncoder, EncodeMetric},
    metrics::{MetricType, counter::ConstCounter},
};
use serde_json::Value;

use super::{DEVICE, nftables::TABLE, read_number};

#[derive(Debug)]
pub struct Drops {
    socket_inode: String,
}

impl Drops {
    pub fn new(socket_inode: u64) -> Self {
        Self {
            socket_inode: socket_inode.to_string(),
        }
    }

    fn socket_overflows(&self) -> Option<u64> {
        let table = String::from_iter(
            ["/proc/net/udp", "/proc/net/udp6"]
                .into_iter()
                .flat_map(std::fs::read_to_string),
        );
        let row = table
            .lines()
            .find(|row| row.split_whitespace().nth(9) == Some(&self.socket_inode))?;
        row.split_whitespace().next_back()?.parse().ok()
    }
}

impl Collector for Drops {
    fn encode(&self, mut encoder: DescriptorEncoder) -> fmt::Result {
        let queues = [
            ("socket_full", self.socket_overflows()),
            (
                "device_full",
                [DEVICE, crate::fast::DOOR]
                    .iter()
                    .filter_map(|name| {
                        read_number(&format!("/sys/class/net/{name}/statistics/tx_dropped"))
                    })
                    .reduce(|a, b| a + b),
            ),
        ];
        let filters = filter_counters().unwrap_or_default();
        let filters = filters["nftables"]
            .as_array()
            .into_iter()
            .flatten()
            .map(|entry| &entry["counter"]);
        let mut totals = BTreeMap::<_, u64>::new();
        for counter in filters.filter(|counter| counter["table"] == TABLE) {
            *totals
                .entry(counter["name"].as_str().unwrap_or_default())
                .or_default() += counter["packets"].as_u64().unwrap_or(0);
        }
        let filters = totals.into_iter().map(|(name, total)| (name, Some(total)));
        let help = "Packets dropped by the kernel's queues and the gateway's nftables rules";
        let mut family =
            encoder.encode_descriptor("kernel_drops", help, None, MetricType::Counter)?;
        for (reason, count) in queues.into_iter().chain(filters) {
            if let Some(count) = count {
                ConstCounter::new(count).encode(family.encode_family(&[("reason", reason)])?)?;
            }
        }
        Ok(())
    }
}

fn filter_counters() -> Option<Value> {
    let output = Command::new("nft")
        .args(["--json", "list", "counters"])
        .output()
        .ok()?;
    serde_json::from_slice(&output.stdout).ok()
}
