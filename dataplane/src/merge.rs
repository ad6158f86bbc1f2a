//! Handing consecutive segments of a flow to the TUN device as one packet. `tun_rs` can too, but
//! allocates a copy of each.

use etherparse::checksum::Sum16BitWords;
use tun_rs::VIRTIO_NET_HDR_LEN;

const TCP: u8 = 6;
const UDP: u8 = 17;
const ACK: u8 = 0x10;
const PSH: u8 = 0x08;
const MAX_SEGMENTS: usize = 64;
/// The device's own, then IPv6 and TCP with every option.
const MAX_HEADERS: usize = VIRTIO_NET_HDR_LEN + 40 + 60;

/// Packets that the kernel would split into just these again.
pub struct Run<'a> {
    packets: [&'a [u8]; MAX_SEGMENTS],
    count: usize,
    /// Absent if nothing can follow the first.
    layout: Option<Layout>,
}

#[derive(Clone, Copy)]
struct Layout {
    protocol: u8,
    transport: usize,
    payload: usize,
}

impl Default for Run<'_> {
    fn default() -> Self {
        Self {
            packets: [&[]; _],
            count: 1,
            layout: None,
        }
    }
}

impl<'a> Run<'a> {
    pub fn begin(&mut self, first: &'a [u8], takes_udp: bool) {
        (self.packets[0], self.count) = (first, 1);
        self.layout = Layout::of(first).filter(|layout| takes_udp || layout.protocol == TCP);
    }

    pub fn count(&self) -> usize {
        self.count
    }

    /// Returns whether it took the packet.
    pub fn extend(&mut self, next: &'a [u8]) -> bool {
        let (Some(layout), first, last) =
            (self.layout, self.packets[0], self.packets[self.count - 1])
        else {
            return false;
        };
        let fits = self.count < MAX_SEGMENTS && (self.count + 1) * first.len() <= u16::MAX.into();
        // The kernel makes new checksums, which must not vouch for damaged data.
        let takes = fits
            && last.len() == first.len()
            && (layout.payload + 1..=first.len()).contains(&next.len())
            && layout.follows(last, next)
            && (self.count > 1 || layout.is_intact(first))
            && layout.is_intact(next);
        if takes {
            self.packets[self.count] = next;
            self.count += 1;
        }
        takes
    }

    /// Gives `write` the parts of one frame for the device.
    pub fn emit<T>(&self, write: impl FnOnce(&[std::io::IoSlice]) -> T) -> T {
        let (mut space, packets) = ([0; MAX_HEADERS], &self.packets[..self.count]);
        let Some(
            layout @ Layout {
                protocol,
                transport,
                payload,
            },
        ) = self.layout.filter(|_| self.count > 1)
        else {
            return write(&[&space[..VIRTIO_NET_HDR_LEN], packets[0]].map(std::io::IoSlice::new));
        };
        let (virtio, headers) =
            space[..VIRTIO_NET_HDR_LEN + payload].split_at_mut(VIRTIO_NET_HDR_LEN);
        let length = payload
            + packets
                .iter()
                .map(|packet| packet.len() - payload)
                .sum::<usize>();
        headers.copy_from_slice(&packets[0][..payload]);
        let set = |headers: &mut [u8], at: usize, value: usize| {
            headers[at..at + 2].copy_from_slice(&(value as u16).to_be_bytes())
        };
        if transport == 20 {
            set(headers, 2, length);
            set(headers, 10, 0);
            let sum = Sum16BitWords::new()
                .add_slice(&headers[..20])
                .ones_complement();
            headers[10..12].copy_from_slice(&sum.to_ne_bytes());
        } else {
            set(headers, 4, length - transport);
        }
        let (kind, checksum_at) = if protocol == TCP {
            headers[transport + 13] = packets[self.count - 1][transport + 13];
            (if transport == 20 { 1 } else { 4 }, 16)
        } else {
            set(headers, transport + 4, length - transport);
            (5, 6)
        };
        let unfinished = !layout.pseudo_header(headers, length).ones_complement();
        headers[transport + checksum_at..][..2].copy_from_slice(&unfinished.to_ne_bytes());
        // `struct virtio_net_hdr`, which asks for checksums and for segments of this kind.
        virtio[..2].copy_from_slice(&[1, kind]);
        let sizes = [payload, packets[0].len() - payload, transport, checksum_at];
        virtio[2..].copy_from_slice(sizes.map(|size| (size as u16).to_ne_bytes()).as_flattened());

        let mut parts =
            [std::io::IoSlice::new(&space[..VIRTIO_NET_HDR_LEN + payload]); 1 + MAX_SEGMENTS];
        parts[1..]
            .iter_mut()
            .zip(packets)
            .for_each(|(part, packet)| *part = std::io::IoSlice::new(&packet[payload..]));
        write(&parts[..=self.count])
    }
}

impl Layout {
    fn of(packet: &[u8]) -> Option<Self> {
        let (protocol, transport) = match *packet.first_chunk::<10>()? {
            [0x45, .., 0 | 0x40, 0, _, protocol] => (protocol, 20),
            [0x60..0x70, .., protocol, _, _, _] => (protocol, 40),
            _ => return None,
        };
        let length = match (protocol, packet.get(transport..)?) {
            (TCP, &[_, _, _, _, _, _, _, _, _, _, _, _, words @ 0x50..=0xff, ..]) => {
                4 * usize::from(words >> 4)
            }
            (UDP, _) => 8,
            _ => return None,
        };
        (packet.len() > transport + length).then_some(Self {
            protocol,
            transport,
            payload: transport + length,
        })
    }

    fn follows(self, last: &[u8], next: &[u8]) -> bool {
        let (at, same) = (self.transport, |range: std::ops::Range<usize>| {
            last[range.clone()] == next[range]
        });
        let number = |packet: &[u8], at: usize, size: usize| {
            packet[at..at + size]
                .iter()
                .fold(0, |sum, byte| sum << 8 | u32::from(*byte))
        };
        let ip_follows = || match at {
            20 => {
                same(0..2)
                    && same(6..10)
                    && (last[6] == 0x40 || number(next, 4, 2) == (number(last, 4, 2) + 1) & 0xffff)
            }
            _ => same(0..4) && same(6..12),
        };
        let tcp_follows = || {
            number(next, at + 4, 4)
                == number(last, at + 4, 4).wrapping_add((last.len() - self.payload) as u32)
                && (last[at + 13], next[at + 13] & !PSH) == (ACK, ACK)
                && same(at + 8..at + 13)
                && same(at + 14..at + 16)
                && same(at + 18..self.payload)
        };
        same(12..at + 4) && ip_follows() && (self.protocol == UDP || tcp_follows())
    }

    fn is_intact(self, packet: &[u8]) -> bool {
        let segment = &packet[self.transport..];
        let is_whole = self.protocol == TCP
            || (segment[4..6] == (segment.len() as u16).to_be_bytes() && segment[6..8] != [0, 0]);
        is_whole
            && self
                .pseudo_header(packet, packet.len())
                .add_slice(segment)
                .ones_complement()
                == 0
    }

    fn pseudo_header(self, packet: &[u8], length: usize) -> Sum16BitWords {
        let addresses = &packet[if self.transport == 20 { 12..20 } else { 8..40 }];
        Sum16BitWords::new()
            .add_slice(addresses)
            .add_2bytes([0, self.protocol])
            .add_2bytes(((length - self.transport) as u16).to_be_bytes())
    }
}

#[cfg(test)]
mod tests {
    use etherparse::PacketBuilder;

    use super::*;

    fn segment(is_v6: bool, sequence: u32, length: usize) -> Vec<u8> {
        let ip = if is_v6 {
            PacketBuilder::ipv6([1; 16], [2; 16], 9)
        } else {
            PacketBuilder::ipv4([1; 4], [2; 4], 9)
        };
        let mut packet = Vec::new();
        ip.tcp(1, 2, sequence, 9)
            .ack(1)
            .write(&mut packet, &vec![7; length])
            .unwrap();
        packet
    }

    fn taken(packets: &[Vec<u8>]) -> usize {
        let mut run = Run::default();
        run.begin(&packets[0], true);
        1 + packets[1..]
            .iter()
            .take_while(|next| run.extend(next))
            .count()
    }

    #[test]
    fn only_what_the_kernel_would_split_the_same_way_is_merged() {
        for is_v6 in [false, true] {
            let flow = |parts: &[(u32, usize)]| {
                Vec::from_iter(
                    parts
                        .iter()
                        .map(|(sequence, length)| segment(is_v6, *sequence, *length)),
                )
            };
            assert_eq!(
                taken(&flow(&[(0, 100), (100, 100), (200, 50), (250, 50)])),
                3
            );
            assert_eq!(
                [
                    &[(0, 100), (101, 100)],
                    &[(0, 50), (50, 100)],
                    &[(0, 50), (50, 0)]
                ]
                .map(|parts| taken(&flow(parts))),
                [1; 3]
            );
            // Nothing merges once any bit differs, but for those that segments do not share.
            let free = if is_v6 {
                &[4, 5][..]
            } else {
                &[2, 3, 4, 5, 10, 11]
            };
            for (which, bit) in (0..2)
                .flat_map(|which| (0..8 * segment(is_v6, 0, 9).len()).map(move |bit| (which, bit)))
            {
                let mut packets = flow(&[(0, 9), (9, 9)]);
                packets[which][bit / 8] ^= 1 << (bit % 8);
                assert_eq!(taken(&packets) == 2, free.contains(&(bit / 8)), "bit {bit}");
            }
        }
    }
}
