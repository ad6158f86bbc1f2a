//! A phone's network namespace, with one TUN device for each session.

use anyhow::{Context, Result};
use baton_simulator::netns::{Netns, Owner};
use ipnet::IpNet;
use tun_rs::{AsyncDevice, DeviceBuilder, SyncDevice};

/// The MTU of a session's device.
const MTU: u16 = 1500;
/// The number of uplink packets that the kernel queues on a session's device.
const TX_QUEUE_LENGTH: u32 = 8192;
/// The routing table of the device `wwan0`. Further devices have the tables that follow.
const FIRST_ROUTING_TABLE: usize = 1000;

/// The flag that names the network namespaces of phones.
#[derive(Clone, Debug, clap::Args)]
pub struct NetnsNaming {
    /// The start of the name of a phone's network namespace. Its UserEquipment's name follows
    #[arg(long, env = "BATON_PHONE_PREFIX", default_value = "baton-")]
    phone_prefix: String,
}

impl NetnsNaming {
    /// The network namespace of the phone with this name.
    pub fn netns(&self, ue: &str) -> Netns {
        Netns(format!("{}{ue}", self.phone_prefix))
    }
}

/// A phone's network namespace, which is removed when this is dropped.
pub struct PhoneNetns(pub Netns);

impl PhoneNetns {
    pub fn create(netns: Netns) -> Result<Self> {
        netns.create(Owner::Phone)?;
        Ok(Self(netns))
    }
}

impl Drop for PhoneNetns {
    fn drop(&mut self) {
        if let Err(error) = self.0.remove() {
            tracing::warn!(%error, "cannot remove a phone");
        }
    }
}

/// The configuration of a session's device. A device is made anew when this changes.
#[derive(PartialEq)]
pub struct DeviceConfig {
    /// The session's IPv4 address and IPv6 prefix.
    pub prefixes: Vec<IpNet>,
    /// Whether the device takes the traffic that is bound to no address, as the first session's
    /// does.
    pub is_default: bool,
}

/// The TUN device of one session, with its routes and its routing rules.
pub struct Device {
    pub config: DeviceConfig,
    /// The number in the device's name, which also picks its routing table.
    pub index: usize,
    tun: AsyncDevice,
    netns: Netns,
}

impl Device {
    /// Creates the device `wwan<index>`, and routes what the session's addresses send through it.
    pub fn create(
        PhoneNetns(netns): &PhoneNetns,
        index: usize,
        config: DeviceConfig,
    ) -> Result<Self> {
        let tun = netns
            .run(|| create_tun(&device_name(index), config.is_default))
            .context("creating a phone's TUN device")?;
        for prefix in &config.prefixes {
            let commands = ip_commands(index, prefix, config.is_default);
            netns.ip_for(prefix.addr(), &commands)?;
        }
        Ok(Self {
            config,
            index,
            tun: AsyncDevice::new(tun)?,
            netns: netns.clone(),
        })
    }

    /// Sends the phone's traffic for a prefix over this session.
    pub fn add_route(&self, prefix: IpNet) -> Result<()> {
        let name = device_name(self.index);
        self.netns.ip(&format!("route replace {prefix} dev {name}"))
    }

    /// Undoes [`Self::add_route`].
    pub fn delete_route(&self, prefix: IpNet) -> Result<()> {
        let name = device_name(self.index);
        self.netns.ip(&format!("route delete {prefix} dev {name}"))
    }

    /// Reads the next packet that the phone sends over the air, and returns its length.
    ///
    /// Like a modem, this keeps the kernel's IPv6 multicast off the air, except for Router
    /// Solicitations. A session without IPv6 sends no IPv6 at all.
    pub async fn read(&self, buffer: &mut [u8]) -> std::io::Result<usize> {
        let prefixes = &self.config.prefixes;
        let has_ipv6 = prefixes.iter().any(|prefix| prefix.addr().is_ipv6());
        loop {
            let length = self.tun.recv(buffer).await?;
            let is_ipv4 = buffer[0] >> 4 == 4;
            if is_ipv4 || (has_ipv6 && !is_filtered_multicast(buffer)) {
                return Ok(length);
            }
        }
    }

    /// Gives the phone a downlink packet. The packet is lost if the kernel has no room.
    pub fn write(&self, packet: &[u8]) {
        let _ = self.tun.try_send(packet);
    }
}

impl Drop for Device {
    fn drop(&mut self) {
        // Addresses and routes go with the device, but routing rules do not.
        let command = format!("rule delete priority {}", routing_table(self.index));
        for prefix in &self.config.prefixes {
            let _ = self.netns.ip_for(prefix.addr(), &command);
        }
    }
}

/// The name of a phone's device with this index.
fn device_name(index: usize) -> String {
    format!("wwan{index}")
}

/// The routing table of the device with this index, which is also the priority of its rules.
fn routing_table(index: usize) -> usize {
    FIRST_ROUTING_TABLE + index
}

/// Creates a TUN device in the calling thread's namespace.
fn create_tun(name: &str, is_default: bool) -> std::io::Result<SyncDevice> {
    let tun = DeviceBuilder::new()
        .name(name)
        .mtu(MTU)
        .tx_queue_len(TX_QUEUE_LENGTH)
        .build_sync()?;
    // Only the default session takes a default route from Router Advertisements.
    let setting = format!("/proc/sys/net/ipv6/conf/{name}/accept_ra_defrtr");
    let _ = std::fs::write(setting, if is_default { "1" } else { "0" });
    Ok(tun)
}

/// The `ip` commands that give a device one of its session's prefixes.
///
/// They add no IPv6 address: the kernel makes that from the gateway's Router Advertisement.
fn ip_commands(index: usize, prefix: &IpNet, is_default: bool) -> String {
    let name = device_name(index);
    let table = routing_table(index);
    let mut commands = Vec::new();
    match prefix {
        IpNet::V4(_) => {
            commands.push(format!("address add {prefix} dev {name}"));
            commands.push(format!("route add 0.0.0.0/0 dev {name} table {table}"));
            if is_default {
                commands.push(format!("route replace default dev {name}"));
            }
        }
        IpNet::V6(_) => commands.push(format!("route add ::/0 dev {name} table {table}")),
    }
    commands.push(format!(
        "rule add from {prefix} table {table} priority {table}"
    ));
    commands.join("\n")
}

/// Whether the IPv6 packet in a buffer is multicast, and no Router Solicitation (RFC 4861).
fn is_filtered_multicast(buffer: &[u8]) -> bool {
    const NEXT_HEADER_OFFSET: usize = 6;
    const DESTINATION_OFFSET: usize = 24;
    const ICMP_TYPE_OFFSET: usize = 40;
    const MULTICAST_PREFIX: u8 = 0xff;
    const ICMPV6: u8 = 58;
    const ROUTER_SOLICITATION: u8 = 133;

    let is_multicast = buffer[DESTINATION_OFFSET] == MULTICAST_PREFIX;
    let is_solicitation =
        buffer[NEXT_HEADER_OFFSET] == ICMPV6 && buffer[ICMP_TYPE_OFFSET] == ROUTER_SOLICITATION;
    is_multicast && !is_solicitation
}
