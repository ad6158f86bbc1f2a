//! GTP-U as it is on the links, checked by tshark or by a base station that the test plays.

use std::net::Ipv4Addr;

use anyhow::{Result, ensure};
use baton_e2e::{
    WAIT_TIMEOUT,
    capture::Capture,
    eventually,
    handover_load::country,
    lab::{INTERNET, Lab, Options},
    network,
    testbed::{g_pdu, udp},
    traffic::{self, ping},
    web,
};
use baton_gtpu::{Message, PORT, signalling};
use rand::{RngExt, SeedableRng, rngs::StdRng};
use serde_json::json;

use crate::support::{
    packets::{DISCARD_PORT, check_connectivity, send_datagram, shell},
    setup::{
        EAST, EAST_GTPU, SPARE, add_phone, add_spare_station, apply_object, campus,
        use_routed_egress,
    },
    status::{internet_session, ue_address, until_ue_programmed},
};

/// Returns a G-PDU that carries a UDP datagram from `source` to a port of the internet's server.
fn uplink_g_pdu(teid: u32, source: Ipv4Addr, port: u16, payload: &[u8]) -> Vec<u8> {
    g_pdu(teid, &udp((source, 4000), (INTERNET, port), payload))
}

/// Returns an empty G-PDU with an unknown extension header that its receiver must understand.
///
/// TS 29.281 clause 5.2.1 has such a receiver answer with the extension headers that it supports.
fn g_pdu_with_unknown_extension(teid: u32) -> Vec<u8> {
    // Version 1 with the E flag, the type G-PDU, and a length of 8.
    let mut datagram = vec![0x34, 255, 0, 8];
    datagram.extend(teid.to_be_bytes());
    // No sequence number or N-PDU number, and then the extension header's type.
    datagram.extend([0, 0, 0, 0xee]);
    // The extension header has one word, and is the last.
    datagram.extend([1, 0, 0, 0]);
    datagram
}

#[test]
fn tshark_finds_nothing_malformed() -> Result<()> {
    let lab = country(Options::default())?;
    add_spare_station(&lab)?;
    let capture = Capture::start(&lab.apiserver)?;

    // A phone sends UDP, ICMP and TCP at a 5G base station and at two 4G ones.
    let flow = lab.open_udp_flow("phone-1", INTERNET)?;
    lab.serve(INTERNET)?;
    for station in ["gnb-far", "enb-west", "enb-east"] {
        let streams = flow.stream(200)?;
        lab.hand_over("phone-1", station)?;
        streams.finish()?;
        flow.exchange(&[7; traffic::FULL_SIZE])?;
        ping(&lab.host("phone-1"), INTERNET)?;
        web::visit(&lab.host("phone-1"), INTERNET, WAIT_TIMEOUT)?;
    }

    // The test's base station draws each kind of signalling from a gateway.
    let station = traffic::udp_socket(&lab.host("spare"), (SPARE, PORT))?;
    let mut echo_request = Vec::new();
    signalling::echo_request(7, &mut echo_request);
    let unknown_teid = uplink_g_pdu(1, SPARE, DISCARD_PORT, b"stray");
    let known_teid = lab.settled("phone-2")?.serving.uplink.teid.0;
    let unknown_extension = g_pdu_with_unknown_extension(known_teid);
    for request in [echo_request, unknown_teid, unknown_extension] {
        station.send_to(&request, EAST_GTPU)?;
        traffic::receive_gtpu(&station)?;
    }

    let packets = capture.finish()?;
    for present in [
        // Echo Response, Error Indication, Supported Extension Headers Notification, End Marker.
        "gtp.message == 2 && gtp.seq_number == 7 && gtp.recovery == 0",
        "gtp.message == 26 && gtp.teid_data == 1 && gtp.gsn_ipv4 == 198.18.0.21",
        "gtp.message == 31",
        "gtp.message == 254 && ip.dst == 198.18.0.14",
        // The phone's own traffic.
        "gtp && icmp",
        "gtp && ip.fragments",
        "gtp && http.response",
        // An uplink PDU Session Container that has come all the way to the anchor.
        "gtp.ext_hdr.pdu_ses_con.pdu_type == 1 && ip.dst == 198.18.0.21",
    ] {
        assert!(!packets.matching(present)?.is_empty(), "{present}");
    }
    for absent in [
        // Anything malformed that the test did not send itself.
        "gtp && ip.src != 198.18.0.98 && (_ws.malformed || _ws.expert.severity == error)",
        // Downlink to the 5G base station without its QFI, or to a 4G one with a QFI.
        "gtp && ip.dst == 198.18.0.14 && !(gtp.ext_hdr.pdu_ses_con.qos_flow_id == 1)",
        "gtp && ip.dst == 198.18.0.12 && gtp.ext_hdr.pdu_ses_con.qos_flow_id",
        // A TCP segment size that the first gateway has not lowered to fit the tunnel.
        "gtp && ip.dst == 203.0.113.10 && ip.dst == 198.18.0.21 && ip.src != 198.18.0.11 \
         && tcp.options.mss_val > 1416",
    ] {
        assert_eq!(packets.matching(absent)?, [""; 0], "{absent}");
    }
    Ok(())
}

#[test]
fn a_base_station_of_your_own_is_served_from_the_moment_of_programmed() -> Result<()> {
    const SERVER_PORT: u16 = 7;
    let lab = campus()?;
    let gnb = json!({"address": SPARE, "trackingArea": 1, "system": "5GS"});
    apply_object(&lab, "BaseStation", "mine", gnb)?;
    let own_address = Ipv4Addr::new(100, 64, 3, 3);
    add_phone(&lab, 3, "mine", json!({"qfi": 5, "ipv4": own_address}))?;
    let session = internet_session(&until_ue_programmed(&lab, "phone-3")?)?;
    let teid = session.serving.uplink.teid.0;
    let station = traffic::udp_socket(&lab.host("spare"), (SPARE, PORT))?;
    station.connect(EAST_GTPU)?;
    let server = traffic::udp_socket(&lab.host("internet"), (INTERNET, SERVER_PORT))?;

    // Uplink works at once, from the UE's own address only.
    let other_address = Ipv4Addr::new(100, 64, 3, 4);
    station.send(&uplink_g_pdu(teid, other_address, SERVER_PORT, b"spoofed"))?;
    station.send(&uplink_g_pdu(teid, own_address, SERVER_PORT, b"genuine"))?;
    let mut received = [0; 7];
    let (_, seen) = server.recv_from(&mut received)?;
    assert_eq!(&received, b"genuine");
    assert_eq!(lab.dropped("east-0", "spoofed_source")?, 1);

    // Downlink waits in a buffer until the base station has given its TEID.
    server.send_to(b"waited", seen)?;
    lab.wait_for_metric("east-0", "_buffered_bytes", |bytes| bytes > 0)?;
    let tunnel = json!({"session": "internet", "baseStation": "mine", "teid": u32::MAX});
    lab.edit_attachment("phone-3", json!({"tunnels": [tunnel]}))?;
    let (datagram, _) = traffic::receive_gtpu(&station)?;
    let message = Message::parse(&datagram)?;
    let container = message.extensions.session_container();
    assert_eq!(message.header.teid.0, u32::MAX);
    assert_eq!(container.map(|container| container.qfi()), Some(5));
    assert!(message.payload.ends_with(b"waited"));

    // The simulator has had no part in this.
    assert!(!lab.host("phone-3").path().exists());
    Ok(())
}

#[test]
fn no_broken_packet_stops_a_gateway_and_each_is_counted() -> Result<()> {
    const DATAGRAMS: u64 = 5000;
    let lab = campus()?;
    add_spare_station(&lab)?;
    let teid = lab.settled("phone-2")?.serving.uplink.teid.0;
    let flow = lab.open_udp_flow("phone-2", INTERNET)?;
    let counted_before = packets_counted(&lab, "east-0")?;

    // Each datagram has up to three bytes of its headers changed, and may be cut short.
    let mut random = StdRng::seed_from_u64(2152);
    let station = traffic::udp_socket(&lab.host("spare"), (SPARE, PORT))?;
    for _ in 0..DATAGRAMS {
        let payload = vec![0; random.random_range(0..2000)];
        let mut datagram = uplink_g_pdu(teid, SPARE, DISCARD_PORT, &payload);
        for _ in 0..random.random_range(0..4) {
            datagram[random.random_range(0..20)] = random.random();
        }
        datagram.truncate(random.random_range(0..4000));
        station.send_to(&datagram, EAST_GTPU)?;
    }
    eventually(|| {
        let counted = packets_counted(&lab, "east-0")? - counted_before;
        ensure!(counted == DATAGRAMS, "{counted} datagrams are counted");
        Ok(())
    })?;
    flow.exchange(b"still here")
}

/// Returns how many packets a gateway has counted, under any outcome or reason for a drop.
fn packets_counted(lab: &Lab, gateway: &str) -> Result<u64> {
    let mut total = 0;
    for line in lab.fetch(gateway, "/metrics")?.lines() {
        if line.starts_with("baton_gateway_drops") || line.starts_with("baton_gateway_packets") {
            let value = line.rsplit(' ').next().unwrap_or_default();
            total += value.parse::<u64>()?;
        }
    }
    Ok(total)
}

#[test]
fn large_packets_cross_small_links_or_are_answered_too_big() -> Result<()> {
    let lab = Lab::campus(Options {
        gateway_flags: &["--mtu=1300"],
        ..Options::default()
    })?;

    // Full-size packets cross a transport network with a small MTU.
    for host in ["enb-east", "office-0", "east-0"] {
        lab.host(host).ip("link set dev transport mtu 1300")?;
    }
    check_connectivity(&lab, "phone-1", INTERNET)?;

    // A jumbo packet from the data network is fragmented, unless it forbids that.
    use_routed_egress(&lab, "Relay")?;
    lab.host("east-0").ip("link set dev internet mtu 9000")?;
    lab.host("internet").ip("link set dev internet mtu 9000")?;
    let raise_switch_mtu = "
        for port in $(ip -o link show master internet | cut -d' ' -f2 | cut -d@ -f1); do
            ip link set $port mtu 9000
        done";
    shell(&lab, "switches", raise_switch_mtu)?;
    let phone = ue_address(&lab.settled("phone-1")?);
    let may_fragment = format!("ping -c1 -W30 -M dont -s 4000 {phone}");
    shell(&lab, "internet", &may_fragment)?;
    let must_not_fragment = format!("ping -c1 -W30 -M do -s 4000 {phone}");
    let error = shell(&lab, "internet", &must_not_fragment).unwrap_err();
    assert!(error.to_string().contains("mtu = 1500"), "{error}");

    // The phone hears of a small MTU on the data network.
    lab.host("east-0").ip("link set dev internet mtu 1400")?;
    let must_not_fragment = format!("ping -c1 -W30 -M do -s 1450 {INTERNET}");
    let error = shell(&lab, "phone-1", &must_not_fragment).unwrap_err();
    assert!(error.to_string().contains("mtu = 1400"), "{error}");
    Ok(())
}

#[test]
fn a_kernel_setting_that_drops_traffic_is_corrected_or_shown_in_status() -> Result<()> {
    let lab = campus()?;

    // The host is no router. The gateway turns forwarding on for phones, and for nobody else.
    let forwarding = shell(&lab, "east-0", "cat /proc/sys/net/ipv4/ip_forward")?;
    assert_eq!(forwarding, "0\n");
    ping(&lab.host("phone-2"), INTERNET)?;
    lab.host("spare")
        .ip(&format!("route add {INTERNET} via {EAST}"))?;
    send_datagram(&lab, "spare", INTERNET)?;
    lab.dropped("east-0", "transit")?;

    // A warning comes and goes with a strict reverse-path filter.
    for (value, should_warn) in [("1", true), ("0", false)] {
        network::set_sysctl(&lab.host("east-0"), "ipv4/conf/internet/rp_filter", value)?;
        eventually(|| {
            let warnings = lab
                .apiserver
                .kubectl("get gatewaypool east -o jsonpath={..warnings}")?;
            let warns = warnings.contains("rp_filter is strict on internet");
            ensure!(warns == should_warn, "warnings: {warnings}");
            Ok(())
        })?;
    }
    Ok(())
}
