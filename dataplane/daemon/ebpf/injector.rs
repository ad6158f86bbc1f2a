//! Sends the self-tests' packets in at a port, so that they go the way of a UE's uplink.

use std::{net::IpAddr, time::Duration};

use anyhow::Result;
use baton_gateway::{
    layout::SelfTestHeader,
    self_test::{TestPackets, fast_path_frame},
};
use tokio::time::{Instant, sleep};

use super::{ports::Port, programs::Programs, shared_state::StateMap};

/// How often the witness is looked at. The kernel may steer a frame to another CPU.
const WITNESS_POLL_INTERVAL: Duration = Duration::from_millis(1);

/// The way into the fast path at one port.
#[derive(Clone)]
pub struct Injector {
    pub(super) programs: Programs,
    pub(super) state: StateMap,
    /// The local address of the tunnels.
    pub(super) local_address: IpAddr,
    pub(super) port: Port,
    /// Whether the port's frames go through the XDP program.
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

    /// Sends a packet in a G-PDU that tells the programs to pass it to `target`.
    fn send(&self, target: u32, packet: &[u8]) -> Result<()> {
        let is_v6 = packet.first().is_some_and(|first| first >> 4 == 6);
        let header = SelfTestHeader {
            secret: self.state.secret(),
            target,
            is_v6: is_v6.into(),
        };
        let frame = fast_path_frame(self.port.mac, self.local_address, &header, packet);
        self.programs.inject(self.port.index, &frame, self.via_xdp)
    }
}
