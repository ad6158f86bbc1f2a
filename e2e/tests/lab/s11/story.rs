use baton_e2e::capture::Capture;

use super::*;

#[test]
fn a_stock_mme_takes_a_phone_from_attach_to_detach_over_a_lossy_link() -> Result<()> {
    let lab = with_enbs(&[])?;
    let (capture, mme) = (Capture::start(&lab.apiserver)?, Mme::start(&lab)?);
    assert_eq!(mme.call("echo", json!({}))?["restart_counter"], 1);

    let created = mme.attach(IMSI, "east")?;
    let home = session(&lab)?;
    assert_eq!(hops(&home.serving), "office-0:Local east-0:Anchor");
    assert_eq!(
        created["bearers"][0]["fteid0"],
        json!([1, home.serving.uplink.address, home.serving.uplink.teid])
    );
    assert_eq!(
        json!(home.max_bit_rate),
        json!({"uplink": 20_000_000, "downlink": 50_000_000})
    );
    let told = ["address", "dns", "mtu", "supportsDataOff"].map(|field| &created[field]);
    assert_eq!(
        json!(told),
        json!([home.serving.ipv4, ["203.0.113.53"], 1400, true])
    );
    mme.open_udp_flow(&lab, ENGINEERING)?;
    let server = mme.open_udp_flow(&lab, INTERNET)?;

    // Idle at home, there is no shorter path, and paging finds it with the same address.
    mme.tell(RELEASE_ACCESS)?;
    server.send(b"while idle")?;
    assert_eq!(mme.call("expect", json!({"kind": NOTIFICATION}))?["ebi"], 5);
    mme.accepted("connect", json!({"enb": "east", "kind": MODIFY_ACCESS}))?;
    assert_eq!(mme.call("receive", json!({}))?, "while idle");

    // In a call, it is not paged.
    mme.accepted("tell", json!({"kind": SUSPEND, "imsi": IMSI}))?;
    server.send(b"while suspended")?;
    until(&lab, "holding downlink", |ue| {
        ue.status
            .as_ref()
            .is_some_and(|status| status.paging && status.resume_id.is_some())
    })?;
    mme.accepted("tell", json!({"kind": RESUME, "imsi": IMSI}))?;
    mme.call("expect", json!({"kind": NOTIFICATION}))?;
    mme.accepted("connect", json!({"enb": "east"}))?;
    assert_eq!(mme.call("receive", json!({}))?, "while suspended");

    let update = mme.call("switch_data", json!({"off": true}))?;
    assert_eq!(
        json!([update["type"], update["supportsDataOff"]]),
        json!([97, true])
    );
    mme.knock(INTERNET)
        .and_then(|()| lab.dropped("east-0", "data_off"))?;
    mme.call("switch_data", json!({"off": false}))?;

    // A handover is prepared and cancelled, then prepared and made. The endpoint stays, and the office does not.
    assert_eq!(
        mme.call("forward", json!({"target": "east"}))?["cause"],
        106
    );
    assert_eq!(
        mme.accepted("forward", json!({"target": "west"}))?["forwarded"],
        "left over"
    );
    mme.tell(DELETE_FORWARDING)?;
    assert_eq!(session(&lab)?.target, None);
    mme.accepted("forward", json!({"target": "west"}))?;
    let moved = mme.accepted("connect", json!({"enb": "west", "locate": true}))?;
    mme.tell(DELETE_FORWARDING)?;
    assert_eq!(
        moved["bearers"][0]["fteid0"],
        created["bearers"][0]["fteid0"]
    );
    server.send(b"same connection")?;
    assert_eq!(mme.call("receive", json!({}))?, "same connection");
    let to_subnet = "packets_total{outcome=\"to_subnet\"}";
    let (relayed, let_in) = (
        lab.metric("office-0", "{outcome=\"relayed_uplink\"}")?,
        lab.metric("office-0", to_subnet)?,
    );
    mme.knock(ENGINEERING)?;
    lab.until_metric("office-0", "{outcome=\"relayed_uplink\"}", |now| {
        now > relayed
    })?;
    assert_eq!(
        (lab.metric("office-0", to_subnet)?, session(&lab)?.subnets),
        (let_in, vec![])
    );

    // Idle away from home, it is asked to come again, and gets the short path.
    mme.tell(RELEASE_ACCESS)?;
    let deletion = mme.call("expect", json!({"kind": DELETE_BEARER}))?;
    assert_eq!(json!([deletion["ebi"], deletion["cause"]]), json!([5, 8]));
    until(&lab, "detached", |ue| ue.spec.attachment.is_none())?;
    mme.attach(IMSI, "west")?;
    assert_eq!(hops(&session(&lab)?.serving), "west-0:Anchor");
    mme.open_udp_flow(&lab, INTERNET)?;

    mme.accepted("tell", json!({"kind": DELETE_SESSION, "bearer": 5}))?;
    let ue = until(&lab, "there", |_| true)?;
    assert!(
        ue.spec.attachment.is_none()
            && ue.established("internet").is_none()
            && ue
                .metadata
                .annotations
                .is_none_or(|all| !all.contains_key(baton_crds::S11_CONTEXT))
    );
    assert_eq!(
        mme.call("tell", json!({"kind": RELEASE_ACCESS}))?["cause"],
        64
    );
    assert!(lab.metric("s11", "repeated_requests_total")? > 20);

    let packets = capture.finish()?;
    assert_eq!(
        packets.matching(
            "gtpv2 && !icmp && ip.src == 198.18.0.1 && (_ws.malformed || _ws.expert.severity >= note)"
        )?,
        [""; 0]
    );
    for kind in [2, 33, 35, 37, 97, 99, 163, 165, 167, 169, 171, 176, 212] {
        assert!(
            !packets
                .matching(&format!("gtpv2.message_type == {kind}"))?
                .is_empty(),
            "{kind}"
        );
    }
    Ok(())
}

#[test]
fn an_mme_that_passes_endpoints_on_gets_the_best_path_at_each_move() -> Result<()> {
    let lab = with_enbs(&["--endpoint-changes"])?;
    let mme = Mme::start(&lab)?;
    mme.attach(IMSI, "east")?;
    let (home, server) = (session(&lab)?, mme.open_udp_flow(&lab, INTERNET)?);
    for (enb, path) in [
        ("west", "west-0:Relay east-0:Anchor"),
        ("east", "office-0:Local east-0:Anchor"),
    ] {
        mme.accepted("forward", json!({"target": enb}))?;
        let moved = mme.accepted(
            "connect",
            json!({"enb": enb, "locate": true, "follow": true}),
        )?;
        let now = session(&lab)?.serving;
        assert_eq!((&*hops(&now), now.ipv4), (path, home.serving.ipv4));
        assert_eq!(
            moved["bearers"][0]["fteid0"],
            json!([1, now.uplink.address, now.uplink.teid])
        );
        server.send(enb.as_bytes())?;
        assert_eq!(mme.call("receive", json!({}))?, enb);
    }
    mme.open_udp_flow(&lab, ENGINEERING)?;

    // Access ends at once, though the gateway leaves the path only when the MME can be told.
    let uplink = session(&lab)?.serving.uplink;
    lab.edit(
        "handset",
        json!({"metadata": {"labels": {"team": "finance"}}}),
    )?;
    until(&lab, "in finance", |ue| {
        ue.established("internet")
            .is_some_and(|s| s.subnets.iter().all(|name| name.0 == "finance"))
    })?;
    mme.knock(ENGINEERING)
        .and_then(|()| lab.dropped("office-0", "subnet_forbidden"))?;
    mme.open_udp_flow(&lab, FINANCE)?;
    assert_eq!(session(&lab)?.serving.uplink, uplink);
    Ok(())
}
