//! One process after another, and what an operator may send them.

use anyhow::Context;

use super::*;

/// Others that make the phone's slot a late one, and a different one after each restart.
fn crowd(count: u32) -> Vec<wire::Session> {
    let other = |number: u32| {
        let mut session = phone(Some(2 + number)).remove(0);
        let address = std::net::Ipv4Addr::from_bits(0x6441_0000 + number);
        (
            session.id,
            session.hops[0].uplink_teid,
            session.hops[0].prefixes,
        ) = (
            format!("z{number}/s"),
            2 + number,
            vec![format!("{address}/32")],
        );
        session
    };
    (0..count).map(other).chain(phone(Some(1))).collect()
}

fn large_config() -> wire::Config {
    let mut config = plain_config();
    config.data_networks[0].pools = vec!["100.64.0.0/10".into()];
    config
}

fn restored(testbed: &Testbed, mode: &str, flags: &[&str]) -> Result<GatewayUnderTest> {
    let gateway = testbed.start(mode, GATEWAY.into(), flags)?;
    gateway.exchange([Default::default()]).map(|_| gateway)
}

fn uplink_packets(records: Vec<wire::UsageRecord>) -> u64 {
    records
        .into_iter()
        .filter_map(|record| Some(record.uplink?.core?.packets))
        .sum()
}

#[test]
fn rules_and_counts_pass_through_kills_from_any_engine_to_any_other() -> Result<()> {
    let (testbed, taps) = silent_testbed("heirs")?;
    let mut gateway = testbed.start("xdp", GATEWAY.into(), &[])?;
    gateway.put(Some(large_config()), crowd(100))?;
    let (mut exchanges, mut was_fast) = (0, true);
    for mode in [
        "xdp", "tc", "tc", "disabled", "disabled", "xdp", "disabled", "tc",
    ] {
        forwards(&taps)?;
        drop(gateway);
        if was_fast {
            forwards(&taps)?;
        }
        exchanges += 1 + u64::from(was_fast);
        (gateway, was_fast) = (restored(&testbed, mode, &[])?, mode != "disabled");
    }
    gateway.put(Some(large_config()), crowd(100))?;
    assert_eq!(uplink_packets(gateway.stop()?), exchanges);
    Ok(())
}

/// `BATON_SESSIONS` sets another size.
#[test]
fn a_large_snapshot_is_applied_compacted_and_restored() -> Result<()> {
    let sessions = std::env::var("BATON_SESSIONS").map_or(Ok(100_000), |count| count.parse())?;
    let (testbed, taps) = silent_testbed("large")?;
    let room = format!("--fast-path-sessions={sessions}");
    let gateway = testbed.start("tc", GATEWAY.into(), &[&room])?;
    gateway.put(Some(large_config()), Vec::new())?;
    let file = testbed
        .place
        .folder
        .join(&testbed.gateway.0)
        .join("checkpoint");
    let identity = || {
        anyhow::Ok(std::os::unix::fs::MetadataExt::ino(&std::fs::metadata(
            &file,
        )?))
    };
    let first = identity()?;
    gateway.put(Some(large_config()), crowd(sessions - 1))?;
    gateway.put(None, phone(Some(9)))?;
    collect(&taps[0], 1).context("the End Marker")?;
    eventually(|| {
        ensure!(identity()? != first, "it has not been compacted");
        Ok(())
    })?;
    forwards(&taps)?;
    drop(gateway);
    let gateway = restored(&testbed, "tc", &[&room])?;
    assert_eq!(
        sample(&gateway.metrics()?, "_sessions")?,
        u64::from(sessions)
    );
    taps[1].send(&udp((INTERNET, 9), (PHONE, 9), b"down"))?;
    assert_eq!(
        baton_gtpu::Message::parse(&collect(&taps[0], 1)?[0][28..])?
            .header
            .teid
            .0,
        9
    );
    gateway.put(Some(large_config()), crowd(sessions - 1))?;
    assert_eq!(uplink_packets(gateway.stop()?), 1);
    std::fs::remove_file(file).map_err(Into::into)
}

#[test]
fn a_deposed_leader_is_refused() -> Result<()> {
    let (testbed, taps) = silent_testbed("deposed")?;
    let gateway = testbed.start("tc", GATEWAY.into(), &[])?;
    let snapshot = |term, put| wire::Update {
        term,
        snapshot: true,
        config: Some(plain_config()),
        put,
        ..Default::default()
    };
    gateway.exchange([snapshot(5, phone(Some(1)))])?;
    gateway.tell(snapshot(4, Vec::new()))?;
    wait_for(|| Ok(sample(&gateway.metrics()?, "_connected")? == 0))?;
    forwards(&taps)
}

#[test]
fn a_configuration_past_the_message_size_is_refused_by_name() -> Result<()> {
    let (testbed, taps) = silent_testbed("oversize")?;
    let gateway = testbed.start("tc", GATEWAY.into(), &[])?;
    gateway.put(Some(plain_config()), phone(Some(1)))?;
    let config = wire::Config {
        closed: vec![" ".repeat(wire::MAX_MESSAGE_BYTES)],
        ..plain_config()
    };
    gateway.tell(wire::Update {
        config: Some(config),
        ..Default::default()
    })?;
    wait_for(|| {
        Ok(gateway
            .health()
            .warnings
            .concat()
            .contains("limit is: 67108864 bytes"))
    })?;
    forwards(&taps)
}

#[test]
fn no_name_reaches_nftables_a_path_or_a_metric() -> Result<()> {
    const NAME: &str = "x\"; flush ruleset; $(touch hostile) ../../hostile\n";
    let (testbed, taps) = silent_testbed("names")?;
    let (gateway, mut config) = (testbed.start("tc", GATEWAY.into(), &[])?, plain_config());
    let [name, local_network, interface] = [(); 3].map(|()| NAME.to_owned());
    config.subnets.push(wire::Subnet {
        name,
        local_network,
        interface,
        prefixes: vec!["192.0.2.0/24".into()],
        ..Default::default()
    });
    config.data_networks.push(wire::DataNetwork {
        name: NAME.into(),
        pools: vec!["100.65.0.0/16".into()],
        nat: true,
        ..Default::default()
    });
    gateway.put(
        Some(config),
        [
            phone(Some(1)),
            vec![wire::Session {
                id: NAME.into(),
                ..Default::default()
            }],
        ]
        .concat(),
    )?;
    forwards(&taps)?;
    let rules = run(
        inside(&testbed.gateway, "nft").args(["list", "ruleset"]),
        "",
    )?;
    let files = run(
        std::process::Command::new("find").arg(&testbed.place.folder),
        "",
    )?;
    assert!(
        rules.contains("100.65.0.0/16")
            && ![rules, files, gateway.metrics()?]
                .concat()
                .contains("hostile")
    );
    Ok(())
}
