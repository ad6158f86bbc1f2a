//! Asking gateways, through the API server and the operator.

use anyhow::{Context, Result, bail};
use baton_proto::{self as wire, Encoding, finding, question};
use futures::{Stream, StreamExt, TryStreamExt};
use http_body_util::BodyExt;
use hyper::{Request, Response, StatusCode};
use k8s_openapi::api::{
    authentication::v1::{TokenRequest, TokenRequestSpec},
    core::v1::ServiceAccount,
};
use kube::client::Body;

use crate::{
    cluster::{Cluster, explain},
    output::note,
};

/// The API server picks any of the Service's operators, and all but one stand by.
const TRIES: usize = 40;
/// The least that the API server grants.
const TOKEN_SECONDS: i64 = 600;

impl Cluster {
    /// With no `gateways`, it asks all that are connected.
    pub async fn ask(
        &self,
        gateways: &[&str],
        kind: question::Kind,
    ) -> Result<impl Stream<Item = Result<wire::Finding>> + Unpin + use<>> {
        let question = wire::Question {
            kind: Some(kind),
            ..Default::default()
        };
        let token = self.token_for(&question).await?;
        let query = if gateways.is_empty() {
            String::new()
        } else {
            format!("?gateways={}", gateways.join(","))
        };
        for _ in 0..TRIES {
            let request =
                Request::post(format!("/questions{query}")).header(wire::TOKEN_HEADER, &token);
            let response = self
                .call_operator(request.body(question.encode_to_vec())?)
                .await?;
            match response.status() {
                StatusCode::OK => return Ok(findings(response.into_body())),
                StatusCode::MISDIRECTED_REQUEST => {}
                _ => bail!("cannot ask the operator: {}", complaint(response).await),
            }
        }
        bail!("no operator leads at the moment")
    }

    /// The whole answer. A gateway that gives none is an error.
    pub async fn ask_one(
        &self,
        gateway: &str,
        kind: question::Kind,
    ) -> Result<Option<finding::Kind>> {
        let findings: Vec<_> = self.ask(&[gateway], kind).await?.try_collect().await?;
        Ok(findings.into_iter().find_map(|finding| finding.kind))
    }

    /// Why no operator answers, if this user may know that.
    pub async fn operator_trouble(&self) -> Result<Option<String>> {
        Ok(
            match self
                .call_operator(Request::get("/readyz").body(Vec::new())?)
                .await
            {
                Ok(response) if response.status().is_server_error() => {
                    Some(complaint(response).await)
                }
                Ok(response) if response.status().is_success() => None,
                Ok(response) => {
                    note(format_args!(
                        "Whether the operator is up was not checked: {}",
                        complaint(response).await
                    ));
                    None
                }
                Err(error) => Some(explain(&error)),
            },
        )
    }

    async fn call_operator(&self, mut request: Request<Vec<u8>>) -> Result<Response<Body>> {
        let client = match &self.operator {
            Some(operator) => operator,
            None => {
                let service = format!(
                    "/api/v1/namespaces/{}/services/baton-inspection:http",
                    self.namespace
                );
                *request.uri_mut() = format!("{service}/proxy{}", request.uri()).parse()?;
                &self.client
            }
        };
        Ok(client.send(request.map(Body::from)).await?)
    }

    async fn token_for(&self, question: &wire::Question) -> Result<String> {
        let (account, audience) = question.warrant();
        let spec = TokenRequestSpec {
            audiences: vec![audience],
            expiration_seconds: Some(TOKEN_SECONDS),
            ..Default::default()
        };
        let request = TokenRequest {
            spec,
            ..Default::default()
        };
        let granted = self
            .api::<ServiceAccount>()
            .create_token_request(account, &Default::default(), &request)
            .await;
        let granted = granted.with_context(|| {
            format!(
                "this needs the Role {account} in the namespace {}",
                self.namespace
            )
        })?;
        granted
            .status
            .map(|status| status.token)
            .context("the API server gave no token")
    }
}

async fn complaint(response: Response<Body>) -> String {
    let body = response
        .into_body()
        .collect_bytes()
        .await
        .unwrap_or_default();
    let status = serde_json::from_slice::<kube::core::Status>(&body);
    status.map_or_else(
        |_| String::from_utf8_lossy(&body).trim().to_owned(),
        |status| status.message,
    )
}

/// Each comes after its length.
fn findings(body: Body) -> impl Stream<Item = Result<wire::Finding>> + Unpin {
    let next = async |(mut body, mut bytes, mut start): (Body, Vec<u8>, usize)| loop {
        let mut rest = &bytes[start..];
        if !rest.is_empty()
            && let Ok(finding) = wire::Finding::decode_length_delimited(&mut rest)
        {
            start = bytes.len() - rest.len();
            return Ok(Some((finding, (body, bytes, start))));
        }
        bytes.drain(..std::mem::take(&mut start));
        match body
            .frame()
            .await
            .transpose()
            .context("the operator's answer was cut short")?
        {
            Some(frame) => bytes.extend(frame.into_data().unwrap_or_default()),
            None if bytes.is_empty() => return Ok(None),
            None => bail!("the operator's answer cannot be read"),
        }
    };
    futures::stream::try_unfold((body, Vec::new(), 0), next).boxed()
}
