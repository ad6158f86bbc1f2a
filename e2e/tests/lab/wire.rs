//! What is on the links, judged by tshark or by a base station of the test's own.

use std::net::Ipv4Addr;

use baton_e2e::{capture::Capture, network};
use baton_gtpu::{Message, PORT, signalling};
use etherparse::PacketBuilder;
use rand::{RngExt, SeedableRng, rngs::StdRng};

use super::*;

const SPARE: [u8; 4] = [198, 18, 0, 98];
const EAST: ([u8; 4], u16) = ([198, 18, 0, 21], PORT);

fn g_pdu(teid: u32, from: [u8; 4], port: u16, payload: &[u8]) -> Vec<u8> {
    let mut packet = Vec::new();
    PacketBuilder::ipv4(from, [203, 0, 113, 10], 64)
        .udp(4000, port)
        .write(&mut packet, payload)
        .unwrap();
    baton_e2e::testbed::g_pdu(teid, &packet)
}

#[test]
fn tshark_finds_nothing_malformed() -> Result<()> {
    let lab = country(Options::default())?;
    declare_spare(&lab)?;
    let capture = Capture::start(&lab.apiserver)?;
    let udp_flow = lab.open_udp_flow("phone-1", INTERNET)?;
    lab.serve(INTERNET)?;
    for station in ["gnb-far", "enb-west", "enb-east"] {
        let streams = udp_flow.stream(200)?;
        lab.hand_over("phone-1", station)?;
        streams.finish()?;
        udp_flow.exchange(&[7; traffic::FULL_SIZE])?;
        ping(&lab.host("phone-1"), INTERNET)?;
        web::visit(&lab.host("phone-1"), INTERNET, baton_e2e::WAIT_TIMEOUT)?;
    }
    let (spare, mut echo) = (
        traffic::udp_socket(&lab.host("spare"), (SPARE, PORT))?,
        Vec::new(),
    );
    signalling::echo_request(7, &mut echo);
    let unknown_extension = [0x34, 255, 0, 8]
        .into_iter()
        .chain(lab.settled("phone-2")?.serving.uplink.teid.0.to_be_bytes());
    for request in [
        echo,
        g_pdu(1, SPARE, 9, b"stray"),
        unknown_extension
            .chain([0, 0, 0, 0xee, 1, 0, 0, 0])
            .collect(),
    ] {
        spare.send_to(&request, std::net::SocketAddr::from(EAST))?;
        traffic::receive(&spare)?;
    }

    let packets = capture.finish()?;
    let count = |filter: &str| packets.matching(filter).map(|found| found.len());
    let faults = packets.matching(
        "gtp && ip.src != 198.18.0.98 && (_ws.malformed || _ws.expert.severity == error)",
    )?;
    assert_eq!(faults, [""; 0]);
    for present in [
        "gtp.message == 2 && gtp.seq_number == 7 && gtp.recovery == 0",
        "gtp.message == 26 && gtp.teid_data == 1 && gtp.gsn_ipv4 == 198.18.0.21",
        "gtp.message == 31",
        "gtp.message == 254 && ip.dst == 198.18.0.14",
        "gtp && icmp",
        "gtp && ip.fragments",
        "gtp && http.response",
        "gtp.ext_hdr.pdu_ses_con.pdu_type == 1 && ip.dst == 198.18.0.21",
    ] {
        assert!(count(present)? > 0, "{present}");
    }
    assert_eq!(
        count("gtp && ip.dst == 198.18.0.14 && !(gtp.ext_hdr.pdu_ses_con.qos_flow_id == 1)")?,
        0
    );
    assert_eq!(
        count("gtp && ip.dst == 198.18.0.12 && gtp.ext_hdr.pdu_ses_con.qos_flow_id")?,
        0
    );
    assert_eq!(
        count(
            "gtp && ip.dst == 203.0.113.10 && ip.dst == 198.18.0.21 && ip.src != 198.18.0.11 && tcp.options.mss_val > 1416"
        )?,
        0
    );
    Ok(())
}

#[test]
fn a_base_station_of_your_own_is_served_from_the_moment_of_programmed() -> Result<()> {
    let lab = campus()?;
    lab.apply(&object(
        "BaseStation",
        "mine",
        json!({"address": "198.18.0.98", "trackingArea": 1, "system": "5GS"}),
    ))?;
    lab.apply(&phone(3, "mine", json!({"qfi": 5, "ipv4": "100.64.3.3"})))?;
    let ue = lab.until("phone-3", "programmed", |ue| ue.is_programmed())?;
    let teid = ue
        .established("internet")
        .context("no session")?
        .serving
        .uplink
        .teid
        .0;
    let station = traffic::udp_socket(&lab.host("spare"), (SPARE, PORT))?;
    station.connect(std::net::SocketAddr::from(EAST))?;
    let server = traffic::udp_socket(&lab.host("internet"), (INTERNET, 7))?;

    station.send(&g_pdu(teid, [100, 64, 3, 4], 7, b"spoofed"))?;
    station.send(&g_pdu(teid, [100, 64, 3, 3], 7, b"genuine"))?;
    let mut space = [0; 7];
    let (_, seen) = server.recv_from(&mut space)?;
    assert_eq!(
        (&space, lab.dropped("east-0", "spoofed_source")?),
        (b"genuine", 1)
    );

    server.send_to(b"waited", seen)?;
    lab.until_metric("east-0", "_buffered_bytes", |bytes| bytes > 0)?;
    lab.edit_attachment(
        "phone-3",
        json!({"tunnels": [{"session": "internet", "baseStation": "mine", "teid": u32::MAX}]}),
    )?;
    let datagram = traffic::receive(&station)?;
    let message = Message::parse(&datagram)?;
    assert_eq!(
        (
            message.header.teid.0,
            message.extensions.session_container().map(|c| c.qfi())
        ),
        (u32::MAX, Some(5))
    );
    assert!(message.payload.ends_with(b"waited") && !lab.host("phone-3").path().exists());
    Ok(())
}

#[test]
fn no_broken_packet_stops_a_gateway_and_each_is_counted() -> Result<()> {
    let lab = campus()?;
    declare_spare(&lab)?;
    let (teid, udp_flow) = (
        lab.settled("phone-2")?.serving.uplink.teid.0,
        lab.open_udp_flow("phone-2", INTERNET)?,
    );
    let counted = || {
        let page = lab.fetch("east-0", "/metrics")?;
        let ours = page.lines().filter(|line| {
            line.starts_with("baton_gateway_drops") || line.starts_with("baton_gateway_packets")
        });
        ours.map(|line| Ok(line.rsplit(' ').next().unwrap_or_default().parse::<u64>()?))
            .sum::<Result<u64>>()
    };
    let (before, mut random) = (counted()?, StdRng::seed_from_u64(2152));
    let spare = traffic::udp_socket(&lab.host("spare"), (SPARE, PORT))?;
    for _ in 0..5000 {
        let mut datagram = g_pdu(teid, SPARE, 9, &vec![0; random.random_range(0..2000)]);
        for _ in 0..random.random_range(0..4) {
            datagram[random.random_range(0..20)] = random.random();
        }
        datagram.truncate(random.random_range(0..4000));
        spare.send_to(&datagram, std::net::SocketAddr::from(EAST))?;
    }
    eventually(|| {
        counted().and_then(|after| {
            (after == before + 5000)
                .then_some(())
                .context(after - before)
        })
    })?;
    udp_flow.exchange(b"still here")
}

#[test]
fn large_packets_cross_small_links_or_are_answered_too_big() -> Result<()> {
    let lab = Lab::campus(Options {
        gateway_flags: &["--mtu=1300"],
        ..Options::default()
    })?;
    for host in ["enb-east", "office-0", "east-0"] {
        lab.host(host).ip("link set dev transport mtu 1300")?;
    }
    check_connectivity(&lab, "phone-1", INTERNET)?;

    route_egress(&lab, "Relay")?;
    lab.host("east-0").ip("link set dev internet mtu 9000")?;
    lab.host("internet").ip("link set dev internet mtu 9000")?;
    shell(
        &lab,
        "switches",
        "for port in $(ip -o link show master internet | cut -d' ' -f2 | cut -d@ -f1); do ip link set $port mtu 9000; done",
    )?;
    let phone = address(&lab.settled("phone-1")?);
    shell(
        &lab,
        "internet",
        &format!("ping -c1 -W30 -M dont -s 4000 {phone}"),
    )?;
    let answer = shell(
        &lab,
        "internet",
        &format!("ping -c1 -W30 -M do -s 4000 {phone}"),
    )
    .unwrap_err();
    assert!(answer.to_string().contains("mtu = 1500"), "{answer}");

    lab.host("east-0").ip("link set dev internet mtu 1400")?;
    let answer = shell(
        &lab,
        "phone-1",
        &format!("ping -c1 -W30 -M do -s 1450 {INTERNET}"),
    )
    .unwrap_err();
    assert!(answer.to_string().contains("mtu = 1400"), "{answer}");
    Ok(())
}

#[test]
fn a_setting_that_eats_traffic_is_mended_or_shown_in_status() -> Result<()> {
    let lab = campus()?;
    assert_eq!(
        shell(&lab, "east-0", "cat /proc/sys/net/ipv4/ip_forward")?,
        "0\n"
    );
    ping(&lab.host("phone-2"), INTERNET)?;
    // Forwarding was turned on for phones, and for nobody else.
    lab.host("spare").ip(&format!(
        "route add {INTERNET} via {}",
        Ipv4Addr::from(EAST.0)
    ))?;
    knock(&lab, "spare", INTERNET)?;
    lab.dropped("east-0", "transit")?;

    for (value, shown) in [("1", true), ("0", false)] {
        network::set(&lab.host("east-0"), "ipv4/conf/internet/rp_filter", value)?;
        eventually(|| {
            let warnings = lab
                .apiserver
                .kubectl("get gatewaypool east -o jsonpath={..warnings}")?;
            ensure!(
                warnings.contains("rp_filter is strict on internet") == shown,
                "warnings: {warnings}"
            );
            Ok(())
        })?;
    }
    Ok(())
}
