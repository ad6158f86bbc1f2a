//! Tests the Helm chart's life on a two-node cluster, from install to uninstall.

use std::{collections::BTreeMap, fs, path::Path, process::Command};

use anyhow::Result;
use baton_e2e::{Netns, apiserver::Instance, cluster::Cluster, process::run};

use crate::steps::{access, gateway_pods, releases, s11};

/// The kernel settings, below `/proc/sys`, that a kubelet or kube-proxy would change if it could.
const KUBERNETES_SYSCTLS: [&str; 9] = [
    "vm/overcommit_memory",
    "vm/panic_on_oom",
    "kernel/panic",
    "kernel/panic_on_oops",
    "kernel/keys/root_maxkeys",
    "kernel/keys/root_maxbytes",
    "kernel/hostname",
    "net/nf_conntrack_max",
    "net/ipv4/ip_forward",
];

/// The folders that a node's programs would make if they could.
const KUBERNETES_FOLDERS: [&str; 5] = [
    "/var/lib/kubelet",
    "/var/lib/cni",
    "/var/log/pods",
    "/opt/containerd",
    "/usr/libexec/kubernetes",
];

/// The steps share one cluster, which is slow to start. Each builds on what the earlier ones left.
#[test]
fn the_chart_installs_carries_traffic_scales_upgrades_and_uninstalls() -> Result<()> {
    let instance = Instance::for_test();
    let machine_before = MachineState::read();
    let cluster = Cluster::start(instance.clone(), image_tags)?;

    releases::an_older_chart_installs(&cluster)?;
    gateway_pods::gateways_on_different_nodes_carry_the_demo(&cluster)?;
    access::gateways_and_the_operator_have_few_privileges(&cluster)?;
    access::the_plugin_reaches_the_leader_through_the_api_server(&cluster)?;
    access::a_ue_cannot_reach_the_cluster(&cluster)?;
    access::a_gateway_gets_only_its_own_rules(&cluster)?;
    gateway_pods::drift_is_corrected(&cluster)?;
    gateway_pods::a_killed_container_goes_on_from_its_checkpoint(&cluster)?;
    gateway_pods::a_pod_gets_ipv6_forwarding_when_its_pool_asks(&cluster)?;
    gateway_pods::a_pool_scales_out_on_the_host_network(&cluster)?;
    gateway_pods::a_pool_scales_in_and_leaves_the_host_network_clean(&cluster)?;
    releases::an_upgrade_replaces_pods_and_crds(&cluster)?;
    s11::an_mme_attaches_a_guest_at_an_enb_that_is_learned(&cluster)?;
    releases::the_packaged_chart_runs_in_a_restricted_namespace(&cluster)?;
    releases::uninstalling_leaves_nothing_stuck(&cluster)?;

    drop(cluster);
    assert_eq!(MachineState::read(), machine_before);
    assert_no_namespace_or_cgroup_is_left(&instance)
}

/// The tags under which the nodes have an image. The tag `partial` lacks the gateway's image.
fn image_tags(image: &str) -> &'static [&'static str] {
    if image == "baton-gateway" {
        &["old", "new"]
    } else {
        &["old", "partial", "new"]
    }
}

/// The parts of this machine that the test cluster must leave as they were.
#[derive(Debug, Default, PartialEq)]
struct MachineState {
    /// The value of each of [`KUBERNETES_SYSCTLS`] that can be read.
    sysctls: BTreeMap<&'static str, String>,
    /// Those of [`KUBERNETES_FOLDERS`] that exist.
    folders: Vec<&'static str>,
}

impl MachineState {
    fn read() -> Self {
        let mut state = Self::default();
        for name in KUBERNETES_SYSCTLS {
            if let Ok(value) = fs::read_to_string(format!("/proc/sys/{name}")) {
                state.sysctls.insert(name, value);
            }
        }
        for folder in KUBERNETES_FOLDERS {
            if Path::new(folder).exists() {
                state.folders.push(folder);
            }
        }
        state
    }
}

/// Checks that a cluster that has stopped has left no network namespace and no cgroup behind.
fn assert_no_namespace_or_cgroup_is_left(instance: &Instance) -> Result<()> {
    for netns in Netns::all() {
        assert!(!netns.0.starts_with(&instance.name), "{}", netns.0);
    }
    let mut find = Command::new("find");
    find.args(["/sys/fs/cgroup", "-ignore_readdir_race"]);
    find.arg("-name").arg(format!("{}-*", instance.name));
    assert_eq!(run(&mut find, "")?, "");
    Ok(())
}
