use std::{
    net::{IpAddr, SocketAddr},
    time::Duration,
};

use anyhow::{Result, ensure};

/// Baton's S11 front end: lets an MME use Baton as its serving and packet gateway.
///
/// It finds the API server as kubectl does. Run one for each namespace.
#[derive(Debug, clap::Parser)]
#[command(version)]
pub struct Flags {
    /// The namespace to serve [default: the kubeconfig's, or the pod's]
    #[arg(long, short, env = "BATON_NAMESPACE")]
    pub namespace: Option<String>,
    /// One of this machine's addresses, on which to take GTPv2-C. The port is 2123 unless given
    #[arg(long, env = "BATON_S11_LISTEN", value_name = "ADDRESS[:PORT]", value_parser = socket)]
    pub listen: SocketAddr,
    /// The address that MMEs are told, if NAT is in between [default: that of --listen]
    #[arg(long, env = "BATON_S11_ADVERTISE_ADDRESS", value_name = "ADDRESS")]
    pub advertise_address: Option<IpAddr>,
    /// The MMEs. Nobody else is heard
    #[arg(
        long = "mme",
        env = "BATON_S11_MMES",
        required = true,
        value_delimiter = ',',
        value_name = "ADDRESS"
    )]
    pub mmes: Vec<IpAddr>,
    /// Make a BaseStation for an eNB that has none, instead of refusing its UEs
    #[arg(long, env = "BATON_S11_LEARN_BASE_STATIONS")]
    pub learn_base_stations: bool,
    /// The MMEs pass a new S1-U endpoint in a Modify Bearer Response on to the eNB
    #[arg(long, env = "BATON_S11_ENDPOINT_CHANGES")]
    pub endpoint_changes: bool,
    /// Do not ask idle UEs to reconnect for a shorter path, unless their sessions or data networks say to
    #[arg(long, env = "BATON_S11_KEEP_ANCHORS")]
    pub keep_anchors: bool,
    /// The MTU that UEs are told
    #[arg(long, env = "BATON_S11_UE_MTU", default_value_t = 1400, value_parser = clap::value_parser!(u16).range(1280..=1500))]
    pub ue_mtu: u16,
    /// A restart loses nothing, so it leaves this as it is. Raise it to make MMEs drop their sessions
    #[arg(long, env = "BATON_S11_RESTART_COUNTER", default_value_t = 1)]
    pub restart_counter: u8,
    /// The most requests a second from one MME. The rest are dropped
    #[arg(long, env = "BATON_S11_RATE", default_value_t = 1000, value_parser = clap::value_parser!(u32).range(1..=100_000))]
    pub rate: u32,
    /// How long to wait for an MME's response before sending again (T3)
    #[arg(long, env = "BATON_S11_RESPONSE_TIMEOUT", default_value = "3s", value_parser = duration)]
    pub response_timeout: Duration,
    /// How often to send again (N3)
    #[arg(long, env = "BATON_S11_RETRIES", default_value_t = 3)]
    pub retries: u8,
    #[command(flatten, next_help_heading = "Logs and probes")]
    pub service: baton_service::Flags,
}

impl Flags {
    pub fn check(&self) -> Result<()> {
        let stranger = self
            .mmes
            .iter()
            .find(|mme| mme.is_ipv4() != self.listen.is_ipv4());
        ensure!(
            stranger.is_none(),
            "every --mme must be of the version of IP that --listen has"
        );
        Ok(())
    }

    /// What sessions ask for as `reanchorWhenIdle`. Where endpoints cannot change, nothing else shortens a path.
    pub fn reanchors(&self) -> Option<bool> {
        (!self.endpoint_changes && !self.keep_anchors).then_some(true)
    }

    pub fn address(&self) -> IpAddr {
        self.advertise_address.unwrap_or(self.listen.ip())
    }
}

fn socket(text: &str) -> Result<SocketAddr, &'static str> {
    let parsed = text.parse().or_else(|_| {
        text.parse::<IpAddr>()
            .map(|address| (address, baton_gtpc::PORT).into())
    });
    // An MME drops an answer that comes from another address than it sent to.
    parsed
        .ok()
        .filter(|socket: &SocketAddr| !socket.ip().is_unspecified())
        .ok_or("expected one address, such as 192.0.2.1")
}

fn duration(text: &str) -> Result<Duration> {
    Ok(baton_operator::parse_duration(text)
        .map_err(anyhow::Error::msg)?
        .unsigned_abs())
}
