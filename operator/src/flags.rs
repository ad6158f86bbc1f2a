use std::net::SocketAddr;

use ipnet::IpNet;
use jiff::SignedDuration;

use crate::{fleet::PodSettings, planner::Timing};

/// Baton's operator: turns one namespace's objects into rules, and pushes them to the gateways.
///
/// It finds the API server as kubectl does: by KUBECONFIG, or by its pod's service account.
/// Of several for one namespace, one leads and the others stand by.
#[derive(Debug, clap::Parser)]
#[command(version)]
pub struct Flags {
    /// The namespace to serve [default: the kubeconfig's, or the pod's]
    #[arg(long, short, env = "BATON_NAMESPACE")]
    pub namespace: Option<String>,
    /// Where gateways dial in
    #[arg(
        long,
        env = "BATON_GRPC_LISTEN",
        default_value = "0.0.0.0:7443",
        value_name = "ADDRESS:PORT"
    )]
    pub grpc_listen: SocketAddr,
    /// Ranges to close to UEs, beside the pod, service and node ranges that the API tells of
    #[arg(
        long,
        env = "BATON_CLUSTER_CIDRS",
        value_delimiter = ',',
        value_name = "CIDR"
    )]
    pub cluster_cidrs: Vec<IpNet>,
    /// How long certificates last. Each is renewed after a third of this
    #[arg(long, env = "BATON_CERTIFICATE_LIFETIME", default_value = "720h", value_parser = duration)]
    pub certificate_lifetime: SignedDuration,
    #[command(flatten, next_help_heading = "Gateway pods")]
    pub pods: PodSettings,
    #[command(flatten, next_help_heading = "Usage records and data off")]
    pub export: crate::export::Settings,
    #[command(flatten, next_help_heading = "Timing")]
    pub timing: Timing,
    #[command(flatten, next_help_heading = "Logs and probes")]
    pub service: baton_service::Flags,
}

pub fn duration(text: &str) -> Result<SignedDuration, &'static str> {
    let sane =
        |duration: &SignedDuration| duration.is_positive() && duration.as_hours() <= 100 * 365 * 24;
    text.parse()
        .ok()
        .filter(sane)
        .ok_or("expected a positive duration, such as 500ms, 5s or 24h")
}
