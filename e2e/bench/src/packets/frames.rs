//! Builds the load's Ethernet frames, by rewriting a few fields of a template for each packet.

use std::{net::Ipv4Addr, ops::Range};

use baton_e2e::testbed::{EGRESS, GATEWAY, INTERNET, RADIO, Tap, g_pdu, udp};
use baton_gtpu::PORT as GTPU_PORT;

use super::{
    contender::Contender,
    scenario::{Scenario, Traffic},
    sessions::{FIRST_SERVER, LOCAL_SERVER, Ue},
};

/// The UDP port at both ends of the user's packets, which is that of the Discard protocol.
const DISCARD_PORT: u16 = 9;
/// UDP's number in the IP header.
const UDP_PROTOCOL: u8 = 17;
const ETHERNET_HEADER_BYTES: usize = 14;
/// The length of an IPv4 header and a UDP header together.
const IP_AND_UDP_HEADER_BYTES: usize = 28;
/// The length of a TEID, which is the last field of a G-PDU's header.
const TEID_BYTES: usize = 4;

// Where fields are in an IPv4 packet that has no options and carries UDP.
const IP_HEADER: Range<usize> = 0..20;
const IP_CHECKSUM: Range<usize> = 10..12;
const IP_ADDRESSES: Range<usize> = 12..20;
const ADDRESSES_AND_UDP_HEADER: Range<usize> = 12..28;
const UDP_LENGTH: Range<usize> = 24..26;
const UDP_CHECKSUM: Range<usize> = 26..28;

/// A scenario's frame, and the places in it that differ from packet to packet.
pub struct FrameTemplate {
    pub frame: Vec<u8>,
    traffic: Traffic,
    /// Where the user's IP packet begins.
    user_packet_offset: usize,
    /// Where the TEID is, if the user's packet is in a tunnel.
    teid_offset: Option<usize>,
}

impl FrameTemplate {
    /// Builds the frame in which `tap` sends this scenario's packets to this contender.
    pub fn new(contender: &Contender, scenario: &Scenario, tap: &Tap) -> Self {
        let traffic = scenario.traffic;
        let placeholder = (FIRST_SERVER, DISCARD_PORT);
        let payload = vec![0; scenario.packet_bytes - IP_AND_UDP_HEADER_BYTES];
        let mut packet = udp(placeholder, placeholder, &payload);

        let arrives_in_tunnel = traffic.is_uplink() || traffic == Traffic::RelayDownlink;
        let is_tunnelled = arrives_in_tunnel && contender.uses_tunnels();
        if is_tunnelled {
            let sender = if traffic.is_uplink() { RADIO } else { INTERNET };
            let g_pdu = g_pdu(0, &packet);
            packet = udp((sender, GTPU_PORT), (GATEWAY, GTPU_PORT), &g_pdu);
            // Zero means no checksum, so the outer header stays valid when the inside changes.
            packet[UDP_CHECKSUM].fill(0);
        }

        let user_packet_offset = ETHERNET_HEADER_BYTES + packet.len() - scenario.packet_bytes;
        let teid_offset = if is_tunnelled {
            Some(user_packet_offset - TEID_BYTES)
        } else {
            None
        };
        Self {
            frame: tap.frame(&packet),
            traffic,
            user_packet_offset,
            teid_offset,
        }
    }

    /// Makes a copy of the template's frame into a packet between this UE and this server.
    pub fn fill(&self, frame: &mut [u8], ue: Ue, server_number: u32) {
        let is_uplink = self.traffic.is_uplink();
        if let Some(offset) = self.teid_offset {
            let teid = if is_uplink {
                ue.uplink_teid
            } else {
                ue.relay_downlink_teid()
            };
            frame[offset..offset + TEID_BYTES].copy_from_slice(&teid.to_be_bytes());
        }

        let server = match self.traffic {
            Traffic::Breakout => LOCAL_SERVER,
            _ => Ipv4Addr::from_bits(FIRST_SERVER.to_bits() + server_number),
        };
        let ue_address = match self.traffic {
            // A server knows a UE behind NAT by the gateway's address.
            Traffic::NatDownlink => EGRESS,
            _ => ue.address,
        };
        let source_and_destination = if is_uplink {
            [ue_address.octets(), server.octets()]
        } else {
            [server.octets(), ue_address.octets()]
        };
        let packet = &mut frame[self.user_packet_offset..];
        packet[IP_ADDRESSES].copy_from_slice(source_and_destination.as_flattened());
        update_checksums(packet);
    }
}

/// Computes anew the IP and UDP checksums of a packet whose UDP payload is all zeros.
fn update_checksums(packet: &mut [u8]) {
    packet[IP_CHECKSUM].fill(0);
    let ip_sum = sum_words(&packet[IP_HEADER]);
    packet[IP_CHECKSUM].copy_from_slice(&internet_checksum(ip_sum));

    // UDP's pseudo-header (RFC 768) is the addresses, the protocol, and the length once more.
    packet[UDP_CHECKSUM].fill(0);
    let udp_sum = sum_words(&packet[ADDRESSES_AND_UDP_HEADER])
        + u32::from(UDP_PROTOCOL)
        + sum_words(&packet[UDP_LENGTH]);
    packet[UDP_CHECKSUM].copy_from_slice(&internet_checksum(udp_sum));
}

/// Adds up bytes as big-endian 16-bit words.
fn sum_words(bytes: &[u8]) -> u32 {
    let (words, _) = bytes.as_chunks();
    let words = words.iter().map(|word| u16::from_be_bytes(*word));
    words.map(u32::from).sum()
}

/// Folds a sum of words into the Internet checksum (RFC 1071).
fn internet_checksum(sum: u32) -> [u8; 2] {
    let folded = (sum & 0xffff) + (sum >> 16);
    let folded = (folded + (folded >> 16)) as u16;
    (!folded).to_be_bytes()
}
