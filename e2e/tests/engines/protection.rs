//! Tests that no rule takes away a gateway's way to the operator or to a peer.

use std::{
    fs,
    net::{IpAddr, Ipv4Addr},
};

use anyhow::{Result, ensure};
use baton_e2e::{
    eventually,
    testbed::{
        EGRESS, GATEWAY, GatewayUnderTest, INTERNET, OperatorSite, RADIO, Side, Testbed, udp,
    },
    traffic::{receive, udp_socket},
    wait_for,
};
use baton_proto::{self as wire, Engine, encode_address};

use crate::{
    fixtures::{PHONE, nat_config, phone_session, routed_config, tunnel},
    support::{
        FAST_ENGINES, Verdicts, check_forwarding, fast_path_mode, has_warning, put_phone,
        receive_one, shell, silent_testbed, start_gateway, wait_for_warning,
    },
};

/// Returns the routed configuration with more pools, which are announced too.
fn config_with_pools(pools: &[&str]) -> wire::Config {
    let mut config = routed_config();
    config.data_networks[0]
        .pools
        .extend(pools.iter().map(ToString::to_string));
    config.announced = config.data_networks[0].pools.clone();
    config
}

/// Returns a second session, with a prefix from a foreign anchor.
fn foreign_session(prefix: &str) -> wire::Session {
    let mut session = phone_session(2);
    session.id = "visitor/internet".into();
    session.hops[0].uplink_teid = 2;
    session.hops[0].prefixes = vec![prefix.into()];
    session
}

/// Whether the gateway's host routes an address to the TUN device.
fn leads_to_gateway(testbed: &Testbed, address: &str) -> Result<bool> {
    Ok(shell(testbed, &format!("ip route get {address}"))?.contains("baton0"))
}

#[test]
fn no_pool_cuts_off_the_operator_whether_it_is_sent_or_left_in_the_kernel() -> Result<()> {
    const OPERATOR: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 1);
    let testbed = Testbed::new("engines-cut-off")?;
    let internet = testbed.host(Side::Internet);
    internet.ip(&format!("address add {OPERATOR} dev lo"))?;
    // `ip netns exec` gives the gateway mounts of its own.
    let folder = &testbed.instance.folder;
    fs::write(folder.join("hosts"), format!("{OPERATOR} operator.test\n"))?;
    fs::write(folder.join("resolv.conf"), "nameserver 198.51.100.53\n")?;
    let script = format!(
        "for file in hosts resolv.conf; do mount --bind {}/$file /etc/$file; done; exec \"$@\"",
        folder.display()
    );
    let site = OperatorSite {
        host: &internet,
        address: OPERATOR.into(),
        name: "operator.test",
    };
    let bind_flag = format!("--bind-address={GATEWAY}");
    let start = || {
        let wrapper = ["sh", "-ec", &script, "sh"];
        let flags = [bind_flag.as_str(), "--fast-path=disabled"];
        GatewayUnderTest::start_with_operator(
            &site,
            &wrapper,
            &testbed.gateway,
            &testbed.instance,
            flags,
        )
    };
    let victims = [
        ("192.0.2.0/24", "the operator", "192.0.2.1"),
        ("198.51.100.0/24", "the DNS resolver", "198.51.100.53"),
        (
            "198.18.0.0/25",
            "this gateway's GTP-U address",
            "198.18.0.21",
        ),
        ("203.0.113.8/30", "the router", "203.0.113.10"),
        ("2001:db8:113::/120", "the router", "2001:db8:113::10"),
    ];
    let pools = victims.map(|(pool, ..)| pool);
    let check = |gateway: &GatewayUnderTest| {
        for (pool, role, address) in victims {
            wait_for_warning(
                gateway,
                &format!("{pool}, which would cut off {role} {address}"),
            )?;
        }
        let routes = shell(&testbed, "ip route show table all dev baton0")?;
        ensure!(!pools.iter().any(|pool| routes.contains(pool)), "{routes}");
        ensure!(leads_to_gateway(&testbed, "100.64.0.2")?);
        anyhow::Ok(())
    };
    let mut gateway = start()?;
    gateway.put(Some(config_with_pools(&pools)), Vec::new())?;
    check(&gateway)?;

    for has_checkpoint in [true, false] {
        drop(gateway);
        // These are the routes that a release without this defence leaves.
        for pool in pools {
            shell(
                &testbed,
                &format!(
                    "ip route add {pool} dev baton0 metric 2152; ip route add {pool} dev baton0 table 2153"
                ),
            )?;
        }
        if !has_checkpoint {
            fs::remove_file(folder.join(&testbed.gateway.0).join("checkpoint"))?;
        }
        gateway = start()?;
        check(&gateway)?;
    }
    put_phone(&gateway)?;
    wait_for(|| Ok(!has_warning(&gateway.health(), "leaves out")))
}

#[test]
fn a_pool_loses_only_the_addresses_of_peers_and_gets_them_back() -> Result<()> {
    let (testbed, taps) = silent_testbed("holes")?;
    let gateway = start_gateway(&testbed, Engine::Tc, &[])?;
    let mut config = config_with_pools(&["198.18.0.8/29"]);
    config.peers = vec!["100.0.0.0/8".into()];
    config.neighbours = vec![encode_address([100, 64, 9, 9].into())];
    gateway.put(Some(config), vec![phone_session(1)])?;
    wait_for_warning(
        &gateway,
        "198.18.0.8/29, which would cut off the GTP-U peer 198.18.0.11",
    )?;
    wait_for_warning(
        &gateway,
        "100.64.0.0/16, which would cut off the gateway 100.64.9.9",
    )?;
    assert!(!leads_to_gateway(&testbed, "100.64.9.9")?);
    assert!(leads_to_gateway(&testbed, "100.64.9.8")?);
    // The neighbour's probes would reach the taps.
    gateway.put(
        Some(config_with_pools(&["198.18.0.8/29"])),
        vec![phone_session(1)],
    )?;
    assert!(leads_to_gateway(&testbed, "100.64.9.9")?);
    taps.radio.take()?;
    taps.internet
        .send(&udp((INTERNET, 9), (PHONE, 9), b"down"))?;
    receive_one(&taps.radio)?;

    let mut moved = phone_session(1);
    moved.hops[0].downstream = Some(tunnel(INTERNET, 1, wire::Framing::Eps));
    gateway.put(None, vec![moved])?;
    assert!(leads_to_gateway(&testbed, &RADIO.to_string())?);
    wait_for(|| Ok(!has_warning(&gateway.health(), "leaves out")))
}

#[test]
fn no_session_takes_an_address_that_the_gateway_needs() -> Result<()> {
    const SERVER: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 1);
    const CONTESTED: Ipv4Addr = Ipv4Addr::new(172, 30, 0, 1);
    for engine in FAST_ENGINES {
        let (testbed, taps) = silent_testbed(&format!("taken-{}", fast_path_mode(engine)))?;
        let gateway = start_gateway(&testbed, engine, &[])?;
        put_phone(&gateway)?;
        gateway.put(None, vec![foreign_session("198.18.0.11/32")])?;
        wait_for_warning(
            &gateway,
            "198.18.0.11/32, which would cut off the GTP-U peer",
        )?;
        check_forwarding(&taps)?;

        let reaches_host = |address: IpAddr| {
            let socket = udp_socket(&testbed.gateway, (address, 9))?;
            taps.internet
                .send(&udp((SERVER, 9), (address, 9), b"for the host"))?;
            receive(&socket)
        };
        gateway.put(None, vec![foreign_session(&format!("{EGRESS}/32"))])?;
        reaches_host(EGRESS.into())?;

        // A conflict may also begin and end while the rules stay as they are.
        gateway.put(None, vec![foreign_session(&format!("{CONTESTED}/32"))])?;
        testbed
            .gateway
            .ip(&format!("address add {CONTESTED} dev n6"))?;
        wait_for_warning(
            &gateway,
            "172.30.0.1/32, which would cut off this gateway's own",
        )?;
        reaches_host(CONTESTED.into())?;
        testbed
            .gateway
            .ip(&format!("address del {CONTESTED}/32 dev n6"))?;
        wait_for(|| Ok(!has_warning(&gateway.health(), "leaves out")))?;
        assert!(leads_to_gateway(&testbed, &CONTESTED.to_string())?);
        let before = Verdicts::read(&gateway)?.fast_path;
        eventually(|| {
            taps.internet
                .send(&udp((SERVER, 9), (CONTESTED, 9), b"for the UE"))?;
            ensure!(Verdicts::read(&gateway)?.fast_path > before);
            Ok(())
        })?;
    }
    Ok(())
}

#[test]
fn a_subnet_over_the_tunnels_link_does_not_divert_or_filter_the_tunnels() -> Result<()> {
    for engine in [Engine::UserSpace, Engine::Tc] {
        let (testbed, taps) = silent_testbed(&format!("overlaid-{}", fast_path_mode(engine)))?;
        let gateway = start_gateway(&testbed, engine, &[])?;
        let mut config = routed_config();
        config.subnets.push(wire::Subnet {
            name: "wrong".into(),
            prefixes: vec!["198.18.0.0/25".into()],
            interface: "n6".into(),
            nat: true,
            ..Default::default()
        });
        gateway.put(Some(config), vec![phone_session(1)])?;
        check_forwarding(&taps)?;
        check_forwarding(&taps)?;
    }
    Ok(())
}

#[test]
fn a_refused_session_keeps_its_route_and_gets_no_other() -> Result<()> {
    let testbed = Testbed::new("engines-refused-route")?;
    let gateway = start_gateway(&testbed, Engine::UserSpace, &[])?;
    gateway.put(Some(nat_config()), vec![foreign_session("172.30.0.1/32")])?;
    assert!(
        gateway
            .put(None, vec![foreign_session("172.31.0.0/16")])
            .is_err()
    );
    assert!(leads_to_gateway(&testbed, "172.30.0.1")?);
    assert!(!leads_to_gateway(&testbed, "172.31.0.1")?);
    Ok(())
}
