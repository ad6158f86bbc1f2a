//! Baton's benchmarks, which `make bench` runs. docs/performance.md has the method and the figures.

mod cluster;
mod machine;
mod objects;
mod packets;
mod planner;
mod population;
mod s11;
mod samples;
mod table;

use anyhow::Result;
use clap::{Parser, ValueEnum};

use crate::{
    machine::BusyTicks,
    packets::{PacketFlags, Rotation},
};

/// Baton's benchmarks. They need root, and a machine that does nothing else
#[derive(Parser)]
struct Flags {
    /// Which to run [default: all]
    parts: Vec<Part>,
    #[command(flatten)]
    packets: PacketFlags,
    /// How many UEs the API server gets
    #[arg(
        long,
        default_value_t = 10_000,
        value_parser = clap::value_parser!(u32).range(1000..=50_000)
    )]
    ues: u32,
}

impl Flags {
    /// Whether this benchmark is to run.
    fn selects(&self, part: Part) -> bool {
        self.parts.is_empty() || self.parts.contains(&part)
    }
}

/// A benchmark that can be run alone.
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
    machine::print_description()?;
    let ticks_before = BusyTicks::read()?;

    run_forwarding_benchmarks(&flags)?;
    if flags.selects(Part::Memory) {
        packets::measure_memory()?;
    }
    if flags.selects(Part::Planner) {
        planner::run()?;
    }
    if flags.selects(Part::Cluster) {
        cluster::run(flags.ues)?;
    }
    if flags.selects(Part::S11) {
        s11::run()?;
    }

    let stolen = BusyTicks::read()?.percent_stolen_since(&ticks_before);
    println!(
        "\nThe hypervisor withheld {stolen}% of the busy time. It counts as cost, and above a few \
         percent spoils the figures."
    );
    Ok(())
}

/// Runs those of the selected benchmarks that share one set of contenders.
fn run_forwarding_benchmarks(flags: &Flags) -> Result<()> {
    let parts = [Part::Packets, Part::Churn, Part::Sockets];
    if !parts.into_iter().any(|part| flags.selects(part)) {
        return Ok(());
    }
    let mut rotation = Rotation::start(&flags.packets)?;
    if flags.selects(Part::Packets) {
        packets::measure_costs(&rotation)?;
    }
    if flags.selects(Part::Churn) {
        packets::measure_churn(&rotation)?;
    }
    if flags.selects(Part::Sockets) {
        packets::measure_sockets(&mut rotation)?;
    }
    Ok(())
}
