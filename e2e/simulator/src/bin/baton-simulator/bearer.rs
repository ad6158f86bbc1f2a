//! One session's packets, between a phone and the base stations that have a context for it.
//!
//! A prepared handover keeps packets in order as TS 36.300 clause 10.1.2.2 describes. The source
//! station forwards the downlink that it can no longer deliver, and then the End Marker (TS 29.281
//! clause 7.3.2). The target station delivers forwarded packets first, and holds those from the
//! new path until the End Marker has come.

use std::{
    collections::{BTreeMap, VecDeque},
    sync::Arc,
};

use baton_crds::{Endpoint, Name, Path, System};
use baton_gtpu::{Direction, Kind, Message, SessionContainer};

use crate::{
    device::Device,
    station::{Station, Tunnel},
};

/// The number of packets that a [`PacketQueue`] holds.
const MAX_QUEUED_PACKETS: usize = 16_384;

/// The user plane of one session: an EPS bearer, or a PDU session with one QoS flow.
#[derive(Default)]
pub struct Bearer {
    /// The phone's TUN device for the session.
    pub device: Option<Arc<Device>>,
    /// The session's context at each base station, by the station's name.
    pub contexts: BTreeMap<Name, BearerContext>,
    /// The uplink that the phone keeps until it may send.
    pub unsent_uplink: PacketQueue,
}

/// The state that one base station holds for one session.
pub struct BearerContext {
    /// The namespace of the control domain that the station is in.
    pub namespace: String,
    /// The tunnel on which the station receives downlink from the path's first hop.
    pub downlink_tunnel: Tunnel,
    /// The first hop's uplink endpoint, once the station knows it.
    pub uplink: Option<Endpoint>,
    /// The radio system of the session's path through this station.
    system: System,
    /// The session's QoS flow, which only 5GS has.
    qfi: Option<u8>,
    /// The packets from `downlink_tunnel` that have not been delivered or forwarded.
    downlink: PacketQueue,

    /// The tunnel on which a handover's target receives what the source forwards.
    pub forwarding_tunnel: Option<Tunnel>,
    /// The packets from `forwarding_tunnel` that have not been delivered.
    forwarded_downlink: PacketQueue,
    /// Whether a handover's target expects more from the source, so that new packets must wait.
    pub awaits_end_marker: bool,

    /// Whether the phone has left this station.
    pub phone_has_left: bool,
    /// The endpoint to which a handover's source forwards downlink once the phone has left.
    forward_to: Option<Endpoint>,
    /// Whether an End Marker came on `downlink_tunnel`, and has yet to be forwarded.
    holds_end_marker: bool,
}

/// A queue of packets that drops new ones when it is full.
#[derive(Default)]
pub struct PacketQueue(VecDeque<Vec<u8>>);

impl PacketQueue {
    /// Adds a copy of a packet, unless the queue is full.
    pub fn push(&mut self, packet: &[u8]) {
        if self.0.len() < MAX_QUEUED_PACKETS {
            self.0.push_back(packet.to_vec());
        }
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Takes the oldest packet.
    fn pop(&mut self) -> Option<Vec<u8>> {
        self.0.pop_front()
    }
}

impl Bearer {
    /// Moves every queued packet that can move while the phone hears the station `audible`.
    ///
    /// Without `stations_buffer`, a station discards the downlink that comes before the phone does.
    pub fn flush(&mut self, audible: Option<&Name>, stations_buffer: bool) {
        for (station, context) in &mut self.contexts {
            if context.phone_has_left {
                context.forward_downlink();
            } else if Some(station) == audible
                && let Some(device) = &self.device
            {
                context.exchange_with_phone(device, &mut self.unsent_uplink);
            } else if !stations_buffer {
                context.forwarded_downlink = PacketQueue::default();
                context.downlink = PacketQueue::default();
            }
        }
    }
}

impl BearerContext {
    /// A context that receives downlink on this tunnel, and has no path yet.
    pub fn new(namespace: &str, downlink_tunnel: Tunnel) -> Self {
        Self {
            namespace: namespace.to_owned(),
            downlink_tunnel,
            uplink: None,
            system: System::Eps,
            qfi: None,
            downlink: PacketQueue::default(),
            forwarding_tunnel: None,
            forwarded_downlink: PacketQueue::default(),
            awaits_end_marker: false,
            phone_has_left: false,
            forward_to: None,
            holds_end_marker: false,
        }
    }

    /// Takes the uplink endpoint, the radio system and the QoS flow from a path in the UE's status.
    pub fn set_path(&mut self, path: &Path) {
        self.uplink = Some(path.uplink);
        self.system = path.system();
        self.qfi = path.qfi;
    }

    /// Sets the endpoint to which downlink is forwarded once the phone has left.
    pub fn set_forwarding_endpoint(&mut self, endpoint: Option<Endpoint>) {
        if self.forward_to != endpoint {
            self.forward_to = endpoint;
            // An End Marker that came before this handover must not end its forwarding.
            self.holds_end_marker = false;
        }
    }

    /// Takes a GTP-U message that a station received, if it is for one of this context's tunnels.
    pub fn receive(&mut self, station: &Station, message: &Message) {
        // A gNB cannot map a packet to a radio bearer without the QFI in its PDU Session Container
        // (TS 38.415).
        if self.system == System::FiveGs && message.extensions.session_container().is_none() {
            return;
        }
        let teid = message.header.teid;
        if let Some(tunnel) = &self.forwarding_tunnel
            && tunnel.matches(station, teid)
        {
            match message.header.kind {
                Kind::G_PDU => self.forwarded_downlink.push(message.payload),
                Kind::END_MARKER => self.awaits_end_marker = false,
                _ => {}
            }
        } else if self.downlink_tunnel.matches(station, teid) {
            match message.header.kind {
                Kind::G_PDU => self.downlink.push(message.payload),
                Kind::END_MARKER => self.holds_end_marker = true,
                _ => {}
            }
        }
    }

    /// Delivers downlink to a phone that hears this station, and sends the phone's uplink on.
    fn exchange_with_phone(&mut self, device: &Device, unsent_uplink: &mut PacketQueue) {
        while let Some(packet) = self.forwarded_downlink.pop() {
            device.write(&packet);
        }
        // Uplink waits too. The End Marker comes up the old path behind the last uplink packet, so
        // nothing that is sent after it can overtake.
        if self.awaits_end_marker {
            return;
        }
        while let Some(packet) = self.downlink.pop() {
            device.write(&packet);
        }
        let Some(uplink) = self.uplink else {
            return;
        };
        while let Some(packet) = unsent_uplink.pop() {
            self.send(Kind::G_PDU, uplink, Direction::Uplink, &packet);
        }
    }

    /// Forwards all queued downlink to a handover's target, and then the End Marker if it has come.
    fn forward_downlink(&mut self) {
        while let Some(packet) = self.forwarded_downlink.pop() {
            self.forward(Kind::G_PDU, &packet);
        }
        while let Some(packet) = self.downlink.pop() {
            self.forward(Kind::G_PDU, &packet);
        }
        if self.holds_end_marker {
            self.holds_end_marker = false;
            self.forward(Kind::END_MARKER, &[]);
        }
    }

    /// Forwards one message to a handover's target. Without forwarding, the message is lost.
    fn forward(&self, kind: Kind, payload: &[u8]) {
        if let Some(target) = self.forward_to {
            self.send(kind, target, Direction::Downlink, payload);
        }
    }

    /// Sends a GTP-U message from this station, with a PDU Session Container if there is a QFI.
    fn send(&self, kind: Kind, to: Endpoint, direction: Direction, payload: &[u8]) {
        let container = self.qfi.map(|qfi| SessionContainer::new(direction, qfi));
        let station = &self.downlink_tunnel.station;
        station.send(kind, to, container, payload);
    }
}
