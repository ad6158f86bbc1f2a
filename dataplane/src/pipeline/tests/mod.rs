//! One gateway, with a phone that a subnet admits.

mod buffering;
mod detours;
mod faults;
mod inspection;
mod ipv6;
mod metering;
mod names;
mod peers;
mod policy;
mod tunnels;

use std::net::{IpAddr, Ipv4Addr};

use baton_gtpu::{Extension, Header, Teid};
use baton_proto::{self as wire, hop::Uplink};
use etherparse::PacketBuilder;

use super::*;

const PHONE: [u8; 4] = [100, 64, 0, 2];
const SERVER: [u8; 4] = [203, 0, 113, 10];
const STATION: [u8; 4] = [198, 18, 0, 11];
const GATEWAY: [u8; 4] = [198, 18, 0, 21];
const NEXT_GATEWAY: [u8; 4] = [198, 18, 0, 22];
const UPLINK: u32 = 1;
const DOWNLINK: u32 = 2;

struct Bench {
    pipeline: Pipeline,
    out: Output,
    now: Instant,
}

fn config() -> wire::Config {
    let subnet = |name: &str, prefix: &str| wire::Subnet {
        name: name.into(),
        local_network: "hq".into(),
        prefixes: vec![prefix.into()],
        nat: true,
        ..Default::default()
    };
    wire::Config {
        address: GATEWAY.into(),
        data_networks: vec![wire::DataNetwork {
            name: "internet".into(),
            pools: vec!["100.64.0.0/16".into()],
            ..Default::default()
        }],
        subnets: vec![
            subnet("engineering", "192.0.2.0/25"),
            subnet("finance", "192.0.2.128/25"),
        ],
        closed: vec!["10.244.0.0/16".into()],
        usage_period_ms: 60_000,
        ..Default::default()
    }
}

fn tunnel(address: [u8; 4], teid: u32, framing: wire::Framing) -> wire::Tunnel {
    wire::Tunnel {
        address: address.into(),
        teid,
        framing: framing.into(),
        qfi: 9,
    }
}

fn lease(address: [u8; 4]) -> String {
    format!("{}/32", Ipv4Addr::from(address))
}

fn anchor() -> wire::Hop {
    wire::Hop {
        uplink_teid: UPLINK,
        uplink: Some(Uplink::DataNetwork("internet".into())),
        downstream: Some(tunnel(STATION, 77, wire::Framing::Eps)),
        prefixes: vec![lease(PHONE)],
        first: true,
        last: true,
        ..Default::default()
    }
}

fn relay() -> wire::Hop {
    let upstream = tunnel(NEXT_GATEWAY, 88, wire::Framing::Transparent);
    wire::Hop {
        downlink_teid: DOWNLINK,
        uplink: Some(Uplink::Upstream(upstream)),
        last: false,
        ..anchor()
    }
}

fn local() -> wire::Hop {
    let breakout = wire::Breakout {
        local_network: "hq".into(),
        subnets: vec!["engineering".into()],
    };
    wire::Hop {
        breakout: Some(breakout),
        ..relay()
    }
}

fn udp(from: [u8; 4], to: [u8; 4], payload: &[u8]) -> Vec<u8> {
    let mut packet = Vec::new();
    PacketBuilder::ipv4(from, to, 64)
        .udp(1, 2)
        .write(&mut packet, payload)
        .unwrap();
    packet
}

fn encode(header: Header, extensions: &[Extension], payload: &[u8]) -> Vec<u8> {
    let mut datagram = Vec::new();
    header
        .encode(extensions.iter().copied(), payload, &mut datagram)
        .unwrap();
    datagram
}

fn g_pdu(teid: u32, packet: &[u8]) -> Vec<u8> {
    encode(Header::new(Kind::G_PDU, Teid(teid)), &[], packet)
}

impl Bench {
    fn with(hop: wire::Hop) -> Self {
        Self::limited(hop, Limits::default())
    }

    fn limited(hop: wire::Hop, limits: Limits) -> Self {
        let mut bench = Self {
            pipeline: Pipeline::new(limits, Instant::now()),
            out: Output::default(),
            now: Instant::now(),
        };
        bench.configure(&config());
        assert_eq!(bench.put("phone", hop), []);
        bench
    }

    fn configure(&mut self, config: &wire::Config) {
        self.pipeline
            .configure(Config::parse(config, &[GATEWAY.into()]).unwrap());
    }

    fn put(&mut self, id: &str, hop: wire::Hop) -> Vec<RuleError> {
        let put = vec![wire::Session {
            id: id.into(),
            hops: vec![hop],
            ..Default::default()
        }];
        self.update(wire::Update {
            put,
            ..Default::default()
        })
    }

    fn update(&mut self, update: wire::Update) -> Vec<RuleError> {
        self.out.clear();
        self.pipeline
            .apply_update(update, &mut self.out)
            .into_iter()
            .map(|refusal| refusal.error)
            .collect()
    }

    fn datagram(&mut self, datagram: &[u8]) -> Verdict {
        self.out.clear();
        self.pipeline.advance(self.now, &mut self.out);
        self.pipeline
            .handle_datagram(datagram, (STATION, 40_000).into(), &mut self.out);
        self.verdict()
    }

    fn packet(&mut self, packet: &[u8]) -> Verdict {
        self.out.clear();
        self.pipeline.advance(self.now, &mut self.out);
        self.pipeline.handle_packet(packet, &mut self.out);
        self.verdict()
    }

    fn uplink_to(&mut self, destination: [u8; 4]) -> Verdict {
        self.datagram(&g_pdu(UPLINK, &udp(PHONE, destination, b"")))
    }

    /// Also checks that the packet was counted exactly once, and that a dropped one reached no network.
    fn verdict(&self) -> Verdict {
        let outcomes = Outcome::ALL
            .iter()
            .map(|outcome| (Ok(*outcome), self.out.count(*outcome)));
        let drops = DropReason::ALL
            .iter()
            .map(|reason| (Err(*reason), self.out.dropped(*reason)));
        let counted: Vec<_> = outcomes
            .chain(drops)
            .filter(|(_, count)| *count > 0)
            .collect();
        let [(verdict, 1)] = counted[..] else {
            panic!("counted as {counted:?}")
        };
        assert!(verdict.is_ok() || self.out.packets().count() == 0);
        verdict
    }

    fn sent(&self) -> Vec<(IpAddr, Message<'_>)> {
        self.out
            .datagrams()
            .map(|(to, bytes)| (to.ip(), Message::parse(bytes).unwrap()))
            .collect()
    }

    /// Each datagram's type and TEID.
    fn headers(&self) -> Vec<(Kind, u32)> {
        self.sent()
            .iter()
            .map(|(_, message)| (message.header.kind, message.header.teid.0))
            .collect()
    }
}

#[test]
fn a_refused_session_keeps_its_rules_and_disturbs_no_other() {
    let mut bench = Bench::with(anchor());
    let other = wire::Hop {
        uplink_teid: 5,
        prefixes: vec![lease([100, 64, 0, 3])],
        ..anchor()
    };
    assert_eq!(bench.put("other", other.clone()), []);
    for (hop, error) in [
        (
            wire::Hop {
                uplink_teid: 5,
                ..anchor()
            },
            RuleError::TeidInUse(Teid(5)),
        ),
        (
            wire::Hop {
                prefixes: other.prefixes,
                ..anchor()
            },
            RuleError::AddressInUse("100.64.0.3/32".parse().unwrap()),
        ),
        (
            wire::Hop {
                prefixes: vec!["100.64.0.0/16".into()],
                ..anchor()
            },
            RuleError::BadAddress,
        ),
        (
            wire::Hop {
                downstream: Some(tunnel(STATION, 0, wire::Framing::Eps)),
                ..anchor()
            },
            RuleError::BadTunnel,
        ),
    ] {
        assert_eq!(bench.put("phone", hop), [error]);
        assert_eq!(bench.uplink_to(SERVER), Ok(Outcome::ToDataNetwork));
        assert_eq!(bench.pipeline.occupancy().sessions, 2);
    }
}

#[test]
fn a_session_past_the_limit_of_hops_is_refused() {
    let mut bench = Bench::with(anchor());
    for (count, refusals) in [
        (64, vec![]),
        (
            65,
            vec![Refusal {
                session: "phone".into(),
                error: RuleError::TooManyHops,
            }],
        ),
    ] {
        let hops = (1..=count)
            .map(|uplink_teid| wire::Hop {
                uplink_teid,
                ..anchor()
            })
            .collect();
        let put = vec![wire::Session {
            id: "phone".into(),
            hops,
            ..Default::default()
        }];
        assert_eq!(
            bench.pipeline.apply_update(
                wire::Update {
                    put,
                    ..Default::default()
                },
                &mut bench.out
            ),
            refusals
        );
    }
}

#[test]
fn a_snapshot_removes_what_it_does_not_name() {
    let mut bench = Bench::with(anchor());
    bench.update(wire::Update {
        snapshot: true,
        ..Default::default()
    });
    assert_eq!(bench.pipeline.occupancy(), Occupancy::default());
    assert_eq!(
        bench.packet(&udp(SERVER, PHONE, b"")),
        Err(DropReason::NoSession)
    );
}

#[test]
fn the_manual_explains_every_drop_reason() {
    let manual = std::fs::read_to_string(concat!(
        env!("CARGO_MANIFEST_DIR"),
        "/../docs/troubleshooting.md"
    ))
    .unwrap();
    for reason in DropReason::ALL {
        assert!(
            manual.contains(&format!("`{}`", reason.label())),
            "{reason:?}"
        );
    }
}
