//! A two-node Kubernetes cluster with real kubelets, containerd, kube-proxy and CoreDNS.

pub(crate) mod cgroups;
mod images;
mod node;

use std::{fs, process::Command};

use anyhow::{Result, ensure};
use node::Node;

use crate::{
    apiserver::{ApiServer, CORE, Instance},
    eventually,
    process::run,
    source, tool,
};

pub const NODES: [&str; 2] = ["node-1", "node-2"];

/// Everything stops and is removed when this is dropped.
pub struct Cluster {
    _nodes: Vec<Node>,
    pub apiserver: ApiServer,
}

impl Cluster {
    /// Each node holds each of Baton's images under the tags given for it.
    pub fn start(place: Instance, tags: fn(&str) -> &[&str]) -> Result<Self> {
        let mut apiserver = ApiServer::start(place, &[])?;
        let (scratch, kubeconfig) = (
            apiserver.scratch.path().to_owned(),
            apiserver.place.folder.join("kubeconfig"),
        );
        images::build(&scratch.join("images"), tags)?;

        let controller = |name| {
            let mut command = apiserver.command(tool(name)?);
            command
                .current_dir(apiserver.server_files()?)
                .args(["--leader-elect=false", "--secure-port=0", "--kubeconfig"])
                .arg(&kubeconfig);
            anyhow::Ok(command)
        };
        let (mut manager, scheduler) = (
            controller("kube-controller-manager")?,
            controller("kube-scheduler")?,
        );
        manager.args([
            "--service-account-private-key-file=accounts.key",
            "--root-ca-file=apiserver.crt",
        ]);
        manager.arg("--flex-volume-plugin-dir=volume-plugins");
        let zones =
            format!(".:53 {{\n kubernetes cluster.local {{\n kubeconfig {kubeconfig:?}\n }}\n}}\n");
        fs::write(scratch.join("Corefile"), zones)?;
        let mut dns = apiserver.command(tool("coredns")?);
        dns.current_dir(&scratch);
        apiserver.keep("kube-controller-manager", manager)?;
        apiserver.keep("kube-scheduler", scheduler)?;
        apiserver.keep("coredns", dns)?;

        let nodes = (0..NODES.len())
            .map(|index| Node::start(&apiserver, index))
            .collect::<Result<_>>()?;
        let cluster = Self {
            _nodes: nodes,
            apiserver,
        };
        for (index, name) in NODES.into_iter().enumerate() {
            let route = format!(
                "route add {} via {}",
                node::pod_range(index),
                node::address(index)
            );
            for host in NODES
                .into_iter()
                .chain(["core"])
                .filter(|host| *host != name)
            {
                cluster.apiserver.host(host).ip(&route)?;
            }
            cluster
                .apiserver
                .host(name)
                .ip(&format!("route add default via {CORE}"))?;
        }
        eventually(|| {
            cluster
                .apiserver
                .kubectl("wait --for=condition=Ready --timeout=0 nodes --all")?;
            let taints = cluster
                .apiserver
                .kubectl("get nodes -o jsonpath={..taints}")?;
            ensure!(taints.is_empty(), "{taints}");
            Ok(())
        })?;
        Ok(cluster)
    }

    /// A command as a user would run it: with a kubeconfig, and with kubectl and helm on the path.
    pub fn command(&self, program: impl AsRef<std::ffi::OsStr>) -> Command {
        let mut command = self.apiserver.command(program);
        let path = std::env::var("PATH").unwrap_or_default();
        command.env(
            "PATH",
            format!("{}:{path}", source("target/lab/bin").display()),
        );
        for folder in ["HELM_CACHE_HOME", "HELM_CONFIG_HOME", "HELM_DATA_HOME"] {
            command.env(folder, self.apiserver.scratch.path().join("helm"));
        }
        command
    }

    /// Runs outside the checkout. Arguments are split at white space.
    pub fn helm(&self, arguments: &str) -> Result<String> {
        run(
            self.command("helm")
                .current_dir(std::env::temp_dir())
                .args(arguments.split_whitespace()),
            "",
        )
    }
}
