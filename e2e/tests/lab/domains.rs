//! Handover between two control domains, whose operators share no objects.

use anyhow::{Result, ensure};
use baton_crds::Path;
use baton_e2e::{
    eventually,
    lab::{INTERNET, Lab, Options},
    web::Download,
};
use serde_json::json;

use crate::support::{
    packets::{check_connectivity, shell},
    setup::{SHORT_GRACE, patch_spec, use_routed_egress},
    status::{
        hops, internet_session, programmed, read_log, ue_address, until_settled_session,
        until_tunnels,
    },
};

/// The objects of the second domain, which knows phone-1 and has no addresses of its own.
const ABROAD: &str = "
apiVersion: v1
kind: List
items:
- apiVersion: baton.dev/v1alpha1
  kind: GatewayPool
  metadata: {name: border}
  spec: {serviceArea: {trackingAreas: [1]}}
- apiVersion: baton.dev/v1alpha1
  kind: GatewayPool
  metadata: {name: inland}
  spec: {serviceArea: {trackingAreas: [2]}, links: [{pool: border}]}
- apiVersion: baton.dev/v1alpha1
  kind: BaseStation
  metadata: {name: enb-border}
  spec: {address: 198.18.0.13, trackingArea: 1}
- apiVersion: baton.dev/v1alpha1
  kind: BaseStation
  metadata: {name: gnb-inland}
  spec: {address: 198.18.0.14, trackingArea: 2, system: 5GS}
- apiVersion: baton.dev/v1alpha1
  kind: DataNetwork
  metadata: {name: internet}
  spec: {}
- apiVersion: baton.dev/v1alpha1
  kind: UserEquipment
  metadata: {name: phone-1}
  spec: {imsi: '001010000000001', sessions: [{name: internet, dataNetwork: internet}]}
";

/// Starts a lab with the campus in the namespace `default`, and [`ABROAD`] in `abroad`.
fn two_domains() -> Result<Lab> {
    let lab = Lab::campus(Options {
        stations: &["enb-border", "gnb-inland"],
        domains: &["abroad"],
        ..SHORT_GRACE
    })?;
    lab.apiserver.kubectl_with("apply -n abroad -f -", ABROAD)?;
    programmed(&lab, "-n abroad gatewaypools --all")?;
    lab.serve(INTERNET)?;
    Ok(lab)
}

/// Has the simulator hand phone-1 over to the other domain, and returns its path there.
fn roam_abroad(lab: &Lab, destination: &str) -> Result<Path> {
    lab.annotate("phone-1", "roam-to", destination)?;
    let abroad = lab.mobility("abroad");
    let visitor = lab.apiserver.wait(abroad.settled("phone-1"))?;
    let visited = internet_session(&visitor)?;

    // The handover is complete when the anchor at home sends downlink to the other domain.
    lab.until("phone-1", "handed over", |ue| {
        let Some(home) = ue.established("internet") else {
            return false;
        };
        ue.is_programmed() && home.serving.downlink == visited.core_downlink
    })?;
    Ok(visited.serving)
}

#[test]
fn a_connection_follows_the_phone_into_another_domain_and_back() -> Result<()> {
    let lab = two_domains()?;
    let home = lab.settled("phone-1")?;
    let mut download = Download::start(&lab.host("phone-1"), INTERNET)?;

    // Abroad, the phone keeps its address and its anchor, and loses the office.
    let path = roam_abroad(&lab, "abroad/enb-border")?;
    assert_eq!(hops(&path), "border-0:Relay");
    assert_eq!(path.ipv4, home.serving.ipv4);
    download.advance(500_000)?;
    assert_eq!(
        check_connectivity(&lab, "phone-1", INTERNET)?,
        "203.0.113.21"
    );
    until_tunnels(&lab, "office-0", 0)?;

    // A move within the other domain keeps the relay that the anchor knows.
    let abroad = lab.mobility("abroad");
    let moved = lab
        .apiserver
        .wait(abroad.hand_over("phone-1", "gnb-inland"))?;
    assert_eq!(
        hops(&internet_session(&moved)?.serving),
        "inland-0:Relay border-0:Relay"
    );
    download.advance(500_000)?;

    // Back at home, it has its local gateway again, and leaves nothing abroad.
    lab.annotate("phone-1", "roam-to", "default/enb-east")?;
    until_settled_session(&lab, "phone-1", "home", |session| {
        session.serving.hops.len() == 2
    })?;
    until_tunnels(&lab, "border-0", 0)?;
    download.finish()?;
    Ok(())
}

#[test]
fn a_visitor_can_have_several_relays_and_split_uplink() -> Result<()> {
    let lab = two_domains()?;
    use_routed_egress(&lab, "Relay")?;
    let split_uplink = json!({"continuity": "SplitUplink"});
    patch_spec(&lab, "-n abroad datanetwork/internet", split_uplink)?;
    let address = ue_address(&lab.settled("phone-1")?).to_string();
    let download = Download::start(&lab.host("phone-1"), INTERNET)?;

    // Downlink comes through both relays, and uplink leaves at the first.
    let path = roam_abroad(&lab, "abroad/gnb-inland/border")?;
    assert_eq!(hops(&path), "inland-0:Relay border-0:Relay");
    assert_eq!(check_connectivity(&lab, "phone-1", INTERNET)?, address);
    assert!(lab.metric("inland-0", r#"{outcome="to_data_network"}"#)? > 0);
    assert_eq!(lab.metric("border-0", r#"{outcome="relayed_uplink"}"#)?, 0);
    download.finish()?;

    // The route to the visitor's address goes with the visitor.
    assert!(shell(&lab, "inland-0", "ip route")?.contains(&address));
    lab.apiserver.kubectl("delete -n abroad ue phone-1")?;
    until_tunnels(&lab, "inland-0", 0)?;
    assert!(!shell(&lab, "inland-0", "ip route")?.contains("100.64."));

    // Its usage records say that its anchor is another's.
    eventually(|| {
        let records = read_log(&lab, "usage-abroad")?;
        ensure!(!records.is_empty(), "there is no usage record");
        for record in records.lines() {
            ensure!(record.contains(r#""foreignAnchor":true"#), "{record}");
        }
        Ok(())
    })
}
