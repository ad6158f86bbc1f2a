//! `kubectl baton trace`: shows what each gateway would do with a UE's packet, and with the reply.
//!
//! `destination` resolves what the user typed, `source` picks the session that would send, and
//! `probe` builds the two packets. `tracer` then asks one gateway after another about what the one
//! before it would have sent. No packet is really sent, counted or buffered. `faults` adds what the
//! gateways' self-tests have found on that way.
//!
//! With `--live`, a packet that the rules let pass is then really sent by `live`, and `answer` reads
//! what comes back. `conclusion` words the result.

mod answer;
mod conclusion;
mod destination;
mod faults;
mod gateways;
mod live;
mod probe;
mod report;
mod source;
mod tracer;

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use baton_crds::{BaseStation, GatewayPool};
use kube::ResourceExt;

use self::{
    faults::faults_on_the_way,
    gateways::Gateways,
    live::{MAX_TIMEOUT, Prober},
    probe::{DRY_UE_PORT, LIVE_UE_PORTS, Probe, Protocol},
    report::{Trace, Verdict},
    source::{choose_source, why_no_session},
    tracer::Tracer,
};
use crate::{cluster::Cluster, duration, problem::Problem};

/// The arguments of `trace`.
#[derive(clap::Args)]
pub struct Flags {
    /// The UE's name, IMSI or address
    ue: String,
    /// An address, a subnet's host or another UE, with a port or without
    destination: String,
    /// The probe's protocol [default: tcp with a port, else icmp]
    #[arg(long, short)]
    protocol: Option<Protocol>,
    /// The destination's port
    #[arg(long, value_parser = clap::value_parser!(u16).range(1..))]
    port: Option<u16>,
    /// The session to send from [default: the first with an address of the destination's version]
    #[arg(long)]
    session: Option<String>,
    /// Really send the packet as the UE, and take the reply before the UE gets it
    #[arg(long)]
    live: bool,
    /// How long to wait for the reply to a live probe
    #[arg(long, default_value = "3s", value_parser = parse_timeout, requires = "live")]
    timeout: Duration,
}

/// Traces one packet and its reply.
pub async fn run(cluster: &Cluster, flags: Flags) -> Result<Trace> {
    let (ue, dry_run, pools) = futures::try_join!(
        cluster.find_ue(&flags.ue),
        cluster.dry_run(),
        cluster.list::<GatewayPool>()
    )?;
    let destination = destination::resolve(cluster, &ue, &flags.destination).await?;
    let port = flags.port.or(destination.port);
    let protocol = choose_protocol(flags.protocol, port)?;
    if let Some(name) = &flags.session {
        let mut sessions = ue.spec.sessions.iter();
        let exists = sessions.any(|session| session.name.0 == *name);
        ensure!(exists, "{} has no session {name}", ue.name_any());
    }

    let mut trace = Trace::new(ue.name_any(), protocol, destination.address, port);
    if let Some(problem) = Problem::of_object(&ue) {
        trace.notes.push(problem.to_string());
    }
    let Some(source) = choose_source(&ue, flags.session.as_deref(), destination.address) else {
        trace.conclusion = why_no_session(&ue, destination.address);
        return Ok(trace);
    };
    trace.session = Some(source.session.name.clone());
    trace.source = Some(source.address);

    let station_name = &source.session.serving.base_station;
    let station = cluster.get::<BaseStation>(&station_name.0).await?;
    let station_address = station
        .status
        .and_then(|status| status.address)
        .context("the UE's base station has no address")?;
    let mut probe = Probe {
        protocol,
        ue_address: source.address,
        ue_port: DRY_UE_PORT,
        destination: destination.address,
        port,
    };
    let gateways = Gateways::new(pools);
    let round_trip = Tracer::new(cluster, &gateways)
        .trace_round_trip(source.session, station_address.0, &probe)
        .await?;
    trace.uplink = round_trip.uplink;
    trace.reply = round_trip.reply;
    conclusion::from_verdicts(&mut trace)?;
    let mut subnets = dry_run.explain(&ue, source.session);
    subnets.retain(|subnet| {
        subnet
            .prefixes
            .iter()
            .any(|prefix| prefix.contains(&probe.destination))
    });
    conclusion::explain_subnets(&mut trace, &subnets);
    let faults = faults_on_the_way(&trace, source.session, &subnets, &gateways);

    if flags.live && trace.passes {
        ensure_probe_leaves(&trace)?;
        let prober = Prober {
            cluster,
            gateways: &gateways,
            ue: &trace.ue,
            session: source.session,
            station: station_address.0,
        };
        probe.ue_port = rand::random_range(LIVE_UE_PORTS);
        let outcome = prober.send(&probe, flags.timeout).await?;
        conclusion::from_probe(&mut trace, outcome, flags.timeout)?;
    } else if flags.live {
        trace
            .notes
            .push("No probe was sent, since the rules stop it.".into());
    } else if trace.passes && !faults.is_empty() {
        trace.passes = false;
        trace.conclusion = "The rules let the packet pass, but there is a fault on its way.".into();
    }
    trace.notes.extend(faults);
    Ok(trace)
}

/// Defaults the protocol by whether there is a port, and checks that the two go together.
fn choose_protocol(requested: Option<Protocol>, port: Option<u16>) -> Result<Protocol> {
    let default = match port {
        Some(_) => Protocol::Tcp,
        None => Protocol::Icmp,
    };
    let protocol = requested.unwrap_or(default);
    let needs_port = protocol != Protocol::Icmp;
    ensure!(
        needs_port == port.is_some(),
        "TCP and UDP need a --port, and ICMP takes none"
    );
    Ok(protocol)
}

/// Fails for a packet that would pass and stay inside Baton, as one for another UE does.
///
/// The other UE's gateways would take it for real traffic.
fn ensure_probe_leaves(trace: &Trace) -> Result<()> {
    let last = trace.uplink.last().context("no gateway was asked")?;
    let leaves = matches!(
        last.verdict,
        Verdict::ToSubnet | Verdict::ToDataNetwork | Verdict::RelayedUplink
    );
    ensure!(
        leaves,
        "a live probe can go only to a subnet or a data network, and this one would be {}",
        last.verdict
    );
    Ok(())
}

/// Parses `--timeout`.
fn parse_timeout(text: &str) -> Result<Duration, String> {
    match duration::parse(text) {
        Ok(timeout) if timeout <= MAX_TIMEOUT => Ok(timeout),
        _ => Err(format!(
            "expected a duration of at most {}s, such as 500ms",
            MAX_TIMEOUT.as_secs()
        )),
    }
}
