//! Traffic between UEs, within a gateway and between gateways.

use baton_gtpu::Kind;
use baton_proto as wire;

use super::{
    fixtures::{NEXT_GATEWAY, SERVER, UE, anchor, config, g_pdu, udp},
    gateway::TestGateway,
};
use crate::pipeline::{DropReason, Outcome};

const PEERING_TEID: u32 = 4242;
/// A UE of the same data network, which the next gateway anchors.
const FAR_UE: [u8; 4] = [100, 65, 0, 2];
/// A UE of another data network.
const IMS_UE: [u8; 4] = [100, 66, 0, 2];

/// An anchor with two data networks, in each of which UEs may reach each other.
fn gateway_with_peering() -> TestGateway {
    let mut config = config();
    let internet = &mut config.data_networks[0];
    internet.pools.push("100.65.0.0/16".into());
    internet.peering = Some(wire::Peering {
        teid: PEERING_TEID,
        routes: vec![wire::PeerRoute {
            prefix: "100.65.0.0/16".into(),
            via: NEXT_GATEWAY.into(),
        }],
    });
    let ims = wire::DataNetwork {
        name: "ims".into(),
        pools: vec!["100.66.0.0/16".into()],
        ..internet.clone()
    };
    config.data_networks.push(ims);
    let mut gateway = TestGateway::new(anchor());
    gateway.configure(&config);
    gateway
}

#[test]
fn traffic_between_ues_stays_in_their_data_network() {
    let mut gateway = gateway_with_peering();
    assert_eq!(gateway.uplink_to(FAR_UE), Ok(Outcome::ToPeerGateway));
    assert_eq!(gateway.sent_headers(), [(Kind::G_PDU, PEERING_TEID)]);
    assert_eq!(gateway.uplink_to(IMS_UE), Err(DropReason::UeToUe));
    let unassigned = [100, 64, 9, 9];
    assert_eq!(gateway.uplink_to(unassigned), Err(DropReason::NoSession));

    let reply = g_pdu(PEERING_TEID, &udp(FAR_UE, UE, b""));
    assert_eq!(gateway.datagram(&reply), Ok(Outcome::SentDownlink));
    for (teid, from, to) in [
        (9, FAR_UE, UE),
        (PEERING_TEID, SERVER, UE),
        (PEERING_TEID, FAR_UE, SERVER),
    ] {
        let stray = g_pdu(teid, &udp(from, to, b""));
        assert_eq!(gateway.datagram(&stray), Err(DropReason::UnknownTeid));
    }
}

#[test]
fn a_packet_that_gateways_pass_to_and_fro_expires() {
    let mut gateway = gateway_with_peering();
    let mut datagram = g_pdu(PEERING_TEID, &udp(UE, FAR_UE, b""));
    for _ in 1..64 {
        assert_eq!(gateway.datagram(&datagram), Ok(Outcome::ToPeerGateway));
        let (_, passed_on) = gateway.first_datagram();
        datagram = passed_on.to_vec();
    }
    assert_eq!(gateway.datagram(&datagram), Err(DropReason::TtlExpired));
}
