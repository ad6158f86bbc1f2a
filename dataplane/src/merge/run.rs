//! Collecting a run of segments, and writing it as one frame for the TUN device.

use std::io::IoSlice;

use etherparse::{Ipv6Header, TcpHeader};
use zerocopy::{Immutable, IntoBytes};

use super::headers::{Headers, IpVersion, Transport};

/// The most segments that are merged into one packet.
const MAX_SEGMENTS: usize = 64;
/// The longest headers of a segment: IPv6, and TCP with every option.
const MAX_HEADERS_LEN: usize = Ipv6Header::LEN + TcpHeader::MAX_LEN;

/// Consecutive packets that the kernel would split into just these again, if they were merged.
pub struct Run<'a> {
    packets: [&'a [u8]; MAX_SEGMENTS],
    /// How many of `packets` are in use.
    count: usize,
    /// The first packet's headers, if other packets can follow it.
    headers: Option<Headers>,
}

/// Linux's `struct virtio_net_hdr`, which comes before each packet. All zeros asks for nothing.
#[derive(Default, IntoBytes, Immutable)]
#[repr(C)]
struct VirtioNetHeader {
    flags: u8,
    gso_type: u8,
    /// The length of the headers that each segment gets.
    hdr_len: u16,
    /// The length of each segment's payload.
    gso_size: u16,
    /// Where the bytes that the checksum covers begin.
    csum_start: u16,
    /// Where the checksum goes, counted from `csum_start`.
    csum_offset: u16,
}

const _: () = assert!(size_of::<VirtioNetHeader>() == tun_rs::VIRTIO_NET_HDR_LEN);

impl Default for Run<'_> {
    fn default() -> Self {
        Self {
            packets: [&[]; _],
            count: 1,
            headers: None,
        }
    }
}

impl<'a> Run<'a> {
    /// Starts a new run with one packet. `takes_udp` says whether the device can segment UDP.
    pub fn begin(&mut self, first: &'a [u8], takes_udp: bool) {
        self.packets[0] = first;
        self.count = 1;
        self.headers = Headers::parse(first)
            .filter(|headers| takes_udp || headers.transport == Transport::Tcp);
    }

    /// How many packets the run has.
    pub fn count(&self) -> usize {
        self.count
    }

    /// Adds a packet to the run, if it is the next segment. Returns whether it was added.
    pub fn extend(&mut self, next: &'a [u8]) -> bool {
        let Some(headers) = self.headers else {
            return false;
        };
        let first = self.packets[0];
        let last = self.packets[self.count - 1];
        let is_full =
            self.count == MAX_SEGMENTS || (self.count + 1) * first.len() > u16::MAX.into();
        // Only the last segment may be shorter than the first, and each must have a payload.
        let has_ended = last.len() != first.len();
        let is_length_right = headers.total_len < next.len() && next.len() <= first.len();
        if is_full || has_ended || !is_length_right || !headers.is_next_segment(last, next) {
            return false;
        }
        // Checksums cost the most, so the first packet's waits until there is one to merge it with.
        if self.count == 1 && !headers.is_intact(first) {
            return false;
        }
        if !headers.is_intact(next) {
            return false;
        }
        self.packets[self.count] = next;
        self.count += 1;
        true
    }

    /// Calls `write` with the parts of one frame for the device.
    pub fn emit<T>(&self, write: impl FnOnce(&[IoSlice]) -> T) -> T {
        match self.headers {
            Some(headers) if self.count > 1 => self.emit_merged(headers, write),
            _ => {
                let virtio = VirtioNetHeader::default();
                write(&[virtio.as_bytes(), self.packets[0]].map(IoSlice::new))
            }
        }
    }

    /// Calls `write` with one set of headers, and then each packet's payload.
    fn emit_merged<T>(&self, headers: Headers, write: impl FnOnce(&[IoSlice]) -> T) -> T {
        let packets = &self.packets[..self.count];
        let first = packets[0];
        let last = packets[self.count - 1];
        let mut merged_len = headers.total_len;
        for packet in packets {
            merged_len += packet.len() - headers.total_len;
        }

        let mut buffer = [0; size_of::<VirtioNetHeader>() + MAX_HEADERS_LEN];
        let all_headers = &mut buffer[..size_of::<VirtioNetHeader>() + headers.total_len];
        let (virtio, merged_headers) = all_headers.split_at_mut(size_of::<VirtioNetHeader>());
        let segment_size = first.len() - headers.total_len;
        virtio.copy_from_slice(VirtioNetHeader::for_segments(headers, segment_size).as_bytes());
        merged_headers.copy_from_slice(&first[..headers.total_len]);
        headers.rewrite(merged_headers, merged_len, last);

        let mut parts = [IoSlice::new(all_headers); 1 + MAX_SEGMENTS];
        for (part, packet) in parts[1..].iter_mut().zip(packets) {
            *part = IoSlice::new(&packet[headers.total_len..]);
        }
        write(&parts[..1 + self.count])
    }
}

impl VirtioNetHeader {
    // The values of `flags` and `gso_type`, from `linux/virtio_net.h`.
    const F_NEEDS_CSUM: u8 = 1;
    const GSO_TCPV4: u8 = 1;
    const GSO_TCPV6: u8 = 4;
    const GSO_UDP_L4: u8 = 5;

    /// A header that asks for segments with `segment_size` bytes of payload, and their checksums.
    fn for_segments(headers: Headers, segment_size: usize) -> Self {
        let gso_type = match (headers.transport, headers.ip_version) {
            (Transport::Tcp, IpVersion::V4) => Self::GSO_TCPV4,
            (Transport::Tcp, IpVersion::V6) => Self::GSO_TCPV6,
            (Transport::Udp, _) => Self::GSO_UDP_L4,
        };
        Self {
            flags: Self::F_NEEDS_CSUM,
            gso_type,
            hdr_len: headers.total_len as u16,
            gso_size: segment_size as u16,
            csum_start: headers.ip_len as u16,
            csum_offset: headers.checksum_offset() as u16,
        }
    }
}
