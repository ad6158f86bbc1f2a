//! Starts an API server, and gives tests the means to use it and to interrupt it.

use std::{
    ffi::OsStr,
    fmt::Debug,
    fs,
    net::{IpAddr, TcpStream},
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
    process::Command,
    sync::Mutex,
};

use anyhow::{Context, Result};
use baton_crds::UserEquipment;
use k8s_openapi::api::core::v1::Secret;
use kube::{Api, Client, Config, Resource, config::Kubeconfig, core::NamespaceResourceScope};
use nix::sys::signal::Signal;
use serde::de::DeserializeOwned;
use tokio::runtime::Runtime;

use super::{
    control_plane::{API_PORT, CORE, ControlPlane},
    instance::Instance,
    reuse,
};
use crate::{
    Netns, eventually,
    network::Network,
    process::{Process, inside, run},
    source,
    sync::lock,
    tool,
};

/// A Kubernetes API server in the host `core` of a private network.
///
/// Everything stops and is removed when this is dropped, in the order of the fields.
pub struct ApiServer {
    /// An administrator's client. Use it on [`Self::runtime`], or through [`Self::wait`].
    pub client: Client,
    /// A runtime whose threads are in the host `core`.
    pub runtime: Runtime,
    /// The name and the folder of the lab or cluster that this server belongs to.
    pub instance: Instance,
    kubectl_cache: PathBuf,
    /// The processes that [`Self::keep`] started, the newest first.
    companions: Vec<Process>,
    /// The servers' processes. Only `drop` takes them away.
    control_plane: Mutex<Option<ControlPlane>>,
    /// Whether the control plane has Baton's CRDs, and may go to the next lab.
    is_reusable: bool,
    /// The network, to which the lab or cluster adds its own hosts.
    pub network: Network,
    /// A folder for files that are of no use afterwards.
    pub scratch: tempfile::TempDir,
}

impl ApiServer {
    /// Starts an API server without Baton's CRDs.
    ///
    /// Its network has the switch `transport`, which `core` is on, and these further switches.
    pub fn start(instance: Instance, switches: &[&str]) -> Result<Self> {
        Self::start_or_reuse(instance, switches, false)
    }

    /// Starts an API server as [`Self::start`] does, with Baton's CRDs and no objects.
    ///
    /// A test's server shares its processes with those of earlier and later tests.
    pub fn with_crds(instance: Instance, switches: &[&str]) -> Result<Self> {
        let is_in_test = instance.is_temporary() && std::thread::current().name() != Some("main");
        let apiserver = Self::start_or_reuse(instance, switches, is_in_test)?;
        if apiserver.list::<UserEquipment>("default").is_err() {
            apiserver.install_crds()?;
        }
        Ok(apiserver)
    }

    /// Makes the network, gets a control plane, and waits until that is ready.
    fn start_or_reuse(instance: Instance, switches: &[&str], is_reusable: bool) -> Result<Self> {
        let network = Network::create(&instance.name, &[&["transport"], switches].concat())?;
        let core = network.host("core");
        let spare = if is_reusable {
            reuse::take_spare(&core)?
        } else {
            None
        };
        if spare.is_none() {
            network.add_host("core")?;
        }
        network.plug(&core, "transport", &[&format!("{CORE}/24")])?;

        fs::create_dir_all(instance.folder.join("logs"))?;
        let scratch = instance.scratch_folder()?;
        let control_plane = match spare {
            Some(spare) => spare,
            None => ControlPlane::start(&instance, &core)?,
        };
        let kubeconfig = instance.kubeconfig();
        fs::write(&kubeconfig, &control_plane.kubeconfig)?;
        fs::set_permissions(&kubeconfig, fs::Permissions::from_mode(0o600))?;

        // The client needs the certificate, which the server writes before it listens.
        let address = (CORE.parse::<IpAddr>()?, API_PORT);
        let folder = instance.folder.display();
        let error_context = format!("starting the API server; see {folder}/logs");
        eventually(|| core.run(|| TcpStream::connect(address))).context(error_context.clone())?;

        let runtime = runtime_in(core)?;
        let apiserver = Self {
            client: runtime.block_on(connect(&kubeconfig))?,
            runtime,
            instance,
            kubectl_cache: control_plane.folder.path().join("kubectl"),
            companions: Vec::new(),
            control_plane: Mutex::new(Some(control_plane)),
            is_reusable,
            network,
            scratch,
        };
        apiserver.wait_until_ready().context(error_context)?;
        Ok(apiserver)
    }

    /// Waits until the API server's `/readyz` succeeds.
    fn wait_until_ready(&self) -> Result<()> {
        eventually(|| {
            let request = hyper::Request::get("/readyz").body(Vec::new())?;
            self.wait(async { Ok(self.client.request_text(request).await?) })?;
            Ok(())
        })
    }

    /// Runs a future to its end in the host `core`, where the API server can be reached.
    pub fn wait<T: Send>(&self, work: impl Future<Output = Result<T>> + Send) -> Result<T> {
        self.host("core").run(|| self.runtime.block_on(work))
    }

    /// Lists a namespace's objects of one kind.
    pub fn list<K>(&self, namespace: &str) -> Result<Vec<K>>
    where
        K: Resource<DynamicType = (), Scope = NamespaceResourceScope>
            + Clone
            + Debug
            + DeserializeOwned
            + Send,
    {
        let api = Api::<K>::namespaced(self.client.clone(), namespace);
        self.wait(async { Ok(api.list(&Default::default()).await?.items) })
    }

    /// Waits for a gateway's Secret and copies it to a folder, as an External pool's owner would.
    pub fn credentials(&self, namespace: &str, gateway: &str) -> Result<PathBuf> {
        let api = Api::<Secret>::namespaced(self.client.clone(), namespace);
        let name = format!("baton-gateway-{gateway}");
        let secret = eventually(|| self.wait(async { Ok(api.get(&name).await?) }))?;
        self.write_secret(&format!("copy-of-{gateway}"), &secret)
    }

    /// Writes a Secret's files to a scratch folder of this name, and returns the folder's path.
    ///
    /// Each file that has changed is replaced atomically, since a gateway may be reading it.
    pub fn write_secret(&self, folder: &str, secret: &Secret) -> Result<PathBuf> {
        let folder = self.scratch.path().join(folder);
        fs::create_dir_all(&folder)?;
        let Some(files) = &secret.data else {
            return Ok(folder);
        };
        for (name, content) in files {
            let path = folder.join(name);
            let is_current = fs::read(&path).is_ok_and(|stored| stored == content.0);
            if !is_current {
                let partial = folder.join("partial");
                fs::write(&partial, &content.0)?;
                fs::rename(partial, path)?;
            }
        }
        Ok(folder)
    }

    /// The network namespace of one of the network's hosts.
    pub fn host(&self, name: &str) -> Netns {
        self.network.host(name)
    }

    /// A command that runs in the host `core`, with an administrator's kubeconfig.
    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = inside(&self.host("core"), program);
        command.env("KUBECONFIG", self.instance.kubeconfig());
        command.env("KUBECACHEDIR", &self.kubectl_cache);
        command
    }

    /// Runs kubectl in the checkout, and returns its output. Arguments are split at white space.
    pub fn kubectl(&self, arguments: &str) -> Result<String> {
        self.kubectl_with(arguments, "")
    }

    /// Runs kubectl as [`Self::kubectl`] does, with this text as its standard input.
    pub fn kubectl_with(&self, arguments: &str, input: &str) -> Result<String> {
        let mut command = self.command(tool("kubectl")?);
        command
            .current_dir(source(""))
            .args(arguments.split_whitespace());
        run(&mut command, input)
    }

    /// The folder with the API server's keys and certificate.
    pub(crate) fn keys_folder(&self) -> Result<PathBuf> {
        let guard = lock(&self.control_plane);
        let control_plane = guard.as_ref().context("there are no servers")?;
        Ok(control_plane.folder.path().to_owned())
    }

    /// Kills etcd and the API server, runs `meanwhile`, and starts them again.
    ///
    /// No watch can be resumed after that.
    pub fn without_api<T>(&self, meanwhile: impl FnOnce() -> Result<T>) -> Result<T> {
        let mut guard = lock(&self.control_plane);
        let control_plane = guard.as_mut().context("there are no servers")?;
        control_plane.kill();
        let outcome = meanwhile();
        control_plane.restart(&self.instance, &self.host("core"))?;
        self.wait_until_ready()?;
        outcome
    }

    /// Freezes etcd while `meanwhile` runs, so that requests to the API server hang.
    pub fn without_etcd<T>(&self, meanwhile: impl FnOnce() -> Result<T>) -> Result<T> {
        let mut guard = lock(&self.control_plane);
        let control_plane = guard.as_mut().context("there are no servers")?;
        control_plane.etcd.signal(Signal::SIGSTOP)?;
        let outcome = meanwhile();
        control_plane.etcd.signal(Signal::SIGCONT)?;
        self.wait_until_ready()?;
        outcome
    }

    /// Installs Baton's CRDs, and waits until all six kinds can be listed.
    pub fn install_crds(&self) -> Result<()> {
        self.kubectl("create -f crds/manifests")?;
        eventually(|| self.kubectl("wait --for=condition=Established crd --all"))?;
        eventually(|| {
            self.kubectl("get gatewaypools,basestations,datanetworks,localnetworks,subnets,ue")
        })?;
        Ok(())
    }

    /// The path of a program's log.
    pub fn log(&self, name: &str) -> PathBuf {
        self.instance.log(name)
    }

    /// Starts a further process, which runs for as long as the API server and logs under `name`.
    pub fn start_companion(&mut self, name: &str, command: Command) -> Result<()> {
        let process = Process::start(command, &self.log(name))?;
        self.companions.insert(0, process);
        Ok(())
    }
}

impl Drop for ApiServer {
    fn drop(&mut self) {
        if !self.is_reusable || std::thread::panicking() {
            return;
        }
        let Some(control_plane) = lock(&self.control_plane).take() else {
            return;
        };
        // If either step fails, the control plane stops here and the next lab starts its own.
        if self.wait(reuse::delete_objects(&self.client)).is_ok() {
            let _ = reuse::keep_as_spare(control_plane, &self.host("core"));
        }
    }
}

/// Makes a runtime whose threads are in a network namespace.
fn runtime_in(netns: Netns) -> std::io::Result<Runtime> {
    tokio::runtime::Builder::new_multi_thread()
        .on_thread_start(move || netns.enter().expect("the namespace outlives the runtime"))
        .worker_threads(1)
        .enable_all()
        .build()
}

/// Makes a client from a kubeconfig. It ignores any proxy that the environment names.
async fn connect(kubeconfig: &Path) -> Result<Client> {
    let kubeconfig = Kubeconfig::read_from(kubeconfig)?;
    let mut config = Config::from_custom_kubeconfig(kubeconfig, &Default::default()).await?;
    config.proxy_url = None;
    Ok(Client::try_from(config)?)
}
