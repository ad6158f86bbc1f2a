//! `kubectl baton trace --live` sends a real packet, and says how far it got.

use anyhow::Result;
use baton_e2e::{
    lab::{INTERNET, Lab},
    traffic::{self, ping},
    web,
};
use serde_json::json;

use crate::support::{
    packets::shell,
    setup::{campus, reconfigure, set_state},
    status::{current_ue, is_paged, ue_address},
    usage::{Usage, Volume, total, until_records},
};

/// Runs a live trace, and asserts that it exits with `code` and prints each of `parts`.
#[track_caller]
fn assert_probe(lab: &Lab, arguments: &str, code: i32, parts: &[&str]) -> Result<()> {
    let output = lab.apiserver.baton(&format!("trace --live {arguments}"))?;
    output.assert_prints(code, parts);
    Ok(())
}

#[test]
fn a_live_probe_reaches_the_server_and_never_the_phone_and_is_not_usage() -> Result<()> {
    let lab = campus()?;
    lab.serve(INTERNET)?;
    let counter =
        "table ip seen { chain in { type filter hook prerouting priority 0; counter; }; }";
    shell(&lab, "phone-1", &format!("nft '{counter}'"))?;
    let has_phone_got = |packets: &str| -> Result<bool> {
        Ok(shell(&lab, "phone-1", "nft list table ip seen")?.contains(packets))
    };

    let answered = ["203.0.113.10 answered, and the reply came back to office-0"];
    assert_probe(&lab, "phone-1 203.0.113.10", 0, &answered)?;
    assert_probe(
        &lab,
        &format!("phone-1 203.0.113.10:{}", web::PORT),
        0,
        &answered,
    )?;
    let half_open = shell(&lab, "internet", "ss -Htn state syn-recv")?;
    assert_eq!(half_open, "");
    assert_probe(
        &lab,
        "phone-1 192.0.2.10",
        0,
        &["to_subnet", "192.0.2.10 answered"],
    )?;
    for protocol in ["tcp", "udp"] {
        let arguments = format!("phone-1 203.0.113.10:7 -p {protocol}");
        assert_probe(&lab, &arguments, 0, &["the port is closed"])?;
    }

    // This server gets the datagram, and says nothing.
    let server = traffic::udp_socket(&lab.host("internet"), (INTERNET, 7))?;
    let no_reply = ["left east-0, and no reply came within 500 ms"];
    assert_probe(
        &lab,
        "phone-1 203.0.113.10:7 -p udp --timeout 500ms",
        1,
        &no_reply,
    )?;
    assert_eq!(traffic::receive(&server)?, b"");

    // The link carries Echo, so only a probe shows that it loses G-PDUs.
    for (host, lost) in [
        ("office-0", "The packet is lost on its way to east-0"),
        ("east-0", "The reply is lost on its way to office-0"),
    ] {
        let _rule = lab.block(host, "udp dport 2152 @th,72,8 255")?;
        assert_probe(
            &lab,
            "phone-1 203.0.113.10 --timeout 1s",
            1,
            &["not_arrived", lost],
        )?;
    }
    assert_probe(
        &lab,
        "phone-1 192.0.2.140",
        1,
        &["subnet_forbidden", "No probe was sent"],
    )?;
    assert!(has_phone_got("packets 0 ")?);

    // The phone's own ping is all that it gets, and all that is counted.
    ping(&lab.host("phone-1"), INTERNET)?;
    assert!(has_phone_got("packets 1 ")?);
    set_state(&lab, "phone-1", "Idle")?;
    assert_probe(&lab, "phone-1 203.0.113.10", 0, &["203.0.113.10 answered"])?;
    assert!(!is_paged(&current_ue(&lab, "phone-1")?));
    assert_eq!(lab.metric("office-0", "_buffered_bytes")?, 0);
    lab.apiserver.kubectl("delete ue phone-1")?;
    let records = until_records(&lab, "phone-1", |all| total(all, "core").uplink.packets > 0)?;
    let one_ping = Volume {
        packets: 1,
        bytes: 84,
    };
    let expected = Usage {
        uplink: one_ping,
        downlink: one_ping,
    };
    assert_eq!(total(&records, "core"), expected);
    assert_eq!(total(&records, "local"), Usage::default());
    Ok(())
}

#[test]
fn a_live_probe_is_not_sent_to_another_ue() -> Result<()> {
    let lab = campus()?;
    reconfigure(&lab, "datanetwork/internet", json!({"ueToUe": true}))?;
    let other = ue_address(&lab.settled("phone-2")?);
    let dry = lab.apiserver.baton(&format!("trace phone-1 {other}"))?;
    dry.assert_prints(0, &[]);
    assert_probe(
        &lab,
        &format!("phone-1 {other}"),
        2,
        &["only to a subnet or a data network"],
    )
}
