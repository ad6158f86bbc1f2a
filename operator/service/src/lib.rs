//! What every Baton program has: logs, probes, metrics and a clean exit.

pub mod heap;

use std::{
    io::IsTerminal,
    net::SocketAddr,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
};

use anyhow::{Context, Result, anyhow};
use axum::{
    Router,
    http::{HeaderMap, StatusCode, header::ACCEPT},
    routing::get,
};
use prometheus_client::{
    encoding::{prometheus_text, text},
    registry::Registry,
};
use tokio::{
    net::TcpListener,
    signal::unix::{SignalKind, signal},
    task::JoinSet,
};
use tracing_subscriber::EnvFilter;

#[derive(Debug, clap::Args)]
#[group(id = "service")]
pub struct Flags {
    /// Where to serve /healthz, /readyz and /metrics
    #[arg(
        long,
        env = "BATON_HTTP_LISTEN",
        default_value = "0.0.0.0:9090",
        value_name = "ADDRESS:PORT"
    )]
    http_listen: SocketAddr,
    /// How to write logs, which go to standard error
    #[arg(long, env = "BATON_LOG_FORMAT", default_value = "text")]
    log_format: LogFormat,
    /// A level, or a filter such as `info,kube=debug`
    #[arg(long, env = "BATON_LOG_LEVEL", default_value = "info")]
    log_level: String,
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum LogFormat {
    Text,
    Json,
}

/// What `/readyz` answers.
#[derive(Clone, Debug, Default)]
pub struct Readiness(Arc<AtomicBool>);

impl Readiness {
    pub fn set(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    fn answer(&self) -> (StatusCode, &'static str) {
        match self.0.load(Ordering::Relaxed) {
            true => (StatusCode::OK, "ready\n"),
            false => (StatusCode::SERVICE_UNAVAILABLE, "not configured yet\n"),
        }
    }
}

/// A program's tasks. They are meant to run for ever, so the program ends if one does.
pub struct Service {
    pub metrics: Registry,
    pub readiness: Readiness,
    http: TcpListener,
    routes: Router,
    tasks: JoinSet<Result<()>>,
}

impl Service {
    /// Starts logging and listens for signals. Metrics' names begin with `prefix`.
    pub async fn start(flags: &Flags, prefix: &str) -> Result<Self> {
        heap::keep_lean();
        let filter = EnvFilter::try_new(&flags.log_level).context("--log-level")?;
        let logs = tracing_subscriber::fmt()
            .with_env_filter(filter)
            .with_writer(std::io::stderr);
        match flags.log_format {
            LogFormat::Text => logs.with_ansi(std::io::stderr().is_terminal()).init(),
            LogFormat::Json => logs.json().flatten_event(true).init(),
        }
        let mut tasks = JoinSet::new();
        let stop = stop_signal()?;
        tasks.spawn(async {
            stop.await;
            tracing::info!("stopping");
            Ok(())
        });
        let http = TcpListener::bind(flags.http_listen).await;
        let http =
            http.with_context(|| format!("listening on {} (--http-listen)", flags.http_listen))?;
        Ok(Self {
            metrics: Registry::with_prefix(prefix),
            readiness: Readiness::default(),
            http,
            routes: Router::new(),
            tasks,
        })
    }

    pub fn spawn(
        &mut self,
        name: &'static str,
        task: impl Future<Output = Result<()>> + Send + 'static,
    ) {
        self.tasks.spawn(async move {
            Err(task
                .await
                .err()
                .unwrap_or(anyhow!("it ended"))
                .context(name))
        });
    }

    /// Serves these beside the probes and the metrics.
    pub fn route(&mut self, routes: Router) {
        self.routes = std::mem::take(&mut self.routes).merge(routes);
    }

    /// Serves until a signal arrives or a task ends, then drops every task.
    pub async fn run(self) -> Result<()> {
        self.run_then(async {}).await
    }

    /// Like [`Self::run`], but the tasks go on while `farewell` does, for a few seconds at most.
    pub async fn run_then(self, farewell: impl Future<Output = ()>) -> Result<()> {
        self.run_draining(async {}, farewell).await
    }

    /// Like [`Self::run_then`], but a signal first begins `drain`, which only a second one cuts short.
    pub async fn run_draining(
        self,
        drain: impl Future<Output = ()>,
        farewell: impl Future<Output = ()>,
    ) -> Result<()> {
        let Self {
            metrics,
            readiness,
            http,
            routes,
            mut tasks,
        } = self;
        let metrics = Arc::new(metrics);
        let scrape = async move |headers: HeaderMap| {
            let accepted = headers.get(ACCEPT).and_then(|value| value.to_str().ok());
            let is_open =
                accepted.is_some_and(|types| types.contains("application/openmetrics-text"));
            // Collectors may ask the kernel.
            let encoded = tokio::task::spawn_blocking(move || {
                let (mut page, encode) = (
                    String::new(),
                    if is_open {
                        text::encode
                    } else {
                        prometheus_text::encode
                    },
                );
                encode(&mut page, &metrics).ok().map(|()| page)
            });
            let text = encoded
                .await
                .ok()
                .flatten()
                .ok_or(StatusCode::INTERNAL_SERVER_ERROR);
            text.map(|text| {
                (
                    [(
                        "content-type",
                        if is_open { OPEN_METRICS } else { PLAIN_METRICS },
                    )],
                    text,
                )
            })
        };
        let routes = routes
            .route("/healthz", get(async || "ok\n"))
            .route("/readyz", get(async move || readiness.answer()))
            .route("/metrics", get(scrape));
        tasks.spawn(async { axum::serve(http, routes).await.context("serving HTTP") });
        let mut first = tasks.join_next().await.context("no task was started")?;
        if matches!(first, Ok(Ok(()))) {
            tokio::select! {
                () = drain => {}
                () = stop_signal()? => {}
                Some(failure) = tasks.join_next() => first = failure,
            }
        }
        let _ = tokio::time::timeout(std::time::Duration::from_secs(5), farewell).await;
        tasks.shutdown().await;
        first?
    }
}

const PLAIN_METRICS: &str = "text/plain; version=0.0.4; charset=utf-8";
const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

/// Resolves at SIGTERM, SIGINT or SIGHUP. They are caught from the moment of this call.
pub fn stop_signal() -> Result<impl Future<Output = ()> + Send> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut hangup = signal(SignalKind::hangup())?;
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
            _ = hangup.recv() => {}
        }
    })
}
