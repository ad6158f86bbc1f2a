//! A gateway's rules that lead into every parser.

use baton_gtpu::{Header, Kind, Teid};
use baton_proto::{self as wire, hop::Uplink};

pub const STATION: [u8; 4] = [198, 18, 0, 11];
pub const SERVER: [u8; 4] = [203, 0, 113, 53];

pub fn g_pdu(teid: u32, packet: &[u8]) -> Vec<u8> {
    let mut datagram = Vec::new();
    let _ = Header::new(Kind::G_PDU, Teid(teid)).encode(None, packet, &mut datagram);
    datagram
}

/// TEID 3 is an anchor with data off, 4 and 5 a local gateway, and 6 an idle anchor. Session N is 100.64.0.N.
pub fn snapshot() -> wire::Update {
    let texts = |texts: &[&str]| Vec::from_iter(texts.iter().map(ToString::to_string));
    let tunnel = |teid| wire::Tunnel {
        address: STATION.into(),
        teid,
        framing: wire::Framing::Framing5gs.into(),
        qfi: 9,
    };
    let session = |teid: u32, data_off: wire::DataOff| {
        let hop = wire::Hop {
            uplink_teid: teid,
            downlink_teid: if teid == 4 { 5 } else { 0 },
            uplink: Some(if teid == 4 {
                Uplink::Upstream(tunnel(99))
            } else {
                Uplink::DataNetwork("n".into())
            }),
            downstream: (teid != 6).then(|| tunnel(teid)),
            breakout: Some(wire::Breakout {
                local_network: "hq".into(),
                subnets: texts(&["s"]),
            }),
            prefixes: vec![
                format!("100.64.0.{teid}/32"),
                format!("2001:db8:0:{teid}::/64"),
            ],
            idle: teid == 6,
            first: true,
            last: teid != 4,
        };
        let exemptions = wire::Exemptions {
            address_management: true,
            sip: true,
            dns_names: texts(&["care.example"]),
            server_names: texts(&["care.example"]),
            resolvers: vec![SERVER.into()],
            ..Default::default()
        };
        let policy = wire::Policy {
            data_network: "n".into(),
            data_off: data_off.into(),
            exemptions: Some(exemptions),
            ..Default::default()
        };
        wire::Session {
            id: format!("{teid}/s"),
            hops: vec![hop],
            policy: Some(policy),
            referral: None,
        }
    };
    let peering = Some(wire::Peering {
        teid: 7,
        routes: vec![wire::PeerRoute {
            prefix: "100.64.1.0/24".into(),
            via: STATION.into(),
        }],
    });
    let hosts = vec![wire::Host {
        address: vec![192, 0, 2, 10],
        names: texts(&["wiki"]),
    }];
    let config = wire::Config {
        address: vec![198, 18, 0, 21],
        data_networks: vec![wire::DataNetwork {
            name: "n".into(),
            pools: texts(&["100.64.0.0/16", "2001:db8::/48"]),
            peering,
            ..Default::default()
        }],
        subnets: vec![wire::Subnet {
            name: "s".into(),
            local_network: "hq".into(),
            prefixes: texts(&["192.0.2.0/24"]),
            hosts,
            ..Default::default()
        }],
        usage_period_ms: 10_000,
        neighbours: vec![STATION.into()],
        ..Default::default()
    };
    let put = vec![
        session(3, wire::DataOff::Filter),
        session(4, wire::DataOff::ZeroRate),
        session(6, wire::DataOff::On),
    ];
    wire::Update {
        snapshot: true,
        config: Some(config),
        put,
        linger_ms: 5000,
        ..Default::default()
    }
}
