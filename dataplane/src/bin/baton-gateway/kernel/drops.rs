//! Packets that the kernel dropped on the gateway's behalf, read at each scrape.

use std::{fmt, process::Command};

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
        Self { socket_inode: socket_inode.to_string() }
    }

    fn socket_overflows(&self) -> Option<u64> {
        let table = std::fs::read_to_string("/proc/net/udp").ok()?;
        let row = table.lines().find(|row| row.split_whitespace().nth(9) == Some(&self.socket_inode))?;
        row.split_whitespace().next_back()?.parse().ok()
    }
}

impl Collector for Drops {
    fn encode(&self, mut encoder: DescriptorEncoder) -> fmt::Result {
        let queues = [
            ("socket_full", self.socket_overflows()),
            ("device_full", read_number(&format!("/sys/class/net/{DEVICE}/statistics/tx_dropped"))),
        ];
        let filters = filter_counters().unwrap_or_default();
        let filters = filters["nftables"].as_array().into_iter().flatten().map(|entry| &entry["counter"]);
        let filters =
            filters.filter_map(|counter| Some((counter["name"].as_str()?, counter["packets"].as_u64())));
        let help = "Packets dropped by the kernel's queues and the gateway's nftables rules";
        let mut family = encoder.encode_descriptor("kernel_drops", help, None, MetricType::Counter)?;
        for (reason, count) in queues.into_iter().chain(filters) {
            if let Some(count) = count {
                ConstCounter::new(count).encode(family.encode_family(&[("reason", reason)])?)?;
            }
        }
        Ok(())
    }
}

fn filter_counters() -> Option<Value> {
    let output =
        Command::new("nft").args(["--json", "list", "counters", "table", "ip", TABLE]).output().ok()?;
    serde_json::from_slice(&output.stdout).ok()
}
