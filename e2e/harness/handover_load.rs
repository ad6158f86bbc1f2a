//! A scenario of handovers under load, with moves that add, change and remove relays.

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};
use baton_crds::Path;

use crate::{
    eventually,
    lab::{INTERNET, Lab, Options},
    traffic::StreamCounts,
    web::{Download, Downloaded},
};

/// The rate of numbered datagrams in each direction.
pub const PACKETS_PER_SECOND: u32 = 1000;

/// The manifests that extend the campus to a line of pools: east, west, north and far.
pub const COUNTRY: &str = include_str!("../../examples/country.yaml");
/// The base stations that [`COUNTRY`] adds to those of the campus.
pub const STATIONS: [&str; 2] = ["enb-north", "gnb-far"];

/// The options of a lab whose base stations wait for the End Marker however slow the machine is.
///
/// The order of packets depends on that wait.
pub const LONG_TIMEOUTS: Options = Options {
    simulator_flags: &["--marker-timeout=30s"],
    ..Options::STANDARD
};

/// The gateways of the campus and the country.
const GATEWAYS: [&str; 5] = ["east-0", "west-0", "north-0", "far-0", "office-0"];
/// The gauges that show how much state a gateway holds.
const STATE_GAUGES: [&str; 3] = ["_sessions", "_tunnels", "_buffered_bytes"];

/// The phone that moves.
const PHONE: &str = "phone-1";
/// The station at which the phone begins and ends.
const HOME_STATION: &str = "enb-east";
/// A round trip from [`HOME_STATION`] that moves once between each ordered pair of the stations.
const ROUND_TRIP: [&str; 12] = [
    "enb-west",
    "enb-north",
    "gnb-far",
    "enb-east",
    "enb-north",
    "enb-west",
    "gnb-far",
    "enb-north",
    "enb-east",
    "gnb-far",
    "enb-west",
    "enb-east",
];

/// The measurements of one [`run`].
#[derive(Debug)]
#[non_exhaustive]
pub struct Results {
    /// The counts of the phone's numbered datagrams.
    pub uplink: StreamCounts,
    /// The counts of the server's numbered datagrams.
    pub downlink: StreamCounts,
    /// The measurements of the TCP connection that ran throughout.
    pub download: Downloaded,
    /// The time that all the handovers took.
    pub elapsed: Duration,
}

/// Starts a test's own lab, with the campus and the country in it.
pub fn country(options: Options) -> Result<Lab> {
    let lab = Lab::campus(Options {
        stations: &STATIONS,
        ..options
    })?;
    lab.apply(COUNTRY)?;
    lab.pools_ready()?;
    Ok(lab)
}

/// Hands `phone-1` over this many times in a [`country`] lab, under UDP streams and a download.
///
/// This fails if the TCP connection breaks, or if the phone's path or the gateways' state differs
/// afterwards from before. The caller decides what loss of datagrams is acceptable.
pub fn run(lab: &Lab, handovers: usize) -> Result<Results> {
    lab.serve(INTERNET)?;
    let state_before = gateway_state(lab)?;
    let session_before = lab.settled(PHONE)?;
    let download = Download::start(&lab.host(PHONE), INTERNET)?;
    let streams = lab
        .open_udp_flow(PHONE, INTERNET)?
        .stream(PACKETS_PER_SECOND)?;

    let began = Instant::now();
    for station in handover_targets(handovers)? {
        lab.hand_over(PHONE, station)?;
    }
    let elapsed = began.elapsed();
    let download = download.finish()?;
    let [uplink, downlink] = streams.finish()?;

    let session_after = lab.settled(PHONE)?;
    ensure!(
        is_equivalent(&session_before.serving, &session_after.serving),
        "the path was {session_before:?}, and is {session_after:?}"
    );
    eventually(|| {
        let state_after = gateway_state(lab)?;
        ensure!(
            state_after == state_before,
            "the gateways held {state_before:?}, and now hold {state_after:?}"
        );
        Ok(())
    })?;
    Ok(Results {
        uplink,
        downlink,
        download,
        elapsed,
    })
}

/// The target of each handover: [`ROUND_TRIP`] again and again, and last [`HOME_STATION`].
fn handover_targets(handovers: usize) -> Result<Vec<&'static str>> {
    let mut targets: Vec<_> = ROUND_TRIP.into_iter().cycle().take(handovers - 1).collect();
    ensure!(
        targets.last().is_some_and(|last| *last != HOME_STATION),
        "{handovers} handovers cannot end at home"
    );
    targets.push(HOME_STATION);
    Ok(targets)
}

/// Whether two paths have the same addresses, the same anchor's hop, and the same gateways in the
/// same roles. The TEIDs of the other hops may differ.
fn is_equivalent(before: &Path, after: &Path) -> bool {
    let roles_before = before.hops.iter().map(|hop| (&hop.gateway, hop.role));
    let roles_after = after.hops.iter().map(|hop| (&hop.gateway, hop.role));
    before.prefixes() == after.prefixes()
        && before.hops.last() == after.hops.last()
        && roles_before.eq(roles_after)
}

/// The value of each of [`STATE_GAUGES`] at each gateway, by gateway and gauge.
fn gateway_state(lab: &Lab) -> Result<BTreeMap<(&'static str, &'static str), u64>> {
    let mut state = BTreeMap::new();
    for gateway in GATEWAYS {
        for gauge in STATE_GAUGES {
            state.insert((gateway, gauge), lab.metric(gateway, gauge)?);
        }
    }
    Ok(state)
}
