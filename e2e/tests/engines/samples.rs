//! Generated sessions and packets: every kind of hop, policy and header, mostly valid.

use baton_e2e::network::ipv6_counterpart;
use baton_gtpu::{Extension, Header, Kind, PORT, Teid};
use etherparse::{IpHeaders, Ipv4Header, Ipv6Header, PacketBuilder};
use rand::{RngExt, SeedableRng, rngs::StdRng, seq::IndexedRandom};
use wire::{DataOff, Framing};

use super::*;

/// In each version of IP. The first few are usual, and come up more often.
const SERVERS: [[&str; 2]; 10] = [
    ["198.51.100.7", "2001:db8:7::7"],
    ["198.51.100.200", "2001:db8:8::1"],
    ["192.0.2.10", "2001:db8:e::10"],
    ["192.0.2.70", "2001:db8:d::10"],
    ["192.0.2.140", "2001:db8:f::10"],
    ["10.244.0.7", "fd00:244::7"],
    ["10.244.9.9", "fd00:244::9"],
    ["100.64.0.3", "2001:db8:a:3::1"],
    ["172.30.0.5", "2001:db8:c:5::1"],
    ["224.0.0.9", "ff02::9"],
];
const SESSIONS: u32 = 96;

pub struct Samples {
    random: StdRng,
    tunnels_are_v6: bool,
    pub sessions: Vec<wire::Session>,
    last_port: u16,
}

impl Samples {
    pub fn new(seed: u64, tunnels_are_v6: bool) -> Self {
        let mut this = Self {
            random: StdRng::seed_from_u64(seed),
            tunnels_are_v6,
            sessions: Vec::new(),
            last_port: 10_000,
        };
        this.sessions = (0..SESSIONS).map(|number| this.session(number)).collect();
        this
    }

    /// In the version that tunnels use.
    pub fn end(&self, address: impl Into<IpAddr>) -> IpAddr {
        let address = address.into();
        ipv6_counterpart(address)
            .filter(|_| self.tunnels_are_v6)
            .unwrap_or(address)
    }

    pub fn config(&self) -> wire::Config {
        let texts = |texts: &[&str]| Vec::from_iter(texts.iter().map(ToString::to_string));
        let network = |name: &str, pools, nat, allow| wire::DataNetwork {
            name: name.into(),
            pools: texts(pools),
            nat,
            allow: texts(allow),
            peering: None,
        };
        let subnet = |name: &str, prefixes, nat| wire::Subnet {
            name: name.into(),
            local_network: "hq".into(),
            prefixes: texts(prefixes),
            nat,
            ..Default::default()
        };
        wire::Config {
            address: encode_address(self.end(GATEWAY)),
            data_networks: vec![
                network(
                    "routed",
                    &["100.64.0.0/16", "2001:db8:a::/48"],
                    false,
                    &["10.244.9.9/32", "fd00:244::9/128"],
                ),
                network("hidden", &["100.65.0.0/16", "2001:db8:b::/48"], true, &[]),
            ],
            subnets: vec![
                subnet("open", &["192.0.2.0/26", "2001:db8:e::/64"], false),
                subnet("masked", &["192.0.2.64/26", "2001:db8:d::/64"], true),
                subnet("forbidden", &["192.0.2.128/25", "2001:db8:f::/64"], false),
            ],
            closed: texts(&["10.244.0.0/16", "fd00:244::/32"]),
            peers: vec![
                self.end(RADIO).to_string() + if self.tunnels_are_v6 { "/128" } else { "/32" },
            ],
            ..Default::default()
        }
    }

    /// Its TEIDs are `2 * number + 1` up and one more down.
    fn session(&mut self, number: u32) -> wire::Session {
        let (is_anchor, is_foreign) = (number % 8 < 4, number % 8 == 5);
        let (network, v4, v6) = match () {
            _ if is_foreign => ("routed", "172.30", 'c'),
            _ if number % 3 == 2 => ("hidden", "100.65", 'b'),
            _ => ("routed", "100.64", 'a'),
        };
        let first = self.random.random_bool(0.7);
        let framing = if first {
            self.pick(&[Framing::Eps, Framing::Framing5gs])
        } else {
            Framing::Transparent
        };
        let breakout = wire::Breakout {
            local_network: "hq".into(),
            subnets: vec!["open".into(), "masked".into()],
        };
        let upstream = Uplink::Upstream(tunnel(
            self.end(INTERNET),
            1000 + number,
            Framing::Transparent,
        ));
        let hop = wire::Hop {
            uplink_teid: 2 * number + 1,
            downlink_teid: if is_anchor { 0 } else { 2 * number + 2 },
            uplink: Some(if is_anchor {
                Uplink::DataNetwork(network.into())
            } else {
                upstream
            }),
            downstream: (number % 31 != 30)
                .then(|| tunnel(self.end(RADIO), 2000 + number, framing)),
            breakout: (number == 5 || (first && self.random.random_bool(0.6))).then_some(breakout),
            prefixes: vec![
                format!("{v4}.0.{number}/32"),
                format!("2001:db8:{v6}:{number}::/64"),
            ],
            first,
            last: is_anchor || is_foreign,
            idle: false,
        };
        let flow = |server: &str, protocol, port| wire::Flow {
            server: server.into(),
            protocol,
            port,
            ue_port: 0,
        };
        let mut flows = vec![
            flow("198.51.100.0/25", 0, 0),
            flow("2001:db8:7::/48", 6, 0),
            flow("", 17, 7000),
        ];
        if number % 7 == 6 {
            flows.splice(..0, (1..20).map(|port| flow("", 6, port)));
        }
        let learns = self.random.random_bool(0.2);
        let names = Vec::from_iter(learns.then(|| "care.example".to_owned()));
        let exemptions = wire::Exemptions {
            everything: self.random.random_bool(0.1),
            address_management: self.random.random(),
            dscp: vec![46],
            sip: learns,
            dns_names: names.clone(),
            server_names: names,
            flows,
            ..Default::default()
        };
        // Either the first packet alone passes, or all do, however long the test takes.
        let rate = self.pick(&[0, 0, 0, 1 << 40, 1 << 40, 1 << 40, 1]);
        let policy = wire::Policy {
            data_network: network.into(),
            data_off: self
                .pick(&[
                    DataOff::On,
                    DataOff::On,
                    DataOff::On,
                    DataOff::Filter,
                    DataOff::Flag,
                    DataOff::ZeroRate,
                ])
                .into(),
            exemptions: Some(exemptions),
            uplink_bit_rate: rate,
            downlink_bit_rate: rate,
            ..Default::default()
        };
        wire::Session {
            id: format!("ue-{number}/s"),
            hops: vec![hop],
            policy: Some(policy),
            referral: None,
        }
    }

    /// An IP packet, and the side that it comes from.
    pub fn packet(&mut self) -> (Side, Vec<u8>) {
        let hop = self.sessions.choose(&mut self.random).unwrap().hops[0].clone();
        let version = self.random.random_range(0..2);
        let ue = match self.rarely() {
            true => ["100.64.9.9", "2001:db8:a:999::1"][version].to_owned(),
            false => hop.prefixes[version].replace("/32", "").replace("/64", "1"),
        };
        let choices = if self.random.random_bool(0.8) {
            4
        } else {
            SERVERS.len()
        };
        let (ue, server) = (
            ue.parse().unwrap(),
            self.pick(&SERVERS[..choices])[version].parse().unwrap(),
        );
        match self.random.random_range(0..4) {
            0 => (Side::Internet, self.inner(server, ue, false)),
            1 if hop.downlink_teid != 0 => {
                let inner = self.inner(server, ue, false);
                (
                    Side::Internet,
                    self.outer(INTERNET, hop.downlink_teid, &inner),
                )
            }
            _ => {
                let inner = self.inner(ue, server, true);
                (Side::Radio, self.outer(RADIO, hop.uplink_teid, &inner))
            }
        }
    }

    fn inner(&mut self, from: IpAddr, to: IpAddr, is_uplink: bool) -> Vec<u8> {
        // No two flows share a port, so NAT changes none.
        self.last_port += 1;
        let ports = (
            self.last_port,
            self.pick(&[7000, 7000, 8080, 8080, 8080, 8080, 443, 53, 5060, 67, 547]),
        );
        let (source, destination) = if is_uplink { ports } else { (ports.1, ports.0) };
        let length = self.pick(&[0, 1, 2, 17, 64, 333, 512, 1023, 1300]);
        let mut payload = Vec::from_iter((0..length).map(|_| self.random.random::<u8>()));
        if self.rarely() {
            payload = b"INVITE sip:a SIP/2.0\r\n".into();
        }
        let (class, mut packet) = (self.pick(&[0, 0, 0, 46 << 2, 3]), Vec::new());
        let builder = PacketBuilder::ip(match (from, to) {
            (IpAddr::V4(from), IpAddr::V4(to)) => {
                let mut header =
                    Ipv4Header::new(0, 64, 17.into(), from.octets(), to.octets()).unwrap();
                (header.dscp, header.ecn) = (
                    (class >> 2).try_into().unwrap(),
                    (class & 3).try_into().unwrap(),
                );
                if self.rarely() {
                    header.options = [1, 1, 1, 0].into();
                }
                IpHeaders::Ipv4(header, Default::default())
            }
            (IpAddr::V6(from), IpAddr::V6(to)) => {
                let (source, destination) = (from.octets(), to.octets());
                IpHeaders::Ipv6(
                    Ipv6Header {
                        traffic_class: class,
                        hop_limit: 64,
                        source,
                        destination,
                        ..Default::default()
                    },
                    Default::default(),
                )
            }
            _ => unreachable!(),
        });
        let sequence = self.random.random();
        match self.random.random_range(0..12) {
            0 => {
                let syn = builder.tcp(source, destination, sequence, 9).syn();
                syn.options(&[etherparse::TcpOptionElement::MaximumSegmentSize(1460)])
                    .unwrap()
                    .write(&mut packet, &[])
            }
            // NAT has seen no request that it answers.
            1 if from.is_ipv4() => builder
                .icmpv4_echo_reply(ports.0, 1)
                .write(&mut packet, &payload),
            1 => builder
                .icmpv6_echo_request(ports.0, 1)
                .write(&mut packet, &payload),
            2..6 => builder
                .tcp(source, destination, sequence, 9)
                .ack(1)
                .write(&mut packet, &payload),
            _ => builder
                .udp(source, destination)
                .write(&mut packet, &payload),
        }
        .unwrap();
        if from.is_ipv4() && self.rarely() {
            packet[10] ^= 0x55;
        }
        packet
    }

    fn outer(&mut self, from: std::net::Ipv4Addr, teid: u32, inner: &[u8]) -> Vec<u8> {
        let kind = if self.rarely() {
            Kind::END_MARKER
        } else {
            Kind::G_PDU
        };
        let mut header = Header::new(kind, Teid(teid));
        header.sequence = self.random.random_bool(0.2).then(|| self.random.random());
        header.npdu = self.rarely().then_some(7);
        let mark = [self.random.random_range(8..16), 0];
        let container = [self.pick(&[0, 0x10]), self.random.random_range(0..0x80)];
        let mut extensions = Vec::new();
        for (chance, kind, content) in [
            (0.2, 0x20, &mark[..]),
            (0.4, 0x85, &container),
            (0.02, 0xc0, &[1, 2]),
            (0.02, 0x85, &[0; 6]),
        ] {
            extensions
                .extend(Extension::new(kind, content).filter(|_| self.random.random_bool(chance)));
        }
        let mut datagram = Vec::new();
        let padding = vec![0; if self.rarely() { 3 } else { 0 }];
        header
            .encode(extensions, &[inner, &padding].concat(), &mut datagram)
            .unwrap();
        if self.rarely() {
            datagram.truncate(self.random.random_range(0..datagram.len()));
        }
        let from = if self.rarely() {
            [198, 18, 0, 99].into()
        } else {
            from
        };
        let mut packet = udp((self.end(from), PORT), (self.end(GATEWAY), PORT), &datagram);
        if !self.tunnels_are_v6 && self.rarely() {
            packet[10] ^= 0x55;
        }
        packet
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        *choices.choose(&mut self.random).unwrap()
    }

    fn rarely(&mut self) -> bool {
        self.random.random_bool(0.025)
    }
}
