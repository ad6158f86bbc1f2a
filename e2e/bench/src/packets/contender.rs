//! Each way of getting a packet from one side of a testbed to the other.

use std::{
    io::BufRead,
    num::NonZero,
    os::fd::AsFd,
    process::Command,
    sync::atomic::{AtomicBool, AtomicU64, Ordering},
};

use anyhow::{Context, Result, bail, ensure};
use aya::{
    Ebpf, EbpfLoader,
    maps::Map,
    programs::{Xdp, XdpMode},
};
use baton_e2e::{
    Netns, eventually,
    ggsn::Ggsn,
    network::set,
    process::run,
    source,
    testbed::{EGRESS, GATEWAY, GatewayUnderTest, INTERNET, RADIO, Side, Testbed},
    traffic::ping,
};
use baton_proto::Engine;
use nix::sys::mman::{MapFlags, ProtFlags, mmap};

use super::{
    load::{Scenario, Way},
    rules::{self, NAT_POOL, POOLS, Phone},
};

pub const ENGINES: [(&str, &str, Engine); 3] = [
    ("Baton XDP", "xdp", Engine::Xdp),
    ("Baton tc", "tc", Engine::Tc),
    ("Baton user space", "disabled", Engine::UserSpace),
];

pub struct Contender {
    pub name: String,
    pub kind: Kind,
    pub gateway: Option<GatewayUnderTest>,
    /// What has reached a sink.
    pub arrivals: &'static AtomicU64,
    /// The sinks go with it.
    pub baselines: Option<Ebpf>,
    has_nat: AtomicBool,
    _ggsn: Option<Ggsn>,
    pub testbed: Testbed,
}

pub enum Kind {
    /// It looks at no packet.
    Blind,
    /// It knows nothing of tunnels.
    Router,
    Baton,
    /// Only an anchor with routed egress, for these sessions.
    Other(Vec<Phone>),
}

impl Contender {
    fn new(name: &str, kind: Kind) -> Result<Self> {
        let testbed = Testbed::new(&format!("bench-{}", name.replace([' ', '/'], "-")))?;
        // Neighbours are known from here on, whatever the programs do.
        for (side, near, far) in [
            (Side::Radio, GATEWAY, RADIO),
            (Side::Internet, EGRESS, INTERNET),
        ] {
            testbed.gateway.ip(&format!(
                "neighbour replace {far} lladdr 02:00:00:00:0{}:02 dev {}",
                side as u8,
                side.link()
            ))?;
            ping(&testbed.host(side), near.into())?;
        }
        let object = testbed.place.folder.join("baselines.o");
        let mut clang = Command::new("clang");
        clang.arg(format!(
            "@{}",
            source("dataplane/bpf/compile_flags.txt").display()
        ));
        run(
            clang
                .arg("-c")
                .arg(source("e2e/bench/baselines.c"))
                .arg("-o")
                .arg(&object),
            "",
        )?;
        let index = |side: Side| {
            testbed
                .gateway
                .run(|| nix::net::if_::if_nametoindex(side.other().link()))
        };
        let opposite = [index(Side::Radio)?, index(Side::Internet)?];
        let baselines = EbpfLoader::new()
            .override_global("opposite", &opposite, true)
            .load_file(object)?;
        let Some(Map::Array(count)) = baselines.map("arrivals") else {
            bail!("no map")
        };
        let length = NonZero::new(size_of::<u64>()).context("no length")?;
        // SAFETY: the mapping is aligned, holds one counter, and is never unmapped. It is only read.
        let arrivals = unsafe {
            mmap(
                None,
                length,
                ProtFlags::PROT_READ,
                MapFlags::MAP_SHARED,
                count.fd().as_fd(),
                0,
            )?
            .cast()
            .as_ref()
        };
        Ok(Self {
            name: name.into(),
            kind,
            gateway: None,
            arrivals,
            baselines: Some(baselines),
            has_nat: false.into(),
            _ggsn: None,
            testbed,
        })
    }

    /// Attaches a program to both links, at the gateway or at their far ends.
    fn with(mut self, program: &str, at_gateway: bool) -> Result<Self> {
        let hosts = Side::BOTH.map(|side| {
            if at_gateway {
                self.testbed.gateway.clone()
            } else {
                self.testbed.host(side)
            }
        });
        let program: &mut Xdp = self
            .baselines
            .as_mut()
            .and_then(|y| y.program_mut(program))
            .context("no program")?
            .try_into()?;
        program.load()?;
        for (side, host) in Side::BOTH.into_iter().zip(hosts) {
            host.run(|| program.attach(side.link(), XdpMode::Driver))?;
        }
        Ok(self)
    }

    pub fn door() -> Result<Self> {
        Self::new("door", Kind::Blind)?.with("sink", true)
    }

    pub fn bare() -> Result<Self> {
        Self::new("bare redirect", Kind::Blind)?
            .with("bare", true)?
            .with("sink", false)
    }

    pub fn kernel() -> Result<Self> {
        let this = Self::new("kernel forwarding", Kind::Router)?;
        route(&this.testbed.gateway)?.ip(&format!("route add {POOLS} via {RADIO}"))?;
        this.with("sink", false)
    }

    pub fn baton((name, mode, engine): (&str, &str, Engine)) -> Result<Self> {
        let mut this = Self::new(name, Kind::Baton)?;
        let gateway = this
            .testbed
            .start(mode, GATEWAY.into(), &["--fast-path-sessions=262144"])?;
        gateway.put(Some(rules::config(false)), rules::all())?;
        eventually(|| {
            ensure!(
                gateway.health().engine() == engine,
                "{:?}",
                gateway.health()
            );
            Ok(())
        })?;
        this.gateway = Some(gateway);
        this.with("sink", false)
    }

    pub fn osmo_ggsn() -> Result<Self> {
        let mut this = Self::new("osmo-ggsn", Kind::Blind)?;
        let (gateway, radio) = (
            route(&this.testbed.gateway)?,
            this.testbed.host(Side::Radio),
        );
        let ggsn = Ggsn::start(
            (gateway, GATEWAY),
            (&radio, RADIO),
            NAT_POOL,
            &this.testbed.place,
        )?;
        let context = ggsn.set_context(1, None, (RADIO, 1))?;
        (this.kind, this._ggsn) = (
            Kind::Other(vec![Phone(context.uplink_teid, context.address)]),
            Some(ggsn),
        );
        this.with("sink", false)
    }

    pub fn guest(name: &str) -> Result<Self> {
        let mut this = Self::new(name, Kind::Blind)?.with("sink", false)?;
        eprintln!(
            "Start {name} in the network namespace {}, with GTP-U on {GATEWAY} (n3) and routed egress on n6.\n\
             Give it sessions in {POOLS} whose downlink goes to {RADIO}, TEID 1.\n\
             Then enter each one's uplink TEID and address, such as `7 100.64.0.2`, and an empty line.",
            route(&this.testbed.gateway)?.0
        );
        let parse = |line: String| {
            let (teid, address) = line.trim().split_once(' ').unwrap_or_default();
            let phone = teid.parse().ok().zip(address.trim().parse().ok());
            phone
                .map(|(teid, address)| Phone(teid, address))
                .with_context(|| format!("{line:?} is not a TEID and an address"))
        };
        let lines = std::io::stdin()
            .lock()
            .lines()
            .map_while(Result::ok)
            .take_while(|line| !line.trim().is_empty());
        let phones = lines.map(parse).collect::<Result<Vec<_>>>()?;
        ensure!(!phones.is_empty(), "{name} has no session");
        this.kind = Kind::Other(phones);
        Ok(this)
    }

    /// NAT is configured only while it is measured, since the kernel then tracks all that it forwards.
    pub fn prepare(&self, scenario: &Scenario) -> Result<()> {
        let nat = matches!(scenario.way, Way::NatUplink | Way::NatDownlink);
        if let Some(gateway) = self
            .gateway
            .as_ref()
            .filter(|_| self.has_nat.swap(nat, Ordering::Relaxed) != nat)
        {
            gateway.exchange([baton_proto::Update {
                config: Some(rules::config(nat)),
                ..Default::default()
            }])?;
        }
        Ok(())
    }

    pub fn allocations(&self) -> Result<u64> {
        self.gateway.as_ref().map_or(Ok(0), |gateway| {
            baton_e2e::sample(&gateway.metrics()?, "allocations_total")
        })
    }

    pub fn takes(&self, scenario: &Scenario) -> bool {
        match &self.kind {
            Kind::Blind | Kind::Baton => true,
            Kind::Router => !matches!(scenario.way, Way::NatUplink | Way::NatDownlink),
            Kind::Other(phones) => {
                matches!(scenario.way, Way::Uplink | Way::Downlink)
                    && scenario.sessions as usize <= phones.len()
            }
        }
    }

    pub fn phone(&self, way: Way, number: u32) -> Phone {
        match &self.kind {
            Kind::Other(phones) => phones[number as usize],
            _ => rules::phone(way, number),
        }
    }
}

fn route(gateway: &Netns) -> Result<&Netns> {
    set(gateway, "ipv4/ip_forward", "1").map(|()| gateway)
}
