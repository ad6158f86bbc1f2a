//! The pod that a gateway should have.

use anyhow::Result;
use baton_crds::{FastPath, NetworkMode};
use k8s_openapi::api::core::v1::Pod;
use kube::ResourceExt;
use serde_json::json;

use super::{Member, secrets::secret_name};

/// A digest of everything that can change only by replacing the pod.
pub const TEMPLATE: &str = "baton.dev/template";
const HTTP_PORT: u16 = 9152;
/// After a drain's deadline: for the last sessions to move, and for usage records to be handed in.
const STOPPING_SECONDS: u32 = 30;
/// The default and the limit of a gateway's `--fast-path-sessions`.
const USUAL_ROOM: u32 = 1 << 17;
const MOST_ROOM: u32 = 1 << 24;

#[derive(Debug, clap::Args)]
pub struct PodSettings {
    /// The gateways' image. Without it the operator makes no pods, and you run every gateway
    #[arg(
        long = "gateway-image",
        env = "BATON_GATEWAY_IMAGE",
        requires = "operator_address"
    )]
    pub image: Option<String>,
    /// Where gateway pods find this operator
    #[arg(long, env = "BATON_OPERATOR_ADDRESS", value_name = "HOST:PORT")]
    operator_address: Option<String>,
    /// The pull policy of the gateways' image
    #[arg(
        long = "gateway-pull-policy",
        env = "BATON_GATEWAY_PULL_POLICY",
        default_value = "IfNotPresent"
    )]
    #[arg(value_parser = ["Always", "IfNotPresent", "Never"])]
    pull_policy: String,
    /// Secrets with which to pull it
    #[arg(
        long = "gateway-pull-secrets",
        env = "BATON_GATEWAY_PULL_SECRETS",
        value_delimiter = ','
    )]
    pull_secrets: Vec<String>,
    /// How gateways write logs
    #[arg(long, env = "BATON_GATEWAY_LOG_FORMAT", default_value = "text", value_parser = ["text", "json"])]
    gateway_log_format: String,
}

impl PodSettings {
    pub(super) fn pod(&self, member: &Member) -> Result<Pod> {
        let (pool, network) = (&member.pool.spec, &member.pool.spec.network);
        let on_host = network.mode == NetworkMode::Host;
        let placement = pool.placement.clone().unwrap_or_default();
        let metadata = member.metadata(member.name.to_string());
        let own_address = json!({"fieldRef": {"fieldPath": "status.podIP"}});
        let link = match &network.interface {
            Some(name) => json!({"name": "BATON_INTERFACE", "value": name}),
            None => json!({"name": "BATON_BIND_ADDRESS", "valueFrom": own_address}),
        };
        let probe = |path| json!({"httpGet": {"path": path, "port": "http"}, "timeoutSeconds": 3});
        let mut readiness = probe("/readyz");
        readiness["periodSeconds"] = json!(1);
        let fast_path = network.fast_path.unwrap_or_default();
        let capabilities = if fast_path == FastPath::Disabled {
            &["NET_ADMIN"][..]
        } else {
            &["NET_ADMIN", "BPF", "PERFMON"]
        };
        let mut container = json!({
            "name": "gateway",
            "image": self.image,
            "imagePullPolicy": self.pull_policy,
            "args": [
                format!("--operator={}", self.operator_address.as_deref().unwrap_or_default()),
                "--state-dir=/var/lib/baton",
                format!("--fast-path={fast_path:?}").to_lowercase(),
                format!("--http-listen=$(POD_IP):{HTTP_PORT}"),
                format!("--log-format={}", self.gateway_log_format),
            ],
            "env": [{"name": "POD_IP", "valueFrom": own_address}, link],
            // On the host's network these become host ports, which keeps two gateways off one node.
            "ports": [
                {"name": "gtpu", "containerPort": 2152, "protocol": "UDP"},
                {"name": "http", "containerPort": HTTP_PORT},
            ],
            "resources": pool.resources.as_ref().map_or(json!({
                "requests": {"cpu": "100m", "memory": "64Mi"},
            }), |r| json!(r)),
            "livenessProbe": probe("/healthz"),
            "readinessProbe": readiness,
            "terminationMessagePolicy": "FallbackToLogsOnError",
            "securityContext": {
                // Kubernetes grants added capabilities to root alone.
                "runAsUser": 0,
                "capabilities": {"drop": ["ALL"], "add": capabilities},
                "allowPrivilegeEscalation": false,
                "readOnlyRootFilesystem": true,
                "seccompProfile": {"type": "RuntimeDefault"},
            },
            "volumeMounts": [
                {"name": "credentials", "mountPath": "/etc/baton", "readOnly": true},
                {"name": "tun", "mountPath": "/dev/net/tun"},
                {"name": "state", "mountPath": "/var/lib/baton"},
            ],
        });
        if let Some((room, args)) = pool
            .capacity
            .filter(|room| *room > USUAL_ROOM)
            .zip(container["args"].as_array_mut())
        {
            args.push(json!(format!(
                "--fast-path-sessions={}",
                room.min(MOST_ROOM)
            )));
        }
        let apart = json!({
            "labelSelector": {"matchLabels": metadata.labels},
            "topologyKey": "kubernetes.io/hostname",
        });
        let forwarding = network
            .ipv6_forwarding
            .then(|| json!({"sysctls": [{"name": "net.ipv6.conf.all.forwarding", "value": "1"}]}));
        let spec = json!({
            "securityContext": forwarding,
            "containers": [container],
            "volumes": [
                {"name": "credentials", "secret": {"secretName": secret_name(&member.name), "defaultMode": 0o400}},
                {"name": "tun", "hostPath": {"path": "/dev/net/tun", "type": "CharDevice"}},
                {"name": "state", "emptyDir": {}},
            ],
            "hostNetwork": on_host,
            "dnsPolicy": if on_host { "ClusterFirstWithHostNet" } else { "ClusterFirst" },
            "automountServiceAccountToken": false,
            "enableServiceLinks": false,
            "imagePullSecrets": Vec::from_iter(self.pull_secrets.iter().map(|name| json!({"name": name}))),
            "nodeSelector": placement.node_selector,
            "tolerations": placement.tolerations,
            "affinity": {
                "nodeAffinity": placement.node_affinity,
                "podAntiAffinity": {
                    "preferredDuringSchedulingIgnoredDuringExecution": [{"weight": 100, "podAffinityTerm": apart}],
                },
            },
        });

        let mut pod = Pod {
            metadata,
            spec: Some(serde_json::from_value(spec)?),
            status: None,
        };
        if !network.attachments.is_empty() {
            pod.annotations_mut().insert(
                "k8s.v1.cni.cncf.io/networks".into(),
                json!(network.attachments).to_string(),
            );
        }
        let digest = ring::digest::digest(
            &ring::digest::SHA256,
            &serde_json::to_vec(&(&pod.spec, pod.annotations()))?,
        );
        pod.annotations_mut().insert(
            TEMPLATE.into(),
            digest.as_ref()[..8]
                .iter()
                .map(|byte| format!("{byte:02x}"))
                .collect(),
        );
        // After the digest, so that hurrying one drain does not replace every pod.
        pod.spec
            .get_or_insert_default()
            .termination_grace_period_seconds =
            Some((pool.drain_seconds + STOPPING_SECONDS).into());
        Ok(pod)
    }
}

#[cfg(test)]
mod tests {
    use baton_crds::GatewayName;

    use super::*;

    #[test]
    fn a_pod_has_room_for_its_pools_capacity() -> Result<()> {
        let settings = PodSettings {
            image: None,
            operator_address: None,
            pull_policy: "Never".into(),
            pull_secrets: Vec::new(),
            gateway_log_format: "text".into(),
        };
        for (capacity, room) in [
            (1000, None),
            (200_000, Some("200000")),
            (u32::MAX, Some("16777216")),
        ] {
            let pool = serde_json::from_value(
                json!({"metadata": {"name": "east"}, "spec": {"capacity": capacity}}),
            )?;
            let pod = json!(settings.pod(&Member {
                name: GatewayName("east-0".into()),
                pool: &pool
            })?);
            let args = pod["spec"]["containers"][0]["args"]
                .as_array()
                .into_iter()
                .flatten();
            assert_eq!(
                args.filter_map(|arg| arg.as_str()?.strip_prefix("--fast-path-sessions="))
                    .next(),
                room
            );
        }
        Ok(())
    }
}
