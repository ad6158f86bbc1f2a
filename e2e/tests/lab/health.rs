//! When something outside Baton loses packets, status says where, and a script can wait for edits.

use std::{
    process::Command,
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};
use baton_e2e::{
    eventually,
    lab::{ENGINEERING, INTERNET, Lab},
    network::set_sysctl,
    process::Process,
    traffic::ping,
};
use serde_json::json;

use crate::support::{
    packets::{check_connectivity, shell},
    setup::{CONTROL_STREAM, EAST, add_spare_station, campus, edit_pool, patch_spec, set_team},
    status::{until_kubectl_prints, until_metric_is, until_path},
};

/// How long a fault may take to show in its pool's status.
const REPORT_LIMIT: Duration = Duration::from_secs(15);

/// Waits until `kubectl baton status` exits with `code`, and has a line with these words in a row.
fn until_status_says(lab: &Lab, code: i32, words: &str) -> Result<()> {
    eventually(|| {
        let output = lab.apiserver.baton("status")?;
        let printed: Vec<&str> = output.stdout.split_whitespace().collect();
        let has_words = printed.join(" ").contains(words);
        ensure!(output.code == Some(code) && has_words, "{}", output.stdout);
        Ok(())
    })
}

/// Waits until a pool's status has a fault that says `text`. Fails if that takes too long.
fn until_fault(lab: &Lab, pool: &str, text: &str) -> Result<()> {
    let began = Instant::now();
    let get_faults = format!("get gatewaypool {pool} -o jsonpath={{..faults}}");
    until_kubectl_prints(lab, &get_faults, text)?;
    ensure!(began.elapsed() < REPORT_LIMIT, "{text:?} came late");
    Ok(())
}

#[test]
fn a_firewall_or_a_link_that_loses_packets_shows_in_status_metrics_and_traces() -> Result<()> {
    let lab = campus()?;
    until_status_says(&lab, 0, "All is well")?;

    // This is the policy that Docker gives a host.
    let firewall =
        "table inet other { chain f { type filter hook forward priority 0; policy drop; }; }";
    shell(&lab, "east-0", &format!("nft '{firewall}'"))?;
    let cause = "IPv4 traffic with DataNetwork internet is lost: a filter on the gateway's host";
    until_fault(&lab, "east", cause)?;
    let series = r#"gateway="east-0",place="DataNetwork",name="internet"}"#;
    until_metric_is(&lab, "operator", series, 1)?;
    let baton = |arguments| lab.apiserver.baton(arguments);
    baton("status")?.assert_prints(1, &["Gateway/east-0", cause]);
    baton("trace phone-1 203.0.113.10")?.assert_prints(1, &["east-0 reports a fault", cause]);
    baton("trace phone-1 203.0.113.10 --live --timeout 1s")?
        .assert_prints(1, &["left east-0, and no reply came", cause]);
    baton("trace phone-1 192.0.2.10")?.assert_prints(0, &["carries the packet"]);

    // A network whose filters are meant can be left untested.
    patch_spec(
        &lab,
        "datanetwork/internet",
        json!({"egress": {"selfTest": false}}),
    )?;
    until_status_says(&lab, 0, "All is well")?;

    let black_hole = lab.block("office-0", "udp dport 2152 meta length > 1400")?;
    until_fault(
        &lab,
        "office",
        "small packets reach east-0, but none as large",
    )?;
    baton("trace phone-1 203.0.113.10")?.assert_prints(1, &["office-0 reports a fault"]);
    baton("trace phone-2 203.0.113.10")?.assert_prints(0, &["carries the packet"]);
    drop(black_hole);
    until_status_says(&lab, 0, "All is well")
}

#[test]
fn a_silent_base_station_is_a_warning() -> Result<()> {
    let lab = campus()?;
    // This sends one request of the base station's own, and then nothing.
    add_spare_station(&lab)?;
    until_status_says(&lab, 0, "enb-east 198.18.0.11 answers 20")?;
    until_status_says(&lab, 0, "mine 198.18.0.98 silent 20")?;
    let warning = "it does not answer the GTP-U echo requests of east-0, and it was last heard at";
    let strict = lab.apiserver.baton("status --strict")?;
    strict.assert_prints(1, &["BaseStation/mine", warning]);
    Ok(())
}

#[test]
fn a_pod_behind_its_nodes_masquerade_is_linked_to_a_gateway_on_a_host() -> Result<()> {
    const NODE: &str = "198.18.0.22";
    const POD: &str = "10.244.1.2";
    let lab = campus()?;
    edit_pool(&lab, "east", json!({"network": {"mode": "Host"}}))?;

    // The host of west-0 becomes a node, and the gateway moves into a pod on it.
    lab.kill("west-0");
    let node = lab.host("west-0");
    let pod = lab.apiserver.network.add_host("pod")?;
    set_sysctl(&node, "ipv4/ip_forward", "1")?;
    let set_up_node = format!(
        "nft flush ruleset
        tc qdisc del dev transport clsact || true
        ip link add cni up type veth peer name eth0 netns {}
        ip address add 10.244.1.1/24 dev cni
        nft 'table ip cni {{ chain out {{ type nat hook postrouting priority 100; \
            ip saddr {POD} ip daddr != 198.18.0.12 masquerade; }}; }}'",
        pod.0
    );
    shell(&lab, "west-0", &set_up_node)?;
    pod.ip(&format!(
        "address add {POD}/24 dev eth0\nlink set eth0 up\nroute add default via 10.244.1.1"
    ))?;
    let route_to_pods = format!("route add 10.244.1.0/24 via {NODE}");
    lab.host("enb-west").ip(&route_to_pods)?;
    let (_, on_node) = lab.external("west-0")?;
    let mut in_pod = Command::new("ip");
    // The first three arguments are `netns exec` and the namespace.
    in_pod.args(["netns", "exec", &pod.0]);
    in_pod.args(on_node.get_args().skip(3));
    in_pod.arg(format!("--bind-address={POD}"));
    let _gateway = Process::start(in_pod, &lab.apiserver.log("pod"))?;

    // The pod speaks first, so all that it starts has the node's address.
    until_kubectl_prints(&lab, "get gatewaypool west -o jsonpath={..address}", POD)?;
    let is_masqueraded = format!("grep 'src={POD} dst={EAST} ' /proc/net/nf_conntrack");
    eventually(|| shell(&lab, "west-0", &is_masqueraded))?;
    lab.host("east-0").ip(&route_to_pods)?;

    // While no Node has that address, east-0 refuses it. Its own requests do not hide that.
    until_fault(&lab, "west", "no GTP-U echo passes between it and east-0")?;
    lab.apply(
        &json!({"apiVersion": "v1", "kind": "Node", "metadata": {"name": "n1"}}).to_string(),
    )?;
    let status = json!({"status": {"addresses": [{"type": "InternalIP", "address": NODE}]}});
    let patch = "patch node n1 --subresource=status --type=merge --patch-file=/dev/stdin";
    lab.apiserver.kubectl_with(patch, &status.to_string())?;
    until_status_says(&lab, 0, "All is well")?;
    lab.hand_over("phone-2", "enb-west")?;
    until_path(&lab, "phone-2", "west-0:Relay east-0:Anchor")?;
    check_connectivity(&lab, "phone-2", INTERNET)?;
    Ok(())
}

#[test]
fn a_script_can_wait_until_the_gateways_hold_an_edit() -> Result<()> {
    let lab = campus()?;
    let baton = |arguments| lab.apiserver.baton(arguments);
    let reaches_office = |phone| shell(&lab, phone, &format!("ping -c1 -W1 {ENGINEERING}")).is_ok();
    baton("wait -n elsewhere")?.assert_prints(2, &["has no GatewayPool"]);
    baton("wait")?.assert_prints(0, &["Every edit is in force"]);
    ping(&lab.host("phone-1"), ENGINEERING)?;

    let no_acks = lab.block("office-0", CONTROL_STREAM)?;
    set_team(&lab, "phone-1", "finance")?;
    baton("wait --timeout 1s")?.assert_prints(1, &["UserEquipment/phone-1 is still behind"]);
    drop(no_acks);
    baton("wait")?.assert_prints(0, &[]);
    assert!(!reaches_office("phone-1"));

    let no_acks = lab.block("office-0", CONTROL_STREAM)?;
    patch_spec(
        &lab,
        "subnet/engineering",
        json!({"access": [{"ues": ["phone-1"]}]}),
    )?;
    baton("wait --timeout 1s")?.assert_prints(1, &["Subnet/engineering is still behind"]);
    drop(no_acks);
    baton("wait")?.assert_prints(0, &[]);
    assert!(reaches_office("phone-1"));

    let no_acks = lab.block("office-0", CONTROL_STREAM)?;
    lab.apiserver.kubectl("delete subnet engineering")?;
    baton("wait --timeout 1s")?.assert_prints(1, &["is still behind"]);
    drop(no_acks);
    baton("wait")?.assert_prints(0, &[]);
    assert!(!reaches_office("phone-1"));
    Ok(())
}
