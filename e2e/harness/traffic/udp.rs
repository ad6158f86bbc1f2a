//! UDP sockets in a lab's hosts, and flows between two of them.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};

use anyhow::{Context, Result, ensure};
use baton_gtpu::{Kind, Message};
use nix::sys::socket::{setsockopt, sockopt};

use super::streams::Streams;
use crate::{Netns, WAIT_TIMEOUT};

/// The port of the discard service (RFC 863), for packets that expect no answer.
pub(crate) const DISCARD_PORT: u16 = 9;
/// The size of a socket's receive buffer, which is so large that a starved reader loses nothing.
const RECEIVE_BUFFER_BYTES: usize = 32 << 20;
/// The size of a buffer that holds any UDP datagram.
const MAX_DATAGRAM_BYTES: usize = 1 << 16;

/// Two UDP sockets that are connected to each other.
///
/// The phone has sent first, so that NAT lets the server answer.
pub struct UdpFlow {
    /// The socket in the phone.
    pub phone: UdpSocket,
    /// The socket in the server.
    pub server: UdpSocket,
    /// The phone's address and port, as the server sees them.
    pub phone_address: SocketAddr,
}

impl UdpFlow {
    /// Opens a flow from a phone to a server's address, and checks that it works both ways.
    pub fn open(phone: &Netns, server: &Netns, address: IpAddr) -> Result<Self> {
        let phone = udp_socket(phone, any_address(address))?;
        let server = udp_socket(server, (address, 0))?;
        phone.connect(server.local_addr()?)?;
        phone.send(b"hello")?;
        let (_, phone_address) = server
            .recv_from(&mut [0; 16])
            .with_context(|| format!("nothing reached {address}"))?;
        server.connect(phone_address)?;

        let flow = Self {
            phone,
            server,
            phone_address,
        };
        flow.exchange(b"hello")?;
        Ok(flow)
    }

    /// Sends one datagram up and one down, and checks that each arrives unchanged.
    pub fn exchange(&self, payload: &[u8]) -> Result<()> {
        send_and_check(&self.phone, &self.server, payload, "uplink")?;
        send_and_check(&self.server, &self.phone, payload, "downlink")
    }

    /// Starts to send numbered datagrams both ways, at this rate each, for an hour at most.
    pub fn stream(&self, per_second: u32) -> Result<Streams> {
        Streams::start(&self.phone, &self.server, per_second)
    }
}

/// Sends one datagram, and checks that it arrives unchanged. `direction` is for error messages.
fn send_and_check(
    from: &UdpSocket,
    to: &UdpSocket,
    payload: &[u8],
    direction: &'static str,
) -> Result<()> {
    from.send(payload)?;
    let received = receive(to).context(direction)?;
    ensure!(
        received == payload,
        "{direction} changed a datagram of {} bytes",
        payload.len()
    );
    Ok(())
}

/// The unspecified address and port, to bind a socket that will send to `peer`.
pub fn any_address(peer: IpAddr) -> SocketAddr {
    match peer {
        IpAddr::V4(_) => (Ipv4Addr::UNSPECIFIED, 0).into(),
        IpAddr::V6(_) => (Ipv6Addr::UNSPECIFIED, 0).into(),
    }
}

/// Binds a UDP socket in a host, with a large receive buffer and a timeout of [`WAIT_TIMEOUT`].
pub fn udp_socket(host: &Netns, address: impl Into<SocketAddr>) -> Result<UdpSocket> {
    let address = address.into();
    let socket = host.run(|| UdpSocket::bind(address))?;
    setsockopt(&socket, sockopt::RcvBufForce, &RECEIVE_BUFFER_BYTES)?;
    socket.set_read_timeout(Some(WAIT_TIMEOUT))?;
    Ok(socket)
}

/// Waits for a socket's next datagram.
pub fn receive(socket: &UdpSocket) -> Result<Vec<u8>> {
    let mut buffer = vec![0; MAX_DATAGRAM_BYTES];
    let length = socket.recv(&mut buffer).context("no datagram came")?;
    buffer.truncate(length);
    Ok(buffer)
}

/// Receives a GTP-U message at a base station's socket, and returns it with its sender.
///
/// The Echo Requests that gateways send to base stations are passed over.
pub fn receive_gtpu(socket: &UdpSocket) -> Result<(Vec<u8>, SocketAddr)> {
    let mut buffer = vec![0; MAX_DATAGRAM_BYTES];
    loop {
        let (length, sender) = socket.recv_from(&mut buffer)?;
        let datagram = &buffer[..length];
        if Message::parse(datagram)?.header.kind != Kind::ECHO_REQUEST {
            return Ok((datagram.to_vec(), sender));
        }
    }
}
