//! Sending and seeing whole Ethernet frames, with a packet socket.

use std::{
    net::SocketAddr,
    os::fd::{AsRawFd, OwnedFd},
};

use anyhow::{Context, Result};
use baton_gtpu::{Header, Kind, Teid};
use etherparse::PacketBuilder;
use nix::{
    errno::Errno,
    libc,
    sys::socket::{
        self, AddressFamily, LinkAddr, MsgFlags, SockFlag, SockProtocol, SockType, SockaddrLike,
        sockopt,
    },
};

use super::{Side, Testbed};

/// On the far end of one of the gateway's links.
pub struct Tap {
    pub socket: OwnedFd,
    side: Side,
}

impl Tap {
    /// With `listens`, it keeps every frame that arrives until it is read.
    pub fn open(testbed: &Testbed, side: Side, listens: bool) -> Result<Self> {
        let socket = testbed.host(side).run(|| {
            let protocol = listens.then_some(SockProtocol::EthAll);
            let socket = socket::socket(
                AddressFamily::Packet,
                SockType::Raw,
                SockFlag::SOCK_CLOEXEC,
                protocol,
            )?;
            // SAFETY: it is a C structure of numbers, for which zero is valid.
            let mut link: libc::sockaddr_ll = unsafe { std::mem::zeroed() };
            link.sll_family = libc::AF_PACKET as u16;
            link.sll_ifindex = nix::net::if_::if_nametoindex(side.link())?.try_into()?;
            // SAFETY: the pointer is to a whole address of that family.
            let link = unsafe { LinkAddr::from_raw((&raw const link).cast(), None) }
                .context("no address")?;
            socket::bind(socket.as_raw_fd(), &link)?;
            socket::setsockopt(&socket, sockopt::RcvBufForce, &(256 << 20))?;
            anyhow::Ok(socket)
        })?;
        Ok(Self { socket, side })
    }

    /// An IP packet in a frame for the gateway, padded as Ethernet does.
    pub fn frame(&self, packet: &[u8]) -> Vec<u8> {
        let kind: u16 = if packet.first().is_some_and(|byte| byte >> 4 == 6) {
            0x86dd
        } else {
            0x0800
        };
        let mut frame = [self.side.macs().as_flattened(), &kind.to_be_bytes(), packet].concat();
        frame.resize(frame.len().max(60), 0);
        frame
    }

    pub fn send(&self, packet: &[u8]) -> Result<()> {
        Ok(socket::send(
            self.socket.as_raw_fd(),
            &self.frame(packet),
            MsgFlags::empty(),
        )
        .map(drop)?)
    }

    /// The IP packets that the gateway has sent here since the last call.
    pub fn take(&self) -> Result<Vec<Vec<u8>>> {
        let (mut packets, mut space) = (Vec::new(), vec![0; 1 << 16]);
        loop {
            match socket::recv(self.socket.as_raw_fd(), &mut space, MsgFlags::MSG_DONTWAIT) {
                Ok(length) if space[..6] == self.side.macs()[1] && space[12..14] != [8, 6] => {
                    packets.push(space[14..length].to_vec());
                }
                Ok(_) => {}
                Err(Errno::EAGAIN) => return Ok(packets),
                Err(error) => return Err(error.into()),
            }
        }
    }
}

/// An IP packet with a UDP datagram. Both addresses are of one version.
pub fn udp(from: impl Into<SocketAddr>, to: impl Into<SocketAddr>, payload: &[u8]) -> Vec<u8> {
    let (from, to, mut packet) = (from.into(), to.into(), Vec::new());
    let builder = match (from, to) {
        (SocketAddr::V4(from), SocketAddr::V4(to)) => {
            PacketBuilder::ipv4(from.ip().octets(), to.ip().octets(), 64)
        }
        (SocketAddr::V6(from), SocketAddr::V6(to)) => {
            PacketBuilder::ipv6(from.ip().octets(), to.ip().octets(), 64)
        }
        _ => panic!("{from} and {to} differ in version"),
    };
    builder
        .udp(from.port(), to.port())
        .write(&mut packet, payload)
        .expect("the payload fits a datagram");
    packet
}

pub fn g_pdu(teid: u32, packet: &[u8]) -> Vec<u8> {
    let mut datagram = Vec::new();
    Header::new(Kind::G_PDU, Teid(teid))
        .encode(None, packet, &mut datagram)
        .expect("the packet fits a G-PDU");
    datagram
}
