//! Rate limits. They have a program of their own, so that no other test takes the processor from them.

use std::{
    io::{Read, Write},
    net::{TcpListener, TcpStream},
    sync::mpsc,
    time::{Duration, Instant},
};

use anyhow::Result;
use baton_e2e::{
    WAIT_TIMEOUT,
    lab::{INTERNET, Lab, Options},
};
use serde_json::json;

/// In bits a second: uplink, then downlink.
const LIMITS: [f64; 2] = [4e6, 8e6];
const WARM_UP: Duration = Duration::from_secs(2);
const MEASURED: Duration = Duration::from_secs(12);

/// The rate at which `receive` brings bytes, over whole IP packets.
fn rate(
    mut receive: impl FnMut(&mut [u8]) -> std::io::Result<usize>,
    overhead: f64,
) -> Result<f64> {
    let mut space = vec![0; 1 << 16];
    let mut over = |span: Duration| {
        let (began, mut bytes) = (Instant::now(), 0);
        while began.elapsed() < span {
            bytes += receive(&mut space)?;
        }
        anyhow::Ok(bytes as f64 * 8.0 * overhead / began.elapsed().as_secs_f64())
    };
    over(WARM_UP).and(over(MEASURED))
}

#[test]
fn tcp_and_udp_each_come_within_five_percent_of_the_limit() -> Result<()> {
    let lab = Lab::campus(Options::default())?;
    let session = json!({
        "name": "internet",
        "dataNetwork": "internet",
        "maxBitRate": {"uplink": LIMITS[0] as u64, "downlink": LIMITS[1] as u64},
    });
    let limit = |ue: &str| {
        lab.edit(ue, json!({"spec": {"sessions": [session]}}))
            .and_then(|_| lab.settled(ue))
    };
    let check = |what: &str, found: f64, limit: f64| {
        println!("{what}: {:.3} of the limit", found / limit);
        assert!(
            (found / limit - 1.0).abs() < 0.05,
            "{what}: {found} for {limit}"
        );
    };
    let udp_flow = lab.open_udp_flow("phone-1", INTERNET)?;
    limit("phone-1").and(limit("phone-2"))?;
    lab.hand_over("phone-2", "enb-west")?;

    let listener = lab
        .host("internet")
        .run(|| TcpListener::bind((INTERNET, 0)))?;
    for (way, limit) in LIMITS.into_iter().enumerate() {
        let near = lab
            .host("phone-2")
            .run(|| TcpStream::connect_timeout(&listener.local_addr()?, WAIT_TIMEOUT))?;
        let mut ends = [near, listener.accept()?.0];
        ends.rotate_left(way);
        let [mut sender, mut receiver] = ends;
        receiver.set_read_timeout(Some(WAIT_TIMEOUT))?;
        std::thread::spawn(move || (0..1000).try_for_each(|_| sender.write_all(&[0; 1 << 16])));
        let tcp = std::thread::spawn(move || rate(|space| receiver.read(space), 1456.0 / 1404.0));

        let mut ends = [udp_flow.phone.try_clone()?, udp_flow.server.try_clone()?];
        ends.rotate_left(way);
        let [sender, receiver] = ends;
        // Twice the larger limit, until it has been measured.
        let (stop, stopped) = mpsc::channel::<()>();
        let udp = std::thread::spawn(move || {
            let began = Instant::now();
            for number in
                (0..120_000).take_while(|_| stopped.try_recv() == Err(mpsc::TryRecvError::Empty))
            {
                std::thread::sleep(
                    (Duration::from_micros(500) * number).saturating_sub(began.elapsed()),
                );
                let _ = sender.send(&[0; 972]);
            }
        });
        check(
            "UDP",
            rate(|space| receiver.recv(space), 1000.0 / 972.0)?,
            limit,
        );
        check("TCP", tcp.join().unwrap()?, limit);
        drop(stop);
        udp.join().unwrap();
    }
    assert!(lab.dropped("west-0", "rate_limited")? > 0);
    Ok(())
}
