//! What each fuzz target does with its input. Beside not panicking, each has a promise to keep.

mod fixture;
mod headers;
#[cfg(test)]
mod seeds;
mod signalling;

use std::time::{Duration, Instant};

use baton_gateway::{
    checkpoint::{Checkpoint, frame},
    merge::Run,
    pipeline::{Config, Limits, Output, Pipeline},
};
use baton_gtpu::Message;
use baton_proto::{self as wire, Encoding};
use etherparse::checksum::Sum16BitWords;
pub use {headers::headers, signalling::gtpc};

/// What parses is written out as something that parses to the same.
pub fn gtpu(input: &[u8]) {
    let Ok(message) = Message::parse(input) else {
        return;
    };
    let _ = (
        baton_gtpu::signalling::indicated_endpoint(message.payload),
        message.extensions.session_container(),
    );
    let mut again = Vec::new();
    message
        .header
        .encode(message.extensions, message.payload, &mut again)
        .expect("it fitted before");
    let copy = Message::parse(&again).expect("the codec reads what it writes");
    assert_eq!(
        (copy.header, copy.payload),
        (message.header, message.payload)
    );
}

/// Packets through sessions of every kind: IP, TCP options, ICMP quotes, DNS, SIP and TLS. And their merging.
pub fn traffic(input: &[u8]) {
    let mut gateway = Gateway::new();
    gateway.apply(fixture::snapshot());
    steps(input).for_each(|(kind, bytes)| gateway.carry(kind, bytes));
    let mut run = Run::default();
    for (_, packet) in steps(input) {
        if !run.extend(packet) {
            run.begin(packet, true);
        }
        run.emit(|parts| assert_eq!(parts.len(), 1 + run.count()));
    }
}

/// Updates between packets. Whatever they were, an empty snapshot leaves nothing.
pub fn rules(input: &[u8]) {
    let mut gateway = Gateway::new();
    for (kind, bytes) in steps(input) {
        match kind {
            ..128 => gateway.carry(kind, bytes),
            _ => wire::Update::decode(bytes)
                .into_iter()
                .for_each(|update| gateway.apply(update)),
        }
    }
    gateway.apply(wire::Update {
        snapshot: true,
        linger_ms: 1,
        ..Default::default()
    });
    gateway.pass(Duration::from_secs(1));
    assert_eq!(gateway.pipeline.holdings(), Default::default());
}

/// As a file, and as entries with right checksums. Compacting changes nothing.
pub fn checkpoint(input: &[u8]) {
    let entries = steps(input).flat_map(|(_, bytes)| wire::CheckpointEntry::decode(bytes));
    let framed = Vec::from_iter(
        Checkpoint::default()
            .encode()
            .into_iter()
            .chain(entries.flat_map(|entry| frame(&entry))),
    );
    for file in [input, &framed] {
        if let [Ok(first), Ok(mut second)] = [file; 2].map(Checkpoint::parse) {
            second.is_torn = false;
            assert_eq!(Checkpoint::parse(&first.encode()), Ok(second));
        }
    }
}

/// Through the CRDs' rules, and then the planner with its schedules and times of day.
pub fn manifests(input: &[u8]) {
    kubectl_baton::plan_of(input);
}

/// Whatever a SIM vendor's list holds, the manifests made from it are valid.
pub fn sheet(input: &[u8]) {
    let Some(manifests) = kubectl_baton::import_of(input).filter(|text| !text.is_empty()) else {
        return;
    };
    let networks = manifests
        .lines()
        .filter_map(|line| line.trim().strip_prefix("dataNetwork: "));
    let network = |name| {
        format!(
            "---\n{{apiVersion: baton.dev/v1alpha1, kind: DataNetwork, metadata: {{name: {name}}}, spec: {{}}}}\n"
        )
    };
    let whole = String::from_iter(networks.map(network)) + &manifests;
    assert!(
        kubectl_baton::plan_of(whole.as_bytes()).is_some(),
        "{whole}"
    );
}

/// Each is a byte that says its kind, two that say its length, and that many.
fn steps(mut input: &[u8]) -> impl Iterator<Item = (u8, &[u8])> {
    std::iter::from_fn(move || {
        let (&[kind, high, low], rest) = input.split_first_chunk()?;
        let (bytes, rest) =
            rest.split_at(usize::from(u16::from_be_bytes([high, low])).min(rest.len()));
        input = rest;
        Some((kind, bytes))
    })
}

struct Gateway {
    pipeline: Pipeline,
    now: Instant,
}

impl Gateway {
    /// With a fast path, so that its maps' contents are worked out too.
    fn new() -> Self {
        static ACCOUNTS: std::sync::LazyLock<[baton_gateway::pipeline::Accounts; 2]> =
            std::sync::LazyLock::new(Default::default);
        let now = Instant::now();
        Self {
            pipeline: Pipeline::with_fast_path(Limits::default(), now, Duration::ZERO, &*ACCOUNTS),
            now,
        }
    }

    fn apply(&mut self, mut update: wire::Update) {
        let mut out = Output::default();
        if let Some(Ok(config)) = update
            .config
            .take()
            .map(|config| Config::parse(&config, &[]))
        {
            self.pipeline.reconfigure(config, &mut out);
        }
        self.pipeline.apply(update, &mut out);
        self.finish(&out);
    }

    fn carry(&mut self, kind: u8, bytes: &[u8]) {
        let (mut out, mut bytes, from) = (
            Output::default(),
            bytes.to_vec(),
            (fixture::STATION, 2152).into(),
        );
        // No mutation would find the right checksum.
        let header = bytes
            .first()
            .filter(|first| !kind.is_multiple_of(8) && *first >> 4 == 4)
            .map(|first| 4 * usize::from(first & 15));
        if let Some(header) = header.and_then(|length| bytes.get_mut(..length.max(12))) {
            header[10..12].fill(0);
            let sum = Sum16BitWords::new().add_slice(header).ones_complement();
            header[10..12].copy_from_slice(&sum.to_ne_bytes());
        }
        match kind % 8 {
            0 => self.pipeline.handle_datagram(&bytes, from, &mut out),
            1 => self.pipeline.handle_packet(&bytes, &mut out),
            2 => self.pass(Duration::from_secs(bytes.len() as u64)),
            teid => {
                self.pipeline
                    .handle_datagram(&fixture::g_pdu(teid.into(), &bytes), from, &mut out)
            }
        }
        self.finish(&out);
    }

    fn pass(&mut self, time: Duration) {
        self.now += time;
        self.pipeline.advance(self.now, &mut Output::default());
    }

    fn finish(&mut self, out: &Output) {
        assert!(
            out.datagrams()
                .all(|(_, datagram)| Message::parse(datagram).is_ok()),
            "it sent what it could not read"
        );
        self.pipeline.settle(true);
    }
}
