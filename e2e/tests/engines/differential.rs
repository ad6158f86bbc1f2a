//! Tests that every engine sends the same bytes, and counts the same, for the same packets.
//!
//! The pipeline alone is the reference. The variable `BATON_SEED` chooses other samples.

use std::{collections::BTreeMap, env, net::IpAddr, ops::Range, thread, time::Duration};

use anyhow::{Result, ensure};
use baton_e2e::{
    eventually,
    testbed::{GATEWAY, GatewayUnderTest, INTERNET, RADIO, Side, Testbed},
};
use baton_proto::{self as wire, Engine};
use etherparse::{Ipv4Header, NetSlice, SlicedPacket, TransportSlice, UdpSlice};

use crate::{
    samples::{IpVersion, Samples},
    support::{FAST_ENGINES, Taps, Verdicts, fast_path_mode, silent_testbed, wait_for_engine},
};

/// How many packets each engine gets.
const PACKETS: usize = 6000;
/// The seed of the samples, unless `BATON_SEED` is set.
const DEFAULT_SEED: u64 = 2152;

/// The outcomes and drop reasons that the samples must cause, for the comparison to mean much.
const COVERED_VERDICTS: [&str; 16] = [
    "relayed_uplink",
    "sent_downlink",
    "to_data_network",
    "to_subnet",
    "buffered",
    "end_marker",
    "spoofed_source",
    "wrong_destination",
    "data_off",
    "rate_limited",
    "unknown_peer",
    "subnet_forbidden",
    "closed_destination",
    "ue_to_ue",
    "malformed_ip",
    "untranslatable",
];

/// The bytes in which engines may differ in a tunnel's IPv4 and UDP headers: the identification,
/// and both checksums.
const FREE_IPV4_BYTES: &[Range<usize>] = &[4..6, 10..12, 26..28];
/// The bytes in which engines may differ in a tunnel's IPv6 header: those with the flow label.
const FREE_IPV6_BYTES: Range<usize> = 1..4;
/// The length of an IPv6 header.
const IPV6_HEADER_BYTES: usize = 40;
/// The ICMPv6 types from here on are the kernel's own: multicast reports and Neighbour Discovery.
const FIRST_KERNEL_ICMPV6_TYPE: u8 = 131;

/// A packet that the gateway has sent.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
struct SentPacket {
    side: Side,
    bytes: Vec<u8>,
}

/// All that one engine has made of the samples.
struct Observed {
    /// The packets, sorted.
    packets: Vec<SentPacket>,
    /// The value of each metric series that counts an outcome or a drop.
    counters: BTreeMap<String, u64>,
    /// The usage records, sorted, and without their IDs and times.
    records: Vec<wire::UsageRecord>,
    /// How many packets the fast path forwarded or dropped.
    fast_path_verdicts: u64,
}

#[test]
fn over_ipv4_every_engine_sends_the_same_bytes_and_counts_the_same() -> Result<()> {
    compare_engines(IpVersion::V4)
}

#[test]
fn over_ipv6_every_engine_sends_the_same_bytes_and_counts_the_same() -> Result<()> {
    compare_engines(IpVersion::V6)
}

/// Runs the same samples through each engine, with tunnels over one version of IP.
fn compare_engines(tunnel_version: IpVersion) -> Result<()> {
    let seed = match env::var("BATON_SEED") {
        Ok(seed) => seed.parse()?,
        Err(_) => DEFAULT_SEED,
    };
    let expected = run_samples(Engine::UserSpace, Samples::new(seed, tunnel_version))?;
    for verdict in COVERED_VERDICTS {
        let mut counters = expected.counters.iter();
        let is_covered = counters.any(|(series, count)| series.contains(verdict) && *count > 0);
        assert!(is_covered, "no sample is {verdict}");
    }
    for engine in FAST_ENGINES {
        let found = run_samples(engine, Samples::new(seed, tunnel_version))?;
        assert_same(&found, &expected, engine);
        let handled = found.fast_path_verdicts;
        assert!(
            handled > PACKETS as u64 / 3,
            "{engine:?} dealt with only {handled} packets"
        );
    }
    Ok(())
}

/// Fails with the first difference between what two engines did.
fn assert_same(found: &Observed, expected: &Observed, engine: Engine) {
    for (series, count) in &expected.counters {
        assert_eq!(found.counters[series], *count, "{engine:?}: {series}");
    }
    assert_eq!(found.counters.len(), expected.counters.len(), "{engine:?}");
    assert!(
        found.packets == expected.packets,
        "{engine:?} sent {:02x?}\nand not {:02x?}",
        first_missing_from(&expected.packets, &found.packets),
        first_missing_from(&found.packets, &expected.packets)
    );
    for (found, expected) in found.records.iter().zip(&expected.records) {
        assert_eq!(found, expected, "{engine:?}");
    }
    assert_eq!(found.records.len(), expected.records.len(), "{engine:?}");
}

/// Returns the first of `candidates` that `sorted` lacks.
fn first_missing_from<'a>(
    sorted: &[SentPacket],
    candidates: &'a [SentPacket],
) -> Option<&'a SentPacket> {
    let mut candidates = candidates.iter();
    candidates.find(|packet| sorted.binary_search(packet).is_err())
}

/// Starts a gateway with one engine, sends it the samples, and stops it.
fn run_samples(engine: Engine, mut samples: Samples) -> Result<Observed> {
    let mode = fast_path_mode(engine);
    let address = samples.tunnel_address(GATEWAY);
    let version = if address.is_ipv4() { 4 } else { 6 };
    let (testbed, taps) = silent_testbed(&format!("{mode}-{version}"))?;
    add_static_neighbours(&testbed)?;
    let gateway = testbed.start(mode, address, &[])?;
    gateway.put(Some(samples.config()), samples.sessions().to_vec())?;
    wait_for_engine(&gateway, engine)?;

    for _ in 0..PACKETS {
        let (side, packet) = samples.next_packet();
        taps.on(side).send(&packet)?;
        // The pause is only so that fewer packets are punted merely to stay behind another.
        thread::sleep(Duration::from_micros(50));
    }
    let metrics = wait_until_idle(&gateway)?;
    let records = comparable_records(gateway.stop()?);
    Ok(Observed {
        packets: comparable_packets(&taps, address)?,
        counters: verdict_counters(&metrics),
        records,
        fast_path_verdicts: Verdicts::parse(&metrics)?.fast_path,
    })
}

/// Tells the gateway's kernel the MAC addresses of both far ends.
///
/// The queue for an unknown neighbour has a limit, and lets later packets of other sessions by.
fn add_static_neighbours(testbed: &Testbed) -> Result<()> {
    for (side, ipv4) in [(Side::Radio, RADIO), (Side::Internet, INTERNET)] {
        let [_, far_mac] = side.macs();
        let mac = far_mac.map(|byte| format!("{byte:02x}")).join(":");
        let link = side.link();
        for version in [IpVersion::V6, IpVersion::V4] {
            let address = version.testbed_address(ipv4);
            let command = format!("neighbour replace {address} lladdr {mac} dev {link}");
            testbed.gateway.ip(&command)?;
        }
    }
    Ok(())
}

/// Waits until the gateway has handled every packet, and returns its metrics.
///
/// The gateway reads a batch from each queue before it applies an update. So both queues are empty
/// once the counters are the same after two empty updates in a row.
fn wait_until_idle(gateway: &GatewayUnderTest) -> Result<String> {
    let mut last_counters = BTreeMap::new();
    eventually(|| {
        gateway.put(None, Vec::new())?;
        let metrics = gateway.metrics()?;
        let counters = verdict_counters(&metrics);
        let is_unchanged = counters == last_counters;
        last_counters = counters;
        ensure!(is_unchanged, "it is still at work");
        Ok(metrics)
    })
}

/// Picks the series that count outcomes and drops from a page of metrics.
fn verdict_counters(metrics: &str) -> BTreeMap<String, u64> {
    let mut counters = BTreeMap::new();
    for line in metrics.lines() {
        let is_verdict = line.contains("{outcome") || line.contains("{reason");
        if is_verdict && let Some((series, count)) = line.rsplit_once(' ') {
            counters.insert(series.to_owned(), count.parse().unwrap());
        }
    }
    counters
}

/// Sorts usage records, and clears the fields that differ from run to run.
fn comparable_records(mut records: Vec<wire::UsageRecord>) -> Vec<wire::UsageRecord> {
    for record in &mut records {
        record.id.clear();
        record.start = 0;
        record.end = 0;
    }
    records.sort_by_key(|record| (record.session.clone(), record.do_not_charge));
    records
}

/// Collects and sorts what the gateway has sent to both sides.
fn comparable_packets(taps: &Taps, gateway: IpAddr) -> Result<Vec<SentPacket>> {
    let mut packets = Vec::new();
    for side in Side::BOTH {
        for packet in taps.on(side).take()? {
            if let Some(bytes) = comparable_bytes(&packet, gateway) {
                packets.push(SentPacket { side, bytes });
            }
        }
    }
    packets.sort();
    Ok(packets)
}

/// Cuts off a packet's Ethernet padding, and blanks what a tunnel's sender may choose freely.
///
/// Returns `None` for a packet that is the kernel's own.
fn comparable_bytes(packet: &[u8], gateway: IpAddr) -> Option<Vec<u8>> {
    let sliced = SlicedPacket::from_ip(packet).unwrap();
    let mut tunnel_udp = None;
    match &sliced.transport {
        Some(TransportSlice::Icmpv6(icmp)) if icmp.type_u8() >= FIRST_KERNEL_ICMPV6_TYPE => {
            return None;
        }
        Some(TransportSlice::Udp(udp)) if udp.source_port() == baton_gtpu::PORT => {
            tunnel_udp = Some(udp);
        }
        _ => {}
    }

    let mut bytes = packet.to_vec();
    match sliced.net.as_ref().unwrap() {
        NetSlice::Ipv4(ip) => {
            bytes.truncate(ip.header().total_len().into());
            if let Some(udp) = tunnel_udp {
                check_outer_ipv4(&ip.header().to_header(), udp, gateway);
                for range in FREE_IPV4_BYTES {
                    bytes[range.clone()].fill(0);
                }
            }
        }
        NetSlice::Ipv6(ip) => {
            bytes.truncate(IPV6_HEADER_BYTES + usize::from(ip.header().payload_length()));
            if tunnel_udp.is_some() {
                bytes[FREE_IPV6_BYTES].fill(0);
            }
        }
        _ => unreachable!("the packet was parsed as IP"),
    }
    Some(bytes)
}

/// Checks a tunnel's source address and checksums, before the checksums are blanked.
fn check_outer_ipv4(header: &Ipv4Header, udp: &UdpSlice, gateway: IpAddr) {
    assert_eq!(IpAddr::from(header.source), gateway);
    assert_eq!(header.header_checksum, header.calc_header_checksum());
    let correct = udp.to_header().calc_checksum_ipv4(header, udp.payload());
    // Over IPv4, a UDP checksum of zero means that there is none.
    assert!([0, correct.unwrap()].contains(&udp.checksum()));
}
