//! Sends traffic between the lab's hosts, and checks what arrives.

use std::{
    net::{IpAddr, TcpListener},
    process::Command,
};

use anyhow::Result;
use baton_e2e::{
    eventually,
    lab::Lab,
    process::{inside, run},
    traffic::{self, StreamCounts, Streams, UdpFlow},
    web,
};

/// The UDP port of the discard service (RFC 863), for datagrams that need no answer.
pub const DISCARD_PORT: u16 = 9;

/// Checks ping, TCP and UDP both ways, and returns the phone's address as the server saw it.
pub fn check_connectivity(lab: &Lab, phone: &str, server: IpAddr) -> Result<String> {
    let seen = traffic::check_connectivity(&lab.host(phone), &lab.host_of(server), server)?;
    Ok(seen.to_string())
}

/// Sends one datagram of five bytes, and expects no answer.
pub fn send_datagram(lab: &Lab, from: &str, to: IpAddr) -> Result<()> {
    let socket = traffic::udp_socket(&lab.host(from), traffic::any_address(to))?;
    socket.send_to(b"knock", (to, DISCARD_PORT))?;
    Ok(())
}

/// Waits until a phone reaches a server, and then opens a flow to it.
///
/// A phone whose path has just changed may send to the old endpoint until its base station has
/// learned the new one.
pub fn open_flow_when_reachable(lab: &Lab, phone: &str, server: IpAddr) -> Result<UdpFlow> {
    eventually(|| shell(lab, phone, &format!("ping -c1 -W1 {server}")))?;
    lab.open_udp_flow(phone, server)
}

/// Ends two streams, and asserts that neither lost, duplicated or reordered a datagram.
///
/// Returns the counts of the uplink and of the downlink.
#[track_caller]
pub fn assert_perfect(streams: Streams) -> Result<[StreamCounts; 2]> {
    let counts = streams.finish()?;
    assert!(counts.iter().all(StreamCounts::is_perfect), "{counts:?}");
    Ok(counts)
}

/// Ends two streams, and asserts that neither lost a datagram. Their order does not matter.
#[track_caller]
pub fn assert_nothing_lost(streams: Streams) -> Result<()> {
    let [uplink, downlink] = streams.finish()?;
    assert_eq!(uplink.lost, 0, "{uplink:?}");
    assert_eq!(downlink.lost, 0, "{downlink:?}");
    Ok(())
}

/// Serves HTTP on any of the lab's hosts, until the lab stops.
pub fn serve_http(lab: &Lab, host: &str, address: IpAddr) -> Result<()> {
    let host = lab.host(host);
    let listener = host.run(|| TcpListener::bind((address, web::PORT)))?;
    lab.apiserver.runtime.spawn(web::serve(listener));
    Ok(())
}

/// Runs a shell script in a host's network namespace, and returns what it printed.
pub fn shell(lab: &Lab, host: &str, script: &str) -> Result<String> {
    run(inside(&lab.host(host), "sh").args(["-ec", script]), "")
}

/// Returns a command that runs on a phone and, unlike [`shell`], uses the phone's `resolv.conf`.
pub fn phone_command(lab: &Lab, phone: &str, program: &str) -> Command {
    let mut command = Command::new("ip");
    command.args(["netns", "exec", &lab.host(phone).0, program]);
    command
}
