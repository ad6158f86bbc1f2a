//! The GTP-U socket, read and written in batches.

use std::{
    io::{IoSlice, IoSliceMut},
    net::{IpAddr, SocketAddr, UdpSocket},
    os::fd::{AsFd, AsRawFd, BorrowedFd},
};

use anyhow::{Context, Result};
use nix::{
    errno::Errno,
    libc,
    sys::socket::{MsgFlags, MultiHeaders, SockaddrStorage, recvmmsg, sendmmsg, setsockopt, sockopt},
};

use super::BATCH;

const MAX_DATAGRAM: usize = 1 << 16;
/// Enough to take another gateway's flush of a full session buffer.
const SOCKET_BUFFER_BYTES: usize = 16 << 20;

pub struct Socket {
    socket: UdpSocket,
    space: Vec<u8>,
}

impl Socket {
    pub fn bind(address: IpAddr) -> Result<Self> {
        let address = SocketAddr::new(address, baton_gtpu::PORT);
        let socket = UdpSocket::bind(address).with_context(|| format!("listening for GTP-U on {address}"))?;
        socket.set_nonblocking(true)?;
        // Forcing passes the machine's limit, but is not allowed in a user namespace.
        setsockopt(&socket, sockopt::RcvBufForce, &SOCKET_BUFFER_BYTES)
            .or_else(|_| setsockopt(&socket, sockopt::RcvBuf, &SOCKET_BUFFER_BYTES))?;
        setsockopt(&socket, sockopt::SndBufForce, &SOCKET_BUFFER_BYTES)
            .or_else(|_| setsockopt(&socket, sockopt::SndBuf, &SOCKET_BUFFER_BYTES))?;
        if address.is_ipv4() {
            allow_fragments(&socket)?;
        }
        Ok(Self { socket, space: vec![0; BATCH * MAX_DATAGRAM] })
    }

    /// How `/proc/net/udp` names it.
    pub fn inode(&self) -> Result<u64> {
        Ok(nix::sys::stat::fstat(&self.socket)?.st_ino)
    }

    pub fn receive(&mut self, mut handle: impl FnMut(&[u8], SocketAddr)) -> Result<()> {
        let mut slots = self.space.chunks_mut(MAX_DATAGRAM);
        let mut slots: [_; BATCH] =
            std::array::from_fn(|_| [IoSliceMut::new(slots.next().unwrap_or_default())]);
        let mut headers = MultiHeaders::<SockaddrStorage>::preallocate(BATCH, None);
        let received =
            match recvmmsg(self.socket.as_raw_fd(), &mut headers, &mut slots, MsgFlags::empty(), None) {
                Ok(received) => received,
                Err(Errno::EAGAIN | Errno::EINTR) => return Ok(()),
                Err(error) => return Err(error).context("receiving GTP-U"),
            };
        for message in received {
            let v4 = message.address.and_then(|from| Some(SocketAddr::from(*from.as_sockaddr_in()?)));
            if let Some(from) = v4.or_else(|| Some(SocketAddr::from(*message.address?.as_sockaddr_in6()?))) {
                handle(message.iovs().next().unwrap_or_default(), from);
            }
        }
        Ok(())
    }

    /// A datagram that cannot be sent does not hold up the rest.
    pub fn send<'a>(
        &self,
        datagrams: impl Iterator<Item = (SocketAddr, &'a [u8])>,
        mut failed: impl FnMut(),
    ) {
        let mut datagrams = datagrams.peekable();
        while datagrams.peek().is_some() {
            let (mut addresses, mut slices, mut count) = ([None; BATCH], [[IoSlice::new(&[])]; BATCH], 0);
            for (to, bytes) in datagrams.by_ref().take(BATCH) {
                addresses[count] = Some(SockaddrStorage::from(to));
                slices[count] = [IoSlice::new(bytes)];
                count += 1;
            }
            let mut next = 0;
            while next < count {
                let mut headers = MultiHeaders::preallocate(count - next, None);
                let (fd, to) = (self.socket.as_raw_fd(), &addresses[next..count]);
                match sendmmsg(fd, &mut headers, &slices[next..count], to, [], MsgFlags::empty()) {
                    Ok(sent) => next += sent.count(),
                    Err(Errno::EINTR) => {}
                    Err(_) => {
                        failed();
                        next += 1;
                    }
                }
            }
        }
    }
}

impl AsFd for Socket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

/// Clears Don't Fragment, so that a full-size user packet crosses any link whole.
fn allow_fragments(socket: &UdpSocket) -> nix::Result<()> {
    let mode: libc::c_int = libc::IP_PMTUDISC_DONT;
    // SAFETY: the descriptor is open, and the pointer and length describe `mode`, which outlives the call.
    let result = unsafe {
        let (value, length) = ((&raw const mode).cast(), size_of_val(&mode) as libc::socklen_t);
        libc::setsockopt(socket.as_raw_fd(), libc::IPPROTO_IP, libc::IP_MTU_DISCOVER, value, length)
    };
    Errno::result(result).map(drop)
}
