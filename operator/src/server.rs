//! The gRPC server. A stream belongs to whichever gateway its client certificate names.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};

use anyhow::{Context, Result};
use baton_crds::GatewayName;
use baton_proto::{
    self as wire,
    control_server::{Control, ControlServer},
    inspection_server::{Inspection, InspectionServer},
    report::Kind,
};
use futures::StreamExt;
use tokio::{
    net::TcpListener,
    sync::{mpsc, watch},
    time::timeout,
};
use tokio_rustls::TlsAcceptor;
use tokio_stream::wrappers::{ReceiverStream, UnboundedReceiverStream};
use tonic::{Request, Response, Status, Streaming};

use crate::{
    api::Tenure,
    controller::{Event, Inputs, StreamEvent, Updates},
    export::Usage,
    fleet::{Certificate, Roster},
    inspection::Exchange,
};
use baton_operator_core::GatewayHello;

const PATIENCE: Duration = Duration::from_secs(5);
const STREAM_WINDOW: u32 = 1 << 20;

type RosterWatch = watch::Receiver<Option<Roster>>;
type Outgoing = mpsc::UnboundedSender<Result<wire::Update, Status>>;

pub async fn serve(
    listener: TcpListener,
    roster: RosterWatch,
    inputs: Inputs,
    usage: Arc<Usage>,
    exchange: Exchange,
    tenure: Tenure,
) -> Result<()> {
    let (accepted, connections) = mpsc::channel::<std::io::Result<_>>(16);
    let server = Arc::new(Server {
        roster: roster.clone(),
        inputs,
        usage,
        exchange,
        tenure: tenure.clone(),
        streams: AtomicU64::new(0),
    });
    let grpc = tonic::transport::Server::builder()
        // Captures that nobody reads fill their own windows, and must leave room for acknowledgements.
        .initial_stream_window_size(STREAM_WINDOW)
        .initial_connection_window_size(STREAM_WINDOW * 4 * crate::inspection::CAPTURES as u32)
        .http2_keepalive_interval(Some(PATIENCE))
        .http2_keepalive_timeout(Some(PATIENCE))
        .add_service(InspectionServer::from_arc(server.clone()))
        .add_service(
            ControlServer::from_arc(server).max_decoding_message_size(wire::MAX_MESSAGE_BYTES),
        )
        .serve_with_incoming(ReceiverStream::new(connections));
    // TLS is done here rather than by tonic, so that each connection gets the current certificate.
    let accept = async {
        loop {
            let Ok((socket, peer)) = listener.accept().await else {
                tokio::time::sleep(Duration::from_millis(100)).await;
                continue;
            };
            // A standby hangs up, and the gateway dials again.
            let tls = roster.borrow().as_ref().map(|roster| roster.tls.clone());
            let Some(tls) = tenure.term().and(tls) else {
                continue;
            };
            let accepted = accepted.clone();
            tokio::spawn(async move {
                let _ = socket.set_nodelay(true);
                match timeout(PATIENCE, TlsAcceptor::from(tls).accept(socket)).await {
                    Ok(Ok(stream)) => drop(accepted.send(Ok(stream)).await),
                    Ok(Err(error)) => tracing::debug!(%peer, %error, "refused a connection"),
                    Err(_) => tracing::debug!(%peer, "a TLS handshake timed out"),
                }
            });
        }
    };
    tokio::select! {
        result = grpc => result.context("serving gRPC"),
        never = accept => never,
    }
}

struct Server {
    roster: RosterWatch,
    inputs: Inputs,
    usage: Arc<Usage>,
    tenure: Tenure,
    exchange: Exchange,
    streams: AtomicU64,
}

impl Server {
    /// Refuses any client but a gateway with its current key.
    fn admit<T>(&self, request: &Request<T>) -> Result<GatewayStream, Status> {
        let presented = request
            .peer_certs()
            .and_then(|chain| Certificate::from_der(chain.first()?));
        let presented =
            presented.ok_or_else(|| Status::unauthenticated("no client certificate"))?;
        let stream = GatewayStream {
            gateway: GatewayName(presented.name),
            key: presented.public_key,
            id: self.streams.fetch_add(1, Ordering::Relaxed),
            roster: self.roster.clone(),
            inputs: self.inputs.clone(),
            usage: self.usage.clone(),
            exchange: self.exchange.clone(),
            tenure: self.tenure.clone(),
        };
        stream.current_certificate().map(|_| stream)
    }
}

#[tonic::async_trait]
impl Inspection for Server {
    async fn answer(
        &self,
        request: Request<Streaming<wire::Finding>>,
    ) -> Result<Response<wire::Heard>, Status> {
        let (gateway, mut findings) = (self.admit(&request)?.gateway, request.into_inner());
        if let Ok(Ok(Some(first))) = timeout(PATIENCE, findings.message()).await {
            let cut = |status: Status| wire::Finding {
                kind: Some(wire::finding::Kind::Failure(format!(
                    "its answer was cut short: {}",
                    status.message()
                ))),
                ..Default::default()
            };
            self.exchange
                .deliver(
                    gateway,
                    first.id,
                    findings.map(move |finding| finding.unwrap_or_else(cut)),
                )
                .await;
        }
        Ok(Response::new(wire::Heard {}))
    }
}

#[tonic::async_trait]
impl Control for Server {
    type FollowStream = UnboundedReceiverStream<Result<wire::Update, Status>>;

    async fn follow(
        &self,
        request: Request<Streaming<wire::Report>>,
    ) -> Result<Response<Self::FollowStream>, Status> {
        let stream = self.admit(&request)?;
        let mut reports = request.into_inner();
        let first = timeout(PATIENCE, reports.message())
            .await
            .map_err(|_| Status::deadline_exceeded("no Hello"))??;
        let Some(Kind::Hello(hello)) = first.and_then(|report| report.kind) else {
            return Err(Status::invalid_argument("the first report must be a Hello"));
        };
        // Anything else would be refused in status, and would hold up every write that shows it.
        let usable = |address: &std::net::IpAddr| match address {
            std::net::IpAddr::V4(address) => !address.is_unspecified() && address.octets()[0] < 224,
            std::net::IpAddr::V6(address) => {
                !address.is_unspecified()
                    && !address.is_multicast()
                    && address.to_ipv4_mapped().is_none()
            }
        };
        let address = wire::decode_address(&hello.address).filter(usable);
        let address =
            address.ok_or_else(|| Status::invalid_argument("the address is not one host's"))?;
        let greeting = GatewayHello {
            address,
            health: hello.health.unwrap_or_default(),
            version: hello.version,
        };

        let (outgoing, response) = mpsc::unbounded_channel();
        tokio::spawn(stream.run(greeting, reports, outgoing));
        Ok(Response::new(response.into()))
    }
}

struct GatewayStream {
    gateway: GatewayName,
    key: Vec<u8>,
    id: u64,
    roster: RosterWatch,
    inputs: Inputs,
    usage: Arc<Usage>,
    exchange: Exchange,
    tenure: Tenure,
}

impl GatewayStream {
    async fn run(
        mut self,
        greeting: GatewayHello,
        reports: Streaming<wire::Report>,
        outgoing: Outgoing,
    ) {
        if let Err(status) = self.relay(greeting, reports, &outgoing).await {
            let _ = outgoing.send(Err(status));
        }
        self.exchange.disconnect(&self.gateway, self.id);
        let _ = self.tell(StreamEvent::Closed).await;
    }

    async fn relay(
        &mut self,
        greeting: GatewayHello,
        mut reports: Streaming<wire::Report>,
        outgoing: &Outgoing,
    ) -> Result<(), Status> {
        let (sender, mut updates) = mpsc::unbounded_channel();
        // Weak, so that the stream still ends when the controller lets go of it.
        let line = sender.downgrade();
        let ask = move |question| {
            let update = wire::Update {
                question: Some(question),
                ..Default::default()
            };
            let _ = line.upgrade().map(|line: Updates| line.send(vec![update]));
        };
        self.exchange.connect(
            self.gateway.clone(),
            self.id,
            greeting.version,
            Box::new(ask),
        );
        self.tell(StreamEvent::Opened(greeting, sender)).await?;
        let tenure = self.tenure.clone();
        let send = |update: wire::Update| {
            let term = tenure.term().ok_or_else(deposed)?;
            let _ = outgoing.send(Ok(wire::Update {
                version: wire::VERSION,
                term,
                ..update
            }));
            Ok::<_, Status>(())
        };
        let mut certificate = String::new();
        let mut configured = false;
        let mut deliveries = tokio::task::JoinSet::new();
        loop {
            tokio::select! {
                report = reports.message() => match report? {
                    Some(wire::Report { kind: Some(Kind::Usage(_)) }) if !deliveries.is_empty() => {
                        return Err(Status::failed_precondition("a batch of usage records is in flight already"));
                    }
                    Some(wire::Report { kind: Some(Kind::Usage(batch)) }) => {
                        let (usage, gateway) = (self.usage.clone(), self.gateway.clone());
                        deliveries.spawn(async move { usage.deliver(&gateway, &batch.records).await });
                    }
                    Some(wire::Report { kind: Some(kind) }) => self.tell(StreamEvent::Reported(kind)).await?,
                    // A kind of report that only newer gateways know.
                    Some(_) => {}
                    None => return Ok(()),
                },
                parts = updates.recv() => {
                    let parts = parts.ok_or_else(|| Status::aborted("another stream has this gateway's credentials"))?;
                    configured |= parts[0].snapshot;
                    parts.into_iter().try_for_each(send)?;
                }
                Some(Ok(())) = deliveries.join_next() => {
                    send(wire::Update { usage_delivered: true, ..Default::default() })?;
                }
                Ok(()) = self.roster.changed() => {}
                () = outgoing.closed() => return Ok(()),
                () = tenure.lapsed() => return Err(deposed()),
            }
            let current = self.current_certificate()?;
            if configured && current != certificate {
                certificate = current;
                send(wire::Update {
                    certificate: certificate.clone(),
                    ..Default::default()
                })?;
            }
        }
    }

    /// Only the key in the gateway's Secret counts, so deleting the Secret revokes the old one.
    fn current_certificate(&self) -> Result<String, Status> {
        let roster = self.roster.borrow();
        let issued = roster
            .as_ref()
            .and_then(|roster| roster.gateways.get(&self.gateway));
        match issued.filter(|issued| issued.public_key == self.key) {
            Some(issued) => Ok(issued.pem.clone()),
            None => Err(Status::permission_denied(format!(
                "these are not the current credentials of a gateway {}",
                self.gateway
            ))),
        }
    }

    async fn tell(&self, event: StreamEvent) -> Result<(), Status> {
        let sent = self
            .inputs
            .send_event(Event::Stream(self.gateway.clone(), self.id, event))
            .await;
        sent.map_err(|_| Status::unavailable("the operator is stopping"))
    }
}

fn deposed() -> Status {
    Status::unavailable("this operator no longer leads")
}
