use baton_e2e::{apiserver::Instance, capture::Capture, lab::CAMPUS, network::ipv6_counterpart};

use super::{
    data_off::{arrange, is_silenced, switch},
    *,
};

fn six(address: IpAddr) -> IpAddr {
    ipv6_counterpart(address).expect("this machine has IPv6")
}

/// Gives the campus IPv6 prefixes, and makes phone-1 dual stack and phone-2 IPv6 only.
fn add_ipv6(lab: &Lab) -> Result<()> {
    let pools = [
        ("east", "100.64.0.0/16"),
        ("east", "2001:DB8:64::/48"),
        ("west", "2001:db8:65::/48"),
    ];
    lab.patch(
        "datanetwork/internet",
        json!({"spec": {"addressPools": pools.map(|(pool, cidr)| json!({"pool": pool, "cidr": cidr}))}}),
    )?;
    lab.patch(
        "subnet/engineering",
        json!({"spec": {"cidrs": ["192.0.2.0/25", "2001:db8:e::/64"]}}),
    )?;
    lab.patch(
        "subnet/finance",
        json!({"spec": {"cidrs": ["2001:db8:f::/64"]}}),
    )?;
    for (ue, type_) in [("phone-1", "IPv4v6"), ("phone-2", "IPv6")] {
        lab.edit(
            ue,
            json!({"spec": {"sessions": [{"name": "internet", "dataNetwork": "internet", "type": type_}]}}),
        )?;
        configured(lab, ue)?;
    }
    Ok(())
}

/// Waits for the address that the phone's kernel makes from an advertisement.
fn configured(lab: &Lab, ue: &str) -> Result<IpAddr> {
    eventually(|| {
        let prefix = lab.settled(ue)?.serving.ipv6.context("no prefix")?.0;
        let shown = shell(
            lab,
            ue,
            "ip -6 -brief address show scope global -tentative; ip -6 route show default | grep fe80::1",
        )?;
        let mut addresses = shown.split([' ', '/']).filter_map(|word| word.parse().ok());
        addresses
            .find(|address| prefix.prefix_len() == 64 && prefix.contains(address))
            .context(shown.clone())
    })
}

#[test]
fn ipv6_sessions_break_out_are_relayed_and_obey_data_off() -> Result<()> {
    let lab = campus()?;
    let capture = Capture::start(&lab.apiserver)?;
    add_ipv6(&lab)?;
    let packets = capture.finish()?;
    assert!(
        !packets
            .matching(
                "gtp && icmpv6.type == 134 && icmpv6.checksum.status == 1 && icmpv6.opt.prefix.flag.a == 1"
            )?
            .is_empty()
    );
    assert_eq!(packets.matching("gtp && _ws.malformed")?, [""; 0]);
    assert_eq!(lab.settled("phone-2")?.serving.ipv4, None);

    assert_eq!(
        check_connectivity(&lab, "phone-1", INTERNET)?,
        "203.0.113.21"
    );
    assert_eq!(
        check_connectivity(&lab, "phone-1", six(INTERNET))?,
        "2001:db8:113::21"
    );
    assert_eq!(
        check_connectivity(&lab, "phone-1", six(ENGINEERING))?,
        "2001:db8:e::1"
    );
    knock(&lab, "phone-1", six(FINANCE))?;
    lab.dropped("office-0", "subnet_forbidden")?;
    knock(&lab, "phone-2", "fd00:18::11".parse()?)?;
    lab.dropped("east-0", "closed_destination")?;

    let (internet, office) = (
        lab.open_udp_flow("phone-1", six(INTERNET))?,
        lab.open_udp_flow("phone-1", six(ENGINEERING))?,
    );
    switch(&lab, "phone-1", true)?;
    is_silenced(&lab, &internet, "east-0", "east-0")?;
    is_silenced(&lab, &office, "office-0", "office-0")?;
    arrange(
        &lab,
        json!({"exemptions": [{"name": "portal", "servers": ["2001:db8:113::10/128"]}]}),
    )?;
    switch(&lab, "phone-1", false).and(switch(&lab, "phone-1", true))?;
    internet.exchange(b"exempt")?;

    route_egress(&lab, "Relay")?;
    lab.serve(six(INTERNET))?;
    let download = Download::start(&lab.host("phone-2"), six(INTERNET))?;
    assert_eq!(
        hops(&lab.hand_over("phone-2", "enb-west")?.serving),
        "west-0:Relay east-0:Anchor"
    );
    download.finish()?;
    assert_eq!(
        check_connectivity(&lab, "phone-2", six(INTERNET))?,
        configured(&lab, "phone-2")?.to_string()
    );

    lab.patch(
        "datanetwork/internet",
        json!({"spec": {"continuity": "Reanchor", "ueToUe": true}}),
    )?;
    lab.until("phone-2", "anchored anew", |ue| {
        ue.established("internet")
            .is_some_and(|s| s.reactivation.is_some())
    })?;
    let moved = configured(&lab, "phone-2")?;
    assert!(moved.to_string().starts_with("2001:db8:65:"));
    switch(&lab, "phone-1", false)?;
    ping(&lab.host("phone-1"), moved)
}

#[test]
fn a_phone_with_data_off_gets_its_prefix_only_if_address_management_is_spared() -> Result<()> {
    let lab = campus()?;
    add_ipv6(&lab)?;
    switch(&lab, "phone-2", true)?;
    // The kernel forgets its address, and solicits again.
    let solicit = || {
        lab.host("phone-2")
            .ip("link set wwan0 down\nlink set wwan0 up")
    };
    let advertised = || lab.metric("east-0", r#"{outcome="router_advertised"}"#);
    let before = advertised()?;
    solicit()?;
    lab.dropped("east-0", "data_off")?;
    assert_eq!(advertised()?, before);

    arrange(
        &lab,
        json!({"exemptions": [{"name": "addresses", "addressManagement": true}]}),
    )?;
    configured(&lab, "phone-2")?;
    solicit()?;
    configured(&lab, "phone-2").map(drop)
}

#[test]
fn tunnels_run_over_ipv6() -> Result<()> {
    let lab = Lab::start(
        Instance::for_test(),
        Options {
            ipv6_transport: true,
            ..Options::default()
        },
    )?;
    lab.apply(&CAMPUS.replace("198.18.0.11", "fd00:18::11"))?;
    lab.pools_ready()?;
    add_ipv6(&lab)?;
    assert_eq!(
        lab.settled("phone-1")?.serving.uplink.address.to_string(),
        "fd00:18::23"
    );
    lab.patch(
        "subnet/engineering",
        json!({
            "spec": {
                "egress": {"interface": "engineering"},
                "hosts": [{"address": six(ENGINEERING), "names": ["wiki.example"]}],
            },
        }),
    )?;
    programmed(&lab, "subnet/engineering")?;
    for server in [ENGINEERING, six(ENGINEERING)] {
        check_connectivity(&lab, "phone-1", server)?;
    }
    let by_name = [
        "netns",
        "exec",
        &lab.host("phone-1").0,
        "ping",
        "-6",
        "-n",
        "-c1",
        "-W30",
        "wiki.example",
    ];
    run(std::process::Command::new("ip").args(by_name), "")?;

    lab.edit_attachment("phone-1", json!({"target": "enb-west"}))?;
    assert!(
        lab.refused("phone-1", "NoPath")?
            .contains("198.18.0.12, and cannot share a path with fd00:18::22")
    );
    lab.patch(
        "basestation/enb-west",
        json!({"spec": {"address": "fd00:18::12"}}),
    )?;
    let streams = lab.open_udp_flow("phone-1", six(INTERNET))?.stream(500)?;
    lab.hand_over("phone-1", "enb-west")?;
    assert!(
        streams
            .finish()?
            .iter()
            .all(traffic::StreamCounts::is_perfect)
    );
    check_connectivity(&lab, "phone-1", INTERNET)
        .and(check_connectivity(&lab, "phone-1", six(INTERNET)))
        .map(drop)
}
