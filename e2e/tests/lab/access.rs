//! Who reaches which subnet, where and when.

use baton_e2e::traffic::UdpFlow;

use super::*;

pub fn subnets(lab: &Lab, ue: &str, expected: &[&str]) -> Result<SessionStatus> {
    let matches = |session: &SessionStatus| session.subnets.iter().map(|name| &name.0).eq(expected);
    let ue = lab.until(ue, &format!("in {expected:?}"), |ue| {
        is_settled(ue) && ue.established("internet").is_some_and(matches)
    })?;
    ue.established("internet").cloned().context("no session")
}

/// A phone whose path has just changed may send to the old endpoint until its base station has heard.
pub fn reach(lab: &Lab, ue: &str, server: IpAddr) -> Result<UdpFlow> {
    eventually(|| shell(lab, ue, &format!("ping -c1 -W1 {server}")))?;
    lab.open_udp_flow(ue, server)
}

fn admit(lab: &Lab, subnet: &str, rules: serde_json::Value) -> Result<()> {
    lab.patch(
        &format!("subnet/{subnet}"),
        json!({"spec": {"access": rules}}),
    )
}

/// Both directions of an established udp_flow are dropped and counted at the local gateway.
fn is_cut(lab: &Lab, udp_flow: &UdpFlow) -> Result<()> {
    let (forbidden, relayed) = (
        r#"{reason="subnet_forbidden"}"#,
        r#"{outcome="relayed_uplink"}"#,
    );
    let before = (
        lab.metric("office-0", forbidden)?,
        lab.metric("office-0", relayed)?,
    );
    udp_flow
        .phone
        .send(b"up")
        .and(udp_flow.server.send(b"down"))?;
    lab.until_metric("office-0", forbidden, |count| count == before.0 + 2)?;
    ensure!(
        lab.metric("office-0", relayed)? == before.1,
        "it went on to the core"
    );
    Ok(())
}

#[test]
fn admitted_and_refused_phones_stand_side_by_side_and_edits_leave_the_tunnels_alone() -> Result<()>
{
    let lab = campus()?;
    admit(&lab, "finance", json!([{"ues": ["phone-1", "phone-2"]}]))?;
    let before = subnets(&lab, "phone-1", &["engineering", "finance"])?;
    assert_eq!(
        hops(&subnets(&lab, "phone-2", &["finance"])?.serving),
        "office-0:Local east-0:Anchor"
    );
    let (engineering, finance) = (
        reach(&lab, "phone-1", ENGINEERING)?,
        reach(&lab, "phone-1", FINANCE)?,
    );
    let neighbour = reach(&lab, "phone-2", FINANCE)?;
    knock(&lab, "phone-2", ENGINEERING)?;
    assert_eq!(lab.dropped("office-0", "subnet_forbidden")?, 1);

    admit(&lab, "finance", json!([{"ues": ["phone-2"]}]))?;
    assert_eq!(
        subnets(&lab, "phone-1", &["engineering"])?.serving,
        before.serving
    );
    is_cut(&lab, &finance)?;
    neighbour.exchange(b"still admitted")?;

    admit(&lab, "finance", json!([{"selector": {}}]))?;
    lab.patch("subnet/finance", json!({"spec": {"priority": 5}}))?;
    lab.patch(
        "localnetwork/hq",
        json!({"spec": {"subnetChoice": "HighestPriority"}}),
    )?;
    subnets(&lab, "phone-1", &["finance"])?;
    finance.exchange(b"the highest")?;
    is_cut(&lab, &engineering)?;
    lab.edit(
        "phone-1",
        json!({"spec": {"preferences": [{"subnet": "engineering"}]}}),
    )?;
    assert_eq!(
        subnets(&lab, "phone-1", &["engineering"])?.serving,
        before.serving
    );
    engineering.exchange(b"its own choice")?;
    is_cut(&lab, &finance)
}

#[test]
fn access_can_be_limited_to_locations() -> Result<()> {
    let lab = campus()?;
    lab.patch(
        "basestation/enb-west",
        json!({"spec": {"localNetworks": ["hq"], "cells": [21, 22]}}),
    )?;
    admit(
        &lab,
        "engineering",
        json!([{"ues": ["phone-1"], "locations": {"baseStations": ["enb-east"], "cells": [22]}}]),
    )?;
    admit(
        &lab,
        "finance",
        json!([{"ues": ["phone-1"], "locations": {"trackingAreas": [2]}}]),
    )?;
    let engineering = lab.open_udp_flow("phone-1", ENGINEERING)?;
    lab.hand_over("phone-1", "enb-west")?;

    assert_eq!(
        hops(&subnets(&lab, "phone-1", &["finance"])?.serving),
        "office-0:Local east-0:Anchor"
    );
    check_connectivity(&lab, "phone-1", FINANCE)?;
    is_cut(&lab, &engineering)?;
    lab.edit_attachment("phone-1", json!({"cell": 22}))?;
    subnets(&lab, "phone-1", &["engineering", "finance"])?;
    engineering.exchange(b"in the right cell")?;

    // The old path lingers at the same base station, and must not keep access alive.
    admit(&lab, "finance", json!(null))?;
    lab.edit_attachment("phone-1", json!({"cell": 21}))?;
    assert_eq!(
        hops(&subnets(&lab, "phone-1", &[])?.serving),
        "west-0:Relay east-0:Anchor"
    );
    let forbidden = lab.dropped("office-0", "subnet_forbidden")?;
    engineering.server.send(b"down")?;
    eventually(|| {
        let dropped = lab.dropped("office-0", "subnet_forbidden")?
            + lab.metric("office-0", r#"{reason="no_session"}"#)?;
        (dropped == forbidden + 1)
            .then_some(())
            .context("it was not dropped")
    })
}

#[test]
fn a_schedule_opens_and_closes_with_no_edit() -> Result<()> {
    let lab = campus()?;
    let now = jiff::Timestamp::now().in_tz("Asia/Kathmandu")?;
    let [from, to] = [3, 11].map(|seconds| &now + jiff::SignedDuration::from_secs(seconds));
    let window = json!({
        "days": [from.strftime("%a").to_string()],
        "from": from.strftime("%T").to_string(),
        "to": to.strftime("%T").to_string(),
    });
    admit(
        &lab,
        "finance",
        json!([{"ues": ["phone-1"], "schedule": {"timeZone": "Asia/Kathmandu", "windows": [window]}}]),
    )?;

    subnets(&lab, "phone-1", &["engineering", "finance"])?;
    assert!(jiff::Timestamp::now().as_second() >= from.timestamp().as_second());
    let finance = lab.open_udp_flow("phone-1", FINANCE)?;
    subnets(&lab, "phone-1", &["engineering"])?;
    assert!(jiff::Timestamp::now().as_second() >= to.timestamp().as_second());
    is_cut(&lab, &finance)
}

#[test]
fn an_unknown_time_zone_or_an_overlap_names_its_cause_and_widens_nothing() -> Result<()> {
    let lab = campus()?;
    let says = |subnet: &str, cause: &str| {
        eventually(|| {
            let said = lab.apiserver.kubectl(&format!(
                "get subnet {subnet} -o jsonpath={{.status.conditions[0].message}}"
            ))?;
            said.contains(cause).then_some(()).context(said)
        })
    };
    admit(&lab, "finance", json!([{"ues": ["phone-1"]}]))?;
    subnets(&lab, "phone-1", &["engineering", "finance"])?;
    let (engineering, finance) = (
        lab.open_udp_flow("phone-1", ENGINEERING)?,
        lab.open_udp_flow("phone-1", FINANCE)?,
    );
    let always =
        json!({"timeZone": "Europe/Atlantis", "windows": [{"from": "00:00", "to": "24:00"}]});
    admit(
        &lab,
        "finance",
        json!([{"ues": ["phone-1"], "schedule": always}]),
    )?;
    says("finance", "\"Europe/Atlantis\" is not a time zone")?;
    subnets(&lab, "phone-1", &["engineering"])?;
    is_cut(&lab, &finance)?;

    let everyone = json!([{"selector": {}}]);
    lab.apply(&object(
        "Subnet",
        "wide",
        json!({
            "localNetwork": "hq",
            "cidrs": ["192.0.0.0/16"],
            "hosts": [{"address": "192.0.2.10"}],
            "access": everyone,
        }),
    ))?;
    says(
        "wide",
        "192.0.0.0/16 overlaps 192.0.2.0/25 of Subnet engineering",
    )?;
    assert_eq!(hops(&lab.settled("phone-2")?.serving), "east-0:Anchor");
    assert_eq!(
        check_connectivity(&lab, "phone-1", ENGINEERING)?,
        "192.0.2.1"
    );
    is_cut(&lab, &finance)?;

    // The older subnet wins this one, and still gains nothing by it.
    lab.patch(
        "subnet/engineering",
        json!({"spec": {"cidrs": ["192.0.2.0/24"], "hosts": [{"address": "192.0.2.140"}]}}),
    )?;
    says("finance", "overlaps 192.0.2.0/24 of Subnet engineering")?;
    let contested = r#"wait subnet/engineering --timeout=60s --for=jsonpath={.status.conditions[2].reason}=AddressesContested"#;
    lab.apiserver.kubectl(contested)?;
    programmed(&lab, "localnetwork/hq")?;
    engineering.exchange(b"as before")?;
    is_cut(&lab, &finance)?;
    lab.apiserver.kubectl("delete subnet finance wide")?;
    reach(&lab, "phone-1", FINANCE).map(drop)
}

#[test]
fn an_office_host_is_reached_by_name() -> Result<()> {
    let lab = campus()?;
    let host = |address: &str, name: &str| json!([{"address": address, "names": [name]}]);
    let engineering = json!({"cidrs": null, "hosts": host("192.0.2.10", "wiki.hq.example")});
    lab.patch("subnet/engineering", json!({"spec": engineering}))?;
    lab.patch(
        "subnet/finance",
        json!({"spec": {"hosts": host("192.0.2.140", "ledger.hq.example")}}),
    )?;
    programmed(&lab, "subnets --all")?;
    lab.serve(ENGINEERING)?;
    let curl = |ue: &str, name: &str| {
        let mut command = std::process::Command::new("ip");
        command.args([
            "netns",
            "exec",
            &lab.host(ue).0,
            "curl",
            "-sS",
            "--noproxy",
            "*",
            "-m",
            "30",
            name,
        ]);
        command
    };
    assert_eq!(
        run(&mut curl("phone-1", "http://wiki.hq.example/"), "")?,
        "192.0.2.1\n"
    );

    // Whatever the gateway does not answer reaches the data network's resolver.
    let resolver = traffic::udp_socket(&lab.host("internet"), ([203, 0, 113, 53], 53))?;
    for (ue, label) in [
        ("phone-1", "ledger"),
        ("phone-1", "elsewhere"),
        ("phone-2", "wiki"),
    ] {
        let _asking = baton_e2e::process::Process::start(
            curl(ue, &format!("{label}.hq.example")),
            &lab.apiserver.log("curl"),
        )?;
        while !String::from_utf8_lossy(&traffic::receive(&resolver)?).contains(label) {}
    }

    let shows = |resolver: &str, name: Option<&str>| {
        let holds = |s: &SessionStatus| {
            s.dns_servers[0].to_string() == resolver && s.display_name.as_deref() == name
        };
        lab.until("phone-1", resolver, |ue| {
            ue.established("internet").is_some_and(holds)
        })
        .map(drop)
    };
    shows("203.0.113.53", Some("Head office"))?;
    lab.patch(
        "localnetwork/hq",
        json!({"spec": {"dnsServers": ["192.0.2.53"]}}),
    )?;
    shows("192.0.2.53", Some("Head office"))?;
    lab.patch(
        "subnet/engineering",
        json!({"spec": {"dnsServers": ["192.0.2.54"], "displayName": "Workshop"}}),
    )?;
    shows("192.0.2.54", Some("Workshop"))?;
    lab.edit("phone-1", json!({"spec": {"displayName": "Mine"}}))?;
    shows("192.0.2.54", Some("Mine"))
}
