//! A pipeline with its output and its clock, which the tests drive one packet at a time.

use std::{net::SocketAddr, time::Instant};

use baton_gtpu::{Direction, Kind, Message, PORT};
use baton_proto as wire;

use super::fixtures::{
    BASE_STATION, GATEWAY, SESSION, UE, UPLINK_TEID, config, g_pdu, put, session, udp,
};
use crate::pipeline::{Config, DropReason, Limits, Outcome, Output, Pipeline, RuleError, Verdict};

/// The UDP port from which the base station sends.
pub const BASE_STATION_PORT: u16 = 40_000;

/// A gateway under test.
pub struct TestGateway {
    pub pipeline: Pipeline,
    /// What the last packet or update gave.
    pub out: Output,
    /// The time that the next packet is given.
    pub now: Instant,
}

impl TestGateway {
    /// A gateway with the usual configuration, on which the UE's session has one hop.
    pub fn new(hop: wire::Hop) -> Self {
        Self::with_limits(hop, Limits::default())
    }

    pub fn with_limits(hop: wire::Hop, limits: Limits) -> Self {
        Self::with_pipeline(hop, Pipeline::new(limits, Instant::now()))
    }

    /// A gateway whose session has been given a policy after it began.
    pub fn with_policy(hop: wire::Hop, policy: wire::Policy) -> Self {
        let mut gateway = Self::new(hop.clone());
        gateway.set_hop_and_policy(hop, policy);
        gateway
    }

    pub fn with_pipeline(hop: wire::Hop, pipeline: Pipeline) -> Self {
        let mut gateway = Self {
            pipeline,
            out: Output::default(),
            now: Instant::now(),
        };
        gateway.configure(&config());
        assert_eq!(gateway.set_hop(hop), []);
        gateway
    }

    pub fn configure(&mut self, config: &wire::Config) {
        let config = Config::parse(config, &[GATEWAY.into()]).unwrap();
        self.pipeline.configure(config);
    }

    /// Applies an update. Returns the reasons for any refusals.
    pub fn update(&mut self, update: wire::Update) -> Vec<RuleError> {
        self.out.clear();
        let refusals = self.pipeline.apply_update(update, &mut self.out);
        refusals.into_iter().map(|refusal| refusal.error).collect()
    }

    /// Gives a session one hop and no policy.
    pub fn put_session(&mut self, id: &str, hop: wire::Hop) -> Vec<RuleError> {
        self.update(put(session(id, vec![hop])))
    }

    /// Gives the UE's session one hop and no policy.
    pub fn set_hop(&mut self, hop: wire::Hop) -> Vec<RuleError> {
        self.put_session(SESSION, hop)
    }

    /// Gives the UE's session one hop and a policy, which must be accepted.
    pub fn set_hop_and_policy(&mut self, hop: wire::Hop, policy: wire::Policy) {
        let session = wire::Session {
            policy: Some(policy),
            ..session(SESSION, vec![hop])
        };
        assert_eq!(self.update(put(session)), []);
    }

    /// Hands the gateway a datagram from the base station's address.
    pub fn datagram(&mut self, datagram: &[u8]) -> Verdict {
        self.begin_batch();
        let from = SocketAddr::from((BASE_STATION, BASE_STATION_PORT));
        self.pipeline.handle_datagram(datagram, from, &mut self.out);
        self.verdict()
    }

    /// Hands the gateway a datagram within the current batch, whatever comes of it.
    pub fn receive(&mut self, from: [u8; 4], datagram: &[u8]) {
        self.pipeline
            .handle_datagram(datagram, (from, PORT).into(), &mut self.out);
    }

    /// Hands the gateway a packet from a network.
    pub fn packet(&mut self, packet: &[u8]) -> Verdict {
        self.begin_batch();
        self.pipeline.handle_packet(packet, &mut self.out);
        self.verdict()
    }

    /// Hands the gateway a packet in the UE's uplink tunnel.
    pub fn uplink(&mut self, packet: &[u8]) -> Verdict {
        self.datagram(&g_pdu(UPLINK_TEID, packet))
    }

    /// Has the UE send an empty UDP packet.
    pub fn uplink_to(&mut self, destination: [u8; 4]) -> Verdict {
        self.uplink(&udp(UE, destination, b""))
    }

    /// Has a host in a network send the UE an empty UDP packet.
    pub fn downlink_from(&mut self, source: [u8; 4]) -> Verdict {
        self.packet(&udp(source, UE, b""))
    }

    /// Empties the output, and tells the pipeline the time.
    pub fn begin_batch(&mut self) {
        self.out.clear();
        self.pipeline.advance(self.now, &mut self.out);
    }

    /// The verdict in the output.
    ///
    /// It also checks that the packet was counted exactly once, and that a dropped one reached no
    /// network.
    pub fn verdict(&self) -> Verdict {
        let mut counted = Vec::new();
        for &outcome in Outcome::ALL {
            counted.push((Ok(outcome), self.out.count(outcome)));
        }
        for &reason in DropReason::ALL {
            counted.push((Err(reason), self.out.dropped(reason)));
        }
        counted.retain(|(_, count)| *count > 0);
        let [(verdict, 1)] = counted[..] else {
            panic!("counted as {counted:?}")
        };
        assert!(verdict.is_ok() || self.out.packets().count() == 0);
        verdict
    }

    /// The first datagram in the output, after its destination.
    pub fn first_datagram(&self) -> (SocketAddr, &[u8]) {
        self.out.datagrams().next().unwrap()
    }

    /// The messages in the output, all of which must parse.
    pub fn sent(&self) -> Vec<Message<'_>> {
        self.out
            .datagrams()
            .map(|(_, bytes)| Message::parse(bytes).unwrap())
            .collect()
    }

    /// The type and the TEID of each message in the output.
    pub fn sent_headers(&self) -> Vec<(Kind, u32)> {
        self.sent()
            .iter()
            .map(|message| (message.header.kind, message.header.teid.0))
            .collect()
    }

    /// Closes the usage record, and returns one direction's bytes: core, local and exempt.
    pub fn close_record(&mut self, direction: Direction) -> [u64; 3] {
        self.pipeline
            .close_records(wire::Cause::Period, &mut self.out);
        let Some(record) = self.out.take_records().pop() else {
            return [0; 3];
        };
        let volumes = match direction {
            Direction::Uplink => record.usage.uplink.unwrap(),
            Direction::Downlink => record.usage.downlink.unwrap(),
        };
        [volumes.core, volumes.local, volumes.exempt].map(|volume| volume.unwrap().bytes)
    }
}
