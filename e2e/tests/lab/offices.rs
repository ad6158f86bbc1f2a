//! Local networks: which one a UE gets, and how its packets leave for it.

use std::{net::IpAddr, time::Duration};

use anyhow::{Result, ensure};
use baton_e2e::{
    WAIT_TIMEOUT, eventually,
    handover_load::country,
    lab::{ENGINEERING, FINANCE, INTERNET, Lab, Options},
    network,
    traffic::{self, ping},
    web::{self, Download},
};
use serde_json::json;

use crate::support::{
    packets::{
        DISCARD_PORT, assert_nothing_lost, assert_perfect, check_connectivity,
        open_flow_when_reachable, send_datagram, serve_http, shell,
    },
    setup::{add_phone, apply_object, campus, patch_spec, reconfigure, set_state, set_team},
    status::{
        hops, ue_address, until_metric_is, until_pool_warns, until_settled_session, until_subnets,
    },
};

/// A local network, and the address behind which its gateway's NAT puts phones.
#[derive(Clone, Copy)]
struct Office {
    name: &'static str,
    nat_address: &'static str,
}

/// The campus's own local network.
const HQ: Office = Office {
    name: "hq",
    nat_address: "192.0.2.1",
};

/// The local network that [`add_branch`] adds.
const BRANCH: Office = Office {
    name: "branch",
    nat_address: "192.0.2.2",
};

/// Adds a local network with no subnets, on a pool of its own, which admits everyone.
///
/// Its host `branch-lan` has the same address as the engineering server.
fn add_branch(lab: &Lab) -> Result<()> {
    let pool = json!({"links": [{"pool": "east"}, {"pool": "west"}]});
    apply_object(lab, "GatewayPool", "branch", pool)?;
    lab.pools_ready()?;
    add_lan(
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
    apply_object(lab, "LocalNetwork", "branch", network)?;
    let both_networks = json!({"localNetworks": ["hq", "branch"]});
    patch_spec(lab, "basestation/enb-east", both_networks)
}

/// Gives a gateway the interface `lan` to a new host, and waits until it forwards there.
fn add_lan(
    lab: &Lab,
    gateway: &str,
    gateway_address: &str,
    host: &str,
    host_address: &str,
) -> Result<()> {
    let host = lab.apiserver.network.add_host(host)?;
    lab.host(gateway).ip(&format!(
        "link add lan up type veth peer name uplink netns {}\n\
         address add {gateway_address} dev lan",
        host.0
    ))?;
    host.ip(&format!(
        "address add {host_address} dev uplink\n\
         link set uplink up"
    ))?;
    let is_forwarding = "grep 1 /proc/sys/net/ipv4/conf/lan/forwarding";
    eventually(|| shell(lab, gateway, is_forwarding))?;
    Ok(())
}

/// Waits until a UE is in an office, and that office's server answers at the shared address.
fn until_in_office(lab: &Lab, ue: &str, office: Office) -> Result<()> {
    until_settled_session(lab, ue, office.name, |session| {
        json!(session.serving.local_network) == office.name
    })?;
    eventually(|| {
        let seen = web::visit(&lab.host(ue), ENGINEERING, Duration::from_secs(1))?;
        ensure!(seen.to_string() == office.nat_address, "seen as {seen}");
        Ok(())
    })
}

#[test]
fn the_network_is_chosen_by_proposal_preference_priority_and_load() -> Result<()> {
    let lab = campus()?;
    add_branch(&lab)?;
    lab.serve(ENGINEERING)?;
    lab.serve(INTERNET)?;
    serve_http(&lab, "branch-lan", ENGINEERING)?;
    until_in_office(&lab, "phone-1", HQ)?;
    until_in_office(&lab, "phone-2", BRANCH)?;

    // Phones that both networks admit are spread by load.
    let access = json!({"access": [{"ues": ["phone-1", "phone-3", "phone-4"]}]});
    patch_spec(&lab, "subnet/engineering", access)?;
    for (number, office) in [(3, BRANCH), (4, HQ)] {
        add_phone(&lab, number, "enb-east", json!({}))?;
        until_in_office(&lab, &format!("phone-{number}"), office)?;
    }

    // Priority comes before load. No change from here on disturbs the traffic to the internet.
    let download = Download::start(&lab.host("phone-1"), INTERNET)?;
    let streams = lab.open_udp_flow("phone-1", INTERNET)?.stream(500)?;
    patch_spec(&lab, "localnetwork/branch", json!({"priority": 1}))?;
    until_in_office(&lab, "phone-1", BRANCH)?;

    // The UE's first preference that admits it comes before priority.
    for (preferences, office) in [
        (
            json!([{"localNetwork": "hq"}, {"localNetwork": "branch"}]),
            HQ,
        ),
        (
            json!([{"subnet": "finance"}, {"localNetwork": "branch"}, {"subnet": "engineering"}]),
            BRANCH,
        ),
        (json!([{"subnet": "engineering"}]), HQ),
    ] {
        lab.edit("phone-1", json!({"spec": {"preferences": preferences}}))?;
        until_in_office(&lab, "phone-1", office)?;
    }

    // The signalling side's proposal comes first of all, if that network admits the UE.
    for (ue, proposed) in [("phone-1", BRANCH), ("phone-2", HQ)] {
        lab.edit_attachment(ue, json!({"proposedNetwork": proposed.name}))?;
        until_in_office(&lab, ue, BRANCH)?;
    }
    download.finish()?;
    assert_nothing_lost(streams)
}

#[test]
fn a_subnet_has_its_own_interface_and_next_hop() -> Result<()> {
    let lab = campus()?;
    let server: IpAddr = "172.31.0.5".parse()?;
    let phone_address = ue_address(&lab.settled("phone-1")?);
    let subnet = json!({
        "localNetwork": "hq",
        "cidrs": ["172.31.0.0/24"],
        "egress": {"interface": "lan", "nextHop": "10.7.0.2"},
        "access": [{"ues": ["phone-1"]}],
    });
    apply_object(&lab, "Subnet", "plant", subnet)?;
    until_subnets(&lab, "phone-1", &["engineering", "plant"])?;

    // Until the interface exists, the subnet's traffic must not take the default route.
    let warning = "subnet plant is unreachable: no interface lan";
    until_pool_warns(&lab, "office", warning)?;
    let error = shell(&lab, "phone-1", "ping -c1 -W30 172.31.0.5").unwrap_err();
    assert!(error.to_string().contains("Unreachable"), "{error}");

    // The new host answers ARP only for the router's address, so the next hop must be used.
    add_lan(&lab, "office-0", "10.7.0.1/24", "plant", "10.7.0.2/24")?;
    let phone = lab.host("phone-1");
    let plant = lab.host("plant");
    network::set_sysctl(&plant, "ipv4/conf/all/arp_ignore", "1")?;
    plant.ip("address add 172.31.0.5/32 dev lo\nroute add default via 10.7.0.1")?;
    until_plant_answers(&lab)?;
    let seen = traffic::check_connectivity(&phone, &plant, server)?;
    assert_eq!(seen, phone_address);

    // With routed egress, the subnet's hosts can open connections to a UE that it admits.
    serve_http(&lab, "phone-1", phone_address)?;
    plant.ip("route replace default via 10.7.0.1 src 172.31.0.5")?;
    assert_eq!(web::visit(&plant, phone_address, WAIT_TIMEOUT)?, server);

    // They reach no other UE of the local gateway.
    set_team(&lab, "phone-2", "finance")?;
    let other_session = until_subnets(&lab, "phone-2", &["finance"])?;
    send_datagram(&lab, "plant", ue_address(&other_session))?;
    lab.dropped("office-0", "subnet_forbidden")?;

    // A host on another interface cannot pose as one of them.
    lab.host("finance").ip("address add 172.31.0.6/32 dev lo")?;
    let impostor = traffic::udp_socket(&lab.host("finance"), ([172, 31, 0, 6], 0))?;
    impostor.send_to(b"forged", (phone_address, DISCARD_PORT))?;
    lab.dropped("office-0", "wrong_interface")?;

    // The gateway puts back the routes that the kernel removes when the interface goes down.
    lab.host("office-0")
        .ip("link set lan down\nlink set lan up")?;
    until_plant_answers(&lab)?;

    // A next hop alone is enough, and works with NAT.
    let egress = json!({"egress": {"nat": true, "interface": null}});
    reconfigure(&lab, "subnet/plant", egress)?;
    let seen = traffic::check_connectivity(&phone, &plant, server)?;
    assert_eq!(seen.to_string(), "10.7.0.1");

    // The routes go with the subnet.
    assert!(check_no_subnet_routes(&lab).is_err());
    lab.apiserver.kubectl("delete subnet plant")?;
    eventually(|| check_no_subnet_routes(&lab))?;

    // They also go with the gateway, and so do the rules for its tables 2151 to 2153.
    let egress = json!({"egress": {"interface": "finance"}});
    reconfigure(&lab, "subnet/finance", egress)?;
    check_connectivity(&lab, "phone-2", FINANCE)?;
    lab.apiserver.kubectl("delete gatewaypool office")?;
    eventually(|| check_no_subnet_routes(&lab))?;
    eventually(|| shell(&lab, "office-0", "! ip rule | grep 215"))?;
    Ok(())
}

/// Waits until the server in the subnet `plant` answers phone-1's ping.
fn until_plant_answers(lab: &Lab) -> Result<()> {
    eventually(|| shell(lab, "phone-1", "ping -c1 -W1 172.31.0.5"))?;
    Ok(())
}

/// Checks that the local gateway has no route to `plant`, and none in its table for subnets.
fn check_no_subnet_routes(lab: &Lab) -> Result<()> {
    let routes = shell(lab, "office-0", "ip rule; ip route show table all")?;
    ensure!(!routes.contains("172.31."), "{routes}");
    ensure!(!routes.contains("table 2152"), "{routes}");
    Ok(())
}

#[test]
fn local_traffic_goes_on_when_the_anchor_is_cut_off() -> Result<()> {
    let lab = campus()?;
    let office_streams = lab.open_udp_flow("phone-1", ENGINEERING)?.stream(200)?;
    lab.host("east-0").ip("link set dev transport down")?;
    assert!(shell(&lab, "phone-1", "ping -c1 -W1 203.0.113.10").is_err());
    until_metric_is(&lab, "operator", "connected_gateways", 2)?;
    check_connectivity(&lab, "phone-1", ENGINEERING)?;
    assert_perfect(office_streams)?;
    Ok(())
}

#[test]
fn a_local_gateway_may_be_the_anchor_or_have_relays_behind_it() -> Result<()> {
    let lab = country(Options::default())?;

    // The office moves to the north, two relays away from the anchor.
    let links = json!({"links": [{"pool": "north", "cost": 9}]});
    patch_spec(&lab, "gatewaypool/office", links)?;
    let links = json!({"links": [{"pool": "west"}]});
    patch_spec(&lab, "gatewaypool/east", links)?;
    let reaches_office = json!({"localNetworks": ["hq"]});
    patch_spec(&lab, "basestation/enb-north", reaches_office)?;
    patch_spec(&lab, "basestation/enb-east", json!({"localNetworks": null}))?;
    until_subnets(&lab, "phone-1", &[])?;
    assert_eq!(
        hops(&lab.hand_over("phone-1", "enb-north")?.serving),
        "office-0:Local north-0:Relay west-0:Relay east-0:Anchor"
    );
    for (server, seen) in [(ENGINEERING, "192.0.2.1"), (INTERNET, "203.0.113.21")] {
        assert_eq!(check_connectivity(&lab, "phone-1", server)?, seen);
    }

    // A phone that is anchored at the office's gateway gets no access by that alone.
    let network = json!({
        "addressPools": [{"pool": "office", "cidr": "100.70.0.0/24"}],
        "egress": {"nat": true},
    });
    apply_object(&lab, "DataNetwork", "private", network)?;
    let area = json!({"serviceArea": {"baseStations": ["enb-north"]}});
    patch_spec(&lab, "gatewaypool/office", area)?;
    add_phone(&lab, 3, "enb-north", json!({"dataNetwork": "private"}))?;
    lab.settled("phone-3")?;
    send_datagram(&lab, "phone-3", ENGINEERING)?;
    lab.dropped("office-0", "subnet_forbidden")?;

    // Once it is admitted, the one gateway is both its anchor and its local gateway.
    set_team(&lab, "phone-3", "engineering")?;
    let session = until_subnets(&lab, "phone-3", &["engineering"])?;
    assert_eq!(hops(&session.serving), "office-0:Anchor");
    let office = open_flow_when_reachable(&lab, "phone-3", ENGINEERING)?;
    assert_eq!(office.phone_address.ip().to_string(), "192.0.2.1");
    assert_eq!(
        check_connectivity(&lab, "phone-3", INTERNET)?,
        "203.0.113.23"
    );
    Ok(())
}

#[test]
fn phones_reach_each_other_across_gateways_only_where_the_data_network_says_so() -> Result<()> {
    let lab = country(Options::default())?;
    let network = json!({"addressPools": [
        {"pool": "east", "cidr": "100.64.0.0/16"},
        {"pool": "far", "cidr": "100.67.0.0/16"},
    ]});
    patch_spec(&lab, "datanetwork/internet", network)?;
    lab.apiserver
        .kubectl("scale gatewaypool far --replicas=2")?;
    lab.pools_ready()?;
    for (number, path) in [(3, "far-0:Anchor"), (4, "far-1:Anchor")] {
        add_phone(&lab, number, "gnb-far", json!({}))?;
        let session = lab.settled(&format!("phone-{number}"))?;
        assert_eq!(hops(&session.serving), path);
    }

    // By default, phones do not reach each other.
    let far_address = ue_address(&lab.settled("phone-4")?);
    send_datagram(&lab, "phone-1", far_address)?;
    lab.dropped("east-0", "ue_to_ue")?;

    // Where it is allowed, they do at one anchor, at two of one pool, and in two pools.
    reconfigure(&lab, "datanetwork/internet", json!({"ueToUe": true}))?;
    until_metric_is(&lab, "far-0", "_sessions", 2)?;
    check_phone_to_phone(&lab, "phone-1", "phone-2")?;
    check_phone_to_phone(&lab, "phone-3", "phone-4")?;
    check_phone_to_phone(&lab, "phone-1", "phone-4")?;

    // One phone's packet pages another, which has moved.
    lab.hand_over("phone-4", "enb-west")?;
    set_state(&lab, "phone-4", "Idle")?;
    ping(&lab.host("phone-2"), far_address)?;

    reconfigure(&lab, "datanetwork/internet", json!({"ueToUe": false}))?;
    send_datagram(&lab, "phone-3", far_address)?;
    lab.dropped("far-0", "ue_to_ue")?;
    Ok(())
}

/// Checks that one phone reaches another, which sees it at its own address.
fn check_phone_to_phone(lab: &Lab, from: &str, to: &str) -> Result<()> {
    let destination = ue_address(&lab.settled(to)?);
    let seen = traffic::check_connectivity(&lab.host(from), &lab.host(to), destination)?;
    ensure!(seen == ue_address(&lab.settled(from)?), "{to} saw {seen}");
    Ok(())
}
