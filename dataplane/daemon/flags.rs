//! Defines the gateway's command line.

use std::{
    net::IpAddr,
    path::{Path, PathBuf},
};

use baton_gateway::pipeline::Limits;
use tonic::transport::Uri;

use crate::ebpf::{FastPathMode, MAX_SESSIONS};

/// Baton's gateway: forwards GTP-U by the rules that it gets from the operator.
///
/// It needs CAP_NET_ADMIN, /dev/net/tun and the nft program, and for the fast path CAP_BPF and
/// CAP_PERFMON.
#[derive(Debug, clap::Parser)]
#[command(version)]
pub struct Flags {
    /// The operator's gRPC address, or the address of each of its replicas
    #[arg(long, env = "BATON_OPERATOR", value_name = "HOST:PORT")]
    #[arg(required = true, value_delimiter = ',', value_parser = parse_operator)]
    pub operator: Vec<Uri>,
    /// A folder with ca.crt, tls.crt and tls.key from the Secret baton-gateway-<name>.
    /// The certificate decides which gateway this is
    #[arg(
        long,
        env = "BATON_CREDENTIALS",
        default_value = "/etc/baton",
        value_name = "FOLDER"
    )]
    pub credentials: PathBuf,
    /// A folder for the checkpoint, from which the gateway starts when there is no operator
    /// [default: that of --credentials]
    #[arg(long, env = "BATON_STATE_DIR", value_name = "FOLDER")]
    state_dir: Option<PathBuf>,
    /// The local address for GTP-U
    #[arg(
        long,
        env = "BATON_BIND_ADDRESS",
        required_unless_present = "interface",
        value_name = "ADDRESS"
    )]
    pub bind_address: Option<IpAddr>,
    /// The interface whose address to use for GTP-U, in place of --bind-address. IPv4 is preferred
    #[arg(
        long,
        env = "BATON_INTERFACE",
        conflicts_with = "bind_address",
        value_name = "NAME"
    )]
    pub interface: Option<String>,
    /// The address that peers send to, if NAT makes it differ from the local one
    #[arg(long, env = "BATON_ADVERTISE_ADDRESS", value_name = "ADDRESS")]
    pub advertise_address: Option<IpAddr>,
    /// The MTU of the links that carry tunnels [default: that of the local address's interface]
    #[arg(long, env = "BATON_MTU", value_parser = clap::value_parser!(u16).range(576..))]
    pub mtu: Option<u16>,
    /// Forward nothing but UEs' traffic, even if ip_forward is on. Use this in a container with a
    /// network of its own; a pool in Pod mode implies it
    #[arg(long, env = "BATON_OWN_NAMESPACE")]
    pub own_namespace: bool,
    /// The kernel hook at which eBPF programs carry established traffic
    #[arg(
        long,
        env = "BATON_FAST_PATH",
        default_value = "auto",
        value_name = "MODE"
    )]
    pub fast_path: FastPathMode,

    /// How many sessions the fast path has room for, at 330 bytes each whether used or not
    #[arg(long, env = "BATON_FAST_PATH_SESSIONS", value_name = "SESSIONS")]
    #[arg(default_value_t = 1 << 17)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=i64::from(MAX_SESSIONS)))]
    pub fast_path_sessions: u32,

    /// The most downlink to buffer for one session
    #[arg(long, env = "BATON_SESSION_BUFFER", value_name = "BYTES")]
    #[arg(default_value_t = Limits::default().session_buffer_bytes)]
    session_buffer: usize,
    /// The most downlink to buffer in all. Idle sessions get three quarters of it
    #[arg(long, env = "BATON_TOTAL_BUFFER", value_name = "BYTES")]
    #[arg(default_value_t = Limits::default().total_buffer_bytes)]
    total_buffer: usize,
    /// The most usage records to keep while they cannot be delivered
    #[arg(
        long,
        env = "BATON_USAGE_BACKLOG",
        default_value_t = 200_000,
        value_name = "RECORDS"
    )]
    pub usage_backlog: usize,
    #[command(flatten)]
    pub service: baton_service::Flags,
}

impl Flags {
    /// Returns the state folder.
    pub fn state_folder(&self) -> &Path {
        self.state_dir.as_ref().unwrap_or(&self.credentials)
    }

    /// Returns the pipeline's limits, for tunnels over links with this MTU.
    pub fn limits(&self, mtu: u16) -> Limits {
        Limits {
            mtu,
            session_buffer_bytes: self.session_buffer,
            total_buffer_bytes: self.total_buffer,
        }
    }
}

/// Parses one value of `--operator`.
fn parse_operator(text: &str) -> Result<Uri, &'static str> {
    match format!("https://{text}").parse::<Uri>() {
        Ok(uri) if uri.port().is_some() => Ok(uri),
        _ => Err("expected a host and a port, such as operator.example.net:7443"),
    }
}
