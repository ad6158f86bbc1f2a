//! Builds the packets that a trace asks about: the first of a flow, and its reply.

use std::net::{IpAddr, SocketAddr};

use anyhow::{Result, bail};
use etherparse::PacketBuilder;
use serde::Serialize;

/// The UE's port, which is the first of the dynamic range.
const UE_PORT: u16 = 49_152;
/// The TTL or hop limit of both packets.
const TTL: u8 = 64;
/// The initial sequence number of both ends of a TCP connection.
const TCP_SEQUENCE: u32 = 0;
/// The receive window of both ends of a TCP connection.
const TCP_WINDOW: u16 = u16::MAX;
/// The identifier of an ICMP echo.
const ECHO_ID: u16 = 1;
/// The sequence number of an ICMP echo.
const ECHO_SEQUENCE: u16 = 1;

/// The protocol of a traced packet.
#[derive(Clone, Copy, PartialEq, Serialize, clap::ValueEnum, strum::Display)]
#[serde(rename_all = "UPPERCASE")]
#[strum(serialize_all = "UPPERCASE")]
pub enum Protocol {
    Icmp,
    Tcp,
    Udp,
}

/// One of a flow's two packets.
#[derive(Clone, Copy, PartialEq)]
pub enum Direction {
    /// The packet from the UE: an echo request, a SYN or an empty datagram.
    Request,
    /// The packet back to the UE: an echo reply, a SYN-ACK or an empty datagram.
    Reply,
}

/// The flow that is traced.
pub struct Probe {
    pub protocol: Protocol,
    pub ue_address: IpAddr,
    pub destination: IpAddr,
    /// The destination's port. ICMP has none.
    pub port: Option<u16>,
}

impl Probe {
    /// Builds the flow's IP packet in one direction.
    pub fn packet(&self, direction: Direction) -> Result<Vec<u8>> {
        let ue = SocketAddr::new(self.ue_address, UE_PORT);
        let server = SocketAddr::new(self.destination, self.port.unwrap_or(0));
        let (from, to) = match direction {
            Direction::Request => (ue, server),
            Direction::Reply => (server, ue),
        };
        let ip = match (from.ip(), to.ip()) {
            (IpAddr::V4(from), IpAddr::V4(to)) => {
                PacketBuilder::ipv4(from.octets(), to.octets(), TTL)
            }
            (IpAddr::V6(from), IpAddr::V6(to)) => {
                PacketBuilder::ipv6(from.octets(), to.octets(), TTL)
            }
            (from, to) => bail!("{from} and {to} are of different versions"),
        };

        let mut packet = Vec::new();
        match self.protocol {
            Protocol::Udp => ip.udp(from.port(), to.port()).write(&mut packet, &[])?,
            Protocol::Tcp => {
                let mut tcp = ip.tcp(from.port(), to.port(), TCP_SEQUENCE, TCP_WINDOW);
                if direction == Direction::Reply {
                    tcp = tcp.ack(TCP_SEQUENCE + 1);
                }
                tcp.syn().write(&mut packet, &[])?;
            }
            Protocol::Icmp if from.is_ipv4() => {
                let echo = match direction {
                    Direction::Request => ip.icmpv4_echo_request(ECHO_ID, ECHO_SEQUENCE),
                    Direction::Reply => ip.icmpv4_echo_reply(ECHO_ID, ECHO_SEQUENCE),
                };
                echo.write(&mut packet, &[])?;
            }
            Protocol::Icmp => {
                let echo = match direction {
                    Direction::Request => ip.icmpv6_echo_request(ECHO_ID, ECHO_SEQUENCE),
                    Direction::Reply => ip.icmpv6_echo_reply(ECHO_ID, ECHO_SEQUENCE),
                };
                echo.write(&mut packet, &[])?;
            }
        }
        Ok(packet)
    }
}
