//! IPv6, inside the tunnels and under them.

use std::net::IpAddr;

use anyhow::{Context, Result};
use baton_e2e::{
    apiserver::Instance,
    capture::Capture,
    eventually,
    lab::{CAMPUS, ENGINEERING, FINANCE, INTERNET, Lab, Options},
    network::ipv6_counterpart,
    process::run,
    traffic::ping,
    web::Download,
};
use serde_json::json;

use crate::support::{
    data_off::{check_flow_blocked, set_data_off_policy, switch_data_off, switch_data_on},
    packets::{assert_perfect, check_connectivity, phone_command, send_datagram, shell},
    setup::{campus, patch_spec, reconfigure, use_routed_egress},
    status::{hops, until_session},
};

/// Returns the IPv6 address of the lab's server that has this IPv4 address.
fn ipv6(server: IpAddr) -> IpAddr {
    ipv6_counterpart(server).expect("this machine has IPv6")
}

/// Gives the campus IPv6 prefixes, and makes phone-1 dual stack and phone-2 IPv6 only.
fn add_ipv6(lab: &Lab) -> Result<()> {
    let network = json!({"addressPools": [
        {"pool": "east", "cidr": "100.64.0.0/16"},
        {"pool": "east", "cidr": "2001:DB8:64::/48"},
        {"pool": "west", "cidr": "2001:db8:65::/48"},
    ]});
    patch_spec(lab, "datanetwork/internet", network)?;
    let engineering = json!({"cidrs": ["192.0.2.0/25", "2001:db8:e::/64"]});
    patch_spec(lab, "subnet/engineering", engineering)?;
    patch_spec(lab, "subnet/finance", json!({"cidrs": ["2001:db8:f::/64"]}))?;
    for (ue, session_type) in [("phone-1", "IPv4v6"), ("phone-2", "IPv6")] {
        let session = json!({"name": "internet", "dataNetwork": "internet", "type": session_type});
        lab.edit(ue, json!({"spec": {"sessions": [session]}}))?;
        until_autoconfigured(lab, ue)?;
    }
    Ok(())
}

/// Waits until a phone's kernel has taken an address and a default route from a Router
/// Advertisement (RFC 4862), and returns the address.
fn until_autoconfigured(lab: &Lab, ue: &str) -> Result<IpAddr> {
    let show_addresses = "ip -6 -brief address show scope global -tentative
        ip -6 route show default | grep fe80::1";
    eventually(|| {
        let prefix = lab.settled(ue)?.serving.ipv6.context("no prefix")?.0;
        let shown = shell(lab, ue, show_addresses)?;
        shown
            .split([' ', '/'])
            .filter_map(|word| word.parse().ok())
            .find(|address| prefix.prefix_len() == 64 && prefix.contains(address))
            .with_context(|| format!("no address of {prefix} is in {shown}"))
    })
}

#[test]
fn ipv6_sessions_break_out_are_relayed_and_follow_data_off() -> Result<()> {
    let lab = campus()?;

    // The phones get their prefixes from well-formed Router Advertisements.
    let capture = Capture::start(&lab.apiserver)?;
    add_ipv6(&lab)?;
    let packets = capture.finish()?;
    let advertisements = packets.matching(
        "gtp && icmpv6.type == 134 && icmpv6.checksum.status == 1 && icmpv6.opt.prefix.flag.a == 1",
    )?;
    assert!(!advertisements.is_empty());
    assert_eq!(packets.matching("gtp && _ws.malformed")?, [""; 0]);
    assert_eq!(lab.settled("phone-2")?.serving.ipv4, None);

    // NAT, local breakout and closed destinations work as they do for IPv4.
    for (server, seen) in [
        (INTERNET, "203.0.113.21"),
        (ipv6(INTERNET), "2001:db8:113::21"),
        (ipv6(ENGINEERING), "2001:db8:e::1"),
    ] {
        assert_eq!(check_connectivity(&lab, "phone-1", server)?, seen);
    }
    send_datagram(&lab, "phone-1", ipv6(FINANCE))?;
    lab.dropped("office-0", "subnet_forbidden")?;
    send_datagram(&lab, "phone-2", "fd00:18::11".parse()?)?;
    lab.dropped("east-0", "closed_destination")?;

    // So do data off and its exemptions.
    let internet = lab.open_udp_flow("phone-1", ipv6(INTERNET))?;
    let office = lab.open_udp_flow("phone-1", ipv6(ENGINEERING))?;
    switch_data_off(&lab, "phone-1")?;
    check_flow_blocked(&lab, &internet, "east-0", "east-0")?;
    check_flow_blocked(&lab, &office, "office-0", "office-0")?;
    let exemption = json!({"name": "portal", "servers": ["2001:db8:113::10/128"]});
    set_data_off_policy(&lab, json!({"exemptions": [exemption]}))?;
    switch_data_on(&lab, "phone-1")?;
    switch_data_off(&lab, "phone-1")?;
    internet.exchange(b"exempt")?;

    // A relayed session keeps its prefix and its connections.
    use_routed_egress(&lab, "Relay")?;
    lab.serve(ipv6(INTERNET))?;
    let download = Download::start(&lab.host("phone-2"), ipv6(INTERNET))?;
    let moved = lab.hand_over("phone-2", "enb-west")?;
    assert_eq!(hops(&moved.serving), "west-0:Relay east-0:Anchor");
    download.finish()?;
    assert_eq!(
        check_connectivity(&lab, "phone-2", ipv6(INTERNET))?,
        until_autoconfigured(&lab, "phone-2")?.to_string()
    );

    // A re-anchored one gets a prefix of the west, where the other phone reaches it.
    let reanchor = json!({"continuity": "Reanchor", "ueToUe": true});
    patch_spec(&lab, "datanetwork/internet", reanchor)?;
    until_session(&lab, "phone-2", "anchored anew", |session| {
        session.reactivation.is_some()
    })?;
    let new_address = until_autoconfigured(&lab, "phone-2")?;
    assert!(new_address.to_string().starts_with("2001:db8:65:"));
    switch_data_on(&lab, "phone-1")?;
    ping(&lab.host("phone-1"), new_address)
}

#[test]
fn a_phone_with_data_off_gets_its_prefix_only_if_address_management_is_spared() -> Result<()> {
    let lab = campus()?;
    add_ipv6(&lab)?;
    switch_data_off(&lab, "phone-2")?;

    let advertisements = r#"{outcome="router_advertised"}"#;
    let before = lab.metric("east-0", advertisements)?;
    solicit_router(&lab, "phone-2")?;
    lab.dropped("east-0", "data_off")?;
    assert_eq!(lab.metric("east-0", advertisements)?, before);

    let exemption = json!({"name": "addresses", "addressManagement": true});
    set_data_off_policy(&lab, json!({"exemptions": [exemption]}))?;
    until_autoconfigured(&lab, "phone-2")?;
    solicit_router(&lab, "phone-2")?;
    until_autoconfigured(&lab, "phone-2")?;
    Ok(())
}

/// Makes a phone's kernel forget its address, and send a Router Solicitation.
fn solicit_router(lab: &Lab, phone: &str) -> Result<()> {
    lab.host(phone).ip("link set wwan0 down\nlink set wwan0 up")
}

#[test]
fn tunnels_run_over_ipv6() -> Result<()> {
    let options = Options {
        ipv6_transport: true,
        ..Options::default()
    };
    let lab = Lab::start(Instance::for_test(), options)?;
    lab.apply(&CAMPUS.replace("198.18.0.11", "fd00:18::11"))?;
    lab.pools_ready()?;
    add_ipv6(&lab)?;
    let uplink = lab.settled("phone-1")?.serving.uplink;
    assert_eq!(uplink.address.to_string(), "fd00:18::23");

    // They carry both versions to the office, whose hosts' names have IPv6 addresses too.
    let engineering = json!({
        "egress": {"interface": "engineering"},
        "hosts": [{"address": ipv6(ENGINEERING), "names": ["wiki.example"]}],
    });
    reconfigure(&lab, "subnet/engineering", engineering)?;
    for server in [ENGINEERING, ipv6(ENGINEERING)] {
        check_connectivity(&lab, "phone-1", server)?;
    }
    let mut ping_by_name = phone_command(&lab, "phone-1", "ping");
    ping_by_name.args(["-6", "-n", "-c1", "-W30", "wiki.example"]);
    run(&mut ping_by_name, "")?;

    // A handover to a base station with an IPv4 address is refused, until it has an IPv6 one.
    lab.edit_attachment("phone-1", json!({"target": "enb-west"}))?;
    let message = lab.refused("phone-1", "NoPath")?;
    assert!(message.contains("198.18.0.12, and cannot share a path with fd00:18::22"));
    let station = json!({"address": "fd00:18::12"});
    patch_spec(&lab, "basestation/enb-west", station)?;
    let streams = lab.open_udp_flow("phone-1", ipv6(INTERNET))?.stream(500)?;
    lab.hand_over("phone-1", "enb-west")?;
    assert_perfect(streams)?;
    for server in [INTERNET, ipv6(INTERNET)] {
        check_connectivity(&lab, "phone-1", server)?;
    }
    Ok(())
}
