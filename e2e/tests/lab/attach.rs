use super::*;

#[test]
fn a_direct_path_carries_traffic_with_nat_and_routed() -> Result<()> {
    let lab = campus()?;
    let session = lab.settled("phone-2")?;
    assert_eq!(hops(&session.serving), "east-0:Anchor");
    assert_eq!(session.dns_servers[0].to_string(), "203.0.113.53");
    // This first ping also finds every neighbour cache empty.
    assert_eq!(
        check_connectivity(&lab, "phone-2", INTERNET)?,
        "203.0.113.21"
    );
    assert!(lab.metric("east-0", "fragmented_total")? > 0);
    knock(&lab, "internet", address(&session))?;
    lab.dropped("east-0", "unsolicited")?;

    route_egress(&lab, "Relay")?;
    assert_eq!(
        check_connectivity(&lab, "phone-2", INTERNET)?,
        address(&session).to_string()
    );
    ping(&lab.host("internet"), address(&session))
}

#[test]
fn one_bearer_reaches_the_office_and_the_internet() -> Result<()> {
    let lab = campus()?;
    let session = lab.settled("phone-1")?;
    assert_eq!(hops(&session.serving), "office-0:Local east-0:Anchor");
    assert_eq!(
        (&*session.subnets[0].0, session.display_name.as_deref()),
        ("engineering", Some("Head office"))
    );
    assert_eq!(
        check_connectivity(&lab, "phone-1", ENGINEERING)?,
        "192.0.2.1"
    );
    assert_eq!(lab.metric("east-0", r#"{outcome="to_data_network"}"#)?, 0);
    assert_eq!(
        check_connectivity(&lab, "phone-1", INTERNET)?,
        "203.0.113.21"
    );

    knock(&lab, "phone-1", FINANCE)?;
    lab.dropped("office-0", "subnet_forbidden")?;
    lab.serve(ENGINEERING)?;
    assert!(web::visit(&lab.host("phone-2"), ENGINEERING, Duration::from_secs(1)).is_err());

    lab.patch(
        "subnet/engineering",
        json!({"spec": {"egress": {"nat": false}}}),
    )?;
    programmed(&lab, "subnet/engineering")?;
    assert_eq!(
        check_connectivity(&lab, "phone-1", ENGINEERING)?,
        address(&session).to_string()
    );

    lab.edit(
        "phone-2",
        json!({"metadata": {"labels": {"team": "finance"}}}),
    )?;
    lab.until("phone-2", "admitted", |ue| {
        ue.established("internet")
            .is_some_and(|s| !s.subnets.is_empty())
    })?;
    access::reach(&lab, "phone-2", FINANCE)?;
    assert_eq!(check_connectivity(&lab, "phone-2", FINANCE)?, "192.0.2.129");
    Ok(())
}

#[test]
fn a_phone_has_several_sessions_and_a_static_address() -> Result<()> {
    let lab = campus()?;
    lab.apply(&object(
        "DataNetwork",
        "ims",
        json!({"addressPools": [{"pool": "west", "cidr": "100.66.0.0/24"}]}),
    ))?;
    let sessions = json!([
        {"name": "internet", "dataNetwork": "internet"},
        {"name": "ims", "dataNetwork": "ims", "ipv4": "100.66.0.77"},
    ]);
    let before = lab.settled("phone-2")?;
    lab.edit("phone-2", json!({"spec": {"sessions": sessions}}))?;
    assert_eq!(lab.settled("phone-2")?, before);
    let ue = lab.until("phone-2", "there", |_| true)?;
    assert_eq!(
        hops(&ue.established("ims").context("no ims")?.serving),
        "east-0:Relay west-0:Anchor"
    );

    ping(&lab.host("internet"), "100.66.0.77".parse()?)?;
    lab.hand_over("phone-2", "enb-west")?;
    shell(&lab, "phone-2", "ping -c1 -W30 -I 100.66.0.77 203.0.113.10")?;
    assert_eq!(
        check_connectivity(&lab, "phone-2", INTERNET)?,
        "203.0.113.21"
    );
    Ok(())
}

#[test]
fn detach_and_delete_leave_no_rule_address_or_route() -> Result<()> {
    let lab = campus()?;
    lab.hand_over("phone-1", "enb-west")?;
    lab.prepare("phone-2", "enb-west")?;
    assert!(shell(&lab, "east-0", "ip route; nft list ruleset")?.contains("100.64.0.0/16"));

    lab.edit_attachment("phone-1", json!(null))?;
    lab.refused("phone-1", "Detached")?;
    assert_eq!(
        lab.until("phone-1", "there", |_| true)?
            .established("internet"),
        None
    );
    lab.apiserver.kubectl("delete ue phone-2")?;
    for gateway in ["east-0", "west-0", "office-0"] {
        until_tunnels(&lab, gateway, 0)?;
        assert_eq!(lab.metric(gateway, "_sessions")?, 0);
    }
    lab.until_metric("operator", "_sessions", |sessions| sessions == 0)?;

    lab.apiserver.kubectl("delete datanetworks,subnets --all")?;
    eventually(|| {
        ensure!(
            !lab.host("phone-2").path().exists(),
            "phone-2 still has a namespace"
        );
        for host in ["east-0", "west-0", "office-0", "phone-1"] {
            let state = shell(
                &lab,
                host,
                "ip -4 address; ip rule; ip route show table all; nft list ruleset",
            )?;
            ensure!(!state.contains("100.6"), "{host} still has {state}");
        }
        ensure!(
            !shell(&lab, "office-0", "nft list ruleset")?.contains("192.0.2."),
            "the subnets remain"
        );
        Ok(())
    })?;
    lab.apiserver.kubectl("delete baton --all --timeout=30s")?;
    eventually(|| {
        let state = shell(&lab, "east-0", "ip link; nft list ruleset")?;
        ensure!(
            !state.contains("baton0") && !state.contains("table"),
            "{state}"
        );
        ensure!(
            !lab.apiserver
                .kubectl("get secrets")?
                .contains("baton-gateway"),
            "credentials remain"
        );
        Ok(())
    })
}

#[test]
fn sessions_spread_by_load_and_respect_capacity() -> Result<()> {
    let lab = campus()?;
    lab.patch("gatewaypool/west", json!({"spec": {"capacity": 2}}))?;
    lab.apiserver
        .kubectl("scale gatewaypool west --replicas=2")?;
    lab.pools_ready()?;
    let mut anchors = Vec::new();
    for number in 3..7 {
        lab.apply(&phone(number, "enb-west", json!({})))?;
        anchors.push(
            lab.settled(&format!("phone-{number}"))?.serving.hops[0]
                .gateway
                .to_string(),
        );
    }
    assert_eq!(anchors, ["west-0", "west-1", "west-0", "west-1"]);
    assert_eq!(
        check_connectivity(&lab, "phone-4", INTERNET)?,
        "203.0.113.24"
    );
    lab.apply(&phone(7, "enb-west", json!({})))?;
    assert!(lab.refused("phone-7", "PoolAtCapacity")?.contains("west"));
    lab.apiserver.kubectl("delete ue phone-4")?;
    assert_eq!(hops(&lab.settled("phone-7")?.serving), "west-1:Anchor");

    eventually(|| {
        let status = lab
            .pools_ready()?
            .pop()
            .and_then(|west| west.status)
            .context("no status")?;
        let expected = json!([
            {"name": "west-0", "address": "198.18.0.22", "ready": true, "state": "Serving", "engine": engine(), "sessions": 2},
            {"name": "west-1", "address": "198.18.0.24", "ready": true, "state": "Serving", "engine": engine(), "sessions": 2},
        ]);
        ensure!(
            json!(status.gateways) == expected && json!(status.default_gateway) == "west-0",
            "{status:?}"
        );
        Ok(())
    })?;

    let before = lab.settled("phone-7")?;
    lab.patch(
        "gatewaypool/west",
        json!({"spec": {"capacity": null, "replicas": 1, "drainSeconds": 0}}),
    )?;
    lab.until("phone-7", "moved", |ue| {
        ue.established("internet")
            .is_some_and(|s| hops(&s.serving) == "west-0:Anchor")
    })?;
    assert_eq!(address(&lab.settled("phone-7")?), address(&before));
    access::reach(&lab, "phone-7", INTERNET).map(drop)
}

#[test]
fn a_phone_reaches_neither_the_gateway_nor_the_cluster_unless_allowed() -> Result<()> {
    let lab = campus()?;
    let closed = [
        "203.0.113.21",
        "198.18.0.21",
        "198.18.0.1",
        "198.18.0.11",
        "10.96.0.1",
    ];
    for destination in closed {
        knock(&lab, "phone-2", destination.parse()?)?;
    }
    lab.until_metric("east-0", r#"{reason="closed_destination"}"#, |count| {
        count == closed.len() as u64
    })?;
    knock(&lab, "phone-2", address(&lab.settled("phone-1")?))?;
    lab.dropped("east-0", "ue_to_ue")?;
    knock(&lab, "phone-1", "192.0.2.1".parse()?)?;
    lab.dropped("office-0", "closed_destination")?;

    lab.patch(
        "datanetwork/internet",
        json!({"spec": {"egress": {"allow": ["198.18.0.98/32", "203.0.113.21/32"]}}}),
    )?;
    programmed(&lab, "datanetwork/internet")?;
    ping(&lab.host("phone-2"), "198.18.0.98".parse()?)?;
    ping(&lab.host("phone-2"), "203.0.113.21".parse()?)
}
