//! Builds the packets that a trace asks about or sends: the first of a flow, and its reply.

use std::{
    net::{IpAddr, SocketAddr},
    ops::RangeInclusive,
};

use anyhow::{Result, bail};
use etherparse::{IpHeaders, PacketBuilder, PacketBuilderStep};
use serde::Serialize;

/// The UE's port in a packet that is not sent. It is the first of the dynamic range.
pub const DRY_UE_PORT: u16 = 49_152;
/// The UE's ports in a packet that is sent. They lie above those that Linux and Android use.
pub const LIVE_UE_PORTS: RangeInclusive<u16> = 61_000..=u16::MAX;
/// The TTL or hop limit of both packets.
const TTL: u8 = 64;
/// The initial sequence number of both ends of a TCP connection.
const TCP_SEQUENCE: u32 = 0;
/// The receive window of both ends of a TCP connection.
const TCP_WINDOW: u16 = u16::MAX;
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
    /// The UE's port, or the identifier of an ICMP echo.
    pub ue_port: u16,
    pub destination: IpAddr,
    /// The destination's port. ICMP has none.
    pub port: Option<u16>,
}

impl Probe {
    /// Builds the flow's IP packet in one direction.
    pub fn packet(&self, direction: Direction) -> Result<Vec<u8>> {
        let ue = SocketAddr::new(self.ue_address, self.ue_port);
        let server = SocketAddr::new(self.destination, self.port.unwrap_or(0));
        let (from, to) = match direction {
            Direction::Request => (ue, server),
            Direction::Reply => (server, ue),
        };
        let ip = ip_header(from.ip(), to.ip())?;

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
                    Direction::Request => ip.icmpv4_echo_request(self.ue_port, ECHO_SEQUENCE),
                    Direction::Reply => ip.icmpv4_echo_reply(self.ue_port, ECHO_SEQUENCE),
                };
                echo.write(&mut packet, &[])?;
            }
            Protocol::Icmp => {
                let echo = match direction {
                    Direction::Request => ip.icmpv6_echo_request(self.ue_port, ECHO_SEQUENCE),
                    Direction::Reply => ip.icmpv6_echo_reply(self.ue_port, ECHO_SEQUENCE),
                };
                echo.write(&mut packet, &[])?;
            }
        }
        Ok(packet)
    }

    /// Builds the TCP segment with which the UE would give up the connection after its SYN.
    pub fn reset(&self) -> Result<Vec<u8>> {
        let ip = ip_header(self.ue_address, self.destination)?;
        let tcp = ip.tcp(self.ue_port, self.port.unwrap_or(0), TCP_SEQUENCE + 1, 0);
        let mut packet = Vec::new();
        tcp.rst().write(&mut packet, &[])?;
        Ok(packet)
    }
}

/// Begins a packet between two addresses.
fn ip_header(from: IpAddr, to: IpAddr) -> Result<PacketBuilderStep<IpHeaders>> {
    match (from, to) {
        (IpAddr::V4(from), IpAddr::V4(to)) => {
            Ok(PacketBuilder::ipv4(from.octets(), to.octets(), TTL))
        }
        (IpAddr::V6(from), IpAddr::V6(to)) => {
            Ok(PacketBuilder::ipv6(from.octets(), to.octets(), TTL))
        }
        _ => bail!("{from} and {to} are of different versions"),
    }
}
