//! A two-node Kubernetes cluster with real kubelets, containerd, kube-proxy and CoreDNS.

pub(crate) mod cgroups;
mod images;
mod node;

use std::{ffi::OsStr, fs, process::Command};

use anyhow::{Result, ensure};
use node::Node;

use crate::{
    apiserver::{ApiServer, CORE, Instance},
    eventually,
    paths::tools_folder,
    process::run,
    tool,
};

/// The names of the cluster's nodes, which are also their hosts' names.
pub const NODES: [&str; 2] = ["node-1", "node-2"];

/// A running cluster. Everything stops and is removed when this is dropped.
pub struct Cluster {
    _nodes: Vec<Node>,
    /// The cluster's API server, which has no CRDs until a test installs the chart.
    pub apiserver: ApiServer,
}

impl Cluster {
    /// Starts a cluster, and waits until its nodes can run pods.
    ///
    /// Each node holds each of Baton's images, under the tags that `tags` gives for its name.
    pub fn start(instance: Instance, tags: fn(&str) -> &[&str]) -> Result<Self> {
        let mut apiserver = ApiServer::start(instance, &[])?;
        images::build(&apiserver.scratch.path().join("images"), tags)?;
        start_controllers(&mut apiserver)?;
        start_coredns(&mut apiserver)?;

        let nodes = (0..NODES.len())
            .map(|index| Node::start(&apiserver, index))
            .collect::<Result<_>>()?;
        let cluster = Self {
            _nodes: nodes,
            apiserver,
        };
        cluster.add_routes()?;
        eventually(|| cluster.ensure_nodes_are_schedulable())?;
        Ok(cluster)
    }

    /// A command as a user would run it: with a kubeconfig, and with kubectl and helm on the path.
    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = self.apiserver.command(program);
        let path = std::env::var("PATH").unwrap_or_default();
        command.env("PATH", format!("{}:{path}", tools_folder().display()));
        for variable in ["HELM_CACHE_HOME", "HELM_CONFIG_HOME", "HELM_DATA_HOME"] {
            command.env(variable, self.apiserver.scratch.path().join("helm"));
        }
        command
    }

    /// Runs helm outside the checkout, and returns its output. Arguments are split at white space.
    pub fn helm(&self, arguments: &str) -> Result<String> {
        let mut helm = self.command("helm");
        helm.current_dir(std::env::temp_dir())
            .args(arguments.split_whitespace());
        run(&mut helm, "")
    }

    /// Routes each node's pods from every other host, and gives each node a default route.
    fn add_routes(&self) -> Result<()> {
        for (index, name) in NODES.into_iter().enumerate() {
            let pods = node::pod_range(index);
            let route_to_pods = format!("route add {pods} via {}", node::address(index));
            for host in NODES.into_iter().chain(["core"]) {
                if host != name {
                    self.apiserver.host(host).ip(&route_to_pods)?;
                }
            }
            let node = self.apiserver.host(name);
            node.ip(&format!("route add default via {CORE}"))?;
        }
        Ok(())
    }

    /// Fails unless every node is ready and has no taint.
    fn ensure_nodes_are_schedulable(&self) -> Result<()> {
        let apiserver = &self.apiserver;
        apiserver.kubectl("wait --for=condition=Ready --timeout=0 nodes --all")?;
        let taints = apiserver.kubectl("get nodes -o jsonpath={..taints}")?;
        ensure!(taints.is_empty(), "{taints}");
        Ok(())
    }
}

/// Starts kube-controller-manager and kube-scheduler.
fn start_controllers(apiserver: &mut ApiServer) -> Result<()> {
    let mut manager = controller_command(apiserver, "kube-controller-manager")?;
    manager.args([
        "--service-account-private-key-file=accounts.key",
        "--root-ca-file=apiserver.crt",
        "--flex-volume-plugin-dir=volume-plugins",
    ]);
    let scheduler = controller_command(apiserver, "kube-scheduler")?;
    apiserver.start_companion("kube-controller-manager", manager)?;
    apiserver.start_companion("kube-scheduler", scheduler)
}

/// A command with the flags that kube-controller-manager and kube-scheduler share.
fn controller_command(apiserver: &ApiServer, name: &str) -> Result<Command> {
    let mut command = apiserver.command(tool(name)?);
    command
        .current_dir(apiserver.keys_folder()?)
        .args(["--leader-elect=false", "--secure-port=0", "--kubeconfig"])
        .arg(apiserver.instance.kubeconfig());
    Ok(command)
}

/// Starts CoreDNS in the host `core`, for the zone `cluster.local`.
fn start_coredns(apiserver: &mut ApiServer) -> Result<()> {
    let kubeconfig = apiserver.instance.kubeconfig();
    let corefile =
        format!(".:53 {{\n kubernetes cluster.local {{\n kubeconfig {kubeconfig:?}\n }}\n}}\n");
    fs::write(apiserver.scratch.path().join("Corefile"), corefile)?;
    let mut command = apiserver.command(tool("coredns")?);
    command.current_dir(apiserver.scratch.path());
    apiserver.start_companion("coredns", command)
}
