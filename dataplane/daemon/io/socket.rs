//! Reads and writes the GTP-U socket in batches, without allocating.
//!
//! With segmentation offload, one message holds a *run*: consecutive datagrams of one tunnel, all
//! of one size but for the last, which may be shorter. Without it, each run is one datagram.

use std::{
    mem::{MaybeUninit, zeroed},
    net::{IpAddr, Ipv4Addr, SocketAddr, UdpSocket},
    ops::Range,
    os::fd::{AsFd, AsRawFd, BorrowedFd},
    ptr::null_mut,
};

use anyhow::{Context, Result};
use nix::{
    errno::Errno,
    libc::{self, iovec, mmsghdr},
    sys::socket::{setsockopt, sockopt},
};

use super::mmsg::{ReceiveMetadata, SendMetadata};

/// The most messages in one system call. One call is read before the TUN device gets its turn.
const BATCH_MESSAGES: usize = 64;
/// The most datagrams in one call of `sendmmsg`.
const BATCH_DATAGRAMS: usize = 4 * BATCH_MESSAGES;
/// The room for one received message. It is the largest datagram and a little more, so that the
/// buffers do not all fall into the same cache sets.
const RECEIVE_BUFFER_BYTES: usize = (1 << 16) + 2112;
/// The size of the kernel's queues, which take another gateway's flush of a full session buffer.
const SOCKET_BUFFER_BYTES: usize = 16 << 20;
/// The most datagrams that the kernel takes as one run.
const MAX_RUN_DATAGRAMS: usize = 64;
/// The most bytes that the kernel takes as one run.
const MAX_RUN_BYTES: usize = 65_000;
/// The length of an IPv4 header and a UDP header.
const IPV4_UDP_HEADER_BYTES: usize = 20 + 8;
/// The length of an IPv6 header and a UDP header.
const IPV6_UDP_HEADER_BYTES: usize = 40 + 8;
/// The place of the TEID in a GTP-U header (3GPP TS 29.281, clause 5.1).
const TEID_BYTES: Range<usize> = 4..8;

/// The UDP socket for GTP-U.
pub struct Socket {
    socket: UdpSocket,
    /// [`BATCH_MESSAGES`] receive buffers, one after the other.
    receive_buffers: Vec<u8>,
    /// The longest datagram that may be part of a longer run. It is zero without offload.
    max_segment_bytes: usize,
}

impl Socket {
    /// Listens on GTP-U's port of an address.
    pub fn bind(address: IpAddr) -> Result<Self> {
        let address = SocketAddr::new(address, baton_gtpu::PORT);
        let socket = UdpSocket::bind(address)
            .with_context(|| format!("listening for GTP-U on {address}"))?;
        socket.set_nonblocking(true)?;
        // Forcing a size passes the machine's limit, but is not allowed in a user namespace.
        if setsockopt(&socket, sockopt::RcvBufForce, &SOCKET_BUFFER_BYTES).is_err() {
            setsockopt(&socket, sockopt::RcvBuf, &SOCKET_BUFFER_BYTES)?;
        }
        if setsockopt(&socket, sockopt::SndBufForce, &SOCKET_BUFFER_BYTES).is_err() {
            setsockopt(&socket, sockopt::SndBuf, &SOCKET_BUFFER_BYTES)?;
        }
        if address.is_ipv4() {
            allow_fragmentation(&socket)?;
        }
        Ok(Self {
            socket,
            receive_buffers: vec![0; BATCH_MESSAGES * RECEIVE_BUFFER_BYTES],
            max_segment_bytes: 0,
        })
    }

    /// Returns the socket's inode, by which `/proc/net/udp` names it.
    pub fn inode(&self) -> Result<u64> {
        Ok(nix::sys::stat::fstat(&self.socket)?.st_ino)
    }

    /// Turns on UDP segmentation offload in both directions, if the kernel has it.
    ///
    /// A gateway with a fast path must not do this, because the programs cannot look into a run.
    pub(super) fn enable_segmentation_offload(&mut self, mtu: u16) {
        if setsockopt(&self.socket, sockopt::UdpGroSegment, &true).is_ok() {
            // A datagram in a run must need no fragments.
            self.max_segment_bytes = usize::from(mtu) - IPV6_UDP_HEADER_BYTES;
        }
    }

    /// Reads one batch, and calls `handle` for each datagram. Returns whether more may be waiting.
    pub(super) fn receive(&mut self, mut handle: impl FnMut(&[u8], SocketAddr)) -> Result<bool> {
        // SAFETY: this is a C structure of numbers and pointers, for which zero is valid.
        let mut headers: [mmsghdr; BATCH_MESSAGES] = unsafe { zeroed() };
        // SAFETY: so are this type's fields.
        let mut metadata: [ReceiveMetadata; BATCH_MESSAGES] = unsafe { zeroed() };
        let buffers = self.receive_buffers.chunks_mut(RECEIVE_BUFFER_BYTES);
        for ((header, metadata), buffer) in headers.iter_mut().zip(&mut metadata).zip(buffers) {
            metadata.prepare(header, buffer);
        }

        let fd = self.socket.as_raw_fd();
        // SAFETY: each header points to memory of its stated length, which outlives the call.
        let result =
            unsafe { libc::recvmmsg(fd, headers.as_mut_ptr(), BATCH_MESSAGES as _, 0, null_mut()) };
        let count = match Errno::result(result) {
            Ok(count) => count as usize,
            Err(Errno::EAGAIN | Errno::EINTR) => 0,
            Err(error) => return Err(error).context("receiving GTP-U"),
        };

        let buffers = self.receive_buffers.chunks(RECEIVE_BUFFER_BYTES);
        for ((header, metadata), buffer) in headers[..count].iter().zip(&metadata).zip(buffers) {
            let sender = metadata.sender.to_socket_address();
            let message = &buffer[..header.msg_len as usize];
            let segment_size = metadata.segment_size.size as usize;
            if segment_size == 0 {
                handle(message, sender);
                continue;
            }
            for datagram in message.chunks(segment_size) {
                handle(datagram, sender);
            }
        }
        Ok(count == BATCH_MESSAGES)
    }

    /// Sends datagrams in order, and calls `on_failure` with the index of each that is refused.
    ///
    /// A datagram that cannot be sent does not hold up the rest.
    pub(super) fn send<'a>(
        &self,
        datagrams: impl Iterator<Item = (SocketAddr, &'a [u8])>,
        mut on_failure: impl FnMut(usize),
    ) {
        let mut datagrams = datagrams.peekable();
        let mut first_index = 0;
        while datagrams.peek().is_some() {
            let mut batch = SendBatch::EMPTY;
            while !batch.is_full()
                && let Some((to, datagram)) = datagrams.next()
            {
                batch.push(to, datagram, self.max_segment_bytes);
            }
            let runs = &batch.runs[..batch.run_count];
            self.send_runs(runs, &mut batch.datagrams, &mut |index| {
                on_failure(first_index + index);
            });
            first_index += batch.datagram_count;
        }
    }

    /// Sends each run as one message. `on_failure` gets indexes into `datagrams`.
    fn send_runs(&self, runs: &[Run], datagrams: &mut [iovec], on_failure: &mut dyn FnMut(usize)) {
        let mut headers = [const { MaybeUninit::<mmsghdr>::uninit() }; BATCH_MESSAGES];
        let mut metadata = [const { MaybeUninit::<SendMetadata>::uninit() }; BATCH_MESSAGES];
        for ((run, header), metadata) in runs.iter().zip(&mut headers).zip(&mut metadata) {
            // SAFETY: this is a C structure of numbers and pointers, for which zero is valid.
            let header = header.write(unsafe { zeroed() });
            // SAFETY: so are this type's fields.
            let metadata = metadata.write(unsafe { zeroed() });
            metadata.prepare(header, run.to, &mut datagrams[run.indexes.clone()]);
        }

        let fd = self.socket.as_raw_fd();
        let mut next = 0;
        while next < runs.len() {
            let unsent = &mut headers[next..runs.len()];
            // SAFETY: these headers have been written, and what they point to outlives the call.
            let result =
                unsafe { libc::sendmmsg(fd, unsent.as_mut_ptr().cast(), unsent.len() as _, 0) };
            match Errno::result(result) {
                Ok(sent) => next += sent as usize,
                Err(Errno::EINTR) => {}
                // The call fails only if its first message does.
                Err(_) => {
                    self.handle_refused_run(&runs[next], datagrams, on_failure);
                    next += 1;
                }
            }
        }
    }

    /// Reports a single datagram as failed, or tries a longer run again one datagram at a time.
    fn handle_refused_run(
        &self,
        run: &Run,
        datagrams: &mut [iovec],
        on_failure: &mut dyn FnMut(usize),
    ) {
        if run.indexes.len() == 1 {
            on_failure(run.indexes.start);
            return;
        }
        // Some routes do not support segmentation offload.
        for index in run.indexes.clone() {
            let single = Run {
                indexes: index..index + 1,
                ..*run
            };
            self.send_runs(&[single], datagrams, on_failure);
        }
    }
}

impl AsFd for Socket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

/// Consecutive datagrams that go to the kernel as one message.
struct Run {
    to: SocketAddr,
    /// The TEID of every datagram in the run. A run may reach the next gateway undivided, and the
    /// fast path there counts it all for the first datagram's tunnel.
    teid: Option<[u8; 4]>,
    /// The places of the datagrams in their batch.
    indexes: Range<usize>,
}

impl Run {
    /// A filler for the unused places of a batch.
    const UNUSED: Self = Self {
        to: SocketAddr::new(IpAddr::V4(Ipv4Addr::UNSPECIFIED), 0),
        teid: None,
        indexes: 0..0,
    };
}

/// The datagrams for one call of `sendmmsg`, grouped into runs.
struct SendBatch {
    datagrams: [iovec; BATCH_DATAGRAMS],
    datagram_count: usize,
    runs: [Run; BATCH_MESSAGES],
    run_count: usize,
}

impl SendBatch {
    /// A batch with no datagrams.
    const EMPTY: Self = Self {
        datagrams: [iovec {
            iov_base: null_mut(),
            iov_len: 0,
        }; BATCH_DATAGRAMS],
        datagram_count: 0,
        runs: [Run::UNUSED; BATCH_MESSAGES],
        run_count: 0,
    };

    /// Whether the next datagram might not fit.
    fn is_full(&self) -> bool {
        self.datagram_count == BATCH_DATAGRAMS || self.run_count == BATCH_MESSAGES
    }

    /// Adds a datagram to the last run, or begins a new run with it.
    ///
    /// The batch keeps a pointer to `datagram`, which must live until the batch has been sent.
    fn push(&mut self, to: SocketAddr, datagram: &[u8], max_segment_bytes: usize) {
        let index = self.datagram_count;
        self.datagrams[index] = iovec {
            iov_base: datagram.as_ptr().cast_mut().cast(),
            iov_len: datagram.len(),
        };
        self.datagram_count += 1;

        let teid = datagram.get(TEID_BYTES).and_then(|id| id.try_into().ok());
        if let Some(run) = self.runs[..self.run_count].last_mut()
            && run.to == to
            && run.teid == teid
            && can_extend(
                &self.datagrams[run.indexes.clone()],
                datagram,
                max_segment_bytes,
            )
        {
            run.indexes.end += 1;
            return;
        }
        self.runs[self.run_count] = Run {
            to,
            teid,
            indexes: index..index + 1,
        };
        self.run_count += 1;
    }
}

/// Whether the kernel's limits on sizes allow `next` to join a run.
fn can_extend(run: &[iovec], next: &[u8], max_segment_bytes: usize) -> bool {
    let segment_bytes = run[0].iov_len;
    let has_room =
        run.len() < MAX_RUN_DATAGRAMS && (run.len() + 1) * segment_bytes <= MAX_RUN_BYTES;
    let is_last_full_size = run[run.len() - 1].iov_len == segment_bytes;
    segment_bytes <= max_segment_bytes
        && has_room
        && is_last_full_size
        && next.len() <= segment_bytes
}

/// Whether the kernel must fragment a datagram to send it over a link with this MTU.
pub(super) fn needs_fragments(to: SocketAddr, datagram: &[u8], mtu: u16) -> bool {
    let header_bytes = match to {
        SocketAddr::V4(_) => IPV4_UDP_HEADER_BYTES,
        SocketAddr::V6(_) => IPV6_UDP_HEADER_BYTES,
    };
    header_bytes + datagram.len() > usize::from(mtu)
}

/// Clears Don't Fragment in what a socket sends, so that a full-size user packet crosses any link.
fn allow_fragmentation(socket: &UdpSocket) -> nix::Result<()> {
    let mode: libc::c_int = libc::IP_PMTUDISC_DONT;
    // SAFETY: the descriptor is open. The pointer and the length describe `mode`, which outlives
    // the call.
    let result = unsafe {
        libc::setsockopt(
            socket.as_raw_fd(),
            libc::IPPROTO_IP,
            libc::IP_MTU_DISCOVER,
            (&raw const mode).cast(),
            size_of_val(&mode) as libc::socklen_t,
        )
    };
    Errno::result(result)?;
    Ok(())
}
