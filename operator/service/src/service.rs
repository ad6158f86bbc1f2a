//! Runs a program's tasks, and shuts them down together.

use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use axum::Router;
use prometheus_client::registry::Registry;
use tokio::{net::TcpListener, task::JoinSet};

use crate::{flags::Flags, heap, http, logging, readiness::Readiness, signals::stop_signal};

/// How long a program's clean-up may take before its tasks are dropped.
const CLEANUP_TIMEOUT: Duration = Duration::from_secs(5);

/// A program's tasks, metrics and HTTP server.
///
/// The tasks are meant to run for ever, so the program ends with an error if one of them ends.
pub struct Service {
    /// The metrics that `/metrics` shows.
    pub metrics: Registry,
    /// The flag that `/readyz` shows.
    pub readiness: Readiness,
    http_listener: TcpListener,
    /// The program's own HTTP routes.
    routes: Router,
    /// The running tasks. Only the one that waits for a stop signal ends with `Ok`.
    tasks: JoinSet<Result<()>>,
}

impl Service {
    /// Starts logging, catches stop signals and binds the HTTP port.
    ///
    /// The names of all metrics begin with `prefix`.
    pub async fn start(flags: &Flags, prefix: &str) -> Result<Self> {
        heap::fix_malloc_thresholds();
        logging::init(flags.log_format, &flags.log_level)?;

        let mut tasks = JoinSet::new();
        let stop = stop_signal()?;
        tasks.spawn(async {
            stop.await;
            tracing::info!("stopping");
            Ok(())
        });

        let http_listener = TcpListener::bind(flags.http_listen)
            .await
            .with_context(|| format!("listening on {} (--http-listen)", flags.http_listen))?;
        Ok(Self {
            metrics: Registry::with_prefix(prefix),
            readiness: Readiness::default(),
            http_listener,
            routes: Router::new(),
            tasks,
        })
    }

    /// Starts a task. If the task ends, the program ends with an error that begins with `name`.
    pub fn spawn(
        &mut self,
        name: &'static str,
        task: impl Future<Output = Result<()>> + Send + 'static,
    ) {
        self.tasks.spawn(async move {
            let error = match task.await {
                Ok(()) => anyhow!("it ended"),
                Err(error) => error,
            };
            Err(error.context(name))
        });
    }

    /// Adds HTTP routes, which are served beside the probes and the metrics.
    pub fn route(&mut self, routes: Router) {
        self.routes = std::mem::take(&mut self.routes).merge(routes);
    }

    /// Serves until a stop signal arrives or a task ends, and then drops every task.
    pub async fn run(self) -> Result<()> {
        self.run_then(async {}).await
    }

    /// Serves like [`Self::run`], but awaits `cleanup` before it drops the tasks.
    ///
    /// `cleanup` gets five seconds at most.
    pub async fn run_then(self, cleanup: impl Future<Output = ()>) -> Result<()> {
        self.run_draining(async {}, cleanup).await
    }

    /// Serves like [`Self::run_then`], but after a stop signal awaits `drain` before `cleanup`.
    ///
    /// `drain` has no time limit. Only a second signal or a task's failure cuts it short.
    pub async fn run_draining(
        self,
        drain: impl Future<Output = ()>,
        cleanup: impl Future<Output = ()>,
    ) -> Result<()> {
        let mut tasks = self.tasks;
        let listener = self.http_listener;
        let routes = http::add_routes(self.routes, self.readiness, self.metrics);
        tasks.spawn(async { axum::serve(listener, routes).await.context("serving HTTP") });

        let mut outcome = tasks.join_next().await.context("no task was started")?;
        let was_signalled = matches!(outcome, Ok(Ok(())));
        if was_signalled {
            tokio::select! {
                () = drain => {}
                () = stop_signal()? => {}
                Some(failure) = tasks.join_next() => outcome = failure,
            }
        }
        let _ = tokio::time::timeout(CLEANUP_TIMEOUT, cleanup).await;
        tasks.shutdown().await;
        outcome?
    }
}
