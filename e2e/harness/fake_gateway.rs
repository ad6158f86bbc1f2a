//! A gRPC client in a gateway's place, to see what the operator tells it.

use std::{fs, net::SocketAddr, path::Path};

use anyhow::{Context, Result};
use baton_proto::{self as wire, control_client::ControlClient, report::Kind};
use tokio::sync::mpsc;
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::transport::{Certificate, ClientTlsConfig, Endpoint, Identity};

use crate::apiserver::ApiServer;

pub struct FakeGateway {
    reports: mpsc::UnboundedSender<wire::Report>,
    updates: tonic::Streaming<wire::Update>,
}

impl FakeGateway {
    /// `credentials` is a folder such as a gateway has. Without a key in it, the client is anonymous.
    pub fn connect(
        apiserver: &ApiServer,
        operator: SocketAddr,
        credentials: &Path,
        address: [u8; 4],
    ) -> Result<Self> {
        let read = |file| fs::read(credentials.join(file));
        let authority = Certificate::from_pem(read(wire::CA_FILE)?);
        let mut tls = ClientTlsConfig::new()
            .domain_name(wire::OPERATOR_NAME)
            .ca_certificate(authority);
        if let Ok(key) = read(wire::KEY_FILE) {
            tls = tls.identity(Identity::from_pem(read(wire::CERTIFICATE_FILE)?, key));
        }
        let (reports, outgoing) = mpsc::unbounded_channel();
        reports.send(
            Kind::Hello(wire::Hello {
                address: address.into(),
                ..Default::default()
            })
            .into(),
        )?;
        apiserver.wait(async {
            let channel = Endpoint::from_shared(format!("https://{operator}"))?
                .tls_config(tls)?
                .connect()
                .await?;
            let updates = ControlClient::new(channel)
                .follow(UnboundedReceiverStream::new(outgoing))
                .await?;
            Ok(Self {
                reports,
                updates: updates.into_inner(),
            })
        })
    }

    /// Acknowledges the next update, and refuses every session in it.
    pub async fn refuse_next(&mut self) -> Result<wire::Update> {
        let update = tokio::time::timeout(crate::WAIT_TIMEOUT, self.updates.message())
            .await??
            .context("the stream ended")?;
        let refuse = |session: &wire::Session| wire::Refusal {
            session: session.id.clone(),
            reason: "no room".into(),
        };
        let refusals = update.put.iter().map(refuse).collect();
        self.reports.send(
            Kind::Ack(wire::Ack {
                sequence: update.sequence,
                refusals,
            })
            .into(),
        )?;
        Ok(update)
    }
}
