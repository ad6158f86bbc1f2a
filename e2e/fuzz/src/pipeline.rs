//! The targets for the gateway's pipeline: users' packets, and the operator's updates.

use std::{
    net::SocketAddr,
    sync::LazyLock,
    time::{Duration, Instant},
};

use baton_gateway::{
    layout::SessionCounters,
    merge::Run,
    pipeline::{Config, Limits, Occupancy, Output, Pipeline},
};
use baton_gtpu::Message;
use baton_proto::{self as wire, Encoding};
use etherparse::checksum::Sum16BitWords;

use crate::{
    fixture,
    steps::{self, DATAGRAM, NETWORK_PACKET, PAUSE, Step, TRAFFIC_KINDS, UPDATE},
};

/// The memory that a fast path would share with the pipeline, with room for two sessions' counters.
static SHARED_COUNTERS: LazyLock<[SessionCounters; 2]> = LazyLock::new(Default::default);

/// Sends packets through sessions of every kind, and checks that all that the gateway sends parses.
///
/// The packets reach the parsers of IP, TCP options, ICMP errors, DNS, SIP and TLS. They are also
/// merged, as they would be for the TUN device.
pub fn traffic(input: &[u8]) {
    let steps = steps::parse(input);
    let mut gateway = Gateway::new();
    gateway.apply_update(fixture::snapshot());
    for step in &steps {
        gateway.handle_traffic(step);
    }

    let mut run = Run::default();
    for step in &steps {
        if !run.extend(step.bytes) {
            let merges_udp = true;
            run.begin(step.bytes, merges_udp);
        }
        run.emit(|parts| assert_eq!(parts.len(), 1 + run.count()));
    }
}

/// Applies updates between packets, and checks that an empty snapshot then leaves nothing behind.
pub fn rules(input: &[u8]) {
    let mut gateway = Gateway::new();
    for step in steps::parse(input) {
        if step.kind < UPDATE {
            gateway.handle_traffic(&step);
        } else if let Ok(update) = wire::Update::decode(step.bytes) {
            gateway.apply_update(update);
        }
    }
    gateway.apply_update(wire::Update {
        snapshot: true,
        linger_ms: 1,
        ..Default::default()
    });
    gateway.advance(Duration::from_secs(1));
    assert_eq!(gateway.pipeline.occupancy(), Occupancy::default());
}

/// A pipeline, with a clock that only the input moves.
struct Gateway {
    pipeline: Pipeline,
    now: Instant,
}

impl Gateway {
    /// Makes a gateway that has a fast path, so that its maps' entries are worked out too.
    fn new() -> Self {
        let now = Instant::now();
        let counters = &*SHARED_COUNTERS;
        Self {
            pipeline: Pipeline::with_fast_path(Limits::default(), now, Duration::ZERO, counters),
            now,
        }
    }

    /// Applies an update's configuration, if it has a valid one, and then its sessions.
    fn apply_update(&mut self, mut update: wire::Update) {
        let mut out = Output::default();
        if let Some(config) = update.config.take()
            && let Ok(config) = Config::parse(&config, &[])
        {
            self.pipeline.reconfigure(config, &mut out);
        }
        self.pipeline.apply_update(update, &mut out);
        self.finish_batch(&out);
    }

    /// Gives the pipeline one step of traffic.
    fn handle_traffic(&mut self, step: &Step) {
        let kind = step.kind % TRAFFIC_KINDS;
        let mut bytes = step.bytes.to_vec();
        if kind != DATAGRAM {
            repair_ipv4_checksum(&mut bytes);
        }
        let station = SocketAddr::from((fixture::STATION, baton_gtpu::PORT));
        let mut out = Output::default();
        match kind {
            DATAGRAM => self.pipeline.handle_datagram(&bytes, station, &mut out),
            NETWORK_PACKET => self.pipeline.handle_packet(&bytes, &mut out),
            PAUSE => self.advance(Duration::from_secs(bytes.len() as u64)),
            teid => {
                let datagram = fixture::g_pdu(teid, &bytes);
                self.pipeline.handle_datagram(&datagram, station, &mut out);
            }
        }
        self.finish_batch(&out);
    }

    /// Lets time pass.
    fn advance(&mut self, duration: Duration) {
        self.now += duration;
        self.pipeline.advance(self.now, &mut Output::default());
    }

    /// Asserts that every datagram in `out` parses, and tells the pipeline that they were sent.
    fn finish_batch(&mut self, out: &Output) {
        for (_peer, datagram) in out.datagrams() {
            let parsed = Message::parse(datagram);
            assert!(parsed.is_ok(), "the gateway sent what it could not read");
        }
        let caught_up = true;
        self.pipeline.finish_batch(caught_up);
    }
}

/// Corrects the header checksum of what looks like an IPv4 packet, since no mutation would find it.
fn repair_ipv4_checksum(packet: &mut [u8]) {
    const CHECKSUM: std::ops::Range<usize> = 10..12;
    let Some(&version_and_words) = packet.first() else {
        return;
    };
    if version_and_words >> 4 != 4 {
        return;
    }
    let header_len = 4 * usize::from(version_and_words & 0x0f);
    let Some(header) = packet.get_mut(..header_len.max(CHECKSUM.end)) else {
        return;
    };
    header[CHECKSUM].fill(0);
    let checksum = Sum16BitWords::new().add_slice(header).ones_complement();
    header[CHECKSUM].copy_from_slice(&checksum.to_ne_bytes());
}
