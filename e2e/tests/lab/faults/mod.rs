//! Faults, with traffic running. `--show-output` prints each outage.

mod anchors;
mod backup;
mod drains;
mod floods;
mod gateways;
mod objects;
mod operators;
mod relays;

use std::time::Instant;

use baton_e2e::{handover_load::LONG_TIMEOUTS, process::Process, traffic::Streams};
use nix::sys::signal::Signal;
use serde_json::Value;

use super::*;

const PER_SECOND: u32 = 500;
const NONE: Duration = Duration::ZERO;

/// Numbered datagrams, both ways.
fn stream(lab: &Lab, phone: &str, server: IpAddr) -> Result<Streams> {
    lab.open_udp_flow(phone, server)?.stream(PER_SECOND)
}

/// For how long the worse direction carried nothing, going by how many of its datagrams were lost.
fn outage(what: &str, streams: Streams) -> Result<Duration> {
    let tallies = streams.finish()?;
    ensure!(
        tallies
            .iter()
            .all(|tally| tally.sent > 0 && tally.duplicated == 0),
        "{tallies:?}"
    );
    let outage = Duration::from_secs(1) * tallies[0].lost.max(tallies[1].lost) / PER_SECOND;
    println!("outage, {what}: {outage:?}");
    Ok(outage)
}

/// The longest wait between two answers to a phone's pings, around `fault`. Unlike a stream, they outlast a new
/// address or NAT binding.
fn silence(lab: &Lab, phone: &str, what: &str, fault: impl FnOnce() -> Result<()>) -> Result<()> {
    let (mut ping, log) = (
        inside(&lab.host(phone), "ping"),
        lab.apiserver.log(&what.replace(' ', "-")),
    );
    ping.args(["-nD", "-i0.02", "-c30000", &INTERNET.to_string()]);
    let _ping = Process::start(ping, &log)?;
    let answers = || {
        let text = std::fs::read_to_string(&log)?;
        let lines = text.lines().filter(|line| line.contains("bytes from"));
        anyhow::Ok(Vec::from_iter(lines.filter_map(|line| {
            line.get(1..)?.split_once(']')?.0.parse::<f64>().ok()
        })))
    };
    wait_for(|| Ok(!answers()?.is_empty()))?;
    fault()?;
    let so_far = answers()?.len();
    wait_for(|| Ok(answers()?.len() > so_far))?;
    let longest = answers()?
        .windows(2)
        .map(|pair| pair[1] - pair[0])
        .fold(0.0, f64::max);
    println!("outage, {what}: {longest:.2}s");
    Ok(())
}

fn scale(lab: &Lab, pool: &str, spec: Value) -> Result<()> {
    lab.patch(&format!("gatewaypool/{pool}"), json!({"spec": spec}))?;
    lab.pools_ready().map(drop)
}

fn until_path(lab: &Lab, ue: &str, path: &str) -> Result<SessionStatus> {
    lab.until(ue, path, |ue| {
        is_settled(ue)
            && ue
                .established("internet")
                .is_some_and(|s| hops(&s.serving) == path)
    })?;
    lab.settled(ue)
}

/// Waits until a field of a pool's gateways, with spaces between them, reads like this.
fn until_column(lab: &Lab, pool: &str, field: &str, expected: &str) -> Result<()> {
    eventually(|| {
        let found = lab.apiserver.kubectl(&format!(
            "get gatewaypool {pool} -o jsonpath={{.status.gateways[*].{field}}}"
        ))?;
        (found == expected).then_some(()).context(found)
    })
}

/// Waits until a phone is heard and answered, however many tries are lost.
fn until_online(lab: &Lab, phone: &str, server: IpAddr) -> Result<()> {
    eventually(|| shell(lab, phone, &format!("ping -n -c1 -W0.2 {server}"))).map(drop)
}
