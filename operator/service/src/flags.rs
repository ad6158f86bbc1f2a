//! The command-line flags that every Baton program takes.

use std::net::SocketAddr;

use crate::logging::LogFormat;

/// The flags for logs, health probes and metrics.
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
    pub(crate) http_listen: SocketAddr,
    /// How to write logs, which go to standard error
    #[arg(long, env = "BATON_LOG_FORMAT", default_value = "text")]
    pub(crate) log_format: LogFormat,
    /// A log level, or a filter such as `info,kube=debug`
    #[arg(long, env = "BATON_LOG_LEVEL", default_value = "info")]
    pub(crate) log_level: String,
}
