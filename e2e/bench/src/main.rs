//! What `make bench` runs. docs/performance.md has the method and the figures.

mod cluster;
mod figures;
mod packets;
mod planner;
mod s11;

use anyhow::Result;
use clap::{Parser, ValueEnum};

/// Baton's benchmarks. They need root, and a machine that does nothing else
#[derive(Parser)]
struct Flags {
    /// Which to run [default: all]
    parts: Vec<Part>,
    #[command(flatten)]
    packets: packets::Flags,
    /// How many UEs the API server gets
    #[arg(long, default_value_t = 10_000, value_parser = clap::value_parser!(u32).range(1000..=50_000))]
    ues: u32,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Part {
    /// Processor time for each packet
    Packets,
    /// Forwarding while rules change
    Churn,
    /// Bulk TCP and latency
    Sockets,
    /// A gateway's memory
    Memory,
    /// One change among few and many UEs, without an API server
    Planner,
    /// Attaches and moves through a real API server
    Cluster,
    /// Attaches through the S11 front end
    S11,
}

fn main() -> Result<()> {
    let flags = Flags::parse();
    let wants = |part| flags.parts.is_empty() || flags.parts.contains(&part);
    figures::describe_machine()?;
    let before = figures::stolen_ticks()?;
    if [Part::Packets, Part::Churn, Part::Sockets]
        .into_iter()
        .any(wants)
    {
        let mut field = packets::Field::start(&flags.packets)?;
        if wants(Part::Packets) {
            field.costs()?;
        }
        if wants(Part::Churn) {
            field.churn()?;
        }
        if wants(Part::Sockets) {
            field.sockets()?;
        }
    }
    if wants(Part::Memory) {
        packets::memory()?;
    }
    if wants(Part::Planner) {
        planner::run()?;
    }
    if wants(Part::Cluster) {
        cluster::run(flags.ues)?;
    }
    if wants(Part::S11) {
        s11::run()?;
    }
    let after = figures::stolen_ticks()?;
    let stolen = 100 * (after.0 - before.0) / (after.1 - before.1).max(1);
    println!(
        "\nThe hypervisor withheld {stolen}% of the busy time. It counts as cost, and above a few percent spoils the figures."
    );
    Ok(())
}
