//! A phone's network namespace, with one TUN device for each session.

use std::net::IpAddr;

use anyhow::{Context, Result};
use baton_simulator::netns::{Netns, Owner};

use tun_rs::{AsyncDevice, DeviceBuilder};

#[derive(Clone, Debug, clap::Args)]
pub struct Naming {
    /// A phone's network namespace is this, then the name of its UserEquipment
    #[arg(long, env = "BATON_PHONE_PREFIX", default_value = "baton-")]
    phone_prefix: String,
}

impl Naming {
    pub fn netns(&self, ue: &str) -> Netns {
        Netns(format!("{}{ue}", self.phone_prefix))
    }
}

/// Removed when dropped.
pub struct Home(pub Netns);

impl Home {
    pub fn create(netns: Netns) -> Result<Self> {
        netns.create(Owner::Phone)?;
        Ok(Self(netns))
    }
}

impl Drop for Home {
    fn drop(&mut self) {
        let _ = self.0.remove().inspect_err(|error| tracing::warn!(%error, "cannot remove a phone"));
    }
}

pub struct Device {
    pub address: IpAddr,
    /// Names the device and its routing table. The lowest takes traffic that is bound to no address.
    pub slot: usize,
    tun: AsyncDevice,
    netns: Netns,
}

impl Device {
    pub fn create(Home(netns): &Home, slot: usize, address: IpAddr) -> Result<Self> {
        let (name, table) = (format!("wwan{slot}"), table(slot));
        let tun = netns.run(|| DeviceBuilder::new().name(&name).mtu(1500).tx_queue_len(8192).build_sync());
        let tun = tun.context("creating a phone's TUN device")?;

        netns.ip(&format!(
            "address add {address} dev {name}
            route add default dev {name} metric {slot}
            route add default dev {name} table {table}
            rule add from {address} table {table} priority {table}"
        ))?;
        Ok(Self { address, slot, tun: AsyncDevice::new(tun)?, netns: netns.clone() })
    }

    /// The next IPv4 packet that the phone sends.
    pub async fn read(&self, space: &mut [u8]) -> std::io::Result<usize> {
        loop {
            let length = self.tun.recv(space).await?;
            if space[0] >> 4 == 4 {
                return Ok(length);
            }
        }
    }

    pub fn write(&self, packet: &[u8]) {
        let _ = self.tun.try_send(packet);
    }
}

impl Drop for Device {
    fn drop(&mut self) {
        let _ = self.netns.ip(&format!("rule delete priority {}", table(self.slot)));
    }
}

fn table(slot: usize) -> usize {
    1000 + slot
}
