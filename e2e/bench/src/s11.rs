//! Measures attaches through the S11 front end.
//!
//! The baseline is "bare" writes of an attachment, made in turn, to a namespace with no operator.

use std::{
    ops::Range,
    thread,
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};
use baton_crds::UserEquipment;
use baton_e2e::{
    WAIT_TIMEOUT,
    apiserver::{CORE, Instance},
    lab::{Lab, Options},
    s11::{create_session, modify_bearer},
    traffic::udp_socket,
};
use baton_gtpc::{Cause, Elements, Fteid, Kind, Message, PORT};
use futures::{StreamExt, TryStreamExt, future::try_join_all};
use kube::{
    Api,
    api::{Patch, PatchParams, PostParams},
};
use serde_json::json;
use tokio::net::UdpSocket;

use crate::{
    objects::{SOURCE_STATION, TOPOLOGY, attached_ue, attachment, imsi, ue_name},
    samples::{Samples, milliseconds_since},
    table::{print_header, print_row},
};

/// How many rounds each load runs.
const ROUNDS: u32 = 5;
/// The loads, each of which gives one row.
const LOADS: [Load; 2] = [
    Load {
        concurrency: 1,
        ues_per_round: 50,
    },
    Load {
        concurrency: 16,
        ues_per_round: 300,
    },
];
/// How many UEs are created at once, before the measurements.
const CONCURRENT_CREATES: usize = 8;
/// The address of the MME, which is also that of the source base station.
const MME: [u8; 4] = [198, 18, 0, 98];
/// The tracking area of the source base station.
const TRACKING_AREA: u16 = 1;
/// The time that the front end and the operator get for their last writes.
const SETTLING_TIME: Duration = Duration::from_secs(4);

/// How hard attaches are driven.
struct Load {
    /// How many UEs attach at once.
    concurrency: usize,
    ues_per_round: u32,
}

/// Runs the benchmark and prints its table.
pub fn run() -> Result<()> {
    let options = Options {
        s11: Some(&[]),
        ..Options::default()
    };
    let mut lab = Lab::start(Instance::temporary("bench-s11"), options)?;
    lab.stop_simulator()?;
    lab.apply(TOPOLOGY)?;
    lab.pools_ready()?;
    lab.apiserver.kubectl("create namespace bare")?;
    let served = Api::namespaced(lab.apiserver.client.clone(), "default");
    let bare = Api::namespaced(lab.apiserver.client.clone(), "bare");

    let ue_count = ROUNDS * LOADS.iter().map(|load| load.ues_per_round).sum::<u32>();
    let creating = futures::stream::iter(0..ue_count)
        .map(Ok)
        .try_for_each_concurrent(CONCURRENT_CREATES, |number| {
            create_detached_ue(&served, &bare, number)
        });
    lab.apiserver.wait(creating)?;
    thread::sleep(SETTLING_TIME);

    print_header(
        "attaching through S11",
        [
            "attaches a second",
            "median, ms",
            "p99, ms",
            "bare writes a second",
            "their median, ms",
            "bare writes for one attach",
        ],
    );
    let mut first_ue = 0;
    for load in &LOADS {
        measure_load(&lab, &bare, load, first_ue)?;
        first_ue += ROUNDS * load.ues_per_round;
    }
    Ok(())
}

/// Creates a UE with no attachment in both namespaces.
async fn create_detached_ue(
    served: &Api<UserEquipment>,
    bare: &Api<UserEquipment>,
    number: u32,
) -> Result<()> {
    let mut ue: UserEquipment = serde_json::from_value(attached_ue(number))?;
    ue.spec.attachment = None;
    let parameters = PostParams::default();
    futures::try_join!(
        served.create(&parameters, &ue),
        bare.create(&parameters, &ue)
    )?;
    Ok(())
}

/// Runs all rounds of one load, on the UEs from `first_ue` on, and prints its row.
fn measure_load(lab: &Lab, bare: &Api<UserEquipment>, load: &Load, first_ue: u32) -> Result<()> {
    let mut sockets = Vec::new();
    for _ in 0..load.concurrency {
        sockets.push(open_mme_socket(lab)?);
    }

    let mut attaches = Measurements::default();
    let mut writes = Measurements::default();
    for round in 0..ROUNDS {
        let first = first_ue + round * load.ues_per_round;
        let ues = first..first + load.ues_per_round;
        let attaching = attaches.run_round(load.concurrency, ues.clone(), |worker, number| {
            attach(&sockets[worker], number)
        });
        lab.apiserver.wait(attaching)?;
        thread::sleep(SETTLING_TIME);
        let writing = writes.run_round(load.concurrency, ues, |_, number| {
            write_attachment(bare, number)
        });
        lab.apiserver.wait(writing)?;
    }

    print_row(
        &format!("{} at a time", load.concurrency),
        [
            attaches.rates.to_string(),
            format!("{:.1}", attaches.latencies.median()),
            format!("{:.1}", attaches.latencies.p99()),
            writes.rates.to_string(),
            format!("{:.1}", writes.latencies.median()),
            format!("{:.1}", writes.rates.ratios_to(&attaches.rates)),
        ],
    );
    Ok(())
}

/// Opens a socket at the MME's address, connected to the front end.
fn open_mme_socket(lab: &Lab) -> Result<UdpSocket> {
    let socket = udp_socket(&lab.host("spare"), (MME, 0))?;
    socket.connect((CORE, PORT))?;
    socket.set_nonblocking(true)?;
    // Tokio can adopt a socket only inside its runtime.
    let _runtime = lab.apiserver.runtime.enter();
    Ok(UdpSocket::from_std(socket)?)
}

/// The measurements of one kind of operation, over all rounds.
#[derive(Default)]
struct Measurements {
    /// The operations per second in each round.
    rates: Samples,
    /// The milliseconds that each operation took.
    latencies: Samples,
}

impl Measurements {
    /// Does `operation` for each of `ues`, which are dealt out to `workers` concurrent workers.
    ///
    /// `operation` takes the worker's index and the UE's number.
    async fn run_round<F: Future<Output = Result<()>>>(
        &mut self,
        workers: usize,
        ues: Range<u32>,
        operation: impl Fn(usize, u32) -> F,
    ) -> Result<()> {
        let start = Instant::now();
        let operation = &operation;
        let mut running = Vec::new();
        for worker in 0..workers {
            let share = ues.clone().skip(worker).step_by(workers);
            running.push(time_each(share, move |number| operation(worker, number)));
        }
        for latency in try_join_all(running).await?.concat() {
            self.latencies.push(latency);
        }
        let rate = ues.len() as f64 / start.elapsed().as_secs_f64();
        self.rates.push(rate);
        Ok(())
    }
}

/// Does `operation` for one UE after another, and returns the milliseconds that each took.
async fn time_each<F: Future<Output = Result<()>>>(
    ues: impl Iterator<Item = u32>,
    operation: impl Fn(u32) -> F,
) -> Result<Vec<f64>> {
    let mut latencies = Vec::new();
    for number in ues {
        let start = Instant::now();
        operation(number).await?;
        latencies.push(milliseconds_since(start));
    }
    Ok(latencies)
}

/// Writes a UE's attachment straight to the API.
async fn write_attachment(api: &Api<UserEquipment>, number: u32) -> Result<()> {
    let patch = Patch::Merge(json!({"spec": {"attachment": attachment(SOURCE_STATION, number)}}));
    let parameters = PatchParams::default();
    api.patch(&ue_name(number), &parameters, &patch).await?;
    Ok(())
}

/// Attaches a UE as an MME does: with a Create Session Request, then a Modify Bearer Request.
async fn attach(socket: &UdpSocket, number: u32) -> Result<()> {
    let sequence = 2 * number;
    let elements = create_session(&imsi(number), TRACKING_AREA);
    let request = Message::new(Kind::CREATE_SESSION_REQUEST, Some(0), sequence, elements);
    let response = send_request(socket, request).await?;
    let sgw_teid = response.get(0).map(|sender: Fteid| sender.teid);

    let enb_teid = number + 1;
    let elements = modify_bearer(MME.into(), enb_teid);
    let request = Message::new(
        Kind::MODIFY_BEARER_REQUEST,
        sgw_teid,
        sequence + 1,
        elements,
    );
    send_request(socket, request).await?;
    Ok(())
}

/// Sends a request, and returns the information elements of a response that accepts it.
async fn send_request(socket: &UdpSocket, request: Message) -> Result<Elements> {
    let mut buffer = [0; 1024];
    socket.send(&request.encode()).await?;
    let length = tokio::time::timeout(WAIT_TIMEOUT, socket.recv(&mut buffer)).await??;
    let response = Message::parse(&buffer[..length])?.elements;
    ensure!(
        response.get(0) == Some(Cause::ACCEPTED),
        "refused: {response:?}"
    );
    Ok(response)
}
