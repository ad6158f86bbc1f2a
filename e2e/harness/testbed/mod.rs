//! One gateway between two hosts, with no Kubernetes: for comparing engines, and for benchmarks.
//!
//! ```text
//! radio 198.18.0.11 ──n3── 198.18.0.21 gateway 203.0.113.21 ──n6── 203.0.113.10 internet
//! ```

mod fake_operator;
mod frames;

use std::net::{IpAddr, Ipv4Addr};

use anyhow::{Result, ensure};
pub use fake_operator::GatewayUnderTest;
pub use frames::{Tap, g_pdu, udp};

use crate::{
    Netns,
    apiserver::Instance,
    eventually,
    network::{Network, ipv6_counterpart, route_through, set},
    process::{inside, run},
};

pub const RADIO: Ipv4Addr = Ipv4Addr::new(198, 18, 0, 11);
pub const GATEWAY: Ipv4Addr = Ipv4Addr::new(198, 18, 0, 21);
/// The gateway's address on `n6`.
pub const EGRESS: Ipv4Addr = Ipv4Addr::new(203, 0, 113, 21);
/// A router, a server, and the next gateway of relayed sessions.
pub const INTERNET: Ipv4Addr = Ipv4Addr::new(203, 0, 113, 10);

/// Each link's name is the same at both of its ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Side {
    Radio,
    Internet,
}

pub struct Testbed {
    pub gateway: Netns,
    pub place: Instance,
    pub network: Network,
}

impl Side {
    pub const BOTH: [Self; 2] = [Self::Radio, Self::Internet];

    pub fn link(self) -> &'static str {
        ["n3", "n6"][self as usize]
    }

    pub fn other(self) -> Self {
        Self::BOTH[1 - self as usize]
    }

    /// The gateway's, then the far end's.
    pub fn macs(self) -> [[u8; 6]; 2] {
        [1, 2].map(|end| [2, 0, 0, 0, self as u8, end])
    }
}

impl Testbed {
    pub fn new(purpose: &str) -> Result<Self> {
        let place = Instance::temporary(purpose);
        std::fs::create_dir_all(place.folder.join("logs"))?;
        let network = Network::create(&place.name, &[])?;
        let this = Self {
            gateway: network.add_host("gateway")?,
            place,
            network,
        };
        for (side, near, far) in [
            (Side::Radio, GATEWAY, RADIO),
            (Side::Internet, EGRESS, INTERNET),
        ] {
            let (host, link) = (this.network.add_host(side.link())?, side.link());
            let [near_mac, far_mac] = side
                .macs()
                .map(|mac| mac.map(|byte| format!("{byte:02x}")).join(":"));
            this.gateway.ip(&format!(
                "link add {link} address {near_mac} up type veth peer name {link} address {far_mac} netns {}",
                host.0
            ))?;
            for (host, address) in [(&this.gateway, near), (&host, far)] {
                let ipv6_counterpart = ipv6_counterpart(address.into()).map(|ipv6_counterpart| {
                    format!("address add {ipv6_counterpart}/64 dev {link}\n")
                });
                host.ip(&format!(
                    "address add {address}/24 dev {link}\n{}link set {link} up",
                    ipv6_counterpart.unwrap_or_default()
                ))?;
            }
            route_through(&host, near.into())?;
            this.wait_for_link(side)?;
        }
        route_through(&this.gateway, INTERNET.into())?;
        let _ = set(&this.gateway, "ipv6/conf/all/forwarding", "1");
        Ok(this)
    }

    pub fn host(&self, side: Side) -> Netns {
        self.network.host(side.link())
    }

    /// Starts a gateway with `--fast-path=<mode>`, which has no rules yet.
    pub fn start(&self, mode: &str, address: IpAddr, flags: &[&str]) -> Result<GatewayUnderTest> {
        if mode == "xdp" {
            // XDP cannot tell that a checksum is unfinished, and a veth takes its frames only with GRO on.
            Side::BOTH
                .into_iter()
                .try_for_each(|side| offload(&self.host(side), side, "tx off gro on"))?;
        }
        let own = [
            format!("--fast-path={mode}"),
            format!("--bind-address={address}"),
        ];
        GatewayUnderTest::start(
            &self.gateway,
            &self.place,
            own.iter().map(String::as_str).chain(flags.iter().copied()),
        )
    }

    /// The kernel may take a second to notice a carrier, and drops packets until it has.
    pub fn wait_for_link(&self, side: Side) -> Result<()> {
        eventually(|| {
            for host in [&self.gateway, &self.host(side)] {
                let shown = run(
                    inside(host, "ip").args(["link", "show", "dev", side.link()]),
                    "",
                )?;
                ensure!(shown.contains("state UP"), "{shown}");
            }
            Ok(())
        })
    }
}

/// Changes a link's features, as `ethtool -K` names them.
pub fn offload(host: &Netns, side: Side, features: &str) -> Result<()> {
    run(
        inside(host, "ethtool")
            .args(["-K", side.link()])
            .args(features.split(' ')),
        "",
    )
    .map(drop)
}
