//! Exports the metric `kernel_drops`: packets that the kernel dropped on the gateway's behalf.

use std::{collections::BTreeMap, fmt, fs, process::Command};

use prometheus_client::{
    collector::Collector,
    encoding::{DescriptorEncoder, EncodeMetric},
    metrics::{MetricType, counter::ConstCounter},
};
use serde_json::Value;

use super::{interfaces::TUN_DEVICE, nft, segmentation_veth, sysfs::interface_attribute};

/// The column of `/proc/net/udp` that holds a socket's inode, counted from zero.
const INODE_COLUMN: usize = 9;

/// A collector that asks the kernel for its counts at each scrape.
#[derive(Debug)]
pub struct KernelDrops {
    /// The inode of the GTP-U socket, as `/proc/net/udp` prints it.
    socket_inode: String,
}

impl KernelDrops {
    pub fn new(socket_inode: u64) -> Self {
        Self {
            socket_inode: socket_inode.to_string(),
        }
    }

    /// Reads how many datagrams found the GTP-U socket's receive buffer full.
    fn socket_drops(&self) -> Option<u64> {
        for path in ["/proc/net/udp", "/proc/net/udp6"] {
            let table = fs::read_to_string(path).unwrap_or_default();
            for row in table.lines() {
                if row.split_whitespace().nth(INODE_COLUMN) == Some(&self.socket_inode) {
                    let last_column = row.split_whitespace().next_back()?;
                    return last_column.parse().ok();
                }
            }
        }
        None
    }
}

impl Collector for KernelDrops {
    fn encode(&self, mut encoder: DescriptorEncoder) -> fmt::Result {
        let mut counts = Vec::new();
        if let Some(count) = self.socket_drops() {
            counts.push(("socket_full".to_owned(), count));
        }
        if let Some(count) = device_drops() {
            counts.push(("device_full".to_owned(), count));
        }
        counts.extend(nftables_drops().unwrap_or_default());

        let help = "Packets dropped by the kernel's queues and the gateway's nftables rules";
        let mut family =
            encoder.encode_descriptor("kernel_drops", help, None, MetricType::Counter)?;
        for (reason, count) in counts {
            let labels = [("reason", reason.as_str())];
            ConstCounter::new(count).encode(family.encode_family(&labels)?)?;
        }
        Ok(())
    }
}

/// Reads how many packets found the queue of one of the gateway's devices full.
fn device_drops() -> Option<u64> {
    let mut total = None;
    for device in [TUN_DEVICE, segmentation_veth::FRONT] {
        if let Some(count) = interface_attribute(device, "statistics/tx_dropped") {
            total = Some(total.unwrap_or(0) + count);
        }
    }
    total
}

/// Reads the gateway's nftables counters by name, each summed over IPv4 and IPv6.
fn nftables_drops() -> Option<BTreeMap<String, u64>> {
    let output = Command::new("nft")
        .args(["--json", "list", "counters"])
        .output()
        .ok()?;
    let listing: Value = serde_json::from_slice(&output.stdout).ok()?;
    let mut totals = BTreeMap::new();
    for entry in listing["nftables"].as_array()? {
        let counter = &entry["counter"];
        if counter["table"] == nft::TABLE {
            let name = counter["name"].as_str().unwrap_or_default();
            let packets = counter["packets"].as_u64().unwrap_or(0);
            *totals.entry(name.to_owned()).or_default() += packets;
        }
    }
    Some(totals)
}
