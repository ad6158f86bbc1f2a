//! Going from one engine to the other and back loses and reorders nothing.

use std::{
    sync::atomic::{AtomicBool, Ordering},
    time::Duration,
};

use baton_gtpu::{Header, Kind, Message, Teid};
use nix::sys::signal::Signal;

use super::*;

const SERVER: [u8; 4] = [198, 51, 100, 7];
const HANDOVERS: u32 = 40;

/// Every fiftieth goes up: uplink for its N-PDU number, and downlink for being to DHCP's port.
fn numbered(number: u32, is_uplink: bool) -> Vec<u8> {
    let (is_unusual, payload) = (number % 50 == 49, number.to_be_bytes());
    if !is_uplink {
        return udp(
            (SERVER, 9),
            (PHONE, if is_unusual { 67 } else { 9 }),
            &payload,
        );
    }
    let (header, mut datagram) = (
        Header {
            npdu: is_unusual.then_some(1),
            ..Header::new(Kind::G_PDU, Teid(1))
        },
        Vec::new(),
    );
    header
        .encode(None, &udp((PHONE, 9), (SERVER, 9), &payload), &mut datagram)
        .unwrap();
    udp((RADIO, 2152), (GATEWAY, 2152), &datagram)
}

fn number_in(packet: &[u8]) -> u32 {
    u32::from_be_bytes(*packet[28..].first_chunk().unwrap())
}

fn start(
    purpose: &str,
    (mode, engine): (&str, Engine),
) -> Result<(Testbed, [Tap; 2], GatewayUnderTest)> {
    let (testbed, taps) = silent_testbed(&format!("{purpose}-{mode}"))?;
    let gateway = testbed.start(mode, GATEWAY.into(), &[])?;
    gateway.put(Some(plain_config()), phone(Some(1)))?;
    until_engine(&gateway, engine)?;
    // The neighbours are not known yet, which must not cost these either.
    for (from, to) in [(0, 1), (1, 0)] {
        taps[from].send(&numbered(0, from == 0))?;
        collect(&taps[to], 1)?;
    }
    Ok((testbed, taps, gateway))
}

#[test]
fn packets_keep_their_order_through_handovers_buffers_and_trips_to_user_space() -> Result<()> {
    for engine in FAST {
        let (_testbed, [radio, internet], gateway) = start("order", engine)?;
        let done = AtomicBool::new(false);
        let send = || {
            let mut sent = 0;
            while !done.load(Ordering::Relaxed) && sent < 60_000 {
                for number in sent..sent + 10 {
                    radio
                        .send(&numbered(number, true))
                        .and(internet.send(&numbered(number, false)))?;
                }
                sent += 10;
                std::thread::sleep(Duration::from_micros(500));
            }
            anyhow::Ok(sent)
        };
        let sent = std::thread::scope(|scope| {
            let sender = scope.spawn(send);
            let moved = (2..2 + HANDOVERS).try_for_each(|teid| {
                if teid % 2 == 0 {
                    gateway.put(None, phone(None))?;
                }
                std::thread::sleep(Duration::from_millis(10));
                gateway.put(None, phone(Some(teid)))
            });
            done.store(true, Ordering::Relaxed);
            moved.and(sender.join().unwrap())
        })?;
        let uplink = collect(&internet, sent as usize)?;
        assert!(
            uplink.iter().map(|packet| number_in(packet)).eq(0..sent),
            "{engine:?}"
        );
        let (mut next, mut tunnel) = (0, 1);
        for packet in collect(&radio, (sent + HANDOVERS) as usize)? {
            let message = Message::parse(&packet[28..])?;
            assert_eq!(
                message.header.teid.0, tunnel,
                "{engine:?}: nothing may pass an End Marker"
            );
            match message.header.kind {
                Kind::END_MARKER => tunnel += 1,
                _ => assert_eq!(
                    number_in(message.payload),
                    std::mem::replace(&mut next, number_in(message.payload) + 1)
                ),
            }
        }
        assert!(
            verdicts(&gateway)?
                .iter()
                .all(|count| *count > u64::from(sent) / 50),
            "one engine did it all"
        );
        let volumes = gateway
            .stop()?
            .into_iter()
            .flat_map(|record| [record.uplink, record.downlink]);
        assert_eq!(
            volumes
                .filter_map(|volumes| Some(volumes?.core?.packets))
                .sum::<u64>(),
            2 * u64::from(sent) + 2
        );
    }
    Ok(())
}

#[test]
fn a_packet_that_is_lost_on_its_way_up_does_not_keep_its_session_there() -> Result<()> {
    let (_testbed, [radio, internet], gateway) = start("loss", FAST[0])?;
    let mut damaged = numbered(49, true);
    damaged[26] ^= 0x55;
    radio.send(&damaged)?;
    let before = verdicts(&gateway)?[0];
    eventually(|| {
        for _ in 0..20 {
            radio.send(&numbered(1, true))?;
            collect(&internet, 1)?;
        }
        ensure!(verdicts(&gateway)?[0] > before, "they all go up");
        Ok(())
    })
}

#[test]
fn established_traffic_needs_no_user_space_even_through_nat() -> Result<()> {
    for engine in FAST {
        let (_testbed, [radio, internet], mut gateway) = start("frozen", engine)?;
        let mut config = plain_config();
        config.data_networks[0].nat = true;
        gateway.put(Some(config), phone(Some(1)))?;
        gateway.process.signal(Signal::SIGSTOP)?;
        radio.send(&udp(
            (RADIO, 2152),
            (GATEWAY, 2152),
            &g_pdu(1, &udp((PHONE, 7), (SERVER, 9), b"new")),
        ))?;
        assert_eq!(collect(&internet, 1)?[0][12..16], EGRESS.octets());
        internet.send(&udp((SERVER, 9), (EGRESS, 7), b"back"))?;
        assert!(collect(&radio, 1)?[0].ends_with(b"back"));
        // A packet that waits for the pipeline holds the others back only for a while.
        radio.send(&numbered(49, true))?;
        eventually(|| {
            radio.send(&numbered(2, true)).and_then(|()| {
                ensure!(!internet.take()?.is_empty());
                Ok(())
            })
        })?;
    }
    Ok(())
}
