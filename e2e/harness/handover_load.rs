//! Handovers under load, with moves that add, change and remove relays.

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

pub const PACKETS_PER_SECOND: u32 = 1000;

/// With the campus, a line of pools: east, west, north, far.
pub const COUNTRY: &str = include_str!("../../examples/country.yaml");
pub const STATIONS: [&str; 2] = ["enb-north", "gnb-far"];
const GATEWAYS: [&str; 5] = ["east-0", "west-0", "north-0", "far-0", "office-0"];

/// Every ordered pair of the four stations, once. It ends where it began.
const TOUR: [&str; 12] = [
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

#[derive(Debug)]
#[non_exhaustive]
pub struct Results {
    pub uplink: StreamCounts,
    pub downlink: StreamCounts,
    pub download: Downloaded,
    pub elapsed: Duration,
}

/// A test's own lab, with the campus and the country in it.
pub fn country(options: Options) -> Result<Lab> {
    let lab = Lab::campus(Options {
        stations: &STATIONS,
        ..options
    })?;
    lab.apply(COUNTRY)?;
    lab.pools_ready()?;
    Ok(lab)
}

/// Base stations wait for the End Marker however slow the machine is, as the order of packets rests on it.
pub const LONG_TIMEOUTS: Options = Options {
    simulator_flags: &["--marker-timeout=30s"],
    ..Options::STANDARD
};

/// Fails if the TCP connection breaks, or if the gateways hold other rules afterwards than before.
pub fn run(lab: &Lab, handovers: usize) -> Result<Results> {
    lab.serve(INTERNET)?;
    let (before, first) = (holdings(lab)?, lab.settled("phone-1")?);
    let download = Download::start(&lab.host("phone-1"), INTERNET)?;
    let streams = lab
        .open_udp_flow("phone-1", INTERNET)?
        .stream(PACKETS_PER_SECOND)?;
    let began = Instant::now();
    let mut tour: Vec<_> = TOUR.into_iter().cycle().take(handovers - 1).collect();
    ensure!(
        tour.last().is_some_and(|last| *last != "enb-east"),
        "{handovers} handovers cannot end at home"
    );
    tour.push("enb-east");
    for station in tour {
        lab.hand_over("phone-1", station)?;
    }
    let elapsed = began.elapsed();
    let (download, [uplink, downlink]) = (download.finish()?, streams.finish()?);

    let last = lab.settled("phone-1")?;
    let shape = |path: &Path| {
        (
            path.prefixes(),
            path.hops.last().cloned(),
            Vec::from_iter(path.hops.iter().map(|hop| (hop.gateway.clone(), hop.role))),
        )
    };
    ensure!(
        shape(&last.serving) == shape(&first.serving),
        "the path was {first:?}, and is {last:?}"
    );
    eventually(|| {
        let after = holdings(lab)?;
        ensure!(
            after == before,
            "the gateways held {before:?}, and now hold {after:?}"
        );
        Ok(Results {
            uplink,
            downlink,
            download: download.clone(),
            elapsed,
        })
    })
}

fn holdings(lab: &Lab) -> Result<BTreeMap<(&'static str, &'static str), u64>> {
    let series = GATEWAYS
        .into_iter()
        .flat_map(|g| ["_sessions", "_tunnels", "_buffered_bytes"].map(|s| (g, s)));
    series
        .map(|(gateway, series)| Ok(((gateway, series), lab.metric(gateway, series)?)))
        .collect()
}
