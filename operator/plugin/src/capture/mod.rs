//! `kubectl baton capture`: writes a UE's packets at all of its hops as pcapng.
//!
//! Every gateway takes part, and not only those on the UE's paths, so that the capture follows a UE
//! that moves. `recorder` merges what the gateways send, and `pcapng` writes it.

mod pcapng;
mod recorder;

use std::{
    fs::File,
    io::{self, IsTerminal, Write},
    path::{Path, PathBuf},
    process::ExitCode,
    time::Duration,
};

use anyhow::{Context, Result, ensure};
use baton_crds::UserEquipment;
use baton_proto::{self as wire, question};
use kube::ResourceExt;

use self::{
    pcapng::{CaptureFile, Limits},
    recorder::Recorder,
};
use crate::{
    cluster::Cluster,
    duration,
    output::{count, ignore_broken_pipe, note},
    ue::sessions,
};

/// How long the plugin goes on listening after the gateways should have stopped.
const END_MARGIN: Duration = Duration::from_secs(5);
/// The smallest `--max-size`.
const MIN_SIZE: u64 = 1024;

/// The arguments of `capture`.
#[derive(clap::Args)]
pub struct Flags {
    /// The UE's name, IMSI or address
    ue: String,
    /// Where to write [default: standard output, for `| wireshark -k -i -`]
    #[arg(long, short, value_name = "FILE")]
    write: Option<PathBuf>,
    /// When to stop, at most 1h
    #[arg(long, short, default_value = "60s", value_parser = duration::parse)]
    duration: Duration,
    /// The most to write, such as 500K or 10M; at most 1G
    #[arg(long, default_value = "100M", value_parser = parse_size)]
    max_size: u64,
    /// The most packets to write
    #[arg(long, short, value_parser = clap::value_parser!(u64).range(1..))]
    count: Option<u64>,
}

/// Parses a number of bytes with an optional binary unit, such as `500K`, `10Mi` or `1GB`.
fn parse_size(text: &str) -> Result<u64, &'static str> {
    const EXPECTED: &str = "expected a size from 1K to 1G";
    let unit_start = text.find(|c: char| !c.is_ascii_digit());
    let (number, unit) = text.split_at(unit_start.unwrap_or(text.len()));
    let number: u64 = number.parse().map_err(|_| EXPECTED)?;
    let multiplier = match unit.trim_end_matches(['i', 'B']) {
        "" => 1,
        "K" | "k" => 1 << 10,
        "M" | "m" => 1 << 20,
        "G" | "g" => 1 << 30,
        _ => return Err(EXPECTED),
    };
    let bytes = number.checked_mul(multiplier).ok_or(EXPECTED)?;
    if !(MIN_SIZE..=wire::MAX_CAPTURE_BYTES).contains(&bytes) {
        return Err(EXPECTED);
    }
    Ok(bytes)
}

/// Captures until the time is up, a limit is reached or the user interrupts.
///
/// The exit code is 1 if a gateway is missing from the capture.
pub async fn run(cluster: &Cluster, flags: Flags) -> Result<ExitCode> {
    let seconds = flags.duration.as_secs_f64().ceil() as u32;
    ensure!(
        seconds <= wire::MAX_CAPTURE_SECONDS,
        "a capture lasts an hour at most"
    );
    let path = flags.write.filter(|path| path.as_os_str() != "-");
    ensure!(
        path.is_some() || !io::stdout().is_terminal(),
        "give a file with -w, or pipe this to `wireshark -k -i -`"
    );
    let ue = cluster.find_ue(&flags.ue).await?;
    let name = ue.name_any();

    // Opening a named pipe waits for a reader, so that comes before the capture starts. Opening a
    // regular file replaces it, so that waits until the capture has been granted.
    let pipe = match &path {
        Some(path) if path.exists() && !path.is_file() => Some(create_private_file(path)?),
        _ => None,
    };
    if sessions(&ue).is_empty() {
        note(format_args!(
            "{name} has no session, so there will be nothing until it attaches."
        ));
    }
    let question = question::Kind::Capture(wire::Capture {
        ue: name.clone(),
        seconds,
        bytes: flags.max_size,
    });
    let mut findings = cluster.ask_gateways(&[], question).await?;
    let sink: Box<dyn Write> = match (pipe, &path) {
        (Some(pipe), _) => Box::new(pipe),
        (None, Some(path)) => Box::new(create_private_file(path)?),
        (None, None) => Box::new(io::stdout()),
    };
    let limits = Limits {
        bytes: flags.max_size,
        packets: flags.count.unwrap_or(u64::MAX),
    };

    let mut recorder = Recorder::new(name, CaptureFile::new(sink, limits)?);
    let recorded = recorder
        .record(&mut findings, flags.duration + END_MARGIN)
        .await;
    note_totals(&recorder);
    ignore_broken_pipe(recorded)?;
    check_gateways(recorder, &ue)
}

/// Creates a file that only its owner can read, since it will hold someone's traffic.
fn create_private_file(path: &Path) -> Result<File> {
    let mut options = File::options();
    options.write(true).create(true).truncate(true);
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    let file = options.open(path);
    file.with_context(|| format!("writing {}", path.display()))
}

/// Notes how much was written, and how much was missed.
fn note_totals(recorder: &Recorder) {
    let file = &recorder.file;
    let packets = count(file.packets_written(), "packet");
    let bytes = file.bytes_written();
    let limit = if file.is_full() {
        ", which is the limit"
    } else {
        ""
    };
    note(format_args!("Wrote {packets} in {bytes} bytes{limit}."));
    if recorder.missed_packets > 0 {
        let missed = count(recorder.missed_packets, "packet");
        note(format_args!("{missed} came too fast to be captured."));
    }
}

/// Notes each gateway that failed, or that is on a path of the UE and did not take part.
fn check_gateways(recorder: Recorder, ue: &UserEquipment) -> Result<ExitCode> {
    ensure!(!recorder.capturing.is_empty(), "no gateway took part");
    let mut missing = recorder.failures;
    for session in sessions(ue) {
        for hop in &session.serving.hops {
            let gateway = &hop.gateway.0;
            if !recorder.capturing.contains(gateway) && !missing.contains_key(gateway) {
                let why = "it is not connected to the operator";
                missing.insert(gateway.clone(), why.into());
            }
        }
    }
    for (gateway, why) in &missing {
        note(format_args!("{gateway} is missing from the capture: {why}"));
    }
    if missing.is_empty() {
        Ok(ExitCode::SUCCESS)
    } else {
        Ok(ExitCode::FAILURE)
    }
}
