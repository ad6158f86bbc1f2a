//! The cost of one move with few UEs and with many: the real planner, gRPC and gateways, and no API server.

use std::{collections::BTreeMap, time::Instant};

use anyhow::{Context, Result, ensure};
use baton_crds::GatewayName;
use baton_e2e::testbed::{GATEWAY, GatewayUnderTest, Testbed};
use baton_operator::Offline;
use serde_json::{Value, json};

use crate::{
    cluster::{STATIONS, TOPOLOGY, attachment, ue},
    figures::{Samples, row, table},
};

const ROUNDS: u32 = 9;
const MOVES: u32 = 100;

struct Domain {
    operator: Offline,
    gateways: BTreeMap<GatewayName, (GatewayUnderTest, Testbed)>,
    ues: u32,
}

pub fn run() -> Result<()> {
    let mut domains = [Domain::start(1000)?, Domain::start(100_000)?];
    let mut costs = <[Samples; 2]>::default();
    for round in 0..ROUNDS {
        for (domain, costs) in domains.iter_mut().zip(&mut costs) {
            let began = Instant::now();
            for turn in round * MOVES..(round + 1) * MOVES {
                domain.hand_over(turn * 61_803 % domain.ues)?;
            }
            costs
                .0
                .push(began.elapsed().as_secs_f64() * 1e6 / f64::from(MOVES));
        }
    }
    table(
        "one move, planner and gRPC alone",
        ["among 1,000 UEs, µs", "among 100,000, µs", "ratio"],
    );
    row(
        "until Programmed",
        [
            format!("{}", costs[0]),
            format!("{}", costs[1]),
            format!("{:.2}", costs[1].over(&costs[0])),
        ],
    );
    Ok(())
}

impl Domain {
    fn start(ues: u32) -> Result<Self> {
        let mut this = Self {
            operator: Offline::default(),
            gateways: BTreeMap::new(),
            ues,
        };
        for object in serde_saphyr::from_multiple::<Value>(TOPOLOGY)? {
            this.operator.apply(object)?;
        }
        for (index, name) in ["east-0", "west-0"]
            .map(|name| GatewayName(name.into()))
            .into_iter()
            .enumerate()
        {
            let testbed = Testbed::new(&format!("bench-planner-{ues}-{name}"))?;
            this.operator
                .connect(name.clone(), [198, 18, 0, 21 + index as u8].into());
            this.gateways
                .insert(name, (testbed.start("auto", GATEWAY.into(), &[])?, testbed));
        }
        this.settle()?;
        for number in 0..ues {
            this.operator.apply(ue(number))?;
        }
        this.settle().map(|()| this)
    }

    fn hand_over(&mut self, number: u32) -> Result<()> {
        let name = format!("ue-{number}");
        let mut ue = json!(self.operator.ue(&name));
        (ue["spec"]["attachment"], ue["metadata"]["generation"]) =
            (attachment(STATIONS[1], number), json!(2));
        self.operator.apply(ue)?;
        self.settle()?;
        let ue = self.operator.ue(&name).context("no such UE")?;
        ensure!(
            ue.is_programmed()
                && ue
                    .established("internet")
                    .is_some_and(|s| s.serving.hops.len() == 2),
            "{ue:?}"
        );
        Ok(())
    }

    fn settle(&mut self) -> Result<()> {
        while let updates = self.operator.work()?
            && !updates.is_empty()
        {
            for (name, parts) in updates {
                let ack = self.gateways[&name].0.exchange(parts)?;
                self.operator.acknowledge(name, ack);
            }
        }
        Ok(())
    }
}
