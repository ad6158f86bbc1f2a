//! A session's `maxBitRate` (APN-AMBR or Session-AMBR) holds for TCP and UDP, in each direction.
//!
//! This test is a program of its own, so that no other test takes the processor from it.

use std::{
    io::{self, Read, Write},
    net::{TcpListener, TcpStream, UdpSocket},
    sync::mpsc::{self, TryRecvError},
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

use anyhow::Result;
use baton_e2e::{
    WAIT_TIMEOUT,
    lab::{INTERNET, Lab, Options},
    traffic::UdpFlow,
};
use serde_json::json;

/// The uplink limit, in bits a second.
const UPLINK_LIMIT: u64 = 4_000_000;
/// The downlink limit, in bits a second.
const DOWNLINK_LIMIT: u64 = 8_000_000;
/// The share of the limit by which a measured rate may differ from it.
const TOLERANCE: f64 = 0.05;

/// The time for which traffic flows before it is measured.
const WARM_UP: Duration = Duration::from_secs(2);
/// The time over which a rate is measured.
const MEASUREMENT: Duration = Duration::from_secs(12);

/// The payload of a UDP datagram, which makes an IP packet of 1,000 bytes.
const UDP_PAYLOAD_BYTES: usize = 972;
/// The time between two UDP datagrams, which makes twice the larger limit.
const UDP_PERIOD: Duration = Duration::from_micros(500);
/// The number of UDP datagrams after which the sender gives up: a minute's worth.
const MAX_DATAGRAMS: u32 = 120_000;
/// The bytes of IP packets for each byte of UDP payload. The limit counts whole IP packets.
const UDP_OVERHEAD: f64 = 1000.0 / UDP_PAYLOAD_BYTES as f64;
/// The bytes of IP packets for each byte of TCP payload, in segments of full size.
const TCP_OVERHEAD: f64 = 1456.0 / 1404.0;

/// The size of each read, and of each write to TCP.
const BUFFER_BYTES: usize = 1 << 16;
/// The number of writes to TCP, which is more than the limit lets through during the test.
const TCP_WRITES: usize = 1000;

/// The direction in which traffic is measured.
#[derive(Clone, Copy)]
enum Direction {
    Uplink,
    Downlink,
}

impl Direction {
    /// Orders the phone's and the server's end of a connection as sender and receiver.
    fn sender_and_receiver<T>(self, phone: T, server: T) -> (T, T) {
        match self {
            Self::Uplink => (phone, server),
            Self::Downlink => (server, phone),
        }
    }

    /// The limit in this direction, in bits a second.
    fn limit(self) -> f64 {
        match self {
            Self::Uplink => UPLINK_LIMIT as f64,
            Self::Downlink => DOWNLINK_LIMIT as f64,
        }
    }
}

/// UDP is measured on phone-1. At the same time TCP is measured on phone-2, behind a relay.
#[test]
fn tcp_and_udp_each_come_within_five_percent_of_the_limit() -> Result<()> {
    let lab = Lab::campus(Options::default())?;
    let udp_flow = lab.open_udp_flow("phone-1", INTERNET)?;
    set_limits(&lab, "phone-1")?;
    set_limits(&lab, "phone-2")?;
    lab.hand_over("phone-2", "enb-west")?;

    let internet = lab.host("internet");
    let listener = internet.run(|| TcpListener::bind((INTERNET, 0)))?;
    for direction in [Direction::Uplink, Direction::Downlink] {
        let tcp_rate = start_tcp_measurement(&lab, &listener, direction)?;
        measure_udp_and_check_both(&udp_flow, tcp_rate, direction)?;
    }
    assert!(lab.dropped("west-0", "rate_limited")? > 0);
    Ok(())
}

/// Gives a UE's session the limits, and waits until the gateways have them.
fn set_limits(lab: &Lab, ue: &str) -> Result<()> {
    let session = json!({
        "name": "internet",
        "dataNetwork": "internet",
        "maxBitRate": {"uplink": UPLINK_LIMIT, "downlink": DOWNLINK_LIMIT},
    });
    lab.edit(ue, json!({"spec": {"sessions": [session]}}))?;
    lab.settled(ue)?;
    Ok(())
}

/// Starts a bulk transfer between phone-2 and the listener, and a thread that measures its rate.
fn start_tcp_measurement(
    lab: &Lab,
    listener: &TcpListener,
    direction: Direction,
) -> Result<JoinHandle<Result<f64>>> {
    let server_address = listener.local_addr()?;
    let phone = lab.host("phone-2");
    let phone_end = phone.run(|| TcpStream::connect_timeout(&server_address, WAIT_TIMEOUT))?;
    let (server_end, _) = listener.accept()?;
    let (mut sender, mut receiver) = direction.sender_and_receiver(phone_end, server_end);
    receiver.set_read_timeout(Some(WAIT_TIMEOUT))?;

    // The sender fails, and so ends, when the measurement closes the receiver.
    thread::spawn(move || -> io::Result<()> {
        for _ in 0..TCP_WRITES {
            sender.write_all(&[0; BUFFER_BYTES])?;
        }
        Ok(())
    });
    Ok(thread::spawn(move || {
        measure_rate(|buffer| receiver.read(buffer), TCP_OVERHEAD)
    }))
}

/// Overloads a UDP flow and measures its rate, and asserts that it and TCP are near the limit.
fn measure_udp_and_check_both(
    udp_flow: &UdpFlow,
    tcp_rate: JoinHandle<Result<f64>>,
    direction: Direction,
) -> Result<()> {
    let (sender, receiver) = direction.sender_and_receiver(&udp_flow.phone, &udp_flow.server);
    let sender = sender.try_clone()?;
    let (keep_sending, closed) = mpsc::channel();
    let sending = thread::spawn(move || send_udp_until_closed(&sender, &closed));

    let udp_rate = measure_rate(|buffer| receiver.recv(buffer), UDP_OVERHEAD)?;
    assert_near_limit("UDP", udp_rate, direction.limit());
    assert_near_limit("TCP", tcp_rate.join().unwrap()?, direction.limit());

    drop(keep_sending);
    sending.join().unwrap();
    Ok(())
}

/// Sends a datagram in each [`UDP_PERIOD`], until the other end of a channel is dropped.
fn send_udp_until_closed(socket: &UdpSocket, closed: &mpsc::Receiver<()>) {
    let began = Instant::now();
    for number in 0..MAX_DATAGRAMS {
        if closed.try_recv() != Err(TryRecvError::Empty) {
            return;
        }
        let due = UDP_PERIOD * number;
        thread::sleep(due.saturating_sub(began.elapsed()));
        let _ = socket.send(&[0; UDP_PAYLOAD_BYTES]);
    }
}

/// Measures the rate at which `receive` brings IP packets, in bits a second, after a warm-up.
fn measure_rate(
    mut receive: impl FnMut(&mut [u8]) -> io::Result<usize>,
    overhead: f64,
) -> Result<f64> {
    payload_rate(&mut receive, WARM_UP)?;
    Ok(payload_rate(&mut receive, MEASUREMENT)? * overhead)
}

/// Receives for a while, and returns the rate of payload in bits a second.
fn payload_rate(
    receive: &mut impl FnMut(&mut [u8]) -> io::Result<usize>,
    duration: Duration,
) -> Result<f64> {
    let mut buffer = vec![0; BUFFER_BYTES];
    let mut bytes = 0;
    let began = Instant::now();
    while began.elapsed() < duration {
        bytes += receive(&mut buffer)?;
    }
    Ok(bytes as f64 * 8.0 / began.elapsed().as_secs_f64())
}

/// Prints how a protocol's rate compares with the limit, and asserts that it is within tolerance.
fn assert_near_limit(protocol: &str, rate: f64, limit: f64) {
    let share = rate / limit;
    println!("{protocol}: {share:.3} of the limit");
    assert!(
        (share - 1.0).abs() < TOLERANCE,
        "{protocol}: {rate} for {limit}"
    );
}
