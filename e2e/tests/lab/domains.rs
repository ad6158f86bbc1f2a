//! Handover between two operators that share no objects.

use super::*;

const ABROAD: &str = "
apiVersion: v1
kind: List
items:
- {apiVersion: baton.dev/v1alpha1, kind: GatewayPool, metadata: {name: border}, spec: {serviceArea: {trackingAreas: [1]}}}
- apiVersion: baton.dev/v1alpha1
  kind: GatewayPool
  metadata: {name: inland}
  spec: {serviceArea: {trackingAreas: [2]}, links: [{pool: border}]}
- {apiVersion: baton.dev/v1alpha1, kind: BaseStation, metadata: {name: enb-border}, spec: {address: 198.18.0.13, trackingArea: 1}}
- {apiVersion: baton.dev/v1alpha1, kind: BaseStation, metadata: {name: gnb-inland}, spec: {address: 198.18.0.14, trackingArea: 2, system: 5GS}}
- {apiVersion: baton.dev/v1alpha1, kind: DataNetwork, metadata: {name: internet}, spec: {}}
- apiVersion: baton.dev/v1alpha1
  kind: UserEquipment
  metadata: {name: phone-1}
  spec: {imsi: '001010000000001', sessions: [{name: internet, dataNetwork: internet}]}
";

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

/// Returns the path abroad.
fn roam(lab: &Lab, to: &str) -> Result<Path> {
    lab.annotate("phone-1", "roam-to", to)?;
    let visitor = lab
        .apiserver
        .wait(lab.mobility("abroad").settled("phone-1"))?;
    let session = visitor
        .established("internet")
        .context("no session abroad")?;
    lab.until("phone-1", "handed over", |ue| {
        ue.is_programmed()
            && ue
                .established("internet")
                .is_some_and(|s| s.serving.downlink == session.core_downlink)
    })?;
    Ok(session.serving.clone())
}

#[test]
fn a_connection_follows_the_phone_into_another_domain_and_back() -> Result<()> {
    let lab = two_domains()?;
    let (home, mut download) = (
        lab.settled("phone-1")?,
        Download::start(&lab.host("phone-1"), INTERNET)?,
    );
    let path = roam(&lab, "abroad/enb-border")?;
    assert_eq!(
        (&*hops(&path), path.ipv4),
        ("border-0:Relay", home.serving.ipv4)
    );
    download.advance(500_000)?;
    assert_eq!(
        check_connectivity(&lab, "phone-1", INTERNET)?,
        "203.0.113.21"
    );
    until_tunnels(&lab, "office-0", 0)?;

    let moved = lab
        .apiserver
        .wait(lab.mobility("abroad").hand_over("phone-1", "gnb-inland"))?;
    assert_eq!(
        hops(&moved.established("internet").context("no session")?.serving),
        "inland-0:Relay border-0:Relay"
    );
    download.advance(500_000)?;

    lab.annotate("phone-1", "roam-to", "default/enb-east")?;
    lab.until("phone-1", "home", |ue| {
        is_settled(ue)
            && ue
                .established("internet")
                .is_some_and(|s| s.serving.hops.len() == 2)
    })?;
    until_tunnels(&lab, "border-0", 0)?;
    download.finish().map(drop)
}

#[test]
fn a_visitor_can_have_several_relays_and_split_uplink() -> Result<()> {
    let lab = two_domains()?;
    route_egress(&lab, "Relay")?;
    lab.patch(
        "-n abroad datanetwork/internet",
        json!({"spec": {"continuity": "SplitUplink"}}),
    )?;
    let (home, download) = (
        lab.settled("phone-1")?,
        Download::start(&lab.host("phone-1"), INTERNET)?,
    );
    assert_eq!(
        hops(&roam(&lab, "abroad/gnb-inland/border")?),
        "inland-0:Relay border-0:Relay"
    );
    assert_eq!(
        check_connectivity(&lab, "phone-1", INTERNET)?,
        address(&home).to_string()
    );
    assert!(lab.metric("inland-0", r#"{outcome="to_data_network"}"#)? > 0);
    assert_eq!(lab.metric("border-0", r#"{outcome="relayed_uplink"}"#)?, 0);
    download.finish()?;

    assert!(shell(&lab, "inland-0", "ip route")?.contains(&address(&home).to_string()));
    lab.apiserver.kubectl("delete -n abroad ue phone-1")?;
    until_tunnels(&lab, "inland-0", 0)?;
    assert!(!shell(&lab, "inland-0", "ip route")?.contains("100.64."));
    eventually(|| {
        let records = std::fs::read_to_string(lab.apiserver.log("usage-abroad"))?;
        (!records.is_empty()
            && records
                .lines()
                .all(|record| record.contains(r#""foreignAnchor":true"#)))
        .then_some(())
        .context(records)
    })
}
