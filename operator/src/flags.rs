//! The operator's command-line flags.

use std::net::SocketAddr;

use baton_operator_core::Timing;
use ipnet::IpNet;
use jiff::SignedDuration;

use crate::{export::ExportFlags, gateway_pods::PodFlags};

/// The longest duration that a flag may give. A century keeps sums of times from overflowing.
const MAX_DURATION_HOURS: i64 = 100 * 365 * 24;

/// Baton's operator: turns one namespace's objects into rules, and pushes them to the gateways.
///
/// It finds the API server as kubectl does: by KUBECONFIG, or by its pod's service account.
/// If several operators serve one namespace, one leads and the others stand by.
#[derive(Debug, clap::Parser)]
#[command(version)]
pub struct Flags {
    /// The namespace to serve [default: the kubeconfig's, or the pod's]
    #[arg(long, short, env = "BATON_NAMESPACE")]
    pub namespace: Option<String>,
    /// Where to listen for gateways' gRPC connections
    #[arg(
        long,
        env = "BATON_GRPC_LISTEN",
        default_value = "0.0.0.0:7443",
        value_name = "ADDRESS:PORT"
    )]
    pub grpc_listen: SocketAddr,
    /// Ranges that UEs must not reach, besides the pod, service and node ranges that the API lists
    #[arg(
        long,
        env = "BATON_CLUSTER_CIDRS",
        value_delimiter = ',',
        value_name = "CIDR"
    )]
    pub cluster_cidrs: Vec<IpNet>,
    /// How long certificates last. Each is renewed after a third of this
    #[arg(
        long,
        env = "BATON_CERTIFICATE_LIFETIME",
        default_value = "720h",
        value_parser = parse_duration
    )]
    pub certificate_lifetime: SignedDuration,
    #[command(flatten, next_help_heading = "Gateway pods")]
    pub pods: PodFlags,
    #[command(flatten, next_help_heading = "Usage records and data off")]
    pub export: ExportFlags,
    #[command(flatten, next_help_heading = "Timing")]
    pub timing: TimingFlags,
    #[command(flatten, next_help_heading = "Logs and probes")]
    pub service: baton_service::Flags,
}

/// The flags that set the core's [`Timing`].
#[derive(Clone, Copy, Debug, clap::Args)]
pub struct TimingFlags {
    /// How long an old path keeps working after status shows the new one
    #[arg(long, env = "BATON_GRACE", default_value = "5s", value_parser = parse_duration)]
    pub grace: SignedDuration,
    /// How long a gateway may take to acknowledge rules before the change is undone
    #[arg(long, env = "BATON_ACK_TIMEOUT", default_value = "5s", value_parser = parse_duration)]
    pub ack_timeout: SignedDuration,
    /// How long a freed address or TEID stays unused
    #[arg(long, env = "BATON_REST", default_value = "10s", value_parser = parse_duration)]
    pub rest: SignedDuration,
    /// How long a suspended UE's resume ID is valid
    #[arg(
        long,
        env = "BATON_RESUME_LIFETIME",
        default_value = "24h",
        value_parser = parse_duration
    )]
    pub resume_lifetime: SignedDuration,
    /// How long an anchor may be unreachable before its sessions move to a sibling
    #[arg(long, env = "BATON_FAILOVER_AFTER", default_value = "15s", value_parser = parse_duration)]
    pub failover_after: SignedDuration,
    /// How often usage records close
    #[arg(long, env = "BATON_USAGE_PERIOD", default_value = "5m", value_parser = parse_duration)]
    pub usage_period: SignedDuration,
}

impl From<TimingFlags> for Timing {
    fn from(flags: TimingFlags) -> Self {
        Self {
            grace: flags.grace,
            ack_timeout: flags.ack_timeout,
            rest: flags.rest,
            resume_lifetime: flags.resume_lifetime,
            failover_after: flags.failover_after,
            usage_period: flags.usage_period,
        }
    }
}

/// Parses a flag's value as a positive duration, such as `500ms`.
pub fn parse_duration(text: &str) -> Result<SignedDuration, &'static str> {
    if let Ok(duration) = text.parse::<SignedDuration>()
        && duration.is_positive()
        && duration.as_hours() <= MAX_DURATION_HOURS
    {
        return Ok(duration);
    }
    Err("expected a positive duration, such as 500ms, 5s or 24h")
}

#[cfg(test)]
mod tests {
    use clap::Parser;

    use super::{Flags, Timing};

    #[test]
    fn the_default_flags_give_the_timing_of_a_dry_run() {
        let flags = Flags::parse_from(["baton-operator"]);
        assert_eq!(Timing::from(flags.timing), Timing::default());
    }
}
