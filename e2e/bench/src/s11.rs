//! Attaches through S11, beside bare writes to a namespace that has no operator.

use std::time::{Duration, Instant};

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
use futures::{StreamExt, TryStreamExt};
use kube::{Api, api::Patch};
use serde_json::json;
use tokio::net::UdpSocket;

use crate::{
    cluster::{STATIONS, TOPOLOGY, attachment, ue},
    figures::{Samples, row, table},
};

const ROUNDS: u32 = 5;
/// UEs that attach at once, and how many do in each round.
const LOADS: [(u32, u32); 2] = [(1, 50), (16, 300)];
const MME: [u8; 4] = [198, 18, 0, 98];
/// For the front end's and the operator's last writes.
const REST: Duration = Duration::from_secs(4);

pub fn run() -> Result<()> {
    let mut lab = Lab::start(
        Instance::temporary("bench-s11"),
        Options {
            s11: Some(&[]),
            ..Options::default()
        },
    )?;
    lab.stop_simulator()?;
    lab.apply(TOPOLOGY).and_then(|()| lab.pools_ready())?;
    lab.apiserver.kubectl("create namespace bare")?;
    let [served, bare] = ["default", "bare"]
        .map(|name| Api::<UserEquipment>::namespaced(lab.apiserver.client.clone(), name));
    let declare = async |number| {
        let mut detached = ue(number);
        detached["spec"]["attachment"].take();
        let (detached, parameters) = (serde_json::from_value(detached)?, Default::default());
        futures::try_join!(
            served.create(&parameters, &detached),
            bare.create(&parameters, &detached)
        )?;
        anyhow::Ok(())
    };
    let all = ROUNDS * LOADS.iter().map(|(_, count)| count).sum::<u32>();
    lab.apiserver.wait(
        futures::stream::iter(0..all)
            .map(Ok)
            .try_for_each_concurrent(8, declare),
    )?;
    std::thread::sleep(REST);

    let columns = [
        "attaches a second",
        "median, ms",
        "p99, ms",
        "bare writes a second",
        "their median, ms",
        "bare writes for one attach",
    ];
    table("attaching through S11", columns);
    let mut next = 0;
    for (at_once, count) in LOADS {
        let sockets = (0..at_once)
            .map(|_| udp_socket(&lab.host("spare"), (MME, 0)))
            .collect::<Result<Vec<_>>>()?;
        let sockets = lab.apiserver.wait(async {
            let ready = |socket: std::net::UdpSocket| {
                socket
                    .connect((CORE, PORT))
                    .and(socket.set_nonblocking(true))?;
                Ok(UdpSocket::from_std(socket)?)
            };
            sockets.into_iter().map(ready).collect::<Result<Vec<_>>>()
        })?;
        let write = async |_, number: u32| {
            let patch =
                Patch::Merge(json!({"spec": {"attachment": attachment(STATIONS[0], number)}}));
            bare.patch(&format!("ue-{number}"), &Default::default(), &patch)
                .await?;
            anyhow::Ok(())
        };
        let [mut attaches, mut writes] = <[[Samples; 2]; 2]>::default();
        for _ in 0..ROUNDS {
            let numbers = next..next + count;
            lab.apiserver.wait(measure(
                at_once,
                numbers.clone(),
                |lane, number| attach(&sockets[lane], number),
                &mut attaches,
            ))?;
            std::thread::sleep(REST);
            lab.apiserver
                .wait(measure(at_once, numbers, &write, &mut writes))?;
            next += count;
        }
        let ([rate, times], [bare_rate, bare_times]) = (attaches, writes);
        let [median, worst, bare_median] =
            [times.median(), times.quantile(0.99), bare_times.median()]
                .map(|ms| format!("{ms:.1}"));
        let ratio = format!("{:.1}", bare_rate.over(&rate));
        row(
            &format!("{at_once} at a time"),
            [
                rate.to_string(),
                median,
                worst,
                bare_rate.to_string(),
                bare_median,
                ratio,
            ],
        );
    }
    Ok(())
}

/// Adds how many were done in a second, and the milliseconds that each took.
async fn measure<F: Future<Output = Result<()>>>(
    lanes: u32,
    numbers: std::ops::Range<u32>,
    work: impl Fn(usize, u32) -> F,
    [rates, times]: &mut [Samples; 2],
) -> Result<()> {
    let (began, work, numbers) = (Instant::now(), &work, &numbers);
    let lane = |lane: usize| async move {
        let mut times = Vec::new();
        for number in numbers.clone().skip(lane).step_by(lanes as usize) {
            let began = Instant::now();
            work(lane, number).await?;
            times.push(began.elapsed().as_secs_f64() * 1e3);
        }
        anyhow::Ok(times)
    };
    times.0.extend(
        futures::future::try_join_all((0..lanes as usize).map(lane))
            .await?
            .concat(),
    );
    rates
        .0
        .push(numbers.len() as f64 / began.elapsed().as_secs_f64());
    Ok(())
}

/// Create Session, then Modify Bearer.
async fn attach(socket: &UdpSocket, number: u32) -> Result<()> {
    let created = ask(
        socket,
        Message::new(
            Kind::CREATE_SESSION_REQUEST,
            Some(0),
            2 * number,
            create_session(&format!("00101{number:010}"), 1),
        ),
    )
    .await?;
    let teid = created.get(0).map(|own: Fteid| own.teid);
    ask(
        socket,
        Message::new(
            Kind::MODIFY_BEARER_REQUEST,
            teid,
            2 * number + 1,
            modify_bearer(MME.into(), number + 1),
        ),
    )
    .await
    .map(drop)
}

async fn ask(socket: &UdpSocket, request: Message) -> Result<Elements> {
    let mut space = [0; 1024];
    socket.send(&request.encode()).await?;
    let length = tokio::time::timeout(WAIT_TIMEOUT, socket.recv(&mut space)).await??;
    let answer = Message::parse(&space[..length])?.elements;
    ensure!(
        answer.get(0) == Some(Cause::ACCEPTED),
        "refused: {answer:?}"
    );
    Ok(answer)
}
