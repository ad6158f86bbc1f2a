//! The GTP-U socket, read and written in batches. nix's wrappers would allocate for each batch.

use std::{
    mem::{MaybeUninit, zeroed},
    net::{IpAddr, SocketAddr, UdpSocket},
    os::fd::{AsFd, AsRawFd, BorrowedFd},
    ptr::null_mut,
};

use anyhow::{Context, Result};
use nix::{
    errno::Errno,
    libc::{self, iovec, mmsghdr},
    sys::socket::{SockaddrIn, SockaddrIn6, setsockopt, sockopt},
};

use super::BATCH;

/// The largest datagram, and a little more so that the slots do not all fall into the same cache sets.
const SLOT_BYTES: usize = (1 << 16) + 2112;
/// Enough to take another gateway's flush of a full session buffer.
const SOCKET_BUFFER_BYTES: usize = 16 << 20;
/// What the kernel takes as one run of equal datagrams.
const RUN_DATAGRAMS: usize = 64;
const RUN_BYTES: usize = 65_000;
const DATAGRAMS_PER_CALL: usize = 4 * BATCH;

pub struct Socket {
    socket: UdpSocket,
    space: Vec<u8>,
    /// The longest datagram that needs no fragments, if runs of them are passed to the kernel as one.
    merges_up_to: usize,
}

/// Large enough for either version.
#[derive(Clone, Copy)]
#[repr(C)]
union Name {
    v4: libc::sockaddr_in,
    v6: libc::sockaddr_in6,
}

/// The control message with the size of a run's datagrams: two bytes when sending, four when receiving.
#[repr(C)]
struct Segments<T>(libc::cmsghdr, T);

/// What the header of a datagram that is received points to.
type Parts = (Name, iovec, Segments<i32>);

/// Consecutive datagrams for one tunnel, of one size but for the last.
struct Run {
    to: SocketAddr,
    teid: Option<[u8; 4]>,
    datagrams: std::ops::Range<usize>,
}

impl Socket {
    pub fn bind(address: IpAddr) -> Result<Self> {
        let address = SocketAddr::new(address, baton_gtpu::PORT);
        let socket = UdpSocket::bind(address)
            .with_context(|| format!("listening for GTP-U on {address}"))?;
        socket.set_nonblocking(true)?;
        // Forcing passes the machine's limit, but is not allowed in a user namespace.
        setsockopt(&socket, sockopt::RcvBufForce, &SOCKET_BUFFER_BYTES)
            .or_else(|_| setsockopt(&socket, sockopt::RcvBuf, &SOCKET_BUFFER_BYTES))?;
        setsockopt(&socket, sockopt::SndBufForce, &SOCKET_BUFFER_BYTES)
            .or_else(|_| setsockopt(&socket, sockopt::SndBuf, &SOCKET_BUFFER_BYTES))?;
        if address.is_ipv4() {
            allow_fragments(&socket)?;
        }
        Ok(Self {
            socket,
            space: vec![0; BATCH * SLOT_BYTES],
            merges_up_to: 0,
        })
    }

    /// Only for a gateway without a fast path, which cannot look into a run.
    pub fn merge(&mut self, up_to: usize) {
        if setsockopt(&self.socket, sockopt::UdpGroSegment, &true).is_ok() {
            self.merges_up_to = up_to;
        }
    }

    /// How `/proc/net/udp` names it.
    pub fn inode(&self) -> Result<u64> {
        Ok(nix::sys::stat::fstat(&self.socket)?.st_ino)
    }

    /// Returns whether more may be waiting.
    pub fn receive(&mut self, mut handle: impl FnMut(&[u8], SocketAddr)) -> Result<bool> {
        // SAFETY: these are C structures of numbers and pointers, for which zero is valid.
        let (mut headers, mut parts): ([mmsghdr; BATCH], [Parts; BATCH]) = unsafe { zeroed() };
        for ((header, (name, slice, control)), slot) in headers
            .iter_mut()
            .zip(&mut parts)
            .zip(self.space.chunks_mut(SLOT_BYTES))
        {
            *slice = iovec {
                iov_base: slot.as_mut_ptr().cast(),
                iov_len: slot.len(),
            };
            describe(header, name, std::slice::from_mut(slice), Some(control));
        }
        // SAFETY: each header points to memory of the length that it gives, which outlives the call.
        let count = unsafe {
            libc::recvmmsg(
                self.socket.as_raw_fd(),
                headers.as_mut_ptr(),
                BATCH as _,
                0,
                null_mut(),
            )
        };
        let count = match Errno::result(count) {
            Err(Errno::EAGAIN | Errno::EINTR) => 0,
            count => count.context("receiving GTP-U")? as usize,
        };
        for ((header, (name, _, control)), slot) in headers[..count]
            .iter()
            .zip(&parts)
            .zip(self.space.chunks(SLOT_BYTES))
        {
            let (from, bytes) = (name.address(), &slot[..header.msg_len as usize]);
            match control.1 {
                0 => handle(bytes, from),
                size => bytes
                    .chunks(size as usize)
                    .for_each(|datagram| handle(datagram, from)),
            }
        }
        Ok(count == BATCH)
    }

    /// A datagram that cannot be sent does not hold up the rest. `failed` gets its index.
    pub fn send<'a>(
        &self,
        datagrams: impl Iterator<Item = (SocketAddr, &'a [u8])>,
        mut failed: impl FnMut(usize),
    ) {
        let (mut datagrams, mut done) = (datagrams.peekable(), 0);
        while let Some(&(to, _)) = datagrams.peek() {
            let mut slices = [iovec {
                iov_base: null_mut(),
                iov_len: 0,
            }; DATAGRAMS_PER_CALL];
            let (mut runs, mut count, mut used) = (
                [(); BATCH].map(|()| Run {
                    to,
                    teid: None,
                    datagrams: 0..0,
                }),
                0,
                0,
            );
            while used < DATAGRAMS_PER_CALL
                && count < BATCH
                && let Some((to, bytes)) = datagrams.next()
            {
                slices[used] = iovec {
                    iov_base: bytes.as_ptr().cast_mut().cast(),
                    iov_len: bytes.len(),
                };
                // A fast path takes a run that reaches it whole for one tunnel's.
                let teid = bytes
                    .first_chunk::<8>()
                    .map(|&[_, _, _, _, teid @ ..]| teid);
                match runs[..count].last_mut().filter(|run| {
                    run.to == to
                        && run.teid == teid
                        && self.continues(&slices[run.datagrams.clone()], bytes)
                }) {
                    Some(run) => run.datagrams.end += 1,
                    None => {
                        (runs[count], count) = (
                            Run {
                                to,
                                teid,
                                datagrams: used..used + 1,
                            },
                            count + 1,
                        )
                    }
                }
                used += 1;
            }
            self.send_runs(&runs[..count], &mut slices, &mut |index| {
                failed(done + index)
            });
            done += used;
        }
    }

    fn continues(&self, run: &[iovec], next: &[u8]) -> bool {
        let size = run[0].iov_len;
        let has_room = run.len() < RUN_DATAGRAMS && (run.len() + 1) * size <= RUN_BYTES;
        size <= self.merges_up_to
            && has_room
            && run[run.len() - 1].iov_len == size
            && next.len() <= size
    }

    fn send_runs(&self, runs: &[Run], slices: &mut [iovec], failed: &mut dyn FnMut(usize)) {
        let mut headers = [const { MaybeUninit::<mmsghdr>::uninit() }; BATCH];
        let mut parts = [const { MaybeUninit::<(Name, Segments<u16>)>::uninit() }; BATCH];
        for ((run, header), part) in runs.iter().zip(&mut headers).zip(&mut parts) {
            // SAFETY: as in `receive`.
            let (header, (name, control)) =
                unsafe { (header.write(zeroed()), part.write(zeroed())) };
            name.set(run.to);
            let slices = &mut slices[run.datagrams.clone()];
            (control.0.cmsg_level, control.0.cmsg_type) = (libc::SOL_UDP, libc::UDP_SEGMENT);
            (control.0.cmsg_len, control.1) = (
                (size_of::<libc::cmsghdr>() + 2) as _,
                slices[0].iov_len as u16,
            );
            let control = (slices.len() > 1).then_some(control);
            describe(header, name, slices, control);
        }
        let mut next = 0;
        while let Some(run) = runs.get(next) {
            let (rest, count) = (
                headers[next..].as_mut_ptr().cast(),
                (runs.len() - next) as _,
            );
            // SAFETY: that many headers have been written, and what they point to outlives the call.
            match Errno::result(unsafe { libc::sendmmsg(self.socket.as_raw_fd(), rest, count, 0) })
            {
                Ok(sent) => next += sent as usize - 1,
                Err(Errno::EINTR) => continue,
                Err(_) if run.datagrams.len() == 1 => failed(run.datagrams.start),
                // Some routes take no runs.
                Err(_) => run.datagrams.clone().for_each(|index| {
                    self.send_runs(
                        &[Run {
                            datagrams: index..index + 1,
                            ..*run
                        }],
                        slices,
                        failed,
                    );
                }),
            }
            next += 1;
        }
    }
}

fn describe<T>(
    header: &mut mmsghdr,
    name: &mut Name,
    slices: &mut [iovec],
    control: Option<&mut Segments<T>>,
) {
    let header = &mut header.msg_hdr;
    (header.msg_name, header.msg_namelen) =
        (std::ptr::from_mut(name).cast(), size_of::<Name>() as _);
    (header.msg_iov, header.msg_iovlen) = (slices.as_mut_ptr(), slices.len() as _);
    if let Some(control) = control {
        (header.msg_control, header.msg_controllen) = (
            std::ptr::from_mut(control).cast(),
            size_of::<Segments<T>>() as _,
        );
    }
}

impl Name {
    fn set(&mut self, address: SocketAddr) {
        match address {
            SocketAddr::V4(address) => self.v4 = *SockaddrIn::from(address).as_ref(),
            SocketAddr::V6(address) => self.v6 = *SockaddrIn6::from(address).as_ref(),
        }
    }

    fn address(&self) -> SocketAddr {
        // SAFETY: it began as zeros, and any bytes are valid for either field.
        let (v4, v6) = unsafe { (self.v4, self.v6) };
        if i32::from(v4.sin_family) == libc::AF_INET {
            SockaddrIn::from(v4).into()
        } else {
            SockaddrIn6::from(v6).into()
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
        let (value, length) = (
            (&raw const mode).cast(),
            size_of_val(&mode) as libc::socklen_t,
        );
        libc::setsockopt(
            socket.as_raw_fd(),
            libc::IPPROTO_IP,
            libc::IP_MTU_DISCOVER,
            value,
            length,
        )
    };
    Errno::result(result).map(drop)
}
