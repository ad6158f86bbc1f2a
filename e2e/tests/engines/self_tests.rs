//! Tests that a gateway finds what loses packets around it, and says where.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use baton_e2e::{
    eventually,
    network::set_sysctl,
    process::{inside, run},
    testbed::{EGRESS, GatewayUnderTest, INTERNET, RADIO, Side, Tap, Testbed, udp},
    wait_for,
};
use baton_proto::{self as wire, Engine};
use etherparse::{PacketBuilder, SlicedPacket, TransportSlice};

use crate::{
    fixtures::{PHONE, nat_config, phone_session, routed_config, uplink},
    support::{
        FAST_ENGINES, Verdicts, fast_path_mode, has_warning, receive_one, shell, silent_testbed,
        start_gateway, wait_for_engine,
    },
};

/// How long a fault may take to be reported. The operator needs two of the promised 15 seconds.
const REPORT_LIMIT: Duration = Duration::from_secs(13);

/// A way to break the path, and what the gateway must say of it.
struct Case {
    /// The far host in which the commands run, unless that is the gateway's.
    side: Option<Side>,
    damage: &'static str,
    repair: &'static str,
    cause: &'static str,
}

/// Has a configuration ask for self-tests, as an operator's does.
fn tested(mut config: wire::Config) -> wire::Config {
    let pools = config.data_networks[0].pools.clone();
    config.announced = pools.clone();
    config.data_networks[0].tested_pools = pools;
    config
}

/// Waits until a gateway's only fault says `cause`. It runs `meanwhile` before each look.
fn until_fault(
    gateway: &GatewayUnderTest,
    cause: &str,
    meanwhile: impl Fn() -> Result<()>,
) -> Result<()> {
    let began = Instant::now();
    eventually(|| {
        meanwhile()?;
        let health = gateway.health();
        let says_so = matches!(&health.faults[..], [fault] if fault.message.contains(cause));
        ensure!(
            says_so && has_warning(&health, cause),
            "not {cause:?}: {health:?}"
        );
        Ok(())
    })?;
    ensure!(began.elapsed() < REPORT_LIMIT, "{cause:?} came late");
    Ok(())
}

/// Breaks and repairs the way to the data network, once for each case.
fn check_cases(purpose: &str, engine: Engine, config: wire::Config, cases: &[Case]) -> Result<()> {
    let testbed = Testbed::new(&format!("engines-{purpose}"))?;
    let tap = Tap::open(&testbed, Side::Internet, true)?;
    let gateway = start_gateway(&testbed, engine, &[])?;
    gateway.put(Some(tested(config)), vec![phone_session(1)])?;
    wait_for_engine(&gateway, engine)?;

    // All that leaves the host is a ping for the next hop, which that cannot pass on.
    for _ in 0..2 {
        let packet = receive_one(&tap)?;
        let sliced = SlicedPacket::from_ip(&packet)?;
        assert!(matches!(sliced.transport, Some(TransportSlice::Icmpv4(_))));
        assert_eq!((packet[8], &packet[16..20]), (1, &INTERNET.octets()[..]));
    }
    for case in cases {
        let host = match case.side {
            Some(side) => testbed.host(side),
            None => testbed.gateway.clone(),
        };
        assert_eq!(gateway.health().faults, []);
        run(inside(&host, "sh").args(["-ec", case.damage]), "")?;
        until_fault(&gateway, case.cause, || Ok(()))?;
        run(inside(&host, "sh").args(["-ec", case.repair]), "")?;
        wait_for(|| Ok(gateway.health().faults.is_empty()))?;
    }

    // The tests are nobody's traffic.
    let verdicts = Verdicts::read(&gateway)?;
    assert_eq!((verdicts.fast_path, verdicts.user_space), (0, 0));
    Ok(())
}

#[test]
fn a_host_that_filters_or_does_not_translate_is_a_fault() -> Result<()> {
    let cases = [
        Case {
            side: None,
            damage: "nft 'table inet other { chain f { type filter hook forward priority 0; \
                     meta l4proto 6 drop; }; }'",
            repair: "nft delete table inet other",
            cause: "drops UEs' TCP before it leaves on n6",
        },
        Case {
            side: None,
            damage: "nft 'table ip other { chain n { type nat hook postrouting priority 0; \
                     snat to ip saddr; }; }'",
            repair: "nft delete table ip other",
            cause: "it leaves on n6 without NAT",
        },
    ];
    check_cases("filtered", Engine::Xdp, nat_config(), &cases)
}

#[test]
fn a_lost_route_or_next_hop_is_a_fault() -> Result<()> {
    let cases = [
        Case {
            side: None,
            damage: "ip route del default",
            repair: "ip route add default via 203.0.113.10",
            cause: "has no route there",
        },
        Case {
            side: Some(Side::Internet),
            damage: "ip address del 203.0.113.10/24 dev n6",
            repair: "ip address add 203.0.113.10/24 dev n6",
            cause: "the next hop 203.0.113.10 on n6 does not answer ARP",
        },
    ];
    check_cases("next-hop", Engine::Tc, nat_config(), &cases)
}

#[test]
fn replies_that_cannot_come_back_are_a_fault() -> Result<()> {
    let cases = [
        Case {
            side: Some(Side::Internet),
            damage: "ip route del default",
            repair: "ip route add default via 203.0.113.21",
            cause: "may lack a route to the address pool",
        },
        Case {
            side: None,
            damage: "nft 'table inet other { chain f { type filter hook forward priority 0; \
                     iifname n6 drop; }; }'",
            repair: "nft delete table inet other",
            cause: "replies come in on n6, and a filter",
        },
    ];
    check_cases("replies", Engine::UserSpace, routed_config(), &cases)
}

#[test]
fn a_router_that_ignores_pings_is_no_fault() -> Result<()> {
    let testbed = Testbed::new("engines-no-pings")?;
    set_sysctl(
        &testbed.host(Side::Internet),
        "ipv4/icmp_echo_ignore_all",
        "1",
    )?;
    let tap = Tap::open(&testbed, Side::Internet, true)?;
    let gateway = start_gateway(&testbed, Engine::Tc, &[])?;
    gateway.put(Some(tested(routed_config())), Vec::new())?;

    // A fault would take three failed rounds, after one that has no control.
    let mut pings = 0;
    wait_for(|| {
        pings += tap.take()?.iter().filter(|packet| packet[9] == 1).count();
        Ok(pings >= 6)
    })?;
    assert_eq!(gateway.health().faults, []);
    Ok(())
}

#[test]
fn a_subnet_on_the_gateways_own_link_is_tested_without_a_next_hop() -> Result<()> {
    let (testbed, taps) = silent_testbed("on-link")?;
    let gateway = start_gateway(&testbed, Engine::Tc, &[])?;
    let mut config = nat_config();
    config.subnets.push(wire::Subnet {
        name: "office".into(),
        local_network: "hq".into(),
        prefixes: vec!["203.0.113.0/24".into()],
        nat: true,
        tested: true,
        ..Default::default()
    });
    let mut session = phone_session(1);
    session.hops[0].breakout = Some(wire::Breakout {
        local_network: "hq".into(),
        subnets: vec!["office".into()],
    });
    gateway.put(Some(config), vec![session])?;
    taps.radio
        .send(&uplink(&udp((PHONE, 9), (INTERNET, 9), b"up")))?;
    receive_one(&taps.internet)?;

    let firewall = "nft 'table inet other { chain f { type filter hook forward priority 0; \
                    oifname baton0 drop; }; }'";
    shell(&testbed, firewall)?;
    let reply = udp((INTERNET, 9), (EGRESS, 9), b"down");
    until_fault(&gateway, "replies to UEs are lost", || {
        taps.internet.send(&reply)
    })?;
    shell(&testbed, "ip route add blackhole 100.64.0.0/17")?;
    until_fault(&gateway, "does not route replies from n6 to baton0", || {
        Ok(())
    })?;
    // None of the subnet's hosts has been sent anything.
    assert_eq!(taps.internet.take()?.len(), 0);

    shell(
        &testbed,
        &format!("ip link set n6 down; ip route add default via {RADIO}"),
    )?;
    until_fault(&gateway, "the interface n6 has no carrier", || Ok(()))?;
    assert_eq!(gateway.health().warnings.len(), 1);
    Ok(())
}

#[test]
fn a_gateway_stands_aside_for_an_earlier_program_that_ends_the_chain() -> Result<()> {
    for engine in FAST_ENGINES {
        let (testbed, taps) = silent_testbed(&format!("aside-{}", fast_path_mode(engine)))?;
        let gateway = start_gateway(&testbed, engine, &[])?;
        gateway.put(Some(nat_config()), vec![phone_session(1)])?;
        wait_for_engine(&gateway, engine)?;
        let takes_fast_path = || {
            let before = Verdicts::read(&gateway)?.fast_path;
            taps.radio
                .send(&uplink(&udp((PHONE, 9), (INTERNET, 443), b"up")))?;
            ensure!(receive_one(&taps.internet)?[12..16] == EGRESS.octets());
            Ok(Verdicts::read(&gateway)?.fast_path > before)
        };

        // A match with a class accepts the frame, as Cilium's programs do. The second match takes
        // only what XDP has decapsulated.
        let mut cases = vec![("u32 0 0", Engine::UserSpace, "n3 has no fast path")];
        if engine == Engine::Xdp {
            cases.push(("ip dport 443 0xffff", Engine::Tc, "n3 has no XDP"));
        }
        for (frames, remaining, warning) in cases {
            let filter =
                format!("tc filter add dev n3 ingress pref 1 u32 match {frames} classid 1:1");
            shell(&testbed, &filter)?;
            let health = wait_for_engine(&gateway, remaining)?;
            assert!(has_warning(
                &health,
                &format!("{warning}: another tc or tcx program")
            ));
            assert_eq!(takes_fast_path()?, remaining != Engine::UserSpace);

            shell(&testbed, "tc filter del dev n3 ingress pref 1")?;
            assert_eq!(wait_for_engine(&gateway, engine)?.warnings, [""; 0]);
            assert!(takes_fast_path()?);
        }
    }
    Ok(())
}

#[test]
fn a_firewall_that_blocks_gtpu_is_a_fault_and_does_not_stop_the_fast_path() -> Result<()> {
    let (testbed, taps) = silent_testbed("firewall")?;
    let gateway = start_gateway(&testbed, Engine::Tc, &[])?;
    let config = wire::Config {
        peers: vec![format!("{RADIO}/32")],
        base_stations: vec![RADIO.octets().into()],
        ..routed_config()
    };
    gateway.put(Some(config), vec![phone_session(1)])?;
    wait_for_engine(&gateway, Engine::Tc)?;
    let datagram = uplink(&udp((PHONE, 9), (INTERNET, 9), b"up"));
    taps.radio.send(&datagram)?;
    receive_one(&taps.internet)?;
    let firewall = "nft 'table inet other { chain i { type filter hook input priority 0; \
                    udp dport 2152 drop; }; }'";
    shell(&testbed, firewall)?;

    // The fast path punts a SYN whose segment size must be lowered, and then all that follows it.
    let mut syn = Vec::new();
    PacketBuilder::ipv4(PHONE, INTERNET.octets(), 64)
        .tcp(9, 9, 0, 1000)
        .syn()
        .write(&mut syn, &[])?;
    taps.radio.send(&uplink(&syn))?;
    taps.radio.send(&datagram)?;
    assert_eq!(taps.internet.take()?.len(), 0);
    wait_for(|| {
        taps.radio.send(&datagram)?;
        Ok(!taps.internet.take()?.is_empty())
    })?;

    let cause = "a filter on the gateway's host drops what known peers send to UDP port 2152";
    until_fault(&gateway, cause, || taps.radio.send(&uplink(&syn)))
}
