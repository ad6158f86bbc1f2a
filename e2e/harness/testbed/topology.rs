//! The testbed's three hosts, and the two links between them.

use std::net::{IpAddr, Ipv4Addr};

use anyhow::{Result, ensure};

use super::gateway::GatewayUnderTest;
use crate::{
    Netns,
    apiserver::Instance,
    eventually,
    network::{Network, ipv6_counterpart, route_through, set_sysctl},
    process::{inside, run},
};

/// The base station's address, on `n3`.
pub const RADIO: Ipv4Addr = Ipv4Addr::new(198, 18, 0, 11);
/// The gateway's address on `n3`.
pub const GATEWAY: Ipv4Addr = Ipv4Addr::new(198, 18, 0, 21);
/// The gateway's address on `n6`.
pub const EGRESS: Ipv4Addr = Ipv4Addr::new(203, 0, 113, 21);
/// The far address on `n6`, which is a router, a server, and the next hop of relayed sessions.
pub const INTERNET: Ipv4Addr = Ipv4Addr::new(203, 0, 113, 10);

/// One side of the gateway: a link, and the host at its far end.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Side {
    /// The link `n3`, to the base station.
    Radio,
    /// The link `n6`, to the data network.
    Internet,
}

impl Side {
    /// Both sides, the radio's first.
    pub const BOTH: [Self; 2] = [Self::Radio, Self::Internet];

    /// The name of the side's link, which is the same at both of its ends.
    pub fn link(self) -> &'static str {
        match self {
            Self::Radio => "n3",
            Self::Internet => "n6",
        }
    }

    /// The opposite side.
    pub fn other(self) -> Self {
        match self {
            Self::Radio => Self::Internet,
            Self::Internet => Self::Radio,
        }
    }

    /// The MAC addresses of the side's link: the gateway's, and then the far host's.
    pub fn macs(self) -> [[u8; 6]; 2] {
        let side = self as u8;
        [[2, 0, 0, 0, side, 1], [2, 0, 0, 0, side, 2]]
    }
}

/// The hosts of a testbed, which are removed when this is dropped.
pub struct Testbed {
    /// The host in which the gateway runs.
    pub gateway: Netns,
    /// The testbed's name and folder.
    pub instance: Instance,
    /// The network that the hosts belong to.
    pub network: Network,
}

impl Testbed {
    /// Makes the hosts and links, with logs in `target/runs/<purpose>`. No gateway runs yet.
    pub fn new(purpose: &str) -> Result<Self> {
        let instance = Instance::temporary(purpose);
        std::fs::create_dir_all(instance.folder.join("logs"))?;
        let network = Network::create(&instance.name, &[])?;
        let testbed = Self {
            gateway: network.add_host("gateway")?,
            instance,
            network,
        };
        testbed.add_side(Side::Radio, GATEWAY, RADIO)?;
        testbed.add_side(Side::Internet, EGRESS, INTERNET)?;
        route_through(&testbed.gateway, INTERNET.into())?;
        let _ = set_sysctl(&testbed.gateway, "ipv6/conf/all/forwarding", "1");
        Ok(testbed)
    }

    /// Makes one side's host, and links it to the gateway's, which is its default router.
    fn add_side(&self, side: Side, gateway_address: Ipv4Addr, far_address: Ipv4Addr) -> Result<()> {
        let link = side.link();
        let far_host = self.network.add_host(link)?;
        let [gateway_mac, far_mac] = side.macs().map(format_mac);
        self.gateway.ip(&format!(
            "link add {link} address {gateway_mac} up type veth \
             peer name {link} address {far_mac} netns {}",
            far_host.0
        ))?;
        configure_link(&self.gateway, link, gateway_address)?;
        configure_link(&far_host, link, far_address)?;
        route_through(&far_host, gateway_address.into())?;
        self.wait_for_link(side)
    }

    /// The host at the far end of one side.
    pub fn host(&self, side: Side) -> Netns {
        self.network.host(side.link())
    }

    /// Starts a gateway with `--fast-path=<mode>` and GTP-U on `address`. It has no rules yet.
    pub fn start(&self, mode: &str, address: IpAddr, flags: &[&str]) -> Result<GatewayUnderTest> {
        if mode == "xdp" {
            // XDP cannot tell that a checksum is unfinished, so the far hosts must finish theirs.
            // And a veth takes the frames that XDP sends only if it has GRO on.
            for side in Side::BOTH {
                offload(&self.host(side), side, "tx off gro on")?;
            }
        }
        let fast_path = format!("--fast-path={mode}");
        let bind_address = format!("--bind-address={address}");
        let flags = [&[fast_path.as_str(), bind_address.as_str()], flags].concat();
        GatewayUnderTest::start(&self.gateway, &self.instance, flags)
    }

    /// Waits until both ends of a link are up.
    ///
    /// The kernel may take a second to notice a carrier, and drops packets until it has.
    pub fn wait_for_link(&self, side: Side) -> Result<()> {
        eventually(|| {
            for host in [&self.gateway, &self.host(side)] {
                let mut ip = inside(host, "ip");
                ip.args(["link", "show", "dev", side.link()]);
                let link = run(&mut ip, "")?;
                ensure!(link.contains("state UP"), "{link}");
            }
            Ok(())
        })
    }
}

/// Changes the offload features of a host's end of a link, as `ethtool -K` names them.
pub fn offload(host: &Netns, side: Side, features: &str) -> Result<()> {
    let mut ethtool = inside(host, "ethtool");
    ethtool.args(["-K", side.link()]).args(features.split(' '));
    run(&mut ethtool, "")?;
    Ok(())
}

/// Gives a host's end of a link an address and its IPv6 counterpart, and brings that end up.
fn configure_link(host: &Netns, link: &str, address: Ipv4Addr) -> Result<()> {
    let mut commands = vec![format!("address add {address}/24 dev {link}")];
    if let Some(ipv6) = ipv6_counterpart(address.into()) {
        commands.push(format!("address add {ipv6}/64 dev {link}"));
    }
    commands.push(format!("link set {link} up"));
    host.ip(&commands.join("\n"))
}

/// Writes a MAC address as `ip` reads it.
fn format_mac(mac: [u8; 6]) -> String {
    mac.map(|octet| format!("{octet:02x}")).join(":")
}
