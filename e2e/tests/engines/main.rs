//! The fast path against the pipeline, on a testbed with no Kubernetes.

mod differential;
mod fallback;
mod order;
mod restarts;
mod samples;

use std::net::IpAddr;

use anyhow::{Result, ensure};
use baton_e2e::{
    eventually,
    process::{inside, run},
    sample,
    testbed::*,
    wait_for,
};
use baton_proto::{self as wire, Engine, encode_address, hop::Uplink};

const FAST: [(&str, Engine); 2] = [("tc", Engine::Tc), ("xdp", Engine::Xdp)];

/// Its far ends say nothing but who they are, and see finished checksums.
fn silent_testbed(purpose: &str) -> Result<(Testbed, [Tap; 2])> {
    let testbed = Testbed::new(&format!("engines-{purpose}"))?;
    for side in Side::BOTH {
        offload(&testbed.gateway, side, "tx off")?;
        for ip in ["ip", "ip6"] {
            let table = format!(
                "table {ip} silence {{ chain out {{ type filter hook output priority 0; icmpv6 type {{ 135, 136 }} accept; drop; }}; }}"
            );
            let table = if ip == "ip" {
                table.replace("icmpv6 type { 135, 136 } accept; ", "")
            } else {
                table
            };
            run(inside(&testbed.host(side), "nft").arg(table), "")?;
        }
    }
    let taps = [
        Tap::open(&testbed, Side::Radio, true)?,
        Tap::open(&testbed, Side::Internet, true)?,
    ];
    Ok((testbed, taps))
}

fn tunnel(address: impl Into<IpAddr>, teid: u32, framing: wire::Framing) -> wire::Tunnel {
    wire::Tunnel {
        address: encode_address(address.into()),
        teid,
        framing: framing.into(),
        qfi: 9,
    }
}

/// One routed data network.
fn plain_config() -> wire::Config {
    let network = wire::DataNetwork {
        name: "internet".into(),
        pools: vec!["100.64.0.0/16".into()],
        ..Default::default()
    };
    wire::Config {
        address: encode_address(GATEWAY.into()),
        data_networks: vec![network],
        ..Default::default()
    }
}

const PHONE: [u8; 4] = [100, 64, 0, 2];

/// Anchored here, with uplink TEID 1.
fn phone(downlink_teid: Option<u32>) -> Vec<wire::Session> {
    let hop = wire::Hop {
        uplink_teid: 1,
        uplink: Some(Uplink::DataNetwork("internet".into())),
        downstream: downlink_teid.map(|teid| tunnel(RADIO, teid, wire::Framing::Eps)),
        prefixes: vec!["100.64.0.2/32".into()],
        first: true,
        last: true,
        ..Default::default()
    };
    let policy = wire::Policy {
        data_network: "internet".into(),
        principal: true,
        ..Default::default()
    };
    vec![wire::Session {
        id: "phone/internet".into(),
        hops: vec![hop],
        policy: Some(policy),
        referral: None,
    }]
}

fn until_engine(gateway: &GatewayUnderTest, engine: Engine) -> Result<wire::Health> {
    eventually(|| {
        let health = gateway.health();
        ensure!(health.engine() == engine, "{health:?}");
        Ok(health)
    })
}

/// How many packets the fast path and the pipeline have each dealt with.
fn verdicts(gateway: &GatewayUnderTest) -> Result<[u64; 2]> {
    let page = gateway.metrics()?;
    Ok([
        sample(&page, r#"{engine="fast_path"}"#)?,
        sample(&page, r#"{engine="user_space"}"#)?,
    ])
}

/// Waits for exactly this many packets.
fn collect(tap: &Tap, count: usize) -> Result<Vec<Vec<u8>>> {
    let mut packets = Vec::new();
    eventually(|| {
        packets.extend(tap.take()?);
        ensure!(
            packets.len() == count,
            "{} packets of {count} came",
            packets.len()
        );
        Ok(())
    })?;
    Ok(packets)
}

fn uplink(payload: &[u8]) -> Vec<u8> {
    udp((RADIO, 2152), (GATEWAY, 2152), &g_pdu(1, payload))
}

fn forwards(taps: &[Tap; 2]) -> Result<()> {
    taps[0].send(&uplink(&udp((PHONE, 9), (INTERNET, 9), b"up")))?;
    taps[1].send(&udp((INTERNET, 9), (PHONE, 9), b"down"))?;
    collect(&taps[0], 1).and(collect(&taps[1], 1)).map(drop)
}
