//! Dead neighbours, restarted base stations and new operators.

use baton_gtpu::{Endpoint, signalling};

use super::*;

impl Bench {
    /// Lets rounds of probes go by. Returns the last report, if any: how many are unreachable, and how many heard.
    fn rounds(&mut self, count: u32, answered: bool, caught_up: bool) -> Option<[usize; 2]> {
        let mut reported = None;
        for _ in 0..count {
            self.out.clear();
            self.now += Duration::from_millis(200);
            self.pipeline.advance(self.now, &mut self.out);
            assert_eq!(self.headers(), [(Kind::ECHO_REQUEST, 0)]);
            if let Some(Event::Neighbours { unreachable, heard }) = self.out.take_events().pop() {
                reported = Some([unreachable.len(), heard.len()]);
            }
            let mut answer = Vec::new();
            signalling::echo_response(0, &mut answer);
            if answered {
                self.pipeline
                    .handle_datagram(&answer, (NEXT_GATEWAY, 2152).into(), &mut self.out);
            }
            self.pipeline.finish_batch(caught_up);
        }
        reported
    }
}

#[test]
fn a_neighbour_is_blamed_for_steady_silence_and_not_for_this_gateways_own_trouble() {
    let mut bench = Bench::with(relay());
    bench.configure(&wire::Config {
        neighbours: vec![NEXT_GATEWAY.into()],
        ..config()
    });
    assert_eq!(bench.rounds(2, true, true), Some([0, 1]));
    bench.now += Duration::from_secs(3600);
    assert_eq!(
        (bench.rounds(6, false, true), bench.rounds(1, true, true)),
        (None, None)
    );
    assert_eq!(bench.rounds(50, false, false), Some([0, 0]));
    assert_eq!(bench.rounds(8, false, true), Some([1, 0]));
    assert_eq!(
        (bench.rounds(3, true, true), bench.rounds(2, false, true)),
        (Some([1, 0]), None)
    );
    assert_eq!(bench.rounds(5, true, true), Some([0, 1]));
}

#[test]
fn a_lost_tunnel_is_reported_once_and_only_on_the_word_of_its_base_station() {
    let mut bench = Bench::with(anchor());
    let mut indicate = |from: [u8; 4], teid| {
        let mut datagram = Vec::new();
        signalling::error_indication(
            Endpoint {
                address: STATION.into(),
                teid: Teid(teid),
            },
            2152,
            &mut datagram,
        );
        bench
            .pipeline
            .handle_datagram(&datagram, (from, 2152).into(), &mut bench.out);
        bench.out.take_events().len()
    };
    assert_eq!(
        [
            (NEXT_GATEWAY, 77),
            (STATION, 78),
            (STATION, 77),
            (STATION, 77)
        ]
        .map(|(from, teid)| indicate(from, teid)),
        [0, 0, 1, 0]
    );
}

#[test]
fn a_hop_that_a_snapshot_leaves_out_relays_for_a_while_and_reaches_no_network() {
    let mut bench = Bench::with(local());
    bench.update(wire::Update {
        snapshot: true,
        linger_ms: 5000,
        ..Default::default()
    });
    bench.put(
        "phone",
        wire::Hop {
            uplink_teid: 5,
            downlink_teid: 6,
            ..relay()
        },
    );
    assert_eq!(bench.uplink_to([192, 0, 2, 10]), Ok(Outcome::RelayedUplink));
    assert_eq!(
        bench.datagram(&g_pdu(DOWNLINK, &udp(SERVER, PHONE, b""))),
        Ok(Outcome::SentDownlink)
    );
    bench.now += Duration::from_secs(6);
    assert_eq!(bench.uplink_to(SERVER), Err(DropReason::UnknownTeid));
    assert_eq!(bench.pipeline.occupancy().tunnels, 2);
}
