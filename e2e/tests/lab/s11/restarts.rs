use super::*;

#[test]
fn the_front_ends_restart_loses_no_session_and_an_mmes_releases_its_own() -> Result<()> {
    let mut lab = with_enbs(&[])?;
    let mme = Mme::start(&lab)?;
    mme.attach(IMSI, "east")?;
    let (before, server) = (session(&lab)?, mme.open_udp_flow(&lab, INTERNET)?);
    mme.tell(RELEASE_ACCESS)?;
    server.send(b"across a restart")?;
    until(&lab, "paged", |ue| {
        ue.status.as_ref().is_some_and(|status| status.paging)
    })?;

    lab.start_s11(&[QUICK, PERSISTENT])?;
    assert_eq!(mme.call("echo", json!({}))?["restart_counter"], 1);
    mme.call("expect", json!({"kind": NOTIFICATION}))?;
    mme.accepted("connect", json!({"enb": "east"}))?;
    assert_eq!(mme.call("receive", json!({}))?, "across a restart");
    assert_eq!(session(&lab)?.serving.uplink, before.serving.uplink);

    lab.patch(
        "datanetwork/internet",
        json!({"spec": {"admitUnknownImsis": true}}),
    )?;
    let other =
        programmed(&lab, "datanetwork/internet").and_then(|()| Mme::at(&lab, "198.18.0.99"))?;
    other.attach(STRANGER, "west")?;

    // The second time, the front end never heard the old counter.
    for is_running in [true, false] {
        if !is_running {
            mme.attach(IMSI, "east")?;
            lab.start_s11(&[QUICK, PERSISTENT])?;
        }
        mme.call("echo", json!({"restart": true}))?;
        until(&lab, "detached", |ue| ue.spec.attachment.is_none())?;
    }
    other.tell(RELEASE_ACCESS)?;
    ping(&lab.host("phone-1"), INTERNET)
}

#[test]
fn the_mme_hears_of_a_session_that_ends_or_loses_its_gateway() -> Result<()> {
    let lab = with_enbs(&[])?;
    let mme = Mme::start(&lab)?;
    mme.attach(IMSI, "east")?;
    lab.unplug("office-0")?;
    assert_eq!(
        mme.call("expect", json!({"kind": DELETE_BEARER}))?["cause"],
        8
    );
    mme.attach(IMSI, "east")
        .and_then(|_| mme.open_udp_flow(&lab, INTERNET))?;

    lab.apiserver.kubectl("delete ue handset")?;
    let deletion = mme.call("expect", json!({"kind": DELETE_BEARER}))?;
    assert_eq!(
        json!([deletion["ebi"], deletion["cause"]]),
        json!([5, null])
    );
    Ok(())
}

#[test]
fn paging_follows_a_lost_tunnel_and_a_change_of_mme() -> Result<()> {
    let mut lab = with_enbs(&["--keep-anchors"])?;
    let mme = Mme::start(&lab)?;
    let created = mme.attach(IMSI, "east")?;
    let server = mme.open_udp_flow(&lab, INTERNET)?;
    mme.call("lose_tunnel", json!({}))?;
    assert_eq!(
        mme.call("expect", json!({"kind": NOTIFICATION}))?["cause"],
        6
    );

    mme.accepted("connect", json!({"enb": "west", "locate": true}))
        .and_then(|_| mme.tell(RELEASE_ACCESS))?;
    server.send(b"for whoever has it")?;
    mme.call("expect", json!({"kind": NOTIFICATION, "cause": 90}))?;
    let other = Mme::at(&lab, "198.18.0.99")?;
    assert_eq!(
        other.call("adopt", json!({"teid": created["fteid0"][2]}))?["cause"],
        17
    );
    other.call("expect", json!({"kind": NOTIFICATION, "cause": 90}))?;
    assert_eq!(
        mme.call("leave", json!({"teid": created["teid"]}))?["cause"],
        109
    );
    assert_eq!(mme.call("adopt", json!({}))?["cause"], 17);
    mme.call("expect", json!({"kind": NOTIFICATION}))?;
    mme.accepted("connect", json!({"enb": "west"}))?;
    assert_eq!(mme.call("receive", json!({}))?, "for whoever has it");

    // MMEs drop what they made under the old counter.
    lab.start_s11(&["--restart-counter=2"])?;
    until(&lab, "detached", |ue| ue.spec.attachment.is_none()).map(drop)
}
