//! Tests what a gateway does when the fast path cannot be used, or a packet cannot be sent.

use std::{ops::Range, time::Duration};

use anyhow::{Result, ensure};
use baton_e2e::{
    eventually, network,
    process::{inside, run},
    sample,
    testbed::{EGRESS, GATEWAY, GatewayUnderTest, INTERNET, RADIO, Side, Tap, Testbed, g_pdu, udp},
    traffic::{receive, udp_socket},
    wait_for,
};
use baton_proto::{self as wire, Engine, hop::Uplink};
use etherparse::PacketBuilder;

use crate::{
    fixtures::{
        IPV4_UDP_HEADER_BYTES, PHONE, from_base_station, nat_config, phone_session, routed_config,
        tunnel, uplink,
    },
    support::{
        Verdicts, check_forwarding, core_packets, core_volume, fast_path_mode, has_warning,
        put_phone, receive_exactly, receive_one, shell, silent_testbed, start_gateway,
        wait_for_engine, wait_for_warning,
    },
};

/// The place of the TEID in a GTP-U packet over IPv4.
const TEID_OFFSET: usize = IPV4_UDP_HEADER_BYTES + 4;

/// Lists the fast path's veth pair, XDP programs and tc filters. It is empty if there are none.
fn list_fast_path(testbed: &Testbed) -> Result<String> {
    let script = "ip -brief link | grep baton0-; ip link | grep xdp; \
                  tc filter show dev n3 ingress; tc filter show dev n6 ingress";
    run(inside(&testbed.gateway, "sh").args(["-c", script]), "")
}

/// Returns the phone's session with one hop for each of `teids`, which relays to `offset` + TEID.
fn session_with_relay_hops(teids: Range<u32>, offset: u32) -> wire::Session {
    let mut session = phone_session(1);
    let template = session.hops.remove(0);
    for teid in teids {
        let upstream = tunnel(INTERNET, offset + teid, wire::Framing::Transparent);
        session.hops.push(wire::Hop {
            uplink_teid: teid,
            uplink: Some(Uplink::Upstream(upstream)),
            ..template.clone()
        });
    }
    session
}

/// Reads the TEID of a GTP-U packet over IPv4.
fn teid_in(packet: &[u8]) -> u32 {
    u32::from_be_bytes(*packet[TEID_OFFSET..].first_chunk().unwrap())
}

/// Waits until a gateway has dropped exactly one packet for a reason.
fn wait_for_one_drop(gateway: &GatewayUnderTest, reason: &str) -> Result<()> {
    let series = format!("gateway_drops_total{{reason=\"{reason}\"}}");
    eventually(|| {
        ensure!(sample(&gateway.metrics()?, &series)? == 1);
        Ok(())
    })
}

#[test]
fn without_the_privileges_a_gateway_runs_in_user_space_and_says_why() -> Result<()> {
    let (testbed, taps) = silent_testbed("unprivileged")?;
    // A gateway that was killed has left its programs behind, with rules that are no longer true.
    let killed = start_gateway(&testbed, Engine::Xdp, &[])?;
    killed.put(Some(routed_config()), vec![phone_session(7)])?;
    wait_for_engine(&killed, Engine::Xdp)?;
    drop(killed);
    assert!(list_fast_path(&testbed)?.contains("xdp"));

    let only_net_admin = ["setpriv", "--bounding-set=-all,+net_admin"];
    let bind_flag = format!("--bind-address={GATEWAY}");
    let flags = [bind_flag.as_str(), "--fast-path=auto"];
    let gateway = GatewayUnderTest::start_through(
        &only_net_admin,
        &testbed.gateway,
        &testbed.instance,
        flags,
    )?;
    put_phone(&gateway)?;
    let health = wait_for_engine(&gateway, Engine::UserSpace)?;
    assert!(has_warning(&health, "CAP_BPF"), "{health:?}");
    assert_eq!(list_fast_path(&testbed)?, "");
    // An End Marker closes the tunnel that the checkpoint had.
    receive_one(&taps.radio)?;
    check_forwarding(&taps)
}

#[test]
fn the_fast_path_is_detached_under_ipsec_and_leaves_nothing_when_the_gateway_stops() -> Result<()> {
    let (testbed, taps) = silent_testbed("ipsec")?;
    let host = &testbed.gateway;
    let gateway = start_gateway(&testbed, Engine::Tc, &[])?;
    put_phone(&gateway)?;
    wait_for_engine(&gateway, Engine::Tc)?;

    host.ip("xfrm policy add dst 192.0.2.1 dir out action block")?;
    let health = wait_for_engine(&gateway, Engine::UserSpace)?;
    assert!(has_warning(&health, "IPsec"));
    check_forwarding(&taps)?;
    check_forwarding(&taps)?;
    assert_eq!(Verdicts::read(&gateway)?.fast_path, 0);

    host.ip("xfrm policy flush")?;
    wait_for_engine(&gateway, Engine::Tc)?;
    check_forwarding(&taps)?;
    assert_eq!(Verdicts::read(&gateway)?.fast_path, 2);

    gateway.stop()?;
    assert_eq!(list_fast_path(&testbed)?, "");
    Ok(())
}

#[test]
fn sessions_that_the_fast_path_has_no_room_for_go_through_user_space() -> Result<()> {
    let (testbed, taps) = silent_testbed("full")?;
    let gateway = start_gateway(&testbed, Engine::Tc, &["--fast-path-sessions=1"])?;
    let filler = wire::Session {
        id: "first/s".into(),
        ..Default::default()
    };
    gateway.put(Some(routed_config()), vec![filler, phone_session(1)])?;
    wait_for_warning(&gateway, "--fast-path-sessions")?;
    check_forwarding(&taps)?;
    check_forwarding(&taps)?;
    assert_eq!(Verdicts::read(&gateway)?.fast_path, 0);
    let records = gateway.stop()?;
    assert_eq!(core_packets(records[0].uplink), 2);
    Ok(())
}

#[test]
fn a_crowded_table_still_gives_each_tunnel_its_own_forwarding_entry() -> Result<()> {
    const HOPS: u32 = 40;
    let (testbed, taps) = silent_testbed("crowded")?;
    let gateway = start_gateway(&testbed, Engine::Tc, &["--fast-path-sessions=4"])?;
    put_phone(&gateway)?;
    check_forwarding(&taps)?;

    let packet = udp((PHONE, 9), (INTERNET, 9), b"up");
    // Entries are added, then changed, then partly removed, in the table and in its overflow.
    for (first_teid, offset) in [(1, 100), (1, 200), (21, 300)] {
        let teids = first_teid..first_teid + HOPS;
        gateway.put(None, vec![session_with_relay_hops(teids.clone(), offset)])?;
        let before = Verdicts::read(&gateway)?.fast_path;
        // Packets also go to the TEIDs that have been removed, and must not be relayed.
        for teid in 1..teids.end {
            taps.radio.send(&from_base_station(&g_pdu(teid, &packet)))?;
        }
        let relayed = receive_exactly(&taps.internet, HOPS as usize)?;
        let relayed_teids: Vec<u32> = relayed.iter().map(|packet| teid_in(packet)).collect();
        let expected_teids: Vec<u32> = teids.map(|teid| offset + teid).collect();
        assert_eq!(relayed_teids, expected_teids);
        let after = Verdicts::read(&gateway)?.fast_path;
        assert_eq!(after - before, u64::from(HOPS));
    }
    Ok(())
}

#[test]
fn a_neighbour_that_changes_its_mac_address_is_reached_again() -> Result<()> {
    let testbed = Testbed::new("engines-neighbour")?;
    network::set_sysctl(&testbed.gateway, "ipv4/neigh/n6/retrans_time_ms", "100")?;
    network::set_sysctl(
        &testbed.gateway,
        "ipv4/neigh/n6/delay_first_probe_time",
        "1",
    )?;
    let gateway = start_gateway(&testbed, Engine::Tc, &[])?;
    put_phone(&gateway)?;
    wait_for_engine(&gateway, Engine::Tc)?;

    let radio = Tap::open(&testbed, Side::Radio, false)?;
    let internet = testbed.host(Side::Internet);
    let server = udp_socket(&internet, (INTERNET, 9))?;
    let probe = uplink(&udp((PHONE, 9), (INTERNET, 9), b"probe"));
    radio.send(&probe)?;
    receive(&server)?;

    internet.ip("link set n6 address 02:00:00:00:09:09")?;
    // The old entry is stale, as it would be once the kernel had not used it for half a minute.
    testbed.gateway.ip(&format!(
        "neighbour replace {INTERNET} dev n6 lladdr 02:00:00:00:01:02 nud stale"
    ))?;
    server.set_read_timeout(Some(Duration::from_millis(50)))?;
    eventually(|| {
        radio.send(&probe)?;
        receive(&server)?;
        Ok(())
    })
}

#[test]
fn what_cannot_be_sent_or_translated_is_not_usage() -> Result<()> {
    for engine in [Engine::UserSpace, Engine::Tc, Engine::Xdp] {
        let (testbed, taps) = silent_testbed(&format!("refund-{}", fast_path_mode(engine)))?;
        let host = &testbed.gateway;
        let gateway = start_gateway(&testbed, engine, &[])?;
        gateway.put(Some(nat_config()), vec![phone_session(1)])?;
        wait_for_engine(&gateway, engine)?;
        let delivered = udp((PHONE, 9), (INTERNET, 9), b"counts");
        taps.radio.send(&uplink(&delivered))?;
        receive_one(&taps.internet)?;

        // NAT cannot translate a reply to a request that it has not seen.
        let mut stray_reply = Vec::new();
        PacketBuilder::ipv4(PHONE, INTERNET.octets(), 64)
            .icmpv4_echo_reply(1, 1)
            .write(&mut stray_reply, b"")?;
        taps.radio.send(&uplink(&stray_reply))?;
        wait_for_one_drop(&gateway, "untranslatable")?;

        host.ip(&format!("route add unreachable {RADIO}"))?;
        let unroutable = udp((INTERNET, 9), (EGRESS, 9), b"has no route");
        taps.internet.send(&unroutable)?;
        wait_for_one_drop(&gateway, "send_failed")?;

        if engine == Engine::UserSpace {
            // The gateway sets the device up again every two seconds, so begin just after that.
            host.ip("link set baton0 down")?;
            wait_for(|| Ok(!shell(&testbed, "ip route show dev baton0")?.is_empty()))?;
            host.ip("link set baton0 down")?;
            let unwritable = udp((PHONE, 9), (INTERNET, 9), b"has no device");
            taps.radio.send(&uplink(&unwritable))?;
            wait_for_one_drop(&gateway, "network_device_failed")?;
        }

        let record = gateway.stop()?.remove(0);
        let only_delivered = wire::Volume {
            packets: 1,
            bytes: 34,
        };
        let nothing = wire::Volume::default();
        assert_eq!(
            core_volume(record.uplink),
            Some(only_delivered),
            "{engine:?}"
        );
        assert_eq!(core_volume(record.downlink), Some(nothing), "{engine:?}");
        assert!(taps.radio.take()?.is_empty());
        assert!(taps.internet.take()?.is_empty());
    }
    Ok(())
}
