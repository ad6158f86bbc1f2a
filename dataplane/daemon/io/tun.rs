//! Reads and writes IP packets on the TUN device.
//!
//! Offloads are on, so one read or write moves a frame with up to 64 KiB of one flow. `tun_rs`
//! splits a frame that is read into packets, and completes their checksums. The library's `merge`
//! joins packets for writing.

use std::{
    io::ErrorKind,
    os::fd::{AsFd, BorrowedFd},
};

use anyhow::{Context, Result};
use baton_gateway::merge::Run;
use tun_rs::{DeviceBuilder, SyncDevice, VIRTIO_NET_HDR_LEN};

/// How many packets are read before the socket gets its turn.
const BATCH_PACKETS: usize = 64;
/// The device's MTU, which is what a UE can take. The kernel fragments a larger packet, or tells
/// the sender that it is too big.
const MTU: u16 = 1500;
/// The length of the longest IP packet.
const MAX_PACKET_BYTES: usize = 65535;
/// The smallest segment size that Linux sends.
const MIN_SEGMENT_BYTES: usize = 48;
/// The most packets that one frame can be split into.
const MAX_SEGMENTS: usize = MAX_PACKET_BYTES / MIN_SEGMENT_BYTES + 1;
/// How many packets the kernel queues for the gateway to read.
const QUEUE_PACKETS: u32 = 8192;

/// The TUN device, with the buffers for reading it.
pub struct TunDevice {
    device: SyncDevice,
    /// The last frame that was read, with its virtio header.
    frame: Vec<u8>,
    /// The packets that the frame was split into.
    segments: Vec<Vec<u8>>,
    /// The length of each of those packets.
    segment_lengths: Vec<usize>,
}

/// One result of reading the device.
pub enum Received<'a> {
    Packet(&'a [u8]),
    /// A frame that could not be split into packets.
    BadFrame,
}

impl TunDevice {
    /// Creates the device as a persistent one, or opens the one that an earlier process has left.
    pub fn open(name: &str) -> Result<Self> {
        let builder = DeviceBuilder::new()
            .name(name)
            .mtu(MTU)
            .offload(true)
            .tx_queue_len(QUEUE_PACKETS);
        let device = builder.build_sync().with_context(|| {
            format!("creating the TUN device {name}, which needs /dev/net/tun and CAP_NET_ADMIN")
        })?;
        device.set_nonblocking(true)?;
        device.persist()?;
        Ok(Self {
            device,
            frame: vec![0; VIRTIO_NET_HDR_LEN + MAX_PACKET_BYTES],
            segments: vec![vec![0; MTU.into()]; MAX_SEGMENTS],
            segment_lengths: vec![0; MAX_SEGMENTS],
        })
    }

    /// Returns the device's interface index.
    pub fn index(&self) -> Result<u32> {
        Ok(self.device.if_index()?)
    }

    /// Reads one batch, and calls `handle` for each packet. Returns whether more may be waiting.
    pub(super) fn receive(&mut self, mut handle: impl FnMut(Received)) -> Result<bool> {
        let mut received = 0;
        while received < BATCH_PACKETS {
            match self.read_frame() {
                Ok(count) => {
                    let segments = self.segments.iter().zip(&self.segment_lengths);
                    for (segment, &length) in segments.take(count) {
                        handle(Received::Packet(&segment[..length]));
                    }
                    received += count.max(1);
                }
                Err(error) => {
                    if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) {
                        return Ok(false);
                    }
                    // The kernel's other errors are fatal. Those of `tun_rs` concern one frame.
                    if error.raw_os_error().is_some() {
                        return Err(error).context("reading the TUN device");
                    }
                    handle(Received::BadFrame);
                    received += 1;
                }
            }
        }
        Ok(true)
    }

    /// Writes packets in order, and calls `on_failure` with the index of each that is refused.
    pub(super) fn send<'a>(
        &self,
        packets: impl Iterator<Item = &'a [u8]>,
        mut on_failure: impl FnMut(usize),
    ) {
        let mut packets = packets.enumerate().peekable();
        let mut run = Run::default();
        while let Some((first_index, first)) = packets.next() {
            run.begin(first, self.device.udp_gso());
            while let Some((_, next)) = packets.peek()
                && run.extend(next)
            {
                packets.next();
            }
            if run.emit(|parts| self.device.send_vectored(parts)).is_err() {
                for index in first_index..first_index + run.count() {
                    on_failure(index);
                }
            }
        }
    }

    /// Reads one frame and splits it into `segments`. Returns how many there are.
    fn read_frame(&mut self) -> std::io::Result<usize> {
        let lengths = &mut self.segment_lengths;
        self.device
            .recv_multiple(&mut self.frame, &mut self.segments, lengths, 0)
    }
}

impl AsFd for TunDevice {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.device.as_fd()
    }
}
