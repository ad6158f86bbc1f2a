//! The steps that install, upgrade and uninstall Helm releases.

use std::{fs, process::Command};

use anyhow::{Context, Result, ensure};
use baton_e2e::{cluster::Cluster, eventually, process::run, source};

use super::helpers::{
    container, get, kubectl, leader_pod, ping_from, run_demo, wait_for_gateway_where,
};

/// Installs a copy of the chart in which one CRD differs, so that the upgrade has one to replace.
pub fn an_older_chart_installs(cluster: &Cluster) -> Result<()> {
    let chart = cluster.apiserver.scratch.path().join("older");
    let mut copy = Command::new("cp");
    run(copy.arg("-r").arg(source("charts/baton")).arg(&chart), "")?;
    let crd = chart.join("templates/crds/subnets.yaml");
    let older_crd = fs::read_to_string(&crd)?.replace("name: CIDRs", "name: Older");
    fs::write(&crd, older_crd)?;

    let values = "image.tag=old,image.pullPolicy=Never,operator.replicas=2";
    let mut deploy = cluster.command(source("e2e/deploy.sh"));
    deploy.env("CHART", chart);
    deploy.args(["--set", values, "--timeout=2m"]);
    let output = run(&mut deploy, "")?;
    assert!(
        output.contains("1 packets transmitted, 1 received"),
        "{output}"
    );

    assert!(kubectl(cluster, "get subnets")?.contains("OLDER"));
    let notes = cluster.helm("get notes baton -n baton")?;
    assert!(notes.contains("kubectl -n baton get baton"));
    Ok(())
}

/// Upgrades first to a broken image tag and then to a good one, which also turns S11 on.
pub fn an_upgrade_replaces_pods_and_crds(cluster: &Cluster) -> Result<()> {
    let addresses_before = ue_addresses(cluster)?;
    a_missing_image_stops_at_one_pod(cluster)?;

    let old_leader = leader_pod(cluster)?;
    upgrade(
        cluster,
        "image.tag=new,s11.enabled=true,s11.mmes={198.18.0.1},s11.learnBaseStations=true",
    )?;
    for name in ["east-0", "west-0", "office-0"] {
        wait_for_gateway_where(cluster, name, |pod| {
            container(pod)["image"] == "baton-gateway:new"
        })?;
    }
    assert!(kubectl(cluster, "get subnets")?.contains("CIDRS"));
    assert_eq!(ue_addresses(cluster)?, addresses_before);
    assert_ne!(leader_pod(cluster)?, old_leader);

    // The simulator's pod is new too, and so are its address and its TEIDs.
    eventually(|| ping_from(cluster, "phone-1", "-c1 -W1 192.0.2.10"))?;
    run_demo(cluster)
}

/// Upgrades to a tag that has every image but the gateway's. Two of three gateways must stay.
fn a_missing_image_stops_at_one_pod(cluster: &Cluster) -> Result<()> {
    upgrade(cluster, "image.tag=partial")?;
    eventually(|| {
        let warnings = get(cluster, "gatewaypools", "{..warnings}")?;
        ensure!(warnings.contains("ErrImageNeverPull"), "{warnings}");
        Ok(())
    })?;
    let images = get(cluster, "pods", "{..spec.containers[*].image}")?;
    assert_eq!(images.matches("baton-gateway:old").count(), 2, "{images}");
    Ok(())
}

/// Upgrades the release to the current chart, changing only these values.
fn upgrade(cluster: &Cluster, values: &str) -> Result<()> {
    let mut helm = cluster.command("helm");
    helm.args(["upgrade", "baton", "-n", "baton", "--reuse-values"]);
    helm.args(["--wait", "--timeout=2m", "--set", values]);
    run(helm.arg(source("charts/baton")), "")?;
    Ok(())
}

/// The IPv4 addresses of all sessions.
fn ue_addresses(cluster: &Cluster) -> Result<String> {
    get(cluster, "ue", "{..sessions[*].ipv4}")
}

/// Installs a second release, from a package, under the Pod Security level `restricted`.
pub fn the_packaged_chart_runs_in_a_restricted_namespace(cluster: &Cluster) -> Result<()> {
    let folder = tempfile::tempdir()?;
    let mut helm = cluster.command("helm");
    helm.current_dir(&folder);
    run(helm.arg("package").arg(source("charts/baton")), "")?;
    let package = fs::read_dir(&folder)?.next().context("no package")??;

    let apiserver = &cluster.apiserver;
    apiserver.kubectl("create namespace strict")?;
    apiserver.kubectl("label namespace strict pod-security.kubernetes.io/enforce=restricted")?;
    let values = "image.tag=new,image.pullPolicy=Never,crds.install=false";
    cluster.helm(&format!(
        "install second {} -n strict --set {values} --wait --timeout=2m",
        package.path().display()
    ))?;

    // The example applies as it is, and the pool says why its gateway's pod is not admitted.
    apiserver.kubectl("apply -n strict -f examples/campus.yaml")?;
    eventually(|| {
        let warnings =
            apiserver.kubectl("get -n strict gatewaypool east -o jsonpath={..warnings}")?;
        ensure!(
            warnings.contains("violates PodSecurity"),
            "warnings: {warnings}"
        );
        Ok(())
    })?;
    cluster.helm("uninstall second -n strict --wait")?;
    Ok(())
}

/// Uninstalls the release. The user's objects stay, and can be deleted with no operator running.
pub fn uninstalling_leaves_nothing_stuck(cluster: &Cluster) -> Result<()> {
    let apiserver = &cluster.apiserver;
    cluster.helm("uninstall baton -n baton --wait")?;
    assert_eq!(kubectl(cluster, "get ue -o name")?.lines().count(), 2);
    let cluster_roles = apiserver.kubectl("get clusterroles,clusterrolebindings -o name")?;
    assert!(!cluster_roles.contains("baton"));

    kubectl(cluster, "delete baton --all --timeout=30s")?;
    kubectl(cluster, "delete secret baton-authority")?;
    eventually(|| {
        let left = kubectl(cluster, "get all,secrets,pdb,roles -o name")?;
        ensure!(left.is_empty(), "{left}");
        Ok(())
    })?;
    apiserver.kubectl("delete namespace baton strict --timeout=60s")?;
    Ok(())
}
