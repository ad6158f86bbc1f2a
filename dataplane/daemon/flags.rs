use std::{net::IpAddr, path::PathBuf};

use baton_gateway::pipeline::Limits;
use tonic::transport::Uri;

/// Baton's gateway: forwards GTP-U by the rules that it gets from the operator.
///
/// It needs CAP_NET_ADMIN, /dev/net/tun and the nft program, and for the fast path CAP_BPF and CAP_PERFMON.
#[derive(Debug, clap::Parser)]
#[command(version)]
pub struct Flags {
    /// The operator's gRPC address, or each of its replicas'
    #[arg(long, env = "BATON_OPERATOR", value_name = "HOST:PORT", value_parser = operator)]
    #[arg(required = true, value_delimiter = ',')]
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
    /// A folder for the checkpoint, from which it starts when there is no operator [default: that of --credentials]
    #[arg(long, env = "BATON_STATE_DIR", value_name = "FOLDER")]
    pub state_dir: Option<PathBuf>,
    /// The local address for GTP-U
    #[arg(
        long,
        env = "BATON_BIND_ADDRESS",
        required_unless_present = "interface",
        value_name = "ADDRESS"
    )]
    pub bind_address: Option<IpAddr>,
    /// Take the local address from this interface instead: IPv4 if it has one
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
    /// Where eBPF programs carry established traffic
    #[arg(
        long,
        env = "BATON_FAST_PATH",
        default_value = "auto",
        value_name = "MODE"
    )]
    pub fast_path: crate::fast::Mode,

    /// How many sessions the fast path has room for, at 330 bytes each whether used or not
    #[arg(long, env = "BATON_FAST_PATH_SESSIONS", default_value_t = 1 << 17, value_name = "SESSIONS")]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=i64::from(crate::fast::MAX_SESSIONS)))]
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
    pub fn limits(&self, mtu: u16) -> Limits {
        Limits {
            mtu,
            session_buffer_bytes: self.session_buffer,
            total_buffer_bytes: self.total_buffer,
        }
    }
}

fn operator(text: &str) -> Result<Uri, &'static str> {
    let uri = format!("https://{text}")
        .parse::<Uri>()
        .ok()
        .filter(|uri| uri.port().is_some());
    uri.ok_or("expected a host and a port, such as operator.example.net:7443")
}
