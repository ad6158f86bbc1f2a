//! `kubectl baton`. Each verb has a module.

mod capture;
mod cluster;
mod completion;
mod describe;
mod drain;
mod drawing;
mod handover;
mod import;
mod operator;
mod output;
mod plan;
mod status;
mod text;
mod trace;
mod ui;

use std::{process::ExitCode, time::Duration};

use anyhow::Result;
use clap::Parser;

/// Looks into, and steers, a Baton user plane.
///
/// A UE is given by its name, its IMSI or one of its addresses.
#[derive(Parser)]
#[command(name = "kubectl-baton", bin_name = "kubectl baton", version)]
#[command(
    after_help = "Exit codes: 0 yes, or done. 1 no: unhealthy, dropped, refused, invalid or timed out. \
                        2 the question could not be asked."
)]
struct Flags {
    #[command(subcommand)]
    verb: Verb,
    /// How to print
    #[arg(
        long,
        short,
        global = true,
        default_value = "text",
        help_heading = "Output"
    )]
    output: output::Format,
    #[command(flatten, next_help_heading = "Cluster")]
    cluster: cluster::Flags,
}

#[derive(clap::Subcommand)]
enum Verb {
    /// Pools, gateways, load, address pools, and whatever is unhealthy
    Status,
    /// A UE's paths with live counters, and why they were chosen
    Describe(describe::Flags),
    /// What each gateway would do with a packet from a UE, and with the reply
    Trace(trace::Flags),
    /// A UE's packets at all of its hops, as pcapng
    Capture(capture::Flags),
    /// Hands a UE over to another base station
    Move(handover::Flags),
    /// Empties a gateway, or all of a pool's
    Drain(drain::Flags),
    /// Validates manifests and prints the paths that they would give, with no cluster
    Plan(plan::Flags),
    /// Turns a SIM vendor's list into UserEquipment manifests, with no cluster
    Import(import::Flags),
    /// Serves a live, read-only map on loopback
    Ui(ui::Flags),
    /// Prints a script that completes kubectl-baton. kubectl itself finds kubectl_complete-baton
    Completion { shell: clap_complete::Shell },
    /// What kubectl_complete-baton runs
    #[command(name = "__complete", hide = true)]
    Complete { words: Vec<String> },
}

/// The program.
#[doc(hidden)]
pub async fn run() -> ExitCode {
    match obey(Flags::parse()).await {
        Ok(is_yes) => ExitCode::from(u8::from(!is_yes)),
        Err(error) if output::is_unread(&error) => ExitCode::SUCCESS,
        Err(error) => {
            output::note(format_args!("error: {}", cluster::explain(&error)));
            ExitCode::from(2)
        }
    }
}

async fn obey(
    Flags {
        verb,
        output,
        cluster,
    }: Flags,
) -> Result<bool> {
    match verb {
        Verb::Status => output.print(status::run(&cluster.connect().await?).await?),
        Verb::Describe(flags) => {
            output.print(describe::run(&cluster.connect().await?, flags).await?)
        }
        Verb::Trace(flags) => {
            let trace = trace::run(&cluster.connect().await?, flags).await?;
            let (silent, passes) = (trace.silent_gateway(), output.print(trace)?);
            silent.map_or(Ok(passes), |gateway| {
                Err(anyhow::anyhow!("{gateway} gave no verdict"))
            })
        }
        Verb::Capture(flags) => capture::run(&cluster.connect().await?, flags).await,
        Verb::Move(flags) => output.print(handover::run(&cluster.connect().await?, flags).await?),
        Verb::Drain(flags) => output.print(drain::run(&cluster.connect().await?, flags).await?),
        Verb::Plan(flags) => output.print(plan::run(flags, cluster.namespace.as_deref())?),
        Verb::Import(flags) => output.print(import::run(flags, cluster.namespace.as_deref())?),
        Verb::Ui(flags) => ui::run(cluster.connect().await?, flags).await,
        Verb::Completion { shell } => completion::script(shell),
        Verb::Complete { words } => completion::candidates(words).await,
    }
}

/// For fuzzing: what `plan` makes of a file, unless it is invalid.
#[doc(hidden)]
pub fn plan_of(bytes: &[u8]) -> Option<String> {
    let files = [("file".into(), text::decode(bytes, None))];
    let plan = plan::of(&files, None, jiff::Timestamp::UNIX_EPOCH).ok()?;
    Some(plan.to_string()).filter(|_| output::Report::is_yes(&plan))
}

/// For fuzzing: the manifests that `import` makes of a file.
#[doc(hidden)]
pub fn import_of(bytes: &[u8]) -> Option<String> {
    let Verb::Import(flags) = Flags::parse_from(["", "import", "-"]).verb else {
        return None;
    };
    Some(
        import::of(&text::decode(bytes, None), &flags, None)
            .ok()?
            .to_string(),
    )
}

fn duration(text: &str) -> Result<Duration, &'static str> {
    let parsed = text
        .parse::<jiff::SignedDuration>()
        .ok()
        .and_then(|duration| duration.try_into().ok());
    let sane = |duration: &Duration| !duration.is_zero() && duration.as_secs() <= 7 * 24 * 3600;
    parsed
        .filter(sane)
        .ok_or("expected a duration of at most a week, such as 30s or 5m")
}
