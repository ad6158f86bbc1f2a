//! A phone's network namespace, with one TUN device for each session.

use anyhow::{Context, Result};
use baton_simulator::netns::{Netns, Owner};

use ipnet::IpNet;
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
        let _ = self
            .0
            .remove()
            .inspect_err(|error| tracing::warn!(%error, "cannot remove a phone"));
    }
}

/// What a session's device should be.
#[derive(PartialEq)]
pub struct Settings {
    pub prefixes: Vec<IpNet>,
    /// The UE's first session takes the traffic that is bound to no address.
    pub is_default: bool,
}

pub struct Device {
    pub settings: Settings,
    /// Names the device and its routing table.
    pub slot: usize,
    tun: AsyncDevice,
    netns: Netns,
}

impl Device {
    /// The kernel makes the IPv6 address itself, from the gateway's advertisement.
    pub fn create(Home(netns): &Home, slot: usize, settings: Settings) -> Result<Self> {
        let (name, table) = (format!("wwan{slot}"), table(slot));
        let tun = netns.run(|| {
            let tun = DeviceBuilder::new()
                .name(&name)
                .mtu(1500)
                .tx_queue_len(8192)
                .build_sync()?;
            let routers = format!("/proc/sys/net/ipv6/conf/{name}/accept_ra_defrtr");
            let _ = std::fs::write(routers, if settings.is_default { "1" } else { "0" });
            anyhow::Ok(tun)
        });
        let tun = tun.context("creating a phone's TUN device")?;
        for prefix in &settings.prefixes {
            let mut commands = match prefix {
                IpNet::V4(_) => {
                    format!(
                        "address add {prefix} dev {name}\nroute add 0.0.0.0/0 dev {name} table {table}\n"
                    )
                }
                IpNet::V6(_) => format!("route add ::/0 dev {name} table {table}\n"),
            };
            if settings.is_default && prefix.addr().is_ipv4() {
                commands += &format!("route replace default dev {name}\n");
            }
            netns.ip_for(
                prefix.addr(),
                &format!("{commands}rule add from {prefix} table {table} priority {table}"),
            )?;
        }
        Ok(Self {
            settings,
            slot,
            tun: AsyncDevice::new(tun)?,
            netns: netns.clone(),
        })
    }

    /// Sends a service's traffic over this session, or stops doing so.
    pub fn divert(&self, service: IpNet, on: bool) -> Result<()> {
        self.netns.ip(&format!(
            "route {} {service} dev wwan{}",
            if on { "replace" } else { "delete" },
            self.slot
        ))
    }

    /// The next packet that the phone sends. A modem keeps the kernel's other link-local chatter off the air.
    pub async fn read(&self, space: &mut [u8]) -> std::io::Result<usize> {
        const ROUTER_SOLICITATION: (u8, u8) = (58, 133);
        let has_ipv6 = self
            .settings
            .prefixes
            .iter()
            .any(|prefix| prefix.addr().is_ipv6());
        loop {
            let length = self.tun.recv(space).await?;
            let is_chatter = space[24] == 0xff && (space[6], space[40]) != ROUTER_SOLICITATION;
            if space[0] >> 4 == 4 || (has_ipv6 && !is_chatter) {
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
        for prefix in &self.settings.prefixes {
            let _ = self.netns.ip_for(
                prefix.addr(),
                &format!("rule delete priority {}", table(self.slot)),
            );
        }
    }
}

fn table(slot: usize) -> usize {
    1000 + slot
}
