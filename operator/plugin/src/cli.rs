//! The command line: the verbs and the global flags. The doc comments here are the help text.

use clap::Parser;

use crate::{
    capture, cluster, describe, drain, handover, import, output, plan, status, trace, ui, wait,
};

/// The last paragraph of `--help`.
const EXIT_CODES: &str = "Exit codes: 0 yes, or done. \
                          1 no: unhealthy, dropped, refused, invalid or timed out. \
                          2 the question could not be asked.";

/// Looks into, and steers, a Baton user plane.
///
/// A UE is given by its name, its IMSI or one of its addresses.
#[derive(Parser)]
#[command(name = "kubectl-baton", bin_name = "kubectl baton", version)]
#[command(after_help = EXIT_CODES)]
pub struct Cli {
    #[command(subcommand)]
    pub verb: Verb,
    /// How to print
    #[arg(
        long,
        short,
        global = true,
        default_value = "text",
        help_heading = "Output"
    )]
    pub output: output::Format,
    #[command(flatten, next_help_heading = "Cluster")]
    pub cluster: cluster::Flags,
}

/// The plugin's subcommands.
#[derive(clap::Subcommand)]
pub enum Verb {
    /// Pools, gateways, load, address pools, and whatever is unhealthy
    Status(status::Flags),
    /// A UE's paths with live counters, and why they were chosen
    Describe(describe::Flags),
    /// What each gateway would do with a packet from a UE, and with the reply; --live sends it
    Trace(trace::Flags),
    /// A UE's packets at all of its hops, as pcapng
    Capture(capture::Flags),
    /// Hands a UE over to another base station
    Move(handover::Flags),
    /// Empties a gateway, or all of a pool's
    Drain(drain::Flags),
    /// Waits until the gateways hold what follows from every edit so far
    Wait(wait::Flags),
    /// Validates manifests and prints the paths that they would give, with or without a cluster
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
