//! Random faults among moving UEs, and then an audit. The soak plays their two base stations itself.

mod audit;
mod faults;

use std::{
    collections::BTreeMap,
    net::Ipv4Addr,
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};
use baton_simulator::mobility::Mobility;
use rand::{RngExt, SeedableRng, rngs::StdRng, seq::SliceRandom};
use serde_json::{Value, json};

use crate::{
    apiserver::Instance,
    lab::{Lab, Options},
};

const STATIONS: [(&str, Ipv4Addr); 2] = [
    ("soak-east", Ipv4Addr::new(198, 18, 0, 98)),
    ("soak-west", Ipv4Addr::new(198, 18, 0, 99)),
];
const GATEWAYS: [&str; 5] = ["east-0", "east-1", "west-0", "west-1", "office-0"];
const MOVE_PERIOD: Duration = Duration::from_millis(40);
/// What a process may grow by while memory is watched, beside a tenth of its size.
const SLACK_BYTES: u64 = 4 << 20;

#[derive(Clone, Copy, Debug, clap::Args)]
#[non_exhaustive]
pub struct Plan {
    /// Decides the faults and the moves, but not their timing
    #[arg(long, default_value_t = rand::random::<u32>().into(), hide_default_value = true)]
    pub seed: u64,
    #[arg(long, default_value_t = 1000, value_parser = clap::value_parser!(u32).range(1..=10_000))]
    pub ues: u32,
    /// At most half an hour: each gateway that is replaced uses up one of the lab's addresses
    #[arg(long, default_value_t = 600, value_parser = clap::value_parser!(u64).range(1..=1800))]
    pub seconds: u64,
}

impl Plan {
    pub const SHORT: Self = Self {
        seed: 2152,
        ues: 100,
        seconds: 25,
    };
}

pub fn run(plan: Plan) -> Result<()> {
    println!("{plan:?}");
    let (mut lab, mut random) = (open(plan.ues)?, StdRng::seed_from_u64(plan.seed));
    audit::run(&lab)?;
    let server = crate::traffic::udp_socket(&lab.host("internet"), (crate::lab::INTERNET, 0))?;
    let mover = lab.apiserver.runtime.spawn(keep_moving(
        lab.mobility("default"),
        server,
        plan.ues,
        StdRng::from_rng(&mut random),
    ));
    let began = Instant::now();
    let mut torment = |lab: &mut Lab, faults: &[faults::Fault], until_share: f64| {
        let mut deck = Vec::new();
        while began.elapsed().as_secs_f64() < plan.seconds as f64 * until_share {
            if deck.is_empty() {
                deck = faults.to_vec();
                deck.shuffle(&mut random);
            }
            if let Some(fault) = deck.pop() {
                println!("{:>4} s: {fault:?}", began.elapsed().as_secs());
                fault.inject(lab, &mut random)?;
            }
        }
        anyhow::Ok(())
    };
    torment(&mut lab, &[faults::LETHAL, faults::MILD].concat(), 0.6)?;
    // A leak shows only in a process that lasts, and once its tables have grown to their size.
    torment(&mut lab, faults::MILD, 0.75)?;
    let before = memory(&lab)?;
    torment(&mut lab, faults::MILD, 1.0)?;
    mover.abort();
    audit::run(&lab)?;
    for (name, after) in memory(&lab)? {
        println!("{name}: {} KiB, then {}", before[&name] >> 10, after >> 10);
        ensure!(
            after <= before[&name] / 10 * 11 + SLACK_BYTES,
            "{name} has grown"
        );
    }
    Ok(())
}

fn open(ues: u32) -> Result<Lab> {
    let operator_flags = &[
        "--grace=1s",
        "--rest=1s",
        "--failover-after=1s",
        "--usage-period=2s",
    ];
    let mut lab = Lab::start(
        Instance::temporary("soak"),
        Options {
            standby: true,
            operator_flags,
            ..Options::STANDARD
        },
    )?;
    lab.open_campus()?;
    lab.apiserver.kubectl("delete ue --all")?;
    lab.stop_simulator()?;
    lab.patch(
        "datanetwork/internet",
        json!({"spec": {"egress": {"nat": false}}}),
    )?;
    for pool in ["east", "west"] {
        lab.patch(
            &format!("gatewaypool/{pool}"),
            json!({"spec": {"replicas": 2, "drainSeconds": 1}}),
        )?;
    }
    lab.apply(&(station(0) + &station(1)))?;
    lab.pools_ready()?;
    let ues =
        (0..ues).map(|number| ue(number, attachment(number as usize % 2, number + 1)).to_string());
    lab.apiserver
        .kubectl_with("create -f -", &String::from_iter(ues))
        .map(|_| lab)
}

fn station(index: usize) -> String {
    let (name, address) = STATIONS[index];
    let spec =
        json!({"address": address, "trackingArea": 1 + index, "localNetworks": &["hq"][index..]});
    json!({"apiVersion": "baton.dev/v1alpha1", "kind": "BaseStation", "metadata": {"name": name}, "spec": spec}).to_string()
}

fn ue(number: u32, attachment: Value) -> Value {
    json!({
        "apiVersion": "baton.dev/v1alpha1",
        "kind": "UserEquipment",
        "metadata": {"name": format!("ue-{number}"), "labels": {"team": if number.is_multiple_of(5) { "engineering" } else { "sales" }}},
        "spec": {"imsi": format!("00101{number:010}"), "sessions": [{"name": "internet", "dataNetwork": "internet"}], "attachment": attachment},
    })
}

fn attachment(station: usize, teid: u32) -> Value {
    let name = STATIONS[station].0;
    json!({"state": "Connected", "baseStation": name, "tunnels": [{"session": "internet", "baseStation": name, "teid": teid}]})
}

/// Also sends downlink, which sleeping UEs buffer. An edit that finds no API server is simply not made.
async fn keep_moving(
    mobility: Mobility,
    server: std::net::UdpSocket,
    ues: u32,
    mut random: StdRng,
) {
    for teid in ues + 1..u32::MAX {
        let (number, there) = (
            random.random_range(0..ues),
            attachment(random.random_range(0..2), teid),
        );
        let name = format!("ue-{number}");
        match random.random_range(0..20) {
            0 => drop(mobility.0.delete(&name, &Default::default()).await),
            1 => drop(
                mobility
                    .edit_attachment(&name, json!({"state": "Idle"}))
                    .await,
            ),
            2 => drop(
                mobility
                    .edit_attachment(&name, json!({"state": "Suspended"}))
                    .await,
            ),
            _ if mobility.edit_attachment(&name, there.clone()).await.is_ok() => {}
            _ => {
                if let Ok(ue) = serde_json::from_value(ue(number, there)) {
                    let _ = mobility.0.create(&Default::default(), &ue).await;
                }
            }
        }
        for _ in 0..10 {
            let [.., high, low] = random.random_range(2..2 + ues).to_be_bytes();
            let _ = server.send_to(
                b"soak",
                (
                    Ipv4Addr::new(100, random.random_range(64..=65), high, low),
                    9,
                ),
            );
        }
        tokio::time::sleep(MOVE_PERIOD).await;
    }
}

fn memory(lab: &Lab) -> Result<BTreeMap<String, u64>> {
    let gateways = GATEWAYS.map(|name| {
        Ok((
            name.to_owned(),
            lab.process(name, |process| process.memory())?,
        ))
    });
    let operators = lab
        .operators
        .iter()
        .enumerate()
        .map(|(seat, process)| Ok((format!("operator {seat}"), process.memory()?)));
    gateways.into_iter().chain(operators).collect()
}
