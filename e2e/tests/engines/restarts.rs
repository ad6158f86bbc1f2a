//! Tests one gateway process after another, and unusual messages from the operator.

use std::{env, fs, net::Ipv4Addr, os::unix::fs::MetadataExt, process::Command};

use anyhow::{Context, Result, ensure};
use baton_e2e::{
    eventually,
    process::{inside, run},
    sample,
    testbed::{GatewayUnderTest, INTERNET, Testbed, udp},
    wait_for,
};
use baton_gtpu::Message;
use baton_proto::{self as wire, Engine};

use crate::{
    fixtures::{IPV4_UDP_HEADER_BYTES, PHONE, phone_session, routed_config},
    support::{
        check_forwarding, core_packets, put_phone, receive_one, silent_testbed, start_gateway,
        wait_for_warning,
    },
};

/// The address of the first of the sessions beside the phone's.
const FIRST_OTHER_ADDRESS: Ipv4Addr = Ipv4Addr::new(100, 65, 0, 0);

/// Returns `others` sessions, followed by the phone's.
///
/// The phone gets a late slot for its counters. A checkpoint sorts it first, so after a restart it
/// has a different one.
fn phone_among(others: u32) -> Vec<wire::Session> {
    let mut sessions = Vec::new();
    for number in 0..others {
        let teid = 2 + number;
        let address = Ipv4Addr::from_bits(FIRST_OTHER_ADDRESS.to_bits() + number);
        let mut session = phone_session(teid);
        session.id = format!("z{number}/s");
        session.hops[0].uplink_teid = teid;
        session.hops[0].prefixes = vec![format!("{address}/32")];
        sessions.push(session);
    }
    sessions.push(phone_session(1));
    sessions
}

/// Returns a configuration whose pool has room for [`phone_among`].
fn large_config() -> wire::Config {
    let mut config = routed_config();
    config.data_networks[0].pools = vec!["100.64.0.0/10".into()];
    config
}

/// Starts a gateway, and waits until it has restored its checkpoint.
fn restart(testbed: &Testbed, engine: Engine, flags: &[&str]) -> Result<GatewayUnderTest> {
    let gateway = start_gateway(testbed, engine, flags)?;
    // An empty update is acknowledged only after the restore.
    gateway.exchange([wire::Update::default()])?;
    Ok(gateway)
}

/// Adds up the uplink packets in usage records.
fn uplink_packets(records: &[wire::UsageRecord]) -> u64 {
    let counts = records.iter().map(|record| core_packets(record.uplink));
    counts.sum()
}

#[test]
fn rules_and_counts_pass_through_kills_from_any_engine_to_any_other() -> Result<()> {
    use Engine::{Tc, UserSpace, Xdp};

    let (testbed, taps) = silent_testbed("kills")?;
    let mut engine = Xdp;
    let mut gateway = start_gateway(&testbed, engine, &[])?;
    gateway.put(Some(large_config()), phone_among(100))?;
    let mut sent = 0;
    for next_engine in [Xdp, Tc, Tc, UserSpace, UserSpace, Xdp, UserSpace, Tc] {
        check_forwarding(&taps)?;
        sent += 1;
        drop(gateway);
        // A killed gateway's fast path goes on forwarding and counting.
        if engine != UserSpace {
            check_forwarding(&taps)?;
            sent += 1;
        }
        engine = next_engine;
        gateway = restart(&testbed, engine, &[])?;
    }
    gateway.put(Some(large_config()), phone_among(100))?;
    assert_eq!(uplink_packets(&gateway.stop()?), sent);
    Ok(())
}

/// The variable `BATON_SESSIONS` sets another size.
#[test]
fn a_large_snapshot_is_applied_compacted_and_restored() -> Result<()> {
    const NEW_TEID: u32 = 9;
    let sessions: u32 = match env::var("BATON_SESSIONS") {
        Ok(count) => count.parse()?,
        Err(_) => 100_000,
    };
    let (testbed, taps) = silent_testbed("large")?;
    let size_flag = format!("--fast-path-sessions={sessions}");
    let gateway = start_gateway(&testbed, Engine::Tc, &[&size_flag])?;
    gateway.put(Some(large_config()), Vec::new())?;
    let state_folder = testbed.instance.folder.join(&testbed.gateway.0);
    let checkpoint = state_folder.join("checkpoint");
    let first_inode = fs::metadata(&checkpoint)?.ino();

    gateway.put(Some(large_config()), phone_among(sessions - 1))?;
    gateway.put(None, vec![phone_session(NEW_TEID)])?;
    receive_one(&taps.radio).context("the End Marker")?;
    eventually(|| {
        let inode = fs::metadata(&checkpoint)?.ino();
        ensure!(inode != first_inode, "it has not been compacted");
        Ok(())
    })?;
    check_forwarding(&taps)?;

    drop(gateway);
    let gateway = restart(&testbed, Engine::Tc, &[&size_flag])?;
    let restored_sessions = sample(&gateway.metrics()?, "_sessions")?;
    assert_eq!(restored_sessions, u64::from(sessions));
    taps.internet
        .send(&udp((INTERNET, 9), (PHONE, 9), b"down"))?;
    let downlink = receive_one(&taps.radio)?;
    let message = Message::parse(&downlink[IPV4_UDP_HEADER_BYTES..])?;
    assert_eq!(message.header.teid.0, NEW_TEID);

    gateway.put(Some(large_config()), phone_among(sessions - 1))?;
    assert_eq!(uplink_packets(&gateway.stop()?), 1);
    fs::remove_file(checkpoint)?;
    Ok(())
}

#[test]
fn a_deposed_leader_is_refused() -> Result<()> {
    let (testbed, taps) = silent_testbed("deposed")?;
    let gateway = start_gateway(&testbed, Engine::Tc, &[])?;
    let from_leader = wire::Update {
        term: 5,
        snapshot: true,
        config: Some(routed_config()),
        put: vec![phone_session(1)],
        ..Default::default()
    };
    let from_deposed_leader = wire::Update {
        term: 4,
        put: Vec::new(),
        ..from_leader.clone()
    };
    gateway.exchange([from_leader])?;
    gateway.send(from_deposed_leader)?;
    wait_for(|| Ok(sample(&gateway.metrics()?, "_connected")? == 0))?;
    check_forwarding(&taps)
}

#[test]
fn a_configuration_past_the_message_size_is_refused_by_name() -> Result<()> {
    let (testbed, taps) = silent_testbed("oversize")?;
    let gateway = start_gateway(&testbed, Engine::Tc, &[])?;
    put_phone(&gateway)?;
    let config = wire::Config {
        closed: vec![" ".repeat(wire::MAX_MESSAGE_BYTES)],
        ..routed_config()
    };
    gateway.send(wire::Update {
        config: Some(config),
        ..Default::default()
    })?;
    wait_for_warning(&gateway, "limit is: 67108864 bytes")?;
    check_forwarding(&taps)
}

#[test]
fn no_name_reaches_nftables_a_path_or_a_metric() -> Result<()> {
    const NAME: &str = "x\"; flush ruleset; $(touch hostile) ../../hostile\n";
    let (testbed, taps) = silent_testbed("names")?;
    let gateway = start_gateway(&testbed, Engine::Tc, &[])?;
    let mut config = routed_config();
    config.subnets.push(wire::Subnet {
        name: NAME.into(),
        local_network: NAME.into(),
        interface: NAME.into(),
        prefixes: vec!["192.0.2.0/24".into()],
        ..Default::default()
    });
    config.data_networks.push(wire::DataNetwork {
        name: NAME.into(),
        pools: vec!["100.65.0.0/16".into()],
        nat: true,
        ..Default::default()
    });
    let session = wire::Session {
        id: NAME.into(),
        ..Default::default()
    };
    gateway.put(Some(config), vec![phone_session(1), session])?;
    check_forwarding(&taps)?;

    let mut nft = inside(&testbed.gateway, "nft");
    let rules = run(nft.args(["list", "ruleset"]), "")?;
    let files = run(Command::new("find").arg(&testbed.instance.folder), "")?;
    assert!(rules.contains("100.65.0.0/16"));
    assert!(!rules.contains("hostile"));
    assert!(!files.contains("hostile"));
    assert!(!gateway.metrics()?.contains("hostile"));
    Ok(())
}
