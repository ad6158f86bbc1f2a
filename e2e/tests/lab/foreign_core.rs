//! A local gateway in front of Debian's osmo-ggsn. The test plays the SGSN.

use std::net::{Ipv4Addr, UdpSocket};

use baton_crds::Endpoint;
use baton_e2e::process::Process;

use super::*;

const GGSN: Ipv4Addr = Ipv4Addr::new(198, 18, 0, 98);
const CONTROL_PORT: u16 = 2123;
const CONFIG: &str = "\
ggsn ggsn0
 gtp state-dir .
 gtp bind-ip 198.18.0.98
 apn internet
  gtpu-mode tun
  tun-device core0
  type-support v4
  ip prefix dynamic 172.30.0.0/24
  ip ifconfig 172.30.0.0/24
  no shutdown
 default-apn internet
 no shutdown ggsn
";

/// A GTPv1-C exchange (TS 29.060). Returns the answer's elements as type and value.
fn request(sgsn: &UdpSocket, kind: u8, teid: &[u8], elements: &[(u8, &[u8])]) -> Result<Vec<(u8, Vec<u8>)>> {
    let mut body = vec![rand::random(), rand::random(), 0, 0];
    for (kind, value) in elements {
        body.push(*kind);
        body.extend((*kind >= 128).then(|| (value.len() as u16).to_be_bytes()).into_iter().flatten());
        body.extend(*value);
    }
    sgsn.send(&[&[0x32, kind][..], &(body.len() as u16).to_be_bytes(), teid, &body].concat())?;
    let answer = traffic::receive(sgsn)?;
    let (mut rest, mut found) = (&answer[12..], Vec::new());
    while let [kind, after @ ..] = rest {
        let (length, after) = match (kind, after) {
            (1 | 8 | 14, _) => (1, after),
            (128.., [high, low, after @ ..]) => (u16::from_be_bytes([*high, *low]).into(), after),
            _ => (4, after),
        };
        found.push((*kind, after[..length].to_vec()));
        rest = &after[length..];
    }
    ensure!(found.first() == Some(&(1, vec![128])), "the GGSN refused: {found:?}");
    Ok(found)
}

/// Creates a PDP context, or with `existing` points that one at a new downlink endpoint.
/// Returns the attachment's `foreignAnchors`, and the context's control TEID.
fn set_context(
    sgsn: &UdpSocket,
    imsi: u8,
    existing: Option<&[u8]>,
    downlink: Endpoint,
) -> Result<(serde_json::Value, Vec<u8>)> {
    let IpAddr::V4(address) = downlink.address.0 else { unreachable!() };
    let (identity, teid, address) =
        ([0, 1, 1, 0, 0, 0, 0, 0xf0 | imsi], downlink.teid.0.to_be_bytes(), address.octets());
    let mut elements: Vec<(u8, &[u8])> = vec![
        (2, &identity),
        (15, &[0xfc]),
        (16, &teid),
        (17, &teid),
        (20, &[5]),
        (128, &[0xf1, 0x21]),
        (131, b"\x08internet"),
        (133, &[198, 18, 0, 99]),
        (133, &address),
        (134, &[0x91, 0x21, 0x43]),
        (135, &[0, 0x0b, 0x92, 0x1f]),
    ];
    elements.retain(|(kind, _)| existing.is_none() || ![2, 15, 128, 131, 134].contains(kind));
    let answer =
        request(sgsn, if existing.is_some() { 18 } else { 16 }, existing.unwrap_or(&[0; 4]), &elements)?;
    let last_four = |kind: u8| Some(*answer.iter().find(|(theirs, _)| *theirs == kind)?.1.last_chunk::<4>()?);
    let uplink = json!({"address": GGSN, "teid": last_four(16).map(u32::from_be_bytes)});
    let anchors =
        json!([{"session": "internet", "ipv4": last_four(128).map(Ipv4Addr::from), "uplink": uplink}]);
    Ok((anchors, last_four(17).unwrap_or_default().into()))
}

#[test]
fn a_local_gateway_stands_in_front_of_osmo_ggsn() -> Result<()> {
    let lab = campus()?;
    let (behind, server) = (lab.rig.network.add_host("behind-ggsn")?, "172.29.0.10".parse()?);
    lab.host("spare").ip(&format!(
        "link add gi up type veth peer name gi netns {}\naddress add 172.29.0.1/24 dev gi",
        behind.0
    ))?;
    behind.ip("address add 172.29.0.10/24 dev gi\nlink set gi up\nroute add default via 172.29.0.1")?;
    baton_e2e::network::set(&lab.host("spare"), "ipv4/ip_forward", "1")?;
    std::fs::write(lab.rig.scratch.path().join("ggsn.cfg"), CONFIG)?;
    let mut command = inside(&lab.host("spare"), "osmo-ggsn");
    command.current_dir(&lab.rig.scratch).args(["-c", "ggsn.cfg"]);
    let _ggsn = Process::start(command, &lab.rig.log("osmo-ggsn"))?;
    eventually(|| {
        shell(
            &lab,
            "spare",
            "ss -uln | grep :2123 && ip link show core0 && ip link show gi | grep 'state UP'",
        )
    })?;
    let sgsn = traffic::udp_socket(&lab.host("spare"), ([198, 18, 0, 99], CONTROL_PORT))?;
    sgsn.connect((GGSN, CONTROL_PORT))?;
    let core_downlink = |ue: &str| {
        let ue = lab.until(ue, "programmed", |ue| ue.is_programmed())?;
        ue.established("internet").and_then(|session| session.core_downlink).context("no coreDownlink")
    };
    lab.edit("phone-2", json!({"metadata": {"labels": {"team": "engineering"}}}))?;

    // Baton's endpoint first, then the core's.
    lab.edit_attachment("phone-1", json!({"foreignAnchors": [{"session": "internet"}]}))?;
    let downlink = core_downlink("phone-1")?;
    lab.edit_attachment("phone-1", json!({"foreignAnchors": set_context(&sgsn, 1, None, downlink)?.0}))?;

    // The core's first, then Baton's.
    let (anchors, context) = set_context(&sgsn, 2, None, Endpoint { teid: baton_crds::Teid(1), ..downlink })?;
    lab.edit_attachment("phone-2", json!({"foreignAnchors": anchors}))?;
    set_context(&sgsn, 2, Some(&context), core_downlink("phone-2")?)?;

    for ue in ["phone-1", "phone-2"] {
        let session = lab.settled(ue)?;
        assert_eq!(hops(&session.serving), "office-0:Local");
        assert!(address(&session).to_string().starts_with("172.30.0."));
        assert_eq!(access::reach(&lab, ue, ENGINEERING)?.seen.ip().to_string(), "192.0.2.1");
        assert_eq!(traffic::exercise(&lab.host(ue), &behind, server)?, address(&session));
    }
    let moved = lab.hand_over("phone-1", "enb-west")?;
    assert_eq!(
        (&*hops(&moved.serving), moved.core_downlink),
        ("west-0:Relay east-0:Relay office-0:Relay", Some(downlink))
    );
    ping(&lab.host("phone-1"), server)
}
