//! An anchor is gone for good.

use super::*;

const HASTY: Options = Options {
    operator_flags: &["--failover-after=1s"],
    ..LONG_TIMEOUTS
};

#[test]
fn behind_nat_its_sessions_keep_their_addresses_at_a_sibling() -> Result<()> {
    let lab = Lab::campus(HASTY)?;
    let before = lab.hand_over("phone-2", "enb-west")?;
    scale(&lab, "east", json!({"replicas": 2}))?;
    silence(&lab, "phone-2", "anchor lost behind NAT", || {
        lab.unplug("east-0")?;
        assert_eq!(
            address(&until_path(&lab, "phone-2", "west-0:Relay east-1:Anchor")?),
            address(&before)
        );
        Ok(())
    })?;
    assert_eq!(
        check_connectivity(&lab, "phone-2", INTERNET)?,
        "203.0.113.24"
    );
    until_column(&lab, "east", "state", "Lost Serving")
}

fn start_bird(lab: &Lab, host: &str, config: &str) -> Result<Process> {
    let file = |extension| {
        lab.apiserver
            .scratch
            .path()
            .join(format!("bird-{host}.{extension}"))
    };
    std::fs::write(file("conf"), config)?;
    let mut bird = inside(&lab.host(host), "bird");
    bird.arg("-d")
        .arg("-c")
        .arg(file("conf"))
        .arg("-s")
        .arg(format!("/proc/self/cwd/bird-{host}.ctl"));
    bird.current_dir(lab.apiserver.scratch.path());
    Process::start(bird, &lab.apiserver.log(&format!("bird-{host}")))
}

#[test]
fn bird_follows_a_routed_anchor_to_its_sibling_and_tcp_survives() -> Result<()> {
    let lab = Lab::campus(Options {
        no_routes: true,
        ..HASTY
    })?;
    scale(&lab, "east", json!({"replicas": 2})).and(route_egress(&lab, "Relay"))?;
    let example = std::fs::read_to_string(baton_e2e::source("examples/bird.conf"))?;
    let router = "router id 203.0.113.10;
        protocol device {}
        protocol kernel { ipv4 { export all; }; }
        protocol bgp { local as 64512; neighbor range 203.0.113.0/24 as 64513; ipv4 { import all; export none; }; }";
    let _router = start_bird(&lab, "internet", router)?;
    let _daemons = [
        start_bird(&lab, "east-0", &example)?,
        start_bird(&lab, "east-1", &example)?,
    ];
    let until_routed = |via: &str| {
        eventually(|| {
            shell(
                &lab,
                "internet",
                &format!("ip route show proto bird | grep '100.64.0.0/16 via {via} '"),
            )
        })
    };
    until_routed("203.0.113.21")?;
    until_column(&lab, "east", "prefixes", r#"["100.64.0.0/16"]"#)?;

    lab.serve(INTERNET)?;
    let before = lab.hand_over("phone-2", "enb-west")?;
    let (mut download, streams) = (
        Download::start(&lab.host("phone-2"), INTERNET)?,
        stream(&lab, "phone-2", INTERNET)?,
    );
    download.advance(200_000)?;
    lab.unplug("east-0")?;
    until_routed("203.0.113.24")?;
    assert_eq!(
        address(&until_path(&lab, "phone-2", "west-0:Relay east-1:Anchor")?),
        address(&before)
    );
    download.advance(2_000_000)?;
    download.finish()?;
    outage("anchor lost, with BIRD", streams)?;
    until_column(&lab, "east", "prefixes[0]", "100.64.0.0/16")?;
    assert_eq!(
        lab.apiserver
            .kubectl("get gatewaypool east -o jsonpath={.status.defaultGateway}")?,
        "east-1"
    );
    Ok(())
}
