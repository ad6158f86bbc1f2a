//! Which TCP segments are merged.

use etherparse::PacketBuilder;

use super::{Run, headers::IpVersion};

/// TCP segments of one flow, each from its sequence number and the length of its payload.
fn flow(version: IpVersion, segments: &[(u32, usize)]) -> Vec<Vec<u8>> {
    let mut packets = Vec::new();
    for &(sequence, length) in segments {
        let ip = match version {
            IpVersion::V4 => PacketBuilder::ipv4([1; 4], [2; 4], 9),
            IpVersion::V6 => PacketBuilder::ipv6([1; 16], [2; 16], 9),
        };
        let mut packet = Vec::new();
        let headers = ip.tcp(1, 2, sequence, 9).ack(1);
        headers.write(&mut packet, &vec![7; length]).unwrap();
        packets.push(packet);
    }
    packets
}

/// How many of the packets, from the first on, form a run.
fn run_length(packets: &[Vec<u8>]) -> usize {
    let mut run = Run::default();
    run.begin(&packets[0], true);
    let added = packets[1..].iter().take_while(|next| run.extend(next));
    1 + added.count()
}

#[test]
fn only_what_the_kernel_would_split_the_same_way_is_merged() {
    for version in [IpVersion::V4, IpVersion::V6] {
        let ends_short = flow(version, &[(0, 100), (100, 100), (200, 50), (250, 50)]);
        assert_eq!(run_length(&ends_short), 3);
        let with_gap = flow(version, &[(0, 100), (101, 100)]);
        assert_eq!(run_length(&with_gap), 1);
        let growing = flow(version, &[(0, 50), (50, 100)]);
        assert_eq!(run_length(&growing), 1);
        let without_payload = flow(version, &[(0, 50), (50, 0)]);
        assert_eq!(run_length(&without_payload), 1);
    }
}

#[test]
fn a_changed_bit_prevents_merging_unless_segments_do_not_share_it() {
    for version in [IpVersion::V4, IpVersion::V6] {
        let unshared_bytes: &[usize] = match version {
            // The total length, the identification and the header's checksum.
            IpVersion::V4 => &[2, 3, 4, 5, 10, 11],
            // The payload length.
            IpVersion::V6 => &[4, 5],
        };
        let intact = flow(version, &[(0, 9), (9, 9)]);
        for changed in 0..intact.len() {
            for bit in 0..8 * intact[changed].len() {
                let mut packets = intact.clone();
                packets[changed][bit / 8] ^= 1 << (bit % 8);
                let is_merged = run_length(&packets) == 2;
                assert_eq!(is_merged, unshared_bytes.contains(&(bit / 8)), "bit {bit}");
            }
        }
    }
}
