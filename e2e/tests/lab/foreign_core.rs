//! Baton in front of another core, such as Debian's osmo-ggsn.

use std::net::Ipv4Addr;

use baton_crds::Endpoint;
use baton_e2e::{
    ggsn::{Ggsn, Pdp},
    testbed::{g_pdu, udp},
};
use baton_gtpu::{Message, PORT};

use super::{
    data_off::{arrange, blocked},
    usage::{records, total},
    *,
};

const GGSN: Ipv4Addr = Ipv4Addr::new(198, 18, 0, 98);

/// Returns the attachment's `foreignAnchors`, and the context.
fn set_context(
    ggsn: &Ggsn,
    imsi: u8,
    existing: Option<&Pdp>,
    downlink: Endpoint,
) -> Result<(serde_json::Value, Pdp)> {
    let IpAddr::V4(address) = downlink.address.0 else {
        unreachable!()
    };
    let context = ggsn.set_context(imsi, existing, (address, downlink.teid.0))?;
    let uplink = json!({"address": GGSN, "teid": context.uplink_teid});
    Ok((
        json!([{"session": "internet", "ipv4": context.address, "uplink": uplink}]),
        context,
    ))
}

#[test]
fn a_local_gateway_stands_in_front_of_osmo_ggsn() -> Result<()> {
    let lab = campus()?;
    let (behind, server) = (
        lab.apiserver.network.add_host("behind-ggsn")?,
        "172.29.0.10".parse()?,
    );
    lab.host("spare").ip(&format!(
        "link add gi up type veth peer name gi netns {}\naddress add 172.29.0.1/24 dev gi",
        behind.0
    ))?;
    behind.ip(
        "address add 172.29.0.10/24 dev gi\nlink set gi up\nroute add default via 172.29.0.1",
    )?;
    baton_e2e::network::set(&lab.host("spare"), "ipv4/ip_forward", "1")?;
    eventually(|| shell(&lab, "spare", "ip link show gi | grep 'state UP'"))?;
    let (spare, sgsn) = (lab.host("spare"), [198, 18, 0, 99].into());
    let ggsn = Ggsn::start(
        (&spare, GGSN),
        (&spare, sgsn),
        "172.30.0.0/24",
        &lab.apiserver.place,
    )?;
    let core_downlink = |ue: &str| {
        let ue = lab.until(ue, "programmed", |ue| ue.is_programmed())?;
        ue.established("internet")
            .and_then(|session| session.core_downlink)
            .context("no coreDownlink")
    };
    lab.edit(
        "phone-2",
        json!({"metadata": {"labels": {"team": "engineering"}}}),
    )?;

    // Baton's endpoint first, then the core's.
    lab.edit_attachment(
        "phone-1",
        json!({"foreignAnchors": [{"session": "internet"}]}),
    )?;
    let downlink = core_downlink("phone-1")?;
    lab.edit_attachment(
        "phone-1",
        json!({"foreignAnchors": set_context(&ggsn, 1, None, downlink)?.0}),
    )?;

    // The core's first, then Baton's.
    let (anchors, context) = set_context(
        &ggsn,
        2,
        None,
        Endpoint {
            teid: baton_crds::Teid(1),
            ..downlink
        },
    )?;
    lab.edit_attachment("phone-2", json!({"foreignAnchors": anchors}))?;
    set_context(&ggsn, 2, Some(&context), core_downlink("phone-2")?)?;

    for ue in ["phone-1", "phone-2"] {
        let session = lab.settled(ue)?;
        assert_eq!(hops(&session.serving), "office-0:Local");
        assert!(address(&session).to_string().starts_with("172.30.0."));
        assert_eq!(
            access::reach(&lab, ue, ENGINEERING)?.seen.ip().to_string(),
            "192.0.2.1"
        );
        assert_eq!(
            traffic::check_connectivity(&lab.host(ue), &behind, server)?,
            address(&session)
        );
    }
    let moved = lab.hand_over("phone-1", "enb-west")?;
    assert_eq!(
        (&*hops(&moved.serving), moved.core_downlink),
        ("west-0:Relay east-0:Relay office-0:Relay", Some(downlink))
    );
    ping(&lab.host("phone-1"), server)
}

/// The test plays the base station and the core.
#[test]
fn data_off_holds_in_front_of_a_foreign_anchor_and_can_spare_its_dhcp() -> Result<()> {
    let lab = campus()?;
    let (phone, server) = ([172, 30, 0, 2], [172, 29, 0, 10]);
    let station = traffic::udp_socket(&lab.host("spare"), ([198, 18, 0, 99], PORT))?;
    let core = traffic::udp_socket(&lab.host("spare"), (GGSN, PORT))?;
    lab.apply(&object(
        "BaseStation",
        "mine",
        json!({"address": "198.18.0.99", "trackingArea": 2}),
    ))?;
    let attachment = json!({
        "baseStation": "mine",
        "tunnels": [{"session": "internet", "baseStation": "mine", "teid": 7}],
        "foreignAnchors": [{"session": "internet", "ipv4": "172.30.0.2", "uplink": {"address": GGSN, "teid": 8}}],
    });
    let sessions = json!([{"name": "internet", "dataNetwork": "internet"}]);
    let spec = json!({"imsi": "001010000000009", "dataOff": true, "sessions": sessions, "attachment": attachment});
    lab.apply(&object("UserEquipment", "visitor", spec))?;
    let ue = lab.until("visitor", "programmed", |ue| ue.is_programmed())?;
    let session = ue.established("internet").context("no session")?;
    let ways = [
        (&station, session.serving.uplink),
        (&core, session.core_downlink.context("no endpoint")?),
    ];
    let send = |way: usize, packet: &[u8]| {
        let (from, to) = ways[way];
        from.send_to(&g_pdu(to.teid.0, packet), (to.address.0, PORT))
    };
    let ordinary = [
        udp((phone, 9), (server, 9), b"up"),
        udp((server, 9), (phone, 9), b"down"),
    ];
    let dhcp = [
        udp(([0; 4], 68), ([255; 4], 67), b"discover"),
        udp((server, 67), ([255; 4], 68), b"offer"),
    ];
    for way in [0, 1] {
        blocked(&lab, "west-0", || send(way, &dhcp[way]))?;
    }

    arrange(
        &lab,
        json!({"exemptions": [{"name": "addresses", "addressManagement": true}]}),
    )?;
    // Its status then shows that the gateway has the exemption.
    lab.edit_attachment("visitor", json!({"registration": "PacketOnly"}))?;
    lab.until("visitor", "programmed", |ue| ue.is_programmed())?;
    send(0, &dhcp[0])?;
    assert_eq!(Message::parse(&traffic::receive(&core)?)?.payload, dhcp[0]);
    for way in [0, 1] {
        blocked(&lab, "west-0", || send(way, &ordinary[way]))?;
    }
    send(1, &dhcp[1])?;
    assert_eq!(
        Message::parse(&traffic::receive(&station)?)?.payload,
        dhcp[1]
    );
    lab.apiserver.kubectl("delete ue visitor")?;
    let usage = records(&lab, "visitor", |records| !records.is_empty())?;
    assert_eq!(
        (total(&usage, "core"), total(&usage, "exempt")),
        ([[0; 2]; 2], [[1, 36], [1, 33]])
    );
    assert_eq!(usage[0]["foreignAnchor"], true);
    Ok(())
}
