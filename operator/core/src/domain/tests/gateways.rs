//! Pipelines, and the packets between them.

use std::{
    collections::{BTreeMap, VecDeque},
    net::{IpAddr, Ipv4Addr},
    time::Instant,
};

use baton_crds::{Address, Endpoint, GatewayName, Teid};
use baton_gateway::pipeline::{Config, Limits, Output, Pipeline};
use baton_gtpu::{Header, Kind, Message};
use baton_proto::{self as wire, report};

const STATION: [u8; 4] = [198, 18, 0, 11];

pub struct Gateway {
    pub address: Ipv4Addr,
    pub pipeline: Pipeline,
    pub updates: VecDeque<wire::Update>,
    pub reports: VecDeque<report::Kind>,
    /// It takes no new tunnel.
    pub refusing: bool,
    /// It reads no update.
    pub silent: bool,
    pub health: wire::Health,
    pub is_dismissed: bool,
    started: Instant,
    held: BTreeMap<String, wire::Session>,
}

#[derive(Default)]
pub struct Gateways(pub BTreeMap<GatewayName, Gateway>);

/// Where a packet ended up.
#[derive(Debug, PartialEq)]
pub enum Arrival {
    Network(GatewayName, Vec<u8>),
    Radio(Endpoint, Vec<u8>),
}

impl Gateways {
    pub fn add(&mut self, name: GatewayName) {
        let gateway = Gateway {
            address: Ipv4Addr::from_bits(
                Ipv4Addr::new(198, 18, 1, 0).to_bits() + self.0.len() as u32,
            ),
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

    pub fn tell_time(&mut self, now: jiff::Timestamp) {
        for gateway in self.0.values_mut() {
            gateway.pipeline.advance(
                gateway.started + now.as_duration().unsigned_abs(),
                &mut Output::default(),
            );
        }
    }

    pub fn get(&mut self, name: &GatewayName) -> &mut Gateway {
        self.0.get_mut(name).unwrap()
    }

    /// Applies a gateway's next update. Returns whether it had one.
    pub fn obey(&mut self, name: &GatewayName) -> bool {
        let (gateway, mut out) = (self.get(name), Output::default());
        let Some(mut update) = gateway.updates.pop_front_if(|_| !gateway.silent) else {
            return false;
        };
        if let Some(config) = &update.config {
            gateway
                .pipeline
                .configure(Config::parse(config, &[]).unwrap());
        }
        gateway.is_dismissed |= update.dismissed;
        let mut refusals = Vec::new();
        for session in update.put.iter_mut().filter(|_| gateway.refusing) {
            let old = gateway.held.get(&session.id).cloned();
            let old = old.unwrap_or(wire::Session {
                id: session.id.clone(),
                ..Default::default()
            });
            let teids = |hop: &wire::Hop| (hop.uplink_teid, hop.downlink_teid);
            if session
                .hops
                .iter()
                .any(|new| old.hops.iter().all(|hop| teids(hop) != teids(new)))
            {
                refusals.push(wire::Refusal {
                    session: session.id.clone(),
                    reason: "no room".into(),
                });
                *session = old;
            }
        }
        gateway
            .held
            .retain(|id, _| !update.snapshot && !update.remove.contains(id));
        gateway.held.extend(
            update
                .put
                .iter()
                .map(|session| (session.id.clone(), session.clone())),
        );
        let sequence = update.sequence;
        assert_eq!(
            gateway.pipeline.apply(update, &mut out),
            [],
            "{name} was given an address or a TEID twice"
        );
        gateway
            .reports
            .push_back(report::Kind::Ack(wire::Ack { sequence, refusals }));
        self.carry(name, &out, 0);
        true
    }

    pub fn send_up(&mut self, to: Endpoint, packet: &[u8]) -> Vec<Arrival> {
        let mut datagram = Vec::new();
        Header::new(Kind::G_PDU, baton_gtpu::Teid(to.teid.0))
            .encode(None, packet, &mut datagram)
            .unwrap();
        self.deliver(STATION.into(), to.address.0, &datagram, 0)
    }

    pub fn send_down(&mut self, at: &GatewayName, packet: &[u8]) -> Vec<Arrival> {
        let mut out = Output::default();
        self.get(at).pipeline.handle_packet(packet, &mut out);
        self.carry(at, &out, 0)
    }

    fn deliver(&mut self, from: IpAddr, to: IpAddr, datagram: &[u8], hops: usize) -> Vec<Arrival> {
        let message = Message::parse(datagram).unwrap();
        assert!(hops <= self.0.len(), "a packet is going round in a loop");
        let Some((name, gateway)) = self.0.iter_mut().find(|(_, gateway)| gateway.address == to)
        else {
            let endpoint = Endpoint {
                address: Address(to),
                teid: Teid(message.header.teid.0),
            };
            let arrival = Arrival::Radio(endpoint, message.payload.to_vec());
            return Vec::from_iter(Some(arrival).filter(|_| message.header.kind == Kind::G_PDU));
        };
        let (name, mut out) = (name.clone(), Output::default());
        gateway
            .pipeline
            .handle_datagram(datagram, (from, 2152).into(), &mut out);
        self.carry(&name, &out, hops)
    }

    fn carry(&mut self, from: &GatewayName, out: &Output, hops: usize) -> Vec<Arrival> {
        let waiting = out.waiting().iter().map(|id| wire::DownlinkWaiting {
            session: id.to_string(),
        });
        self.get(from)
            .reports
            .extend(waiting.map(report::Kind::DownlinkWaiting));
        let mut arrivals: Vec<_> = out
            .packets()
            .map(|packet| Arrival::Network(from.clone(), packet.to_vec()))
            .collect();
        for (to, datagram) in out.datagrams() {
            let address = self.get(from).address.into();
            arrivals.extend(self.deliver(address, to.ip(), datagram, hops + 1));
        }
        arrivals
    }
}
