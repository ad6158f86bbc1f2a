//! Live probes, which are really sent and are nobody's traffic.

use baton_proto as wire;
use etherparse::PacketBuilder;

use super::{
    fixtures::{
        BASE_STATION, OTHER_UE, SERVER, SESSION, UE, UPLINK_TEID, anchor, g_pdu, idle_anchor,
        other_ues_anchor, udp,
    },
    gateway::TestGateway,
};
use crate::pipeline::Outcome;

/// Has the gateway send a packet in the name of the UE's session.
fn send_probe(gateway: &mut TestGateway, teid: u32, source: [u8; 4]) -> Result<(), &'static str> {
    let probe = wire::Probe {
        session: SESSION.into(),
        packet: Some(wire::Packet {
            peer: BASE_STATION.into(),
            bytes: g_pdu(teid, &udp(source, SERVER, b"")),
        }),
        send: true,
        seconds: 1,
    };
    gateway.begin_batch();
    gateway.pipeline.start_probe(7, &probe, &mut gateway.out)
}

/// The server's reply to the probe.
fn reply() -> Vec<u8> {
    let mut packet = Vec::new();
    let headers = PacketBuilder::ipv4(SERVER, UE, 64).udp(2, 1);
    headers.write(&mut packet, b"").unwrap();
    packet
}

#[test]
fn a_probe_is_sent_and_its_reply_is_kept_from_the_ue_and_neither_is_counted() {
    for (hop, outcome) in [
        (anchor(), Outcome::SentDownlink),
        (idle_anchor(), Outcome::Buffered),
    ] {
        let gateway = &mut TestGateway::new(hop);
        send_probe(gateway, UPLINK_TEID, UE).unwrap();
        assert_eq!(gateway.out.packets().count(), 1);

        gateway.begin_batch();
        gateway.pipeline.handle_packet(&reply(), &mut gateway.out);
        assert_eq!(gateway.sent_headers(), []);
        assert_eq!(gateway.out.downlink_waiting().len(), 0);
        let sighting = gateway.out.take_captured().pop().unwrap().packet;
        assert!(sighting.reply);
        assert_eq!(sighting.ruling.unwrap().verdict, outcome.label());
        let usage = gateway.pipeline.session_usage(&SESSION.into()).unwrap();
        assert_eq!(
            [
                usage.uplink_packets,
                usage.downlink_packets,
                usage.buffered_packets
            ],
            [0; 3]
        );

        // The UE's other traffic goes on meanwhile, and so do the probe's ports afterwards.
        assert_eq!(gateway.downlink_from(SERVER), Ok(outcome));
        gateway.pipeline.stop_probe(7);
        assert_eq!(gateway.packet(&reply()), Ok(outcome));
    }
}

#[test]
fn a_probe_cannot_use_another_ues_address_or_tunnel() {
    let gateway = &mut TestGateway::new(anchor());
    let other = other_ues_anchor();
    gateway.put_session("other/internet", other.clone());
    for (teid, source) in [
        (UPLINK_TEID, OTHER_UE),
        (other.uplink_teid, UE),
        (other.uplink_teid, OTHER_UE),
    ] {
        assert!(send_probe(gateway, teid, source).is_err());
        assert_eq!(gateway.out.packets().count(), 0);
    }
}
