//! One node's configuration. `e2e/node.sh` runs it.

use std::fs;

use anyhow::Result;
use serde_json::json;

use super::{NODES, cgroups::Cgroups, images::SANDBOX};
use crate::{
    apiserver::{ApiServer, CORE},
    network,
    process::{Process, inside},
    source,
};

pub struct Node {
    /// Its death ends the node's PID namespace, and so every pod.
    _process: Process,
    _cgroups: Cgroups,
}

pub fn address(index: usize) -> String {
    format!("198.18.0.{}", 31 + index)
}

pub fn pod_range(index: usize) -> String {
    format!("10.244.{}.0/24", 1 + index)
}

impl Node {
    pub fn start(apiserver: &ApiServer, index: usize) -> Result<Self> {
        let (name, address) = (NODES[index], address(index));
        let host = apiserver.network.add_host(name)?;
        apiserver
            .network
            .plug(&host, "transport", &[&format!("{address}/24")])?;
        network::set(&host, "ipv4/ip_forward", "1")?;
        let spec = json!({"podCIDR": pod_range(index)});
        let object =
            json!({"apiVersion": "v1", "kind": "Node", "metadata": {"name": name}, "spec": spec});
        apiserver.kubectl_with("create -f -", &object.to_string())?;

        let (folder, logs) = (
            apiserver.scratch.path().join(name),
            apiserver.place.folder.join("logs").join(name),
        );
        fs::create_dir_all(folder.join("cni"))?;
        fs::create_dir_all(&logs)?;
        fs::write(
            folder.join("cni/pods.conflist"),
            pod_network(index).to_string(),
        )?;
        fs::write(
            folder.join("containerd.toml"),
            containerd(&folder.join("cni").display().to_string()),
        )?;
        fs::write(folder.join("kubelet.json"), kubelet().to_string())?;

        let cgroups = Cgroups::create(&host.0)?;
        let mut command = inside(&host, "unshare");
        command.args(["--pid", "--fork", "--kill-child", "--mount-proc", "--uts"]);
        // Joined after the fork, since in cgroup version 2 the node's group must end up empty.
        let join = r#"IFS=:; for group in $CGROUPS; do echo 0 >"$group/cgroup.procs"; done
            exec unshare --cgroup "$@""#;
        command
            .args(["sh", "-ec", join, "sh"])
            .env("CGROUPS", std::env::join_paths(&cgroups.0)?);
        command
            .arg(source("e2e/node.sh"))
            .args([name, &address])
            .arg(logs)
            .current_dir(folder);
        command.env(
            "PATH",
            format!(
                "{}:/usr/sbin:/usr/bin:/sbin:/bin",
                source("target/lab/bin").display()
            ),
        );
        command.env("KUBECONFIG", apiserver.place.folder.join("kubeconfig"));
        Ok(Self {
            _process: Process::start(command, &apiserver.log(name))?,
            _cgroups: cgroups,
        })
    }
}

fn pod_network(index: usize) -> serde_json::Value {
    let addresses =
        json!({"type": "host-local", "subnet": pod_range(index), "routes": [{"dst": "0.0.0.0/0"}]});
    json!({"cniVersion": "1.0.0", "name": "pods", "plugins": [{"type": "ptp", "ipam": addresses}]})
}

fn containerd(networks: &str) -> String {
    format!(
        r#"version = 2
disabled_plugins = ["io.containerd.internal.v1.opt"]
[plugins."io.containerd.grpc.v1.cri"]
sandbox_image = "{SANDBOX}"
restrict_oom_score_adj = true
disable_apparmor = true
[plugins."io.containerd.grpc.v1.cri".cni]
bin_dir = "/usr/lib/cni"
conf_dir = "{networks}"
"#
    )
}

fn kubelet() -> serde_json::Value {
    json!({
        "apiVersion": "kubelet.config.k8s.io/v1beta1",
        "kind": "KubeletConfiguration",
        // Only the API server can reach it.
        "authentication": {"anonymous": {"enabled": true}, "webhook": {"enabled": false}},
        "authorization": {"mode": "AlwaysAllow"},
        "allowedUnsafeSysctls": ["net.ipv6.conf.all.forwarding"],
        "cgroupDriver": "cgroupfs",
        "clusterDNS": [CORE],
        "clusterDomain": "cluster.local",
        "containerRuntimeEndpoint": "unix:///run/containerd/containerd.sock",
        "evictionHard": {"memory.available": "1Mi"},
        "failCgroupV1": false,
        "failSwapOn": false,
        "imageGCHighThresholdPercent": 100,
        "makeIPTablesUtilChains": false,
        "resolvConf": "",
        "volumePluginDir": "/var/lib/kubelet/volume-plugins",
    })
}
