//! Measures the processor time that each contender spends on a packet, in each scenario.

use anyhow::{Result, ensure};

use super::{contender::Contender, load::run_turn, rotation::Rotation, scenario::Scenario};
use crate::{
    samples::Samples,
    table::{print_header, print_row},
};

/// The results of one scenario.
struct ScenarioCosts {
    scenario: Scenario,
    /// For each contender, its nanoseconds per packet in each round.
    costs: Vec<Samples>,
}

/// One contender's totals over all scenarios.
#[derive(Clone, Default)]
struct Totals {
    /// The heap allocations that its gateway made during its turns.
    allocations: u64,
    delivered_packets: u64,
}

/// Runs the benchmark and prints its tables.
pub fn measure_costs(rotation: &Rotation) -> Result<()> {
    let contenders = &rotation.contenders;
    let mut results = Vec::new();
    for scenario in Scenario::all() {
        if scenario.to_string().contains(&rotation.flags.only) {
            let costs = vec![Samples::default(); contenders.len()];
            results.push(ScenarioCosts { scenario, costs });
        }
    }
    let mut totals = vec![Totals::default(); contenders.len()];

    let rounds = rotation.flags.rounds as usize;
    for round in 0..rounds {
        eprintln!("round {} of {rounds}", round + 1);
        for result in &mut results {
            run_round(rotation, round, result, &mut totals)?;
        }
    }

    print_costs(contenders, &results);
    print_allocations(contenders, &totals);
    Ok(())
}

/// Gives each contender one turn at a scenario.
fn run_round(
    rotation: &Rotation,
    round: usize,
    result: &mut ScenarioCosts,
    totals: &mut [Totals],
) -> Result<()> {
    let scenario = &result.scenario;
    let contenders = &rotation.contenders;
    let duration = rotation.turn_duration();
    for contender in contenders {
        contender.configure_for(scenario)?;
    }
    let overhead = run_turn(&rotation.ingress_drop, scenario, duration)?.nanoseconds_per_packet();

    for position in 0..contenders.len() {
        // Each round begins with another contender.
        let index = (position + round) % contenders.len();
        let contender = &contenders[index];
        if !contender.supports(scenario) {
            continue;
        }
        let allocations_before = contender.allocations()?;
        let turn = run_turn(contender, scenario, duration)?;
        ensure!(
            turn.delivered > turn.sent / 100 * 99,
            "{} lost packets in {scenario}: {turn:?}",
            contender.name
        );
        result.costs[index].push(turn.nanoseconds_per_packet() - overhead);
        totals[index].allocations += contender.allocations()? - allocations_before;
        totals[index].delivered_packets += turn.delivered;
    }
    Ok(())
}

/// Prints the costs, first in nanoseconds and then as multiples of the bare redirect's.
fn print_costs(contenders: &[Contender], results: &[ScenarioCosts]) {
    let names: Vec<&String> = contenders.iter().map(|contender| &contender.name).collect();
    print_header("nanoseconds for each packet", &names);
    for result in results {
        print_row(&result.scenario.to_string(), &result.costs);
    }

    print_header("times the bare redirect", &names[1..]);
    for result in results {
        let bare_redirect = result.costs[0].median();
        let multiples = result.costs[1..]
            .iter()
            .map(|cost| format!("{:.2}", cost.in_units_of(bare_redirect)));
        print_row(&result.scenario.to_string(), multiples);
    }
}

/// Prints how often each of Baton's engines allocates.
fn print_allocations(contenders: &[Contender], totals: &[Totals]) {
    print_header("allocations", ["for each million packets"]);
    for (contender, totals) in contenders.iter().zip(totals) {
        if contender.gateway.is_some() {
            let per_million = totals.allocations as f64 * 1e6 / totals.delivered_packets as f64;
            print_row(&contender.name, [format!("{per_million:.1}")]);
        }
    }
}
