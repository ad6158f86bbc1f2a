use super::*;

#[test]
fn status_and_describe_say_what_is_wrong_and_why_a_path_is_as_it_is() -> Result<()> {
    let mut lab = campus()?;
    let baton = |arguments: &str| lab.apiserver.baton(arguments);
    wait_for(|| Ok(baton("status")?.code == Some(0)))?;
    let status = baton("status -o json")?.json()?;
    assert_eq!(
        json!([status["addressPools"][0]["used"], status["ues"]]),
        json!([2, {"Connected": 2}])
    );
    assert_eq!(
        serde_saphyr::from_str::<Value>(&baton("-o yaml status")?.output)?["addressPools"],
        status["addressPools"]
    );
    baton("status -n kube-public")?.assert_prints(1, &["no GatewayPool"]);
    baton("status --context elsewhere")?.assert_prints(2, &["elsewhere"]);
    baton("describe phone-9")?.assert_prints(2, &["no UE in the namespace default"]);

    let (mut terminal, plugin) = (
        lab.apiserver.command("script"),
        baton_e2e::program("kubectl-baton")?,
    );
    terminal.env("TERM", "xterm").env_remove("NO_COLOR").args([
        "-qec",
        &format!("{} status", plugin.display()),
        "/dev/null",
    ]);
    assert!(
        PluginOutput::by(&mut terminal)?.output.contains("\x1b[32m")
            && !baton("status")?.output.contains('\x1b')
    );

    let complete = |words: &[&str]| {
        let mut kubectl = lab.apiserver.command(tool("kubectl")?);
        let printed = run(
            kubectl
                .env("PATH", baton_e2e::plugin::path()?)
                .args(["__complete", "baton"])
                .args(words),
            "",
        )?;
        anyhow::Ok(printed.split_whitespace().collect::<Vec<_>>().join(" "))
    };
    assert_eq!(complete(&["tr"])?, "trace :4");
    assert_eq!(complete(&["describe", "ph"])?, "phone-1 phone-2 :4");
    assert_eq!(
        complete(&["move", "-n", "default", "phone-1", "enb-w"])?,
        "enb-west :4"
    );
    assert_eq!(complete(&["capture", "phone-1", "--max"])?, "--max-size :4");
    baton("completion zsh")?.assert_prints(0, &["#compdef kubectl-baton"]);

    let closed = json!({"timeZone": "UTC", "windows": [{"days": ["Mon"], "from": "00:00", "to": "00:00:01"}]});
    let rules = json!([{"ues": ["phone-2"]}, {"selector": {}, "locations": {"trackingAreas": [2]}}, {"selector": {}, "schedule": closed}]);
    lab.patch("subnet/finance", json!({"spec": {"access": rules}}))?;
    let reasons = [
        "it serves tracking area 1",
        "it does not serve enb-east",
        "access[0] admits the UE",
    ];
    let objections = "access[0] names other UEs; access[1] does not hold at enb-east; access[2] is closed at this time in UTC";
    baton("describe phone-1")?
        .assert_prints(0, &reasons)
        .assert_prints(0, &[objections]);

    lab.edit_attachment("phone-2", json!({"baseStation": "enb-gone"}))
        .and_then(|_| lab.refused("phone-2", "BaseStationNotFound"))?;
    baton("status")?.assert_prints(
        1,
        &[
            "UserEquipment/phone-2",
            "BaseStation enb-gone does not exist",
        ],
    );
    baton("describe phone-2")?.assert_prints(1, &["BaseStationNotFound"]);
    baton("move phone-2 enb-east")?.assert_prints(0, &["moved from enb-gone to enb-east"]);

    // A UE that is in the middle of a procedure is no trouble, but one that stays there is.
    std::thread::scope(|scope| {
        let looks = scope.spawn(|| {
            (0..3).try_for_each(|_| baton("status").map(|told| _ = told.assert_prints(0, &[])))
        });
        for state in ["Idle", "Connected"]
            .iter()
            .cycle()
            .take_while(|_| !looks.is_finished())
        {
            lab.edit_attachment("phone-2", json!({"state": state}))?;
            lab.until("phone-2", "programmed", |ue| ue.is_programmed())?;
            std::thread::sleep(std::time::Duration::from_millis(50));
        }
        looks.join().unwrap()
    })?;
    lab.patch("gatewaypool/office", json!({"spec": {"capacity": 1}}))?;
    baton("status")?.assert_prints(1, &["Gateway/office-0", "Full"]);
    lab.operators[0].kill();
    lab.edit_attachment("phone-2", json!({"baseStation": "enb-west"}))?;
    lab.apiserver.baton("status")?.assert_prints(
        1,
        &[
            "Operator/baton-operator",
            "NotAnswering",
            "UserEquipment/phone-2",
        ],
    );
    lab.apiserver
        .baton("describe phone-1")?
        .assert_prints(0, &["office-0", "no live counters"]);
    Ok(())
}

#[test]
fn move_and_drain_wait_until_it_is_done_and_lose_nothing() -> Result<()> {
    let lab = Lab::campus(baton_e2e::handover_load::LONG_TIMEOUTS)?;
    let baton = |arguments: &str| lab.apiserver.baton(arguments);
    let streams = lab.open_udp_flow("phone-1", INTERNET)?.stream(500)?;
    baton("move phone-1 enb-west")?.assert_prints(
        0,
        &[
            "Prepared",
            "moved from enb-east to enb-west in",
            "west-0 (Relay)",
        ],
    );
    baton("move phone-1 enb-nowhere")?.assert_prints(2, &["no BaseStation enb-nowhere"]);
    lab.apply("{\"apiVersion\": \"baton.dev/v1alpha1\", \"kind\": \"BaseStation\", \"metadata\": {\"name\": \"enb-lone\"}, \"spec\": {\"address\": \"198.18.0.98\", \"trackingArea\": 9}}")?;
    eventually(|| {
        lab.apiserver
            .kubectl("wait basestation/enb-lone --for=condition=Accepted --timeout=0")
    })?;
    baton("move phone-1 enb-lone")?.assert_prints(1, &["NoServingPool", "Cancelled"]);
    baton("move phone-2 enb-lone --one-step")?.assert_prints(1, &["NoServingPool", "Undone"]);
    assert_eq!(lab.settled("phone-2")?.serving.base_station.0, "enb-east");
    assert_eq!(lab.settled("phone-1")?.serving.base_station.0, "enb-west");

    lab.edit_attachment("phone-2", json!({"state": "Idle"}))
        .and_then(|_| lab.settled("phone-2"))?;
    baton("move phone-2 enb-west")?.assert_prints(0, &["moved from enb-east to enb-west"]);

    lab.patch("gatewaypool/west", json!({"spec": {"replicas": 2}}))
        .and_then(|()| lab.pools_ready())?;
    let drained = baton("drain west-0 -o json")?
        .assert_prints(0, &[])
        .json()?;
    assert_eq!(
        json!([
            drained["gateways"][0]["state"],
            lab.settled("phone-1")?.serving.hops[0].gateway
        ]),
        json!(["Drained", "west-1"])
    );
    baton("drain west-0 --undo")?.assert_prints(0, &["back in service"]);
    assert_eq!(
        lab.apiserver
            .kubectl("get gatewaypool west -o jsonpath={..state}")?,
        "Serving Serving"
    );
    assert!(streams.finish()?.iter().all(|tally| tally.is_perfect()));
    baton("drain west-o --undo")?.assert_prints(2, &["no gateway or GatewayPool west-o"]);
    lab.apply(r#"{"apiVersion": "baton.dev/v1alpha1", "kind": "GatewayPool", "metadata": {"name": "west-end"}, "spec": {"drain": ["west-end-0"]}}"#)?;
    baton("drain west-end --undo")?.assert_prints(0, &["west-end-0: back in service"]);
    baton("drain east --timeout 1s")?.assert_prints(1, &["nowhere to go", "not drained"]);
    lab.patch("gatewaypool/east", json!({"spec": {"drain": ["north-0"]}}))?;
    baton("drain north-0")?.assert_prints(2, &["no gateway or GatewayPool north-0"]);
    Ok(())
}

#[test]
fn a_move_that_is_cut_short_leaves_nothing_behind() -> Result<()> {
    // With no operator, each move waits at its first step.
    let mut lab = campus()?;
    lab.stop_simulator()?;
    lab.operators[0].kill();
    let attachment = |lab: &Lab| {
        anyhow::Ok(json!(
            lab.until("phone-2", "there", |_| true)?.spec.attachment
        ))
    };
    let start = |lab: &Lab, flags: &str| {
        let (before, command) = (
            attachment(lab)?,
            lab.apiserver
                .baton_command(&format!("move phone-2 enb-west --timeout 1m {flags}"))?,
        );
        let mover = Process::start(command, &lab.apiserver.log("move"))?;
        wait_for(|| Ok(attachment(lab)? != before)).map(|()| mover)
    };
    let code = |mut mover: Process| {
        eventually(|| mover.exit().context("it runs on")).map(|status| status.code())
    };
    let before = attachment(&lab)?;
    for flags in ["", "--one-step"] {
        let mut mover = start(&lab, flags)?;
        mover.signal(nix::sys::signal::Signal::SIGINT)?;
        assert_eq!((code(mover)?, &attachment(&lab)?), (Some(1), &before));
    }
    let mover = start(&lab, "--one-step")?;
    lab.edit("phone-2", json!({"spec": {"attachment": null}}))?;
    lab.restart_operator()?;
    assert_eq!((code(mover)?, attachment(&lab)?), (Some(1), Value::Null));
    Ok(())
}

#[test]
fn tracing_and_capturing_take_the_charts_roles() -> Result<()> {
    let lab = campus()?;
    let objects =
        serde_saphyr::from_multiple::<Value>(&chart("--show-only templates/inspection.yaml")?)?;
    for role in objects.iter().filter(|object| object["kind"] == "Role") {
        lab.apiserver
            .kubectl_with("apply -f -", &role.to_string())?;
    }
    let bind = |user: &str, role: &str| {
        lab.apiserver.kubectl_with(
            "apply -f -",
            &lab.apiserver.kubectl(&format!(
                "create rolebinding {user} --user={user} --role={role} --dry-run=client -o json"
            ))?,
        )
    };
    let reader = lab.apiserver.kubectl(
        "create role reader --verb=get,list --resource=*.baton.dev --dry-run=client -o json",
    )?;
    lab.apiserver.kubectl_with("apply -f -", &reader)?;
    bind("reader", "reader")
        .and(bind("tracer", "baton-trace"))
        .and(bind("capturer", "baton-capture"))?;
    eventually(|| lab.apiserver.kubectl("auth can-i list ue --as capturer"))?;

    let file = lab.apiserver.scratch.path().join("ue.pcapng");
    for (user, may_trace, may_capture) in [
        ("reader", false, false),
        ("tracer", true, false),
        ("capturer", true, true),
    ] {
        let baton = |arguments: &str| lab.apiserver.baton(&format!("--as {user} {arguments}"));
        let check = |told: PluginOutput, may: bool, role: &str| {
            _ = if may {
                told.assert_prints(0, &[])
            } else {
                told.assert_prints(2, &[role, "forbidden"])
            }
        };
        assert_eq!(
            baton("status")?
                .assert_prints(0, &[])
                .notes
                .contains("not checked"),
            !may_trace
        );
        baton("describe phone-1")?.assert_prints(
            0,
            &[if may_trace {
                "to the UE 0 packets"
            } else {
                "no live counters"
            }],
        );
        check(
            baton("trace phone-1 203.0.113.10")?,
            may_trace,
            "Role baton-trace",
        );
        check(
            baton(&format!("capture phone-1 -d 1s -w {}", file.display()))?,
            may_capture,
            "Role baton-capture",
        );
        assert_eq!(file.exists(), may_capture);
    }

    // Whoever reaches the operator's port gets only what their token was made for.
    let question = lab.apiserver.scratch.path().join("question");
    let capture = baton_proto::Capture {
        ue: "phone-1".into(),
        ..Default::default()
    };
    let asked = baton_proto::Question {
        kind: Some(baton_proto::question::Kind::Capture(capture)),
        ..Default::default()
    };
    std::fs::write(&question, baton_proto::Encoding::encode_to_vec(&asked))?;
    for (token, code) in [
        (None, "403"),
        (
            Some("baton-trace --audience baton.dev/capture/phone-1"),
            "403",
        ),
        (
            Some("baton-capture --audience baton.dev/capture/phone-2"),
            "403",
        ),
        (Some("baton-capture"), "403"),
        (
            Some("baton-capture --audience baton.dev/capture/phone-1"),
            "200",
        ),
    ] {
        let mut curl = lab.apiserver.command("curl");
        curl.args([
            "-so",
            "/dev/null",
            "-w",
            "%{http_code}",
            "--data-binary",
            &format!("@{}", question.display()),
        ]);
        if let Some(token) = token {
            curl.args([
                "-H",
                &format!(
                    "baton-token: {}",
                    lab.apiserver
                        .kubectl(&format!("create token {token}"))?
                        .trim()
                ),
            ]);
        }
        assert_eq!(
            run(curl.arg("http://127.0.0.1:9090/questions"), "")?,
            code,
            "{token:?}"
        );
    }
    lab.apiserver
        .baton("trace phone-1 203.0.113.10 --operator-url http://127.0.0.1:9090")?
        .assert_prints(0, &[]);
    Ok(())
}
