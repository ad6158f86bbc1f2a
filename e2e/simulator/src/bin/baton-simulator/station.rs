//! A base station's GTP-U socket (TS 29.281), and the tunnels on which it receives.

use std::{
    collections::{HashMap, hash_map::Entry},
    net::{Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket},
    sync::{Arc, Mutex, Weak},
};

use anyhow::{Context, Result};
use baton_crds::Endpoint;
use baton_gtpu::{Header, Kind, Message, PORT, SessionContainer, Teid, signalling};
use baton_simulator::netns::Netns;
use nix::sys::socket::{setsockopt, sockopt};

use crate::sync::lock;

/// The size of a buffer that holds any IP packet or UDP datagram.
pub const MAX_DATAGRAM_BYTES: usize = 1 << 16;
/// The size of the kernel's send and receive buffers for a station's socket.
const SOCKET_BUFFER_BYTES: usize = 32 << 20;

/// The GTP-U socket of a base station. Stations in one network namespace share one of these.
pub struct Station {
    socket: UdpSocket,
    /// The receiver of each open [`Tunnel`].
    tunnels: Mutex<HashMap<Teid, Weak<dyn TunnelReceiver>>>,
}

/// The phone behind a tunnel, as a station sees it.
pub trait TunnelReceiver: Send + Sync {
    /// Takes a message that `station` received on one of this phone's tunnels.
    fn receive(&self, station: &Station, message: &Message);
}

/// A TEID on which a station receives for a phone, until this is dropped.
pub struct Tunnel {
    pub teid: Teid,
    pub station: Arc<Station>,
}

impl Station {
    /// Binds the GTP-U port in a network namespace, or without one in this process's own.
    pub fn bind(netns: Option<&Netns>) -> Result<Arc<Self>> {
        let socket = match netns {
            Some(netns) => netns.run(bind_any_address),
            None => bind_any_address(),
        };
        let socket = socket.context("listening for GTP-U")?;
        setsockopt(&socket, sockopt::RcvBufForce, &SOCKET_BUFFER_BYTES)?;
        setsockopt(&socket, sockopt::SndBufForce, &SOCKET_BUFFER_BYTES)?;
        socket.set_nonblocking(true)?;
        Ok(Arc::new(Self {
            socket,
            tunnels: Mutex::default(),
        }))
    }

    /// Opens a tunnel with a random, unused TEID, whose messages go to `receiver`.
    pub fn open_tunnel(self: &Arc<Self>, receiver: &Arc<impl TunnelReceiver + 'static>) -> Tunnel {
        let receiver = Arc::downgrade(receiver);
        let mut tunnels = lock(&self.tunnels);
        loop {
            let teid = Teid(rand::random_range(1..=u32::MAX));
            if let Entry::Vacant(entry) = tunnels.entry(teid) {
                entry.insert(receiver);
                return Tunnel {
                    teid,
                    station: self.clone(),
                };
            }
        }
    }

    /// Receives and handles GTP-U messages until the socket fails.
    pub async fn listen(self: Arc<Self>) -> Result<()> {
        let socket = tokio::net::UdpSocket::from_std(self.socket.try_clone()?)?;
        let mut buffer = vec![0; MAX_DATAGRAM_BYTES];
        loop {
            let (length, sender) = socket.recv_from(&mut buffer).await?;
            if let Ok(message) = Message::parse(&buffer[..length]) {
                self.handle_message(&message, sender);
            }
        }
    }

    /// Gives a message to its tunnel's phone, or answers an Echo Request (TS 29.281 clause 7.2).
    fn handle_message(&self, message: &Message, sender: SocketAddr) {
        let receiver = lock(&self.tunnels)
            .get(&message.header.teid)
            .and_then(Weak::upgrade);
        if let Some(receiver) = receiver {
            receiver.receive(self, message);
        } else if message.header.kind == Kind::ECHO_REQUEST {
            let mut response = Vec::new();
            signalling::echo_response(message.header.sequence.unwrap_or(0), &mut response);
            let _ = self.socket.send_to(&response, sender);
        }
    }

    /// Sends one GTP-U message. A message that cannot be sent is lost.
    pub fn send(
        &self,
        kind: Kind,
        to: Endpoint,
        container: Option<SessionContainer>,
        payload: &[u8],
    ) {
        let header = Header::new(kind, Teid(to.teid.0));
        let extension = container.as_ref().map(SessionContainer::extension);
        let mut datagram = Vec::new();
        if header.encode(extension, payload, &mut datagram).is_ok() {
            let _ = self.socket.send_to(&datagram, (to.address.0, PORT));
        }
    }
}

impl Tunnel {
    /// Whether a message that `station` received with this TEID belongs to this tunnel.
    pub fn matches(&self, station: &Station, teid: Teid) -> bool {
        self.teid == teid && std::ptr::eq(&*self.station, station)
    }
}

impl Drop for Tunnel {
    fn drop(&mut self) {
        lock(&self.station.tunnels).remove(&self.teid);
    }
}

/// Binds the GTP-U port for both versions of IP, or for IPv4 alone where there is no IPv6.
fn bind_any_address() -> Result<UdpSocket> {
    let socket = UdpSocket::bind((Ipv6Addr::UNSPECIFIED, PORT))
        .or_else(|_| UdpSocket::bind((Ipv4Addr::UNSPECIFIED, PORT)))?;
    Ok(socket)
}
