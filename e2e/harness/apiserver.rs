//! A real kube-apiserver and etcd on a private network. The lab and the cluster both stand on one.

use std::{
    ffi::OsStr,
    fmt::Debug,
    fs,
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
    process::Command,
    sync::{
        Mutex, PoisonError,
        atomic::{AtomicU32, Ordering},
    },
};

use anyhow::{Context, Result};
use k8s_openapi::api::core::v1::Secret;
use kube::{Api, Client, Config, Resource, config::Kubeconfig, core::NamespaceResourceScope};
use nix::sys::signal::Signal;
use serde::de::DeserializeOwned;

use tokio::runtime::Runtime;

use crate::{
    Netns, eventually,
    network::{Network, sweep},
    process::{Process, inside, run},
    servers::Servers,
    source, tool,
};

pub const CORE: &str = "198.18.0.1";
pub const SERVICE_RANGE: &str = "10.96.0.0/24";
const TEST_PREFIX: &str = "batontest";

/// What a apiserver is called, and where it keeps its kubeconfig and logs.
#[derive(Clone)]
pub struct Instance {
    pub name: String,
    pub folder: PathBuf,
}

impl Instance {
    /// A temporary place named after the running test.
    pub fn for_test() -> Self {
        Self::temporary(
            &std::thread::current()
                .name()
                .unwrap_or("unnamed")
                .replace("::", "-"),
        )
    }

    /// A name that no other apiserver has. Its logs stay in `target/runs/<purpose>` until the next run.
    pub fn temporary(purpose: &str) -> Self {
        static COUNT: AtomicU32 = AtomicU32::new(0);
        // An interrupted run leaves its namespaces behind.
        for netns in Netns::all() {
            let name = netns.0.split('-').next().unwrap_or_default();
            if let Some((pid, _)) = name
                .strip_prefix(TEST_PREFIX)
                .and_then(|rest| rest.split_once('n'))
                && !Path::new("/proc").join(pid).exists()
            {
                sweep(name);
                crate::cluster::cgroups::sweep(name);
            }
        }
        let folder = source("target/runs").join(purpose);
        let _ = fs::remove_dir_all(&folder);
        let name = format!(
            "{TEST_PREFIX}{}n{}",
            std::process::id(),
            COUNT.fetch_add(1, Ordering::Relaxed)
        );
        Self { name, folder }
    }
}

pub struct ApiServer {
    pub client: Client,
    /// Its threads are in the core namespace.
    pub runtime: Runtime,
    pub place: Instance,
    kubectl_cache: PathBuf,
    others: Vec<Process>,
    servers: Mutex<Option<Servers>>,
    /// The servers have Baton's CRDs, and can go to the next lab.
    is_reusable: bool,
    pub network: Network,
    /// For what is of no use afterwards.
    pub scratch: tempfile::TempDir,
}

impl ApiServer {
    /// The core is on the switch `transport`, which comes before `switches`.
    pub fn start(place: Instance, switches: &[&str]) -> Result<Self> {
        Self::open(place, switches, false)
    }

    /// With Baton's CRDs and no objects. A test's shares its servers with those before and after it.
    pub fn with_crds(place: Instance, switches: &[&str]) -> Result<Self> {
        let is_reusable =
            place.name.starts_with(TEST_PREFIX) && std::thread::current().name() != Some("main");
        let apiserver = Self::open(place, switches, is_reusable)?;
        if apiserver
            .list::<baton_crds::UserEquipment>("default")
            .is_err()
        {
            apiserver.install_crds()?;
        }
        Ok(apiserver)
    }

    fn open(place: Instance, switches: &[&str], is_reusable: bool) -> Result<Self> {
        let network = Network::create(&place.name, &[&["transport"], switches].concat())?;
        let reused = if is_reusable {
            Servers::reuse(&network.host("core"))?
        } else {
            None
        };
        let core = if reused.is_some() {
            network.host("core")
        } else {
            network.add_host("core")?
        };
        network.plug(&core, "transport", &[&format!("{CORE}/24")])?;
        fs::create_dir_all(place.folder.join("logs"))?;
        let scratch = tempfile::Builder::new()
            .prefix("scratch")
            .tempdir_in(&place.folder)?;
        let servers = reused.map_or_else(|| Servers::start(&place, &core), Ok)?;
        let kubeconfig = place.folder.join("kubeconfig");
        fs::write(&kubeconfig, &servers.kubeconfig)?;
        fs::set_permissions(&kubeconfig, fs::Permissions::from_mode(0o600))?;
        // The client needs the certificate, which the server writes before it listens.
        let port = (CORE.parse::<std::net::IpAddr>()?, 6443);
        let starting = format!(
            "starting the API server; see {}/logs",
            place.folder.display()
        );
        eventually(|| core.run(|| std::net::TcpStream::connect(port))).context(starting.clone())?;

        let mut builder = tokio::runtime::Builder::new_multi_thread();
        builder.on_thread_start(move || core.enter().expect("the namespace outlives the runtime"));
        let runtime = builder.worker_threads(1).enable_all().build()?;
        let client = runtime.block_on(async {
            let kubeconfig = Kubeconfig::read_from(kubeconfig)?;
            let mut config =
                Config::from_custom_kubeconfig(kubeconfig, &Default::default()).await?;
            config.proxy_url = None;
            anyhow::Ok(Client::try_from(config)?)
        })?;
        let apiserver = Self {
            client,
            kubectl_cache: servers.folder.path().join("kubectl"),
            runtime,
            place,
            others: Vec::new(),
            servers: Some(servers).into(),
            is_reusable,
            network,
            scratch,
        };
        apiserver
            .until_ready()
            .context(starting)
            .map(|()| apiserver)
    }

    fn until_ready(&self) -> Result<()> {
        let ask = async || {
            Ok(self
                .client
                .request_text(hyper::Request::get("/readyz").body(Vec::new())?)
                .await?)
        };
        eventually(|| self.wait(ask())).map(drop)
    }

    /// Runs a future in the core namespace, where the API server can be reached.
    pub fn wait<T: Send>(&self, work: impl Future<Output = Result<T>> + Send) -> Result<T> {
        self.host("core").run(|| self.runtime.block_on(work))
    }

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

    /// Copies a gateway's credentials to a folder, as the owner of an External pool would.
    pub fn credentials(&self, namespace: &str, gateway: &str) -> Result<PathBuf> {
        let api = Api::<Secret>::namespaced(self.client.clone(), namespace);
        let secret = eventually(|| {
            self.wait(async { Ok(api.get(&format!("baton-gateway-{gateway}")).await?) })
        })?;
        self.store(&format!("copy-of-{gateway}"), &secret)
    }

    /// Writes a Secret's files to a scratch folder, each in one step.
    pub fn store(&self, folder: &str, secret: &Secret) -> Result<PathBuf> {
        let folder = self.scratch.path().join(folder);
        fs::create_dir_all(&folder)?;
        for (file, content) in secret.data.iter().flatten() {
            if fs::read(folder.join(file)).ok().as_ref() != Some(&content.0) {
                fs::write(folder.join("partial"), &content.0)?;
                fs::rename(folder.join("partial"), folder.join(file))?;
            }
        }
        Ok(folder)
    }

    pub fn host(&self, name: &str) -> Netns {
        self.network.host(name)
    }

    /// A command in the core namespace, with an administrator's kubeconfig.
    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = inside(&self.host("core"), program);
        command.env("KUBECONFIG", self.place.folder.join("kubeconfig"));
        command.env("KUBECACHEDIR", &self.kubectl_cache);
        command
    }

    /// Arguments are split at white space.
    pub fn kubectl(&self, arguments: &str) -> Result<String> {
        self.kubectl_with(arguments, "")
    }

    pub fn kubectl_with(&self, arguments: &str, input: &str) -> Result<String> {
        run(
            self.command(tool("kubectl")?)
                .current_dir(source(""))
                .args(arguments.split_whitespace()),
            input,
        )
    }

    /// Where the API server's keys and certificate are.
    pub(crate) fn server_files(&self) -> Result<PathBuf> {
        let servers = self.servers.lock().unwrap_or_else(PoisonError::into_inner);
        Ok(servers
            .as_ref()
            .context("there are no servers")?
            .folder
            .path()
            .to_owned())
    }

    /// Kills etcd and the API server, and starts them again after `meanwhile`. No watch can be resumed then.
    pub fn without_api<T>(&self, meanwhile: impl FnOnce() -> Result<T>) -> Result<T> {
        let mut servers = self.servers.lock().unwrap_or_else(PoisonError::into_inner);
        let servers = servers.as_mut().context("there are no servers")?;
        servers.kill();
        let outcome = meanwhile();
        servers.start_again(&self.place, &self.host("core"))?;
        self.until_ready().and(outcome)
    }

    /// Freezes etcd during `meanwhile`, so that the API server's requests hang.
    pub fn without_etcd<T>(&self, meanwhile: impl FnOnce() -> Result<T>) -> Result<T> {
        let mut servers = self.servers.lock().unwrap_or_else(PoisonError::into_inner);
        let etcd = servers.as_mut().context("there are no servers")?.etcd();
        etcd.signal(Signal::SIGSTOP)?;
        let outcome = meanwhile();
        etcd.signal(Signal::SIGCONT)?;
        self.until_ready().and(outcome)
    }

    pub fn install_crds(&self) -> Result<()> {
        self.kubectl("create -f crds/manifests")?;
        eventually(|| self.kubectl("wait --for=condition=Established crd --all"))?;
        eventually(|| {
            self.kubectl("get gatewaypools,basestations,datanetworks,localnetworks,subnets,ue")
        })
        .map(drop)
    }

    pub fn log(&self, name: &str) -> PathBuf {
        self.place.log(name)
    }

    /// Runs a further server for as long as the API server.
    pub fn keep(&mut self, name: &str, command: Command) -> Result<()> {
        self.others
            .insert(0, Process::start(command, &self.log(name))?);
        Ok(())
    }
}

impl Drop for ApiServer {
    fn drop(&mut self) {
        let servers = self
            .servers
            .get_mut()
            .unwrap_or_else(PoisonError::into_inner);
        if let Some(servers) = servers.take_if(|_| self.is_reusable && !std::thread::panicking()) {
            // If this fails, the next lab starts its own.
            let _ = servers.leave(self);
        }
    }
}

impl Instance {
    pub fn log(&self, name: &str) -> PathBuf {
        self.folder.join(format!("logs/{name}.log"))
    }
}
