use hickory_proto::{
    op::{Message as Dns, Query},
    rr::RecordType,
};

use super::*;

const RESOLVER: [u8; 4] = [203, 0, 113, 53];

fn office(hop: wire::Hop) -> Bench {
    let (mut bench, mut config) = (Bench::with(hop), config());
    let host = |last, name: &str| wire::Host {
        address: vec![192, 0, 2, last],
        names: vec![name.into()],
    };
    config.subnets[0].hosts = vec![host(10, "wiki.hq.example"), host(11, "wiki.hq.example")];
    config.subnets[1].hosts = vec![host(140, "ledger.hq.example")];
    bench.configure(&config);
    bench
}

fn query(name: &str, kind: RecordType) -> Vec<u8> {
    let (mut query, mut packet) = (Dns::query(), Vec::new());
    query.metadata.id = 77;
    query.add_query(Query::query(
        hickory_proto::rr::Name::from_ascii(name).unwrap(),
        kind,
    ));
    PacketBuilder::ipv4(PHONE, RESOLVER, 64)
        .udp(4000, 53)
        .write(&mut packet, &query.to_vec().unwrap())
        .unwrap();
    g_pdu(UPLINK, &packet)
}

fn answers(bench: &Bench) -> Vec<String> {
    let packet = bench.sent()[0].1.payload;
    assert_eq!(
        packet[12..24],
        [&RESOLVER[..], &PHONE, &[0, 53, 15, 160]].concat()
    );
    let response = Dns::from_vec(&packet[28..]).unwrap();
    assert_eq!(response.metadata.id, 77);
    response.answers.iter().map(ToString::to_string).collect()
}

#[test]
fn a_local_gateway_answers_for_the_hosts_of_subnets_that_admit_the_phone() {
    let mut bench = office(local());
    assert_eq!(
        bench.datagram(&query("Wiki.HQ.example.", RecordType::A)),
        Ok(Outcome::DnsAnswered)
    );
    assert_eq!(
        answers(&bench),
        [
            "Wiki.HQ.example. 30 IN A 192.0.2.10",
            "Wiki.HQ.example. 30 IN A 192.0.2.11"
        ]
    );
    assert_eq!(
        bench.datagram(&query("wiki.hq.example.", RecordType::AAAA)),
        Ok(Outcome::DnsAnswered)
    );
    assert_eq!(answers(&bench), [""; 0]);
    for other in [
        "ledger.hq.example.",
        "www.wiki.hq.example.",
        "example.net.",
        ".",
    ] {
        assert_eq!(
            bench.datagram(&query(other, RecordType::A)),
            Ok(Outcome::RelayedUplink),
            "{other}"
        );
    }
    assert_eq!(
        office(relay()).datagram(&query("wiki.hq.example.", RecordType::A)),
        Ok(Outcome::RelayedUplink)
    );
}

#[test]
fn an_answer_waits_for_the_downlink_tunnel() {
    let mut bench = office(wire::Hop {
        downstream: None,
        ..local()
    });
    assert_eq!(
        bench.datagram(&query("wiki.hq.example.", RecordType::A)),
        Ok(Outcome::Buffered)
    );
    bench.put("phone", local());
    assert_eq!(answers(&bench).len(), 2);
}

#[test]
fn a_damaged_query_is_answered_or_passed_on() {
    let (mut bench, whole) = (office(local()), query("wiki.hq.example.", RecordType::A));
    for (at, byte) in
        (28..whole.len()).flat_map(|at| [0, 1, 0x40, 0xc0, 0xff].map(|byte| (at, byte)))
    {
        let mut damaged = whole.clone();
        damaged[at] = byte;
        assert!(matches!(
            bench.datagram(&damaged),
            Ok(Outcome::DnsAnswered | Outcome::RelayedUplink)
        ));
    }
}
