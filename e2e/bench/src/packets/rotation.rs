//! The set of contenders, and how they take turns.

use std::time::Duration;

use anyhow::Result;

use super::contender::{BatonEngine, Contender};

/// The flags of the forwarding benchmarks.
#[derive(clap::Args)]
#[group(id = "packets")]
pub struct PacketFlags {
    /// How often each contender runs each scenario
    #[arg(long, default_value_t = 41, value_parser = clap::value_parser!(u32).range(1..=1000))]
    pub(super) rounds: u32,
    /// How long each of those turns is
    #[arg(long, default_value_t = 50, value_parser = clap::value_parser!(u64).range(20..=60_000))]
    milliseconds: u64,
    /// Leave out the scenarios whose names lack this text
    #[arg(long, default_value = "", value_name = "TEXT")]
    pub(super) only: String,
    /// Also run each of Baton's engines with the self-tests on, as an operator has them
    #[arg(long)]
    self_tests: bool,
    /// Make a testbed for another gateway, and wait for you to start it there
    #[arg(long, value_name = "NAME")]
    guest: Option<String>,
}

/// The running contenders.
pub struct Rotation<'a> {
    pub(super) flags: &'a PacketFlags,
    /// Drops each packet as it reaches the gateway, and so shows what sending and counting cost.
    pub(super) ingress_drop: Contender,
    /// The contenders to compare. The bare redirect comes first.
    pub(super) contenders: Vec<Contender>,
}

impl<'a> Rotation<'a> {
    /// Starts every contender in a testbed of its own.
    pub fn start(flags: &'a PacketFlags) -> Result<Self> {
        let mut contenders = vec![Contender::bare_redirect()?];
        for engine in BatonEngine::ALL {
            contenders.push(Contender::baton(engine, false)?);
            if flags.self_tests {
                contenders.push(Contender::baton(engine, true)?);
            }
        }
        contenders.push(Contender::kernel_forwarding()?);
        contenders.push(Contender::osmo_ggsn()?);
        if let Some(name) = &flags.guest {
            contenders.push(Contender::guest(name)?);
        }
        Ok(Self {
            flags,
            ingress_drop: Contender::ingress_drop()?,
            contenders,
        })
    }

    /// The length of a turn that measures a packet's cost.
    pub(super) fn turn_duration(&self) -> Duration {
        Duration::from_millis(self.flags.milliseconds)
    }

    /// The length of a turn that measures something which takes longer to show.
    pub(super) fn long_turn_duration(&self) -> Duration {
        20 * self.turn_duration()
    }

    /// How many long turns each contender takes.
    pub(super) fn long_turn_count(&self) -> u32 {
        self.flags.rounds.div_ceil(4)
    }
}
