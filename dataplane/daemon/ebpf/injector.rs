//! Sends the self-tests' packets in at a port, so that they go the way of a UE's uplink.
//!
//! A frame is written to the TUN device, from where the program `baton_heir` redirects it to the
//! port's tc hook. Nothing can enter ahead of XDP, so there the frame is what XDP would hand on.

use std::{fs::File, io::Write, net::IpAddr, sync::Arc, time::Duration};

use anyhow::{Context, Result};
use baton_gateway::{
    layout::{Injection, SelfTestHeader},
    self_test::{TestPackets, frame_from_wire, frame_from_xdp},
};
use tokio::time::{Instant, sleep};
use tun_rs::VIRTIO_NET_HDR_LEN;
use zerocopy::IntoBytes;

use super::{ports::Port, shared_state::StateMap};

/// How often the witness is looked at. The kernel may steer a frame to another CPU.
const WITNESS_POLL_INTERVAL: Duration = Duration::from_millis(1);

/// The way into the fast path at one port.
#[derive(Clone)]
pub struct Injector {
    pub(super) tun: Arc<File>,
    pub(super) state: StateMap,
    /// The local address of the tunnels.
    pub(super) local_address: IpAddr,
    pub(super) port: Port,
    /// Whether the port has the XDP program, so that a test frame must look like one from it.
    pub(super) via_xdp: bool,
}

impl Injector {
    /// Has the fast path take an IP packet out of a tunnel, and give it to the kernel's routing.
    pub fn send_uplink(&self, packet: &[u8]) -> Result<()> {
        self.send(SelfTestHeader::TO_KERNEL, packet)
    }

    /// Whether GTP-U on this port gets as far as the gateway's tc program within `timeout`.
    pub(super) async fn reaches_tc(&self, timeout: Duration) -> Result<bool> {
        // Any packet will do, since the program drops it.
        let packet = TestPackets::new(self.local_address, 0, 0).datagram(self.local_address);
        self.state.clear_witness();
        self.send(SelfTestHeader::TO_WITNESS, &packet)?;
        let deadline = Instant::now() + timeout;
        while self.state.witnessed_port() != self.port.index {
            if Instant::now() >= deadline {
                return Ok(false);
            }
            sleep(WITNESS_POLL_INTERVAL).await;
        }
        Ok(true)
    }

    /// Sends a packet in a frame that tells the programs to pass it to `target`.
    fn send(&self, target: u32, packet: &[u8]) -> Result<()> {
        let is_v6 = packet.first().is_some_and(|first| first >> 4 == 6);
        let header = SelfTestHeader {
            secret: self.state.secret(),
            target,
            is_v6: is_v6.into(),
        };
        let frame = if self.via_xdp {
            frame_from_xdp(&header, packet)
        } else {
            frame_from_wire(self.port.mac, self.local_address, &header, packet)
        };
        let request = Injection::new(self.port.index, &frame).context("the frame is too long")?;
        let no_offloads = [0; VIRTIO_NET_HDR_LEN];
        let written = self
            .tun
            .as_ref()
            .write_all(&[&no_offloads, request.as_bytes()].concat());
        written.context("writing to the TUN device")
    }
}
