//! A two-node Kubernetes cluster with real kubelets, containerd, kube-proxy and CoreDNS.

pub(crate) mod cgroups;
mod images;
mod node;

use std::{fs, process::Command};

use anyhow::{Result, ensure};
use node::Node;

use crate::{
    eventually,
    process::run,
    rig::{CORE, Place, Rig},
    source, tool,
};

pub const NODES: [&str; 2] = ["node-1", "node-2"];

/// Everything stops and is removed when this is dropped.
pub struct Cluster {
    _nodes: Vec<Node>,
    pub rig: Rig,
}

impl Cluster {
    /// Each node holds each of Baton's images under the tags given for it.
    pub fn start(place: Place, tags: fn(&str) -> &[&str]) -> Result<Self> {
        let mut rig = Rig::start(place, &[])?;
        let (scratch, kubeconfig) = (
            rig.scratch.path().to_owned(),
            rig.place.folder.join("kubeconfig"),
        );
        images::build(&scratch.join("images"), tags)?;

        let controller = |name| {
            let mut command = rig.command(tool(name)?);
            command
                .current_dir(rig.server_files()?)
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
        let mut dns = rig.command(tool("coredns")?);
        dns.current_dir(&scratch);
        rig.keep("kube-controller-manager", manager)?;
        rig.keep("kube-scheduler", scheduler)?;
        rig.keep("coredns", dns)?;

        let nodes = (0..NODES.len())
            .map(|index| Node::start(&rig, index))
            .collect::<Result<_>>()?;
        let cluster = Self { _nodes: nodes, rig };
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
                cluster.rig.host(host).ip(&route)?;
            }
            cluster
                .rig
                .host(name)
                .ip(&format!("route add default via {CORE}"))?;
        }
        eventually(|| {
            cluster
                .rig
                .kubectl("wait --for=condition=Ready --timeout=0 nodes --all")?;
            let taints = cluster.rig.kubectl("get nodes -o jsonpath={..taints}")?;
            ensure!(taints.is_empty(), "{taints}");
            Ok(())
        })?;
        Ok(cluster)
    }

    /// A command as a user would run it: with a kubeconfig, and with kubectl and helm on the path.
    pub fn command(&self, program: impl AsRef<std::ffi::OsStr>) -> Command {
        let mut command = self.rig.command(program);
        let path = std::env::var("PATH").unwrap_or_default();
        command.env(
            "PATH",
            format!("{}:{path}", source("target/lab/bin").display()),
        );
        for folder in ["HELM_CACHE_HOME", "HELM_CONFIG_HOME", "HELM_DATA_HOME"] {
            command.env(folder, self.rig.scratch.path().join("helm"));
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
