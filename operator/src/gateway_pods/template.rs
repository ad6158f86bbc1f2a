//! Builds the pod that a gateway should have.
//!
//! The pod carries a digest of its spec, and a pod with another digest is replaced. So any change
//! to what this module builds restarts every gateway at the next upgrade.

use anyhow::Result;
use baton_crds::{FastPath, GatewayPoolSpec, NetworkMode};
use k8s_openapi::api::core::v1::{Pod, PodSpec};
use kube::ResourceExt;
use ring::digest::{SHA256, digest};
use serde_json::{Value, json};

use super::{flags::PodFlags, member::Member};

/// The annotation with a digest of everything that can change only by replacing the pod.
pub const TEMPLATE_ANNOTATION: &str = "baton.dev/template";
/// The name of the gateway's container.
pub const CONTAINER_NAME: &str = "gateway";

/// How many bytes of the SHA-256 the template's digest keeps.
const DIGEST_BYTES: usize = 8;
/// The annotation that asks Multus for additional interfaces.
const MULTUS_ANNOTATION: &str = "k8s.v1.cni.cncf.io/networks";
/// The UDP port of GTP-U (TS 29.281, clause 4.4.2).
const GTPU_PORT: u16 = 2152;
/// The port of a gateway's probes and metrics.
const HTTP_PORT: u16 = 9152;
/// The time that a gateway gets after its drain's deadline, for the last sessions to move and for
/// its usage records to be handed in.
const SHUTDOWN_SECONDS: u32 = 30;
/// The default of a gateway's `--fast-path-sessions`.
const DEFAULT_FAST_PATH_SESSIONS: u32 = 1 << 17;
/// The highest value of a gateway's `--fast-path-sessions`.
const MAX_FAST_PATH_SESSIONS: u32 = 1 << 24;

/// The pod that a gateway should have.
pub fn wanted_pod(flags: &PodFlags, member: &Member) -> Result<Pod> {
    let pool = &member.pool.spec;
    let mut pod = Pod {
        metadata: member.object_metadata(member.name.to_string()),
        spec: Some(pod_spec(flags, member)?),
        status: None,
    };
    if !pool.network.attachments.is_empty() {
        let attachments = json!(pool.network.attachments).to_string();
        pod.annotations_mut()
            .insert(MULTUS_ANNOTATION.into(), attachments);
    }

    let digest = digest_of_template(&pod)?;
    pod.annotations_mut()
        .insert(TEMPLATE_ANNOTATION.into(), digest);

    // This stays out of the digest, so that hurrying one drain does not replace every pod.
    let grace_period = pool.drain_seconds + SHUTDOWN_SECONDS;
    let spec = pod.spec.get_or_insert_default();
    spec.termination_grace_period_seconds = Some(grace_period.into());
    Ok(pod)
}

/// The digest of a pod's spec and annotations, in hexadecimal.
fn digest_of_template(pod: &Pod) -> Result<String> {
    let template = serde_json::to_vec(&(&pod.spec, pod.annotations()))?;
    let hash = digest(&SHA256, &template);
    let bytes = &hash.as_ref()[..DIGEST_BYTES];
    Ok(bytes.iter().map(|byte| format!("{byte:02x}")).collect())
}

/// The pod's spec, without its termination grace period.
fn pod_spec(flags: &PodFlags, member: &Member) -> Result<PodSpec> {
    let pool = &member.pool.spec;
    let placement = pool.placement.clone().unwrap_or_default();
    let host_network = pool.network.mode == NetworkMode::Host;
    let dns_policy = if host_network {
        "ClusterFirstWithHostNet"
    } else {
        "ClusterFirst"
    };
    let security_context = if pool.network.ipv6_forwarding {
        json!({"sysctls": [{"name": "net.ipv6.conf.all.forwarding", "value": "1"}]})
    } else {
        Value::Null
    };
    let pull_secrets: Vec<Value> = flags
        .pull_secrets
        .iter()
        .map(|name| json!({"name": name}))
        .collect();

    let spec = json!({
        "securityContext": security_context,
        "containers": [container(flags, pool)],
        "volumes": [
            {
                "name": "credentials",
                "secret": {"secretName": member.secret_name(), "defaultMode": 0o400},
            },
            {"name": "tun", "hostPath": {"path": "/dev/net/tun", "type": "CharDevice"}},
            {"name": "state", "emptyDir": {}},
        ],
        "hostNetwork": host_network,
        "dnsPolicy": dns_policy,
        "automountServiceAccountToken": false,
        "enableServiceLinks": false,
        "imagePullSecrets": pull_secrets,
        "nodeSelector": placement.node_selector,
        "tolerations": placement.tolerations,
        "affinity": {
            "nodeAffinity": placement.node_affinity,
            "podAntiAffinity": spread_across_nodes(member),
        },
    });
    Ok(serde_json::from_value(spec)?)
}

/// The anti-affinity that prefers a node with no other gateway of the same pool.
fn spread_across_nodes(member: &Member) -> Value {
    json!({
        "preferredDuringSchedulingIgnoredDuringExecution": [{
            "weight": 100,
            "podAffinityTerm": {
                "labelSelector": {"matchLabels": member.labels()},
                "topologyKey": "kubernetes.io/hostname",
            },
        }],
    })
}

/// The gateway's container.
fn container(flags: &PodFlags, pool: &GatewayPoolSpec) -> Value {
    let resources = match &pool.resources {
        Some(resources) => json!(resources),
        None => json!({"requests": {"cpu": "100m", "memory": "64Mi"}}),
    };
    let mut readiness_probe = http_probe("/readyz");
    readiness_probe["periodSeconds"] = json!(1);

    json!({
        "name": CONTAINER_NAME,
        "image": flags.image,
        "imagePullPolicy": flags.pull_policy,
        "args": arguments(flags, pool),
        "env": environment(pool),
        // On the host's network these become host ports, which keeps two gateways off one node.
        "ports": [
            {"name": "gtpu", "containerPort": GTPU_PORT, "protocol": "UDP"},
            {"name": "http", "containerPort": HTTP_PORT},
        ],
        "resources": resources,
        "livenessProbe": http_probe("/healthz"),
        "readinessProbe": readiness_probe,
        "terminationMessagePolicy": "FallbackToLogsOnError",
        "securityContext": container_security_context(pool),
        "volumeMounts": [
            {"name": "credentials", "mountPath": "/etc/baton", "readOnly": true},
            {"name": "tun", "mountPath": "/dev/net/tun"},
            {"name": "state", "mountPath": "/var/lib/baton"},
        ],
    })
}

/// The gateway's command-line arguments.
fn arguments(flags: &PodFlags, pool: &GatewayPoolSpec) -> Vec<String> {
    let operator = flags.operator_address.as_deref().unwrap_or_default();
    // The gateway's flag takes the API's values in lower case.
    let fast_path = pool.network.fast_path.unwrap_or_default();
    let fast_path = fast_path.to_string().to_lowercase();
    let mut arguments = vec![
        format!("--operator={operator}"),
        "--state-dir=/var/lib/baton".to_owned(),
        format!("--fast-path={fast_path}"),
        format!("--http-listen=$(POD_IP):{HTTP_PORT}"),
        format!("--log-format={}", flags.gateway_log_format),
    ];
    if let Some(capacity) = pool.capacity
        && capacity > DEFAULT_FAST_PATH_SESSIONS
    {
        let sessions = capacity.min(MAX_FAST_PATH_SESSIONS);
        arguments.push(format!("--fast-path-sessions={sessions}"));
    }
    arguments
}

/// The gateway's environment, which binds GTP-U to the pool's interface or to the pod's address.
fn environment(pool: &GatewayPoolSpec) -> Value {
    let pod_ip = json!({"fieldRef": {"fieldPath": "status.podIP"}});
    let gtpu_binding = match &pool.network.interface {
        Some(interface) => json!({"name": "BATON_INTERFACE", "value": interface}),
        None => json!({"name": "BATON_BIND_ADDRESS", "valueFrom": pod_ip}),
    };
    json!([{"name": "POD_IP", "valueFrom": pod_ip}, gtpu_binding])
}

/// The least privileges with which the gateway can forward, and load its fast path if it has one.
fn container_security_context(pool: &GatewayPoolSpec) -> Value {
    let mut capabilities = vec!["NET_ADMIN"];
    if pool.network.fast_path.unwrap_or_default() != FastPath::Disabled {
        capabilities.extend(["BPF", "PERFMON"]);
    }
    json!({
        // Kubernetes grants added capabilities to root alone.
        "runAsUser": 0,
        "capabilities": {"drop": ["ALL"], "add": capabilities},
        "allowPrivilegeEscalation": false,
        "readOnlyRootFilesystem": true,
        "seccompProfile": {"type": "RuntimeDefault"},
    })
}

fn http_probe(path: &str) -> Value {
    json!({"httpGet": {"path": path, "port": "http"}, "timeoutSeconds": 3})
}

#[cfg(test)]
mod tests {
    use baton_crds::GatewayName;

    use super::*;

    /// The pod of the gateway `east-0`, in a pool with this spec.
    fn pod_in_pool(spec: Value) -> Result<Pod> {
        let flags = PodFlags {
            image: Some("baton-gateway:1".into()),
            operator_address: Some("baton-operator:7443".into()),
            pull_policy: "Never".into(),
            pull_secrets: vec!["registry".into()],
            gateway_log_format: "text".into(),
        };
        let pool = serde_json::from_value(json!({"metadata": {"name": "east"}, "spec": spec}))?;
        let member = Member {
            name: GatewayName("east-0".into()),
            pool: &pool,
        };
        wanted_pod(&flags, &member)
    }

    #[test]
    fn a_pod_has_room_for_its_pools_capacity() -> Result<()> {
        for (capacity, expected) in [
            (1000, None),
            (200_000, Some("200000")),
            (u32::MAX, Some("16777216")),
        ] {
            let pod = pod_in_pool(json!({"capacity": capacity}))?;
            let container = pod.spec.unwrap().containers.remove(0);
            let arguments = container.args.unwrap();
            let sessions = arguments
                .iter()
                .find_map(|argument| argument.strip_prefix("--fast-path-sessions="));
            assert_eq!(sessions, expected);
        }
        Ok(())
    }

    /// A digest that changes restarts every gateway at the next upgrade.
    #[test]
    fn the_templates_digest_is_that_of_the_last_release() -> Result<()> {
        let specs = [
            json!({}),
            json!({"network": {"fastPath": "Disabled"}}),
            json!({"network": {"fastPath": "TC"}}),
            json!({"network": {"attachments": [{"name": "n6", "interface": "n6"}]}}),
            json!({
                "capacity": 200_000,
                "resources": {"limits": {"memory": "256Mi"}},
                "placement": {"nodeSelector": {"site": "east"}, "tolerations": [{"key": "edge"}]},
                "network": {
                    "mode": "Host",
                    "interface": "n3",
                    "ipv6Forwarding": true,
                    "fastPath": "XDP",
                },
            }),
        ];
        let mut digests = Vec::new();
        for spec in specs {
            digests.push(pod_in_pool(spec)?.annotations()[TEMPLATE_ANNOTATION].clone());
        }
        let released = [
            "c37bb5f7a216ae1a",
            "c1daaac04db82f0c",
            "e272d15a576803fc",
            "8aea4e0083fd30ee",
            "dcf7401df307c8ac",
        ];
        assert_eq!(digests, released);
        Ok(())
    }
}
