//! An anchor dies for good, and a sibling takes its sessions.

use std::time::{Duration, Instant};

use anyhow::Result;
use baton_e2e::{
    eventually,
    handover_load::LONG_TIMEOUTS,
    lab::{INTERNET, Lab, Options},
    process::{Process, inside},
    source,
    web::Download,
};
use serde_json::json;

use super::{
    probe::Probe,
    streams::{assert_no_outage, finish_streams, start_streams},
    timing::{DETECTION, FAILOVER_CHECK_PERIOD, REACTION},
    waits::until_gateways_show,
};
use crate::support::{
    packets::{check_connectivity, shell},
    setup::{add_phone, edit_pool, use_routed_egress},
    status::{hops, ue_address, until_path},
};

/// The operator's `--failover-after` in these tests.
const FAILOVER_AFTER: Duration = Duration::from_secs(1);

/// How long after an anchor's death the operator gives its sessions to a sibling, at the latest.
const FAILOVER: Duration = DETECTION
    .saturating_add(FAILOVER_AFTER)
    .saturating_add(FAILOVER_CHECK_PERIOD);

/// A lab with a short `--failover-after`, and otherwise like [`super::timing::NO_FALLBACKS`].
const QUICK_FAILOVER: Options = Options {
    operator_flags: &["--failover-after=1s", "--ack-timeout=1h", "--grace=1h"],
    ..LONG_TIMEOUTS
};

/// How long the router keeps a dead gateway's routes: BGP's hold time in `examples/bird.conf`.
const BGP_HOLD_TIME: Duration = Duration::from_secs(3);
/// How often `examples/bird.conf` has BIRD read the gateway's routing table.
const BIRD_SCAN: Duration = Duration::from_secs(1);

/// BIRD's configuration for the internet's router, which takes every route that gateways announce.
const ROUTER_CONFIG: &str = "
router id 203.0.113.10;
protocol device {}
protocol kernel { ipv4 { export all; }; }
protocol bgp {
    local as 64512;
    neighbor range 203.0.113.0/24 as 64513;
    ipv4 { import all; export none; };
}";

#[test]
fn behind_nat_its_sessions_keep_their_addresses_at_a_sibling() -> Result<()> {
    let lab = Lab::campus(QUICK_FAILOVER)?;
    let before = lab.hand_over("phone-2", "enb-west")?;
    add_phone(&lab, 3, "enb-west", json!({}))?;
    assert_eq!(hops(&lab.settled("phone-3")?.serving), "west-0:Anchor");
    edit_pool(&lab, "east", json!({"replicas": 2}))?;
    let bystander = start_streams(&lab, "phone-3", INTERNET)?;
    let probe = Probe::start(&lab, "phone-2")?;

    lab.unplug("east-0")?;
    let deadline = Instant::now() + FAILOVER + REACTION;
    let after = until_path(&lab, "phone-2", "west-0:Relay east-1:Anchor")?;
    assert_eq!(ue_address(&after), ue_address(&before));
    let outage = probe.assert_recovered_by("anchor lost behind NAT", deadline)?;
    assert!(outage > FAILOVER_AFTER, "it moved after only {outage:?}");
    assert_no_outage("another phone's anchor lost", bystander)?;

    // New connections leave by the sibling's address.
    assert_eq!(
        check_connectivity(&lab, "phone-2", INTERNET)?,
        "203.0.113.24"
    );
    until_gateways_show(&lab, "east", "state", "Lost Serving")
}

#[test]
fn bird_follows_a_routed_anchor_to_its_sibling_and_tcp_survives() -> Result<()> {
    let lab = Lab::campus(Options {
        no_routes: true,
        ..QUICK_FAILOVER
    })?;
    edit_pool(&lab, "east", json!({"replicas": 2}))?;
    use_routed_egress(&lab, "Relay")?;

    // Both gateways run BIRD, and only the default gateway has the address pool to announce.
    let gateway_config = std::fs::read_to_string(source("examples/bird.conf"))?;
    let _daemons = [
        start_bird(&lab, "internet", ROUTER_CONFIG)?,
        start_bird(&lab, "east-0", &gateway_config)?,
        start_bird(&lab, "east-1", &gateway_config)?,
    ];
    until_routed_via(&lab, "203.0.113.21")?;
    until_gateways_show(&lab, "east", "prefixes", r#"["100.64.0.0/16"]"#)?;

    lab.serve(INTERNET)?;
    let before = lab.hand_over("phone-2", "enb-west")?;
    let mut download = Download::start(&lab.host("phone-2"), INTERNET)?;
    let streams = start_streams(&lab, "phone-2", INTERNET)?;
    let probe = Probe::start(&lab, "phone-2")?;
    download.advance(200_000)?;

    // The route and the session move to the sibling, and the connections go on.
    lab.unplug("east-0")?;
    let new_route_announced = FAILOVER + BIRD_SCAN;
    let deadline = Instant::now() + new_route_announced.max(BGP_HOLD_TIME) + REACTION;
    until_routed_via(&lab, "203.0.113.24")?;
    let after = until_path(&lab, "phone-2", "west-0:Relay east-1:Anchor")?;
    assert_eq!(ue_address(&after), ue_address(&before));
    let outage = probe.assert_recovered_by("anchor lost, with BIRD", deadline)?;
    assert!(outage > FAILOVER_AFTER, "it moved after only {outage:?}");
    download.advance(2_000_000)?;
    download.finish()?;
    finish_streams("anchor lost, with BIRD, for an open flow", streams)?;

    until_gateways_show(&lab, "east", "prefixes[0]", "100.64.0.0/16")?;
    let default_gateway = lab
        .apiserver
        .kubectl("get gatewaypool east -o jsonpath={.status.defaultGateway}")?;
    assert_eq!(default_gateway, "east-1");
    Ok(())
}

/// Starts the routing daemon BIRD on a host.
fn start_bird(lab: &Lab, host: &str, config: &str) -> Result<Process> {
    let folder = lab.apiserver.scratch.path();
    let config_file = folder.join(format!("bird-{host}.conf"));
    std::fs::write(&config_file, config)?;

    let mut bird = inside(&lab.host(host), "bird");
    bird.current_dir(folder);
    bird.arg("-d").arg("-c").arg(config_file);
    // The folder's own path may be too long for a Unix socket.
    bird.arg("-s")
        .arg(format!("/proc/self/cwd/bird-{host}.ctl"));
    Process::start(bird, &lab.apiserver.log(&format!("bird-{host}")))
}

/// Waits until the internet's router has learned this next hop for the east's address pool.
fn until_routed_via(lab: &Lab, next_hop: &str) -> Result<()> {
    let find_route = format!("ip route show proto bird | grep '100.64.0.0/16 via {next_hop} '");
    eventually(|| shell(lab, "internet", &find_route))?;
    Ok(())
}
