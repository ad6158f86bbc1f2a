//! etcd and kube-apiserver.

use std::{
    fmt::Debug,
    fs,
    process::Command,
    sync::{Mutex, PoisonError},
};

use anyhow::{Result, ensure};
use k8s_openapi::{
    api::{
        core::v1::{Namespace, Node},
        networking::v1::ServiceCIDR,
    },
    apiextensions_apiserver::pkg::apis::apiextensions::v1::CustomResourceDefinition,
};
use kube::{Api, Resource, core::Request};
use serde::de::DeserializeOwned;
use serde_json::json;

use crate::{
    Netns,
    apiserver::{ApiServer, CORE, Instance, SERVICE_RANGE},
    process::{Process, inside, run},
    tool,
};

static SPARE: Mutex<Vec<Servers>> = Mutex::new(Vec::new());

pub struct Servers {
    processes: [Process; 2],
    pub kubeconfig: String,
    pub folder: tempfile::TempDir,
}

impl Servers {
    pub fn start(place: &Instance, core: &Netns) -> Result<Self> {
        let folder = tempfile::Builder::new()
            .prefix("scratch")
            .tempdir_in(&place.folder)?;
        let scratch = folder.path();
        let token = format!("{:032x}", rand::random::<u128>());
        fs::write(
            scratch.join("tokens.csv"),
            format!("{token},admin,admin,system:masters\n"),
        )?;
        let key = rcgen::KeyPair::generate()?;
        fs::write(scratch.join("accounts.key"), key.serialize_pem())?;
        fs::write(scratch.join("accounts.pub"), key.public_key_pem())?;
        let kubeconfig = json!({
            "apiVersion": "v1",
            "kind": "Config",
            "current-context": "lab",
            "contexts": [{"name": "lab", "context": {"cluster": "lab", "user": "admin", "namespace": "default"}}],
            "users": [{"name": "admin", "user": {"token": token}}],
            "clusters": [{"name": "lab", "cluster": {
                "server": format!("https://{CORE}:6443"),
                "certificate-authority": scratch.join("apiserver.crt"),
            }}],
        });

        let processes = launch(place, core, scratch)?;
        Ok(Self {
            processes,
            kubeconfig: format!("{kubeconfig:#}\n"),
            folder,
        })
    }

    pub fn etcd(&mut self) -> &mut Process {
        &mut self.processes[0]
    }

    pub fn kill(&mut self) {
        self.processes.iter_mut().for_each(Process::kill);
    }

    pub fn start_again(&mut self, place: &Instance, core: &Netns) -> Result<()> {
        launch(place, core, self.folder.path()).map(|processes| self.processes = processes)
    }

    /// Takes those that an earlier lab of this process has left, and gives their namespace the name `core`.
    pub fn reuse(core: &Netns) -> Result<Option<Self>> {
        let Some(servers) = SPARE.lock().unwrap_or_else(PoisonError::into_inner).pop() else {
            return Ok(None);
        };
        run(
            Command::new("ip").args([
                "netns",
                "attach",
                &core.0,
                &servers.processes[0].id().to_string(),
            ]),
            "",
        )?;
        Ok(Some(servers))
    }

    /// Empties them for the next lab, which saves it six seconds. They end with this process.
    pub fn leave(self, apiserver: &ApiServer) -> Result<()> {
        // What is not in `default` cannot be undone so simply.
        let counts = [
            count::<CustomResourceDefinition>(apiserver)?,
            count::<Namespace>(apiserver)?,
            count::<Node>(apiserver)?,
            count::<ServiceCIDR>(apiserver)?,
        ];
        ensure!(counts == [6, 4, 0, 1], "the lab has changed the cluster");
        let batons = [
            "userequipments",
            "subnets",
            "localnetworks",
            "datanetworks",
            "basestations",
            "gatewaypools",
        ];
        let kinds = batons
            .map(|kind| ("apis/baton.dev/v1alpha1", kind))
            .into_iter();
        apiserver.wait(async {
            for (group, kind) in kinds
                .chain(["secrets", "events", "pods"].map(|kind| ("api/v1", kind)))
                .chain([("apis/coordination.k8s.io/v1", "leases")])
            {
                let request = Request::new(format!("/{group}/namespaces/default/{kind}"));
                apiserver
                    .client
                    .request_text(
                        request.delete_collection(&Default::default(), &Default::default())?,
                    )
                    .await?;
            }
            Ok(())
        })?;
        apiserver.host("core").ip("link delete transport")?;
        SPARE
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .push(self);
        Ok(())
    }
}

/// Fails if one has been edited.
fn count<K: Resource<DynamicType = ()> + Clone + Debug + DeserializeOwned + Send>(
    apiserver: &ApiServer,
) -> Result<usize> {
    let api = Api::<K>::all(apiserver.client.clone());
    let objects =
        apiserver.wait(async { Ok(api.list_metadata(&Default::default()).await?.items) })?;
    ensure!(
        objects
            .iter()
            .all(|object| object.metadata.generation <= Some(1)),
        "the lab has edited one"
    );
    Ok(objects.len())
}

fn launch(place: &Instance, core: &Netns, scratch: &std::path::Path) -> Result<[Process; 2]> {
    let mut etcd = inside(core, tool("etcd")?);
    etcd.current_dir(scratch)
        .args(["--data-dir=etcd", "--unsafe-no-fsync", "--log-level=warn"]);
    etcd.args([
        "--listen-client-urls=http://127.0.0.1:2379",
        "--advertise-client-urls=http://127.0.0.1:2379",
    ]);
    let mut api = inside(core, tool("kube-apiserver")?);
    api.current_dir(scratch).args([
        "--etcd-servers=http://127.0.0.1:2379",
        "--cert-dir=.",
        &format!("--advertise-address={CORE}"),
        &format!("--service-cluster-ip-range={SERVICE_RANGE}"),
        "--service-account-issuer=https://kubernetes.default.svc",
        "--service-account-key-file=accounts.pub",
        "--service-account-signing-key-file=accounts.key",
        "--token-auth-file=tokens.csv",
        "--authorization-mode=RBAC",
        // Some distributions turn this on, and the chart's role must do there too.
        "--enable-admission-plugins=OwnerReferencesPermissionEnforcement",
        "--allow-privileged",
        "--kubelet-preferred-address-types=InternalIP",
    ]);
    Ok([
        Process::start(etcd, &place.log("etcd"))?,
        Process::start(api, &place.log("kube-apiserver"))?,
    ])
}
