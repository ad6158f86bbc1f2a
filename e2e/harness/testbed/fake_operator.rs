//! A gRPC server in the operator's place, through which a test gives one gateway its rules.

use std::{
    fs,
    net::{IpAddr, SocketAddr, TcpListener},
    path::Path,
    sync::{Arc, Mutex, mpsc},
};

use anyhow::{Context, Result};
use baton_proto::{
    self as wire,
    control_server::{Control, ControlServer},
    report::Kind,
};
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use tokio::{
    runtime::Runtime,
    sync::mpsc::{UnboundedSender, unbounded_channel},
};
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::{
    Request, Response, Status, Streaming,
    transport::{Identity, Server, ServerTlsConfig, server::TcpIncoming},
};

use crate::{Netns, WAIT_TIMEOUT, sync::lock};

/// The sequence number of the updates that confirm usage records. Their acks are not passed on,
/// since no test waits for them.
const USAGE_CONFIRMATION_SEQUENCE: u64 = u64::MAX;

/// The sending half of a gateway's control stream.
pub(super) type UpdateSender = UnboundedSender<Result<wire::Update, Status>>;

/// A running server, which stops when this is dropped.
pub(super) struct FakeOperator {
    /// The address at which the server listens.
    pub address: SocketAddr,
    /// The control streams that gateways have opened.
    new_streams: Mutex<mpsc::Receiver<UpdateSender>>,
    acks: Mutex<mpsc::Receiver<wire::Ack>>,
    reported: Arc<Mutex<Reported>>,
    _runtime: Runtime,
}

/// The reports of a gateway, other than its acks.
#[derive(Default)]
struct Reported {
    /// The latest report of health.
    health: wire::Health,
    usage_records: Vec<wire::UsageRecord>,
}

impl FakeOperator {
    /// Starts a server in a host, and writes credentials for a gateway to a folder.
    pub fn start(host: &Netns, address: IpAddr, credentials: &Path) -> Result<Self> {
        let identity = issue_credentials(credentials)?;
        let (stream_sender, new_streams) = mpsc::channel();
        let (ack_sender, acks) = mpsc::channel();
        let reported = Arc::<Mutex<Reported>>::default();
        let service = ControlService {
            new_streams: stream_sender,
            acks: ack_sender,
            reported: reported.clone(),
        };

        let listener = host.run(|| TcpListener::bind((address, 0)))?;
        listener.set_nonblocking(true)?;
        let address = listener.local_addr()?;
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(1)
            .enable_all()
            .build()?;
        let listener = runtime.block_on(async { tokio::net::TcpListener::from_std(listener) })?;
        let connections = TcpIncoming::from(listener).with_nodelay(Some(true));
        let server = Server::builder()
            .tls_config(ServerTlsConfig::new().identity(identity))?
            .add_service(ControlServer::new(service));
        runtime.spawn(server.serve_with_incoming(connections));

        Ok(Self {
            address,
            new_streams: Mutex::new(new_streams),
            acks: Mutex::new(acks),
            reported,
            _runtime: runtime,
        })
    }

    /// Waits until a gateway opens a control stream.
    pub fn wait_for_stream(&self) -> Result<UpdateSender> {
        Ok(lock(&self.new_streams).recv_timeout(WAIT_TIMEOUT)?)
    }

    /// Waits for the gateway's next ack.
    pub fn wait_for_ack(&self) -> Result<wire::Ack> {
        lock(&self.acks)
            .recv_timeout(WAIT_TIMEOUT)
            .context("the gateway is silent")
    }

    /// The health that the gateway reported last.
    pub fn health(&self) -> wire::Health {
        lock(&self.reported).health.clone()
    }

    /// All usage records that the gateway has sent.
    pub fn usage_records(&self) -> Vec<wire::UsageRecord> {
        lock(&self.reported).usage_records.clone()
    }
}

/// The gRPC service, which passes what gateways send on to the [`FakeOperator`].
#[derive(Clone)]
struct ControlService {
    new_streams: mpsc::Sender<UpdateSender>,
    acks: mpsc::Sender<wire::Ack>,
    reported: Arc<Mutex<Reported>>,
}

#[tonic::async_trait]
impl Control for ControlService {
    type FollowStream = UnboundedReceiverStream<Result<wire::Update, Status>>;

    async fn follow(
        &self,
        request: Request<Streaming<wire::Report>>,
    ) -> Result<Response<Self::FollowStream>, Status> {
        let (updates, outgoing) = unbounded_channel();
        let _ = self.new_streams.send(updates.clone());
        let mut reports = request.into_inner();
        let service = self.clone();
        tokio::spawn(async move {
            while let Ok(Some(report)) = reports.message().await {
                service.handle_report(report, &updates);
            }
        });
        Ok(Response::new(outgoing.into()))
    }
}

impl ControlService {
    /// Records one report. Usage records are confirmed at once, on the stream that they came on.
    fn handle_report(&self, report: wire::Report, updates: &UpdateSender) {
        let mut reported = lock(&self.reported);
        match report.kind {
            Some(Kind::Ack(ack)) if ack.sequence != USAGE_CONFIRMATION_SEQUENCE => {
                let _ = self.acks.send(ack);
            }
            Some(Kind::Hello(hello)) => {
                if let Some(health) = hello.health {
                    reported.health = health;
                }
            }
            Some(Kind::Health(health)) => reported.health = health,
            Some(Kind::Usage(usage)) => {
                reported.usage_records.extend(usage.records);
                let confirmation = wire::Update {
                    sequence: USAGE_CONFIRMATION_SEQUENCE,
                    usage_delivered: true,
                    ..Default::default()
                };
                let _ = updates.send(Ok(confirmation));
            }
            _ => {}
        }
    }
}

/// Writes a gateway's credentials to a folder, and returns the server's identity.
///
/// The server does not check its clients, so both sides use the same key and certificate.
fn issue_credentials(folder: &Path) -> Result<Identity> {
    let mut parameters = CertificateParams::default();
    parameters
        .distinguished_name
        .push(DnType::CommonName, "authority");
    parameters.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    let authority = CertifiedIssuer::self_signed(parameters, KeyPair::generate()?)?;

    let key = KeyPair::generate()?;
    let certificate = CertificateParams::new([wire::OPERATOR_NAME.to_owned()])?
        .signed_by(&key, &authority)?
        .pem();
    fs::create_dir_all(folder)?;
    fs::write(folder.join(wire::CA_FILE), authority.pem())?;
    fs::write(folder.join(wire::CERTIFICATE_FILE), &certificate)?;
    fs::write(folder.join(wire::KEY_FILE), key.serialize_pem())?;
    Ok(Identity::from_pem(certificate, key.serialize_pem()))
}
