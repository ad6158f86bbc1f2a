//! `kubectl baton trace`: shows what each gateway would do with a UE's packet, and with the reply.
//!
//! `destination` resolves what the user typed, `source` picks the session that would send, and
//! `probe` builds the two packets. `tracer` then asks one gateway after another about what the one
//! before it would have sent. No packet is really sent, counted or buffered.

mod destination;
mod probe;
mod report;
mod source;
mod tracer;

use anyhow::{Context, Result, ensure};
use baton_crds::{BaseStation, GatewayPool};
use baton_operator_core::Explanation;
use kube::ResourceExt;

use self::{
    probe::{Probe, Protocol},
    report::{Step, Trace, Verdict},
    source::{choose_source, why_no_session},
    tracer::Tracer,
};
use crate::{cluster::Cluster, problem::Problem};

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
    let probe = Probe {
        protocol,
        ue_address: source.address,
        destination: destination.address,
        port,
    };
    let round_trip = Tracer::new(cluster, pools)
        .trace_round_trip(source.session, station_address.0, &probe)
        .await?;
    trace.uplink = round_trip.uplink;
    trace.reply = round_trip.reply;
    conclude(&mut trace)?;
    explain_subnets(&mut trace, dry_run.explain(&ue, source.session));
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

/// Decides from the last gateway's verdict whether the traffic passes, and says so in a sentence.
fn conclude(trace: &mut Trace) -> Result<()> {
    let last = trace.last_step().context("no gateway was asked")?;
    let gateway = &last.gateway;
    let packet = if trace.reply.is_empty() {
        "The packet"
    } else {
        "The reply"
    };
    let is_stuck = last.verdict == Verdict::Buffered && !last.pages;
    let passes = last.is_success() && !is_stuck;

    let conclusion = if last.verdict == Verdict::NoAnswer {
        format!("{gateway} cannot be asked.")
    } else if last.dropped {
        format!("{packet} is dropped at {gateway}: {}.", last.verdict)
    } else if is_stuck {
        format!("{packet} is stuck at {gateway}: the base station has given no TEID.")
    } else if last.verdict == Verdict::Buffered {
        format!("{packet} waits at {gateway} while the UE is paged.")
    } else if Step::any_provisional(&trace.uplink) {
        "The connection opens, and lasts only if it names an exempt server or is SIP.".into()
    } else if trace.reply.is_empty() {
        "Baton carries the packet.".into()
    } else {
        "Baton carries the packet and its reply.".into()
    };
    trace.passes = passes;
    trace.conclusion = conclusion;
    Ok(())
}

/// Adds the planner's reasons for each subnet or local network that holds the destination.
///
/// A packet for a subnet that the UE does not reach can go out to the data network, if its anchor
/// does not know the subnet. No gateway sees anything wrong in that, but the packet will not
/// arrive, so the trace fails.
fn explain_subnets(trace: &mut Trace, mut choices: Vec<Explanation>) {
    let destination = trace.destination;
    choices.retain(|choice| {
        let mut prefixes = choice.prefixes.iter();
        prefixes.any(|prefix| prefix.contains(&destination))
    });
    for subnet in &choices {
        let note = format!("{} {}: {}", subnet.kind, subnet.name, subnet.why);
        trace.notes.push(note);
    }

    let last_verdict = trace.uplink.last().map(|step| &step.verdict);
    if let Some(subnet) = choices.first()
        && trace.passes
        && last_verdict == Some(&Verdict::ToDataNetwork)
    {
        trace.passes = false;
        trace.conclusion = format!(
            "{destination} is in {} {}, which the UE does not reach, \
             so the packet goes out to the data network instead.",
            subnet.kind, subnet.name
        );
    }
}
