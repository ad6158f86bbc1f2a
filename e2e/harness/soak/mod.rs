//! The soak: random faults among moving UEs, and then an audit of what is left.
//!
//! The soak plays its two base stations itself, in place of the simulator.
//! It has three phases:
//!
//! 1. Every kind of fault strikes, including those that end processes.
//! 2. Only faults that end no process strike, while the processes' tables grow to their size.
//! 3. The same faults go on, and no process may grow. A leak shows only in a process that lasts.
//!
//! A seed decides the faults and the moves. Any change to the order of random draws changes what a
//! seed does.

mod audit;
mod faults;
mod forwarding_table;
mod scenario;
mod workload;

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};
use faults::{DESTRUCTIVE_FAULTS, Fault, TRANSIENT_FAULTS};
use rand::{SeedableRng, rngs::StdRng, seq::SliceRandom};
use scenario::GATEWAYS;

use crate::{
    lab::{INTERNET, Lab},
    traffic::udp_socket,
};

/// The share of the soak's time after which the first phase ends.
const DESTRUCTIVE_PHASE_END: f64 = 0.6;
/// The share of the soak's time after which the second phase ends.
const WARM_UP_PHASE_END: f64 = 0.75;
/// The bytes by which a process may grow in the last phase, on top of a tenth of its size.
const ALLOWED_GROWTH_BYTES: u64 = 4 << 20;

/// The seed, the size and the length of a soak.
#[derive(Clone, Copy, Debug, clap::Args)]
#[non_exhaustive]
pub struct Plan {
    /// The seed that decides the faults and the moves, but not their timing
    #[arg(long, default_value_t = rand::random::<u32>().into(), hide_default_value = true)]
    pub seed: u64,
    /// The number of UEs
    #[arg(long, default_value_t = 1000, value_parser = clap::value_parser!(u32).range(1..=10_000))]
    pub ues: u32,
    /// The length, of at most half an hour: each gateway that is replaced uses up one of the lab's
    /// addresses
    #[arg(long, default_value_t = 600, value_parser = clap::value_parser!(u64).range(1..=1800))]
    pub seconds: u64,
}

impl Plan {
    /// The soak that `make test` runs.
    pub const SHORT: Self = Self {
        seed: 2152,
        ues: 100,
        seconds: 25,
    };
}

/// Runs a soak in a lab of its own. Fails if the audit finds a difference, or a process has grown.
pub fn run(plan: Plan) -> Result<()> {
    println!("{plan:?}");
    let mut lab = scenario::start_lab(plan.ues)?;
    audit::run(&lab)?;

    let mut random = StdRng::seed_from_u64(plan.seed);
    let server = udp_socket(&lab.host("internet"), (INTERNET, 0))?;
    let workload = lab.apiserver.runtime.spawn(workload::run(
        lab.mobility("default"),
        server,
        plan.ues,
        StdRng::from_rng(&mut random),
    ));
    let mut schedule = FaultSchedule {
        began: Instant::now(),
        length: Duration::from_secs(plan.seconds),
        random,
    };
    let all_faults = [DESTRUCTIVE_FAULTS, TRANSIENT_FAULTS].concat();
    schedule.inject_until(DESTRUCTIVE_PHASE_END, &all_faults, &mut lab)?;
    schedule.inject_until(WARM_UP_PHASE_END, TRANSIENT_FAULTS, &mut lab)?;
    let memory_before = memory_by_process(&lab)?;
    schedule.inject_until(1.0, TRANSIENT_FAULTS, &mut lab)?;
    workload.abort();

    audit::run(&lab)?;
    for (name, after) in memory_by_process(&lab)? {
        let before = memory_before[&name];
        println!("{name}: {} KiB, then {}", before / 1024, after / 1024);
        let limit = before / 10 * 11 + ALLOWED_GROWTH_BYTES;
        ensure!(after <= limit, "{name} has grown");
    }
    Ok(())
}

/// The clock and the random numbers that decide which fault comes next.
struct FaultSchedule {
    began: Instant,
    length: Duration,
    random: StdRng,
}

impl FaultSchedule {
    /// Injects faults one after another, until this share of the soak's time has passed.
    ///
    /// The faults come in shuffled rounds, so that none comes twice before each has come once.
    fn inject_until(&mut self, share: f64, faults: &[Fault], lab: &mut Lab) -> Result<()> {
        let mut round = Vec::new();
        while self.began.elapsed() < self.length.mul_f64(share) {
            if round.is_empty() {
                round = faults.to_vec();
                round.shuffle(&mut self.random);
            }
            if let Some(fault) = round.pop() {
                println!("{:>4} s: {fault:?}", self.began.elapsed().as_secs());
                fault.inject(lab, &mut self.random)?;
            }
        }
        Ok(())
    }
}

/// The bytes of memory that each gateway and each operator uses, by name.
fn memory_by_process(lab: &Lab) -> Result<BTreeMap<String, u64>> {
    let mut memory = BTreeMap::new();
    for gateway in GATEWAYS {
        let bytes = lab.process(gateway, |process| process.memory())?;
        memory.insert(gateway.to_owned(), bytes);
    }
    for (index, operator) in lab.operators.iter().enumerate() {
        memory.insert(format!("operator {index}"), operator.memory()?);
    }
    Ok(memory)
}
