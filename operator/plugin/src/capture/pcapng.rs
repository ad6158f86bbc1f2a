//! Writes captured packets as pcapng, with an interface for each gateway.

use std::{
    io::Write,
    mem,
    net::{IpAddr, Ipv6Addr},
    time::Duration,
};

use anyhow::Result;
use baton_proto as wire;
use etherparse::PacketBuilder;
use pcap_file::{
    DataLink,
    pcapng::{
        PcapNgWriter,
        blocks::{
            enhanced_packet::{EnhancedPacketBlock, EnhancedPacketOption},
            interface_description::{
                InterfaceDescriptionBlock, InterfaceDescriptionOption, InterfaceTsResolution,
            },
            opt_common::CommonOption,
        },
    },
};

/// The TTL or hop limit in the outer headers that are made up for GTP-U datagrams.
const OUTER_TTL: u8 = 64;

/// The most that a capture may hold.
pub struct Limits {
    pub bytes: u64,
    pub packets: u64,
}

/// Whether a packet entered or left its gateway. The values are those of pcapng's `epb_flags`.
#[derive(Clone, Copy, PartialEq)]
enum Direction {
    Inbound = 1,
    Outbound = 2,
}

/// A pcapng file or pipe. Only whole blocks are written, so it stays valid when it becomes full.
pub struct CaptureFile {
    sink: Box<dyn Write>,
    /// Encodes blocks into memory, where they stay until they are known to fit.
    encoder: PcapNgWriter<Vec<u8>>,
    /// The interfaces' names. An interface's ID is its index.
    interfaces: Vec<String>,
    limits: Limits,
    bytes_written: u64,
    packets_written: u64,
    is_full: bool,
}

impl CaptureFile {
    /// Writes the file's header.
    pub fn new(sink: Box<dyn Write>, limits: Limits) -> Result<Self> {
        let mut file = Self {
            sink,
            encoder: PcapNgWriter::new(Vec::new())?,
            interfaces: Vec::new(),
            limits,
            bytes_written: 0,
            packets_written: 0,
            is_full: false,
        };
        // Wireshark reads nothing from a pipe until it has an interface.
        file.interface_id("baton")?;
        file.flush_if_it_fits()?;
        Ok(file)
    }

    /// The size of the file so far.
    pub fn bytes_written(&self) -> u64 {
        self.bytes_written
    }

    /// How many packets the file holds.
    pub fn packets_written(&self) -> u64 {
        self.packets_written
    }

    /// Whether a limit has been reached.
    pub fn is_full(&self) -> bool {
        self.is_full
    }

    /// Writes a packet on its gateway's interface. An inbound packet has its verdict as a comment.
    pub fn write_packet(&mut self, gateway: &str, sighting: wire::Sighting) -> Result<()> {
        // Only a packet that came in has a verdict.
        let direction = if sighting.verdict.is_empty() {
            Direction::Outbound
        } else {
            Direction::Inbound
        };
        let mut options = vec![EnhancedPacketOption::Flags(direction as u32)];
        if direction == Direction::Inbound {
            let dropped = if sighting.dropped { "dropped, " } else { "" };
            let comment = format!("{gateway}: {dropped}{}", sighting.verdict);
            let comment = CommonOption::Comment(comment.into());
            options.push(EnhancedPacketOption::Common(comment));
        }
        let timestamp = Duration::from_nanos(sighting.nanoseconds);
        let data = ip_packet(sighting, direction)?;
        let interface_id = self.interface_id(gateway)?;
        self.encoder.write_pcapng_block(EnhancedPacketBlock {
            interface_id,
            timestamp,
            original_len: data.len() as u32,
            data: data.into(),
            options,
        })?;

        self.flush_if_it_fits()?;
        if !self.is_full {
            self.packets_written += 1;
            self.is_full = self.packets_written == self.limits.packets;
        }
        Ok(())
    }

    /// Returns the ID of the interface with this name, and describes the interface if it is new.
    fn interface_id(&mut self, name: &str) -> Result<u32> {
        if let Some(index) = self.interfaces.iter().position(|known| known == name) {
            return Ok(index as u32);
        }
        self.encoder.write_pcapng_block(InterfaceDescriptionBlock {
            linktype: DataLink::RAW,
            snaplen: 0,
            options: vec![
                InterfaceDescriptionOption::IfName(name.into()),
                InterfaceDescriptionOption::IfTsResol(InterfaceTsResolution::NANO),
            ],
        })?;
        let id = self.interfaces.len() as u32;
        self.interfaces.push(name.into());
        Ok(id)
    }

    /// Writes out the encoded blocks. If they do not fit, it discards them, and the file is full.
    fn flush_if_it_fits(&mut self) -> Result<()> {
        let blocks = mem::take(self.encoder.get_mut());
        let new_size = self.bytes_written + blocks.len() as u64;
        if new_size > self.limits.bytes {
            self.is_full = true;
            return Ok(());
        }
        self.sink.write_all(&blocks)?;
        self.sink.flush()?;
        self.bytes_written = new_size;
        Ok(())
    }
}

/// Returns a captured packet from its IP header on.
///
/// A gateway sees GTP-U datagrams without their outer IP and UDP headers, so those are made up from
/// its own address and its peer's. A packet with no peer is a plain IP packet already.
fn ip_packet(sighting: wire::Sighting, direction: Direction) -> Result<Vec<u8>> {
    let captured = sighting.packet.unwrap_or_default();
    let peer = wire::decode_address(&captured.peer);
    let gateway = wire::decode_address(&sighting.address);
    let (Some(peer), Some(gateway)) = (peer, gateway) else {
        return Ok(captured.bytes);
    };
    let (source, destination) = match direction {
        Direction::Inbound => (peer, gateway),
        Direction::Outbound => (gateway, peer),
    };
    let ip_header = match (source, destination) {
        (IpAddr::V4(source), IpAddr::V4(destination)) => {
            PacketBuilder::ipv4(source.octets(), destination.octets(), OUTER_TTL)
        }
        _ => PacketBuilder::ipv6(
            to_ipv6(source).octets(),
            to_ipv6(destination).octets(),
            OUTER_TTL,
        ),
    };
    let mut packet = Vec::new();
    ip_header
        .udp(baton_gtpu::PORT, baton_gtpu::PORT)
        .write(&mut packet, &captured.bytes)?;
    Ok(packet)
}

/// Maps an IPv4 address into IPv6, and leaves an IPv6 address as it is.
fn to_ipv6(address: IpAddr) -> Ipv6Addr {
    match address {
        IpAddr::V4(address) => address.to_ipv6_mapped(),
        IpAddr::V6(address) => address,
    }
}
