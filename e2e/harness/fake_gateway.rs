//! A gRPC client in a gateway's place, with which a test sees what the operator sends.

use std::{fs, net::SocketAddr, path::Path};

use anyhow::{Context, Result};
use baton_proto::{self as wire, control_client::ControlClient, report::Kind};
use tokio::sync::mpsc;
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::transport::{Certificate, ClientTlsConfig, Endpoint, Identity};

use crate::{WAIT_TIMEOUT, apiserver::ApiServer};

/// The control stream of a gateway that does not exist.
pub struct FakeGateway {
    reports: mpsc::UnboundedSender<wire::Report>,
    updates: tonic::Streaming<wire::Update>,
}

impl FakeGateway {
    /// Opens a control stream from the host `core`, and names `address` as its GTP-U address.
    ///
    /// `credentials` is a folder such as a gateway has. If that holds no key, the client is
    /// anonymous.
    pub fn connect(
        apiserver: &ApiServer,
        operator: SocketAddr,
        credentials: &Path,
        address: [u8; 4],
    ) -> Result<Self> {
        let tls = tls_config(credentials)?;
        let (reports, outgoing) = mpsc::unbounded_channel();
        let hello = wire::Hello {
            address: address.into(),
            ..Default::default()
        };
        reports.send(Kind::Hello(hello).into())?;

        apiserver.wait(async {
            let endpoint = Endpoint::from_shared(format!("https://{operator}"))?.tls_config(tls)?;
            let mut client = ControlClient::new(endpoint.connect().await?);
            let response = client
                .follow(UnboundedReceiverStream::new(outgoing))
                .await?;
            Ok(Self {
                reports,
                updates: response.into_inner(),
            })
        })
    }

    /// Waits for the next update, refuses every session in it, and returns it.
    pub async fn refuse_next(&mut self) -> Result<wire::Update> {
        let message = tokio::time::timeout(WAIT_TIMEOUT, self.updates.message()).await?;
        let update = message?.context("the stream ended")?;
        let refusals = update.put.iter().map(|session| wire::Refusal {
            session: session.id.clone(),
            reason: "no room".into(),
        });
        let ack = wire::Ack {
            sequence: update.sequence,
            refusals: refusals.collect(),
        };
        self.reports.send(Kind::Ack(ack).into())?;
        Ok(update)
    }
}

/// The TLS configuration for a folder of credentials, with a client certificate if there is a key.
fn tls_config(credentials: &Path) -> Result<ClientTlsConfig> {
    let authority = fs::read(credentials.join(wire::CA_FILE))?;
    let config = ClientTlsConfig::new()
        .domain_name(wire::OPERATOR_NAME)
        .ca_certificate(Certificate::from_pem(authority));
    let Ok(key) = fs::read(credentials.join(wire::KEY_FILE)) else {
        return Ok(config);
    };
    let certificate = fs::read(credentials.join(wire::CERTIFICATE_FILE))?;
    Ok(config.identity(Identity::from_pem(certificate, key)))
}
