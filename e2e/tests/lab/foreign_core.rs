//! Baton in front of another core's anchor, such as Debian's osmo-ggsn.

use std::net::{IpAddr, Ipv4Addr, UdpSocket};

use anyhow::{Context, Result, bail};
use baton_crds::{Endpoint, Teid};
use baton_e2e::{
    Netns, eventually,
    ggsn::{Ggsn, PdpContext},
    lab::{ENGINEERING, Lab},
    network,
    testbed::{g_pdu, udp},
    traffic::{self, ping},
};
use baton_gtpu::{Message, PORT};
use serde_json::json;

use crate::support::{
    data_off::{check_blocked, set_data_off_policy},
    packets::{open_flow_when_reachable, shell},
    setup::{OTHER_SPARE, SPARE, apply_object, campus, set_team},
    status::{hops, internet_session, ue_address, until_ue_programmed},
    usage::{Usage, Volume, total, until_records},
};

/// The address of the foreign anchor.
const GGSN: Ipv4Addr = SPARE;
/// The address of a server behind the foreign anchor.
const SERVER: IpAddr = IpAddr::V4(Ipv4Addr::new(172, 29, 0, 10));

#[test]
fn a_local_gateway_stands_in_front_of_osmo_ggsn() -> Result<()> {
    let lab = campus()?;
    let server_host = add_server_behind_ggsn(&lab)?;
    let spare = lab.host("spare");
    let ggsn = Ggsn::start(
        (&spare, GGSN),
        (&spare, OTHER_SPARE),
        "172.30.0.0/24",
        &lab.apiserver.instance,
    )?;
    set_team(&lab, "phone-2", "engineering")?;

    // For phone-1, Baton gives its endpoint first, and then the core.
    let anchor_to_come = json!({"foreignAnchors": [{"session": "internet"}]});
    lab.edit_attachment("phone-1", anchor_to_come)?;
    let downlink = core_downlink(&lab, "phone-1")?;
    let context = set_pdp_context(&ggsn, 1, None, downlink)?;
    set_foreign_anchor(&lab, "phone-1", &context)?;

    // For phone-2, the core gives its endpoint first, and then Baton.
    let placeholder = Endpoint {
        teid: Teid(1),
        ..downlink
    };
    let context = set_pdp_context(&ggsn, 2, None, placeholder)?;
    set_foreign_anchor(&lab, "phone-2", &context)?;
    set_pdp_context(&ggsn, 2, Some(&context), core_downlink(&lab, "phone-2")?)?;

    // Each has the core's address, and reaches both the office and the core's data network.
    for ue in ["phone-1", "phone-2"] {
        let session = lab.settled(ue)?;
        let address = ue_address(&session);
        assert_eq!(hops(&session.serving), "office-0:Local");
        assert!(address.to_string().starts_with("172.30.0."));
        let office = open_flow_when_reachable(&lab, ue, ENGINEERING)?;
        assert_eq!(office.phone_address.ip().to_string(), "192.0.2.1");
        let seen = traffic::check_connectivity(&lab.host(ue), &server_host, SERVER)?;
        assert_eq!(seen, address);
    }

    // A move keeps the endpoint that the core knows.
    let moved = lab.hand_over("phone-1", "enb-west")?;
    assert_eq!(
        hops(&moved.serving),
        "west-0:Relay east-0:Relay office-0:Relay"
    );
    assert_eq!(moved.core_downlink, Some(downlink));
    ping(&lab.host("phone-1"), SERVER)
}

/// Adds a host with the address [`SERVER`], on the Gi side of `spare`, where the GGSN runs.
fn add_server_behind_ggsn(lab: &Lab) -> Result<Netns> {
    let server = lab.apiserver.network.add_host("behind-ggsn")?;
    let spare = lab.host("spare");
    spare.ip(&format!(
        "link add gi up type veth peer name gi netns {}\n\
         address add 172.29.0.1/24 dev gi",
        server.0
    ))?;
    server.ip(&format!(
        "address add {SERVER}/24 dev gi\n\
         link set gi up\n\
         route add default via 172.29.0.1"
    ))?;
    network::set_sysctl(&spare, "ipv4/ip_forward", "1")?;
    eventually(|| shell(lab, "spare", "ip link show gi | grep 'state UP'"))?;
    Ok(server)
}

/// Creates a PDP context at the GGSN, or points an `existing` one at a new downlink endpoint.
fn set_pdp_context(
    ggsn: &Ggsn,
    imsi: u8,
    existing: Option<&PdpContext>,
    downlink: Endpoint,
) -> Result<PdpContext> {
    let IpAddr::V4(address) = downlink.address.0 else {
        bail!("the lab's GGSN takes only IPv4 endpoints");
    };
    ggsn.set_context(imsi, existing, (address, downlink.teid.0))
}

/// Writes a PDP context's address and uplink endpoint into a UE's attachment.
fn set_foreign_anchor(lab: &Lab, ue: &str, context: &PdpContext) -> Result<()> {
    let anchor = json!({
        "session": "internet",
        "ipv4": context.address,
        "uplink": {"address": GGSN, "teid": context.uplink_teid},
    });
    lab.edit_attachment(ue, json!({"foreignAnchors": [anchor]}))?;
    Ok(())
}

/// Waits until a UE is Programmed, and returns the endpoint for its foreign anchor's downlink.
fn core_downlink(lab: &Lab, ue: &str) -> Result<Endpoint> {
    let session = internet_session(&until_ue_programmed(lab, ue)?)?;
    session.core_downlink.context("no coreDownlink")
}

/// One end of a session's path, which the test plays: the base station or the foreign anchor.
struct TunnelPeer {
    socket: UdpSocket,
    /// The gateway's endpoint, to which this end sends.
    gateway: Endpoint,
}

impl TunnelPeer {
    /// Sends an IP packet through the tunnel.
    fn send(&self, packet: &[u8]) -> std::io::Result<usize> {
        let datagram = g_pdu(self.gateway.teid.0, packet);
        self.socket
            .send_to(&datagram, (self.gateway.address.0, PORT))
    }

    /// Returns the next IP packet that comes through the tunnel.
    fn receive(&self) -> Result<Vec<u8>> {
        let (datagram, _) = traffic::receive_gtpu(&self.socket)?;
        Ok(Message::parse(&datagram)?.payload.to_vec())
    }
}

#[test]
fn data_off_holds_in_front_of_a_foreign_anchor_and_can_spare_its_dhcp() -> Result<()> {
    let lab = campus()?;
    let station_socket = traffic::udp_socket(&lab.host("spare"), (OTHER_SPARE, PORT))?;
    let core_socket = traffic::udp_socket(&lab.host("spare"), (GGSN, PORT))?;
    let station_spec = json!({"address": OTHER_SPARE, "trackingArea": 2});
    apply_object(&lab, "BaseStation", "mine", station_spec)?;
    let visitor = json!({
        "imsi": "001010000000009",
        "dataOff": true,
        "sessions": [{"name": "internet", "dataNetwork": "internet"}],
        "attachment": {
            "baseStation": "mine",
            "tunnels": [{"session": "internet", "baseStation": "mine", "teid": 7}],
            "foreignAnchors": [{
                "session": "internet",
                "ipv4": "172.30.0.2",
                "uplink": {"address": GGSN, "teid": 8},
            }],
        },
    });
    apply_object(&lab, "UserEquipment", "visitor", visitor)?;
    let session = internet_session(&until_ue_programmed(&lab, "visitor")?)?;
    let station = TunnelPeer {
        socket: station_socket,
        gateway: session.serving.uplink,
    };
    let core = TunnelPeer {
        socket: core_socket,
        gateway: session.core_downlink.context("no endpoint")?,
    };

    let phone = Ipv4Addr::new(172, 30, 0, 2);
    let uplink = udp((phone, 9), (SERVER, 9), b"up");
    let downlink = udp((SERVER, 9), (phone, 9), b"down");
    let no_address = Ipv4Addr::UNSPECIFIED;
    let dhcp_discover = udp((no_address, 68), (Ipv4Addr::BROADCAST, 67), b"discover");
    let dhcp_offer = udp((SERVER, 67), (Ipv4Addr::BROADCAST, 68), b"offer");

    // With no exemption, DHCP is blocked.
    check_blocked(&lab, "west-0", || station.send(&dhcp_discover))?;
    check_blocked(&lab, "west-0", || core.send(&dhcp_offer))?;

    // With one, DHCP passes and nothing else does. The edit of the UE only makes its status show
    // when the gateway has the exemption.
    let exemption = json!({"name": "addresses", "addressManagement": true});
    set_data_off_policy(&lab, json!({"exemptions": [exemption]}))?;
    lab.edit_attachment("visitor", json!({"registration": "PacketOnly"}))?;
    until_ue_programmed(&lab, "visitor")?;
    station.send(&dhcp_discover)?;
    assert_eq!(core.receive()?, dhcp_discover);
    check_blocked(&lab, "west-0", || station.send(&uplink))?;
    check_blocked(&lab, "west-0", || core.send(&downlink))?;
    core.send(&dhcp_offer)?;
    assert_eq!(station.receive()?, dhcp_offer);

    // Only those two packets are counted, as exempt.
    lab.apiserver.kubectl("delete ue visitor")?;
    let records = until_records(&lab, "visitor", |records| !records.is_empty())?;
    let dhcp_usage = Usage {
        uplink: Volume {
            packets: 1,
            bytes: 36,
        },
        downlink: Volume {
            packets: 1,
            bytes: 33,
        },
    };
    assert_eq!(total(&records, "core"), Usage::default());
    assert_eq!(total(&records, "exempt"), dhcp_usage);
    assert_eq!(records[0]["foreignAnchor"], true);
    Ok(())
}
