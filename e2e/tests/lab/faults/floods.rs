use baton_e2e::testbed::{g_pdu, udp};
use baton_gtpu::{PORT, signalling};

use super::*;

const PACKETS: u64 = 20_000;

#[test]
fn floods_leave_memory_bounded_logs_quiet_and_other_sessions_served() -> Result<()> {
    let lab = Lab::campus(Options {
        gateway_flags: &["--total-buffer=1000000"],
        ..Options::default()
    })?;
    route_egress(&lab, "Relay").and(declare_spare(&lab))?;
    lab.annotate("phone-2", "ignore-paging", "true")?;
    lab.edit_attachment("phone-2", json!({"state": "Idle"}))?;
    let asleep = lab.settled("phone-2")?;
    let (known, stranger) = (
        traffic::udp_socket(&lab.host("spare"), ([198, 18, 0, 98], 0))?,
        traffic::udp_socket(&lab.host("spare"), ([198, 18, 0, 99], 0))?,
    );
    let (server, gateway) = (
        traffic::udp_socket(&lab.host("internet"), (INTERNET, 0))?,
        std::net::SocketAddr::from(([198, 18, 0, 21], PORT)),
    );
    let (inner, mut echo) = (
        udp((address(&asleep), 9), (INTERNET, 9), &[0; 1000]),
        Vec::new(),
    );
    signalling::echo_request(1, &mut echo);

    let streams = stream(&lab, "phone-1", INTERNET)?;
    let footprint = || {
        anyhow::Ok((
            lab.process("east-0", |process| process.memory())?,
            std::fs::read_to_string(lab.apiserver.log("east-0"))?
                .lines()
                .count(),
        ))
    };
    let (memory, lines) = footprint()?;
    let floods: [(&str, &dyn Fn() -> std::io::Result<usize>); 5] = [
        ("unknown_peer", &|| {
            stranger.send_to(&g_pdu(asleep.serving.uplink.teid.0, &inner), gateway)
        }),
        ("malformed_gtp", &|| {
            known.send_to(&[&[0][..], &rand::random::<[u8; 32]>()].concat(), gateway)
        }),
        ("unknown_teid", &|| {
            known.send_to(&g_pdu(rand::random_range(1..1 << 28), &inner), gateway)
        }),
        ("echo_answered", &|| known.send_to(&echo, gateway)),
        ("buffer_full", &|| {
            server.send_to(&[0; 1000], (address(&asleep), 9))
        }),
    ];
    for (counter, send) in floods {
        // In user space other sessions share the flood's queue, so there each burst must fit it.
        let size = if engine() == baton_crds::Engine::UserSpace {
            4000
        } else {
            PACKETS
        };
        for burst in 1..=PACKETS / size {
            (0..size).try_for_each(|_| send().map(drop))?;
            lab.until_metric("east-0", &format!("=\"{counter}\"}}"), |count| {
                count + 1000 >= 4000 * burst
            })?;
        }
    }
    let (memory_after, lines_after) = footprint()?;
    assert!(
        memory_after < memory + (4 << 20) && lines_after == lines,
        "{memory} bytes became {memory_after}"
    );
    assert_eq!(outage("floods", streams)?, NONE);

    // A base station may send from more addresses than the one that it listens on.
    let listener = traffic::udp_socket(&lab.host("internet"), (INTERNET, 9))?;
    listener.set_read_timeout(Some(Duration::from_millis(100)))?;
    lab.patch(
        "basestation/mine",
        json!({"spec": {"sourceCidrs": ["198.18.0.96/30"]}}),
    )?;
    eventually(|| {
        floods[0].1()
            .map_err(Into::into)
            .and_then(|_| traffic::receive(&listener))
    })
    .map(drop)
}
