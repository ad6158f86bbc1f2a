//! Attach and detach: the path and address that a session gets, and what it can reach.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use baton_e2e::{
    eventually,
    lab::{ENGINEERING, FINANCE, INTERNET, engine},
    traffic::ping,
    web,
};
use serde_json::json;

use crate::support::{
    packets::{check_connectivity, open_flow_when_reachable, send_datagram, shell},
    setup::{
        add_phone, apply_object, campus, edit_ue, patch_spec, reconfigure, set_team,
        use_routed_egress,
    },
    status::{current_ue, hops, ue_address, until_metric_is, until_session, until_tunnels},
};

#[test]
fn a_direct_path_carries_traffic_with_nat_and_routed() -> Result<()> {
    let lab = campus()?;
    let session = lab.settled("phone-2")?;
    let address = ue_address(&session);
    assert_eq!(hops(&session.serving), "east-0:Anchor");
    assert_eq!(session.dns_servers[0].to_string(), "203.0.113.53");

    // With NAT, the server sees the gateway and cannot speak first. The first ping here also finds
    // every neighbour cache empty.
    assert_eq!(
        check_connectivity(&lab, "phone-2", INTERNET)?,
        "203.0.113.21"
    );
    assert!(lab.metric("east-0", "fragmented_total")? > 0);
    send_datagram(&lab, "internet", address)?;
    lab.dropped("east-0", "unsolicited")?;

    // With routed egress, it sees the phone and can.
    use_routed_egress(&lab, "Relay")?;
    assert_eq!(
        check_connectivity(&lab, "phone-2", INTERNET)?,
        address.to_string()
    );
    ping(&lab.host("internet"), address)
}

#[test]
fn one_bearer_reaches_the_office_and_the_internet() -> Result<()> {
    let lab = campus()?;
    let session = lab.settled("phone-1")?;
    assert_eq!(hops(&session.serving), "office-0:Local east-0:Anchor");
    assert_eq!(session.subnets[0].0, "engineering");
    assert_eq!(session.display_name.as_deref(), Some("Head office"));

    // The office's traffic leaves at the local gateway, and the rest at the anchor.
    assert_eq!(
        check_connectivity(&lab, "phone-1", ENGINEERING)?,
        "192.0.2.1"
    );
    assert_eq!(lab.metric("east-0", r#"{outcome="to_data_network"}"#)?, 0);
    assert_eq!(
        check_connectivity(&lab, "phone-1", INTERNET)?,
        "203.0.113.21"
    );

    // Neither phone reaches a subnet that does not admit it.
    send_datagram(&lab, "phone-1", FINANCE)?;
    lab.dropped("office-0", "subnet_forbidden")?;
    lab.serve(ENGINEERING)?;
    assert!(web::visit(&lab.host("phone-2"), ENGINEERING, Duration::from_secs(1)).is_err());

    // Without NAT, the subnet sees the phone's own address.
    let routed = json!({"egress": {"nat": false}});
    reconfigure(&lab, "subnet/engineering", routed)?;
    assert_eq!(
        check_connectivity(&lab, "phone-1", ENGINEERING)?,
        ue_address(&session).to_string()
    );

    // A label is enough to admit the other phone.
    set_team(&lab, "phone-2", "finance")?;
    until_session(&lab, "phone-2", "admitted", |session| {
        !session.subnets.is_empty()
    })?;
    open_flow_when_reachable(&lab, "phone-2", FINANCE)?;
    assert_eq!(check_connectivity(&lab, "phone-2", FINANCE)?, "192.0.2.129");
    Ok(())
}

#[test]
fn a_phone_has_several_sessions_and_a_static_address() -> Result<()> {
    let lab = campus()?;
    let network = json!({"addressPools": [{"pool": "west", "cidr": "100.66.0.0/24"}]});
    apply_object(&lab, "DataNetwork", "ims", network)?;

    // The second session leaves the first as it was, and is anchored where its address belongs.
    let sessions = json!([
        {"name": "internet", "dataNetwork": "internet"},
        {"name": "ims", "dataNetwork": "ims", "ipv4": "100.66.0.77"},
    ]);
    let before = lab.settled("phone-2")?;
    let after = edit_ue(&lab, "phone-2", json!({"sessions": sessions}))?;
    assert_eq!(after, before);
    let ue = current_ue(&lab, "phone-2")?;
    let ims = ue.established("ims").context("no ims")?;
    assert_eq!(hops(&ims.serving), "east-0:Relay west-0:Anchor");
    ping(&lab.host("internet"), "100.66.0.77".parse()?)?;

    // Both follow the phone.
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

    // One phone detaches after a handover, and the other is deleted in the middle of one.
    lab.edit_attachment("phone-1", json!(null))?;
    lab.refused("phone-1", "Detached")?;
    assert_eq!(current_ue(&lab, "phone-1")?.established("internet"), None);
    lab.apiserver.kubectl("delete ue phone-2")?;
    for gateway in ["east-0", "west-0", "office-0"] {
        until_tunnels(&lab, gateway, 0)?;
        assert_eq!(lab.metric(gateway, "_sessions")?, 0);
    }
    until_metric_is(&lab, "operator", "_sessions", 0)?;

    // The networks take their addresses, routes and firewall rules with them.
    lab.apiserver.kubectl("delete datanetworks,subnets --all")?;
    let show_state = "ip -4 address; ip rule; ip route show table all; nft list ruleset";
    eventually(|| {
        let has_namespace = lab.host("phone-2").path().exists();
        ensure!(!has_namespace, "phone-2 still has a namespace");
        for host in ["east-0", "west-0", "office-0", "phone-1"] {
            let state = shell(&lab, host, show_state)?;
            ensure!(!state.contains("100.6"), "{host} still has {state}");
        }
        let rules = shell(&lab, "office-0", "nft list ruleset")?;
        ensure!(!rules.contains("192.0.2."), "the subnets remain");
        Ok(())
    })?;

    // The pools take their devices, tables and credentials with them.
    lab.apiserver.kubectl("delete baton --all --timeout=30s")?;
    eventually(|| {
        let state = shell(&lab, "east-0", "ip link; nft list ruleset")?;
        ensure!(!state.contains("baton0"), "{state}");
        ensure!(!state.contains("table"), "{state}");
        let secrets = lab.apiserver.kubectl("get secrets")?;
        ensure!(!secrets.contains("baton-gateway"), "credentials remain");
        Ok(())
    })
}

#[test]
fn sessions_spread_by_load_and_respect_capacity() -> Result<()> {
    let lab = campus()?;
    patch_spec(&lab, "gatewaypool/west", json!({"capacity": 2}))?;
    lab.apiserver
        .kubectl("scale gatewaypool west --replicas=2")?;
    lab.pools_ready()?;

    // Four phones fill the two gateways in turn.
    let mut anchors = Vec::new();
    for number in 3..7 {
        add_phone(&lab, number, "enb-west", json!({}))?;
        let session = lab.settled(&format!("phone-{number}"))?;
        anchors.push(session.serving.hops[0].gateway.to_string());
    }
    assert_eq!(anchors, ["west-0", "west-1", "west-0", "west-1"]);
    assert_eq!(
        check_connectivity(&lab, "phone-4", INTERNET)?,
        "203.0.113.24"
    );

    // A fifth waits until there is room.
    add_phone(&lab, 7, "enb-west", json!({}))?;
    assert!(lab.refused("phone-7", "PoolAtCapacity")?.contains("west"));
    lab.apiserver.kubectl("delete ue phone-4")?;
    assert_eq!(hops(&lab.settled("phone-7")?.serving), "west-1:Anchor");

    // The pool's status shows the load.
    let expected = [("west-0", "198.18.0.22"), ("west-1", "198.18.0.24")].map(|(name, address)| {
        json!({
            "name": name,
            "address": address,
            "ready": true,
            "state": "Serving",
            "engine": engine(),
            "sessions": 2,
        })
    });
    eventually(|| {
        let west = lab.pools_ready()?.pop().context("no pool")?;
        let status = west.status.context("no status")?;
        ensure!(json!(status.gateways) == json!(expected), "{status:?}");
        ensure!(json!(status.default_gateway) == "west-0", "{status:?}");
        Ok(())
    })?;

    // When the pool shrinks, a session moves with its address.
    let before = lab.settled("phone-7")?;
    let shrink = json!({"capacity": null, "replicas": 1, "drainSeconds": 0});
    patch_spec(&lab, "gatewaypool/west", shrink)?;
    until_session(&lab, "phone-7", "moved", |session| {
        hops(&session.serving) == "west-0:Anchor"
    })?;
    assert_eq!(ue_address(&lab.settled("phone-7")?), ue_address(&before));
    open_flow_when_reachable(&lab, "phone-7", INTERNET)?;
    Ok(())
}

#[test]
fn a_phone_reaches_neither_the_gateway_nor_the_cluster_unless_allowed() -> Result<()> {
    let lab = campus()?;
    // The anchor's two addresses, the API server, a base station, and the cluster's first service.
    let closed = [
        "203.0.113.21",
        "198.18.0.21",
        "198.18.0.1",
        "198.18.0.11",
        "10.96.0.1",
    ];
    for destination in closed {
        send_datagram(&lab, "phone-2", destination.parse()?)?;
    }
    let closed_drops = r#"{reason="closed_destination"}"#;
    until_metric_is(&lab, "east-0", closed_drops, closed.len() as u64)?;

    // Another phone is closed too, and so is the local gateway's address in an open subnet.
    send_datagram(&lab, "phone-2", ue_address(&lab.settled("phone-1")?))?;
    lab.dropped("east-0", "ue_to_ue")?;
    send_datagram(&lab, "phone-1", "192.0.2.1".parse()?)?;
    lab.dropped("office-0", "closed_destination")?;

    // The data network can open single addresses.
    let allow = json!({"egress": {"allow": ["198.18.0.98/32", "203.0.113.21/32"]}});
    reconfigure(&lab, "datanetwork/internet", allow)?;
    ping(&lab.host("phone-2"), "198.18.0.98".parse()?)?;
    ping(&lab.host("phone-2"), "203.0.113.21".parse()?)
}
