//! Choosing among local networks, and the way out to them.

use super::{
    access::{reach, subnets},
    *,
};

/// A second, undivided network on a pool of its own, with a host at the engineering server's address.
fn add_branch(lab: &Lab) -> Result<()> {
    lab.apply(&object(
        "GatewayPool",
        "branch",
        json!({"links": [{"pool": "east"}, {"pool": "west"}]}),
    ))?;
    lab.pools_ready()?;
    wire(
        lab,
        "branch-0",
        "192.0.2.2/24",
        "branch-lan",
        "192.0.2.10/24",
    )?;
    let network = json!({
        "gatewayPool": "branch",
        "cidrs": ["192.0.2.0/24"],
        "egress": {"nat": true},
        "access": [{"selector": {}}],
    });
    lab.apply(&object("LocalNetwork", "branch", network))?;
    lab.patch(
        "basestation/enb-east",
        json!({"spec": {"localNetworks": ["hq", "branch"]}}),
    )
}

/// Joins a gateway's new interface `lan` to a new host.
fn wire(lab: &Lab, gateway: &str, near: &str, host: &str, far: &str) -> Result<()> {
    let host = lab.apiserver.network.add_host(host)?;
    lab.host(gateway).ip(&format!(
        "link add lan up type veth peer name uplink netns {}\naddress add {near} dev lan",
        host.0
    ))?;
    host.ip(&format!("address add {far} dev uplink\nlink set uplink up"))?;
    eventually(|| {
        shell(
            lab,
            gateway,
            "grep 1 /proc/sys/net/ipv4/conf/lan/forwarding",
        )
    })
    .map(drop)
}

/// Waits until the phone is in a network, and checks whose server answers at the shared address.
fn is_in(lab: &Lab, ue: &str, network: &str) -> Result<()> {
    let holds = |session: &SessionStatus| json!(session.serving.local_network) == network;
    lab.until(ue, network, |ue| {
        is_settled(ue) && ue.established("internet").is_some_and(holds)
    })?;
    let expected = if network == "hq" {
        "192.0.2.1"
    } else {
        "192.0.2.2"
    };
    eventually(|| {
        let seen = web::visit(&lab.host(ue), ENGINEERING, Duration::from_secs(1))?;
        (seen.to_string() == expected).then_some(()).context(seen)
    })
}

#[test]
fn the_network_is_chosen_by_proposal_preference_priority_and_load() -> Result<()> {
    let lab = campus()?;
    add_branch(&lab)?;
    lab.serve(ENGINEERING).and(lab.serve(INTERNET))?;
    lab.apiserver
        .runtime
        .spawn(web::serve(lab.host("branch-lan").run(|| {
            std::net::TcpListener::bind((ENGINEERING, web::PORT))
        })?));
    is_in(&lab, "phone-1", "hq")?;
    is_in(&lab, "phone-2", "branch")?;

    lab.patch(
        "subnet/engineering",
        json!({"spec": {"access": [{"ues": ["phone-1", "phone-3", "phone-4"]}]}}),
    )?;
    for (number, network) in [(3, "branch"), (4, "hq")] {
        lab.apply(&phone(number, "enb-east", json!({})))?;
        is_in(&lab, &format!("phone-{number}"), network)?;
    }

    let (download, streams) = (
        Download::start(&lab.host("phone-1"), INTERNET)?,
        lab.open_udp_flow("phone-1", INTERNET)?.stream(500)?,
    );
    lab.patch("localnetwork/branch", json!({"spec": {"priority": 1}}))?;
    is_in(&lab, "phone-1", "branch")?;
    for (preferences, network) in [
        (
            json!([{"localNetwork": "hq"}, {"localNetwork": "branch"}]),
            "hq",
        ),
        (
            json!([{"subnet": "finance"}, {"localNetwork": "branch"}, {"subnet": "engineering"}]),
            "branch",
        ),
        (json!([{"subnet": "engineering"}]), "hq"),
    ] {
        lab.edit("phone-1", json!({"spec": {"preferences": preferences}}))?;
        is_in(&lab, "phone-1", network)?;
    }
    for (ue, proposed) in [("phone-1", "branch"), ("phone-2", "hq")] {
        lab.edit_attachment(ue, json!({"proposedNetwork": proposed}))?;
        is_in(&lab, ue, "branch")?;
    }
    download.finish()?;
    assert_eq!(streams.finish()?.map(|tally| tally.lost), [0, 0]);
    Ok(())
}

#[test]
fn a_subnet_has_its_own_interface_and_next_hop() -> Result<()> {
    let lab = campus()?;
    let (server, phone) = ("172.31.0.5".parse()?, address(&lab.settled("phone-1")?));
    let egress = json!({"interface": "lan", "nextHop": "10.7.0.2"});
    lab.apply(&object(
        "Subnet",
        "plant",
        json!({
            "localNetwork": "hq",
            "cidrs": ["172.31.0.0/24"],
            "egress": egress,
            "access": [{"ues": ["phone-1"]}],
        }),
    ))?;
    subnets(&lab, "phone-1", &["engineering", "plant"])?;

    // Until the interface exists, its traffic must not take the default route.
    eventually(|| {
        let warnings = lab
            .apiserver
            .kubectl("get gatewaypool office -o jsonpath={..warnings}")?;
        warnings
            .contains("subnet plant is unreachable: no interface lan")
            .then_some(())
            .context(warnings)
    })?;
    let answer = shell(&lab, "phone-1", "ping -c1 -W30 172.31.0.5")
        .unwrap_err()
        .to_string();
    assert!(answer.contains("Unreachable"), "{answer}");

    wire(&lab, "office-0", "10.7.0.1/24", "plant", "10.7.0.2/24")?;
    // It answers ARP only for the router's address, so the next hop must be used.
    baton_e2e::network::set(&lab.host("plant"), "ipv4/conf/all/arp_ignore", "1")?;
    lab.host("plant")
        .ip("address add 172.31.0.5/32 dev lo\nroute add default via 10.7.0.1")?;
    let works = || eventually(|| shell(&lab, "phone-1", "ping -c1 -W1 172.31.0.5"));
    works()?;
    assert_eq!(
        traffic::check_connectivity(&lab.host("phone-1"), &lab.host("plant"), server)?,
        phone
    );

    // In routed mode its hosts open connections, to the UEs that it admits and from where it is.
    lab.apiserver.runtime.spawn(web::serve(
        lab.host("phone-1")
            .run(|| std::net::TcpListener::bind((phone, web::PORT)))?,
    ));
    lab.host("plant")
        .ip("route replace default via 10.7.0.1 src 172.31.0.5")?;
    assert_eq!(
        web::visit(&lab.host("plant"), phone, baton_e2e::WAIT_TIMEOUT)?,
        server
    );
    lab.edit(
        "phone-2",
        json!({"metadata": {"labels": {"team": "finance"}}}),
    )?;
    knock(
        &lab,
        "plant",
        address(&subnets(&lab, "phone-2", &["finance"])?),
    )?;
    lab.dropped("office-0", "subnet_forbidden")?;
    lab.host("finance").ip("address add 172.31.0.6/32 dev lo")?;
    traffic::udp_socket(&lab.host("finance"), ([172, 31, 0, 6], 0))?
        .send_to(b"forged", (phone, 9))?;
    lab.dropped("office-0", "wrong_interface")?;

    lab.host("office-0")
        .ip("link set lan down\nlink set lan up")?;
    works()?;
    lab.patch(
        "subnet/plant",
        json!({"spec": {"egress": {"nat": true, "interface": null}}}),
    )?;
    programmed(&lab, "subnet/plant")?;
    assert_eq!(
        traffic::check_connectivity(&lab.host("phone-1"), &lab.host("plant"), server)?.to_string(),
        "10.7.0.1"
    );

    let is_clean = || {
        let state = shell(&lab, "office-0", "ip rule; ip route show table all")?;
        (!state.contains("172.31.") && !state.contains("table 2152"))
            .then_some(())
            .context(state)
    };
    assert!(is_clean().is_err());
    lab.apiserver.kubectl("delete subnet plant")?;
    eventually(is_clean)?;
    lab.patch(
        "subnet/finance",
        json!({"spec": {"egress": {"interface": "finance"}}}),
    )?;
    programmed(&lab, "subnet/finance")?;
    check_connectivity(&lab, "phone-2", FINANCE)?;
    lab.apiserver.kubectl("delete gatewaypool office")?;
    eventually(is_clean)?;
    eventually(|| shell(&lab, "office-0", "! ip rule | grep 215")).map(drop)
}

#[test]
fn local_traffic_goes_on_when_the_anchor_is_cut_off() -> Result<()> {
    let lab = campus()?;
    let office = lab.open_udp_flow("phone-1", ENGINEERING)?.stream(200)?;
    lab.host("east-0").ip("link set dev transport down")?;
    assert!(shell(&lab, "phone-1", "ping -c1 -W1 203.0.113.10").is_err());
    lab.until_metric("operator", "connected_gateways", |count| count == 2)?;
    check_connectivity(&lab, "phone-1", ENGINEERING)?;
    assert!(
        office
            .finish()?
            .iter()
            .all(traffic::StreamCounts::is_perfect)
    );
    Ok(())
}

#[test]
fn a_local_gateway_may_be_the_anchor_or_have_relays_behind_it() -> Result<()> {
    let lab = country(Options::default())?;
    lab.patch(
        "gatewaypool/office",
        json!({"spec": {"links": [{"pool": "north", "cost": 9}]}}),
    )?;
    lab.patch(
        "gatewaypool/east",
        json!({"spec": {"links": [{"pool": "west"}]}}),
    )?;
    lab.patch(
        "basestation/enb-north",
        json!({"spec": {"localNetworks": ["hq"]}}),
    )?;
    lab.patch(
        "basestation/enb-east",
        json!({"spec": {"localNetworks": null}}),
    )?;
    subnets(&lab, "phone-1", &[])?;
    assert_eq!(
        hops(&lab.hand_over("phone-1", "enb-north")?.serving),
        "office-0:Local north-0:Relay west-0:Relay east-0:Anchor"
    );
    assert_eq!(
        [
            check_connectivity(&lab, "phone-1", ENGINEERING)?,
            check_connectivity(&lab, "phone-1", INTERNET)?
        ],
        ["192.0.2.1", "203.0.113.21"]
    );

    lab.apply(&object(
        "DataNetwork",
        "private",
        json!({"addressPools": [{"pool": "office", "cidr": "100.70.0.0/24"}], "egress": {"nat": true}}),
    ))?;
    lab.patch(
        "gatewaypool/office",
        json!({"spec": {"serviceArea": {"baseStations": ["enb-north"]}}}),
    )?;
    lab.apply(&phone(3, "enb-north", json!({"dataNetwork": "private"})))?;
    lab.settled("phone-3")?;
    knock(&lab, "phone-3", ENGINEERING)?;
    lab.dropped("office-0", "subnet_forbidden")?;
    lab.edit(
        "phone-3",
        json!({"metadata": {"labels": {"team": "engineering"}}}),
    )?;
    assert_eq!(
        hops(&subnets(&lab, "phone-3", &["engineering"])?.serving),
        "office-0:Anchor"
    );
    assert_eq!(
        reach(&lab, "phone-3", ENGINEERING)?.seen.ip().to_string(),
        "192.0.2.1"
    );
    assert_eq!(
        check_connectivity(&lab, "phone-3", INTERNET)?,
        "203.0.113.23"
    );
    Ok(())
}

#[test]
fn phones_reach_each_other_across_gateways_only_where_the_data_network_says_so() -> Result<()> {
    let lab = country(Options::default())?;
    let pools = [("east", 64), ("far", 67)]
        .map(|(pool, n)| json!({"pool": pool, "cidr": format!("100.{n}.0.0/16")}));
    lab.patch(
        "datanetwork/internet",
        json!({"spec": {"addressPools": pools}}),
    )?;
    lab.apiserver
        .kubectl("scale gatewaypool far --replicas=2")?;
    lab.pools_ready()?;
    for (number, anchor) in [(3, "far-0:Anchor"), (4, "far-1:Anchor")] {
        lab.apply(&phone(number, "gnb-far", json!({})))?;
        assert_eq!(
            hops(&lab.settled(&format!("phone-{number}"))?.serving),
            anchor
        );
    }
    let call = |from: &str, to: &str| {
        let seen = traffic::check_connectivity(
            &lab.host(from),
            &lab.host(to),
            address(&lab.settled(to)?),
        )?;
        ensure!(seen == address(&lab.settled(from)?), "{to} saw {seen}");
        Ok(())
    };
    let far = address(&lab.settled("phone-4")?);
    knock(&lab, "phone-1", far)?;
    lab.dropped("east-0", "ue_to_ue")?;

    lab.patch("datanetwork/internet", json!({"spec": {"ueToUe": true}}))?;
    programmed(&lab, "datanetwork/internet")?;
    lab.until_metric("far-0", "_sessions", |sessions| sessions == 2)?;
    call("phone-1", "phone-2")?;
    call("phone-3", "phone-4")?;
    call("phone-1", "phone-4")?;
    lab.hand_over("phone-4", "enb-west")?;
    lab.edit_attachment("phone-4", json!({"state": "Idle"}))?;
    lab.settled("phone-4")?;
    ping(&lab.host("phone-2"), far)?;

    lab.patch("datanetwork/internet", json!({"spec": {"ueToUe": false}}))?;
    programmed(&lab, "datanetwork/internet")?;
    knock(&lab, "phone-3", far)?;
    lab.dropped("far-0", "ue_to_ue").map(drop)
}
