//! Puts the questions of `inspection.proto` to gateways, through the operator.
//!
//! A question is posted to the operator's HTTP port, by way of the API server's service proxy
//! unless `--operator-url` is given. The proxy does not tell the operator who is calling, so the
//! plugin first requests a ServiceAccount's token for this one purpose, and sends that along.
//! Whoever may request the token may ask the question.

use anyhow::{Context, Result, bail};
use baton_proto::{self as wire, Encoding, finding, question};
use futures::{StreamExt, TryStreamExt, stream::BoxStream};
use http_body_util::BodyExt;
use hyper::{Request, Response, StatusCode, header::TRANSFER_ENCODING};
use k8s_openapi::api::{
    authentication::v1::{TokenRequest, TokenRequestSpec},
    core::v1::ServiceAccount,
};
use kube::{api::PostParams, client::Body, core::Status};

use super::{error::error_message, objects::Cluster};
use crate::output::note;

/// How often a question is posted in search of the leader.
///
/// The API server picks any of the Service's operators, and those that stand by refuse.
const MAX_ATTEMPTS: usize = 40;
/// The lifetime of a token, which is the shortest that the API server grants.
const TOKEN_SECONDS: i64 = 600;

impl Cluster {
    /// Asks gateways a question, and streams their findings. An empty list of gateways means all
    /// that are connected to the operator.
    pub async fn ask_gateways(
        &self,
        gateways: &[&str],
        kind: question::Kind,
    ) -> Result<BoxStream<'static, Result<wire::Finding>>> {
        let question = wire::Question {
            kind: Some(kind),
            ..Default::default()
        };
        self.post_question(gateways, question).await
    }

    /// Has one gateway carry a probe, and streams its findings.
    pub async fn probe_gateway(
        &self,
        gateway: &str,
        probe: wire::Probe,
    ) -> Result<BoxStream<'static, Result<wire::Finding>>> {
        let question = wire::Question {
            probe: Some(probe),
            ..Default::default()
        };
        self.post_question(&[gateway], question).await
    }

    /// Posts a question to the operator that leads, with the token that it requires.
    async fn post_question(
        &self,
        gateways: &[&str],
        question: wire::Question,
    ) -> Result<BoxStream<'static, Result<wire::Finding>>> {
        let token = self.request_token(&question).await?;
        let uri = if gateways.is_empty() {
            "/questions".to_owned()
        } else {
            format!("/questions?gateways={}", gateways.join(","))
        };
        for _ in 0..MAX_ATTEMPTS {
            // After a body of known length, the API server's proxy reads once more. If the answer
            // has begun by then, that read fails and cuts the answer off (golang/go#40747).
            let request = Request::post(&uri)
                .header(TRANSFER_ENCODING, "chunked")
                .header(wire::TOKEN_HEADER, &token)
                .body(question.encode_to_vec())?;
            let response = self.send_to_operator(request).await?;
            match response.status() {
                StatusCode::OK => return Ok(stream_findings(response.into_body())),
                // A standby has answered.
                StatusCode::MISDIRECTED_REQUEST => continue,
                _ => bail!("cannot ask the operator: {}", error_body(response).await),
            }
        }
        bail!("no operator leads at the moment")
    }

    /// Asks one gateway, waits for its whole answer, and returns the first finding with content.
    pub async fn ask_gateway(
        &self,
        gateway: &str,
        kind: question::Kind,
    ) -> Result<Option<finding::Kind>> {
        let stream = self.ask_gateways(&[gateway], kind).await?;
        let findings: Vec<wire::Finding> = stream.try_collect().await?;
        Ok(findings.into_iter().find_map(|finding| finding.kind))
    }

    /// Probes the operator's readiness, and returns why it does not answer, if it does not.
    ///
    /// A user who may not reach the operator gets a note that it was not checked, and `None`.
    pub async fn probe_operator(&self) -> Result<Option<String>> {
        let request = Request::get("/readyz").body(Vec::new())?;
        let response = match self.send_to_operator(request).await {
            Ok(response) => response,
            Err(error) => return Ok(Some(error_message(&error))),
        };
        if response.status().is_server_error() {
            return Ok(Some(error_body(response).await));
        }
        if !response.status().is_success() {
            let why = error_body(response).await;
            note(format_args!(
                "Whether the operator is up was not checked: {why}"
            ));
        }
        Ok(None)
    }

    /// Sends a request to the operator's HTTP port, directly or through the API server's proxy.
    async fn send_to_operator(&self, request: Request<Vec<u8>>) -> Result<Response<Body>> {
        let mut request = request.map(Body::from);
        if let Some(client) = &self.operator_client {
            return Ok(client.send(request).await?);
        }
        let proxied = format!(
            "/api/v1/namespaces/{}/services/baton-inspection:http/proxy{}",
            self.namespace,
            request.uri()
        );
        *request.uri_mut() = proxied.parse()?;
        Ok(self.client.send(request).await?)
    }

    /// Requests the token that the operator expects with a question.
    async fn request_token(&self, question: &wire::Question) -> Result<String> {
        let required = question.required_token();
        let account = required.service_account;
        let request = TokenRequest {
            spec: TokenRequestSpec {
                audiences: vec![required.audience],
                expiration_seconds: Some(TOKEN_SECONDS),
                ..Default::default()
            },
            ..Default::default()
        };
        let namespace = &self.namespace;
        let granted = self
            .api::<ServiceAccount>()
            .create_token_request(account, &PostParams::default(), &request)
            .await
            .with_context(|| {
                format!("this needs the Role {account} in the namespace {namespace}")
            })?;
        let status = granted.status.context("the API server gave no token")?;
        Ok(status.token)
    }
}

/// Reads the message of an error response: the API server's `Status`, or the operator's text.
async fn error_body(response: Response<Body>) -> String {
    let body = response.into_body();
    let bytes = body.collect_bytes().await.unwrap_or_default();
    match serde_json::from_slice::<Status>(&bytes) {
        Ok(status) => status.message,
        Err(_) => String::from_utf8_lossy(&bytes).trim().to_owned(),
    }
}

/// Streams the findings in the body of the operator's response.
fn stream_findings(body: Body) -> BoxStream<'static, Result<wire::Finding>> {
    let reader = FindingReader {
        body,
        buffer: Vec::new(),
        consumed: 0,
    };
    futures::stream::try_unfold(reader, |mut reader| async move {
        let finding = reader.next().await?;
        Ok(finding.map(|finding| (finding, reader)))
    })
    .boxed()
}

/// Decodes length-delimited findings from an HTTP body, whose frames may end anywhere.
struct FindingReader {
    body: Body,
    /// Bytes that have been received.
    buffer: Vec<u8>,
    /// How many bytes at the start of `buffer` have been decoded.
    consumed: usize,
}

impl FindingReader {
    /// Returns the next finding, or `None` at the end of the body.
    async fn next(&mut self) -> Result<Option<wire::Finding>> {
        loop {
            if let Some(finding) = self.decode_buffered() {
                return Ok(Some(finding));
            }
            self.buffer.drain(..self.consumed);
            self.consumed = 0;
            let Some(frame) = self.body.frame().await else {
                if self.buffer.is_empty() {
                    return Ok(None);
                }
                bail!("the operator's answer cannot be read");
            };
            let frame = frame.context("the operator's answer was cut short")?;
            self.buffer.extend(frame.into_data().unwrap_or_default());
        }
    }

    /// Decodes a finding, if the buffer holds a whole one.
    fn decode_buffered(&mut self) -> Option<wire::Finding> {
        let mut rest = &self.buffer[self.consumed..];
        if rest.is_empty() {
            return None;
        }
        let finding = wire::Finding::decode_length_delimited(&mut rest).ok()?;
        self.consumed = self.buffer.len() - rest.len();
        Some(finding)
    }
}
