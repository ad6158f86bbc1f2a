//! Traffic between a phone and a server, from ordinary sockets and programs.

use std::{
    collections::HashSet,
    io::{Read, Write},
    net::{IpAddr, Ipv4Addr, Ipv6Addr, Shutdown, SocketAddr, TcpListener, TcpStream, UdpSocket},
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU32, Ordering},
    },
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use nix::sys::socket::{setsockopt, sockopt};
use ring::rand::{SecureRandom, SystemRandom};

use crate::{
    Netns, WAIT_TIMEOUT,
    process::{inside, run},
};

/// The largest UDP payload in one 1,500-byte IPv4 packet.
pub const FULL_SIZE: usize = 1472;

/// One echo request, which must be answered: a lost packet is not sent again.
pub fn ping(from: &Netns, to: IpAddr) -> Result<()> {
    run(
        inside(from, "ping").args(["-n", "-c1", "-W30", &to.to_string()]),
        "",
    )
    .map(drop)
}

/// Ping, bulk TCP and full-size UDP, each both ways. Returns the phone's address as the server saw it.
pub fn check_connectivity(phone: &Netns, server: &Netns, address: IpAddr) -> Result<IpAddr> {
    ping(phone, address)?;
    let udp_flow = UdpFlow::open(phone, server, address)?;
    // The longer datagram is fragmented by its sender.
    for length in [FULL_SIZE - if address.is_ipv4() { 0 } else { 20 }, 5000] {
        udp_flow.exchange(&random_bytes(length))?;
    }
    let listener = server.run(|| TcpListener::bind((address, 0)))?;
    let near = phone.run(|| TcpStream::connect_timeout(&listener.local_addr()?, WAIT_TIMEOUT))?;
    let (far, seen) = listener.accept()?;
    transfer(&near, &far).context("TCP uplink")?;
    transfer(&far, &near).context("TCP downlink")?;
    Ok(seen.ip())
}

fn transfer(mut sender: &TcpStream, mut receiver: &TcpStream) -> Result<()> {
    let (content, mut received) = (random_bytes(4 << 20), Vec::new());
    sender.set_write_timeout(Some(WAIT_TIMEOUT))?;
    receiver.set_read_timeout(Some(WAIT_TIMEOUT))?;
    thread::scope(|scope| {
        scope.spawn(|| {
            sender
                .write_all(&content)
                .and_then(|()| sender.shutdown(Shutdown::Write))
        });
        receiver.read_to_end(&mut received)
    })?;
    ensure!(received == content, "what arrived is not what was sent");
    Ok(())
}

/// From the kernel: in a development build, `rand` takes most of a second for one transfer.
fn random_bytes(length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    SystemRandom::new()
        .fill(&mut bytes)
        .expect("the kernel has random bytes");
    bytes
}

/// Two connected UDP sockets. The phone has spoken first, so NAT lets the server answer.
pub struct UdpFlow {
    pub phone: UdpSocket,
    pub server: UdpSocket,
    /// The phone, as the server sees it.
    pub seen: SocketAddr,
}

impl UdpFlow {
    pub fn open(phone: &Netns, server: &Netns, address: IpAddr) -> Result<Self> {
        let (phone, server) = (
            udp_socket(phone, any_address(address))?,
            udp_socket(server, (address, 0))?,
        );
        phone.connect(server.local_addr()?)?;
        phone.send(b"hello")?;
        let (_, seen) = server
            .recv_from(&mut [0; 16])
            .with_context(|| format!("nothing reached {address}"))?;
        server.connect(seen)?;
        let udp_flow = Self {
            phone,
            server,
            seen,
        };
        udp_flow.exchange(b"hello")?;
        Ok(udp_flow)
    }

    /// Sends one datagram up and one down.
    pub fn exchange(&self, payload: &[u8]) -> Result<()> {
        for (from, to, way) in [
            (&self.phone, &self.server, "uplink"),
            (&self.server, &self.phone, "downlink"),
        ] {
            from.send(payload)?;
            ensure!(
                receive(to).context(way)? == payload,
                "{way} changed a datagram of {} bytes",
                payload.len()
            );
        }
        Ok(())
    }

    /// Numbered datagrams both ways, at this rate each, for an hour at most.
    pub fn stream(&self, per_second: u32) -> Result<Streams> {
        Ok(Streams([
            Stream::start(&self.phone, &self.server, per_second)?,
            Stream::start(&self.server, &self.phone, per_second)?,
        ]))
    }
}

/// For a socket that will send to `peer`.
pub fn any_address(peer: IpAddr) -> SocketAddr {
    if peer.is_ipv4() {
        (Ipv4Addr::UNSPECIFIED, 0).into()
    } else {
        (Ipv6Addr::UNSPECIFIED, 0).into()
    }
}

/// Its buffer is large enough that a starved reader loses nothing.
pub fn udp_socket(host: &Netns, address: impl Into<SocketAddr>) -> Result<UdpSocket> {
    let address = address.into();
    let socket = host.run(|| UdpSocket::bind(address))?;
    setsockopt(&socket, sockopt::RcvBufForce, &(32 << 20))?;
    socket.set_read_timeout(Some(WAIT_TIMEOUT))?;
    Ok(socket)
}

pub fn receive(socket: &UdpSocket) -> Result<Vec<u8>> {
    let mut space = vec![0; 1 << 16];
    let length = socket.recv(&mut space).context("no datagram came")?;
    space.truncate(length);
    Ok(space)
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct StreamCounts {
    pub sent: u32,
    pub lost: u32,
    pub duplicated: u32,
    pub reordered: u32,
}

impl StreamCounts {
    fn of(sent: u32, arrivals: &[u32]) -> Self {
        let (mut tally, mut seen, mut highest) = (
            Self {
                sent,
                ..Self::default()
            },
            HashSet::new(),
            0,
        );
        for number in arrivals.iter().copied() {
            if !seen.insert(number) {
                tally.duplicated += 1;
            } else if number < highest {
                tally.reordered += 1;
            }
            highest = highest.max(number);
        }
        Self {
            lost: sent - seen.len() as u32,
            ..tally
        }
    }

    pub fn is_perfect(&self) -> bool {
        self.sent > 0
            && *self
                == Self {
                    sent: self.sent,
                    ..Self::default()
                }
    }
}

pub struct Streams([Stream; 2]);

impl Streams {
    /// Uplink, then downlink.
    pub fn finish(self) -> Result<[StreamCounts; 2]> {
        self.0
            .iter()
            .for_each(|stream| stream.stop.0.store(true, Ordering::Relaxed));
        let [up, down] = self
            .0
            .map(|stream| stream.tally.join().ok().context("a stream panicked")?);
        Ok([up?, down?])
    }
}

struct Stream {
    stop: Stop,
    tally: JoinHandle<Result<StreamCounts>>,
}

struct Stop(Arc<AtomicBool>);

impl Drop for Stop {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}

impl Stream {
    fn start(from: &UdpSocket, to: &UdpSocket, per_second: u32) -> Result<Self> {
        /// A last datagram with this number ends the stream.
        const END: u32 = u32::MAX;
        let (from, to) = (from.try_clone()?, to.try_clone()?);
        let (stop, sent) = (Arc::<AtomicBool>::default(), Arc::<AtomicU32>::default());
        let (stopped, count) = (stop.clone(), sent.clone());
        let send = move |number: u32| despite_icmp(|| from.send(&number.to_be_bytes().repeat(50)));
        thread::spawn(move || {
            let began = Instant::now();
            for number in (0..per_second * 3600).take_while(|_| !stopped.load(Ordering::Relaxed)) {
                thread::sleep(
                    (Duration::from_secs(1) * number / per_second).saturating_sub(began.elapsed()),
                );
                count.fetch_add(1, Ordering::SeqCst);
                let _ = send(number);
            }
            send(END)
        });
        let tally = thread::spawn(move || {
            let (mut arrivals, mut number) = (Vec::new(), [0; 4]);
            while despite_icmp(|| to.recv(&mut number)).context("the stream went silent")? == 4
                && u32::from_be_bytes(number) != END
            {
                arrivals.push(u32::from_be_bytes(number));
            }
            Ok(StreamCounts::of(sent.load(Ordering::SeqCst), &arrivals))
        });
        Ok(Self {
            stop: Stop(stop),
            tally,
        })
    }
}

/// A connected socket fails its next call when an earlier datagram has earned an ICMP error.
fn despite_icmp(mut call: impl FnMut() -> std::io::Result<usize>) -> std::io::Result<usize> {
    loop {
        match call() {
            Err(error) if error.kind() == std::io::ErrorKind::ConnectionRefused => {}
            result => return result,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tally_sees_each_kind_of_fault() {
        assert!(StreamCounts::of(3, &[0, 1, 2]).is_perfect());
        assert!(!StreamCounts::of(0, &[]).is_perfect());
        assert_eq!(
            StreamCounts::of(6, &[0, 2, 1, 2, 4]),
            StreamCounts {
                sent: 6,
                lost: 2,
                duplicated: 1,
                reordered: 1
            }
        );
    }
}
