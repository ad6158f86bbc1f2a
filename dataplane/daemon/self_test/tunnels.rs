//! Follows the counts of real packets that the gateway's host loses.
//!
//! None of this is logged, since a flood of packets must not cause a flood of lines.

use std::net::IpAddr;

use anyhow::Result;
use baton_gateway::{pipeline::Pipeline, self_test::LossWatch};
use baton_gtpu::PORT;
use baton_proto as wire;

use crate::{
    io::WorkerHandle,
    kernel::{interfaces::TUN_DEVICE, witness::Counts},
};

/// The ways in which a host can lose tunnels' traffic.
#[derive(Default)]
pub(super) struct TunnelLosses {
    /// The G-PDUs that netfilter dropped on their way to the socket.
    filtered: LossWatch,
    /// The replies that netfilter dropped on their way to the TUN device.
    filtered_replies: LossWatch,
    /// The packets that the fast path punted, and that never came.
    lost_punts: LossWatch,
    /// The G-PDUs that the kernel refused to send.
    refused: LossWatch,
    /// The destination of the last of those.
    refused_peer: Option<IpAddr>,
}

impl TunnelLosses {
    /// Notes that the witness counts from zero again.
    pub fn restart_witness(&mut self) {
        self.filtered.restart();
        self.filtered_replies.restart();
    }

    /// Takes in the witness's counts at the end of a round.
    pub fn record_witness(&mut self, counts: &Counts) {
        self.filtered.record(counts.dropped_g_pdus());
        self.filtered_replies.record(counts.dropped_replies());
    }

    /// Takes in the forwarding thread's counts at the end of a round.
    pub async fn record_engines(&mut self, worker: &WorkerHandle) -> Result<()> {
        let lost_punts = worker.inspect(Pipeline::lost_punts).await?;
        self.lost_punts.record(lost_punts);
        let refused = worker.refused_g_pdus().await?;
        self.refused.record(refused.count);
        self.refused_peer = refused.last_peer;
        Ok(())
    }

    /// The losses that keep happening. A fault on the way to a network explains lost replies better.
    pub fn faults(&self, has_egress_fault: bool) -> Vec<wire::Fault> {
        let mut messages = Vec::new();
        // Punted G-PDUs pass the same filters, so the first cause explains the second.
        if self.filtered.is_fault() {
            messages.push(format!(
                "GTP-U is lost: a filter on the gateway's host drops what known peers send to UDP \
                 port {PORT}"
            ));
        } else if self.lost_punts.is_fault() {
            messages.push(format!(
                "packets are lost between the fast path and the gateway's process: a filter on the \
                 host drops UDP port {PORT}, or the process cannot keep up"
            ));
        }
        if self.filtered_replies.is_fault() && !has_egress_fault {
            messages.push(format!(
                "replies to UEs are lost: a filter on the gateway's host drops them before {TUN_DEVICE}"
            ));
        }
        if self.refused.is_fault()
            && let Some(peer) = self.refused_peer
        {
            messages.push(format!(
                "GTP-U for {peer} is lost: the gateway's host has no route there, or a filter on it \
                 drops UDP port {PORT}"
            ));
        }
        let faults = messages.into_iter().map(|message| wire::Fault {
            place: wire::FaultPlace::Tunnels.into(),
            message,
            ..Default::default()
        });
        faults.collect()
    }
}
