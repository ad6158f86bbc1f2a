//! The operator and the gateway as programs, and the gRPC stream between them.

use std::{
    fs,
    path::Path,
    process::Command,
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result};
use baton_e2e::{
    eventually,
    lab::{INTERNET, Lab, Options},
    process::{Process, run},
    program,
    traffic::ping,
};
use baton_proto::{CA_FILE, CERTIFICATE_FILE, KEY_FILE};
use nix::sys::signal::Signal;
use rcgen::{CertificateParams, DnType, KeyPair};
use serde_json::{Value, json};

use crate::support::{
    packets::{assert_perfect, check_connectivity, shell},
    setup::{EAST, add_phone, apply_object, campus, fake_gateway},
    status::{read_log, ue_address, until_metric_is, until_tunnels},
};

/// Adds the pool `edge`, which serves enb-west. `network` must make it External.
fn add_external_pool(lab: &Lab, network: Value) -> Result<()> {
    let spec = json!({
        "network": network,
        "serviceArea": {"baseStations": ["enb-west"]},
        "links": [{"pool": "east"}],
    });
    apply_object(lab, "GatewayPool", "edge", spec)
}

#[test]
fn only_a_gateways_current_credentials_get_its_rules() -> Result<()> {
    let lab = campus()?;
    add_external_pool(&lab, json!({"mode": "External"}))?;
    let credentials = lab.apiserver.credentials("default", "edge-0")?;

    // A client with no certificate is refused.
    let forged = tempfile::tempdir()?;
    fs::copy(credentials.join(CA_FILE), forged.path().join(CA_FILE))?;
    assert!(fake_gateway(&lab, forged.path(), EAST).is_err());

    // So is one whose certificate has the right name and the wrong signature.
    write_self_signed_certificate(forged.path(), "east-0")?;
    assert!(fake_gateway(&lab, forged.path(), EAST).is_err());

    // A gateway that claims another's address gets none of that gateway's sessions.
    let mut edge = fake_gateway(&lab, &credentials, EAST)?;
    let update = lab.apiserver.wait(edge.refuse_next())?;
    assert!(update.snapshot);
    assert!(update.put.is_empty());
    assert!(update.config.context("no config")?.subnets.is_empty());
    ping(&lab.host("phone-1"), INTERNET)?;

    // Deleting its Secret ends its stream, and revokes its certificate.
    lab.apiserver
        .kubectl("delete secret baton-gateway-edge-0")?;
    let ended = lab.apiserver.wait::<()>(async {
        loop {
            edge.refuse_next().await?;
        }
    });
    let error = format!("{ended:?}");
    assert!(error.contains("not the current credentials"), "{error}");
    assert!(fake_gateway(&lab, &credentials, EAST).is_err());
    Ok(())
}

/// Writes a key, and a certificate for `gateway` that the operator has not signed, into a folder.
fn write_self_signed_certificate(folder: &Path, gateway: &str) -> Result<()> {
    let mut parameters = CertificateParams::new([gateway.to_owned()])?;
    parameters
        .distinguished_name
        .push(DnType::CommonName, gateway);
    let key = KeyPair::generate()?;
    let certificate = parameters.self_signed(&key)?;
    fs::write(folder.join(CERTIFICATE_FILE), certificate.pem())?;
    fs::write(folder.join(KEY_FILE), key.serialize_pem())?;
    Ok(())
}

#[test]
fn an_external_gateway_behind_nat_dials_in_and_outlives_its_first_certificate() -> Result<()> {
    let mut lab = Lab::campus(Options {
        operator_flags: &["--certificate-lifetime=15s"],
        ..Options::default()
    })?;
    let network = json!({"mode": "External", "advertisedAddresses": ["198.18.0.24"]});
    add_external_pool(&lab, network)?;
    let (public_address, mut command) = lab.external("edge-0")?;
    let first_certificate_expired = Instant::now() + Duration::from_secs(17);

    // The gateway binds a private address, which its host translates.
    let set_up_nat = format!(
        "ip address add 10.9.9.9/32 dev lo
        nft 'table ip front {{ \
            chain in {{ type nat hook prerouting priority -100; \
                udp dport 2152 dnat to 10.9.9.9; }}; \
            chain out {{ type nat hook postrouting priority 100; \
                ip saddr 10.9.9.9 snat to {public_address}; }}; \
        }}'"
    );
    shell(&lab, "edge-0", &set_up_nat)?;
    command.arg("--bind-address=10.9.9.9");
    command.env("BATON_LOG_FORMAT", "json");

    // Until it holds its configuration, it is alive but not ready.
    lab.operators[0].signal(Signal::SIGSTOP)?;
    let mut gateway = Process::start(command, &lab.apiserver.log("edge-0"))?;
    eventually(|| lab.fetch("edge-0", "/healthz"))?;
    let not_ready = lab.fetch("edge-0", "/readyz").unwrap_err();
    assert!(not_ready.to_string().contains("503"));
    lab.operators[0].signal(Signal::SIGCONT)?;
    lab.pools_ready()?;
    lab.fetch("edge-0", "/readyz")?;

    // Base stations are given its public address.
    let session = lab.hand_over("phone-2", "enb-west")?;
    assert_eq!(session.serving.uplink.address.0, public_address);
    check_connectivity(&lab, "phone-2", INTERNET)?;

    // Only a renewed certificate gets it in at a new operator.
    thread::sleep(first_certificate_expired.saturating_duration_since(Instant::now()));
    lab.restart_operator()?;
    until_metric_is(&lab, "operator", "connected_gateways", 4)?;

    // It cleans up as it stops, and has logged nothing but JSON.
    assert!(gateway.terminate()?.success());
    let left = shell(&lab, "edge-0", "ip link; nft list tables")?;
    assert!(!left.contains("baton0"), "{left}");
    assert!(!left.contains("table ip baton"), "{left}");
    for line in read_log(&lab, "edge-0")?.lines() {
        let entry: Value = line.parse()?;
        assert!(entry["message"].is_string(), "{line}");
    }
    Ok(())
}

#[test]
fn traffic_flows_without_an_operator_and_a_new_one_changes_nothing() -> Result<()> {
    let mut lab = campus()?;
    let before = lab.hand_over("phone-1", "enb-west")?;
    let streams = lab.open_udp_flow("phone-1", INTERNET)?.stream(500)?;
    lab.fetch("operator", "/healthz")?;
    lab.fetch("operator", "/readyz")?;

    // A UE is deleted while no operator runs.
    assert!(lab.operators[0].terminate()?.success());
    until_metric_is(&lab, "east-0", "_connected", 0)?;
    lab.apiserver.kubectl("delete ue phone-2")?;

    // The new operator removes that UE's rules, and knows which addresses are in use.
    lab.restart_operator()?;
    until_tunnels(&lab, "east-0", 1)?;
    assert_eq!(lab.settled("phone-1")?, before);
    add_phone(&lab, 3, "enb-east", json!({}))?;
    assert_ne!(ue_address(&lab.settled("phone-3")?), ue_address(&before));
    assert_perfect(streams)?;
    Ok(())
}

#[test]
fn every_flag_has_help_and_an_environment_variable() -> Result<()> {
    for name in ["baton-operator", "baton-gateway"] {
        let path = program(name)?;
        let help = run(Command::new(&path).arg("--help"), "")?;
        let flags = help
            .lines()
            .filter(|line| line.starts_with("  -") || line.starts_with("      --"))
            .count();
        assert!(flags > 8);
        let variables = help.matches("[env:").count();
        assert_eq!(variables, flags - ["--help", "--version"].len(), "{help}");

        // A bad value in a variable is reported under its flag's name.
        let error = run(Command::new(&path).env("BATON_LOG_FORMAT", "xml"), "").unwrap_err();
        assert!(error.to_string().contains("--log-format"), "{error}");
    }
    Ok(())
}
