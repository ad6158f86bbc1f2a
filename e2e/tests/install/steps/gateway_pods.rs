//! The steps that check how the operator runs gateways' pods.

use std::fs;

use anyhow::{Context, Result, bail, ensure};
use baton_e2e::{
    cluster::{Cluster, NODES},
    eventually,
    process::{inside, run},
};
use nix::{
    sys::signal::{Signal, kill},
    unistd::Pid,
};
use serde_json::{Value, json};

use super::helpers::{
    container, container_status, get, kubectl, patch_spec, ping_from, pod_ip, run_demo,
    wait_for_gateway, wait_for_gateway_where,
};

/// Pins the pools to nodes and limits their memory, and then runs the demo across the nodes.
pub fn gateways_on_different_nodes_carry_the_demo(cluster: &Cluster) -> Result<()> {
    let placements = [("east", "node-1"), ("west", "node-2"), ("office", "node-2")];
    for (pool, node) in placements {
        let spec = json!({
            "placement": {"nodeSelector": {"kubernetes.io/hostname": node}},
            "resources": {"limits": {"memory": "256Mi"}},
        });
        patch_spec(cluster, &format!("gatewaypool {pool}"), spec)?;
    }
    for (pool, node) in placements {
        let pod = wait_for_gateway_where(cluster, &format!("{pool}-0"), |pod| {
            pod["spec"]["nodeSelector"].is_object()
        })?;
        assert_eq!(pod["spec"]["nodeName"], node);
        assert_eq!(container(&pod)["resources"]["limits"]["memory"], "256Mi");
    }
    run_demo(cluster)
}

/// Deletes a gateway's pod, edits its image and removes its label. The operator undoes each.
pub fn drift_is_corrected(cluster: &Cluster) -> Result<()> {
    for damage in [
        "delete pod west-0",
        "set image pod/west-0 gateway=baton-gateway:new",
    ] {
        let old = wait_for_gateway(cluster, "west-0")?;
        kubectl(cluster, damage)?;
        let new = wait_for_gateway_where(cluster, "west-0", |pod| {
            pod["metadata"]["uid"] != old["metadata"]["uid"]
        })?;
        assert_eq!(container(&new)["image"], "baton-gateway:old");
    }

    kubectl(
        cluster,
        "run mine --image=baton-gateway:none --image-pull-policy=Never \
         -l app.kubernetes.io/name=baton-gateway",
    )?;
    kubectl(cluster, "label pod west-0 app.kubernetes.io/name-")?;
    wait_for_gateway_where(cluster, "west-0", |pod| {
        pod["metadata"]["labels"]["app.kubernetes.io/name"] == "baton-gateway"
    })?;
    // A pod that only shares the label is not the operator's to delete.
    let deleted_at = get(cluster, "pod mine", "{.metadata.deletionTimestamp}")?;
    assert_eq!(deleted_at, "");
    kubectl(cluster, "delete pod mine --now")?;
    Ok(())
}

/// Kills an anchor's process. No packet may be lost while the kubelet restarts the container.
pub fn a_killed_container_goes_on_from_its_checkpoint(cluster: &Cluster) -> Result<()> {
    let pod = wait_for_gateway(cluster, "east-0")?;
    let container_url = container_status(&pod)["containerID"].as_str();
    let (_runtime, container_id) = container_url
        .and_then(|url| url.split_once("://"))
        .context("no container")?;
    let gateway_process = process_in_container(container_id)?;

    ping_from(cluster, "phone-2", "-c1 -i0.02 -W5 203.0.113.10")?;
    kill(gateway_process, Signal::SIGKILL)?;
    let output = ping_from(cluster, "phone-2", "-c150 -i0.02 -W5 203.0.113.10")?;
    assert!(output.contains(" 0% packet loss"), "{output}");

    wait_for_gateway_where(cluster, "east-0", |pod| {
        container_status(pod)["restartCount"] == 1
    })?;
    let log = kubectl(cluster, "logs east-0")?;
    assert!(log.contains("forwards from its checkpoint"), "{log}");
    assert!(!log.contains("WARN"), "{log}");
    Ok(())
}

/// Finds the process whose cgroup bears this container's ID.
fn process_in_container(container_id: &str) -> Result<Pid> {
    for entry in fs::read_dir("/proc")?.flatten() {
        if let Ok(pid) = entry.file_name().to_string_lossy().parse()
            && let Ok(cgroups) = fs::read_to_string(entry.path().join("cgroup"))
            && cgroups.contains(container_id)
        {
            return Ok(Pid::from_raw(pid));
        }
    }
    bail!("no process")
}

/// Gives a Subnet an IPv6 prefix. Its pool warns until it turns IPv6 forwarding on.
pub fn a_pod_gets_ipv6_forwarding_when_its_pool_asks(cluster: &Cluster) -> Result<()> {
    let dual_stack = json!({"cidrs": ["192.0.2.128/25", "2001:db8:f::/64"]});
    patch_spec(cluster, "subnet finance", dual_stack)?;
    eventually(|| {
        let warnings = get(cluster, "gatewaypool office", "{..warnings}")?;
        ensure!(warnings.contains("network.ipv6Forwarding"), "{warnings}");
        Ok(())
    })?;

    let forwarding = json!({"network": {"ipv6Forwarding": true}});
    patch_spec(cluster, "gatewaypool office", forwarding)?;
    wait_for_gateway_where(cluster, "office-0", |pod| {
        pod["spec"]["securityContext"]["sysctls"].is_array()
    })?;
    eventually(|| {
        let warnings = get(cluster, "gatewaypool office", "{..warnings}")?;
        ensure!(!warnings.contains("network.ipv6Forwarding"), "{warnings}");
        Ok(())
    })
}

/// Moves a pool to the host network and scales it to two, which must take one node each.
pub fn a_pool_scales_out_on_the_host_network(cluster: &Cluster) -> Result<()> {
    let spec = json!({"placement": null, "network": {"mode": "Host", "interface": "transport"}});
    patch_spec(cluster, "gatewaypool west", spec)?;
    kubectl(cluster, "scale gatewaypool west --replicas=2")?;

    let mut addresses = Vec::new();
    for name in ["west-0", "west-1"] {
        let pod = wait_for_gateway_where(cluster, name, |pod| pod["spec"]["hostNetwork"] == true)?;
        addresses.push(pod_ip(&pod)?.to_owned());
    }
    addresses.sort();
    assert_eq!(addresses, ["198.18.0.31", "198.18.0.32"]);

    run_demo(cluster)?;
    eventually(|| {
        kubectl(
            cluster,
            "wait pdb/baton-gateway --timeout=0 --for=jsonpath={.status.disruptionsAllowed}=1",
        )
    })?;
    Ok(())
}

/// Takes that pool back to one pod on the pod network. No nftables table may stay on a node.
pub fn a_pool_scales_in_and_leaves_the_host_network_clean(cluster: &Cluster) -> Result<()> {
    // The cluster has no Multus, so this shows only that the pod asks for the attachment.
    let attachments = json!([{"name": "n6", "interface": "n6"}]);
    let network = json!({"mode": "Pod", "interface": null, "attachments": attachments});
    let spec = json!({"replicas": 1, "network": network});
    patch_spec(cluster, "gatewaypool west", spec)?;
    wait_for_gateway_where(cluster, "west-0", |pod| {
        requested_attachments(pod).as_ref() == Some(&attachments)
    })?;

    kubectl(
        cluster,
        "wait --for=delete pod/west-1 secret/baton-gateway-west-1 --timeout=60s",
    )?;
    for node in NODES {
        let mut nft = inside(&cluster.apiserver.host(node), "nft");
        let tables = run(nft.args(["list", "tables"]), "")?;
        assert!(!tables.contains("baton"), "{tables}");
    }
    Ok(())
}

/// The network attachments for which a pod's annotation asks Multus.
fn requested_attachments(pod: &Value) -> Option<Value> {
    let annotation = &pod["metadata"]["annotations"]["k8s.v1.cni.cncf.io/networks"];
    annotation.as_str()?.parse().ok()
}
