//! Posts to an HTTP endpoint that the user has configured.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use http_body_util::Full;
use hyper::{Request, Uri, body::Bytes, header::CONTENT_TYPE};
use hyper_rustls::{HttpsConnector, HttpsConnectorBuilder};
use hyper_util::{
    client::legacy::{Client, connect::HttpConnector},
    rt::TokioExecutor,
};
use rustls::{ClientConfig, RootCertStore};

use crate::pki::crypto_provider;

/// How long the endpoint may take to answer.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(10);

/// A client of one HTTP or HTTPS endpoint.
pub struct Webhook {
    url: Uri,
    client: Client<HttpsConnector<HttpConnector>, Full<Bytes>>,
}

impl Webhook {
    /// Makes a client that trusts the system's certificate authorities.
    pub fn new(url: &Uri) -> Result<Self> {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        ensure!(
            !roots.is_empty() || url.scheme_str() == Some("http"),
            "https needs certificate authorities: set SSL_CERT_FILE"
        );
        let tls = ClientConfig::builder_with_provider(crypto_provider())
            .with_safe_default_protocol_versions()?
            .with_root_certificates(roots)
            .with_no_client_auth();
        let connector = HttpsConnectorBuilder::new()
            .with_tls_config(tls)
            .https_or_http()
            .enable_http1()
            .build();
        Ok(Self {
            url: url.clone(),
            client: Client::builder(TokioExecutor::new()).build(connector),
        })
    }

    /// Posts `body` once. Fails unless the endpoint answers in time, with a 2xx status.
    pub async fn post(&self, content_type: &str, body: &Bytes) -> Result<()> {
        let request = Request::post(&self.url)
            .header(CONTENT_TYPE, content_type)
            .body(Full::new(body.clone()))?;
        let response = tokio::time::timeout(REQUEST_TIMEOUT, self.client.request(request))
            .await
            .context("no answer")??;
        let status = response.status();
        ensure!(status.is_success(), "it answered {status}");
        Ok(())
    }
}
