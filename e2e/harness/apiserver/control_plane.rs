//! The processes of etcd and kube-apiserver, and the credentials that they start with.

use std::{fs, path::Path, process::Command};

use anyhow::Result;
use serde_json::{Value, json};

use super::instance::Instance;
use crate::{
    Netns,
    process::{Process, inside},
    tool,
};

/// The address of the host `core`, where the API server and the operators listen.
pub const CORE: &str = "198.18.0.1";
/// The range of Services' cluster IPs.
pub const SERVICE_RANGE: &str = "10.96.0.0/24";
/// The TCP port of the API server.
pub(super) const API_PORT: u16 = 6443;

/// A running etcd and kube-apiserver, which are killed when this is dropped.
pub(super) struct ControlPlane {
    pub etcd: Process,
    kube_apiserver: Process,
    /// The text of an administrator's kubeconfig.
    pub kubeconfig: String,
    /// The folder with etcd's data, and with the API server's keys and certificate.
    pub folder: tempfile::TempDir,
}

impl ControlPlane {
    /// Makes new credentials and starts both processes in `core`, without waiting for them.
    pub fn start(instance: &Instance, core: &Netns) -> Result<Self> {
        let folder = instance.scratch_folder()?;
        let files = folder.path();

        let token = format!("{:032x}", rand::random::<u128>());
        let users = format!("{token},admin,admin,system:masters\n");
        fs::write(files.join("tokens.csv"), users)?;
        let service_account_key = rcgen::KeyPair::generate()?;
        fs::write(
            files.join("accounts.key"),
            service_account_key.serialize_pem(),
        )?;
        fs::write(
            files.join("accounts.pub"),
            service_account_key.public_key_pem(),
        )?;
        let kubeconfig = kubeconfig(&token, &files.join("apiserver.crt"));

        Ok(Self {
            etcd: start_etcd(instance, core, files)?,
            kube_apiserver: start_kube_apiserver(instance, core, files)?,
            kubeconfig: format!("{kubeconfig:#}\n"),
            folder,
        })
    }

    /// Kills both processes, and keeps their files.
    pub fn kill(&mut self) {
        self.etcd.kill();
        self.kube_apiserver.kill();
    }

    /// Starts both processes again after [`Self::kill`].
    pub fn restart(&mut self, instance: &Instance, core: &Netns) -> Result<()> {
        self.etcd = start_etcd(instance, core, self.folder.path())?;
        self.kube_apiserver = start_kube_apiserver(instance, core, self.folder.path())?;
        Ok(())
    }
}

/// A kubeconfig with this bearer token, which trusts this certificate.
fn kubeconfig(token: &str, certificate: &Path) -> Value {
    json!({
        "apiVersion": "v1",
        "kind": "Config",
        "current-context": "lab",
        "contexts": [{
            "name": "lab",
            "context": {"cluster": "lab", "user": "admin", "namespace": "default"},
        }],
        "users": [{"name": "admin", "user": {"token": token}}],
        "clusters": [{
            "name": "lab",
            "cluster": {
                "server": format!("https://{CORE}:{API_PORT}"),
                "certificate-authority": certificate,
            },
        }],
    })
}

/// A command for one of Kubernetes' programs, to run in `core` with `files` as its working folder.
fn tool_command(name: &str, core: &Netns, files: &Path) -> Result<Command> {
    let mut command = inside(core, tool(name)?);
    command.current_dir(files);
    Ok(command)
}

/// Starts etcd, with its data in `files`.
fn start_etcd(instance: &Instance, core: &Netns, files: &Path) -> Result<Process> {
    let mut command = tool_command("etcd", core, files)?;
    command.args([
        "--data-dir=etcd",
        "--unsafe-no-fsync",
        "--log-level=warn",
        "--listen-client-urls=http://127.0.0.1:2379",
        "--advertise-client-urls=http://127.0.0.1:2379",
    ]);
    Process::start(command, &instance.log("etcd"))
}

/// Starts kube-apiserver, which reads its keys from `files` and writes its certificate there.
fn start_kube_apiserver(instance: &Instance, core: &Netns, files: &Path) -> Result<Process> {
    let mut command = tool_command("kube-apiserver", core, files)?;
    command.args([
        "--etcd-servers=http://127.0.0.1:2379",
        "--cert-dir=.",
        &format!("--advertise-address={CORE}"),
        &format!("--service-cluster-ip-range={SERVICE_RANGE}"),
        "--service-account-issuer=https://kubernetes.default.svc",
        "--service-account-key-file=accounts.pub",
        "--service-account-signing-key-file=accounts.key",
        "--token-auth-file=tokens.csv",
        "--authorization-mode=RBAC",
        // Some distributions turn this plugin on, and the chart's role must be enough there too.
        "--enable-admission-plugins=OwnerReferencesPermissionEnforcement",
        "--allow-privileged",
        "--kubelet-preferred-address-types=InternalIP",
    ]);
    Process::start(command, &instance.log("kube-apiserver"))
}
