//! A gateway's process, with the caller in its operator's place.

use std::{
    fs,
    net::{Ipv4Addr, TcpListener},
    process::Command,
    sync::{Arc, Mutex, mpsc},
};

use anyhow::{Context, Result, ensure};
use baton_proto::{
    self as wire,
    control_server::{Control, ControlServer},
    report::Kind,
};
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, IsCa, KeyPair};
use tokio::sync::mpsc::{UnboundedSender, unbounded_channel};
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::{
    Request, Response, Status, Streaming,
    transport::{Identity, Server, ServerTlsConfig, server::TcpIncoming},
};

use crate::{Netns, WAIT_TIMEOUT, apiserver::Instance, process::Process, program, web};

const NOBODY_WAITS: u64 = u64::MAX;

type Updates = UnboundedSender<Result<wire::Update, Status>>;

pub struct GatewayUnderTest {
    pub process: Process,
    host: Netns,
    updates: Updates,
    acks: Mutex<mpsc::Receiver<wire::Ack>>,
    heard: Arc<Mutex<Heard>>,
    _runtime: tokio::runtime::Runtime,
}

#[derive(Clone, Default)]
struct Heard {
    health: wire::Health,
    records: Vec<wire::UsageRecord>,
}

struct Director {
    streams: mpsc::Sender<Updates>,
    acks: mpsc::Sender<wire::Ack>,
    heard: Arc<Mutex<Heard>>,
}

impl GatewayUnderTest {
    pub fn start<'a>(
        host: &Netns,
        place: &Instance,
        flags: impl IntoIterator<Item = &'a str>,
    ) -> Result<Self> {
        Self::start_through(&[], host, place, flags)
    }

    /// `wrapper` is a command that runs the gateway, such as one that takes privileges away.
    pub fn start_through<'a>(
        wrapper: &[&str],
        host: &Netns,
        place: &Instance,
        flags: impl IntoIterator<Item = &'a str>,
    ) -> Result<Self> {
        let (folder, heard) = (place.folder.join(&host.0), Arc::<Mutex<Heard>>::default());
        let identity = issue_credentials(&folder)?;
        let ((streams, opened), (ack, acks)) = (mpsc::channel(), mpsc::channel());
        let service = ControlServer::new(Director {
            streams,
            acks: ack,
            heard: heard.clone(),
        });
        let listener = host.run(|| TcpListener::bind((Ipv4Addr::LOCALHOST, 0)))?;
        let address = listener
            .set_nonblocking(true)
            .and_then(|()| listener.local_addr())?;
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(1)
            .enable_all()
            .build()?;
        let mut server = Server::builder().tls_config(ServerTlsConfig::new().identity(identity))?;
        let listener = runtime.block_on(async { tokio::net::TcpListener::from_std(listener) })?;
        runtime.spawn(
            server
                .add_service(service)
                .serve_with_incoming(TcpIncoming::from(listener).with_nodelay(Some(true))),
        );

        let mut command = Command::new("ip");
        command
            .args(["netns", "exec", &host.0])
            .args(wrapper)
            .arg(program("baton-gateway")?)
            .args(flags);
        command
            .arg(format!("--operator={address}"))
            .arg("--credentials")
            .arg(folder);
        let process = Process::start(command, &place.log(&host.0))?;
        let updates = opened
            .recv_timeout(WAIT_TIMEOUT)
            .with_context(|| format!("no gateway dialled; see {}", place.folder.display()))?;
        Ok(Self {
            process,
            host: host.clone(),
            updates,
            acks: acks.into(),
            heard,
            _runtime: runtime,
        })
    }

    /// Waits for no answer.
    pub fn tell(&self, update: wire::Update) -> Result<()> {
        Ok(self.updates.send(Ok(update))?)
    }

    /// Sends one update's messages, and waits for the answer.
    pub fn exchange(&self, parts: impl IntoIterator<Item = wire::Update>) -> Result<wire::Ack> {
        parts.into_iter().try_for_each(|part| self.tell(part))?;
        self.acks
            .lock()
            .ok()
            .context("a thread panicked")?
            .recv_timeout(WAIT_TIMEOUT)
            .context("the gateway is silent")
    }

    /// With a configuration, it is a snapshot.
    pub fn put(&self, config: Option<wire::Config>, sessions: Vec<wire::Session>) -> Result<()> {
        let mut parts = vec![wire::Update {
            snapshot: config.is_some(),
            config,
            continued: true,
            ..Default::default()
        }];
        let part = |put: &[wire::Session]| wire::Update {
            put: put.into(),
            continued: true,
            ..Default::default()
        };
        parts.extend(sessions.chunks(1000).map(part));
        parts
            .last_mut()
            .into_iter()
            .for_each(|last| last.continued = false);
        let ack = self.exchange(parts)?;
        ensure!(ack.refusals.is_empty(), "{:?}", ack.refusals);
        Ok(())
    }

    pub fn health(&self) -> wire::Health {
        self.heard
            .lock()
            .map(|heard| heard.health.clone())
            .unwrap_or_default()
    }

    pub fn metrics(&self) -> Result<String> {
        web::fetch(
            &self.host,
            (Ipv4Addr::LOCALHOST, 9090).into(),
            "/metrics",
            WAIT_TIMEOUT,
        )
    }

    /// Returns all of its usage records.
    pub fn stop(mut self) -> Result<Vec<wire::UsageRecord>> {
        ensure!(self.process.terminate()?.success(), "the gateway failed");
        Ok(self
            .heard
            .lock()
            .map(|heard| heard.records.clone())
            .unwrap_or_default())
    }
}

#[tonic::async_trait]
impl Control for Director {
    type FollowStream = UnboundedReceiverStream<Result<wire::Update, Status>>;

    async fn follow(
        &self,
        request: Request<Streaming<wire::Report>>,
    ) -> Result<Response<Self::FollowStream>, Status> {
        let ((updates, response), mut reports) = (unbounded_channel(), request.into_inner());
        let (acks, heard, _) = (
            self.acks.clone(),
            self.heard.clone(),
            self.streams.send(updates.clone()),
        );
        tokio::spawn(async move {
            while let Ok(Some(report)) = reports.message().await
                && let Ok(mut heard) = heard.lock()
            {
                match report.kind {
                    Some(Kind::Ack(ack)) if ack.sequence != NOBODY_WAITS => drop(acks.send(ack)),
                    Some(
                        Kind::Hello(wire::Hello {
                            health: Some(health),
                            ..
                        })
                        | Kind::Health(health),
                    ) => heard.health = health,
                    Some(Kind::Usage(usage)) => {
                        heard.records.extend(usage.records);
                        drop(updates.send(Ok(wire::Update {
                            sequence: NOBODY_WAITS,
                            usage_delivered: true,
                            ..Default::default()
                        })));
                    }
                    _ => {}
                }
            }
        });
        Ok(Response::new(response.into()))
    }
}

/// Writes a gateway's files, and returns the operator's side.
fn issue_credentials(folder: &std::path::Path) -> Result<Identity> {
    let mut parameters = CertificateParams::default();
    parameters
        .distinguished_name
        .push(rcgen::DnType::CommonName, "authority");
    parameters.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    let (authority, key) = (
        CertifiedIssuer::self_signed(parameters, KeyPair::generate()?)?,
        KeyPair::generate()?,
    );
    let certificate = CertificateParams::new([wire::OPERATOR_NAME.to_owned()])?
        .signed_by(&key, &authority)?
        .pem();
    fs::create_dir_all(folder)?;
    for (file, text) in [
        (wire::CA_FILE, &authority.pem()),
        (wire::CERTIFICATE_FILE, &certificate),
        (wire::KEY_FILE, &key.serialize_pem()),
    ] {
        fs::write(folder.join(file), text)?;
    }
    Ok(Identity::from_pem(certificate, key.serialize_pem()))
}
