use super::*;

#[test]
fn a_session_is_granted_as_far_as_the_objects_allow() -> Result<()> {
    let lab = with_enbs(&[])?;
    let mme = Mme::start(&lab)?;
    let pools = |cidr: &str| json!([{"pool": "east", "cidr": cidr}]);
    lab.apply(&object(
        "DataNetwork",
        "ims",
        json!({"addressPools": pools("100.66.0.0/24")}),
    ))?;
    lab.apply(&object(
        "DataNetwork",
        "tiny",
        json!({"addressPools": pools("100.67.0.1/32"), "admitUnknownImsis": true}),
    ))?;
    programmed(&lab, "datanetwork/ims datanetwork/tiny")?;
    for (wish, cause) in [
        (json!({"imsi": STRANGER}), 92),
        (json!({"imsi": IMSI, "apn": "nowhere"}), 78),
        (json!({"imsi": IMSI, "apn": "ims"}), 93),
        (json!({"imsi": IMSI, "pdnType": 2}), 83),
        (json!({"imsi": IMSI, "pdnType": 4}), 83),
        (json!({"imsi": IMSI, "handover": true}), 64),
        (json!({"imsi": IMSI, "bearer": 4}), 69),
        (json!({"imsi": IMSI, "rat": 1}), 82),
    ] {
        assert_eq!(mme.call("create", wish.clone())?["cause"], cause, "{wish}");
        until(&lab, "detached", |ue| ue.spec.attachment.is_none())?;
    }

    // A guest lasts as long as its session, and one that gets none does not stay.
    assert_eq!(
        mme.accepted("create", json!({"imsi": STRANGER, "apn": "tiny"}))?["address"],
        "100.67.0.1"
    );
    assert_eq!(
        mme.call("create", json!({"imsi": "001010000000098", "apn": "tiny"}))?["cause"],
        84
    );
    let guests = || {
        lab.apiserver
            .kubectl("get ue -l s11.baton.dev/guest -o name")
    };
    wait_for(|| Ok(guests()?.trim() == format!("userequipment.baton.dev/guest-{STRANGER}")))?;
    mme.tell(DELETE_SESSION)?;
    assert_eq!(guests()?, "");

    let internet =
        json!({"name": "internet", "dataNetwork": "internet", "maxBitRate": {"uplink": 1_000_000}});
    lab.edit(
        "handset",
        json!({"spec": {"sessions": [internet, {"name": "calls", "dataNetwork": "ims"}]}}),
    )?;
    lab.refused("handset", "Detached")?;
    let narrowed = mme.call(
        "create",
        json!({"imsi": IMSI, "apn": "Internet.mnc001.mcc001.gprs", "pdnType": 3, "dataOff": true}),
    )?;
    assert_eq!(
        json!([narrowed["cause"], narrowed["pdnType"], narrowed["ambr"]]),
        json!([18, 1, [1000, 50_000]])
    );
    let names = || {
        lab.apiserver
            .kubectl("get ue handset -o jsonpath={.spec.dataOff}:{.status.sessions[*].name}")
    };
    assert_eq!(names()?, "true:internet");
    assert_eq!(
        mme.call(
            "create",
            json!({"imsi": IMSI, "bearer": 6, "further": true})
        )?["cause"],
        116
    );
    let second = mme.accepted(
        "create",
        json!({"imsi": IMSI, "apn": "ims", "bearer": 6, "further": true}),
    )?;
    assert_eq!(
        (&second["fteid0"], &*names()?),
        (&narrowed["fteid0"], "false:internet calls")
    );
    assert_eq!(
        mme.accepted("connect", json!({"enb": "east"}))?["bearers"][1]["ebi"],
        6
    );
    assert_eq!(mme.call("split", json!({}))?["cause"], 68);
    mme.accepted("tell", json!({"kind": DELETE_SESSION, "bearer": 6}))?;
    assert_eq!(names()?, "false:internet");
    mme.open_udp_flow(&lab, INTERNET)?;

    let again = mme.attach(IMSI, "east")?;
    assert!(again["address"] != narrowed["address"] && again["fteid0"] != narrowed["fteid0"]);
    mme.open_udp_flow(&lab, INTERNET).map(drop)
}

#[test]
fn a_handover_from_5g_and_back_keeps_the_address() -> Result<()> {
    let lab = with_enbs(&[])?;
    let mme = Mme::start(&lab)?;
    lab.apply(&object(
        "BaseStation",
        "gnb",
        json!({"address": "198.18.0.97", "trackingArea": 2, "system": "5GS"}),
    ))?;
    lab.edit(
        "handset",
        json!({"spec": {"transferBy": "HandoverAttach", "attachment": {"baseStation": "gnb"}}}),
    )?;
    until(&lab, "programmed", UserEquipment::is_programmed)?;
    let before = session(&lab)?.serving;

    // One that is refused leaves the UE where it was. No gateway has IPv6.
    lab.patch(
        "basestation/real-west",
        json!({"spec": {"address": "2001:db8::99"}}),
    )?;
    lab.apiserver.kubectl(
        "wait basestation/real-west --for=jsonpath={.status.conditions[0].observedGeneration}=2",
    )?;
    assert_eq!(
        mme.call(
            "create",
            json!({"imsi": IMSI, "enb": "west", "handover": true})
        )?["cause"],
        89
    );
    let is_back = |ue: &UserEquipment| {
        ue.is_programmed()
            && json!(ue.spec.attachment) == json!({"baseStation": "gnb", "state": "Connected"})
    };
    until(&lab, "back", is_back)?;
    assert_eq!(session(&lab)?.serving, before);

    assert_eq!(
        mme.accepted("create", json!({"imsi": IMSI, "handover": true}))?["address"],
        json!(before.ipv4)
    );
    mme.accepted("connect", json!({"enb": "east"}))?;
    assert_eq!((before.qfi, session(&lab)?.serving.qfi), (Some(1), None));
    mme.open_udp_flow(&lab, INTERNET)?;

    let go_to_5g = || {
        lab.edit_attachment("handset", json!({"baseStation": "gnb", "cell": null, "transfer": {"system": "5GS", "requested": ["internet"]}}))?;
        until(&lab, "in 5G", |ue| {
            ue.is_programmed()
                && ue
                    .established("internet")
                    .is_some_and(|s| s.serving.qfi.is_some())
        })
    };

    // It comes back through another MME, before the first has cleaned up.
    let other = go_to_5g().and_then(|_| Mme::at(&lab, "198.18.0.99"))?;
    other.accepted("create", json!({"imsi": IMSI, "handover": true}))?;
    assert_eq!(
        mme.call("tell", json!({"kind": DELETE_SESSION}))?["cause"],
        64
    );
    other.accepted("connect", json!({"enb": "east"}))?;
    go_to_5g()?;
    other.tell(DELETE_SESSION)?;
    assert_eq!(session(&lab)?.serving.ipv4, before.ipv4);

    // A new attach replaces what it has in 5G, whether or not an MME has cleaned up.
    mme.accepted("create", json!({"imsi": IMSI, "handover": true}))
        .and_then(|_| go_to_5g())?;
    assert_ne!(mme.attach(IMSI, "east")?["address"], json!(before.ipv4));
    mme.open_udp_flow(&lab, INTERNET).map(drop)
}

#[test]
fn an_enb_that_is_not_declared_is_refused_or_learned() -> Result<()> {
    let mut lab = with_enbs(&[])?;
    let mme = Mme::start(&lab)?;
    lab.apiserver
        .kubectl("delete basestation real-east real-west enb-west")?;
    lab.start_s11(&[])?;
    assert_eq!(
        mme.call("create", json!({"imsi": IMSI, "enb": "west"}))?["cause"],
        89
    );
    // enb-east lists no cells, so this one is found out only by its address.
    mme.accepted("create", json!({"imsi": IMSI, "enb": "east"}))?;
    assert_eq!(mme.call("connect", json!({"enb": "east"}))?["cause"], 89);

    lab.start_s11(&["--learn-base-stations"])?;
    for enb in ["west", "east"] {
        mme.attach(IMSI, enb)
            .and_then(|_| mme.open_udp_flow(&lab, INTERNET))?;
    }
    let fields =
        "{range.items[*]}{.metadata.name},{.spec.address},{.spec.trackingArea},{.spec.cells};{end}";
    assert_eq!(
        lab.apiserver.kubectl(&format!(
            "get basestations -l s11.baton.dev/learned -o jsonpath={fields}"
        ))?,
        "enb-00002,198.18.0.99,2,[513];enb-198-18-0-98,198.18.0.98,1,[257];"
    );
    Ok(())
}
