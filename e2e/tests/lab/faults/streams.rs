//! Counts what a fault costs an established UDP flow, in each direction.

use std::{net::IpAddr, time::Duration};

use anyhow::{Result, ensure};
use baton_e2e::{lab::Lab, traffic::Streams};

/// How many datagrams a stream sends each second, in each direction.
pub const DATAGRAMS_PER_SECOND: u32 = 500;

/// Starts numbered datagrams between a phone and a server, both ways.
pub fn start_streams(lab: &Lab, phone: &str, server: IpAddr) -> Result<Streams> {
    lab.open_udp_flow(phone, server)?
        .stream(DATAGRAMS_PER_SECOND)
}

/// Ends the streams, and returns the outage of the worse direction, going by the datagrams lost.
///
/// Fails if a datagram came twice, or if the flow no longer works both ways. Its sockets are
/// connected, so it works only with the address and the NAT binding that it began with.
pub fn finish_streams(fault: &str, streams: Streams) -> Result<Duration> {
    let [uplink, downlink] = streams.finish()?;
    for counts in [uplink, downlink] {
        ensure!(
            counts.sent > 0 && counts.duplicated == 0,
            "{fault}: uplink {uplink:?}, downlink {downlink:?}"
        );
    }
    let outage = Duration::from_secs(1) * uplink.lost.max(downlink.lost) / DATAGRAMS_PER_SECOND;
    println!("outage, {fault}: {outage:?}");
    Ok(outage)
}

/// Ends the streams, and asserts that no datagram was lost or came twice.
#[track_caller]
pub fn assert_no_outage(fault: &str, streams: Streams) -> Result<()> {
    assert_eq!(finish_streams(fault, streams)?, Duration::ZERO, "{fault}");
    Ok(())
}
