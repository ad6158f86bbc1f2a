//! Measures one handover among few UEs and among many.
//!
//! The planner, gRPC and the gateways are real, but there is no API server.

use std::{collections::BTreeMap, net::Ipv4Addr, time::Instant};

use anyhow::{Context, Result, ensure};
use baton_crds::GatewayName;
use baton_e2e::testbed::{GATEWAY, GatewayUnderTest, Testbed};
use baton_operator::Offline;
use serde_json::{Value, json};

use crate::{
    objects::{SESSION, TARGET_STATION, TOPOLOGY, attached_ue, attachment, ue_name},
    samples::{Samples, microseconds_since},
    table::{print_header, print_row},
};

/// How many rounds each control domain runs, in turn with the other.
const ROUNDS: u32 = 9;
/// How many handovers one round times.
const HANDOVERS_PER_ROUND: u32 = 100;
/// The step from one UE that hands over to the next. It scatters them, and repeats none.
const UE_STRIDE: u32 = 61_803;
/// The gateways of the topology, with the address that the operator is told for each.
const GATEWAYS: [(&str, Ipv4Addr); 2] = [
    ("east-0", Ipv4Addr::new(198, 18, 0, 21)),
    ("west-0", Ipv4Addr::new(198, 18, 0, 22)),
];

/// Runs the benchmark and prints its table.
pub fn run() -> Result<()> {
    let mut small = ControlDomain::start(1000)?;
    let mut large = ControlDomain::start(100_000)?;
    let mut small_costs = Samples::default();
    let mut large_costs = Samples::default();
    for round in 0..ROUNDS {
        small_costs.push(small.time_handovers(round)?);
        large_costs.push(large.time_handovers(round)?);
    }
    print_header(
        "one move, planner and gRPC alone",
        ["among 1,000 UEs, µs", "among 100,000, µs", "ratio"],
    );
    print_row(
        "until Programmed",
        [
            small_costs.to_string(),
            large_costs.to_string(),
            format!("{:.2}", large_costs.ratios_to(&small_costs)),
        ],
    );
    Ok(())
}

/// An operator's core in this process, with its gateways and attached UEs.
struct ControlDomain {
    operator: Offline,
    gateways: BTreeMap<GatewayName, RunningGateway>,
    ue_count: u32,
}

/// A gateway's process, and the network namespaces that must outlive it.
struct RunningGateway {
    gateway: GatewayUnderTest,
    _testbed: Testbed,
}

impl ControlDomain {
    /// Starts the gateways, and attaches `ue_count` UEs.
    fn start(ue_count: u32) -> Result<Self> {
        let mut domain = Self {
            operator: Offline::default(),
            gateways: BTreeMap::new(),
            ue_count,
        };
        for object in serde_saphyr::from_multiple::<Value>(TOPOLOGY)? {
            domain.operator.apply(object)?;
        }
        for (name, address) in GATEWAYS {
            let name = GatewayName(name.into());
            let testbed = Testbed::new(&format!("bench-planner-{ue_count}-{name}"))?;
            domain.operator.connect(name.clone(), address.into());
            let running = RunningGateway {
                gateway: testbed.start("auto", GATEWAY.into(), &[])?,
                _testbed: testbed,
            };
            domain.gateways.insert(name, running);
        }
        domain.exchange_updates()?;

        for number in 0..ue_count {
            domain.operator.apply(attached_ue(number))?;
        }
        domain.exchange_updates()?;
        Ok(domain)
    }

    /// Runs one round, and returns the mean time of a handover in microseconds.
    fn time_handovers(&mut self, round: u32) -> Result<f64> {
        let first = round * HANDOVERS_PER_ROUND;
        let start = Instant::now();
        for handover in first..first + HANDOVERS_PER_ROUND {
            self.hand_over(handover * UE_STRIDE % self.ue_count)?;
        }
        Ok(microseconds_since(start) / f64::from(HANDOVERS_PER_ROUND))
    }

    /// Moves a UE to the target base station, and checks that it is Programmed through a relay.
    fn hand_over(&mut self, number: u32) -> Result<()> {
        let name = ue_name(number);
        let mut edited = json!(self.operator.ue(&name));
        edited["spec"]["attachment"] = attachment(TARGET_STATION, number);
        edited["metadata"]["generation"] = json!(2);
        self.operator.apply(edited)?;
        self.exchange_updates()?;

        let ue = self.operator.ue(&name).context("no such UE")?;
        let is_relayed = ue
            .established(SESSION)
            .is_some_and(|session| session.serving.hops.len() == 2);
        ensure!(ue.is_programmed() && is_relayed, "{ue:?}");
        Ok(())
    }

    /// Carries updates to the gateways and acknowledgements back, until no update is left.
    fn exchange_updates(&mut self) -> Result<()> {
        loop {
            let updates = self.operator.work()?;
            if updates.is_empty() {
                return Ok(());
            }
            for (name, messages) in updates {
                let ack = self.gateways[&name].gateway.exchange(messages)?;
                self.operator.acknowledge(name, ack);
            }
        }
    }
}
