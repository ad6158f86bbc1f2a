//! Access rules: which UE reaches which subnet, where and when.

use std::process::Command;

use anyhow::{Result, ensure};
use baton_e2e::{
    eventually,
    lab::{ENGINEERING, FINANCE, Lab},
    process::{Process, run},
    traffic::{self, UdpFlow},
};
use jiff::{SignedDuration, Timestamp};
use serde_json::{Value, json};

use crate::support::{
    packets::{check_connectivity, open_flow_when_reachable, phone_command, send_datagram},
    setup::{apply_object, campus, patch_spec},
    status::{
        hops, programmed, until_kubectl_prints, until_metric_is, until_session, until_subnets,
    },
};

/// The series that counts packets dropped because their subnet does not admit the UE.
const FORBIDDEN: &str = r#"{reason="subnet_forbidden"}"#;
/// The series that counts uplink packets passed on towards the anchor.
const RELAYED: &str = r#"{outcome="relayed_uplink"}"#;

/// Replaces a subnet's access rules.
fn set_access(lab: &Lab, subnet: &str, rules: Value) -> Result<()> {
    patch_spec(lab, &format!("subnet/{subnet}"), json!({"access": rules}))
}

/// Checks that the local gateway drops and counts both directions of an established flow.
fn check_forbidden(lab: &Lab, flow: &UdpFlow) -> Result<()> {
    let forbidden_before = lab.metric("office-0", FORBIDDEN)?;
    let relayed_before = lab.metric("office-0", RELAYED)?;
    flow.phone.send(b"up")?;
    flow.server.send(b"down")?;
    until_metric_is(lab, "office-0", FORBIDDEN, forbidden_before + 2)?;
    ensure!(
        lab.metric("office-0", RELAYED)? == relayed_before,
        "the uplink went on to the core"
    );
    Ok(())
}

#[test]
fn admitted_and_refused_phones_stand_side_by_side_and_edits_leave_the_tunnels_alone() -> Result<()>
{
    let lab = campus()?;

    // Both phones are admitted to finance, and only phone-1 to engineering.
    set_access(&lab, "finance", json!([{"ues": ["phone-1", "phone-2"]}]))?;
    let before = until_subnets(&lab, "phone-1", &["engineering", "finance"])?;
    let other_session = until_subnets(&lab, "phone-2", &["finance"])?;
    assert_eq!(hops(&other_session.serving), "office-0:Local east-0:Anchor");
    let engineering = open_flow_when_reachable(&lab, "phone-1", ENGINEERING)?;
    let finance = open_flow_when_reachable(&lab, "phone-1", FINANCE)?;
    let other_flow = open_flow_when_reachable(&lab, "phone-2", FINANCE)?;
    send_datagram(&lab, "phone-2", ENGINEERING)?;
    assert_eq!(lab.dropped("office-0", "subnet_forbidden")?, 1);

    // Taking phone-1 off the list cuts its open flow, and nobody else's.
    set_access(&lab, "finance", json!([{"ues": ["phone-2"]}]))?;
    let session = until_subnets(&lab, "phone-1", &["engineering"])?;
    assert_eq!(session.serving, before.serving);
    check_forbidden(&lab, &finance)?;
    other_flow.exchange(b"still admitted")?;

    // Where a UE gets only one subnet, that is the one of the highest priority.
    set_access(&lab, "finance", json!([{"selector": {}}]))?;
    patch_spec(&lab, "subnet/finance", json!({"priority": 5}))?;
    let one_subnet = json!({"subnetChoice": "HighestPriority"});
    patch_spec(&lab, "localnetwork/hq", one_subnet)?;
    until_subnets(&lab, "phone-1", &["finance"])?;
    finance.exchange(b"the highest")?;
    check_forbidden(&lab, &engineering)?;

    // The UE's own preference comes before priority.
    let preferences = json!([{"subnet": "engineering"}]);
    lab.edit("phone-1", json!({"spec": {"preferences": preferences}}))?;
    let session = until_subnets(&lab, "phone-1", &["engineering"])?;
    assert_eq!(session.serving, before.serving);
    engineering.exchange(b"its own choice")?;
    check_forbidden(&lab, &finance)
}

#[test]
fn access_can_be_limited_to_locations() -> Result<()> {
    let lab = campus()?;
    let west = json!({"localNetworks": ["hq"], "cells": [21, 22]});
    patch_spec(&lab, "basestation/enb-west", west)?;
    let east_or_cell = json!({"baseStations": ["enb-east"], "cells": [22]});
    let rules = json!([{"ues": ["phone-1"], "locations": east_or_cell}]);
    set_access(&lab, "engineering", rules)?;
    let rules = json!([{"ues": ["phone-1"], "locations": {"trackingAreas": [2]}}]);
    set_access(&lab, "finance", rules)?;
    let engineering = lab.open_udp_flow("phone-1", ENGINEERING)?;

    // In the western tracking area, the phone gains finance and loses engineering.
    lab.hand_over("phone-1", "enb-west")?;
    let session = until_subnets(&lab, "phone-1", &["finance"])?;
    assert_eq!(hops(&session.serving), "office-0:Local east-0:Anchor");
    check_connectivity(&lab, "phone-1", FINANCE)?;
    check_forbidden(&lab, &engineering)?;

    // In the listed cell, it has both.
    lab.edit_attachment("phone-1", json!({"cell": 22}))?;
    until_subnets(&lab, "phone-1", &["engineering", "finance"])?;
    engineering.exchange(b"in the right cell")?;

    // With neither, the local gateway leaves the path. The old path stays for the grace period, at
    // the same base station, and must not keep access alive.
    set_access(&lab, "finance", json!(null))?;
    lab.edit_attachment("phone-1", json!({"cell": 21}))?;
    let session = until_subnets(&lab, "phone-1", &[])?;
    assert_eq!(hops(&session.serving), "west-0:Relay east-0:Anchor");
    let forbidden_before = lab.dropped("office-0", "subnet_forbidden")?;
    engineering.server.send(b"down")?;
    eventually(|| {
        let forbidden = lab.dropped("office-0", "subnet_forbidden")?;
        let no_session = lab.metric("office-0", r#"{reason="no_session"}"#)?;
        ensure!(
            forbidden + no_session == forbidden_before + 1,
            "the downlink was not dropped"
        );
        Ok(())
    })
}

#[test]
fn a_schedule_opens_and_closes_with_no_edit() -> Result<()> {
    let lab = campus()?;
    let now = Timestamp::now().in_tz("Asia/Kathmandu")?;
    let opens = &now + SignedDuration::from_secs(3);
    let closes = &now + SignedDuration::from_secs(11);
    let window = json!({
        "days": [opens.strftime("%a").to_string()],
        "from": opens.strftime("%T").to_string(),
        "to": closes.strftime("%T").to_string(),
    });
    let schedule = json!({"timeZone": "Asia/Kathmandu", "windows": [window]});
    let rules = json!([{"ues": ["phone-1"], "schedule": schedule}]);
    set_access(&lab, "finance", rules)?;

    until_subnets(&lab, "phone-1", &["engineering", "finance"])?;
    assert!(Timestamp::now().as_second() >= opens.timestamp().as_second());
    let finance = lab.open_udp_flow("phone-1", FINANCE)?;

    until_subnets(&lab, "phone-1", &["engineering"])?;
    assert!(Timestamp::now().as_second() >= closes.timestamp().as_second());
    check_forbidden(&lab, &finance)
}

#[test]
fn an_unknown_time_zone_or_an_overlap_names_its_cause_and_widens_nothing() -> Result<()> {
    let lab = campus()?;
    set_access(&lab, "finance", json!([{"ues": ["phone-1"]}]))?;
    until_subnets(&lab, "phone-1", &["engineering", "finance"])?;
    let engineering = lab.open_udp_flow("phone-1", ENGINEERING)?;
    let finance = lab.open_udp_flow("phone-1", FINANCE)?;

    // A schedule in an unknown time zone admits nobody, even if its window is the whole day.
    let all_day = json!({"from": "00:00", "to": "24:00"});
    let schedule = json!({"timeZone": "Europe/Atlantis", "windows": [all_day]});
    let rules = json!([{"ues": ["phone-1"], "schedule": schedule}]);
    set_access(&lab, "finance", rules)?;
    until_subnet_says(&lab, "finance", "\"Europe/Atlantis\" is not a time zone")?;
    until_subnets(&lab, "phone-1", &["engineering"])?;
    check_forbidden(&lab, &finance)?;

    // A newer subnet that overlaps the others admits nobody either.
    let wide = json!({
        "localNetwork": "hq",
        "cidrs": ["192.0.0.0/16"],
        "hosts": [{"address": "192.0.2.10"}],
        "access": [{"selector": {}}],
    });
    apply_object(&lab, "Subnet", "wide", wide)?;
    let overlap = "192.0.0.0/16 overlaps 192.0.2.0/25 of Subnet engineering";
    until_subnet_says(&lab, "wide", overlap)?;
    assert_eq!(hops(&lab.settled("phone-2")?.serving), "east-0:Anchor");
    assert_eq!(
        check_connectivity(&lab, "phone-1", ENGINEERING)?,
        "192.0.2.1"
    );
    check_forbidden(&lab, &finance)?;

    // An older subnet that grows over a newer one wins the conflict, and still gains nothing by it.
    let grown = json!({"cidrs": ["192.0.2.0/24"], "hosts": [{"address": "192.0.2.140"}]});
    patch_spec(&lab, "subnet/engineering", grown)?;
    let overlap = "overlaps 192.0.2.0/24 of Subnet engineering";
    until_subnet_says(&lab, "finance", overlap)?;
    lab.apiserver.kubectl(
        "wait subnet/engineering --timeout=60s \
         --for=jsonpath={.status.conditions[2].reason}=AddressesContested",
    )?;
    programmed(&lab, "localnetwork/hq")?;
    engineering.exchange(b"as before")?;
    check_forbidden(&lab, &finance)?;

    // It gets the addresses once the other subnets are gone.
    lab.apiserver.kubectl("delete subnet finance wide")?;
    open_flow_when_reachable(&lab, "phone-1", FINANCE)?;
    Ok(())
}

/// Waits until the message of a subnet's first condition contains `cause`.
fn until_subnet_says(lab: &Lab, subnet: &str, cause: &str) -> Result<()> {
    let get_message = format!("get subnet {subnet} -o jsonpath={{.status.conditions[0].message}}");
    until_kubectl_prints(lab, &get_message, cause)
}

#[test]
fn an_office_host_is_reached_by_name() -> Result<()> {
    let lab = campus()?;
    let wiki = json!({"address": "192.0.2.10", "names": ["wiki.hq.example"]});
    let only_wiki = json!({"cidrs": null, "hosts": [wiki]});
    patch_spec(&lab, "subnet/engineering", only_wiki)?;
    let ledger = json!({"address": "192.0.2.140", "names": ["ledger.hq.example"]});
    patch_spec(&lab, "subnet/finance", json!({"hosts": [ledger]}))?;
    programmed(&lab, "subnets --all")?;
    lab.serve(ENGINEERING)?;
    let page = run(&mut curl(&lab, "phone-1", "http://wiki.hq.example/"), "")?;
    assert_eq!(page, "192.0.2.1\n");

    // The gateway answers only for the subnets that admit the UE. Every other query reaches the
    // data network's resolver.
    let resolver = traffic::udp_socket(&lab.host("internet"), ([203, 0, 113, 53], 53))?;
    for (ue, label) in [
        ("phone-1", "ledger"),
        ("phone-1", "elsewhere"),
        ("phone-2", "wiki"),
    ] {
        let command = curl(&lab, ue, &format!("{label}.hq.example"));
        let _curl = Process::start(command, &lab.apiserver.log("curl"))?;
        loop {
            let query = traffic::receive(&resolver)?;
            if String::from_utf8_lossy(&query).contains(label) {
                break;
            }
        }
    }

    // Status shows the most specific resolver and display name: the data network's, the local
    // network's, the subnet's, and then the UE's own.
    until_status_shows(&lab, "203.0.113.53", "Head office")?;
    let network = json!({"dnsServers": ["192.0.2.53"]});
    patch_spec(&lab, "localnetwork/hq", network)?;
    until_status_shows(&lab, "192.0.2.53", "Head office")?;
    let subnet = json!({"dnsServers": ["192.0.2.54"], "displayName": "Workshop"});
    patch_spec(&lab, "subnet/engineering", subnet)?;
    until_status_shows(&lab, "192.0.2.54", "Workshop")?;
    lab.edit("phone-1", json!({"spec": {"displayName": "Mine"}}))?;
    until_status_shows(&lab, "192.0.2.54", "Mine")
}

/// Returns a command that fetches a URL from a phone.
fn curl(lab: &Lab, phone: &str, url: &str) -> Command {
    let mut command = phone_command(lab, phone, "curl");
    command.args(["-sS", "--noproxy", "*", "-m", "30", url]);
    command
}

/// Waits until phone-1's session has this first DNS server and this display name.
fn until_status_shows(lab: &Lab, resolver: &str, display_name: &str) -> Result<()> {
    until_session(lab, "phone-1", resolver, |session| {
        session.dns_servers[0].to_string() == resolver
            && session.display_name.as_deref() == Some(display_name)
    })?;
    Ok(())
}
