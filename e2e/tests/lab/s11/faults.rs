//! The rest of Baton fails under an MME.

use baton_crds::{S11_CONTEXT, State};

use super::*;

#[test]
fn a_session_outlasts_a_missing_operator_and_a_missing_api_server() -> Result<()> {
    let mut lab = with_enbs(&["--keep-anchors"])?;
    let mme = Mme::start(&lab)?;
    mme.attach(IMSI, "east")?;
    let server = mme.open_udp_flow(&lab, INTERNET)?;
    mme.tell(RELEASE_ACCESS)?;

    lab.operators[0].kill();
    server.send(b"with no operator")?;
    mme.accepted("connect", json!({"enb": "west", "locate": true}))?;
    lab.restart_operator()?;
    assert_eq!(mme.call("receive", json!({}))?, "with no operator");

    let refusal = lab
        .apiserver
        .without_api(|| mme.call("tell", json!({"kind": RELEASE_ACCESS})))?;
    assert_eq!(refusal["cause"], 72);
    until(&lab, "idle", |ue| {
        ue.spec
            .attachment
            .as_ref()
            .is_some_and(|it| it.state == State::Idle)
    })
    .map(drop)
}

#[test]
fn a_guest_that_is_stored_after_its_refusal_goes_again() -> Result<()> {
    let lab = with_enbs(&[])?;
    let mme = Mme::start(&lab)?;
    lab.patch(
        "datanetwork/internet",
        json!({"spec": {"admitUnknownImsis": true}}),
    )?;
    programmed(&lab, "datanetwork/internet")?;
    mme.accepted("create", json!({"imsi": STRANGER}))?;
    let name = format!("guest-{STRANGER}");
    let mut guest = lab.until(&name, "there", |ue| {
        ue.metadata
            .annotations
            .iter()
            .any(|all| all.contains_key(S11_CONTEXT))
    })?;
    mme.tell(DELETE_SESSION)?;

    assert_eq!(
        lab.apiserver
            .without_etcd(|| mme.call("create", json!({"imsi": STRANGER})))?["cause"],
        73
    );
    // Whether etcd still takes the front end's own write is a race, so one like it follows.
    let is_gone = || {
        wait_for(|| {
            Ok(lab
                .apiserver
                .kubectl("get ue -l s11.baton.dev/guest -o name")?
                .is_empty())
        })
    };
    is_gone()?;
    (
        guest.metadata.resource_version,
        guest.metadata.uid,
        guest.metadata.managed_fields,
    ) = (None, None, None);
    eventually(|| {
        lab.apiserver
            .kubectl_with("create -f -", &json!(guest).to_string())
    })?;
    is_gone()
}

#[test]
fn a_drain_waits_until_the_phone_is_idle_and_then_has_it_come_again() -> Result<()> {
    let lab = with_enbs(&["--keep-anchors"])?;
    let mme = Mme::start(&lab)?;
    mme.attach(IMSI, "east")?;
    lab.patch("gatewaypool/office", json!({"spec": {"replicas": 2}}))
        .and_then(|()| lab.pools_ready())?;
    lab.patch(
        "gatewaypool/office",
        json!({"spec": {"drain": ["office-0"], "drainSeconds": 3600}}),
    )?;
    lab.until("phone-1", "relieved", |ue| {
        ue.established("internet")
            .is_some_and(|s| hops(&s.serving).starts_with("office-1"))
    })?;
    mme.open_udp_flow(&lab, ENGINEERING)?;
    assert_eq!(
        hops(&session(&lab)?.serving),
        "office-0:Local east-0:Anchor"
    );

    mme.tell(RELEASE_ACCESS)?;
    assert_eq!(
        mme.call("expect", json!({"kind": DELETE_BEARER}))?["cause"],
        8
    );
    mme.attach(IMSI, "east")
        .and_then(|_| mme.open_udp_flow(&lab, ENGINEERING))?;
    assert_eq!(
        hops(&session(&lab)?.serving),
        "office-1:Local east-0:Anchor"
    );
    Ok(())
}
