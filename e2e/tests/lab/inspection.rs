//! What `kubectl baton` learns from gateways, on either engine.

use baton_e2e::{network::ipv6_counterpart, process::Process};
use nix::sys::signal::Signal;

use super::*;

/// Each gateway and its verdict, out and back.
fn verdicts(lab: &Lab, arguments: &str, code: i32) -> Result<String> {
    let trace = lab
        .apiserver
        .baton(&format!("trace {arguments} -o json"))?
        .assert_prints(code, &[])
        .json()?;
    let steps = ["uplink", "reply"]
        .into_iter()
        .flat_map(|way| trace[way].as_array().into_iter().flatten());
    Ok(Vec::from_iter(
        steps.map(|step| format!("{}:{}", step["gateway"], step["verdict"]).replace('"', "")),
    )
    .join(" "))
}

#[test]
fn a_trace_gives_each_gateways_verdict_and_leaves_no_mark() -> Result<()> {
    // Either operator may be the one that the API server picks.
    let lab = Lab::campus(Options {
        standby: true,
        ..Options::default()
    })?;
    let through = "office-0:relayed_uplink east-0:to_data_network east-0:sent_downlink office-0:sent_downlink";
    assert_eq!(verdicts(&lab, "phone-1 203.0.113.10:443", 0)?, through);
    assert_eq!(
        verdicts(&lab, "001010000000001 192.0.2.10", 0)?,
        "office-0:to_subnet office-0:sent_downlink"
    );
    let own = address(&lab.settled("phone-1")?);
    lab.apiserver
        .baton(&format!("trace {own} 192.0.2.140"))?
        .assert_prints(1, &["subnet_forbidden", "Subnet finance", "team=finance"]);
    lab.apiserver
        .baton("trace phone-2 192.0.2.10")?
        .assert_prints(1, &["data network instead", "team=engineering"]);
    assert_eq!(
        verdicts(&lab, "phone-2 198.18.0.22 -p udp --port 2152", 1)?,
        "east-0:closed_destination"
    );
    assert_eq!(
        verdicts(&lab, &format!("phone-2 {own}"), 1)?,
        "east-0:ue_to_ue"
    );
    lab.apiserver
        .baton(&format!(
            "trace phone-1 {}",
            ipv6_counterpart(INTERNET).context("no ipv6_counterpart")?
        ))?
        .assert_prints(1, &["no session with an IPv6"]);
    lab.apiserver
        .baton("trace phone-1 wiki.example")?
        .assert_prints(2, &["neither an IP address"]);

    // The name is that of another subnet's host too, and of one that an IPv4 phone cannot reach.
    let host = |address: &str| json!({"address": address, "names": ["wiki.example"]});
    lab.patch(
        "subnet/engineering",
        json!({"spec": {"hosts": [host("192.0.2.10")]}}),
    )?;
    let finance = json!({"cidrs": ["192.0.2.128/25", "2001:db8:f::/64"], "hosts": [host("2001:db8:f::140"), host("192.0.2.140")]});
    lab.patch("subnet/finance", json!({"spec": finance}))?;
    for team in ["finance", "engineering"] {
        lab.edit("phone-1", json!({"metadata": {"labels": {"team": team}}}))?;
        lab.until("phone-1", team, |ue| {
            is_settled(ue)
                && ue
                    .established("internet")
                    .is_some_and(|s| json!(s.subnets) == json!([team]))
        })?;
        assert_eq!(
            verdicts(&lab, "phone-1 wiki.example:80", 0)?,
            "office-0:to_subnet office-0:sent_downlink"
        );
    }

    let exemptions = json!([{"name": "portal", "flows": [{"protocol": "TCP", "port": 443}]}]);
    lab.edit(
        "phone-2",
        json!({"spec": {"dataOff": true, "exemptions": exemptions}}),
    )
    .and_then(|_| lab.settled("phone-2"))?;
    assert_eq!(
        verdicts(&lab, "phone-2 203.0.113.10:80", 1)?,
        "east-0:data_off"
    );
    lab.apiserver
        .baton("trace phone-2 203.0.113.10:443")?
        .assert_prints(0, &["but this is exempt"]);

    lab.edit(
        "phone-2",
        json!({"spec": {"exemptions": [{"name": "portal", "serverNames": ["care.example"]}]}}),
    )
    .and_then(|_| lab.settled("phone-2"))?;
    lab.apiserver
        .baton("trace phone-2 203.0.113.10:443")?
        .assert_prints(0, &["only if it names an exempt server"]);

    lab.edit_attachment("phone-1", json!({"state": "Idle"}))
        .and_then(|_| lab.settled("phone-1"))?;
    lab.apiserver
        .baton("trace phone-1 203.0.113.10")?
        .assert_prints(0, &["buffered", "it is paged"]);
    for gateway in ["east-0", "office-0"] {
        for series in [
            "{outcome=\"buffered\"}",
            "{outcome=\"to_subnet\"}",
            "{outcome=\"to_data_network\"}",
            "{reason=\"data_off\"}",
        ] {
            assert_eq!(lab.metric(gateway, series)?, 0, "{series} at {gateway}");
        }
    }

    // A session that data off has spared does not stand in for the one that it has released.
    let pools = json!([{"pool": "east", "cidr": "100.66.0.0/24"}]);
    lab.apply(&object(
        "DataNetwork",
        "web",
        json!({"addressPools": pools, "dataOff": {"mode": "Release"}}),
    ))?;
    let sessions = ["web", "internet"].map(|name| json!({"name": name, "dataNetwork": name}));
    lab.edit(
        "phone-2",
        json!({"spec": {"sessions": sessions, "exemptions": null}}),
    )?;
    lab.until("phone-2", "released", |ue| {
        is_settled(ue) && ue.status.as_ref().is_some_and(|s| !s.released.is_empty())
    })?;
    lab.apiserver
        .baton("trace phone-2 203.0.113.10")?
        .assert_prints(1, &["web is released"]);
    assert_eq!(
        verdicts(&lab, "phone-2 203.0.113.10 --session internet", 1)?,
        "east-0:data_off"
    );

    lab.signal("east-0", Signal::SIGSTOP)?;
    assert_eq!(
        verdicts(&lab, "phone-2 203.0.113.10 --session internet", 2)?,
        "east-0:no_answer"
    );
    Ok(())
}

#[test]
fn a_capture_follows_one_ue_over_all_its_hops_and_keeps_its_bounds() -> Result<()> {
    let lab = campus()?;
    let (file, log) = (
        lab.apiserver.place.folder.join("ue.pcapng"),
        lab.apiserver.log("capture"),
    );
    let start = |flags: &str| {
        let _ = (std::fs::remove_file(&file), std::fs::remove_file(&log));
        let capture = Process::start_apart(
            lab.apiserver
                .baton_command(&format!("capture phone-1 {flags}"))?,
            &file,
            &log,
        )?;
        wait_for(|| Ok(std::fs::read_to_string(&log)?.contains("at east-0, office-0, west-0")))?;
        anyhow::Ok(capture)
    };
    let finish = |mut capture: Process| {
        eventually(|| capture.exit().context("it runs on")).map(|status| assert!(status.success()))
    };
    let read = |filter: &str| {
        let mut tshark = std::process::Command::new("tshark");
        tshark
            .args([
                "-Y",
                filter,
                "-T",
                "fields",
                "-e",
                "frame.interface_name",
                "-e",
                "frame.comment",
                "-r",
            ])
            .arg(&file);
        anyhow::Ok(
            run(&mut tshark, "")?
                .split_whitespace()
                .collect::<Vec<_>>()
                .join(" "),
        )
    };
    let echo = |phone, count: u32| {
        shell(
            &lab,
            phone,
            &format!("ping -n -c{count} -i0.002 -W30 {INTERNET}"),
        )
    };
    echo("phone-1", 3)?;
    let counters = lab
        .apiserver
        .baton("describe phone-1 -o json")?
        .assert_prints(0, &[])
        .json()?["sessions"][0]["counters"]
        .take();
    assert_eq!(
        json!([
            counters["east-0"]["uplinkBytes"],
            counters["office-0"]["downlinkPackets"]
        ]),
        json!([3 * 84, 3])
    );

    let mut capture = start("")?;
    echo("phone-1", 1).and(echo("phone-2", 5))?;
    knock(&lab, "phone-1", FINANCE).and_then(|()| lab.dropped("office-0", "subnet_forbidden"))?;
    lab.hand_over("phone-1", "enb-west")
        .and_then(|_| echo("phone-1", 1))?;
    wait_for(|| Ok(read("icmp.type == 0")?.ends_with("west-0: sent_downlink west-0")))?;
    capture
        .signal(Signal::SIGINT)
        .and_then(|()| finish(capture))?;
    let out = |first| {
        format!("{first} {first}: relayed_uplink {first} east-0 east-0: to_data_network east-0")
    };
    assert_eq!(
        read("icmp.type == 8")?,
        format!("{} {}", out("office-0"), out("west-0"))
    );
    assert_eq!(
        read("udp.dstport == 9")?,
        "office-0 office-0: dropped, subnet_forbidden"
    );
    assert!(read("gtp.message == 0xfe")?.contains("end_marker"));
    assert_eq!(read("_ws.malformed")?, "");

    let capture = start("--max-size 4K")?;
    echo("phone-1", 50).and_then(|_| finish(capture))?;
    assert!((3000..=4096).contains(&file.metadata()?.len()) && !read("icmp")?.is_empty());
    finish(start("--duration 1s")?)?;
    let capture = start("--count 5")?;
    echo("phone-1", 5).and_then(|_| finish(capture))?;
    assert_eq!(
        run(
            std::process::Command::new("tshark").arg("-r").arg(&file),
            ""
        )?
        .lines()
        .count(),
        5
    );

    // A reader that stops holds up neither traffic nor the gateways' acknowledgements.
    let mut capture = start("--duration 1h --max-size 1G")?;
    capture.signal(Signal::SIGSTOP)?;
    (0..3).try_for_each(|_| check_connectivity(&lab, "phone-1", INTERNET).map(drop))?;
    lab.hand_over("phone-1", "enb-east")
        .and_then(|_| lab.hand_over("phone-1", "enb-west"))?;
    drop(capture);

    if engine() != baton_crds::Engine::UserSpace {
        let fast = || lab.metric("west-0", "verdicts_total{engine=\"fast_path\"}");
        let before = fast()?;
        wait_for(|| Ok(echo("phone-1", 5).and_then(|_| fast())? > before))?;
    }
    Ok(())
}
