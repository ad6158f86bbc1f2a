//! Tests that a gateway restores what others change in the kernel, and what it has changed itself.

use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use baton_e2e::{
    eventually,
    network::set_sysctl,
    process::{inside, run},
    testbed::{EGRESS, INTERNET, Side, Testbed, udp},
    wait_for,
};
use baton_proto::{self as wire, Engine};
use nix::sys::signal::Signal;

use crate::{
    fixtures::{PHONE, nat_config, phone_session, routed_config, uplink},
    support::{
        Verdicts, put_phone, receive_one, shell, silent_testbed, start_gateway, wait_for_engine,
    },
};

/// How long the kernel may differ from what the gateway wants.
const MEND_LIMIT: Duration = Duration::from_secs(5);

/// The script that lists all that a gateway keeps in the kernel, without indexes and counts.
const LIST_STATE: &str = "
    nft --stateless list table ip baton
    ip rule
    ip -4 route show table all | sort
    for link in n3 n6 baton0 baton0-back; do
        cat /proc/sys/net/ipv4/conf/$link/forwarding
        ip link show $link | grep -o prog/xdp || true
        (tc filter show dev $link ingress; tc filter show dev $link egress) | grep -o 'baton_[a-z]*' | uniq
    done";

#[test]
fn whatever_is_removed_from_the_kernel_comes_back_within_five_seconds() -> Result<()> {
    let (testbed, taps) = silent_testbed("mending")?;
    let gateway = start_gateway(&testbed, Engine::Xdp, &[])?;
    let mut config = nat_config();
    config.announced = vec!["100.64.0.0/16".into()];
    config.subnets.push(wire::Subnet {
        name: "office".into(),
        prefixes: vec!["192.0.2.0/24".into()],
        next_hop: INTERNET.octets().into(),
        ..Default::default()
    });
    gateway.put(Some(config), vec![phone_session(1)])?;
    wait_for_engine(&gateway, Engine::Xdp)?;
    let intact = shell(&testbed, LIST_STATE)?;

    for (port, damage) in (1..).zip([
        "nft flush ruleset",
        "nft insert rule ip baton forward drop; nft flush set ip baton nat_pools",
        "ip route del 100.64.0.0/16; ip route flush table 2152; ip route flush table 2153",
        "ip rule del table 2151; ip rule del table 2152; ip route flush table 2151",
        "tc qdisc del dev n3 clsact; tc qdisc del dev baton0 clsact; ip link set n6 xdp off",
        "ip link del baton0-front; echo 0 > /proc/sys/net/ipv4/conf/n6/forwarding",
        "ip link set baton0 down",
    ]) {
        shell(&testbed, damage)?;
        let began = Instant::now();
        eventually(|| {
            let state = shell(&testbed, LIST_STATE)?;
            ensure!(
                state == intact,
                "after {damage:?}:\n{state}\nis not\n{intact}"
            );
            Ok(())
        })?;
        assert!(began.elapsed() < MEND_LIMIT, "{damage}");

        let before = Verdicts::read(&gateway)?.fast_path;
        taps.radio
            .send(&uplink(&udp((PHONE, port), (INTERNET, 9), b"up")))?;
        let translated = receive_one(&taps.internet).context(damage)?;
        assert_eq!(translated[12..16], EGRESS.octets(), "{damage}");
        taps.internet
            .send(&udp((INTERNET, 9), (EGRESS, port), b"down"))?;
        receive_one(&taps.radio).context(damage)?;
        assert!(Verdicts::read(&gateway)?.fast_path > before, "{damage}");
    }
    Ok(())
}

#[test]
fn a_flow_that_began_while_nat_was_missing_is_translated_once_it_is_back() -> Result<()> {
    let (testbed, taps) = silent_testbed("missed-nat")?;
    let mut gateway = start_gateway(&testbed, Engine::Tc, &[])?;
    gateway.put(Some(nat_config()), vec![phone_session(1)])?;
    let source_seen = |port| -> Result<Vec<u8>> {
        taps.radio
            .send(&uplink(&udp((PHONE, port), (INTERNET, 9), b"up")))?;
        Ok(receive_one(&taps.internet)?[12..16].to_vec())
    };
    assert_eq!(source_seen(1)?, EGRESS.octets());

    // This is a reload of a stateful firewall. The fast path goes on while the process is frozen.
    gateway.process.signal(Signal::SIGSTOP)?;
    let reload = "nft 'flush ruleset; table inet other { chain i { \
                  type filter hook input priority 0; ct state established accept; }; }'";
    shell(&testbed, reload)?;
    assert_eq!(source_seen(2)?, PHONE);
    gateway.process.signal(Signal::SIGCONT)?;
    wait_for(|| Ok(source_seen(2)? == EGRESS.octets()))
}

/// Whether the base station's host reaches the internet's through the gateway's, outside any tunnel.
fn has_transit(testbed: &Testbed) -> bool {
    let mut ping = inside(&testbed.host(Side::Radio), "ping");
    run(ping.args(["-c1", "-W1", &INTERNET.to_string()]), "").is_ok()
}

#[test]
fn a_pod_that_inherits_forwarding_does_not_join_its_networks() -> Result<()> {
    let testbed = Testbed::new("engines-inherited")?;
    set_sysctl(&testbed.gateway, "ipv4/ip_forward", "1")?;
    let gateway = start_gateway(&testbed, Engine::UserSpace, &[])?;
    put_phone(&gateway)?;
    assert!(has_transit(&testbed), "a host that is a router stays one");

    let in_pod = wire::Config {
        own_namespace: true,
        ..routed_config()
    };
    gateway.put(Some(in_pod), Vec::new())?;
    assert!(!has_transit(&testbed));
    gateway.stop()?;

    let gateway = start_gateway(&testbed, Engine::UserSpace, &["--own-namespace"])?;
    put_phone(&gateway)?;
    assert!(!has_transit(&testbed));
    Ok(())
}

#[test]
fn a_gateway_that_stops_turns_off_the_forwarding_that_it_or_a_killed_one_turned_on() -> Result<()> {
    let testbed = Testbed::new("engines-restore")?;
    set_sysctl(&testbed.gateway, "ipv4/conf/n6/forwarding", "1")?;
    let read = "cd /proc/sys/net/ipv4/conf; cat n3/forwarding n6/forwarding";
    let killed = start_gateway(&testbed, Engine::Tc, &[])?;
    put_phone(&killed)?;
    drop(killed);
    assert_eq!(shell(&testbed, read)?, "1\n1\n");

    let gateway = start_gateway(&testbed, Engine::Tc, &[])?;
    put_phone(&gateway)?;
    gateway.stop()?;
    assert_eq!(shell(&testbed, read)?, "0\n1\n");
    assert_eq!(shell(&testbed, "nft list ruleset")?, "");
    Ok(())
}
