//! Tests that going from one engine to the other and back loses and reorders nothing.

use std::{
    sync::atomic::{AtomicBool, Ordering},
    thread,
    time::Duration,
};

use anyhow::{Result, ensure};
use baton_e2e::{
    eventually,
    testbed::{EGRESS, GatewayUnderTest, Testbed, udp},
};
use baton_gtpu::{Header, Kind, Message, Teid};
use baton_proto::Engine;
use nix::sys::signal::Signal;

use crate::{
    fixtures::{
        IPV4_UDP_HEADER_BYTES, PHONE, UPLINK_TEID, buffering_phone_session, from_base_station,
        nat_config, phone_session, uplink,
    },
    support::{
        FAST_ENGINES, Taps, Verdicts, core_packets, fast_path_mode, put_phone, receive_exactly,
        receive_one, silent_testbed, start_gateway, wait_for_engine,
    },
};

/// The address that the phone exchanges packets with.
const SERVER: [u8; 4] = [198, 51, 100, 7];
/// How often the phone's downlink tunnel changes while packets flow.
const HANDOVERS: u32 = 40;
/// The most packets to send in each direction meanwhile.
const MAX_PACKETS: u32 = 60_000;
/// How many packets are sent in each direction between two pauses.
const BURST_PACKETS: u32 = 10;
/// One numbered packet in this many is of a kind that the fast path punts.
const PUNT_INTERVAL: u32 = 50;
/// The number of the first such packet.
const PUNTED_NUMBER: u32 = PUNT_INTERVAL - 1;
/// The UDP port of DHCP servers.
const DHCP_PORT: u16 = 67;
/// The place of the UDP checksum in an IPv4 packet.
const UDP_CHECKSUM_OFFSET: usize = 26;

/// A gateway that forwards for the phone. The fields are dropped in this order.
struct Setup {
    gateway: GatewayUnderTest,
    taps: Taps,
    _testbed: Testbed,
}

impl Setup {
    /// Starts the gateway, and sends one packet in each direction.
    fn start(purpose: &str, engine: Engine) -> Result<Self> {
        let (testbed, taps) = silent_testbed(&format!("{purpose}-{}", fast_path_mode(engine)))?;
        let gateway = start_gateway(&testbed, engine, &[])?;
        put_phone(&gateway)?;
        wait_for_engine(&gateway, engine)?;
        // The kernel does not know its neighbours yet, which must not cost these packets either.
        taps.radio.send(&numbered_uplink(0))?;
        receive_one(&taps.internet)?;
        taps.internet.send(&numbered_downlink(0))?;
        receive_one(&taps.radio)?;
        Ok(Self {
            gateway,
            taps,
            _testbed: testbed,
        })
    }
}

/// Whether the packet with this number is one that the fast path punts.
fn is_punted(number: u32) -> bool {
    number % PUNT_INTERVAL == PUNTED_NUMBER
}

/// Builds an uplink packet that carries a number. One that is to be punted has an N-PDU Number.
fn numbered_uplink(number: u32) -> Vec<u8> {
    let mut header = Header::new(Kind::G_PDU, Teid(UPLINK_TEID));
    if is_punted(number) {
        header.npdu = Some(1);
    }
    let packet = udp((PHONE, 9), (SERVER, 9), &number.to_be_bytes());
    let mut message = Vec::new();
    header.encode(None, &packet, &mut message).unwrap();
    from_base_station(&message)
}

/// Builds a downlink packet that carries a number. One that is to be punted goes to DHCP's port.
fn numbered_downlink(number: u32) -> Vec<u8> {
    let port = if is_punted(number) { DHCP_PORT } else { 9 };
    udp((SERVER, 9), (PHONE, port), &number.to_be_bytes())
}

/// Reads the number from one of the phone's IP packets.
fn number_in(packet: &[u8]) -> u32 {
    u32::from_be_bytes(*packet[IPV4_UDP_HEADER_BYTES..].first_chunk().unwrap())
}

/// Sends numbered packets in both directions until `stop` is set. Returns how many each got.
fn send_numbered_until(stop: &AtomicBool, taps: &Taps) -> Result<u32> {
    let mut sent = 0;
    while !stop.load(Ordering::Relaxed) && sent < MAX_PACKETS {
        for number in sent..sent + BURST_PACKETS {
            taps.radio.send(&numbered_uplink(number))?;
            taps.internet.send(&numbered_downlink(number))?;
        }
        sent += BURST_PACKETS;
        thread::sleep(Duration::from_micros(500));
    }
    Ok(sent)
}

/// Moves the phone's downlink to one TEID after another. Every second move buffers first.
fn hand_over_repeatedly(gateway: &GatewayUnderTest) -> Result<()> {
    for teid in 2..2 + HANDOVERS {
        if teid % 2 == 0 {
            gateway.put(None, vec![buffering_phone_session()])?;
        }
        thread::sleep(Duration::from_millis(10));
        gateway.put(None, vec![phone_session(teid)])?;
    }
    Ok(())
}

/// Checks that downlink is numbered without a gap, and moves to the next TEID at each End Marker.
fn check_downlink_order(packets: &[Vec<u8>], engine: Engine) -> Result<()> {
    let mut expected_number = 0;
    let mut expected_teid = 1;
    for packet in packets {
        let message = Message::parse(&packet[IPV4_UDP_HEADER_BYTES..])?;
        assert_eq!(
            message.header.teid.0, expected_teid,
            "{engine:?}: nothing may pass an End Marker"
        );
        if message.header.kind == Kind::END_MARKER {
            expected_teid += 1;
        } else {
            assert_eq!(number_in(message.payload), expected_number);
            expected_number += 1;
        }
    }
    Ok(())
}

#[test]
fn packets_keep_their_order_through_handovers_buffers_and_trips_to_user_space() -> Result<()> {
    for engine in FAST_ENGINES {
        let setup = Setup::start("order", engine)?;
        let stop = AtomicBool::new(false);
        let sent = thread::scope(|scope| {
            let sender = scope.spawn(|| send_numbered_until(&stop, &setup.taps));
            let handovers = hand_over_repeatedly(&setup.gateway);
            stop.store(true, Ordering::Relaxed);
            handovers?;
            sender.join().unwrap()
        })?;

        let uplink = receive_exactly(&setup.taps.internet, sent as usize)?;
        let uplink_numbers = uplink.iter().map(|packet| number_in(packet));
        assert!(uplink_numbers.eq(0..sent), "{engine:?}");
        let downlink = receive_exactly(&setup.taps.radio, (sent + HANDOVERS) as usize)?;
        check_downlink_order(&downlink, engine)?;

        let verdicts = Verdicts::read(&setup.gateway)?;
        let least_share = u64::from(sent / PUNT_INTERVAL);
        assert!(
            verdicts.fast_path > least_share && verdicts.user_space > least_share,
            "one engine did it all: {verdicts:?}"
        );

        let mut counted = 0;
        for record in setup.gateway.stop()? {
            counted += core_packets(record.uplink) + core_packets(record.downlink);
        }
        // The setup has sent one more in each direction.
        assert_eq!(counted, 2 * u64::from(sent) + 2);
    }
    Ok(())
}

#[test]
fn a_punted_packet_that_is_lost_does_not_keep_its_session_in_user_space() -> Result<()> {
    let setup = Setup::start("loss", Engine::Tc)?;
    // The fast path punts this packet, and then the kernel drops it for its checksum.
    let mut damaged = numbered_uplink(PUNTED_NUMBER);
    damaged[UDP_CHECKSUM_OFFSET] ^= 0x55;
    setup.taps.radio.send(&damaged)?;

    let before = Verdicts::read(&setup.gateway)?.fast_path;
    eventually(|| {
        for _ in 0..20 {
            setup.taps.radio.send(&numbered_uplink(1))?;
            receive_one(&setup.taps.internet)?;
        }
        let after = Verdicts::read(&setup.gateway)?.fast_path;
        ensure!(after > before, "every packet is still punted");
        Ok(())
    })
}

#[test]
fn established_traffic_needs_no_user_space_even_through_nat() -> Result<()> {
    for engine in FAST_ENGINES {
        let mut setup = Setup::start("frozen", engine)?;
        setup
            .gateway
            .put(Some(nat_config()), vec![phone_session(1)])?;
        setup.gateway.process.signal(Signal::SIGSTOP)?;
        let Taps { radio, internet } = &setup.taps;

        radio.send(&uplink(&udp((PHONE, 7), (SERVER, 9), b"new")))?;
        let translated = receive_one(internet)?;
        let source_address = &translated[12..16];
        assert_eq!(source_address, EGRESS.octets());
        internet.send(&udp((SERVER, 9), (EGRESS, 7), b"back"))?;
        assert!(receive_one(radio)?.ends_with(b"back"));

        // A packet that waits for the frozen pipeline holds the others back only for a while.
        radio.send(&numbered_uplink(PUNTED_NUMBER))?;
        eventually(|| {
            radio.send(&numbered_uplink(2))?;
            ensure!(!internet.take()?.is_empty());
            Ok(())
        })?;
    }
    Ok(())
}
