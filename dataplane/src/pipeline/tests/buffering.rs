use super::*;

fn idle() -> wire::Hop {
    wire::Hop {
        downstream: None,
        idle: true,
        ..anchor()
    }
}

fn numbered(number: u8) -> Vec<u8> {
    udp(SERVER, PHONE, &[number; 924])
}

#[test]
fn downlink_is_buffered_until_the_base_station_answers() {
    let mut bench = Bench::with(wire::Hop {
        downstream: None,
        ..relay()
    });
    for number in 0..5 {
        assert_eq!(
            bench.datagram(&g_pdu(DOWNLINK, &numbered(number))),
            Ok(Outcome::Buffered)
        );
        assert_eq!(bench.out.downlink_waiting(), []);
    }
    bench.put("phone", relay());
    let payloads: Vec<_> = bench
        .sent()
        .iter()
        .map(|(_, message)| message.payload.to_vec())
        .collect();
    assert_eq!(payloads, Vec::from_iter((0..5).map(numbered)));
    assert_eq!(bench.pipeline.occupancy().buffered_bytes, 0);
}

#[test]
fn an_idle_spell_is_reported_once_and_again_to_a_new_operator() {
    let mut bench = Bench::with(idle());
    let reports = |bench: &mut Bench| {
        (0..3)
            .filter(|n| {
                bench.packet(&numbered(*n)).is_ok() && !bench.out.downlink_waiting().is_empty()
            })
            .count()
    };
    assert_eq!(reports(&mut bench), 1);
    bench.put(
        "phone",
        wire::Hop {
            uplink_teid: 5,
            ..idle()
        },
    );
    assert_eq!(
        (bench.out.downlink_waiting().len(), reports(&mut bench)),
        (0, 0)
    );

    let put = vec![wire::Session {
        id: "phone".into(),
        hops: vec![idle()],
        ..Default::default()
    }];
    bench.update(wire::Update {
        snapshot: true,
        put,
        ..Default::default()
    });
    assert_eq!(bench.out.downlink_waiting().len(), 1);
    bench.put("phone", anchor());
    assert_eq!(bench.sent().len(), 6);
    bench.put("phone", idle());
    assert_eq!((bench.headers(), reports(&mut bench)), (vec![], 1));
}

#[test]
fn buffers_are_limited_for_each_session_and_in_all() {
    let limits = Limits {
        session_buffer_bytes: 5000,
        total_buffer_bytes: 12_000,
        ..Limits::default()
    };
    let mut bench = Bench::limited(idle(), limits);
    let mut fill = |host: u8, idle| {
        let ipv4 = [100, 64, 1, host];
        bench.put(
            &host.to_string(),
            wire::Hop {
                uplink_teid: host.into(),
                prefixes: vec![lease(ipv4)],
                idle,
                ..self::idle()
            },
        );
        let verdicts: Vec<_> = (0..9)
            .map(|_| bench.packet(&udp(SERVER, ipv4, &[0; 924])))
            .collect();
        assert_eq!(verdicts[8], Err(DropReason::BufferFull));
        verdicts.into_iter().filter(Result::is_ok).count()
    };
    // Idle sessions leave a quarter for those in a handover.
    assert_eq!(
        [
            fill(10, true),
            fill(11, true),
            fill(12, true),
            fill(13, false)
        ],
        [5, 4, 0, 3]
    );
}

#[test]
fn a_removed_session_frees_its_buffer_and_counts_the_loss() {
    let mut bench = Bench::with(idle());
    bench.packet(&numbered(0)).unwrap();
    bench.update(wire::Update {
        remove: vec!["phone".into()],
        ..Default::default()
    });
    assert_eq!(
        (bench.verdict(), bench.pipeline.occupancy()),
        (Err(DropReason::BufferDiscarded), Occupancy::default())
    );
}

#[test]
fn a_switch_sends_one_end_marker_down_the_old_tunnel_and_a_relay_passes_it_on() {
    let mut bench = Bench::with(anchor());
    let switched = wire::Hop {
        downstream: Some(tunnel(NEXT_GATEWAY, 99, wire::Framing::Transparent)),
        ..anchor()
    };
    bench.put("phone", switched.clone());
    assert_eq!(
        (bench.headers(), bench.sent()[0].0),
        (vec![(Kind::END_MARKER, 77)], STATION.into())
    );
    bench.put("phone", switched);
    assert_eq!(bench.headers(), []);

    let mut bench = Bench::with(relay());
    assert_eq!(
        bench.datagram(&encode(
            Header::new(Kind::END_MARKER, Teid(DOWNLINK)),
            &[],
            &[]
        )),
        Ok(Outcome::EndMarker)
    );
    assert_eq!(bench.headers(), [(Kind::END_MARKER, 77)]);
}

#[test]
fn a_full_buffer_fits_into_the_next_gateways() {
    let limits = Limits {
        session_buffer_bytes: 5000,
        ..Limits::default()
    };
    let mut first = Bench::limited(idle(), limits);
    assert_eq!(
        (0..9)
            .filter(|number| first.packet(&numbered(*number)).is_ok())
            .count(),
        5
    );
    first.put(
        "phone",
        wire::Hop {
            downstream: Some(tunnel(NEXT_GATEWAY, DOWNLINK, wire::Framing::Framing5gs)),
            ..anchor()
        },
    );
    let mut next = Bench::limited(
        wire::Hop {
            downstream: None,
            ..relay()
        },
        limits,
    );
    let verdicts = first
        .out
        .datagrams()
        .map(|(_, datagram)| next.datagram(datagram));
    assert_eq!(Vec::from_iter(verdicts), [Ok(Outcome::Buffered); 5]);
}
