//! A base station's GTP-U socket. Stations in one network namespace share it.

use std::{
    collections::HashMap,
    net::{Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket},
    sync::{Arc, Mutex, Weak},
};

use anyhow::{Context, Result};
use baton_crds::Endpoint;
use baton_gtpu::{Direction, Header, Kind, Message, PORT, SessionContainer, Teid, signalling};
use baton_simulator::netns::Netns;
use nix::sys::socket::{setsockopt, sockopt};

use crate::phone::{Phone, lock};

const SOCKET_BUFFER_BYTES: usize = 32 << 20;

pub struct Station {
    socket: UdpSocket,
    tunnels: Mutex<HashMap<Teid, Weak<Phone>>>,
}

/// A TEID on which a station receives for a phone, until this is dropped.
pub struct Tunnel {
    pub teid: Teid,
    pub station: Arc<Station>,
}

impl Station {
    pub fn bind(netns: Option<&Netns>) -> Result<Arc<Self>> {
        // The first takes both versions of IP.
        let bind = || {
            UdpSocket::bind((Ipv6Addr::UNSPECIFIED, PORT))
                .or_else(|_| UdpSocket::bind((Ipv4Addr::UNSPECIFIED, PORT)))
        };
        let socket = netns
            .map_or_else(|| Ok(bind()?), |netns| netns.run(bind))
            .context("listening for GTP-U")?;
        setsockopt(&socket, sockopt::RcvBufForce, &SOCKET_BUFFER_BYTES)?;
        setsockopt(&socket, sockopt::SndBufForce, &SOCKET_BUFFER_BYTES)?;
        socket.set_nonblocking(true)?;
        Ok(Arc::new(Self {
            socket,
            tunnels: Mutex::default(),
        }))
    }

    pub fn open(self: &Arc<Self>, phone: &Arc<Phone>) -> Tunnel {
        let mut tunnels = lock(&self.tunnels);
        loop {
            let teid = Teid(rand::random_range(1..=u32::MAX));
            if let std::collections::hash_map::Entry::Vacant(entry) = tunnels.entry(teid) {
                entry.insert(Arc::downgrade(phone));
                return Tunnel {
                    teid,
                    station: self.clone(),
                };
            }
        }
    }

    pub async fn listen(self: Arc<Self>) -> Result<()> {
        let socket = tokio::net::UdpSocket::from_std(self.socket.try_clone()?)?;
        let mut space = vec![0; 1 << 16];
        loop {
            let (length, from) = socket.recv_from(&mut space).await?;
            if let Ok(message) = Message::parse(&space[..length]) {
                self.handle(&message, from);
            }
        }
    }

    fn handle(&self, message: &Message, from: SocketAddr) {
        let phone = lock(&self.tunnels)
            .get(&message.header.teid)
            .and_then(Weak::upgrade);
        if let Some(phone) = phone {
            phone.receive(self, message);
        } else if message.header.kind == Kind::ECHO_REQUEST {
            let mut answer = Vec::new();
            signalling::echo_response(message.header.sequence.unwrap_or(0), &mut answer);
            let _ = self.socket.send_to(&answer, from);
        }
    }

    pub fn send(&self, kind: Kind, to: Endpoint, flow: Option<(Direction, u8)>, packet: &[u8]) {
        let container = flow.map(|(direction, qfi)| SessionContainer::new(direction, qfi));
        let (header, mut datagram) = (Header::new(kind, Teid(to.teid.0)), Vec::new());
        if header
            .encode(
                container.iter().map(SessionContainer::extension),
                packet,
                &mut datagram,
            )
            .is_ok()
        {
            let _ = self.socket.send_to(&datagram, (to.address.0, PORT));
        }
    }
}

impl Drop for Tunnel {
    fn drop(&mut self) {
        lock(&self.station.tunnels).remove(&self.teid);
    }
}
