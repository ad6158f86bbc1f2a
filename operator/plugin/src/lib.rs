//! `kubectl baton`, the kubectl plugin that inspects and steers a Baton user plane.
//!
//! Each verb has a module with a `run` function. Most return an `output::Report`, which can be
//! printed as text, JSON or YAML and which decides the exit code. `import`, and `plan` without
//! `--live`, work on files alone; the other verbs reach the API server and the operator through
//! `cluster`.

// The verbs.
mod capture;
mod completion;
mod describe;
mod drain;
mod handover;
mod import;
mod plan;
mod status;
mod trace;
mod ui;
mod wait;

// What the verbs share.
mod causes;
mod cli;
mod cluster;
mod duration;
mod fuzzing;
mod input;
mod kind;
mod names;
mod output;
mod path_text;
mod problem;
mod prompt;
mod release;
mod ue;

use std::process::ExitCode;

use anyhow::{Result, bail};
use clap::Parser;

use crate::cli::{Cli, Verb};
#[doc(hidden)]
pub use crate::fuzzing::{import_of, plan_of};

/// The exit code for a verb that could not do its work at all.
const EXIT_ERROR: u8 = 2;

/// Runs the plugin with the process's arguments.
#[doc(hidden)]
pub async fn run() -> ExitCode {
    match dispatch(Cli::parse()).await {
        Ok(code) => code,
        Err(error) if output::is_broken_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            output::note(format_args!("error: {}", cluster::error_message(&error)));
            ExitCode::from(EXIT_ERROR)
        }
    }
}

/// Runs the verb that the command line names, and prints its report.
async fn dispatch(cli: Cli) -> Result<ExitCode> {
    let format = cli.output;
    match cli.verb {
        Verb::Status(flags) => {
            let cluster = cli.cluster.connect().await?;
            format.print(&status::run(&cluster, flags).await?)
        }
        Verb::Describe(flags) => {
            let cluster = cli.cluster.connect().await?;
            format.print(&describe::run(&cluster, flags).await?)
        }
        Verb::Trace(flags) => {
            let cluster = cli.cluster.connect().await?;
            let trace = trace::run(&cluster, flags).await?;
            let code = format.print(&trace)?;
            if let Some(gateway) = trace.silent_gateway() {
                bail!("{gateway} gave no verdict");
            }
            Ok(code)
        }
        Verb::Capture(flags) => {
            let cluster = cli.cluster.connect().await?;
            capture::run(&cluster, flags).await
        }
        Verb::Move(flags) => {
            let cluster = cli.cluster.connect().await?;
            format.print(&handover::run(&cluster, flags).await?)
        }
        Verb::Drain(flags) => {
            let cluster = cli.cluster.connect().await?;
            format.print(&drain::run(&cluster, flags).await?)
        }
        Verb::Wait(flags) => {
            let cluster = cli.cluster.connect().await?;
            format.print(&wait::run(&cluster, flags).await?)
        }
        Verb::Plan(flags) => format.print(&plan::run(flags, cli.cluster).await?),
        Verb::Import(flags) => format.print(&import::run(flags, cli.cluster.namespace.as_deref())?),
        Verb::Ui(flags) => {
            let cluster = cli.cluster.connect().await?;
            ui::run(&cluster, flags).await
        }
        Verb::Completion { shell } => completion::print_script(shell),
        Verb::Complete { words } => completion::print_candidates(words).await,
    }
}
