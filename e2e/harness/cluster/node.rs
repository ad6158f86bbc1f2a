//! Configures one node of the cluster, and starts `e2e/node.sh` to run it.

use std::{fs, path::Path};

use anyhow::Result;
use serde_json::{Value, json};

use super::{NODES, cgroups::Cgroups, images::SANDBOX_IMAGE};
use crate::{
    apiserver::{ApiServer, CORE},
    network,
    paths::tools_folder,
    process::{Process, inside},
    source,
};

/// A script that joins the groups in `$CGROUPS`, and runs its arguments in a new cgroup namespace.
const JOIN_CGROUPS: &str = r#"IFS=:; for group in $CGROUPS; do echo 0 >"$group/cgroup.procs"; done
            exec unshare --cgroup "$@""#;

/// A running node, which stops when this is dropped.
pub struct Node {
    /// The process whose death ends the node's PID namespace, and so every pod.
    _process: Process,
    _cgroups: Cgroups,
}

/// The address of the node with this index in [`NODES`].
pub fn address(index: usize) -> String {
    format!("198.18.0.{}", 31 + index)
}

/// The range of the pods' addresses on the node with this index in [`NODES`].
pub fn pod_range(index: usize) -> String {
    format!("10.244.{}.0/24", 1 + index)
}

impl Node {
    /// Starts the node with this index in [`NODES`], without waiting for it.
    pub fn start(apiserver: &ApiServer, index: usize) -> Result<Self> {
        let name = NODES[index];
        let address = address(index);
        let host = apiserver.network.add_host(name)?;
        let prefix = format!("{address}/24");
        apiserver.network.plug(&host, "transport", &[&prefix])?;
        network::set_sysctl(&host, "ipv4/ip_forward", "1")?;

        let object = json!({
            "apiVersion": "v1",
            "kind": "Node",
            "metadata": {"name": name},
            "spec": {"podCIDR": pod_range(index)},
        });
        apiserver.kubectl_with("create -f -", &object.to_string())?;

        let config_folder = apiserver.scratch.path().join(name);
        write_configuration(&config_folder, index)?;
        let logs = apiserver.instance.folder.join("logs").join(name);
        fs::create_dir_all(&logs)?;

        let cgroups = Cgroups::create(&host.0)?;
        let path = format!("{}:/usr/sbin:/usr/bin:/sbin:/bin", tools_folder().display());
        let mut command = inside(&host, "unshare");
        command
            .args(["--pid", "--fork", "--kill-child", "--mount-proc", "--uts"])
            // The groups are joined after the fork, since in cgroup version 2 the node's group must
            // end up with no process of its own.
            .args(["sh", "-ec", JOIN_CGROUPS, "sh"])
            .arg(source("e2e/node.sh"))
            .args([name, &address])
            .arg(logs)
            .current_dir(config_folder)
            .env("CGROUPS", std::env::join_paths(&cgroups.0)?)
            .env("PATH", path)
            .env("KUBECONFIG", apiserver.instance.kubeconfig());
        Ok(Self {
            _process: Process::start(command, &apiserver.log(name))?,
            _cgroups: cgroups,
        })
    }
}

/// Writes the files that `e2e/node.sh` expects in its working folder.
fn write_configuration(folder: &Path, index: usize) -> Result<()> {
    let cni_folder = folder.join("cni");
    fs::create_dir_all(&cni_folder)?;
    fs::write(
        cni_folder.join("pods.conflist"),
        cni_config(index).to_string(),
    )?;
    fs::write(
        folder.join("containerd.toml"),
        containerd_config(&cni_folder),
    )?;
    fs::write(folder.join("kubelet.json"), kubelet_config().to_string())?;
    Ok(())
}

/// The CNI configuration of a node, which gives each pod a veth pair and a routed address.
fn cni_config(index: usize) -> Value {
    json!({
        "cniVersion": "1.0.0",
        "name": "pods",
        "plugins": [{
            "type": "ptp",
            "ipam": {
                "type": "host-local",
                "subnet": pod_range(index),
                "routes": [{"dst": "0.0.0.0/0"}],
            },
        }],
    })
}

/// The configuration of a node's containerd.
fn containerd_config(cni_folder: &Path) -> String {
    let cni_folder = cni_folder.display();
    format!(
        r#"version = 2
disabled_plugins = ["io.containerd.internal.v1.opt"]
[plugins."io.containerd.grpc.v1.cri"]
sandbox_image = "{SANDBOX_IMAGE}"
restrict_oom_score_adj = true
disable_apparmor = true
[plugins."io.containerd.grpc.v1.cri".cni]
bin_dir = "/usr/lib/cni"
conf_dir = "{cni_folder}"
"#
    )
}

/// The configuration of a node's kubelet.
fn kubelet_config() -> Value {
    json!({
        "apiVersion": "kubelet.config.k8s.io/v1beta1",
        "kind": "KubeletConfiguration",
        // The kubelet needs no authentication, since only the API server can reach it.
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
