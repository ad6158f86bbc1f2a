//! What the operator tells other systems: usage records, and flips of the mobile-data switch.

mod flips;
mod usage;

use std::{path::PathBuf, time::Duration};

use anyhow::{Context, Result, ensure};
pub use flips::Flips;
use http_body_util::Full;
use hyper::{Request, Uri, body::Bytes};
use hyper_rustls::{HttpsConnector, HttpsConnectorBuilder};
use hyper_util::{
    client::legacy::{Client, connect::HttpConnector},
    rt::TokioExecutor,
};
use prometheus_client::metrics::counter::Counter;
pub use usage::Usage;

const TIMEOUT: Duration = Duration::from_secs(10);
const FIRST_RETRY: Duration = Duration::from_millis(250);
const LAST_RETRY: Duration = Duration::from_secs(10);

#[derive(Debug, clap::Args)]
#[group(id = "export")]
pub struct Settings {
    /// Append usage records to this file as JSON lines [default: standard output]
    #[arg(long, env = "BATON_USAGE_FILE", value_name = "PATH")]
    usage_file: Option<PathBuf>,
    /// Also POST them here
    #[arg(long, env = "BATON_USAGE_URL", hide_env_values = true, value_name = "URL", value_parser = url)]
    usage_url: Option<Uri>,
    /// POST here when an IMS-registered UE turns mobile data off or on
    #[arg(long, env = "BATON_DATA_OFF_URL", hide_env_values = true, value_name = "URL", value_parser = url)]
    data_off_url: Option<Uri>,
}

fn url(text: &str) -> Result<Uri, &'static str> {
    let is_web = |uri: &Uri| matches!(uri.scheme_str(), Some("http" | "https"));
    text.parse()
        .ok()
        .filter(is_web)
        .ok_or("expected a URL that begins with http:// or https://")
}

/// An HTTP endpoint.
struct Receiver {
    url: Uri,
    client: Client<HttpsConnector<HttpConnector>, Full<Bytes>>,
    failures: Counter,
}

impl Receiver {
    fn new(url: &Uri, failures: Counter) -> Result<Self> {
        let mut roots = rustls::RootCertStore::empty();
        roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        ensure!(
            !roots.is_empty() || url.scheme_str() == Some("http"),
            "https needs certificate authorities: set SSL_CERT_FILE"
        );
        let tls = rustls::ClientConfig::builder_with_provider(crate::fleet::crypto())
            .with_safe_default_protocol_versions()?;
        let connector = HttpsConnectorBuilder::new()
            .with_tls_config(tls.with_root_certificates(roots).with_no_client_auth());
        let client = Client::builder(TokioExecutor::new())
            .build(connector.https_or_http().enable_http1().build());
        Ok(Self {
            url: url.clone(),
            client,
            failures,
        })
    }

    async fn post(&self, content_type: &str, body: &Bytes) -> Result<()> {
        let request = Request::post(&self.url)
            .header("content-type", content_type)
            .body(Full::new(body.clone()))?;
        let response = tokio::time::timeout(TIMEOUT, self.client.request(request))
            .await
            .context("no answer")??;
        ensure!(
            response.status().is_success(),
            "it answered {}",
            response.status()
        );
        Ok(())
    }
}

/// Tries until it works, with growing pauses.
async fn persist<F: Future<Output = Result<()>>>(
    what: &str,
    failures: &Counter,
    attempt: impl Fn() -> F,
) {
    let mut pause = FIRST_RETRY;
    while let Err(error) = attempt().await {
        if pause == FIRST_RETRY {
            tracing::warn!("cannot deliver {what}; retrying: {error:#}");
        }
        failures.inc();
        tokio::time::sleep(pause).await;
        pause = LAST_RETRY.min(pause * 2);
    }
}
