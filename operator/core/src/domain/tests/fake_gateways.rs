//! Gateways made of the real pipeline, and the network that carries packets between them.

use std::{
    collections::{BTreeMap, VecDeque},
    net::{IpAddr, Ipv4Addr},
    time::Instant,
};

use baton_crds::{Address, Endpoint, GatewayName, Teid};
use baton_gateway::pipeline::{Config, Limits, Output, Pipeline};
use baton_gtpu::{Header, Kind, Message};
use baton_proto::{self as wire, report};
use etherparse::PacketBuilder;

/// A server on the internet.
pub const SERVER: [u8; 4] = [203, 0, 113, 10];
/// A server in the Subnet `engineering`.
pub const ENGINEERING: [u8; 4] = [192, 0, 2, 10];
/// The base station from which all uplink comes.
const BASE_STATION: [u8; 4] = [198, 18, 0, 11];
const FIRST_GATEWAY: Ipv4Addr = Ipv4Addr::new(198, 18, 1, 0);
const GTP_U_PORT: u16 = 2152;

/// One gateway, and its stream to the operator.
pub struct FakeGateway {
    pub address: Ipv4Addr,
    pub pipeline: Pipeline,
    /// The updates that the gateway has yet to read.
    pub updates: VecDeque<wire::Update>,
    /// The reports that the operator has yet to read.
    pub reports: VecDeque<report::Kind>,
    /// Whether the gateway refuses rules that have a new tunnel.
    pub refusing: bool,
    /// Whether the gateway has stopped reading updates.
    pub silent: bool,
    pub health: wire::Health,
    /// Whether the operator has told the gateway that it may exit.
    pub is_dismissed: bool,
    started: Instant,
    /// The rules that the gateway holds, which a refusal leaves in place.
    held: BTreeMap<String, wire::Session>,
}

/// All gateways, by name.
#[derive(Default)]
pub struct FakeGateways(pub BTreeMap<GatewayName, FakeGateway>);

/// Where a packet left the gateways.
#[derive(Debug, PartialEq)]
pub enum Arrival {
    /// A gateway sent it to a data network or a subnet.
    Network(GatewayName, Vec<u8>),
    /// A gateway sent it to a base station's tunnel.
    Radio(Endpoint, Vec<u8>),
}

/// An empty UDP packet.
pub fn udp(from: [u8; 4], to: [u8; 4]) -> Vec<u8> {
    let mut packet = Vec::new();
    let builder = PacketBuilder::ipv4(from, to, 64).udp(1, 2);
    builder.write(&mut packet, b"").unwrap();
    packet
}

impl FakeGateway {
    /// Puts the rules that the gateway holds in place of any that have a new tunnel, and returns
    /// the refusals for those.
    fn refuse_new_tunnels(&self, update: &mut wire::Update) -> Vec<wire::Refusal> {
        let mut refusals = Vec::new();
        for session in &mut update.put {
            let old = self.held.get(&session.id).cloned();
            let old = old.unwrap_or_else(|| wire::Session {
                id: session.id.clone(),
                ..Default::default()
            });
            if session.hops.iter().any(|hop| !has_tunnels_of(&old, hop)) {
                refusals.push(wire::Refusal {
                    session: session.id.clone(),
                    reason: "no room".into(),
                });
                *session = old;
            }
        }
        refusals
    }

    fn remember_rules(&mut self, update: &wire::Update) {
        if update.snapshot {
            self.held.clear();
        }
        for id in &update.remove {
            self.held.remove(id);
        }
        for session in &update.put {
            self.held.insert(session.id.clone(), session.clone());
        }
    }
}

fn has_tunnels_of(session: &wire::Session, wanted: &wire::Hop) -> bool {
    session.hops.iter().any(|hop| {
        hop.uplink_teid == wanted.uplink_teid && hop.downlink_teid == wanted.downlink_teid
    })
}

impl FakeGateways {
    /// Starts a gateway at the next free address.
    pub fn add(&mut self, name: GatewayName) {
        let gateway = FakeGateway {
            address: Ipv4Addr::from_bits(FIRST_GATEWAY.to_bits() + self.0.len() as u32),
            pipeline: Pipeline::new(Limits::default(), Instant::now()),
            updates: VecDeque::new(),
            reports: VecDeque::new(),
            refusing: false,
            silent: false,
            health: Default::default(),
            is_dismissed: false,
            started: Instant::now(),
            held: BTreeMap::new(),
        };
        self.0.insert(name, gateway);
    }

    pub fn names(&self) -> Vec<GatewayName> {
        self.0.keys().cloned().collect()
    }

    pub fn get(&mut self, name: &GatewayName) -> &mut FakeGateway {
        self.0.get_mut(name).unwrap()
    }

    /// Sets every pipeline's clock to the harness's, which begins at the epoch.
    pub fn set_time(&mut self, now: jiff::Timestamp) {
        for gateway in self.0.values_mut() {
            let now = gateway.started + now.as_duration().unsigned_abs();
            gateway.pipeline.advance(now, &mut Output::default());
        }
    }

    /// Applies and acknowledges a gateway's next update. Returns whether it read one.
    pub fn apply_next_update(&mut self, name: &GatewayName) -> bool {
        let gateway = self.get(name);
        if gateway.silent {
            return false;
        }
        let Some(mut update) = gateway.updates.pop_front() else {
            return false;
        };
        if let Some(config) = &update.config {
            let config = Config::parse(config, &[]).unwrap();
            gateway.pipeline.configure(config);
        }
        gateway.is_dismissed |= update.dismissed;
        let mut ack = wire::Ack {
            sequence: update.sequence,
            refusals: Vec::new(),
        };
        if gateway.refusing {
            ack.refusals = gateway.refuse_new_tunnels(&mut update);
        }
        gateway.remember_rules(&update);

        let mut out = Output::default();
        let conflicts = gateway.pipeline.apply_update(update, &mut out);
        assert_eq!(conflicts, [], "{name} was given an address or a TEID twice");
        gateway.reports.push_back(report::Kind::Ack(ack));
        self.carry_output(name, &out, 0);
        true
    }

    /// Sends a packet from a base station into a tunnel, and returns where it ends up.
    pub fn send_uplink(&mut self, to: Endpoint, packet: &[u8]) -> Vec<Arrival> {
        let mut datagram = Vec::new();
        let header = Header::new(Kind::G_PDU, baton_gtpu::Teid(to.teid.0));
        header.encode(None, packet, &mut datagram).unwrap();
        self.deliver(BASE_STATION.into(), to.address.0, &datagram, 0)
    }

    /// Gives a gateway a packet from a network, and returns where it ends up.
    pub fn send_downlink(&mut self, at: &GatewayName, packet: &[u8]) -> Vec<Arrival> {
        let mut out = Output::default();
        self.get(at).pipeline.handle_packet(packet, &mut out);
        self.carry_output(at, &out, 0)
    }

    /// Delivers a GTP-U datagram that has crossed `hops` gateways. An address that is no gateway's
    /// is taken for a base station's.
    fn deliver(&mut self, from: IpAddr, to: IpAddr, datagram: &[u8], hops: usize) -> Vec<Arrival> {
        assert!(hops <= self.0.len(), "a packet is going round in a loop");
        let message = Message::parse(datagram).unwrap();
        let receiver = self.0.iter_mut().find(|(_, gateway)| gateway.address == to);
        let Some((name, gateway)) = receiver else {
            if message.header.kind != Kind::G_PDU {
                return Vec::new();
            }
            let endpoint = Endpoint {
                address: Address(to),
                teid: Teid(message.header.teid.0),
            };
            return vec![Arrival::Radio(endpoint, message.payload.to_vec())];
        };
        let name = name.clone();
        let mut out = Output::default();
        let source = (from, GTP_U_PORT).into();
        gateway.pipeline.handle_datagram(datagram, source, &mut out);
        self.carry_output(&name, &out, hops)
    }

    /// Sends on all that a gateway's pipeline has put out.
    fn carry_output(&mut self, from: &GatewayName, out: &Output, hops: usize) -> Vec<Arrival> {
        let gateway = self.get(from);
        let address = gateway.address.into();
        for session in out.downlink_waiting() {
            let session = session.to_string();
            let report = report::Kind::DownlinkWaiting(wire::DownlinkWaiting { session });
            gateway.reports.push_back(report);
        }
        let mut arrivals = Vec::new();
        for packet in out.packets() {
            arrivals.push(Arrival::Network(from.clone(), packet.to_vec()));
        }
        for (to, datagram) in out.datagrams() {
            arrivals.extend(self.deliver(address, to.ip(), datagram, hops + 1));
        }
        arrivals
    }
}
