//! Generates the sample packets. Each kind of fault or unusual header comes up now and then.

use std::net::{IpAddr, Ipv4Addr};

use baton_e2e::testbed::{GATEWAY, INTERNET, RADIO, Side, udp};
use baton_gtpu::{Direction, Extension, Header, Kind, PORT, Teid};
use baton_proto as wire;
use etherparse::{IpHeaders, IpNumber, Ipv4Header, Ipv6Header, PacketBuilder, TcpOptionElement};
use rand::{RngExt, SeedableRng, rngs::StdRng, seq::IndexedRandom};

use super::{
    random::{pick, rarely},
    rules::{self, EXEMPT_DSCP, EXEMPT_PORT},
    version::IpVersion,
};

/// How many sessions the gateway gets.
const SESSIONS: u32 = 96;

/// The addresses that UEs exchange packets with, each in IPv4 and in IPv6.
const SERVERS: [[&str; 2]; 10] = [
    // On the internet: one that is exempt from data off, and one that is not.
    ["198.51.100.7", "2001:db8:7::7"],
    ["198.51.100.200", "2001:db8:8::1"],
    // In the routed, the translated and the forbidden subnet.
    ["192.0.2.10", "2001:db8:e::10"],
    ["192.0.2.70", "2001:db8:d::10"],
    ["192.0.2.140", "2001:db8:f::10"],
    // In the closed range: one that stays closed, and one that a data network allows.
    ["10.244.0.7", "fd00:244::7"],
    ["10.244.9.9", "fd00:244::9"],
    // Other UEs: one that is anchored here, and one with a foreign anchor.
    ["100.64.0.3", "2001:db8:a:3::1"],
    ["172.30.0.5", "2001:db8:c:5::1"],
    // A multicast group.
    ["224.0.0.9", "ff02::9"],
];
/// How many of the first [`SERVERS`] come up more often than the rest.
const USUAL_SERVERS: usize = 4;
/// The servers' ports: an exempt one, an ordinary one, HTTPS, DNS, SIP, DHCP and DHCPv6.
const SERVER_PORTS: [u16; 11] = [
    EXEMPT_PORT,
    EXEMPT_PORT,
    8080,
    8080,
    8080,
    8080,
    443,
    53,
    5060,
    67,
    547,
];
/// An address in the pool that no session has, in IPv4 and in IPv6.
const UNASSIGNED_UE: [&str; 2] = ["100.64.9.9", "2001:db8:a:999::1"];
/// A sender of GTP-U that the gateway does not know.
const UNKNOWN_PEER: Ipv4Addr = Ipv4Addr::new(198, 18, 0, 99);

/// The lengths of the users' payloads.
const PAYLOAD_LENGTHS: [usize; 9] = [0, 1, 2, 17, 64, 333, 512, 1023, 1300];
/// The users' traffic classes: mostly none, or the exempt DSCP, or ECN's Congestion Experienced.
const TRAFFIC_CLASSES: [u8; 5] = [0, 0, 0, EXEMPT_DSCP << 2, 0b11];
/// The place of the checksum in an IPv4 header.
const IPV4_CHECKSUM_OFFSET: usize = 10;

/// The type of the Service Class Indicator extension header (3GPP TS 29.281, clause 5.2.1).
const SERVICE_CLASS_INDICATOR: u8 = 0x20;
/// The type of the PDU Session Container extension header.
const PDU_SESSION_CONTAINER: u8 = 0x85;
/// The type of the PDCP PDU Number extension header.
const PDCP_PDU_NUMBER: u8 = 0xc0;

/// A gateway's rules, and an endless series of packets for them.
pub struct Samples {
    random: StdRng,
    tunnel_version: IpVersion,
    sessions: Vec<wire::Session>,
    /// The UE's port in the last packet. No two flows share one, so NAT changes none.
    last_ue_port: u16,
}

impl Samples {
    pub fn new(seed: u64, tunnel_version: IpVersion) -> Self {
        let mut random = StdRng::seed_from_u64(seed);
        let sessions = (0..SESSIONS)
            .map(|number| rules::session(number, tunnel_version, &mut random))
            .collect();
        Self {
            random,
            tunnel_version,
            sessions,
            last_ue_port: 10_000,
        }
    }

    /// Returns the address at which the testbed's host that has `ipv4` ends its tunnels.
    pub fn tunnel_address(&self, ipv4: Ipv4Addr) -> IpAddr {
        self.tunnel_version.testbed_address(ipv4)
    }

    /// Returns the gateway's configuration.
    pub fn config(&self) -> wire::Config {
        rules::config(self.tunnel_version)
    }

    /// Returns the gateway's sessions.
    pub fn sessions(&self) -> &[wire::Session] {
        &self.sessions
    }

    /// Generates an IP packet for the gateway. Returns the side that it comes from, and its bytes.
    pub fn next_packet(&mut self) -> (Side, Vec<u8>) {
        let hop = self.sessions.choose(&mut self.random).unwrap().hops[0].clone();
        let version = pick(&mut self.random, &[IpVersion::V4, IpVersion::V6]);
        let ue = self.ue_address(&hop, version);
        let server = self.server_address(version);
        match self.random.random_range(0..4) {
            0 => {
                let packet = self.user_packet(server, ue, Direction::Downlink);
                (Side::Internet, packet)
            }
            1 if hop.downlink_teid != 0 => {
                let packet = self.user_packet(server, ue, Direction::Downlink);
                let tunnelled = self.encapsulate(INTERNET, hop.downlink_teid, packet);
                (Side::Internet, tunnelled)
            }
            _ => {
                let packet = self.user_packet(ue, server, Direction::Uplink);
                let tunnelled = self.encapsulate(RADIO, hop.uplink_teid, packet);
                (Side::Radio, tunnelled)
            }
        }
    }

    /// Returns an address of a hop's UE, or rarely one that is not its own.
    fn ue_address(&mut self, hop: &wire::Hop, version: IpVersion) -> IpAddr {
        if rarely(&mut self.random) {
            return UNASSIGNED_UE[version as usize].parse().unwrap();
        }
        let prefix = &hop.prefixes[version as usize];
        let address = match version {
            IpVersion::V4 => prefix.replace("/32", ""),
            IpVersion::V6 => prefix.replace("::/64", "::1"),
        };
        address.parse().unwrap()
    }

    /// Picks one of [`SERVERS`].
    fn server_address(&mut self, version: IpVersion) -> IpAddr {
        let choices = if self.random.random_bool(0.8) {
            &SERVERS[..USUAL_SERVERS]
        } else {
            &SERVERS[..]
        };
        let server = pick(&mut self.random, choices);
        server[version as usize].parse().unwrap()
    }

    /// Generates a user's IP packet: UDP, TCP or ICMP.
    fn user_packet(&mut self, from: IpAddr, to: IpAddr, direction: Direction) -> Vec<u8> {
        self.last_ue_port += 1;
        let ue_port = self.last_ue_port;
        let server_port = pick(&mut self.random, &SERVER_PORTS);
        let (source_port, destination_port) = match direction {
            Direction::Uplink => (ue_port, server_port),
            Direction::Downlink => (server_port, ue_port),
        };
        let payload = self.payload();
        let ip = PacketBuilder::ip(self.ip_header(from, to));
        let sequence = self.random.random();

        let mut packet = Vec::new();
        let written = match self.random.random_range(0..12) {
            0 => {
                let syn = ip.tcp(source_port, destination_port, sequence, 9).syn();
                let options = [TcpOptionElement::MaximumSegmentSize(1460)];
                syn.options(&options).unwrap().write(&mut packet, &[])
            }
            // NAT has seen no request that this reply answers, and cannot translate it.
            1 if from.is_ipv4() => {
                let reply = ip.icmpv4_echo_reply(ue_port, 1);
                reply.write(&mut packet, &payload)
            }
            1 => {
                let request = ip.icmpv6_echo_request(ue_port, 1);
                request.write(&mut packet, &payload)
            }
            2..6 => {
                let segment = ip.tcp(source_port, destination_port, sequence, 9).ack(1);
                segment.write(&mut packet, &payload)
            }
            _ => {
                let datagram = ip.udp(source_port, destination_port);
                datagram.write(&mut packet, &payload)
            }
        };
        written.unwrap();
        if from.is_ipv4() {
            self.rarely_damage_checksum(&mut packet);
        }
        packet
    }

    /// Generates random bytes, or rarely the start of a SIP request.
    fn payload(&mut self) -> Vec<u8> {
        let length = pick(&mut self.random, &PAYLOAD_LENGTHS);
        let bytes = (0..length).map(|_| self.random.random()).collect();
        if rarely(&mut self.random) {
            return b"INVITE sip:a SIP/2.0\r\n".into();
        }
        bytes
    }

    /// Generates a user's IP header. One of IPv4 rarely has options.
    fn ip_header(&mut self, from: IpAddr, to: IpAddr) -> IpHeaders {
        let traffic_class = pick(&mut self.random, &TRAFFIC_CLASSES);
        match (from, to) {
            (IpAddr::V4(from), IpAddr::V4(to)) => {
                let mut header =
                    Ipv4Header::new(0, 64, IpNumber::UDP, from.octets(), to.octets()).unwrap();
                header.dscp = (traffic_class >> 2).try_into().unwrap();
                header.ecn = (traffic_class & 0b11).try_into().unwrap();
                if rarely(&mut self.random) {
                    // These are three No Operation options, and an End of Option List.
                    header.options = [1, 1, 1, 0].into();
                }
                IpHeaders::Ipv4(header, Default::default())
            }
            (IpAddr::V6(from), IpAddr::V6(to)) => {
                let header = Ipv6Header {
                    traffic_class,
                    hop_limit: 64,
                    source: from.octets(),
                    destination: to.octets(),
                    ..Default::default()
                };
                IpHeaders::Ipv6(header, Default::default())
            }
            _ => unreachable!("both addresses are of one version"),
        }
    }

    /// Wraps a user's packet in GTP-U, UDP and IP, from `sender` or rarely from an unknown peer.
    fn encapsulate(&mut self, mut sender: Ipv4Addr, teid: u32, user_packet: Vec<u8>) -> Vec<u8> {
        let message = self.gtpu_message(teid, user_packet);
        if rarely(&mut self.random) {
            sender = UNKNOWN_PEER;
        }
        let from = (self.tunnel_address(sender), PORT);
        let to = (self.tunnel_address(GATEWAY), PORT);
        let mut packet = udp(from, to, &message);
        if self.tunnel_version == IpVersion::V4 {
            self.rarely_damage_checksum(&mut packet);
        }
        packet
    }

    /// Generates a GTP-U message with some extension headers. Rarely it is padded or cut short.
    fn gtpu_message(&mut self, teid: u32, mut payload: Vec<u8>) -> Vec<u8> {
        let header = self.gtpu_header(teid);
        let service_class = [self.random.random_range(8..16), 0];
        let pdu_type = pick(&mut self.random, &[0, 0x10]);
        let container = [pdu_type, self.random.random_range(0..0x80)];
        let mut extensions = Vec::new();
        for (chance, kind, content) in [
            (0.2, SERVICE_CLASS_INDICATOR, &service_class[..]),
            (0.4, PDU_SESSION_CONTAINER, &container),
            (0.02, PDCP_PDU_NUMBER, &[1, 2]),
            (0.02, PDU_SESSION_CONTAINER, &[0; 6]),
        ] {
            if self.random.random_bool(chance) {
                extensions.push(Extension::new(kind, content).unwrap());
            }
        }
        if rarely(&mut self.random) {
            payload.extend([0; 3]);
        }

        let mut message = Vec::new();
        header.encode(extensions, &payload, &mut message).unwrap();
        if rarely(&mut self.random) {
            message.truncate(self.random.random_range(0..message.len()));
        }
        message
    }

    /// Generates the header of a G-PDU, or rarely of an End Marker.
    fn gtpu_header(&mut self, teid: u32) -> Header {
        let kind = if rarely(&mut self.random) {
            Kind::END_MARKER
        } else {
            Kind::G_PDU
        };
        let mut header = Header::new(kind, Teid(teid));
        if self.random.random_bool(0.2) {
            header.sequence = Some(self.random.random());
        }
        if rarely(&mut self.random) {
            header.npdu = Some(7);
        }
        header
    }

    /// Rarely makes the header checksum of an IPv4 packet wrong.
    fn rarely_damage_checksum(&mut self, packet: &mut [u8]) {
        if rarely(&mut self.random) {
            packet[IPV4_CHECKSUM_OFFSET] ^= 0x55;
        }
    }
}
