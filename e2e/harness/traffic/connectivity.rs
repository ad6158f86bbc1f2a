//! Checks that ICMP, UDP and TCP pass between two hosts.

use std::{
    io::{Read, Write},
    net::{IpAddr, Shutdown, TcpListener, TcpStream},
    thread,
};

use anyhow::{Context, Result, ensure};
use ring::rand::{SecureRandom, SystemRandom};

use super::udp::UdpFlow;
use crate::{
    Netns, WAIT_TIMEOUT,
    process::{inside, run},
};

/// The largest UDP payload in one 1,500-byte IPv4 packet.
pub const FULL_SIZE: usize = 1472;
/// The largest UDP payload in one 1,500-byte IPv6 packet, whose header is 20 bytes longer.
const FULL_SIZE_IPV6: usize = FULL_SIZE - 20;
/// The size of a UDP payload that its sender must fragment.
const FRAGMENTED_SIZE: usize = 5000;
/// The bytes that a TCP connection carries in each direction.
const TCP_TRANSFER_BYTES: usize = 4 << 20;

/// Sends one echo request, and fails unless it is answered. A lost packet is not sent again.
pub fn ping(from: &Netns, to: IpAddr) -> Result<()> {
    let mut ping = inside(from, "ping");
    ping.args(["-n", "-c1", "-W30", &to.to_string()]);
    run(&mut ping, "")?;
    Ok(())
}

/// Checks ping, large UDP datagrams and bulk TCP, both ways, between a phone and a server.
///
/// Returns the phone's address as the server saw it.
pub fn check_connectivity(phone: &Netns, server: &Netns, address: IpAddr) -> Result<IpAddr> {
    ping(phone, address)?;

    let flow = UdpFlow::open(phone, server, address)?;
    let full_size = if address.is_ipv4() {
        FULL_SIZE
    } else {
        FULL_SIZE_IPV6
    };
    flow.exchange(&random_bytes(full_size))?;
    flow.exchange(&random_bytes(FRAGMENTED_SIZE))?;

    let listener = server.run(|| TcpListener::bind((address, 0)))?;
    let server_address = listener.local_addr()?;
    let phone_end = phone.run(|| TcpStream::connect_timeout(&server_address, WAIT_TIMEOUT))?;
    let (server_end, phone_address) = listener.accept()?;
    transfer(&phone_end, &server_end).context("TCP uplink")?;
    transfer(&server_end, &phone_end).context("TCP downlink")?;
    Ok(phone_address.ip())
}

/// Sends random bytes one way over a TCP connection, closes that way, and checks what arrived.
fn transfer(mut sender: &TcpStream, mut receiver: &TcpStream) -> Result<()> {
    let sent = random_bytes(TCP_TRANSFER_BYTES);
    let mut received = Vec::new();
    sender.set_write_timeout(Some(WAIT_TIMEOUT))?;
    receiver.set_read_timeout(Some(WAIT_TIMEOUT))?;
    thread::scope(|scope| {
        scope.spawn(|| {
            sender.write_all(&sent)?;
            sender.shutdown(Shutdown::Write)
        });
        receiver.read_to_end(&mut received)
    })?;
    ensure!(received == sent, "what arrived is not what was sent");
    Ok(())
}

/// Random bytes from the kernel. In a development build, `rand` takes most of a second for one
/// transfer's worth.
fn random_bytes(length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    SystemRandom::new()
        .fill(&mut bytes)
        .expect("the kernel has random bytes");
    bytes
}
