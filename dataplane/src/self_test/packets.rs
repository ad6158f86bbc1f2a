//! Building the packets of the self-tests.

use std::net::IpAddr;

use baton_gtpu::{Header, Kind, PORT, Teid};
use etherparse::{EtherType, IpHeaders, PacketBuilder, PacketBuilderStep};
use zerocopy::IntoBytes;

use crate::layout::SelfTestHeader;

/// The port to which the SYN and the datagram go. Firewalls seldom close it, for HTTPS and QUIC.
pub const TEST_PORT: u16 = 443;
/// The UDP port that traceroute uses, on which no router listens.
pub const CLOSED_PORT: u16 = 33_434;
/// The hop limit with which a packet enters. The gateway takes one off, and so does the next hop.
const HOP_LIMIT: u8 = 2;
/// The upper half of every signature.
const SIGNATURE_BASE: u32 = 0xba70_0000;
/// The first of the dynamic ports, from which each round takes another.
const FIRST_SOURCE_PORT: u16 = 49_152;

/// The number by which the host's counters recognise the packets of the target with this index.
///
/// The SYN carries it as its sequence number, and the datagram and the ping as their whole payload.
pub fn signature(index: usize) -> u32 {
    SIGNATURE_BASE + index as u32
}

/// The maker of one target's packets in one round.
pub struct TestPackets {
    source: IpAddr,
    signature: u32,
    /// The source port, and the ping's identifier. Connection tracking remembers whether a flow was
    /// translated, so each round has flows of its own.
    port: u16,
}

impl TestPackets {
    /// Prepares the packets of the target with this index.
    pub fn new(source: IpAddr, index: usize, round: u16) -> Self {
        Self {
            source,
            signature: signature(index),
            port: FIRST_SOURCE_PORT | round,
        }
    }

    /// A TCP SYN with a window of zero, which tells it from a UE's with the same sequence number.
    pub fn syn(&self, destination: IpAddr) -> Vec<u8> {
        let ip = ip_header(self.source, destination);
        let tcp = ip.tcp(self.port, TEST_PORT, self.signature, 0).syn();
        let mut packet = Vec::new();
        tcp.write(&mut packet, &[]).expect(FITS);
        packet
    }

    /// A UDP datagram.
    pub fn datagram(&self, destination: IpAddr) -> Vec<u8> {
        self.udp(destination, TEST_PORT)
    }

    /// A UDP datagram that a router should answer with a Port Unreachable.
    pub fn to_closed_port(&self, router: IpAddr) -> Vec<u8> {
        self.udp(router, CLOSED_PORT)
    }

    fn udp(&self, destination: IpAddr, port: u16) -> Vec<u8> {
        let udp = ip_header(self.source, destination).udp(self.port, port);
        let mut packet = Vec::new();
        udp.write(&mut packet, &self.signature.to_be_bytes())
            .expect(FITS);
        packet
    }

    /// An ICMP Echo Request.
    pub fn ping(&self, destination: IpAddr) -> Vec<u8> {
        let ip = ip_header(self.source, destination);
        let payload = self.signature.to_be_bytes();
        let mut packet = Vec::new();
        let written = if destination.is_ipv4() {
            ip.icmpv4_echo_request(self.port, 0)
                .write(&mut packet, &payload)
        } else {
            ip.icmpv6_echo_request(self.port, 0)
                .write(&mut packet, &payload)
        };
        written.expect(FITS);
        packet
    }
}

/// Why writing a test's packet cannot fail.
const FITS: &str = "a test's packet is a few dozen bytes";

/// The frame in which the XDP program would hand `packet` on to tc, for where `header` says.
pub fn frame_from_xdp(header: &SelfTestHeader, packet: &[u8]) -> Vec<u8> {
    let ether_type = if header.is_v6 == 0 {
        EtherType::IPV4
    } else {
        EtherType::IPV6
    };
    // The secret and the target take the place of the two MAC addresses.
    let addresses = [header.secret.as_bytes(), header.target.as_bytes()].concat();
    [&addresses, &ether_type.0.to_be_bytes()[..], packet].concat()
}

/// The Ethernet frame that makes the tc program send `packet` where `header` says.
///
/// The frame is addressed to the port's `mac`, and holds a G-PDU from and to `local_address`. Other
/// programs on that port therefore take it for GTP-U, and it cannot leave the machine.
pub fn frame_from_wire(
    mac: [u8; 6],
    local_address: IpAddr,
    header: &SelfTestHeader,
    packet: &[u8],
) -> Vec<u8> {
    let mut g_pdu = Vec::new();
    let payload = [header.as_bytes(), packet].concat();
    Header::new(Kind::G_PDU, Teid(0))
        .encode(None, &payload, &mut g_pdu)
        .expect(FITS);

    let ethernet = PacketBuilder::ethernet2(mac, mac);
    let ip = match local_address {
        IpAddr::V4(local) => ethernet.ipv4(local.octets(), local.octets(), HOP_LIMIT),
        IpAddr::V6(local) => ethernet.ipv6(local.octets(), local.octets(), HOP_LIMIT),
    };
    let mut frame = Vec::new();
    ip.udp(PORT, PORT).write(&mut frame, &g_pdu).expect(FITS);
    frame
}

/// Begins a packet. A target's source and destinations all have one version of IP.
fn ip_header(source: IpAddr, destination: IpAddr) -> PacketBuilderStep<IpHeaders> {
    match (source, destination) {
        (IpAddr::V4(from), IpAddr::V4(to)) => {
            PacketBuilder::ipv4(from.octets(), to.octets(), HOP_LIMIT)
        }
        (IpAddr::V6(from), IpAddr::V6(to)) => {
            PacketBuilder::ipv6(from.octets(), to.octets(), HOP_LIMIT)
        }
        _ => panic!("{source} and {destination} differ in their version of IP"),
    }
}
