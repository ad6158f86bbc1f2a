//! Turns kubectl's connection flags into a client.

use std::{path::PathBuf, time::Duration};

use anyhow::{Context, Result};
use hyper::{Request, Uri};
use kube::{
    Client, Config,
    client::Body,
    config::{AuthInfo, KubeConfigOptions, Kubeconfig},
};

use super::objects::Cluster;
use crate::duration;

/// The timeout that stands in for none: more than a century.
const NO_TIMEOUT: Duration = Duration::from_secs(u32::MAX as u64);

/// The flags that say which cluster to reach, and as whom.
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
    server: Option<Uri>,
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
    #[arg(long, global = true, default_value = "15s", value_name = "DURATION")]
    #[arg(value_parser = parse_request_timeout)]
    request_timeout: Duration,
    /// The HTTP port of an operator that runs outside the cluster, such as http://192.0.2.1:9090
    #[arg(long, global = true, env = "BATON_OPERATOR_URL", value_name = "URL")]
    operator_url: Option<Uri>,
}

impl Flags {
    /// Builds the clients that the flags describe. No request is sent yet.
    pub async fn connect(self) -> Result<Cluster> {
        let mut config = self
            .load_config()
            .await
            .context("finding the cluster; see --kubeconfig and --context")?;
        if let Some(server) = self.server {
            config.cluster_url = server;
        }
        if let Some(token) = self.token {
            config.auth_info = AuthInfo {
                token: Some(token.into()),
                ..AuthInfo::default()
            };
        }
        if let Some(user) = self.impersonate {
            config.auth_info.impersonate = Some(user);
            config.auth_info.impersonate_groups = Some(self.as_group);
        }
        let namespace = self.namespace.unwrap_or(config.default_namespace.clone());
        let operator_client = match self.operator_url {
            Some(url) => Some(build_client(Config::new(url), self.request_timeout)?),
            None => None,
        };
        Ok(Cluster {
            client: build_client(config, self.request_timeout)?,
            namespace,
            operator_client,
        })
    }

    /// Loads the kubeconfig. If no flag refers to one, a pod's own ServiceAccount will also do.
    async fn load_config(&self) -> Result<Config> {
        let options = KubeConfigOptions {
            context: self.context.clone(),
            cluster: self.cluster.clone(),
            user: self.user.clone(),
        };
        if let Some(file) = &self.kubeconfig {
            let kubeconfig = Kubeconfig::read_from(file)?;
            return Ok(Config::from_custom_kubeconfig(kubeconfig, &options).await?);
        }
        if self.context.is_some() || self.cluster.is_some() || self.user.is_some() {
            return Ok(Config::from_kubeconfig(&options).await?);
        }
        Ok(Config::infer().await?)
    }
}

/// Parses `--request-timeout` as kubectl does: a bare number is seconds, and 0 is no timeout.
fn parse_request_timeout(text: &str) -> Result<Duration, &'static str> {
    match text.trim_end_matches('s').parse::<u32>() {
        Ok(0) => Ok(NO_TIMEOUT),
        Ok(seconds) => Ok(Duration::from_secs(seconds.into())),
        Err(_) => duration::parse(text),
    }
}

/// Builds a client that waits at most `timeout` for each response to begin.
///
/// A response's body has no timeout, because a watch or a capture may be silent for long.
fn build_client(mut config: Config, timeout: Duration) -> Result<Client> {
    // kube would spend minutes retrying a 503, which is how the API server's proxy says that no
    // operator is there.
    config.default_retry = false;
    config.read_timeout = None;
    let inner = Client::try_from(config)?;
    let service = tower::service_fn(move |request: Request<Body>| {
        let inner = inner.clone();
        async move {
            let Ok(response) = tokio::time::timeout(timeout, inner.send(request)).await else {
                let message = format!("no answer in {timeout:?} (--request-timeout)");
                return Err(kube::Error::Service(message.into()));
            };
            response
        }
    });
    Ok(Client::new(service, "default"))
}
