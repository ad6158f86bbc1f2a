//! A gateway is flooded with packets that it must drop or answer.

use std::time::Duration;

use anyhow::Result;
use baton_crds::Engine;
use baton_e2e::{
    eventually,
    lab::{INTERNET, Lab, Options, engine},
    testbed::{g_pdu, udp},
    traffic,
};
use baton_gtpu::signalling;
use serde_json::json;

use super::streams::{assert_no_outage, start_streams};
use crate::support::{
    packets::DISCARD_PORT,
    setup::{
        EAST_GTPU, OTHER_SPARE, SPARE, add_spare_station, patch_spec, set_state, use_routed_egress,
    },
    status::{read_log, ue_address},
};

/// How many packets each flood has.
const FLOOD_PACKETS: u64 = 20_000;
/// How many packets of a burst the gateway's socket is sure to have room for.
const QUEUE_PACKETS: u64 = 4000;
/// How many packets of a flood may go uncounted, as those do that fit the idle phone's buffer.
const BUFFERED_PACKETS: u64 = 1000;
/// How many bytes the gateway's memory may grow by.
const MEMORY_ALLOWANCE: u64 = 4 << 20;

#[test]
fn floods_leave_memory_bounded_logs_quiet_and_other_sessions_served() -> Result<()> {
    let lab = Lab::campus(Options {
        gateway_flags: &["--total-buffer=1000000"],
        ..Options::default()
    })?;
    use_routed_egress(&lab, "Relay")?;
    add_spare_station(&lab)?;
    lab.annotate("phone-2", "ignore-paging", "true")?;
    let idle = set_state(&lab, "phone-2", "Idle")?;
    let idle_phone = (ue_address(&idle), DISCARD_PORT);

    let station = traffic::udp_socket(&lab.host("spare"), (SPARE, 0))?;
    let stranger = traffic::udp_socket(&lab.host("spare"), (OTHER_SPARE, 0))?;
    let server = traffic::udp_socket(&lab.host("internet"), (INTERNET, 0))?;
    let inner_packet = udp(idle_phone, (INTERNET, DISCARD_PORT), &[0; 1000]);
    let valid_g_pdu = g_pdu(idle.serving.uplink.teid.0, &inner_packet);
    let mut echo_request = Vec::new();
    signalling::echo_request(1, &mut echo_request);

    let streams = start_streams(&lab, "phone-1", INTERNET)?;
    let memory_before = lab.process("east-0", |process| process.memory())?;
    let lines_before = read_log(&lab, "east-0")?.lines().count();

    flood(&lab, "unknown_peer", || {
        stranger.send_to(&valid_g_pdu, EAST_GTPU)
    })?;
    flood(&lab, "malformed_gtp", || {
        let mut garbage = rand::random::<[u8; 33]>();
        // The first byte holds GTP's version, which must not be right by chance.
        garbage[0] = 0;
        station.send_to(&garbage, EAST_GTPU)
    })?;
    flood(&lab, "unknown_teid", || {
        let teid = rand::random_range(1..1 << 28);
        station.send_to(&g_pdu(teid, &inner_packet), EAST_GTPU)
    })?;
    flood(&lab, "echo_answered", || {
        station.send_to(&echo_request, EAST_GTPU)
    })?;
    flood(&lab, "buffer_full", || {
        server.send_to(&[0; 1000], idle_phone)
    })?;

    let memory_after = lab.process("east-0", |process| process.memory())?;
    assert!(
        memory_after < memory_before + MEMORY_ALLOWANCE,
        "{memory_before} bytes became {memory_after}"
    );
    assert_eq!(read_log(&lab, "east-0")?.lines().count(), lines_before);
    assert_no_outage("floods", streams)?;

    // A base station may send from more addresses than the one that it listens on. Once the
    // stranger's address is among them, the same packet gets through.
    let listener = traffic::udp_socket(&lab.host("internet"), (INTERNET, DISCARD_PORT))?;
    listener.set_read_timeout(Some(Duration::from_millis(100)))?;
    let sources = json!({"sourceCidrs": ["198.18.0.96/30"]});
    patch_spec(&lab, "basestation/mine", sources)?;
    eventually(|| {
        stranger.send_to(&valid_g_pdu, EAST_GTPU)?;
        traffic::receive(&listener)
    })?;
    Ok(())
}

/// Sends a flood, and waits until east-0 has counted it under this outcome or reason for a drop.
fn flood(lab: &Lab, label: &str, send: impl Fn() -> std::io::Result<usize>) -> Result<()> {
    // In user space other sessions share the flood's queue, so there each burst must fit it.
    let burst_packets = if engine() == Engine::UserSpace {
        QUEUE_PACKETS
    } else {
        FLOOD_PACKETS
    };
    let series = format!("=\"{label}\"}}");
    for bursts_sent in 1..=FLOOD_PACKETS / burst_packets {
        for _ in 0..burst_packets {
            send()?;
        }
        lab.wait_for_metric("east-0", &series, |count| {
            count + BUFFERED_PACKETS >= QUEUE_PACKETS * bursts_sent
        })?;
    }
    Ok(())
}
