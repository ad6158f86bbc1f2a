//! The TUN device. With offloads on, one read or write moves up to 64 KiB of a flow. `tun_rs`
//! splits what is read and completes its checksums.

use std::{
    io::ErrorKind,
    os::fd::{AsFd, BorrowedFd},
};

use anyhow::{Context, Result};
use baton_gateway::merge::Run;
use tun_rs::{DeviceBuilder, SyncDevice, VIRTIO_NET_HDR_LEN};

use super::BATCH;

/// What a phone can take. The kernel fragments larger packets, or answers "too big".
const MTU: u16 = 1500;
const MAX_FRAME: usize = VIRTIO_NET_HDR_LEN + 65535;
/// A full frame at the smallest segment size that Linux sends.
const MAX_SEGMENTS: usize = 65535 / 48 + 1;
const QUEUE_PACKETS: u32 = 8192;

pub struct Device {
    device: SyncDevice,
    frame: Vec<u8>,
    segments: Vec<Vec<u8>>,
    sizes: Vec<usize>,
}

impl Device {
    pub fn create(name: &str) -> Result<Self> {
        let builder = DeviceBuilder::new()
            .name(name)
            .mtu(MTU)
            .offload(true)
            .tx_queue_len(QUEUE_PACKETS);
        let device = builder.build_sync().with_context(|| {
            format!("creating the TUN device {name}, which needs /dev/net/tun and CAP_NET_ADMIN")
        })?;
        device
            .set_nonblocking(true)
            .and_then(|()| device.persist())?;
        Ok(Self {
            device,
            frame: vec![0; MAX_FRAME],
            segments: vec![vec![0; MTU.into()]; MAX_SEGMENTS],
            sizes: vec![0; MAX_SEGMENTS],
        })
    }

    pub fn index(&self) -> Result<u32> {
        Ok(self.device.if_index()?)
    }

    /// `None` stands for a frame that could not be split. Returns whether more may be waiting.
    pub fn receive(&mut self, mut handle: impl FnMut(Option<&[u8]>)) -> Result<bool> {
        let mut taken = 0;
        while taken < BATCH {
            match self
                .device
                .recv_multiple(&mut self.frame, &mut self.segments, &mut self.sizes, 0)
            {
                Ok(count) => {
                    let segments = self.segments.iter().zip(&self.sizes).take(count);
                    segments.for_each(|(segment, size)| handle(Some(&segment[..*size])));
                    taken += count.max(1);
                }
                Err(error)
                    if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) =>
                {
                    break;
                }
                Err(error) if error.raw_os_error().is_some() => {
                    return Err(error).context("reading the TUN device");
                }
                Err(_) => {
                    handle(None);
                    taken += 1;
                }
            }
        }
        Ok(taken >= BATCH)
    }

    /// `failed` gets the index of each packet that the device refused.
    pub fn send<'a>(&self, packets: impl Iterator<Item = &'a [u8]>, mut failed: impl FnMut(usize)) {
        let (mut packets, mut run) = (packets.enumerate().peekable(), Run::default());
        while let Some((index, first)) = packets.next() {
            run.begin(first, self.device.udp_gso());
            while packets.next_if(|(_, next)| run.extend(next)).is_some() {}
            if run.emit(|parts| self.device.send_vectored(parts)).is_err() {
                (index..index + run.count()).for_each(&mut failed);
            }
        }
    }
}

impl AsFd for Device {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.device.as_fd()
    }
}
