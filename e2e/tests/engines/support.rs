//! Sets up the testbed, and waits for what a gateway sends and reports.

use anyhow::{Result, ensure};
use baton_e2e::{
    eventually,
    process::{inside, run},
    sample,
    testbed::{GATEWAY, GatewayUnderTest, INTERNET, Side, Tap, Testbed, offload, udp},
    wait_for,
};
use baton_proto::{self as wire, Engine};

use crate::fixtures::{PHONE, phone_session, routed_config, uplink};

/// The engines of the fast path.
pub const FAST_ENGINES: [Engine; 2] = [Engine::Tc, Engine::Xdp];

/// The nftables table that keeps a host from sending any IPv4.
const SILENCE_IPV4: &str =
    "table ip silence { chain out { type filter hook output priority 0; drop; }; }";
/// The nftables table that keeps a host from sending any IPv6 but Neighbour Discovery.
const SILENCE_IPV6: &str = "table ip6 silence { chain out { type filter hook output priority 0; \
                            icmpv6 type { 135, 136 } accept; drop; }; }";

/// A packet socket at the far end of each of the gateway's links.
pub struct Taps {
    pub radio: Tap,
    pub internet: Tap,
}

impl Taps {
    /// Returns the tap of one side.
    pub fn on(&self, side: Side) -> &Tap {
        match side {
            Side::Radio => &self.radio,
            Side::Internet => &self.internet,
        }
    }
}

/// How many packets each engine has forwarded or dropped.
#[derive(Debug)]
pub struct Verdicts {
    pub fast_path: u64,
    pub user_space: u64,
}

impl Verdicts {
    /// Reads the counts from a gateway.
    pub fn read(gateway: &GatewayUnderTest) -> Result<Self> {
        Self::parse(&gateway.metrics()?)
    }

    /// Finds the counts in a page of metrics.
    pub fn parse(metrics: &str) -> Result<Self> {
        Ok(Self {
            fast_path: sample(metrics, r#"{engine="fast_path"}"#)?,
            user_space: sample(metrics, r#"{engine="user_space"}"#)?,
        })
    }
}

/// Returns the value of `--fast-path` that selects an engine.
pub fn fast_path_mode(engine: Engine) -> &'static str {
    match engine {
        Engine::UserSpace => "disabled",
        Engine::Tc => "tc",
        Engine::Xdp => "xdp",
    }
}

/// Creates a testbed whose far ends send nothing of their own but ARP and Neighbour Discovery.
///
/// Checksum offload is off, so the taps see finished checksums.
pub fn silent_testbed(purpose: &str) -> Result<(Testbed, Taps)> {
    let testbed = Testbed::new(&format!("engines-{purpose}"))?;
    for side in Side::BOTH {
        offload(&testbed.gateway, side, "tx off")?;
        for table in [SILENCE_IPV4, SILENCE_IPV6] {
            run(inside(&testbed.host(side), "nft").arg(table), "")?;
        }
    }
    let taps = Taps {
        radio: Tap::open(&testbed, Side::Radio, true)?,
        internet: Tap::open(&testbed, Side::Internet, true)?,
    };
    Ok((testbed, taps))
}

/// Starts a gateway with tunnels over IPv4, and sends it no rules.
pub fn start_gateway(
    testbed: &Testbed,
    engine: Engine,
    flags: &[&str],
) -> Result<GatewayUnderTest> {
    testbed.start(fast_path_mode(engine), GATEWAY.into(), flags)
}

/// Sends a snapshot with the routed data network and the phone, whose downlink TEID is 1.
pub fn put_phone(gateway: &GatewayUnderTest) -> Result<()> {
    gateway.put(Some(routed_config()), vec![phone_session(1)])
}

/// Waits until a gateway reports an engine, and returns that report.
pub fn wait_for_engine(gateway: &GatewayUnderTest, engine: Engine) -> Result<wire::Health> {
    eventually(|| {
        let health = gateway.health();
        ensure!(health.engine() == engine, "{health:?}");
        Ok(health)
    })
}

/// Waits until a gateway reports a warning that contains `text`.
pub fn wait_for_warning(gateway: &GatewayUnderTest, text: &str) -> Result<()> {
    wait_for(|| Ok(has_warning(&gateway.health(), text)))
}

/// Whether one of a report's warnings contains `text`.
pub fn has_warning(health: &wire::Health, text: &str) -> bool {
    health.warnings.iter().any(|warning| warning.contains(text))
}

/// Runs a shell command in the gateway's host, and returns its output.
pub fn shell(testbed: &Testbed, command: &str) -> Result<String> {
    run(inside(&testbed.gateway, "sh").args(["-ec", command]), "")
}

/// Waits until exactly `count` packets have come to a tap, and returns them.
pub fn receive_exactly(tap: &Tap, count: usize) -> Result<Vec<Vec<u8>>> {
    let mut packets = Vec::new();
    eventually(|| {
        packets.extend(tap.take()?);
        let received = packets.len();
        ensure!(received == count, "{received} packets of {count} came");
        Ok(())
    })?;
    Ok(packets)
}

/// Waits until exactly one packet has come to a tap, and returns it.
pub fn receive_one(tap: &Tap) -> Result<Vec<u8>> {
    Ok(receive_exactly(tap, 1)?.remove(0))
}

/// Sends one of the phone's packets in each direction, and fails unless both arrive.
pub fn check_forwarding(taps: &Taps) -> Result<()> {
    let up = udp((PHONE, 9), (INTERNET, 9), b"up");
    let down = udp((INTERNET, 9), (PHONE, 9), b"down");
    taps.radio.send(&uplink(&up))?;
    taps.internet.send(&down)?;
    receive_one(&taps.radio)?;
    receive_one(&taps.internet)?;
    Ok(())
}

/// Returns the traffic with the data network in one direction of a usage record.
pub fn core_volume(volumes: Option<wire::Volumes>) -> Option<wire::Volume> {
    volumes?.core
}

/// Returns the number of packets in [`core_volume`].
pub fn core_packets(volumes: Option<wire::Volumes>) -> u64 {
    core_volume(volumes).unwrap_or_default().packets
}
