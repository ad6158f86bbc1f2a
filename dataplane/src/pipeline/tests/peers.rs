use super::*;

const PEER_TEID: u32 = 4242;
const FAR_PHONE: [u8; 4] = [100, 65, 0, 2];

fn peered() -> Bench {
    let (mut bench, mut config) = (Bench::with(anchor()), config());
    let routes = vec![wire::PeerRoute {
        prefix: "100.65.0.0/16".into(),
        via: NEXT_GATEWAY.into(),
    }];
    config.data_networks[0].pools.push("100.65.0.0/16".into());
    config.data_networks[0].peering = Some(wire::Peering {
        teid: PEER_TEID,
        routes,
    });
    let other = wire::DataNetwork {
        name: "ims".into(),
        pools: vec!["100.66.0.0/16".into()],
        ..config.data_networks[0].clone()
    };
    config.data_networks.push(other);
    bench.configure(&config);
    bench
}

#[test]
fn traffic_between_phones_stays_in_their_data_network() {
    let mut bench = peered();
    assert_eq!(
        (bench.uplink_to(FAR_PHONE), bench.headers()),
        (Ok(Outcome::ToPeerGateway), vec![(Kind::G_PDU, PEER_TEID)])
    );
    assert_eq!(bench.uplink_to([100, 66, 0, 2]), Err(DropReason::UeToUe));
    assert_eq!(bench.uplink_to([100, 64, 9, 9]), Err(DropReason::NoSession));

    assert_eq!(
        bench.datagram(&g_pdu(PEER_TEID, &udp(FAR_PHONE, PHONE, b""))),
        Ok(Outcome::SentDownlink)
    );
    for (teid, from, to) in [
        (9, FAR_PHONE, PHONE),
        (PEER_TEID, SERVER, PHONE),
        (PEER_TEID, FAR_PHONE, SERVER),
    ] {
        assert_eq!(
            bench.datagram(&g_pdu(teid, &udp(from, to, b""))),
            Err(DropReason::UnknownTeid)
        );
    }
}

#[test]
fn a_packet_that_gateways_pass_to_and_fro_expires() {
    let (mut bench, mut datagram) = (peered(), g_pdu(PEER_TEID, &udp(PHONE, FAR_PHONE, b"")));
    for _ in 1..64 {
        assert_eq!(bench.datagram(&datagram), Ok(Outcome::ToPeerGateway));
        datagram = bench.out.datagrams().next().unwrap().1.to_vec();
    }
    assert_eq!(bench.datagram(&datagram), Err(DropReason::TtlExpired));
}
