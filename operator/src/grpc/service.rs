//! The two gRPC methods that gateways call: `Control.Follow` and `Inspection.Answer`.
//!
//! A call belongs to whichever gateway its client certificate names.

use std::{
    net::IpAddr,
    sync::atomic::{AtomicU64, Ordering},
    time::Duration,
};

use baton_crds::GatewayName;
use baton_operator_core::GatewayHello;
use baton_proto::{self as wire, control_server::Control, inspection_server::Inspection, report};
use futures::StreamExt;
use tokio::{sync::mpsc, time::timeout};
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::{Request, Response, Status, Streaming};

use super::{
    control_stream::ControlStream,
    questions::failure_finding,
    state::{ClientIdentity, ServerState},
};
use crate::{inputs::StreamId, pki::Certificate};

/// How long a gateway may take to send the first message of a call.
const FIRST_MESSAGE_TIMEOUT: Duration = Duration::from_secs(5);
/// The first octet from which IPv4 addresses are multicast, reserved or broadcast.
const FIRST_MULTICAST_OCTET: u8 = 224;

/// The implementation of both gRPC services.
pub struct GatewayService {
    state: ServerState,
    next_stream_id: AtomicU64,
}

impl GatewayService {
    pub fn new(state: ServerState) -> Self {
        Self {
            state,
            next_stream_id: AtomicU64::new(0),
        }
    }

    /// Identifies the caller, and refuses any client but a gateway with its current key.
    ///
    /// The TLS handshake has already verified that the authority signed the certificate.
    fn authenticate<T>(&self, request: &Request<T>) -> Result<ClientIdentity, Status> {
        let certificate = request
            .peer_certs()
            .and_then(|chain| Certificate::from_der(chain.first()?))
            .ok_or_else(|| Status::unauthenticated("no client certificate"))?;
        let client = ClientIdentity {
            gateway: GatewayName(certificate.common_name),
            public_key: certificate.public_key,
        };
        self.state.current_certificate(&client)?;
        Ok(client)
    }
}

#[tonic::async_trait]
impl Control for GatewayService {
    type FollowStream = UnboundedReceiverStream<Result<wire::Update, Status>>;

    /// Opens a gateway's control stream, which then runs as a task of its own.
    async fn follow(
        &self,
        request: Request<Streaming<wire::Report>>,
    ) -> Result<Response<Self::FollowStream>, Status> {
        let client = self.authenticate(&request)?;
        let id = StreamId(self.next_stream_id.fetch_add(1, Ordering::Relaxed));
        let own_address = request.local_addr().map(|local| local.ip().to_canonical());
        let mut reports = request.into_inner();
        let hello = receive_hello(&mut reports, own_address).await?;

        let (to_gateway, responses) = mpsc::unbounded_channel();
        let stream = ControlStream::new(self.state.clone(), client, id, to_gateway);
        tokio::spawn(stream.run(hello, reports));
        Ok(Response::new(responses.into()))
    }
}

#[tonic::async_trait]
impl Inspection for GatewayService {
    /// Takes a gateway's answer to one question, and returns when nobody reads it any more.
    async fn answer(
        &self,
        request: Request<Streaming<wire::Finding>>,
    ) -> Result<Response<wire::Heard>, Status> {
        let client = self.authenticate(&request)?;
        let mut findings = request.into_inner();
        // The first finding holds only the question's ID.
        if let Ok(Ok(Some(first))) = timeout(FIRST_MESSAGE_TIMEOUT, findings.message()).await {
            let findings = findings.map(finding_or_failure);
            let questions = &self.state.questions;
            questions.deliver(client.gateway, first.id, findings).await;
        }
        Ok(Response::new(wire::Heard {}))
    }
}

/// Turns an error of an answer's stream into a finding, so that the asker learns of it.
fn finding_or_failure(message: Result<wire::Finding, Status>) -> wire::Finding {
    message.unwrap_or_else(|status| {
        failure_finding(format!("its answer was cut short: {}", status.message()))
    })
}

/// Waits for the Hello with which a control stream must begin, and checks it.
async fn receive_hello(
    reports: &mut Streaming<wire::Report>,
    operator_address: Option<IpAddr>,
) -> Result<GatewayHello, Status> {
    let Ok(first) = timeout(FIRST_MESSAGE_TIMEOUT, reports.message()).await else {
        return Err(Status::deadline_exceeded("no Hello"));
    };
    let Some(report::Kind::Hello(hello)) = first?.and_then(|report| report.kind) else {
        return Err(Status::invalid_argument("the first report must be a Hello"));
    };
    let Some(address) = wire::decode_address(&hello.address).filter(is_host_address) else {
        return Err(Status::invalid_argument("the address is not one host's"));
    };
    Ok(GatewayHello {
        address,
        health: hello.health.unwrap_or_default(),
        version: hello.version,
        operator_address,
    })
}

/// Whether an address can be that of one host.
///
/// The API server would refuse any other address in a status, and that would hold up every status
/// write that shows this gateway.
fn is_host_address(address: &IpAddr) -> bool {
    if address.is_unspecified() {
        return false;
    }
    match address {
        IpAddr::V4(address) => address.octets()[0] < FIRST_MULTICAST_OCTET,
        IpAddr::V6(address) => !address.is_multicast() && address.to_ipv4_mapped().is_none(),
    }
}
