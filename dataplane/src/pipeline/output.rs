//! What the pipeline produces.

use std::{
    net::{IpAddr, SocketAddr},
    ops::Range,
};

use baton_proto as wire;

use super::{Record, SessionId, Verdict, meter::Charge, shortcuts::Edit};

macro_rules! counted {
    ($(#[$meta:meta])* $name:ident { $($(#[$doc:meta])* $variant:ident = $label:literal,)* }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum $name { $($(#[$doc])* $variant,)* }

        impl $name {
            pub const ALL: &[Self] = &[$(Self::$variant,)*];

            /// Its value as a metric label.
            pub fn label(self) -> &'static str {
                match self { $(Self::$variant => $label,)* }
            }
        }
    };
}

counted! {
    /// What became of a packet that was not dropped.
    Outcome {
        RelayedUplink = "relayed_uplink",
        SentDownlink = "sent_downlink",
        ToDataNetwork = "to_data_network",
        ToSubnet = "to_subnet",
        ToPeerGateway = "to_peer_gateway",
        DnsAnswered = "dns_answered",
        RouterAdvertised = "router_advertised",
        Buffered = "buffered",
        EndMarker = "end_marker",
        EchoAnswered = "echo_answered",
        ErrorIndication = "error_indication",
    }
}

counted! {
    /// Why a packet was dropped; `docs/troubleshooting.md` explains each.
    DropReason {
        NotConfigured = "not_configured",
        MalformedGtp = "malformed_gtp",
        UnexpectedMessage = "unexpected_message",
        UnsupportedExtension = "unsupported_extension",
        UnknownTeid = "unknown_teid",
        MalformedIp = "malformed_ip",
        SourceRouted = "source_routed",
        SpoofedSource = "spoofed_source",
        WrongDestination = "wrong_destination",
        NoSession = "no_session",
        NoUpstream = "no_upstream",
        SubnetForbidden = "subnet_forbidden",
        ClosedDestination = "closed_destination",
        UeToUe = "ue_to_ue",
        DataOff = "data_off",
        RateLimited = "rate_limited",
        TtlExpired = "ttl_expired",
        BufferFull = "buffer_full",
        BufferDiscarded = "buffer_discarded",
        TooBig = "too_big",
        SendFailed = "send_failed",
        NetworkDeviceFailed = "network_device_failed",
        Untranslatable = "untranslatable",
        UnknownPeer = "unknown_peer",
    }
}

/// What the operator should hear of.
#[derive(Debug, PartialEq)]
#[non_exhaustive]
pub enum News {
    /// One that is new, or that this gateway's own overload may hide, is in neither list.
    Neighbours {
        unreachable: Vec<IpAddr>,
        heard: Vec<IpAddr>,
    },
    /// A base station no longer has a session's endpoint.
    TunnelLost(SessionId, baton_gtpu::Endpoint),
}

/// A place in [`Output::datagrams`] or [`Output::packets`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Parcel {
    Datagram(usize),
    Packet(usize),
}

/// Packets to send, in order, and counts of what happened. Clearing it keeps its memory.
#[derive(Debug, Default)]
pub struct Output {
    bytes: Vec<u8>,
    datagrams: Vec<(SocketAddr, Range<usize>)>,
    packets: Vec<Range<usize>>,
    waiting: Vec<SessionId>,
    news: Vec<News>,
    records: Vec<Record>,
    edits: Vec<Edit>,
    sightings: Vec<(u64, wire::Sighting)>,
    pub(super) charges: Vec<(Parcel, Charge)>,
    outcomes: [u64; Outcome::ALL.len()],
    drops: [u64; DropReason::ALL.len()],
}

impl Output {
    /// UDP datagrams for base stations and gateways.
    pub fn datagrams(&self) -> impl Iterator<Item = (SocketAddr, &[u8])> {
        self.datagrams
            .iter()
            .map(|(to, range)| (*to, &self.bytes[range.clone()]))
    }

    /// IP packets for the kernel to route.
    pub fn packets(&self) -> impl Iterator<Item = &[u8]> {
        self.packets.iter().map(|range| &self.bytes[range.clone()])
    }

    /// Idle sessions that have begun to buffer.
    pub fn waiting(&self) -> &[SessionId] {
        &self.waiting
    }

    pub fn take_news(&mut self) -> Vec<News> {
        std::mem::take(&mut self.news)
    }

    /// Usage records that have closed.
    pub fn take_records(&mut self) -> Vec<Record> {
        std::mem::take(&mut self.records)
    }

    /// What to change in the fast path's maps, in order, once the packets have been sent.
    pub fn take_edits(&mut self) -> Vec<Edit> {
        std::mem::take(&mut self.edits)
    }

    /// Copies of packets, each with its tap. The shell gives them their time.
    pub fn take_sightings(&mut self) -> Vec<(u64, wire::Sighting)> {
        std::mem::take(&mut self.sightings)
    }

    pub fn count(&self, outcome: Outcome) -> u64 {
        self.outcomes[outcome as usize]
    }

    pub fn dropped(&self, reason: DropReason) -> u64 {
        self.drops[reason as usize]
    }

    pub fn clear(&mut self) {
        self.bytes.clear();
        self.datagrams.clear();
        self.packets.clear();
        self.waiting.clear();
        self.news.clear();
        self.records.clear();
        self.edits.clear();
        self.sightings.clear();
        self.charges.clear();
        self.outcomes.fill(0);
        self.drops.fill(0);
    }

    pub(super) fn record(&mut self, verdict: Verdict) {
        match verdict {
            Ok(outcome) => self.outcomes[outcome as usize] += 1,
            Err(reason) => self.drops[reason as usize] += 1,
        }
    }

    /// Queues whatever `write` appends, and returns it for last touches.
    pub(super) fn send(&mut self, to: SocketAddr, write: impl FnOnce(&mut Vec<u8>)) -> &mut [u8] {
        let start = self.bytes.len();
        write(&mut self.bytes);
        if self.bytes.len() > start {
            self.datagrams.push((to, start..self.bytes.len()));
        }
        &mut self.bytes[start..]
    }

    pub(super) fn deliver(&mut self, packet: &[u8]) -> &mut [u8] {
        let start = self.bytes.len();
        self.bytes.extend_from_slice(packet);
        self.packets.push(start..self.bytes.len());
        &mut self.bytes[start..]
    }

    /// How many datagrams and packets there are.
    pub(super) fn position(&self) -> (usize, usize) {
        (self.datagrams.len(), self.packets.len())
    }

    /// Copies of what has been queued since a position.
    pub(super) fn since(&self, (datagrams, packets): (usize, usize)) -> Vec<wire::Packet> {
        let copy = |peer, range: &Range<usize>| wire::Packet {
            peer,
            bytes: self.bytes[range.clone()].into(),
        };
        let sent = self.datagrams[datagrams..]
            .iter()
            .map(|(to, range)| copy(wire::encode_address(to.ip()), range));
        sent.chain(
            self.packets[packets..]
                .iter()
                .map(|range| copy(Vec::new(), range)),
        )
        .collect()
    }

    pub(super) fn sight(&mut self, tap: u64, sighting: wire::Sighting) {
        self.sightings.push((tap, sighting));
    }

    /// Ties usage to what has been queued since `position`, in case that cannot be sent.
    pub(super) fn note_charge(&mut self, (datagrams, packets): (usize, usize), charge: Charge) {
        if self.datagrams.len() > datagrams {
            self.charges.push((Parcel::Datagram(datagrams), charge));
        } else if self.packets.len() > packets {
            self.charges.push((Parcel::Packet(packets), charge));
        }
    }

    pub(super) fn edit(&mut self, edit: Edit) {
        self.edits.push(edit);
    }

    pub(super) fn tell(&mut self, news: News) {
        self.news.push(news);
    }

    pub(super) fn close(&mut self, record: Record) {
        self.records.push(record);
    }

    pub(super) fn report_waiting(&mut self, session: SessionId) {
        self.waiting.push(session);
    }
}
