//! The forwarding benchmarks. Each contender has a testbed of its own, all alike, and they take turns.

mod contender;
mod load;
mod rules;
mod sockets;

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use baton_e2e::testbed::{GATEWAY, Testbed};
use contender::{Contender, ENGINES};
use load::{Scenario, Way};

use crate::figures::{Samples, memory_of, row, table};

const MANY: u32 = 100_000;
const CHANGES_PER_SECOND: f64 = 1000.0;

#[derive(clap::Args)]
#[group(id = "packets")]
pub struct Flags {
    /// How often each contender runs each scenario
    #[arg(long, default_value_t = 41, value_parser = clap::value_parser!(u32).range(1..=1000))]
    rounds: u32,
    /// How long each of those turns is
    #[arg(long, default_value_t = 50, value_parser = clap::value_parser!(u64).range(20..=60_000))]
    milliseconds: u64,
    /// Leave out the scenarios whose names lack this text
    #[arg(long, default_value = "", value_name = "TEXT")]
    only: String,
    /// Make a testbed for another gateway, and wait for you to start it there
    #[arg(long, value_name = "NAME")]
    guest: Option<String>,
}

pub struct Field<'a> {
    flags: &'a Flags,
    /// Drops at the gateway's door, and so shows what sending and counting cost.
    door: Contender,
    /// The bare redirect comes first.
    contenders: Vec<Contender>,
}

impl<'a> Field<'a> {
    pub fn start(flags: &'a Flags) -> Result<Self> {
        let mut contenders = vec![Contender::bare()?];
        for engine in ENGINES {
            contenders.push(Contender::baton(engine)?);
        }
        contenders.extend([Contender::kernel()?, Contender::osmo_ggsn()?]);
        contenders.extend(flags.guest.as_deref().map(Contender::guest).transpose()?);
        Ok(Self {
            flags,
            door: Contender::door()?,
            contenders,
        })
    }

    /// For what needs longer to show than a packet's cost: how many turns, and how long each is.
    fn long_turns(&self) -> (u32, Duration) {
        (self.flags.rounds.div_ceil(4), 20 * self.turn())
    }

    fn turn(&self) -> Duration {
        Duration::from_millis(self.flags.milliseconds)
    }

    pub fn costs(&self) -> Result<()> {
        let scenarios = Vec::from_iter(
            Scenario::all()
                .into_iter()
                .filter(|s| s.to_string().contains(&self.flags.only)),
        );
        let mut costs = vec![vec![Samples::default(); self.contenders.len()]; scenarios.len()];
        let mut tallies = vec![(0, 0); self.contenders.len()];
        for round in 0..self.flags.rounds as usize {
            eprintln!("round {} of {}", round + 1, self.flags.rounds);
            for (scenario, costs) in scenarios.iter().zip(&mut costs) {
                self.contenders
                    .iter()
                    .try_for_each(|contender| contender.prepare(scenario))?;
                let door = self.door.carry(scenario, self.turn())?.cost();
                // Each round has another order.
                for index in (0..costs.len()).map(|index| (index + round) % self.contenders.len()) {
                    let contender = &self.contenders[index];
                    if contender.takes(scenario) {
                        let before = contender.allocations()?;
                        let turn = contender.carry(scenario, self.turn())?;
                        ensure!(
                            turn.delivered > turn.sent / 100 * 99,
                            "{} lost packets in {scenario}: {turn:?}",
                            contender.name
                        );
                        costs[index].0.push(turn.cost() - door);
                        tallies[index] = (
                            tallies[index].0 + contender.allocations()? - before,
                            tallies[index].1 + turn.delivered,
                        );
                    }
                }
            }
        }
        let names = || self.contenders.iter().map(|contender| &contender.name);
        table("nanoseconds for each packet", names());
        scenarios
            .iter()
            .zip(&costs)
            .for_each(|(scenario, costs)| row(&scenario.to_string(), costs));
        table("times the bare redirect", names().skip(1));
        for (scenario, costs) in scenarios.iter().zip(&costs) {
            row(
                &scenario.to_string(),
                costs[1..]
                    .iter()
                    .map(|cost| format!("{:.2}", cost.in_units_of(costs[0].median()))),
            );
        }
        table("allocations", ["for each million packets"]);
        for (contender, (allocations, packets)) in self
            .contenders
            .iter()
            .zip(tallies)
            .filter(|(c, _)| c.gateway.is_some())
        {
            row(
                &contender.name,
                [format!("{:.1}", allocations as f64 * 1e6 / packets as f64)],
            );
        }
        Ok(())
    }

    /// Each change turns a session's downlink to another tunnel, as a handover does. With few
    /// sessions, every one of them is busy at the time.
    pub fn churn(&self) -> Result<()> {
        table(
            "while rules change",
            [
                "changes a second",
                "packets lost",
                "rate, against undisturbed",
                "an update, ms",
            ],
        );
        for (sessions, contender) in [MANY, 1000]
            .into_iter()
            .flat_map(|sessions| self.contenders.iter().map(move |c| (sessions, c)))
        {
            let Some(gateway) = &contender.gateway else {
                continue;
            };
            let (scenario, (turns, span)) = (
                Scenario {
                    way: Way::Downlink,
                    sessions,
                    ..Scenario::PLAIN
                },
                self.long_turns(),
            );
            let ([mut ratios, mut paces, mut waits], mut changed) = (<[Samples; 3]>::default(), 0);
            let mut stir = |scenario: &Scenario| {
                let (began, first) = (Instant::now(), changed);
                let turn = std::thread::scope(|scope| {
                    let load = scope.spawn(|| contender.carry(scenario, span));
                    while !load.is_finished() {
                        let (due, sent) = (
                            first + (began.elapsed().as_secs_f64() * CHANGES_PER_SECOND) as u32,
                            Instant::now(),
                        );
                        if due > changed {
                            let change = |number| {
                                rules::anchored(number % sessions, (sessions << 12) + number)
                            };
                            gateway.put(
                                None,
                                (std::mem::replace(&mut changed, due)..due)
                                    .map(change)
                                    .collect(),
                            )?;
                            waits.0.push(sent.elapsed().as_secs_f64() * 1e3);
                        }
                        std::thread::sleep(Duration::from_millis(1));
                    }
                    load.join()
                        .map_err(|_| anyhow::anyhow!("the load panicked"))?
                });
                paces
                    .0
                    .push(f64::from(changed - first) / began.elapsed().as_secs_f64());
                turn
            };
            contender.prepare(&scenario)?;
            let (mut sent, mut lost) = (0, 0);
            for _ in 0..turns {
                let calm = contender.carry(&scenario, span)?;
                let stirred = stir(&scenario)?;
                ratios.0.push(stirred.rate() / calm.rate());
                // A sender that waits for deliveries would hide a stall.
                let paced = stir(&Scenario {
                    pace: Some(calm.rate() / 2.0),
                    ..scenario
                })?;
                sent += stirred.sent + paced.sent;
                lost += stirred.sent + paced.sent - stirred.delivered - paced.delivered;
            }
            // The next part's base station knows the first session by this tunnel.
            gateway.put(None, vec![rules::anchored(0, 1)])?;
            let name = format!("{}, {},000 sessions", contender.name, sessions / 1000);
            row(
                &name,
                [
                    format!("{paces}"),
                    format!("{lost} of {sent}"),
                    format!("{ratios:.2}"),
                    format!("{waits:.1}"),
                ],
            );
        }
        Ok(())
    }
}

pub fn memory() -> Result<()> {
    table(
        "a gateway's memory",
        [
            "empty, MiB",
            "with 100,000 sessions, MiB",
            "all of that for each session, bytes",
        ],
    );
    for (name, mode, _) in &ENGINES[1..] {
        let testbed = Testbed::new("bench-memory")?;
        let gateway = testbed.start(mode, GATEWAY.into(), &[])?;
        gateway.put(Some(rules::config(true)), Vec::new())?;
        let empty = memory_of(&gateway.process)?;
        gateway.put(
            Some(rules::config(true)),
            (0..MANY)
                .map(|number| rules::anchored(number, 1 + number))
                .collect(),
        )?;
        // It is compacting its checkpoint.
        std::thread::sleep(Duration::from_secs(3));
        let full = memory_of(&gateway.process)?;
        row(
            name,
            [empty / 1048576.0, full / 1048576.0, full / f64::from(MANY)]
                .map(|figure| format!("{figure:.0}")),
        );
    }
    Ok(())
}
