//! The contenders: each way of getting a packet from one side of a testbed to the other.

use std::{
    io::BufRead,
    sync::atomic::{AtomicBool, AtomicU64, Ordering},
};

use anyhow::{Context, Result, ensure};
use baton_e2e::{
    Netns, eventually,
    ggsn::Ggsn,
    network,
    testbed::{EGRESS, GATEWAY, GatewayUnderTest, INTERNET, RADIO, Side, Testbed},
    traffic::ping,
};
use baton_proto::{self as wire, Engine};

use super::{
    baselines::{Baselines, LinkEnd, Program},
    scenario::{Scenario, Traffic},
    sessions::{
        ALL_POOLS, BASE_STATION_TEID, NAT_POOL, Nat, Ue, all_sessions, baton_ue, gateway_config,
    },
};

/// One of the engines with which Baton's gateway can forward.
#[derive(Clone, Copy)]
pub struct BatonEngine {
    /// The contender's name in the tables.
    pub name: &'static str,
    /// The value of the gateway's `--fast-path` that selects the engine.
    pub fast_path_flag: &'static str,
    /// What the gateway reports once the engine runs.
    reported: Engine,
}

impl BatonEngine {
    pub const XDP: Self = Self {
        name: "Baton XDP",
        fast_path_flag: "xdp",
        reported: Engine::Xdp,
    };
    pub const TC: Self = Self {
        name: "Baton tc",
        fast_path_flag: "tc",
        reported: Engine::Tc,
    };
    pub const USER_SPACE: Self = Self {
        name: "Baton user space",
        fast_path_flag: "disabled",
        reported: Engine::UserSpace,
    };
    pub const ALL: [Self; 3] = [Self::XDP, Self::TC, Self::USER_SPACE];
}

/// What sort of forwarder a contender is, which decides the packets that it can take.
pub enum Forwarder {
    /// An XDP program that treats all packets alike.
    Baseline,
    /// The kernel's routing, which knows nothing of tunnels.
    Router,
    /// Baton's gateway.
    Baton,
    /// Another project's gateway, as an anchor with routed egress for these UEs.
    ThirdParty(Vec<Ue>),
}

/// A forwarder, running in a testbed of its own.
///
/// The fields are dropped in order, so the processes stop before their testbed goes.
pub struct Contender {
    pub name: String,
    pub forwarder: Forwarder,
    /// The gateway's process, if the contender is Baton.
    pub gateway: Option<GatewayUnderTest>,
    /// The count of the packets that have reached a sink.
    pub arrivals: &'static AtomicU64,
    /// The testbed's XDP programs, until [`Self::detach_sinks`].
    baselines: Option<Baselines>,
    /// Whether Baton's gateway is now configured with NAT.
    has_nat: AtomicBool,
    /// Whether Baton's gateway is configured to run its self-tests.
    has_self_tests: bool,
    /// The process of osmo-ggsn, if that is the contender.
    _ggsn: Option<Ggsn>,
    pub testbed: Testbed,
}

impl Contender {
    /// Starts a contender that drops each packet as it reaches the gateway's network namespace.
    pub fn ingress_drop() -> Result<Self> {
        let mut contender = Self::new("ingress drop", Forwarder::Baseline)?;
        contender.attach(Program::Sink, LinkEnd::Gateway)?;
        Ok(contender)
    }

    /// Starts the XDP program that redirects packets unchanged.
    pub fn bare_redirect() -> Result<Self> {
        let mut contender = Self::new("bare redirect", Forwarder::Baseline)?;
        contender.attach(Program::BareRedirect, LinkEnd::Gateway)?;
        contender.attach(Program::Sink, LinkEnd::Far)?;
        Ok(contender)
    }

    /// Starts the kernel's plain IP forwarding.
    pub fn kernel_forwarding() -> Result<Self> {
        let mut contender = Self::new("kernel forwarding", Forwarder::Router)?;
        let host = &contender.testbed.gateway;
        enable_ip_forwarding(host)?;
        host.ip(&format!("route add {ALL_POOLS} via {RADIO}"))?;
        contender.attach(Program::Sink, LinkEnd::Far)?;
        Ok(contender)
    }

    /// Starts Baton's gateway, with the sessions of every scenario.
    pub fn baton(engine: BatonEngine, has_self_tests: bool) -> Result<Self> {
        let suffix = if has_self_tests {
            " with self-tests"
        } else {
            ""
        };
        let mut contender = Self::new(&format!("{}{suffix}", engine.name), Forwarder::Baton)?;
        contender.has_self_tests = has_self_tests;
        let flags = ["--fast-path-sessions=262144"];
        let testbed = &contender.testbed;
        let gateway = testbed.start(engine.fast_path_flag, GATEWAY.into(), &flags)?;
        gateway.put(Some(contender.config(Nat::Off)), all_sessions())?;
        eventually(|| {
            let health = gateway.health();
            ensure!(health.engine() == engine.reported, "{health:?}");
            Ok(())
        })?;
        contender.gateway = Some(gateway);
        contender.attach(Program::Sink, LinkEnd::Far)?;
        Ok(contender)
    }

    /// Starts osmo-ggsn, with one PDP context.
    pub fn osmo_ggsn() -> Result<Self> {
        let mut contender = Self::new("osmo-ggsn", Forwarder::ThirdParty(Vec::new()))?;
        let testbed = &contender.testbed;
        enable_ip_forwarding(&testbed.gateway)?;
        let ggsn = Ggsn::start(
            (&testbed.gateway, GATEWAY),
            (&testbed.host(Side::Radio), RADIO),
            NAT_POOL,
            &testbed.instance,
        )?;
        let context = ggsn.set_context(1, None, (RADIO, BASE_STATION_TEID))?;
        contender.forwarder = Forwarder::ThirdParty(vec![Ue {
            uplink_teid: context.uplink_teid,
            address: context.address,
        }]);
        contender._ggsn = Some(ggsn);
        contender.attach(Program::Sink, LinkEnd::Far)?;
        Ok(contender)
    }

    /// Makes a testbed for a gateway that the user starts, and asks the user for its sessions.
    pub fn guest(name: &str) -> Result<Self> {
        let mut contender = Self::new(name, Forwarder::ThirdParty(Vec::new()))?;
        contender.attach(Program::Sink, LinkEnd::Far)?;
        enable_ip_forwarding(&contender.testbed.gateway)?;
        let namespace = &contender.testbed.gateway.0;
        eprintln!(
            "Start {name} in the network namespace {namespace}, with GTP-U on {GATEWAY} (n3) and \
             routed egress on n6.\n\
             Give it sessions in {ALL_POOLS} whose downlink goes to {RADIO}, TEID \
             {BASE_STATION_TEID}.\n\
             Then enter each one's uplink TEID and address, such as `7 100.64.0.2`, and an empty \
             line."
        );
        let ues = read_ues_from_stdin()?;
        ensure!(!ues.is_empty(), "{name} has no session");
        contender.forwarder = Forwarder::ThirdParty(ues);
        Ok(contender)
    }

    /// Makes a testbed in which nothing forwards yet.
    fn new(name: &str, forwarder: Forwarder) -> Result<Self> {
        let testbed = Testbed::new(&format!("bench-{}", name.replace([' ', '/'], "-")))?;
        resolve_neighbours(&testbed)?;
        let baselines = Baselines::load(&testbed)?;
        Ok(Self {
            name: name.into(),
            forwarder,
            gateway: None,
            arrivals: baselines.map_arrivals()?,
            baselines: Some(baselines),
            has_nat: AtomicBool::new(false),
            has_self_tests: false,
            _ggsn: None,
            testbed,
        })
    }

    fn attach(&mut self, program: Program, end: LinkEnd) -> Result<()> {
        let baselines = self.baselines.as_mut().context("no program")?;
        baselines.attach(&self.testbed, program, end)
    }

    /// Removes the XDP programs for good, so that packets reach sockets at the far ends.
    pub fn detach_sinks(&mut self) {
        self.baselines = None;
    }

    /// The configuration for Baton's gateway.
    fn config(&self, nat: Nat) -> wire::Config {
        let mut config = gateway_config(nat);
        if self.has_self_tests {
            for network in &mut config.data_networks {
                network.tested_pools = network.pools.clone();
            }
            config.peers.push(format!("{RADIO}/32"));
        }
        config
    }

    /// Turns NAT in Baton's gateway on or off, as the scenario needs.
    ///
    /// NAT is on only while it is measured, since the kernel then tracks all that it forwards.
    pub fn configure_for(&self, scenario: &Scenario) -> Result<()> {
        let Some(gateway) = &self.gateway else {
            return Ok(());
        };
        let needs_nat = scenario.traffic.uses_nat();
        let had_nat = self.has_nat.swap(needs_nat, Ordering::Relaxed);
        if had_nat != needs_nat {
            let nat = if needs_nat { Nat::On } else { Nat::Off };
            gateway.exchange([wire::Update {
                config: Some(self.config(nat)),
                ..Default::default()
            }])?;
        }
        Ok(())
    }

    /// How many heap allocations Baton's gateway has made. For other contenders it is zero.
    pub fn allocations(&self) -> Result<u64> {
        match &self.gateway {
            Some(gateway) => baton_e2e::sample(&gateway.metrics()?, "allocations_total"),
            None => Ok(0),
        }
    }

    /// Whether the contender can forward this scenario's packets.
    pub fn supports(&self, scenario: &Scenario) -> bool {
        match &self.forwarder {
            Forwarder::Baseline | Forwarder::Baton => true,
            Forwarder::Router => !scenario.traffic.uses_nat(),
            Forwarder::ThirdParty(ues) => {
                matches!(scenario.traffic, Traffic::Uplink | Traffic::Downlink)
                    && scenario.sessions as usize <= ues.len()
            }
        }
    }

    /// The UE of this number among those that have this kind of traffic.
    pub fn ue(&self, traffic: Traffic, number: u32) -> Ue {
        match &self.forwarder {
            Forwarder::ThirdParty(ues) => ues[number as usize],
            _ => baton_ue(traffic, number),
        }
    }

    /// Whether packets cross the radio side's link in GTP-U.
    pub fn uses_tunnels(&self) -> bool {
        !matches!(self.forwarder, Forwarder::Router)
    }
}

/// Makes both ends of each link know each other's MAC address, whatever programs come later.
fn resolve_neighbours(testbed: &Testbed) -> Result<()> {
    for (side, near, far) in [
        (Side::Radio, GATEWAY, RADIO),
        (Side::Internet, EGRESS, INTERNET),
    ] {
        let far_mac = format!("02:00:00:00:0{}:02", side as u8);
        let link = side.link();
        let command = format!("neighbour replace {far} lladdr {far_mac} dev {link}");
        testbed.gateway.ip(&command)?;
        ping(&testbed.host(side), near.into())?;
    }
    Ok(())
}

/// Makes a host route IPv4.
pub fn enable_ip_forwarding(host: &Netns) -> Result<()> {
    network::set_sysctl(host, "ipv4/ip_forward", "1")
}

/// Reads one UE from each line of standard input, up to an empty line.
fn read_ues_from_stdin() -> Result<Vec<Ue>> {
    let mut ues = Vec::new();
    for line in std::io::stdin().lock().lines().map_while(Result::ok) {
        if line.trim().is_empty() {
            break;
        }
        let ue = parse_ue(&line);
        ues.push(ue.with_context(|| format!("{line:?} is not a TEID and an address"))?);
    }
    Ok(ues)
}

/// Parses an uplink TEID and an address, such as `7 100.64.0.2`.
fn parse_ue(line: &str) -> Option<Ue> {
    let (teid, address) = line.trim().split_once(' ')?;
    Some(Ue {
        uplink_teid: teid.parse().ok()?,
        address: address.trim().parse().ok()?,
    })
}
