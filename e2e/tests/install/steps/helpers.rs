//! Reads and edits the chart's release, which is in the namespace `baton`.

use anyhow::{Context, Result, ensure};
use baton_crds::GatewayPool;
use baton_e2e::{cluster::Cluster, eventually};
use k8s_openapi::api::core::v1::Pod;
use kube::ResourceExt;
use serde_json::{Value, json};

/// Runs kubectl in the release's namespace. The arguments are split at white space.
pub fn kubectl(cluster: &Cluster, arguments: &str) -> Result<String> {
    cluster.apiserver.kubectl(&format!("-n baton {arguments}"))
}

/// Reads fields of objects with a JSONPath template. `objects` is as for `kubectl get`.
pub fn get(cluster: &Cluster, objects: &str, json_path: &str) -> Result<String> {
    kubectl(cluster, &format!("get {objects} -o jsonpath={json_path}"))
}

/// Merges `spec` into the spec of an object, such as `gatewaypool east`.
pub fn patch_spec(cluster: &Cluster, object: &str, spec: Value) -> Result<()> {
    let patch = json!({"spec": spec});
    kubectl(cluster, &format!("patch {object} --type=merge -p {patch}"))?;
    Ok(())
}

/// Waits until a gateway's pod is ready and its pool shows it so, and returns the pod.
pub fn wait_for_gateway(cluster: &Cluster, name: &str) -> Result<Value> {
    wait_for_gateway_where(cluster, name, |_| true)
}

/// Waits like [`wait_for_gateway`], for a pod that also meets `condition`.
pub fn wait_for_gateway_where(
    cluster: &Cluster,
    name: &str,
    condition: impl Fn(&Value) -> bool,
) -> Result<Value> {
    eventually(|| {
        let pods = cluster.apiserver.list::<Pod>("baton")?;
        let pod = json!(pods.iter().find(|pod| pod.name_any() == name));
        let is_ready = container_status(&pod)["ready"] == true;
        let is_terminating = !pod["metadata"]["deletionTimestamp"].is_null();
        ensure!(
            is_ready && !is_terminating && condition(&pod),
            "pod {name} is {pod}"
        );
        ensure!(
            pool_shows_ready(cluster, name, pod_ip(&pod)?)?,
            "{name} is not in status"
        );
        Ok(pod)
    })
}

/// Whether a pool's status shows this gateway as ready at this address.
fn pool_shows_ready(cluster: &Cluster, name: &str, address: &str) -> Result<bool> {
    for pool in cluster.apiserver.list::<GatewayPool>("baton")? {
        let Some(status) = pool.status else {
            continue;
        };
        for gateway in status.gateways {
            if gateway.name.0 == name && gateway.ready && json!(gateway.address) == address {
                return Ok(true);
            }
        }
    }
    Ok(false)
}

/// The spec of a gateway pod's one container.
pub fn container(pod: &Value) -> &Value {
    &pod["spec"]["containers"][0]
}

/// The status of a gateway pod's one container.
pub fn container_status(pod: &Value) -> &Value {
    &pod["status"]["containerStatuses"][0]
}

pub fn pod_ip(pod: &Value) -> Result<&str> {
    let address = pod["status"]["podIP"].as_str();
    address.context("the pod has no address")
}

/// The name of the operator's pod that holds the Lease.
pub fn leader_pod(cluster: &Cluster) -> Result<String> {
    let holder = get(cluster, "lease baton-operator", "{.spec.holderIdentity}")?;
    let (host_name, _) = holder.split_once('_').context("no pod leads")?;
    Ok(host_name.to_owned())
}

/// Runs `ping` with these arguments as one of the simulator's UEs.
pub fn ping_from(cluster: &Cluster, ue: &str, arguments: &str) -> Result<String> {
    kubectl(
        cluster,
        &format!("exec deploy/baton-simulator -- ip netns exec baton-{ue} ping {arguments}"),
    )
}

/// Runs the simulator's demo, and checks that its UEs used a relay and a local gateway.
pub fn run_demo(cluster: &Cluster) -> Result<()> {
    let output = kubectl(
        cluster,
        "exec deploy/baton-simulator -- baton-simulator demo",
    )?;
    ensure!(
        output.contains("(Relay) => east-0 (Anchor)") && output.contains("office-0 (Local)"),
        "{output}"
    );
    Ok(())
}
