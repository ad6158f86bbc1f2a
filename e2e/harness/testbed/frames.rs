//! Sends and receives whole Ethernet frames on the testbed's links, with a packet socket.

use std::os::fd::{AsRawFd, OwnedFd};

use anyhow::{Context, Result};
use etherparse::EtherType;
use nix::{
    errno::Errno,
    libc,
    net::if_::if_nametoindex,
    sys::socket::{
        self, AddressFamily, LinkAddr, MsgFlags, SockFlag, SockProtocol, SockType, SockaddrLike,
        sockopt,
    },
};

use super::topology::{Side, Testbed};

/// The offset of the EtherType in a frame, after the destination and source addresses.
const ETHER_TYPE_OFFSET: usize = 12;
/// The length of an Ethernet header.
const HEADER_BYTES: usize = 14;
/// The length to which Ethernet pads a frame, without the frame check sequence.
const MIN_FRAME_BYTES: usize = 60;
/// The size of a buffer that holds any frame.
const MAX_FRAME_BYTES: usize = 1 << 16;
/// The size of the socket's receive buffer, which keeps all frames until a test reads them.
const RECEIVE_BUFFER_BYTES: usize = 256 << 20;

/// A packet socket on the far end of one of the gateway's links.
pub struct Tap {
    /// The socket, for a caller that sends frames in batches.
    pub socket: OwnedFd,
    side: Side,
}

impl Tap {
    /// Opens a tap on one side. If it `listens`, it keeps every frame until [`Self::take`].
    pub fn open(testbed: &Testbed, side: Side, listens: bool) -> Result<Self> {
        // A packet socket without a protocol receives nothing.
        let protocol = if listens {
            Some(SockProtocol::EthAll)
        } else {
            None
        };
        let host = testbed.host(side);
        let socket = host.run(|| open_packet_socket(side.link(), protocol))?;
        Ok(Self { socket, side })
    }

    /// Puts an IP packet into a frame for the gateway, padded as Ethernet pads it.
    pub fn frame(&self, packet: &[u8]) -> Vec<u8> {
        let is_ipv6 = packet.first().is_some_and(|octet| octet >> 4 == 6);
        let ether_type = if is_ipv6 {
            EtherType::IPV6
        } else {
            EtherType::IPV4
        };
        let [gateway_mac, own_mac] = self.side.macs();
        let ether_type = ether_type.0.to_be_bytes();
        let mut frame = [&gateway_mac[..], &own_mac, &ether_type, packet].concat();
        if frame.len() < MIN_FRAME_BYTES {
            frame.resize(MIN_FRAME_BYTES, 0);
        }
        frame
    }

    /// Sends an IP packet to the gateway.
    pub fn send(&self, packet: &[u8]) -> Result<()> {
        let frame = self.frame(packet);
        socket::send(self.socket.as_raw_fd(), &frame, MsgFlags::empty())?;
        Ok(())
    }

    /// Returns the IP packets that the gateway has sent to this side since the last call.
    pub fn take(&self) -> Result<Vec<Vec<u8>>> {
        let mut packets = Vec::new();
        let mut buffer = vec![0; MAX_FRAME_BYTES];
        loop {
            let received =
                socket::recv(self.socket.as_raw_fd(), &mut buffer, MsgFlags::MSG_DONTWAIT);
            let frame = match received {
                Ok(length) => &buffer[..length],
                Err(Errno::EAGAIN) => return Ok(packets),
                Err(error) => return Err(error.into()),
            };
            if self.is_incoming_packet(frame) {
                packets.push(frame[HEADER_BYTES..].to_vec());
            }
        }
    }

    /// Whether a frame is addressed to this end of the link, and is not ARP.
    fn is_incoming_packet(&self, frame: &[u8]) -> bool {
        let [_, own_mac] = self.side.macs();
        frame.starts_with(&own_mac)
            && frame[ETHER_TYPE_OFFSET..HEADER_BYTES] != EtherType::ARP.0.to_be_bytes()
    }
}

/// Opens a raw packet socket on a device in the calling thread's namespace.
fn open_packet_socket(device: &str, protocol: Option<SockProtocol>) -> Result<OwnedFd> {
    let socket = socket::socket(
        AddressFamily::Packet,
        SockType::Raw,
        SockFlag::SOCK_CLOEXEC,
        protocol,
    )?;
    // SAFETY: `sockaddr_ll` is a C structure of numbers, for which zero is valid.
    let mut raw_address: libc::sockaddr_ll = unsafe { std::mem::zeroed() };
    raw_address.sll_family = libc::AF_PACKET as u16;
    raw_address.sll_ifindex = if_nametoindex(device)?.try_into()?;
    // SAFETY: the pointer is to a whole address of the family `AF_PACKET`.
    let address = unsafe { LinkAddr::from_raw((&raw const raw_address).cast(), None) };
    socket::bind(socket.as_raw_fd(), &address.context("no address")?)?;
    socket::setsockopt(&socket, sockopt::RcvBufForce, &RECEIVE_BUFFER_BYTES)?;
    Ok(socket)
}
