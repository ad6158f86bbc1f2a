//! Paths go around what is dead.

use baton_gtpu::{Endpoint, Message, PORT, Teid, signalling};

use super::*;

const PROMISE: Duration = Duration::from_secs(3);

const SLEEPERS: [(u32, &str); 2] = [(3, "Idle"), (4, "Suspended")];

/// An engineer's phone, anchored in the east, which is then in that state at `station`.
fn add_phone(lab: &Lab, (number, state): (u32, &str), station: &str) -> Result<()> {
    let ue = format!("phone-{number}");
    lab.apply(&phone(number, "enb-east", json!({})))?;
    lab.edit(
        &ue,
        json!({"metadata": {"labels": {"team": "engineering"}}}),
    )?;
    lab.settled(&ue)?;
    if station != "enb-east" {
        lab.move_to(&ue, station)?;
    }
    lab.edit_attachment(&ue, json!({"state": state}))
        .and_then(|_| lab.settled(&ue))
        .map(drop)
}

#[test]
fn paths_go_around_a_dead_relay_or_local_gateway_in_time_even_while_phones_sleep() -> Result<()> {
    let lab = campus()?;
    SLEEPERS
        .into_iter()
        .chain([(5, "Connected")])
        .try_for_each(|phone| add_phone(&lab, phone, "enb-west"))?;
    add_phone(&lab, (6, "Idle"), "enb-east")?;
    assert_eq!(
        hops(&lab.settled("phone-6")?.serving),
        "office-0:Local east-0:Anchor"
    );
    scale(&lab, "west", json!({"replicas": 2})).and(scale(
        &lab,
        "office",
        json!({"replicas": 2}),
    ))?;
    let streams = [
        stream(&lab, "phone-5", INTERNET)?,
        stream(&lab, "phone-1", INTERNET)?,
    ];
    lab.unplug("west-0").and(lab.unplug("office-0"))?;
    let began = Instant::now();
    for ue in ["phone-3", "phone-4", "phone-5"] {
        assert_eq!(
            until_path(&lab, ue, "west-1:Relay east-0:Anchor")?
                .serving
                .idle,
            ue != "phone-5"
        );
    }
    assert!(
        until_path(&lab, "phone-6", "office-1:Local east-0:Anchor")?
            .serving
            .idle
    );
    println!(
        "until sleeping phones have new paths: {:?}",
        began.elapsed()
    );
    assert!(began.elapsed() < PROMISE);
    until_path(&lab, "phone-1", "office-1:Local east-0:Anchor")?;
    for (ue, server) in [
        ("phone-1", ENGINEERING),
        ("phone-3", INTERNET),
        ("phone-4", INTERNET),
        ("phone-5", INTERNET),
    ] {
        until_online(&lab, ue, server)?;
    }
    for streams in streams {
        assert!(outage("relay or local gateway dead", streams)? < PROMISE);
    }
    until_column(&lab, "west", "state", "Unreachable Serving")?;

    // With no gateway left in front of the office, the phone keeps the internet.
    lab.unplug("office-1")?;
    until_path(&lab, "phone-1", "east-0:Anchor")?;
    until_online(&lab, "phone-1", INTERNET)
}

#[test]
fn paths_go_around_a_cut_link_in_time_and_come_back_when_it_is_mended() -> Result<()> {
    let lab = campus()?;
    scale(&lab, "west", json!({"links": [{"pool": "office"}]}))?;
    lab.hand_over("phone-2", "enb-west")?;
    SLEEPERS
        .into_iter()
        .try_for_each(|phone| add_phone(&lab, phone, "enb-west"))?;
    let (streams, blockade) = (
        stream(&lab, "phone-2", INTERNET)?,
        lab.block("west-0", "ip daddr 198.18.0.21")?,
    );
    let began = Instant::now();
    for ue in ["phone-2", "phone-3", "phone-4"] {
        assert_eq!(
            until_path(&lab, ue, "west-0:Relay office-0:Relay east-0:Anchor")?
                .serving
                .idle,
            ue != "phone-2"
        );
    }
    assert!(began.elapsed() < PROMISE);
    until_online(&lab, "phone-2", INTERNET)?;
    assert!((Duration::from_millis(1)..PROMISE).contains(&outage("link cut", streams)?));

    let streams = stream(&lab, "phone-2", INTERNET)?;
    drop(blockade);
    until_path(&lab, "phone-2", "west-0:Relay east-0:Anchor")?;
    assert_eq!(outage("link mended", streams)?, NONE);
    Ok(())
}

#[test]
fn after_an_error_indication_the_session_buffers_and_pages() -> Result<()> {
    let mut lab = campus()?;
    route_egress(&lab, "Relay").and(declare_spare(&lab))?;
    lab.apply(&phone(3, "mine", json!({"ipv4": "100.64.3.3"})))?;
    let set_tunnel = |lab: &Lab, teid: u32| {
        lab.edit_attachment(
            "phone-3",
            json!({"tunnels": [{"session": "internet", "baseStation": "mine", "teid": teid}]}),
        )?;
        lab.until("phone-3", "programmed", |ue| ue.is_programmed())
    };
    set_tunnel(&lab, 7)?;
    let station = traffic::udp_socket(&lab.host("spare"), ([198, 18, 0, 98], PORT))?;
    let server = traffic::udp_socket(&lab.host("internet"), (INTERNET, 0))?;
    let send = |number: u8| server.send_to(&[number], "100.64.3.3:9");
    send(0)?;
    let ((_, gateway), mut indication) = (station.recv_from(&mut [0; 64])?, Vec::new());
    signalling::error_indication(
        Endpoint {
            address: station.local_addr()?.ip(),
            teid: Teid(7),
        },
        PORT,
        &mut indication,
    );
    let mut gone = 0;
    station.send_to(&indication, gateway)?;
    // What still comes for the old tunnel is lost. The last one sent stays in the buffer.
    station.set_read_timeout(Some(Duration::from_millis(20)))?;
    let is_delivered = || match station.recv(&mut [0; 64]) {
        Ok(_) => Ok(true),
        Err(_) => (lab.metric("east-0", "{outcome=\"buffered\"}")? > 0)
            .then_some(false)
            .context("it is on its way"),
    };
    while send(0)
        .map_err(Into::into)
        .and_then(|_| eventually(is_delivered))?
    {
        gone += 1;
        ensure!(gone < 30 * PER_SECOND, "downlink still comes");
        std::thread::sleep(Duration::from_secs(1) / PER_SECOND);
    }
    station.set_read_timeout(Some(baton_e2e::WAIT_TIMEOUT))?;
    println!(
        "outage, Error Indication: {:?}",
        Duration::from_secs(1) * gone / PER_SECOND
    );
    lab.until("phone-3", "buffering", |ue| {
        ue.established("internet")
            .is_some_and(|s| s.lost_tunnel.is_some())
    })?;

    (1..=50).try_for_each(|number| send(number).map(drop))?;
    lab.until("phone-3", "paged", |ue| {
        ue.status.as_ref().is_some_and(|status| status.paging)
    })?;
    lab.restart_operator()?;
    lab.leader(3)?;
    assert!(!set_tunnel(&lab, 8)?.status.context("no status")?.paging);
    for number in 0..=50 {
        let datagram = traffic::receive(&station)?;
        let message = Message::parse(&datagram)?;
        assert_eq!(
            (message.header.teid, message.payload.last()),
            (Teid(8), Some(&number))
        );
    }
    Ok(())
}
