//! What `kubectl baton` learns from gateways, on either engine: traces, counters and captures.

use std::{fs, path::PathBuf, process::Command};

use anyhow::{Context, Result};
use baton_crds::Engine;
use baton_e2e::{
    eventually,
    lab::{FINANCE, INTERNET, Lab, Options, engine},
    network::ipv6_counterpart,
    process::{Process, run},
    wait_for,
};
use baton_simulator::mobility::is_settled;
use nix::sys::signal::Signal;
use serde_json::json;

use crate::support::{
    packets::{check_connectivity, send_datagram, shell},
    setup::{apply_object, campus, edit_ue, patch_spec, set_state, set_team},
    status::{read_log, ue_address, until_subnets},
};

/// The exit code of a trace whose packet gets through.
const DELIVERED: i32 = 0;
/// The exit code of a trace whose packet does not.
const DROPPED: i32 = 1;
/// The exit code of a trace that could not be made.
const FAILED: i32 = 2;

/// Runs a trace that must exit with `code`, and returns each gateway's verdict, out and back.
fn trace_verdicts(lab: &Lab, arguments: &str, code: i32) -> Result<String> {
    let output = lab.apiserver.baton(&format!("trace {arguments} -o json"))?;
    let trace = output.assert_prints(code, &[]).json()?;
    let mut verdicts = Vec::new();
    for direction in ["uplink", "reply"] {
        let Some(steps) = trace[direction].as_array() else {
            continue;
        };
        for step in steps {
            let gateway = step["gateway"].as_str().context("no gateway")?;
            let verdict = step["verdict"].as_str().context("no verdict")?;
            verdicts.push(format!("{gateway}:{verdict}"));
        }
    }
    Ok(verdicts.join(" "))
}

/// Runs a trace, and asserts that it exits with `code` and prints each of `parts`.
#[track_caller]
fn assert_trace_prints(lab: &Lab, arguments: &str, code: i32, parts: &[&str]) -> Result<()> {
    let output = lab.apiserver.baton(&format!("trace {arguments}"))?;
    output.assert_prints(code, parts);
    Ok(())
}

#[test]
fn a_trace_gives_each_gateways_verdict_and_leaves_no_mark() -> Result<()> {
    // Either operator may be the one that the API server picks.
    let lab = Lab::campus(Options {
        standby: true,
        ..Options::default()
    })?;
    check_traces_in_the_campus(&lab)?;
    check_traces_by_host_name(&lab)?;
    check_traces_with_data_off(&lab)?;

    set_state(&lab, "phone-1", "Idle")?;
    let parts = ["buffered", "it is paged"];
    assert_trace_prints(&lab, "phone-1 203.0.113.10", DELIVERED, &parts)?;

    // None of these traces has been counted as traffic.
    for gateway in ["east-0", "office-0"] {
        for series in [
            r#"{outcome="buffered"}"#,
            r#"{outcome="to_subnet"}"#,
            r#"{outcome="to_data_network"}"#,
            r#"{reason="data_off"}"#,
        ] {
            assert_eq!(lab.metric(gateway, series)?, 0, "{series} at {gateway}");
        }
    }

    check_trace_of_a_released_session(&lab)?;

    // A gateway that does not answer is named.
    lab.signal("east-0", Signal::SIGSTOP)?;
    assert_eq!(
        trace_verdicts(&lab, "phone-2 203.0.113.10 --session internet", FAILED)?,
        "east-0:no_answer"
    );
    Ok(())
}

/// Traces to open and closed destinations, naming the UE by name, by IMSI and by address.
fn check_traces_in_the_campus(lab: &Lab) -> Result<()> {
    assert_eq!(
        trace_verdicts(lab, "phone-1 203.0.113.10:443", DELIVERED)?,
        "office-0:relayed_uplink east-0:to_data_network east-0:sent_downlink office-0:sent_downlink"
    );
    assert_eq!(
        trace_verdicts(lab, "001010000000001 192.0.2.10", DELIVERED)?,
        "office-0:to_subnet office-0:sent_downlink"
    );

    // A trace to a subnet that does not admit the UE says whom it does admit.
    let address = ue_address(&lab.settled("phone-1")?);
    let parts = ["subnet_forbidden", "Subnet finance", "team=finance"];
    assert_trace_prints(lab, &format!("{address} 192.0.2.140"), DROPPED, &parts)?;
    let parts = ["data network instead", "team=engineering"];
    assert_trace_prints(lab, "phone-2 192.0.2.10", DROPPED, &parts)?;

    assert_eq!(
        trace_verdicts(lab, "phone-2 198.18.0.22 -p udp --port 2152", DROPPED)?,
        "east-0:closed_destination"
    );
    assert_eq!(
        trace_verdicts(lab, &format!("phone-2 {address}"), DROPPED)?,
        "east-0:ue_to_ue"
    );

    let ipv6_server = ipv6_counterpart(INTERNET).context("this machine has no IPv6")?;
    let parts = ["no session with an IPv6"];
    assert_trace_prints(lab, &format!("phone-1 {ipv6_server}"), DROPPED, &parts)?;
    let parts = ["neither an IP address"];
    assert_trace_prints(lab, "phone-1 wiki.example", FAILED, &parts)
}

/// Traces to a name that three hosts have: one in each subnet, and one that needs IPv6.
fn check_traces_by_host_name(lab: &Lab) -> Result<()> {
    let names = ["wiki.example"];
    let engineering = json!({"hosts": [{"address": "192.0.2.10", "names": names}]});
    patch_spec(lab, "subnet/engineering", engineering)?;
    let finance = json!({
        "cidrs": ["192.0.2.128/25", "2001:db8:f::/64"],
        "hosts": [
            {"address": "2001:db8:f::140", "names": names},
            {"address": "192.0.2.140", "names": names},
        ],
    });
    patch_spec(lab, "subnet/finance", finance)?;

    // The trace goes to whichever the phone can reach.
    for team in ["finance", "engineering"] {
        set_team(lab, "phone-1", team)?;
        until_subnets(lab, "phone-1", &[team])?;
        assert_eq!(
            trace_verdicts(lab, "phone-1 wiki.example:80", DELIVERED)?,
            "office-0:to_subnet office-0:sent_downlink"
        );
    }
    Ok(())
}

/// Switches phone-2's data off, and traces packets that are blocked, exempt, and perhaps exempt.
fn check_traces_with_data_off(lab: &Lab) -> Result<()> {
    let by_port = json!({"name": "portal", "flows": [{"protocol": "TCP", "port": 443}]});
    let spec = json!({"dataOff": true, "exemptions": [by_port]});
    edit_ue(lab, "phone-2", spec)?;
    assert_eq!(
        trace_verdicts(lab, "phone-2 203.0.113.10:80", DROPPED)?,
        "east-0:data_off"
    );
    let parts = ["but this is exempt"];
    assert_trace_prints(lab, "phone-2 203.0.113.10:443", DELIVERED, &parts)?;

    let by_name = json!({"name": "portal", "serverNames": ["care.example"]});
    edit_ue(lab, "phone-2", json!({"exemptions": [by_name]}))?;
    let parts = ["only if it names an exempt server"];
    assert_trace_prints(lab, "phone-2 203.0.113.10:443", DELIVERED, &parts)
}

/// Checks that a session that data off has kept does not stand in for one that it has released.
fn check_trace_of_a_released_session(lab: &Lab) -> Result<()> {
    let network = json!({
        "addressPools": [{"pool": "east", "cidr": "100.66.0.0/24"}],
        "dataOff": {"mode": "Release"},
    });
    apply_object(lab, "DataNetwork", "web", network)?;
    let sessions = ["web", "internet"].map(|name| json!({"name": name, "dataNetwork": name}));
    let spec = json!({"sessions": sessions, "exemptions": null});
    lab.edit("phone-2", json!({"spec": spec}))?;
    lab.until("phone-2", "released", |ue| {
        let status = ue.status.as_ref();
        is_settled(ue) && status.is_some_and(|status| !status.released.is_empty())
    })?;

    assert_trace_prints(lab, "phone-2 203.0.113.10", DROPPED, &["web is released"])?;
    assert_eq!(
        trace_verdicts(lab, "phone-2 203.0.113.10 --session internet", DROPPED)?,
        "east-0:data_off"
    );
    Ok(())
}

#[test]
fn a_capture_follows_one_ue_over_all_its_hops_and_keeps_its_bounds() -> Result<()> {
    let lab = campus()?;

    // `describe` shows each gateway's counters. An echo request has 84 bytes.
    send_pings(&lab, "phone-1", 3)?;
    let output = lab.apiserver.baton("describe phone-1 -o json")?;
    let description = output.assert_prints(0, &[]).json()?;
    let counters = &description["sessions"][0]["counters"];
    assert_eq!(counters["east-0"]["uplinkBytes"], 3 * 84);
    assert_eq!(counters["office-0"]["downlinkPackets"], 3);

    check_capture_through_a_handover(&lab)?;
    check_capture_bounds(&lab)?;

    // A reader that stops holds up neither traffic nor the gateways' acknowledgements.
    let mut capture = start_capture(&lab, "--duration 1h --max-size 1G")?;
    capture.signal(Signal::SIGSTOP)?;
    for _ in 0..3 {
        check_connectivity(&lab, "phone-1", INTERNET)?;
    }
    lab.hand_over("phone-1", "enb-east")?;
    lab.hand_over("phone-1", "enb-west")?;
    drop(capture);

    // Once the capture has ended, the UE's packets take the fast path again.
    if engine() != Engine::UserSpace {
        let fast_path_packets = r#"verdicts_total{engine="fast_path"}"#;
        let before = lab.metric("west-0", fast_path_packets)?;
        wait_for(|| {
            send_pings(&lab, "phone-1", 5)?;
            Ok(lab.metric("west-0", fast_path_packets)? > before)
        })?;
    }
    Ok(())
}

/// Checks that a capture holds phone-1's packets at every hop of two paths, and no other phone's.
fn check_capture_through_a_handover(lab: &Lab) -> Result<()> {
    let mut capture = start_capture(lab, "")?;
    send_pings(lab, "phone-1", 1)?;
    send_pings(lab, "phone-2", 5)?;
    send_datagram(lab, "phone-1", FINANCE)?;
    lab.dropped("office-0", "subnet_forbidden")?;
    lab.hand_over("phone-1", "enb-west")?;
    send_pings(lab, "phone-1", 1)?;
    wait_for(|| {
        let echo_replies = read_capture(lab, "icmp.type == 0")?;
        Ok(echo_replies.ends_with("west-0: sent_downlink west-0"))
    })?;
    capture.signal(Signal::SIGINT)?;
    until_capture_ends(capture)?;

    // Each gateway shows an echo request as it enters, with the verdict, and again as it leaves.
    assert_eq!(
        read_capture(lab, "icmp.type == 8")?,
        "office-0 office-0: relayed_uplink office-0 east-0 east-0: to_data_network east-0 \
         west-0 west-0: relayed_uplink west-0 east-0 east-0: to_data_network east-0"
    );
    assert_eq!(
        read_capture(lab, "udp.dstport == 9")?,
        "office-0 office-0: dropped, subnet_forbidden"
    );
    assert!(read_capture(lab, "gtp.message == 0xfe")?.contains("end_marker"));
    assert_eq!(read_capture(lab, "_ws.malformed")?, "");
    Ok(())
}

/// Checks that a capture ends by itself at its size, its duration or its count of packets.
fn check_capture_bounds(lab: &Lab) -> Result<()> {
    let capture = start_capture(lab, "--max-size 4K")?;
    send_pings(lab, "phone-1", 50)?;
    until_capture_ends(capture)?;
    let size = capture_file(lab).metadata()?.len();
    assert!((3000..=4096).contains(&size), "{size}");
    assert!(!read_capture(lab, "icmp")?.is_empty());

    until_capture_ends(start_capture(lab, "--duration 1s")?)?;

    let capture = start_capture(lab, "--count 5")?;
    send_pings(lab, "phone-1", 5)?;
    until_capture_ends(capture)?;
    let packets = run(Command::new("tshark").arg("-r").arg(capture_file(lab)), "")?;
    assert_eq!(packets.lines().count(), 5);
    Ok(())
}

/// Returns the path of the file that each capture is written to.
fn capture_file(lab: &Lab) -> PathBuf {
    lab.apiserver.instance.folder.join("ue.pcapng")
}

/// Starts `kubectl baton capture phone-1`, and waits until every gateway takes part.
fn start_capture(lab: &Lab, flags: &str) -> Result<Process> {
    // A process's output is appended, so the last capture's files must go, if there are any.
    let file = capture_file(lab);
    let log = lab.apiserver.log("capture");
    let _ = fs::remove_file(&file);
    let _ = fs::remove_file(&log);

    let command = lab
        .apiserver
        .baton_command(&format!("capture phone-1 {flags}"))?;
    let capture = Process::start_with_separate_logs(command, &file, &log)?;
    wait_for(|| Ok(read_log(lab, "capture")?.contains("at east-0, office-0, west-0")))?;
    Ok(capture)
}

/// Waits until a capture has exited, and asserts that it succeeded.
fn until_capture_ends(mut capture: Process) -> Result<()> {
    let exit = eventually(|| capture.exit_status().context("it runs on"))?;
    assert!(exit.success());
    Ok(())
}

/// Returns the gateway and the comment of each captured packet that a display filter matches.
fn read_capture(lab: &Lab, filter: &str) -> Result<String> {
    let mut tshark = Command::new("tshark");
    tshark.args(["-Y", filter, "-T", "fields"]);
    tshark.args(["-e", "frame.interface_name", "-e", "frame.comment"]);
    tshark.arg("-r").arg(capture_file(lab));
    let fields = run(&mut tshark, "")?;
    Ok(fields.split_whitespace().collect::<Vec<_>>().join(" "))
}

/// Pings the internet's server from a phone.
fn send_pings(lab: &Lab, phone: &str, count: u32) -> Result<()> {
    let ping = format!("ping -n -c{count} -i0.002 -W30 {INTERNET}");
    shell(lab, phone, &ping)?;
    Ok(())
}
