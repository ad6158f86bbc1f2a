//! A local gateway's answers to DNS queries.

use baton_proto as wire;
use etherparse::PacketBuilder;
use hickory_proto::{
    op::{Message, Query},
    rr::{Name, RecordType},
};

use super::{
    fixtures::{UE, UPLINK_TEID, buffering, config, g_pdu, local_gateway, relay},
    gateway::TestGateway,
};
use crate::pipeline::Outcome::{Buffered, DnsAnswered, RelayedUplink};

const RESOLVER: [u8; 4] = [203, 0, 113, 53];
const UE_PORT: u16 = 4000;
const QUERY_ID: u16 = 77;
/// A host with two addresses, in the subnet that admits the UE.
const WIKI: &str = "wiki.hq.example.";

fn host(last_octet: u8, name: &str) -> wire::Host {
    wire::Host {
        address: vec![192, 0, 2, last_octet],
        names: vec![name.into()],
    }
}

/// A gateway whose two subnets have hosts.
fn gateway_with_hosts(hop: wire::Hop) -> TestGateway {
    let mut config = config();
    config.subnets[0].hosts = vec![host(10, "wiki.hq.example"), host(11, "wiki.hq.example")];
    config.subnets[1].hosts = vec![host(140, "ledger.hq.example")];
    let mut gateway = TestGateway::new(hop);
    gateway.configure(&config);
    gateway
}

/// A G-PDU with the UE's query.
fn query(name: &str, record_type: RecordType) -> Vec<u8> {
    let mut query = Message::query();
    query.metadata.id = QUERY_ID;
    query.add_query(Query::query(Name::from_ascii(name).unwrap(), record_type));
    let mut packet = Vec::new();
    let headers = PacketBuilder::ipv4(UE, RESOLVER, 64).udp(UE_PORT, 53);
    headers
        .write(&mut packet, &query.to_vec().unwrap())
        .unwrap();
    g_pdu(UPLINK_TEID, &packet)
}

/// The records in the response that the gateway has sent, which must match the query.
fn answers(gateway: &TestGateway) -> Vec<String> {
    let packet = gateway.sent()[0].payload;
    assert_eq!(packet[12..16], RESOLVER);
    assert_eq!(packet[16..20], UE);
    assert_eq!(packet[20..22], 53u16.to_be_bytes());
    assert_eq!(packet[22..24], UE_PORT.to_be_bytes());
    let response = Message::from_vec(&packet[28..]).unwrap();
    assert_eq!(response.metadata.id, QUERY_ID);
    response.answers.iter().map(ToString::to_string).collect()
}

#[test]
fn a_local_gateway_answers_for_the_hosts_of_subnets_that_admit_the_ue() {
    let mut gateway = gateway_with_hosts(local_gateway());
    let in_mixed_case = query("Wiki.HQ.example.", RecordType::A);
    assert_eq!(gateway.datagram(&in_mixed_case), Ok(DnsAnswered));
    assert_eq!(
        answers(&gateway),
        [
            "Wiki.HQ.example. 30 IN A 192.0.2.10",
            "Wiki.HQ.example. 30 IN A 192.0.2.11"
        ]
    );

    let for_ipv6 = query(WIKI, RecordType::AAAA);
    assert_eq!(gateway.datagram(&for_ipv6), Ok(DnsAnswered));
    assert!(answers(&gateway).is_empty());

    for other in [
        "ledger.hq.example.",
        "www.wiki.hq.example.",
        "example.net.",
        ".",
    ] {
        let verdict = gateway.datagram(&query(other, RecordType::A));
        assert_eq!(verdict, Ok(RelayedUplink), "{other}");
    }
}

#[test]
fn a_plain_relay_answers_no_query() {
    let mut gateway = gateway_with_hosts(relay());
    let verdict = gateway.datagram(&query(WIKI, RecordType::A));
    assert_eq!(verdict, Ok(RelayedUplink));
}

#[test]
fn an_answer_waits_for_the_downlink_tunnel() {
    let mut gateway = gateway_with_hosts(buffering(local_gateway()));
    assert_eq!(gateway.datagram(&query(WIKI, RecordType::A)), Ok(Buffered));
    gateway.set_hop(local_gateway());
    assert_eq!(answers(&gateway).len(), 2);
}

#[test]
fn a_damaged_query_is_answered_or_passed_on() {
    // The GTP-U and IP headers stay whole.
    const UDP_OFFSET: usize = 28;
    let mut gateway = gateway_with_hosts(local_gateway());
    let whole = query(WIKI, RecordType::A);
    for offset in UDP_OFFSET..whole.len() {
        for value in [0, 1, 0x40, 0xc0, 0xff] {
            let mut damaged = whole.clone();
            damaged[offset] = value;
            let verdict = gateway.datagram(&damaged);
            assert!(matches!(verdict, Ok(DnsAnswered | RelayedUplink)));
        }
    }
}
