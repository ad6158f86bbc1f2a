//! The steps that check what pods, users, UEs and gateways may reach.

use std::fs;

use anyhow::{Context, Result};
use baton_e2e::{WAIT_TIMEOUT, cluster::Cluster, eventually, fake_gateway::FakeGateway, web};
use serde_json::{Value, json};

use super::helpers::{
    container, get, kubectl, leader_pod, patch_spec, ping_from, pod_ip, wait_for_gateway,
};

/// The address of the cluster's second node.
const NODE_ADDRESS: &str = "198.18.0.32";
/// The cluster IP of the Service `kubernetes`.
const API_SERVICE_ADDRESS: &str = "10.96.0.1";

/// Checks a gateway's capabilities, which must suffice for its fast path, and the operator's RBAC.
pub fn gateways_and_the_operator_have_few_privileges(cluster: &Cluster) -> Result<()> {
    let pod = wait_for_gateway(cluster, "east-0")?;
    let security_context = &container(&pod)["securityContext"];
    assert_eq!(security_context["privileged"], Value::Null);
    assert_eq!(
        security_context["capabilities"],
        json!({"drop": ["ALL"], "add": ["NET_ADMIN", "BPF", "PERFMON"]})
    );
    assert_eq!(pod["metadata"]["ownerReferences"][0]["kind"], "GatewayPool");
    assert_eq!(get(cluster, "gatewaypools", "{..engine}")?, "TC TC TC");

    assert!(operator_can(
        cluster,
        "patch userequipments --subresource=status"
    ));
    for action in [
        "patch userequipments",
        "delete gatewaypools",
        "get secrets -n default",
        "create pods -n kube-system",
        "patch nodes",
    ] {
        assert!(!operator_can(cluster, action), "{action}");
    }
    Ok(())
}

/// Whether RBAC lets the operator do this, in the words of `kubectl auth can-i`.
fn operator_can(cluster: &Cluster, action: &str) -> bool {
    let account = "system:serviceaccount:baton:baton-operator";
    kubectl(cluster, &format!("auth can-i {action} --as {account}")).is_ok()
}

/// Traces, captures and probes as a user who has only one of the chart's roles.
pub fn the_plugin_reaches_the_leader_through_the_api_server(cluster: &Cluster) -> Result<()> {
    kubectl(
        cluster,
        "create rolebinding ada --user=ada --role=baton-capture",
    )?;
    eventually(|| kubectl(cluster, "auth can-i list ue --as ada"))?;

    let apiserver = &cluster.apiserver;
    let trace = apiserver.baton("-n baton --as ada trace phone-2 203.0.113.10")?;
    trace.assert_prints(0, &["east-0", "to_data_network"]);
    let capture = apiserver.baton("-n baton --as ada capture phone-2 -d 1s")?;
    capture.assert_prints(0, &["at east-0, office-0, west-0"]);

    // Sending in a subscriber's name is a right of its own.
    let live_trace = "-n baton --as ada trace phone-2 203.0.113.10 --live";
    let refused = apiserver.baton(live_trace)?;
    refused.assert_prints(2, &["needs the Role baton-probe"]);
    kubectl(cluster, "delete rolebinding ada")?;
    kubectl(
        cluster,
        "create rolebinding ada --user=ada --role=baton-probe",
    )?;
    eventually(|| {
        kubectl(
            cluster,
            "auth can-i create sa/baton-probe --subresource=token --as ada",
        )
    })?;
    let probe = apiserver.baton(live_trace)?;
    probe.assert_prints(0, &["203.0.113.10 answered"]);

    kubectl(cluster, "delete rolebinding ada")?;
    Ok(())
}

/// Pings pods, a node and a Service from a UE, and then opens the node to the data network.
pub fn a_ue_cannot_reach_the_cluster(cluster: &Cluster) -> Result<()> {
    let east = wait_for_gateway(cluster, "east-0")?;
    let west = wait_for_gateway(cluster, "west-0")?;
    let anchor = pod_ip(&east)?;
    let destinations = [anchor, pod_ip(&west)?, NODE_ADDRESS, API_SERVICE_ADDRESS];

    let drops_before = closed_destination_drops(cluster, anchor)?;
    for destination in destinations {
        assert!(ping_once(cluster, destination).is_err(), "{destination}");
    }
    assert_eq!(
        closed_destination_drops(cluster, anchor)?,
        drops_before + destinations.len()
    );

    let allow_node = json!({"egress": {"allow": [format!("{NODE_ADDRESS}/32")]}});
    patch_spec(cluster, "datanetwork internet", allow_node)?;
    eventually(|| ping_once(cluster, NODE_ADDRESS))?;
    Ok(())
}

fn ping_once(cluster: &Cluster, destination: &str) -> Result<String> {
    ping_from(cluster, "phone-2", &format!("-c1 -W1 {destination}"))
}

/// How many packets the gateway at this address has dropped because their destination is closed.
fn closed_destination_drops(cluster: &Cluster, gateway: &str) -> Result<usize> {
    let client = cluster.apiserver.host("core");
    let server = format!("{gateway}:9152").parse()?;
    let metrics = web::fetch(&client, server, "/metrics", WAIT_TIMEOUT)?;
    let line = metrics
        .lines()
        .find(|line| line.contains("closed_destination"))
        .context("no such metric")?;
    let (_, value) = line.rsplit_once(' ').context("no value")?;
    Ok(value.parse()?)
}

/// Connects as the gateway of a new External pool, which has no sessions and gets no pod.
pub fn a_gateway_gets_only_its_own_rules(cluster: &Cluster) -> Result<()> {
    let apiserver = &cluster.apiserver;
    let pool = json!({
        "apiVersion": "baton.dev/v1alpha1",
        "kind": "GatewayPool",
        "metadata": {"name": "edge"},
        "spec": {"network": {"mode": "External"}},
    });
    apiserver.kubectl_with("-n baton create -f -", &pool.to_string())?;

    let leader = leader_pod(cluster)?;
    let leader_address = get(cluster, &format!("pod {leader}"), "{.status.podIP}")?;
    let operator = format!("{leader_address}:7443").parse()?;
    let credentials = apiserver.credentials("baton", "edge-0")?;
    let connect = || FakeGateway::connect(apiserver, operator, &credentials, [198, 18, 0, 1]);

    // The operator honours a Secret only once its own watch has shown it.
    let first_update = eventually(|| apiserver.wait(connect()?.refuse_next()))?;
    assert!(first_update.snapshot);
    assert!(first_update.put.is_empty());

    fs::remove_file(credentials.join("tls.key"))?;
    assert!(connect().is_err());
    assert!(kubectl(cluster, "get pod edge-0").is_err());
    kubectl(cluster, "delete gatewaypool edge")?;
    Ok(())
}
