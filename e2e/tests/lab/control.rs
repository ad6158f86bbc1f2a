//! The programs, and the stream between them.

use std::{fs, path::Path, process::Command};

use baton_e2e::{fake_gateway::FakeGateway, process::Process, program};
use baton_proto as wire;
use nix::sys::signal::Signal;

use super::*;

pub fn fake_gateway(lab: &Lab, credentials: &Path, address: [u8; 4]) -> Result<FakeGateway> {
    FakeGateway::connect(
        &lab.apiserver,
        ([198, 18, 0, 1], 7443).into(),
        credentials,
        address,
    )
}

fn add_external_pool(lab: &Lab, network: serde_json::Value) -> Result<()> {
    let spec = json!({
        "network": network,
        "serviceArea": {"baseStations": ["enb-west"]},
        "links": [{"pool": "east"}],
    });
    lab.apply(&object("GatewayPool", "edge", spec))
}

#[test]
fn only_a_gateways_current_credentials_get_its_rules() -> Result<()> {
    let lab = campus()?;
    add_external_pool(&lab, json!({"mode": "External"}))?;
    let east = [198, 18, 0, 21];
    let (credentials, forged) = (
        lab.apiserver.credentials("default", "edge-0")?,
        tempfile::tempdir()?,
    );
    fs::copy(
        credentials.join(wire::CA_FILE),
        forged.path().join(wire::CA_FILE),
    )?;
    assert!(fake_gateway(&lab, forged.path(), east).is_err());

    // It has the right name, and the wrong signature.
    let mut parameters = rcgen::CertificateParams::new(["east-0".to_owned()])?;
    parameters
        .distinguished_name
        .push(rcgen::DnType::CommonName, "east-0");
    let key = rcgen::KeyPair::generate()?;
    fs::write(
        forged.path().join(wire::CERTIFICATE_FILE),
        parameters.self_signed(&key)?.pem(),
    )?;
    fs::write(forged.path().join(wire::KEY_FILE), key.serialize_pem())?;
    assert!(fake_gateway(&lab, forged.path(), east).is_err());

    // Claiming another gateway's address gets it none of that gateway's sessions.

    let mut edge = fake_gateway(&lab, &credentials, east)?;
    let snapshot = lab.apiserver.wait(edge.refuse_next())?;
    assert!(
        snapshot.snapshot && snapshot.put.is_empty() && snapshot.config.unwrap().subnets.is_empty()
    );
    ping(&lab.host("phone-1"), INTERNET)?;

    lab.apiserver
        .kubectl("delete secret baton-gateway-edge-0")?;
    let ended = lab.apiserver.wait::<()>(async {
        loop {
            edge.refuse_next().await?;
        }
    });
    assert!(
        format!("{ended:?}").contains("not the current credentials"),
        "{ended:?}"
    );
    assert!(fake_gateway(&lab, &credentials, east).is_err());
    Ok(())
}

#[test]
fn an_external_gateway_behind_nat_dials_in_and_outlives_its_first_certificate() -> Result<()> {
    let mut lab = Lab::campus(Options {
        operator_flags: &["--certificate-lifetime=15s"],
        ..Options::default()
    })?;
    add_external_pool(
        &lab,
        json!({"mode": "External", "advertisedAddresses": ["198.18.0.24"]}),
    )?;
    let (public, mut command) = lab.external("edge-0")?;
    let issued = std::time::Instant::now();
    shell(
        &lab,
        "edge-0",
        &format!(
            "ip address add 10.9.9.9/32 dev lo
        nft 'table ip front {{
            chain in {{ type nat hook prerouting priority -100; udp dport 2152 dnat to 10.9.9.9; }}
            chain out {{ type nat hook postrouting priority 100; ip saddr 10.9.9.9 snat to {public}; }}
        }}'"
        )
        .replace("}\n            chain", "}; chain"),
    )?;
    command
        .args(["--bind-address=10.9.9.9"])
        .env("BATON_LOG_FORMAT", "json");

    // Until it holds its configuration, it is alive but not ready.
    lab.operators[0].signal(Signal::SIGSTOP)?;
    let mut gateway = Process::start(command, &lab.apiserver.log("edge-0"))?;
    eventually(|| lab.fetch("edge-0", "/healthz"))?;
    assert!(
        lab.fetch("edge-0", "/readyz")
            .unwrap_err()
            .to_string()
            .contains("503")
    );
    lab.operators[0].signal(Signal::SIGCONT)?;
    lab.pools_ready()?;
    lab.fetch("edge-0", "/readyz")?;
    assert_eq!(
        lab.hand_over("phone-2", "enb-west")?
            .serving
            .uplink
            .address
            .0,
        public
    );
    check_connectivity(&lab, "phone-2", INTERNET)?;

    eventually(|| {
        (issued.elapsed() > Duration::from_secs(17))
            .then_some(())
            .context("the first certificate is valid")
    })?;
    lab.restart_operator()?;
    lab.until_metric("operator", "connected_gateways", |count| count == 4)?;

    assert!(gateway.terminate()?.success());
    let left = shell(&lab, "edge-0", "ip link; nft list tables")?;
    assert!(
        !left.contains("baton0") && !left.contains("table ip baton"),
        "{left}"
    );
    for line in fs::read_to_string(lab.apiserver.log("edge-0"))?.lines() {
        assert!(
            serde_json::from_str::<serde_json::Value>(line)?["message"].is_string(),
            "{line}"
        );
    }
    Ok(())
}

#[test]
fn traffic_flows_without_an_operator_and_a_new_one_changes_nothing() -> Result<()> {
    let mut lab = campus()?;
    let before = lab.hand_over("phone-1", "enb-west")?;
    let streams = lab.open_udp_flow("phone-1", INTERNET)?.stream(500)?;
    lab.fetch("operator", "/healthz")
        .and(lab.fetch("operator", "/readyz"))?;
    assert!(lab.operators[0].terminate()?.success());
    lab.until_metric("east-0", "_connected", |connected| connected == 0)?;
    lab.apiserver.kubectl("delete ue phone-2")?;

    lab.restart_operator()?;
    until_tunnels(&lab, "east-0", 1)?;
    assert_eq!(lab.settled("phone-1")?, before);
    lab.apply(&phone(3, "enb-east", json!({})))?;
    assert_ne!(address(&lab.settled("phone-3")?), address(&before));
    assert!(
        streams
            .finish()?
            .iter()
            .all(traffic::StreamCounts::is_perfect)
    );
    Ok(())
}

#[test]
fn every_flag_has_help_and_an_environment_variable() -> Result<()> {
    for name in ["baton-operator", "baton-gateway"] {
        let help = run(Command::new(program(name)?).arg("--help"), "")?;
        let flags = help
            .lines()
            .filter(|line| line.starts_with("  -") || line.starts_with("      --"))
            .count();
        assert!(flags > 8);
        assert_eq!(
            help.matches("[env:").count(),
            flags - ["--help", "--version"].len(),
            "{help}"
        );
        let error = run(
            Command::new(program(name)?).env("BATON_LOG_FORMAT", "xml"),
            "",
        )
        .unwrap_err();
        assert!(error.to_string().contains("--log-format"), "{error}");
    }
    Ok(())
}
