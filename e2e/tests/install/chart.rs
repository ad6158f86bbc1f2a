//! The chart's life on a two-node cluster, from `helm install` to `helm uninstall`.

use std::{fs, path::Path, process::Command};

use anyhow::{Context, Result, ensure};
use baton_crds::GatewayPool;
use baton_e2e::{
    Netns, WAIT_TIMEOUT, apiserver::Instance, cluster::Cluster, eventually,
    fake_gateway::FakeGateway, process::run, source, tool, web,
};
use k8s_openapi::api::core::v1::Pod;
use kube::ResourceExt;
use serde_json::{Value, json};

#[test]
fn the_chart_installs_carries_traffic_scales_upgrades_and_uninstalls() -> Result<()> {
    let (place, before) = (Instance::for_test(), machine_settings());
    let cluster = Cluster::start(place.clone(), |image| {
        if image == "baton-gateway" {
            &["old", "new"]
        } else {
            &["old", "partial", "new"]
        }
    })?;
    install_an_older_chart(&cluster)?;
    gateways_on_different_nodes_carry_the_story(&cluster)?;
    privileges_are_few(&cluster)?;
    the_plugin_reaches_the_leader_through_the_api_server(&cluster)?;
    a_phone_cannot_reach_the_cluster(&cluster)?;
    a_client_gets_only_its_own_rules(&cluster)?;
    drift_is_corrected(&cluster)?;
    a_killed_container_goes_on_from_its_checkpoint(&cluster)?;
    a_pod_gets_ipv6_forwarding_when_its_pool_asks(&cluster)?;
    a_pool_scales_on_the_host_network(&cluster)?;
    an_upgrade_replaces_pods_and_crds(&cluster)?;
    an_mme_attaches_a_guest_at_an_enb_that_is_learned(&cluster)?;
    the_packaged_chart_runs_in_a_restricted_namespace(&cluster)?;
    uninstalling_leaves_nothing_stuck(&cluster)?;

    drop(cluster);
    assert_eq!(machine_settings(), before);
    assert!(
        Netns::all()
            .iter()
            .all(|netns| !netns.0.starts_with(&place.name))
    );
    assert_eq!(
        run(
            Command::new("find").args([
                "/sys/fs/cgroup",
                "-ignore_readdir_race",
                "-name",
                &format!("{}-*", place.name)
            ]),
            ""
        )?,
        ""
    );
    Ok(())
}

#[test]
fn the_chart_checks_its_values() -> Result<()> {
    let template = |values: &str| {
        run(
            Command::new(tool("helm")?)
                .arg("template")
                .arg(source("charts/baton"))
                .args(["--set", values]),
            "",
        )
    };
    for (values, field) in [
        ("logFormat=xml", "logFormat"),
        ("operator.replicas=two", "replicas"),
        ("clusterCidrs={ten}", "clusterCidrs"),
        ("s11.enabled=true", "s11.mmes"),
    ] {
        let error = template(values).unwrap_err().to_string();
        assert!(
            error
                .split_once("failed:")
                .is_some_and(|(_, said)| said.contains(field)),
            "{error}"
        );
    }
    assert!(!template("crds.install=false")?.contains("kind: ServiceMonitor"));
    let rendered = template(
        "serviceMonitor.enabled=true,serviceMonitor.labels.team=net,image.pullSecrets={key}",
    )?;
    for expected in [
        "kind: ServiceMonitor",
        "team: \"net\"",
        "--gateway-pull-secrets=key",
    ] {
        assert!(rendered.contains(expected), "{expected}");
    }
    Ok(())
}

/// What a kubelet or kube-proxy would change or make if it could.
fn machine_settings() -> Vec<Option<String>> {
    let settings = "vm/overcommit_memory vm/panic_on_oom kernel/panic kernel/panic_on_oops kernel/keys/root_maxkeys \
                    kernel/keys/root_maxbytes kernel/hostname net/nf_conntrack_max net/ipv4/ip_forward";
    let folders = [
        "/var/lib/kubelet",
        "/var/lib/cni",
        "/var/log/pods",
        "/opt/containerd",
        "/usr/libexec/kubernetes",
    ];
    let settings = settings
        .split_whitespace()
        .map(|name| fs::read_to_string(format!("/proc/sys/{name}")).ok());
    settings
        .chain(folders.map(|folder| Path::new(folder).exists().then(|| folder.into())))
        .collect()
}

fn kubectl(cluster: &Cluster, arguments: &str) -> Result<String> {
    cluster.apiserver.kubectl(&format!("-n baton {arguments}"))
}

fn patch_pool(cluster: &Cluster, pool: &str, spec: Value) -> Result<String> {
    kubectl(
        cluster,
        &format!(
            "patch gatewaypool {pool} --type=merge -p {}",
            json!({"spec": spec})
        ),
    )
}

/// Waits for a gateway's pod to be ready and as described, and for its pool to show its address.
fn gateway(cluster: &Cluster, name: &str, holds: impl Fn(&Value) -> bool) -> Result<Value> {
    eventually(|| {
        let pod = json!(
            cluster
                .apiserver
                .list::<Pod>("baton")?
                .into_iter()
                .find(|pod| pod.name_any() == name)
        );
        let ready = pod["status"]["containerStatuses"][0]["ready"] == true
            && pod["metadata"]["deletionTimestamp"].is_null();
        ensure!(ready && holds(&pod), "pod {name} is {pod}");
        let pools = cluster.apiserver.list::<GatewayPool>("baton")?;
        let mut listed = pools
            .iter()
            .flat_map(|pool| &pool.status)
            .flat_map(|status| &status.gateways);
        ensure!(
            listed
                .any(|g| g.name.0 == name && g.ready && json!(g.address) == pod["status"]["podIP"]),
            "{name} is not in status"
        );
        Ok(pod)
    })
}

fn leader(cluster: &Cluster) -> Result<String> {
    let holder = kubectl(
        cluster,
        "get lease baton-operator -o jsonpath={.spec.holderIdentity}",
    )?;
    Ok(holder.split_once('_').context("no pod leads")?.0.to_owned())
}

fn story(cluster: &Cluster) -> Result<()> {
    let told = kubectl(
        cluster,
        "exec deploy/baton-simulator -- baton-simulator demo",
    )?;
    ensure!(
        told.contains("(Relay) => east-0 (Anchor)") && told.contains("office-0 (Local)"),
        "{told}"
    );
    Ok(())
}

fn install_an_older_chart(cluster: &Cluster) -> Result<()> {
    let chart = cluster.apiserver.scratch.path().join("older");
    run(
        Command::new("cp")
            .arg("-r")
            .arg(source("charts/baton"))
            .arg(&chart),
        "",
    )?;
    let crd = chart.join("templates/crds/subnets.yaml");
    fs::write(
        &crd,
        fs::read_to_string(&crd)?.replace("name: CIDRs", "name: Older"),
    )?;
    let mut deploy = cluster.command(source("e2e/deploy.sh"));
    let told = run(
        deploy.env("CHART", chart).args([
            "--set",
            "image.tag=old,image.pullPolicy=Never,operator.replicas=2",
            "--timeout=2m",
        ]),
        "",
    )?;
    assert!(told.contains("1 packets transmitted, 1 received"), "{told}");
    assert!(kubectl(cluster, "get subnets")?.contains("OLDER"));
    assert!(
        cluster
            .helm("get notes baton -n baton")?
            .contains("kubectl -n baton get baton")
    );
    Ok(())
}

fn gateways_on_different_nodes_carry_the_story(cluster: &Cluster) -> Result<()> {
    let placements = [("east", "node-1"), ("west", "node-2"), ("office", "node-2")];
    for (pool, node) in placements {
        let placement = json!({"nodeSelector": {"kubernetes.io/hostname": node}});
        patch_pool(
            cluster,
            pool,
            json!({"placement": placement, "resources": {"limits": {"memory": "256Mi"}}}),
        )?;
    }
    for (pool, node) in placements {
        let pod = gateway(cluster, &format!("{pool}-0"), |pod| {
            pod["spec"]["nodeSelector"].is_object()
        })?;
        assert_eq!(pod["spec"]["nodeName"], node);
        assert_eq!(
            pod["spec"]["containers"][0]["resources"]["limits"]["memory"],
            "256Mi"
        );
    }
    story(cluster)
}

fn privileges_are_few(cluster: &Cluster) -> Result<()> {
    let pod = gateway(cluster, "east-0", |_| true)?;
    let context = &pod["spec"]["containers"][0]["securityContext"];
    assert_eq!(
        (&context["privileged"], &context["capabilities"]),
        (
            &Value::Null,
            &json!({"drop": ["ALL"], "add": ["NET_ADMIN", "BPF", "PERFMON"]})
        )
    );
    assert_eq!(pod["metadata"]["ownerReferences"][0]["kind"], "GatewayPool");
    assert_eq!(
        kubectl(cluster, "get gatewaypools -o jsonpath={..engine}")?,
        "TC TC TC"
    );
    let may = |what: &str| {
        kubectl(
            cluster,
            &format!("auth can-i {what} --as system:serviceaccount:baton:baton-operator"),
        )
        .is_ok()
    };
    assert!(may("patch userequipments --subresource=status"));
    for what in [
        "patch userequipments",
        "delete gatewaypools",
        "get secrets -n default",
        "create pods -n kube-system",
        "patch nodes",
    ] {
        assert!(!may(what), "{what}");
    }
    Ok(())
}

fn the_plugin_reaches_the_leader_through_the_api_server(cluster: &Cluster) -> Result<()> {
    kubectl(
        cluster,
        "create rolebinding ada --user=ada --role=baton-capture",
    )?;
    eventually(|| kubectl(cluster, "auth can-i list ue --as ada"))?;
    let baton = |arguments: &str| {
        cluster
            .apiserver
            .baton(&format!("-n baton --as ada {arguments}"))
    };
    baton("trace phone-2 203.0.113.10")?.assert_prints(0, &["east-0", "to_data_network"]);
    baton("capture phone-2 -d 1s")?.assert_prints(0, &["at east-0, office-0, west-0"]);
    kubectl(cluster, "delete rolebinding ada").map(drop)
}

fn an_mme_attaches_a_guest_at_an_enb_that_is_learned(cluster: &Cluster) -> Result<()> {
    use baton_gtpc::*;
    kubectl(
        cluster,
        r#"patch datanetwork internet --type=merge -p {"spec":{"admitUnknownImsis":true}}"#,
    )?;
    patch_pool(
        cluster,
        "east",
        json!({"serviceArea": {"trackingAreas": [1, 7]}}),
    )?;
    eventually(|| {
        kubectl(
            cluster,
            "wait gatewaypool/east --for=condition=Programmed --timeout=0",
        )
    })?;
    let mme =
        baton_e2e::traffic::udp_socket(&cluster.apiserver.host("core"), ([198, 18, 0, 1], 0))?;
    mme.connect((
        kubectl(
            cluster,
            "get pod -l app.kubernetes.io/name=baton-s11 -o jsonpath={..podIP}",
        )?,
        PORT,
    ))?;
    let ask = |kind, teid, elements| {
        mme.send(&Message::new(kind, Some(teid), 1, elements).encode())?;
        let answer = Message::parse(&baton_e2e::traffic::receive(&mme)?)?.elements;
        ensure!(answer.get(0) == Some(Cause::ACCEPTED), "{answer:?}");
        Ok(answer.get(0).map_or(0, |own: Fteid| own.teid))
    };
    let teid = ask(
        Kind::CREATE_SESSION_REQUEST,
        0,
        baton_e2e::s11::create_session("001010000000077", 7),
    )?;
    ask(
        Kind::MODIFY_BEARER_REQUEST,
        teid,
        baton_e2e::s11::modify_bearer([198, 18, 0, 97].into(), 1),
    )?;
    assert_eq!(
        kubectl(
            cluster,
            "get ue guest-001010000000077 -o jsonpath={..downlink.address}"
        )?,
        "198.18.0.97"
    );
    ask(Kind::DELETE_SESSION_REQUEST, teid, Elements::default()).map(drop)
}

fn a_phone_cannot_reach_the_cluster(cluster: &Cluster) -> Result<()> {
    let [east, west] = ["east-0", "west-0"].map(|name| gateway(cluster, name, |_| true));
    let [east, west] = [east?, west?].map(|pod| {
        pod["status"]["podIP"]
            .as_str()
            .unwrap_or_default()
            .to_owned()
    });
    let ping = |to: &str| {
        kubectl(
            cluster,
            &format!(
                "exec deploy/baton-simulator -- ip netns exec baton-phone-2 ping -c1 -W1 {to}"
            ),
        )
    };
    let closed = || {
        let page = web::fetch(
            &cluster.apiserver.host("core"),
            format!("{east}:9152").parse()?,
            "/metrics",
            WAIT_TIMEOUT,
        )?;
        let line = page
            .lines()
            .find(|line| line.contains("closed_destination"))
            .context("no such metric")?;
        anyhow::Ok(
            line.rsplit(' ')
                .next()
                .unwrap_or_default()
                .parse::<usize>()?,
        )
    };
    let (before, destinations) = (closed()?, [&east, &west, "198.18.0.32", "10.96.0.1"]);
    assert!(
        destinations
            .iter()
            .all(|destination| ping(destination).is_err())
    );
    assert_eq!(closed()?, before + destinations.len());
    kubectl(
        cluster,
        r#"patch datanetwork internet --type=merge -p {"spec":{"egress":{"allow":["198.18.0.32/32"]}}}"#,
    )?;
    eventually(|| ping("198.18.0.32")).map(drop)
}

fn a_client_gets_only_its_own_rules(cluster: &Cluster) -> Result<()> {
    let pool = "{apiVersion: baton.dev/v1alpha1, kind: GatewayPool, metadata: {name: edge}, spec: {network: {mode: External}}}";
    cluster
        .apiserver
        .kubectl_with("-n baton create -f -", &format!("---\n{pool}"))?;
    let address = kubectl(
        cluster,
        &format!("get pod {} -o jsonpath={{.status.podIP}}", leader(cluster)?),
    )?;
    let (operator, credentials) = (
        format!("{address}:7443").parse()?,
        cluster.apiserver.credentials("baton", "edge-0")?,
    );
    let connect =
        || FakeGateway::connect(&cluster.apiserver, operator, &credentials, [198, 18, 0, 1]);
    // The operator honours a Secret only once its own watch has shown it.
    let snapshot = eventually(|| cluster.apiserver.wait(connect()?.refuse_next()))?;
    assert!(snapshot.snapshot && snapshot.put.is_empty());
    fs::remove_file(credentials.join("tls.key"))?;
    assert!(connect().is_err());
    assert!(kubectl(cluster, "get pod edge-0").is_err());
    kubectl(cluster, "delete gatewaypool edge").map(drop)
}

fn drift_is_corrected(cluster: &Cluster) -> Result<()> {
    for damage in [
        "delete pod west-0",
        "set image pod/west-0 gateway=baton-gateway:new",
    ] {
        let old = gateway(cluster, "west-0", |_| true)?;
        kubectl(cluster, damage)?;
        let new = gateway(cluster, "west-0", |pod| {
            pod["metadata"]["uid"] != old["metadata"]["uid"]
        })?;
        assert_eq!(new["spec"]["containers"][0]["image"], "baton-gateway:old");
    }
    kubectl(
        cluster,
        "run mine --image=baton-gateway:none --image-pull-policy=Never -l app.kubernetes.io/name=baton-gateway",
    )?;
    kubectl(cluster, "label pod west-0 app.kubernetes.io/name-")?;
    gateway(cluster, "west-0", |pod| {
        pod["metadata"]["labels"]["app.kubernetes.io/name"] == "baton-gateway"
    })?;
    // A pod that only shares the label is not the operator's to delete.
    assert_eq!(
        kubectl(
            cluster,
            "get pod mine -o jsonpath={.metadata.deletionTimestamp}"
        )?,
        ""
    );
    kubectl(cluster, "delete pod mine --now").map(drop)
}

fn a_killed_container_goes_on_from_its_checkpoint(cluster: &Cluster) -> Result<()> {
    let container =
        gateway(cluster, "east-0", |_| true)?["status"]["containerStatuses"][0]["containerID"]
            .clone();
    let id = container
        .as_str()
        .and_then(|id| id.split_once("://"))
        .context("no container")?
        .1;
    let is_inside = |pid: &i32| {
        fs::read_to_string(format!("/proc/{pid}/cgroup")).is_ok_and(|groups| groups.contains(id))
    };
    let pid = fs::read_dir("/proc")?
        .flatten()
        .filter_map(|entry| entry.file_name().to_str()?.parse().ok())
        .find(is_inside);
    let ping = |count: u32| {
        kubectl(
            cluster,
            &format!(
                "exec deploy/baton-simulator -- ip netns exec baton-phone-2 ping -c{count} -i0.02 -W5 203.0.113.10"
            ),
        )
    };
    ping(1)?;
    nix::sys::signal::kill(
        nix::unistd::Pid::from_raw(pid.context("no process")?),
        nix::sys::signal::Signal::SIGKILL,
    )?;
    let told = ping(150)?;
    assert!(told.contains(" 0% packet loss"), "{told}");
    gateway(cluster, "east-0", |pod| {
        pod["status"]["containerStatuses"][0]["restartCount"] == 1
    })?;
    let log = kubectl(cluster, "logs east-0")?;
    assert!(
        log.contains("forwards from its checkpoint") && !log.contains("WARN"),
        "{log}"
    );
    Ok(())
}

fn a_pod_gets_ipv6_forwarding_when_its_pool_asks(cluster: &Cluster) -> Result<()> {
    let warns = |expected: bool| {
        eventually(|| {
            let warnings = kubectl(cluster, "get gatewaypool office -o jsonpath={..warnings}")?;
            (warnings.contains("network.ipv6Forwarding") == expected)
                .then_some(())
                .context(warnings)
        })
    };
    kubectl(
        cluster,
        r#"patch subnet finance --type=merge -p {"spec":{"cidrs":["192.0.2.128/25","2001:db8:f::/64"]}}"#,
    )?;
    warns(true)?;
    patch_pool(
        cluster,
        "office",
        json!({"network": {"ipv6Forwarding": true}}),
    )?;
    gateway(cluster, "office-0", |pod| {
        pod["spec"]["securityContext"]["sysctls"].is_array()
    })?;
    warns(false)
}

fn a_pool_scales_on_the_host_network(cluster: &Cluster) -> Result<()> {
    patch_pool(
        cluster,
        "west",
        json!({"placement": null, "network": {"mode": "Host", "interface": "transport"}}),
    )?;
    kubectl(cluster, "scale gatewaypool west --replicas=2")?;
    let mut addresses = Vec::new();
    for name in ["west-0", "west-1"] {
        addresses.push(
            gateway(cluster, name, |pod| pod["spec"]["hostNetwork"] == true)?["status"]["podIP"]
                .to_string(),
        );
    }
    addresses.sort();
    assert_eq!(addresses, ["\"198.18.0.31\"", "\"198.18.0.32\""]);
    story(cluster)?;
    eventually(|| {
        kubectl(
            cluster,
            "wait pdb/baton-gateway --timeout=0 --for=jsonpath={.status.disruptionsAllowed}=1",
        )
    })?;

    // With no Multus here, this shows only that the pod asks for the attachment.
    let network = json!({"mode": "Pod", "interface": null, "attachments": [{"name": "n6", "interface": "n6"}]});
    patch_pool(cluster, "west", json!({"replicas": 1, "network": network}))?;
    let asked = r#"[{"interface":"n6","name":"n6"}]"#.parse::<Value>()?;
    gateway(cluster, "west-0", |pod| {
        pod["metadata"]["annotations"]["k8s.v1.cni.cncf.io/networks"]
            .as_str()
            .and_then(|text| text.parse().ok())
            == Some(asked.clone())
    })?;
    kubectl(
        cluster,
        "wait --for=delete pod/west-1 secret/baton-gateway-west-1 --timeout=60s",
    )?;
    for node in baton_e2e::cluster::NODES {
        assert!(
            !run(
                baton_e2e::process::inside(&cluster.apiserver.host(node), "nft")
                    .args(["list", "tables"]),
                ""
            )?
            .contains("baton")
        );
    }
    Ok(())
}

fn an_upgrade_replaces_pods_and_crds(cluster: &Cluster) -> Result<()> {
    let addresses = || kubectl(cluster, "get ue -o jsonpath={..sessions[*].ipv4}");
    let (before, chart) = (addresses()?, source("charts/baton"));
    let upgrade = |values: &str| {
        let mut helm = cluster.command("helm");
        helm.args([
            "upgrade",
            "baton",
            "-n",
            "baton",
            "--reuse-values",
            "--wait",
            "--timeout=2m",
            "--set",
            values,
        ]);
        run(helm.arg(&chart), "")
    };
    // This tag has every image but the gateway's, and must get no further than one pod.
    upgrade("image.tag=partial")?;
    eventually(|| {
        let warnings = kubectl(cluster, "get gatewaypools -o jsonpath={..warnings}")?;
        warnings
            .contains("ErrImageNeverPull")
            .then_some(())
            .context(warnings)
    })?;
    let images = kubectl(cluster, "get pods -o jsonpath={..spec.containers[*].image}")?;
    assert_eq!(images.matches("baton-gateway:old").count(), 2, "{images}");
    let old_leader = leader(cluster)?;
    upgrade("image.tag=new,s11.enabled=true,s11.mmes={198.18.0.1},s11.learnBaseStations=true")?;
    for name in ["east-0", "west-0", "office-0"] {
        gateway(cluster, name, |pod| {
            pod["spec"]["containers"][0]["image"] == "baton-gateway:new"
        })?;
    }
    assert!(kubectl(cluster, "get subnets")?.contains("CIDRS"));
    assert_eq!(addresses()?, before);
    assert_ne!(leader(cluster)?, old_leader);
    // The simulator's pod is new too, and so are its address and its TEIDs.
    eventually(|| {
        kubectl(
            cluster,
            "exec deploy/baton-simulator -- ip netns exec baton-phone-1 ping -c1 -W1 192.0.2.10",
        )
    })?;
    story(cluster)
}

fn the_packaged_chart_runs_in_a_restricted_namespace(cluster: &Cluster) -> Result<()> {
    let outside = tempfile::tempdir()?;
    run(
        cluster
            .command("helm")
            .current_dir(&outside)
            .arg("package")
            .arg(source("charts/baton")),
        "",
    )?;
    let package = fs::read_dir(&outside)?
        .next()
        .context("no package")??
        .path();
    cluster.apiserver.kubectl("create namespace strict")?;
    cluster
        .apiserver
        .kubectl("label namespace strict pod-security.kubernetes.io/enforce=restricted")?;
    let values = "image.tag=new,image.pullPolicy=Never,crds.install=false";
    cluster.helm(&format!(
        "install second {} -n strict --set {values} --wait --timeout=2m",
        package.display()
    ))?;

    // The example applies as it is, and the pool says why its gateway is not let in.
    cluster
        .apiserver
        .kubectl("apply -n strict -f examples/campus.yaml")?;
    eventually(|| {
        let warnings = cluster
            .apiserver
            .kubectl("get -n strict gatewaypool east -o jsonpath={..warnings}")?;
        ensure!(
            warnings.contains("violates PodSecurity"),
            "warnings: {warnings}"
        );
        Ok(())
    })?;
    cluster.helm("uninstall second -n strict --wait").map(drop)
}

fn uninstalling_leaves_nothing_stuck(cluster: &Cluster) -> Result<()> {
    cluster.helm("uninstall baton -n baton --wait")?;
    assert_eq!(kubectl(cluster, "get ue -o name")?.lines().count(), 2);
    assert!(
        !cluster
            .apiserver
            .kubectl("get clusterroles,clusterrolebindings -o name")?
            .contains("baton")
    );
    kubectl(cluster, "delete baton --all --timeout=30s")?;
    kubectl(cluster, "delete secret baton-authority")?;
    eventually(|| {
        let left = kubectl(cluster, "get all,secrets,pdb,roles -o name")?;
        ensure!(left.is_empty(), "{left}");
        Ok(())
    })?;
    cluster
        .apiserver
        .kubectl("delete namespace baton strict --timeout=60s")
        .map(drop)
}
