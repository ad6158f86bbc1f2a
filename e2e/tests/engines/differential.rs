use std::{collections::BTreeMap, time::Duration};

use etherparse::{NetSlice, SlicedPacket, TransportSlice};

use super::{samples::Samples, *};

const PACKETS: usize = 6000;

#[derive(PartialEq)]
struct Results {
    /// Sorted, with the side that each left by.
    packets: Vec<(Side, Vec<u8>)>,
    counters: BTreeMap<String, u64>,
    records: Vec<wire::UsageRecord>,
}

#[test]
fn over_ipv4_every_engine_sends_the_same_bytes_and_counts_the_same() -> Result<()> {
    compare(false)
}

#[test]
fn over_ipv6_every_engine_sends_the_same_bytes_and_counts_the_same() -> Result<()> {
    compare(true)
}

fn compare(tunnels_are_v6: bool) -> Result<()> {
    let seed = std::env::var("BATON_SEED").map_or(Ok(2152), |seed| seed.parse())?;
    let (expected, _) = carry(
        ("disabled", Engine::UserSpace),
        Samples::new(seed, tunnels_are_v6),
    )?;
    for kind in "relayed_uplink sent_downlink to_data_network to_subnet buffered end_marker spoofed_source wrong_destination \
                 data_off rate_limited unknown_peer subnet_forbidden closed_destination ue_to_ue malformed_ip untranslatable"
        .split_whitespace()
    {
        assert!(expected.counters.iter().any(|(series, count)| series.contains(kind) && *count > 0), "no sample is {kind}");
    }
    for engine in FAST {
        let (found, fast) = carry(engine, Samples::new(seed, tunnels_are_v6))?;
        let only = |one: &Results, other: &Results| {
            one.packets
                .iter()
                .find(|p| other.packets.binary_search(p).is_err())
                .cloned()
        };
        expected.counters.iter().for_each(|(series, count)| {
            assert_eq!(found.counters[series], *count, "{engine:?}: {series}")
        });
        assert!(
            found.packets == expected.packets,
            "{engine:?} sent {:02x?}\nand not {:02x?}",
            only(&found, &expected),
            only(&expected, &found)
        );
        found
            .records
            .iter()
            .zip(&expected.records)
            .for_each(|(found, expected)| assert_eq!(found, expected, "{engine:?}"));
        assert!(found == expected);
        assert!(
            fast > PACKETS as u64 / 3,
            "{engine:?} dealt with only {fast} packets"
        );
    }
    Ok(())
}

/// Also returns how many packets the fast path dealt with.
fn carry((mode, engine): (&str, Engine), mut samples: Samples) -> Result<(Results, u64)> {
    let address = samples.end(GATEWAY);
    let (testbed, taps) =
        silent_testbed(&format!("{mode}-{}", if address.is_ipv4() { 4 } else { 6 }))?;
    // A queue for an unknown neighbour would let later packets of other sessions by, and has a limit.
    for (side, far) in [(Side::Radio, RADIO), (Side::Internet, INTERNET)] {
        for far in baton_e2e::network::ipv6_counterpart(far.into())
            .into_iter()
            .chain([far.into()])
        {
            testbed.gateway.ip(&format!(
                "neighbour replace {far} lladdr 02:00:00:00:0{}:02 dev {}",
                side as u8,
                side.link()
            ))?;
        }
    }
    let gateway = testbed.start(mode, address, &[])?;
    gateway.put(Some(samples.config()), samples.sessions.clone())?;
    until_engine(&gateway, engine)?;
    for _ in 0..PACKETS {
        let (side, packet) = samples.packet();
        taps[side as usize].send(&packet)?;
        // Only so that fewer go up merely to stay behind another.
        std::thread::sleep(Duration::from_micros(50));
    }
    // An update is applied after a batch has been read from each queue, so both are empty once one changes nothing.
    let mut page = String::new();
    eventually(|| {
        let before = std::mem::replace(
            &mut page,
            gateway
                .put(None, Vec::new())
                .and_then(|()| gateway.metrics())?,
        );
        ensure!(counters(&before) == counters(&page), "it is still at work");
        Ok(())
    })?;
    let (mut records, mut packets) = (gateway.stop()?, Vec::new());
    for (side, tap) in Side::BOTH.into_iter().zip(&taps) {
        packets.extend(
            tap.take()?
                .into_iter()
                .filter_map(|packet| Some((side, comparable(packet, address)?))),
        );
    }
    packets.sort();
    records
        .iter_mut()
        .for_each(|record| (record.id, record.start, record.end) = Default::default());
    records.sort_by_key(|record| (record.session.clone(), record.do_not_charge));
    Ok((
        Results {
            packets,
            counters: counters(&page),
            records,
        },
        sample(&page, r#"{engine="fast_path"}"#)?,
    ))
}

fn counters(page: &str) -> BTreeMap<String, u64> {
    let is_compared = |line: &&str| line.contains("{outcome") || line.contains("{reason");
    let samples = page
        .lines()
        .filter(is_compared)
        .filter_map(|line| line.rsplit_once(' '));
    samples
        .map(|(series, count)| (series.to_owned(), count.parse().unwrap()))
        .collect()
}

/// Checks a tunnel's outer header, then blanks what a sender may choose freely.
fn comparable(mut packet: Vec<u8>, gateway: IpAddr) -> Option<Vec<u8>> {
    let sliced = SlicedPacket::from_ip(&packet).unwrap();
    let udp = match &sliced.transport {
        Some(TransportSlice::Icmpv6(message)) if message.type_u8() > 130 => return None,
        Some(TransportSlice::Udp(udp)) if udp.source_port() == 2152 => Some(udp),
        _ => None,
    };
    let (length, blanks) = match (sliced.net.as_ref().unwrap(), udp) {
        (NetSlice::Ipv4(ip), Some(udp)) => {
            let header = ip.header().to_header();
            assert_eq!(
                (IpAddr::from(header.source), header.header_checksum),
                (gateway, header.calc_header_checksum())
            );
            assert!(
                [
                    0,
                    udp.to_header()
                        .calc_checksum_ipv4(&header, udp.payload())
                        .unwrap()
                ]
                .contains(&udp.checksum())
            );
            (header.total_len, vec![4, 5, 10, 11, 26, 27])
        }
        (NetSlice::Ipv4(ip), None) => (ip.header().total_len(), vec![]),
        (NetSlice::Ipv6(ip), udp) => (
            40 + ip.header().payload_length(),
            udp.map_or(vec![], |_| vec![1, 2, 3]),
        ),
        _ => unreachable!(),
    };
    drop(sliced);
    packet.truncate(length.into());
    blanks.into_iter().for_each(|index| packet[index] = 0);
    Some(packet)
}
