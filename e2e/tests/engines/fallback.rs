//! When the fast path cannot be used, what happens to packets that cannot be sent, and what is left behind.

use baton_e2e::traffic::{receive, udp_socket};

use super::*;

fn hooks(testbed: &Testbed) -> Result<String> {
    let script = "ip -brief link | grep baton0-; ip link | grep xdp; tc filter show dev n3 ingress; tc filter show dev n6 ingress";
    run(inside(&testbed.gateway, "sh").args(["-c", script]), "")
}

#[test]
fn without_the_privileges_a_gateway_runs_in_user_space_and_says_why() -> Result<()> {
    let (testbed, taps) = silent_testbed("unprivileged")?;
    // One that was killed has left its programs behind, with rules that are no longer true.
    let killed = testbed.start("xdp", GATEWAY.into(), &[])?;
    killed.put(Some(plain_config()), phone(Some(7)))?;
    until_engine(&killed, Engine::Xdp)?;
    drop(killed);
    assert!(hooks(&testbed)?.contains("xdp"));

    let wrapper = ["setpriv", "--bounding-set=-all,+net_admin"];
    let flags = [&*format!("--bind-address={GATEWAY}"), "--fast-path=auto"];
    let gateway =
        GatewayUnderTest::start_through(&wrapper, &testbed.gateway, &testbed.place, flags)?;
    gateway.put(Some(plain_config()), phone(Some(1)))?;
    let health = until_engine(&gateway, Engine::UserSpace)?;
    assert!(
        health
            .warnings
            .iter()
            .any(|warning| warning.contains("CAP_BPF")),
        "{health:?}"
    );
    assert_eq!(hooks(&testbed)?, "");
    // An End Marker closes the tunnel that its checkpoint had.
    collect(&taps[0], 1).and_then(|_| forwards(&taps))
}

#[test]
fn the_fast_path_stands_aside_for_ipsec_and_leaves_nothing_when_it_stops() -> Result<()> {
    let (testbed, taps) = silent_testbed("ipsec")?;
    let gateway = testbed.start("tc", GATEWAY.into(), &[])?;
    gateway.put(Some(plain_config()), phone(Some(1)))?;
    until_engine(&gateway, Engine::Tc)?;
    testbed
        .gateway
        .ip("xfrm policy add dst 192.0.2.1 dir out action block")?;
    assert!(
        until_engine(&gateway, Engine::UserSpace)?
            .warnings
            .concat()
            .contains("IPsec")
    );
    forwards(&taps).and(forwards(&taps))?;
    assert_eq!(verdicts(&gateway)?[0], 0);
    testbed.gateway.ip("xfrm policy flush")?;
    until_engine(&gateway, Engine::Tc)?;
    forwards(&taps)?;
    assert_eq!(verdicts(&gateway)?[0], 2);
    gateway.stop()?;
    assert_eq!(hooks(&testbed)?, "");
    Ok(())
}

#[test]
fn sessions_that_the_fast_path_has_no_room_for_go_through_user_space() -> Result<()> {
    let (testbed, taps) = silent_testbed("full")?;
    let gateway = testbed.start("tc", GATEWAY.into(), &["--fast-path-sessions=1"])?;
    let filler = wire::Session {
        id: "first/s".into(),
        ..Default::default()
    };
    gateway.put(
        Some(plain_config()),
        [vec![filler], phone(Some(1))].concat(),
    )?;
    wait_for(|| {
        Ok(gateway
            .health()
            .warnings
            .concat()
            .contains("--fast-path-sessions"))
    })?;
    forwards(&taps).and(forwards(&taps))?;
    assert_eq!(verdicts(&gateway)?[0], 0);
    assert_eq!(
        gateway.stop()?[0]
            .uplink
            .and_then(|volumes| volumes.core)
            .map(|volume| volume.packets),
        Some(2)
    );
    Ok(())
}

#[test]
fn a_crowded_table_still_gives_each_tunnel_its_own_lane() -> Result<()> {
    const HOPS: u32 = 40;
    let (testbed, taps) = silent_testbed("crowded")?;
    let gateway = testbed.start("tc", GATEWAY.into(), &["--fast-path-sessions=4"])?;
    gateway.put(Some(plain_config()), phone(Some(1)))?;
    forwards(&taps)?;
    // Lanes come, change and go, in the table and past it.
    for (first, onward) in [(1, 100), (1, 200), (21, 300)] {
        let mut session = phone(Some(1));
        let hop = |teid| wire::Hop {
            uplink_teid: teid,
            uplink: Some(Uplink::Upstream(tunnel(
                INTERNET,
                onward + teid,
                wire::Framing::Transparent,
            ))),
            ..session[0].hops[0].clone()
        };
        session[0].hops = (first..first + HOPS).map(hop).collect();
        gateway.put(None, session)?;
        let (before, packet) = (
            verdicts(&gateway)?[0],
            udp((PHONE, 9), (INTERNET, 9), b"up"),
        );
        (1..first + HOPS).try_for_each(|teid| {
            taps[0].send(&udp((RADIO, 2152), (GATEWAY, 2152), &g_pdu(teid, &packet)))
        })?;
        let relayed = collect(&taps[1], HOPS as usize)?
            .into_iter()
            .map(|packet| u32::from_be_bytes(*packet[32..].first_chunk().unwrap()));
        assert!(relayed.eq(onward + first..onward + first + HOPS));
        assert_eq!(verdicts(&gateway)?[0] - before, u64::from(HOPS));
    }
    Ok(())
}

#[test]
fn a_neighbour_that_changes_its_address_is_followed() -> Result<()> {
    let testbed = Testbed::new("engines-neighbour")?;
    for (setting, value) in [("retrans_time_ms", "100"), ("delay_first_probe_time", "1")] {
        baton_e2e::network::set(&testbed.gateway, &format!("ipv4/neigh/n6/{setting}"), value)?;
    }
    let gateway = testbed.start("tc", GATEWAY.into(), &[])?;
    gateway.put(Some(plain_config()), phone(Some(1)))?;
    until_engine(&gateway, Engine::Tc)?;
    let (radio, internet) = (
        Tap::open(&testbed, Side::Radio, false)?,
        testbed.host(Side::Internet),
    );
    let server = udp_socket(&internet, (INTERNET, 9))?;
    let knock = || {
        radio
            .send(&uplink(&udp((PHONE, 9), (INTERNET, 9), b"knock")))
            .and_then(|()| receive(&server))
    };
    knock()?;
    internet.ip("link set n6 address 02:00:00:00:09:09")?;
    // As it would be after half a minute in which the kernel sent it nothing.
    testbed.gateway.ip(&format!(
        "neighbour replace {INTERNET} dev n6 lladdr 02:00:00:00:01:02 nud stale"
    ))?;
    server.set_read_timeout(Some(std::time::Duration::from_millis(50)))?;
    eventually(knock).map(drop)
}

#[test]
fn what_cannot_be_sent_or_translated_is_not_usage() -> Result<()> {
    for (mode, engine) in [("disabled", Engine::UserSpace), FAST[0], FAST[1]] {
        let (testbed, taps) = silent_testbed(&format!("refund-{mode}"))?;
        let (gateway, mut config) = (testbed.start(mode, GATEWAY.into(), &[])?, plain_config());
        let until_dropped = |reason: &str| {
            eventually(|| {
                ensure!(
                    sample(
                        &gateway.metrics()?,
                        &format!("gateway_drops_total{{reason=\"{reason}\"}}")
                    )? == 1
                );
                Ok(())
            })
        };
        config.data_networks[0].nat = true;
        gateway.put(Some(config), phone(Some(1)))?;
        until_engine(&gateway, engine)?;
        taps[0].send(&uplink(&udp((PHONE, 9), (INTERNET, 9), b"counts")))?;
        collect(&taps[1], 1)?;

        let mut stray = Vec::new();
        etherparse::PacketBuilder::ipv4(PHONE, INTERNET.octets(), 64)
            .icmpv4_echo_reply(1, 1)
            .write(&mut stray, b"")?;
        taps[0].send(&uplink(&stray))?;
        until_dropped("untranslatable")?;
        testbed
            .gateway
            .ip(&format!("route add unreachable {RADIO}"))?;
        taps[1].send(&udp((INTERNET, 9), (EGRESS, 9), b"has no route"))?;
        until_dropped("send_failed")?;
        if engine == Engine::UserSpace {
            testbed.gateway.ip("link set baton0 down")?;
            taps[0].send(&uplink(&udp((PHONE, 9), (INTERNET, 9), b"has no device")))?;
            until_dropped("network_device_failed")?;
        }

        let record = gateway.stop()?.remove(0);
        let core = [record.uplink, record.downlink]
            .map(|volumes| volumes.and_then(|volumes| volumes.core));
        assert_eq!(
            core,
            [
                Some(wire::Volume {
                    packets: 1,
                    bytes: 34
                }),
                Some(wire::Volume::default())
            ],
            "{mode}"
        );
        assert!(
            taps.iter()
                .all(|tap| tap.take().is_ok_and(|packets| packets.is_empty()))
        );
    }
    Ok(())
}
