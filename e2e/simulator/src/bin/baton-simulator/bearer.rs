//! One session's packets, between a phone and the base stations that know of it.

use std::{
    collections::{BTreeMap, VecDeque},
    sync::Arc,
};

use baton_crds::{Endpoint, Name};
use baton_gtpu::{Direction, Kind, Message};

use crate::{
    device::Device,
    station::{Station, Tunnel},
};

const MAX_QUEUED: usize = 16_384;

#[derive(Default)]
pub struct Bearer {
    pub device: Option<Arc<Device>>,
    /// By base station.
    pub legs: BTreeMap<Name, Leg>,
    /// Uplink that the phone keeps until it may send.
    pub unsent: Queue,
}

/// What one base station holds for the session.
pub struct Leg {
    /// The control domain that the station is in.
    pub namespace: String,
    pub tunnel: Tunnel,
    /// At a handover's target: where the source's leftover downlink comes in.
    pub forwarding: Option<Tunnel>,
    /// At a handover's target: more may come from the source, so new packets must wait.
    pub awaits_marker: bool,
    /// At a handover's source: where downlink goes once the phone has left.
    forward_to: Option<Endpoint>,
    pub uplink: Option<Endpoint>,
    /// Set at a 5GS station.
    pub qfi: Option<u8>,
    pub left: bool,
    forwarded: Queue,
    held: Queue,
    marker_held: bool,
}

#[derive(Default)]
pub struct Queue(VecDeque<Vec<u8>>);

impl Queue {
    pub fn push(&mut self, packet: &[u8]) {
        if self.0.len() < MAX_QUEUED {
            self.0.push_back(packet.to_vec());
        }
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl Bearer {
    /// Moves every packet that can move while the phone hears the station `at`.
    pub fn pump(&mut self, at: Option<&Name>, buffering: bool) {
        for (station, leg) in &mut self.legs {
            if leg.left {
                leg.pass_on();
            } else if let Some(device) = self.device.as_ref().filter(|_| Some(station) == at) {
                leg.forwarded
                    .0
                    .drain(..)
                    .for_each(|packet| device.write(&packet));
                if leg.awaits_marker {
                    continue;
                }
                leg.held
                    .0
                    .drain(..)
                    .for_each(|packet| device.write(&packet));
                // The End Marker came up the old path behind the last uplink, so none can be overtaken.
                if let Some(uplink) = leg.uplink {
                    let flow = leg.qfi.map(|qfi| (Direction::Uplink, qfi));
                    let send = |packet: Vec<u8>| {
                        leg.tunnel.station.send(Kind::G_PDU, uplink, flow, &packet)
                    };
                    self.unsent.0.drain(..).for_each(send);
                }
            } else if !buffering {
                (leg.forwarded, leg.held) = Default::default();
            }
        }
    }
}

impl Leg {
    pub fn new(namespace: &str, tunnel: Tunnel) -> Self {
        Self {
            namespace: namespace.to_owned(),
            tunnel,
            forwarding: None,
            awaits_marker: false,
            forward_to: None,
            uplink: None,
            qfi: None,
            left: false,
            forwarded: Queue::default(),
            held: Queue::default(),
            marker_held: false,
        }
    }

    pub fn forward_to(&mut self, endpoint: Option<Endpoint>) {
        if std::mem::replace(&mut self.forward_to, endpoint) != endpoint {
            self.marker_held = false;
        }
    }

    /// Takes a message if it is for one of this leg's tunnels.
    pub fn receive(&mut self, station: &Station, message: &Message) {
        let is_for = |tunnel: &Tunnel| {
            tunnel.teid == message.header.teid && std::ptr::eq(&*tunnel.station, station)
        };
        let forwarded = self.forwarding.as_ref().is_some_and(is_for);
        // A gNB cannot map a packet to a radio bearer without its QFI.
        let unmapped = self.qfi.is_some() && message.extensions.session_container().is_none();
        if unmapped || !(forwarded || is_for(&self.tunnel)) {
            return;
        }
        match (message.header.kind, forwarded) {
            (Kind::G_PDU, true) => self.forwarded.push(message.payload),
            (Kind::G_PDU, false) => self.held.push(message.payload),
            (Kind::END_MARKER, true) => self.awaits_marker = false,
            (Kind::END_MARKER, false) => self.marker_held = true,
            _ => {}
        }
    }

    /// Without forwarding, what reaches a station that the phone has left is lost.
    fn pass_on(&mut self) {
        let packets = self.forwarded.0.drain(..).chain(self.held.0.drain(..));
        let marker =
            std::mem::take(&mut self.marker_held).then_some((Kind::END_MARKER, Vec::new()));
        let flow = self.qfi.map(|qfi| (Direction::Downlink, qfi));
        for (kind, packet) in packets.map(|packet| (Kind::G_PDU, packet)).chain(marker) {
            if let Some(to) = self.forward_to {
                self.tunnel.station.send(kind, to, flow, &packet);
            }
        }
    }
}
