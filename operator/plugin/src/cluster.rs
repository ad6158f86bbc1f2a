//! Reaching the API server as kubectl does, and finding objects there.

use std::{fmt::Debug, net::IpAddr, path::PathBuf, time::Duration};

use anyhow::{Context, Result, bail};
use baton_crds::*;
use baton_operator_core::DryRun;
use kube::{
    Api, Client, Config, Resource, ResourceExt,
    api::{ListParams, PatchParams},
    config::{KubeConfigOptions, Kubeconfig},
    core::{DeserializeGuard, NamespaceResourceScope},
};
use serde::{Serialize, de::DeserializeOwned};
use serde_json::{Value, json};

use crate::output;

const PAGE: u32 = 500;

#[derive(clap::Args)]
#[group(id = "connection")]
pub struct Flags {
    /// The control domain [default: the context's namespace]
    #[arg(long, short, global = true)]
    pub namespace: Option<String>,
    /// The kubeconfig file [default: $KUBECONFIG, or ~/.kube/config]
    #[arg(long, global = true, value_name = "FILE")]
    kubeconfig: Option<PathBuf>,
    /// The kubeconfig's context
    #[arg(long, global = true)]
    context: Option<String>,
    /// The kubeconfig's cluster
    #[arg(long, global = true)]
    cluster: Option<String>,
    /// The kubeconfig's user
    #[arg(long, global = true)]
    user: Option<String>,
    /// The API server's address, in place of the cluster's
    #[arg(long, short, global = true, value_name = "URL")]
    server: Option<hyper::Uri>,
    /// A bearer token, in place of the user's credentials
    #[arg(long, global = true)]
    token: Option<String>,
    /// A user to impersonate
    #[arg(long = "as", global = true, value_name = "USER")]
    impersonate: Option<String>,
    /// A group to impersonate
    #[arg(long, global = true, value_name = "GROUP", requires = "impersonate")]
    as_group: Vec<String>,
    /// How long to wait for each answer; 0 is for ever
    #[arg(long, global = true, default_value = "15s", value_parser = patience, value_name = "DURATION")]
    request_timeout: Duration,
    /// The HTTP port of an operator that runs outside the cluster, such as http://192.0.2.1:9090
    #[arg(long, global = true, env = "BATON_OPERATOR_URL", value_name = "URL")]
    operator_url: Option<hyper::Uri>,
}

#[derive(Clone)]
pub struct Cluster {
    pub client: Client,
    pub namespace: String,
    /// If it is not reached through the API server.
    pub operator: Option<Client>,
}

pub trait Kind:
    Resource<DynamicType = (), Scope = NamespaceResourceScope>
    + Clone
    + Debug
    + Serialize
    + DeserializeOwned
    + Send
    + 'static
{
}

impl<K> Kind for K where
    K: Resource<DynamicType = (), Scope = NamespaceResourceScope>
        + Clone
        + Debug
        + Serialize
        + DeserializeOwned
        + Send
        + 'static
{
}

impl Flags {
    pub async fn connect(self) -> Result<Cluster> {
        let options = KubeConfigOptions {
            context: self.context,
            cluster: self.cluster,
            user: self.user,
        };
        let config = async {
            anyhow::Ok(match &self.kubeconfig {
                Some(file) => {
                    Config::from_custom_kubeconfig(Kubeconfig::read_from(file)?, &options).await?
                }
                None if options
                    .context
                    .as_ref()
                    .or(options.cluster.as_ref())
                    .or(options.user.as_ref())
                    .is_some() =>
                {
                    Config::from_kubeconfig(&options).await?
                }
                None => Config::infer().await?,
            })
        };
        let mut config = config
            .await
            .context("finding the cluster; see --kubeconfig and --context")?;
        config.cluster_url = self.server.unwrap_or(config.cluster_url);
        if let Some(token) = self.token {
            config.auth_info = kube::config::AuthInfo {
                token: Some(token.into()),
                ..Default::default()
            };
        }
        if let Some(user) = self.impersonate {
            (
                config.auth_info.impersonate,
                config.auth_info.impersonate_groups,
            ) = (Some(user), Some(self.as_group));
        }
        let namespace = self.namespace.unwrap_or(config.default_namespace.clone());
        let operator = self
            .operator_url
            .map(|url| client(Config::new(url), self.request_timeout))
            .transpose()?;
        Ok(Cluster {
            client: client(config, self.request_timeout)?,
            namespace,
            operator,
        })
    }
}

/// As kubectl takes it: a bare number is seconds.
fn patience(text: &str) -> Result<Duration, &'static str> {
    match text.trim_end_matches('s').parse::<u32>() {
        Ok(0) => Ok(Duration::from_secs(u32::MAX.into())),
        Ok(seconds) => Ok(Duration::from_secs(seconds.into())),
        Err(_) => crate::duration(text),
    }
}

/// `patience` is for an answer to begin. The rest of a watch or a capture may be long in coming.
fn client(mut config: Config, patience: Duration) -> Result<Client> {
    // kube would spend minutes on a 503, which is how the proxy says that no operator is there.
    (config.default_retry, config.read_timeout) = (false, None);
    let inner = Client::try_from(config)?;
    let send = move |request: hyper::Request<kube::client::Body>| {
        let inner = inner.clone();
        let late = move |_| {
            Err(kube::Error::Service(
                format!("no answer in {patience:?} (--request-timeout)").into(),
            ))
        };
        async move {
            tokio::time::timeout(patience, inner.send(request))
                .await
                .unwrap_or_else(late)
        }
    };
    Ok(Client::new(tower::service_fn(send), "default"))
}

impl Cluster {
    pub fn api<K: Kind>(&self) -> Api<K> {
        Api::namespaced(self.client.clone(), &self.namespace)
    }

    /// A page at a time. Returns the names of those that cannot be read, with why.
    pub async fn each<K: Kind>(
        &self,
        fields: &str,
        mut visit: impl FnMut(K),
    ) -> Result<Vec<(String, String)>> {
        let api = Api::<DeserializeGuard<K>>::namespaced(self.client.clone(), &self.namespace);
        let (mut parameters, mut unreadable) =
            (ListParams::default().limit(PAGE).fields(fields), Vec::new());
        loop {
            let page = match api.list(&parameters).await {
                Err(kube::Error::Api(status)) if status.code == 404 => {
                    bail!("Baton's CRDs are not installed in this cluster")
                }
                page => page?,
            };
            for object in page.items {
                let name = object.name_any();
                object
                    .0
                    .map_or_else(|invalid| unreadable.push((name, invalid.error)), &mut visit);
            }
            parameters.continue_token = page.metadata.continue_.filter(|token| !token.is_empty());
            if parameters.continue_token.is_none() {
                return Ok(unreadable);
            }
        }
    }

    pub async fn all<K: Kind>(&self) -> Result<Vec<K>> {
        let mut all = Vec::new();
        self.each("", |object| all.push(object)).await.map(|_| all)
    }

    pub async fn get<K: Kind>(&self, name: &str) -> Result<K> {
        let missing = || {
            format!(
                "there is no {} {name} in the namespace {}",
                K::kind(&()),
                self.namespace
            )
        };
        self.get_opt(name).await?.with_context(missing)
    }

    async fn get_opt<K: Kind>(&self, name: &str) -> Result<Option<K>> {
        Ok(if is_name(name) {
            self.api().get_opt(name).await?
        } else {
            None
        })
    }

    /// By name, IMSI or address.
    pub async fn ue(&self, key: &str) -> Result<UserEquipment> {
        let key = key.strip_prefix("ue/").unwrap_or(key);
        if let Some(ue) = self.get_opt(key).await? {
            return Ok(ue);
        }
        let mut found = Vec::new();
        if let Ok(address) = key.trim_end_matches("/64").parse::<IpAddr>() {
            self.each("", |ue| {
                found.extend(has_address(&ue, address).then_some(ue))
            })
            .await?;
        } else if key.bytes().all(|byte| byte.is_ascii_digit()) {
            self.each(&format!("spec.imsi={key}"), |ue| found.push(ue))
                .await?;
        }
        // Of rivals, the older has it.
        let oldest = found
            .into_iter()
            .min_by_key(|ue: &UserEquipment| (!ue.is_programmed(), ue.creation_timestamp()));
        oldest.with_context(|| {
            format!(
                "no UE in the namespace {} has the name, IMSI or address {key}",
                self.namespace
            )
        })
    }

    /// Everything but the UEs, as the planner sees it now.
    pub async fn topology(&self) -> Result<DryRun> {
        async fn oldest_first<K: Kind>(cluster: &Cluster) -> Result<Vec<Value>> {
            let mut all = cluster.all::<K>().await?;
            all.sort_by_key(ResourceExt::creation_timestamp);
            Ok(all.iter().map(|object| json!(object)).collect())
        }
        let kinds = futures::try_join!(
            oldest_first::<GatewayPool>(self),
            oldest_first::<BaseStation>(self),
            oldest_first::<DataNetwork>(self),
            oldest_first::<LocalNetwork>(self),
            oldest_first::<Subnet>(self),
        )?;
        DryRun::new(<[_; 5]>::from(kinds).concat(), jiff::Timestamp::now())
    }
}

pub fn edit_parameters() -> PatchParams {
    PatchParams {
        field_manager: Some("kubectl-baton".into()),
        ..Default::default()
    }
}

/// Whether an object could have this name.
pub fn is_name(text: &str) -> bool {
    let is_plain = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit();
    let is_label = |label: &str| {
        label.starts_with(is_plain)
            && label.ends_with(is_plain)
            && label.chars().all(|c| is_plain(c) || c == '-')
    };
    text.len() <= 253 && text.split('.').all(is_label)
}

pub fn sessions(ue: &UserEquipment) -> &[SessionStatus] {
    ue.status.as_ref().map_or(&[], |status| &status.sessions)
}

pub fn has_address(ue: &UserEquipment, address: IpAddr) -> bool {
    sessions(ue)
        .iter()
        .flat_map(|session| session.serving.prefixes())
        .any(|prefix| prefix.contains(&address))
        || ue
            .spec
            .sessions
            .iter()
            .any(|session| session.ipv4 == Some(Address(address)))
}

/// What is wrong with an object, as a reason and a message. Being detached is not.
pub fn trouble(
    conditions: Option<&Conditions>,
    generation: Option<i64>,
) -> Option<(String, String)> {
    let conditions = conditions.map_or(&[][..], |conditions| &conditions.0);
    if conditions
        .first()
        .is_none_or(|condition| condition.observed_generation != generation)
    {
        return Some((
            "Pending".into(),
            "the operator has not acted on its latest edit".into(),
        ));
    }
    let failed = conditions
        .iter()
        .find(|c| c.status != "True" && c.reason != output::word(Reason::Detached))?;
    Some((failed.reason.clone(), failed.message.clone()))
}

pub fn ue_trouble(ue: &UserEquipment) -> Option<(String, String)> {
    trouble(
        ue.status.as_ref().map(|status| &status.conditions),
        ue.metadata.generation,
    )
}

/// A procedure that is under way is no trouble.
pub fn is_troubled(ue: &UserEquipment) -> bool {
    !ue.is_programmed() && ue_trouble(ue).is_some_and(|(reason, _)| reason != "Pending")
}

/// Without the repetition that kube's errors have.
pub fn explain(error: &anyhow::Error) -> String {
    let mut parts = Vec::<String>::new();
    for cause in error.chain() {
        if let Some(kube::Error::Api(status)) = cause.downcast_ref() {
            parts.push(status.message.clone());
            break;
        } else if matches!(cause.downcast_ref(), Some(kube::Error::Service(_))) {
            parts.push(format!("cannot reach the server: {}", error.root_cause()));
            break;
        } else if parts
            .last()
            .is_none_or(|last| !last.contains(&cause.to_string()))
        {
            parts.push(cause.to_string());
        }
    }
    parts.join(": ")
}
