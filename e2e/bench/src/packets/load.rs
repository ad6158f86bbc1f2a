//! Sending packets as fast as a contender delivers them, or at a fixed rate.

use std::{
    fmt,
    io::IoSlice,
    net::Ipv4Addr,
    os::fd::AsRawFd,
    sync::atomic::Ordering::Relaxed,
    time::{Duration, Instant},
};

use anyhow::Result;
use baton_e2e::testbed::{EGRESS, GATEWAY, INTERNET, RADIO, Side, Tap, g_pdu, udp};
use baton_gtpu::PORT;
use nix::sys::socket::{LinkAddr, MsgFlags, MultiHeaders, sendmmsg};

use super::{
    MANY,
    contender::{Contender, Kind},
    rules::{OFFICE, Phone, SERVER},
};
use crate::figures::timed;

const BATCH: usize = 16;
/// The most packets on their way, so that a default socket buffer drops none and no work is wasted.
const WINDOW: u64 = 80;
/// After this long, those that are missing count as lost.
const SILENCE: Duration = Duration::from_millis(200);
const ETHERNET: usize = 14;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Way {
    Uplink,
    Downlink,
    RelayUplink,
    RelayDownlink,
    Breakout,
    NatUplink,
    NatDownlink,
}

#[derive(Clone, Copy)]
pub struct Scenario {
    pub way: Way,
    /// Of the user's IP packet.
    pub bytes: usize,
    pub sessions: u32,
    pub servers: u32,
    /// Packets a second, sent whatever becomes of them.
    pub pace: Option<f64>,
}

#[derive(Debug)]
pub struct Turn {
    pub sent: u64,
    pub delivered: u64,
    seconds: f64,
    busy_seconds: f64,
}

impl Scenario {
    pub const PLAIN: Self = Self {
        way: Way::Uplink,
        bytes: 64,
        sessions: 1,
        servers: 1,
        pace: None,
    };

    pub fn all() -> Vec<Self> {
        let usual = [Way::Uplink, Way::Downlink, Way::RelayUplink];
        let rest = [
            Way::RelayDownlink,
            Way::Breakout,
            Way::NatUplink,
            Way::NatDownlink,
        ];
        let mut all = Vec::from_iter(
            usual
                .into_iter()
                .chain(rest)
                .map(|way| Self { way, ..Self::PLAIN }),
        );
        all.extend(usual.map(|way| Self {
            way,
            bytes: 1400,
            ..Self::PLAIN
        }));
        all.extend(usual.map(|way| Self {
            way,
            sessions: MANY,
            ..Self::PLAIN
        }));
        all.push(Self {
            servers: 65_000,
            ..Self::PLAIN
        });
        all
    }
}

impl fmt::Display for Scenario {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ways = [
            "uplink",
            "downlink",
            "relay up",
            "relay down",
            "breakout",
            "NAT up",
            "NAT down",
        ];
        write!(f, "{}, {} B", ways[self.way as usize], self.bytes)?;
        let counts = [(self.sessions, "sessions"), (self.servers, "servers")];
        counts
            .into_iter()
            .filter(|(count, _)| *count > 1)
            .try_for_each(|(count, what)| write!(f, ", {},000 {what}", count / 1000))
    }
}

impl Turn {
    /// In nanoseconds of the whole machine.
    pub fn cost(&self) -> f64 {
        self.busy_seconds * 1e9 / self.delivered as f64
    }

    pub fn rate(&self) -> f64 {
        self.delivered as f64 / self.seconds
    }
}

/// A frame, and where in it the parts that vary are.
struct Template {
    frame: Vec<u8>,
    /// The user's IP header.
    inner: usize,
    is_uplink: bool,
    teid: Option<usize>,
}

impl Contender {
    pub fn carry(&self, scenario: &Scenario, span: Duration) -> Result<Turn> {
        if scenario.way == Way::NatDownlink {
            // It makes the binding.
            self.carry(
                &Scenario {
                    way: Way::NatUplink,
                    ..*scenario
                },
                Duration::ZERO,
            )?;
        }
        let is_uplink = !matches!(
            scenario.way,
            Way::Downlink | Way::RelayDownlink | Way::NatDownlink
        );
        let tap = Tap::open(
            &self.testbed,
            if is_uplink {
                Side::Radio
            } else {
                Side::Internet
            },
            false,
        )?;
        let template = self.template(scenario, &tap, is_uplink);
        // In an order that no prefetcher follows, worked out beforehand so that each contender's sender does the same.
        let phones = Vec::from_iter((0..u64::from(scenario.sessions)).map(|n| {
            self.phone(
                scenario.way,
                (n * 61_803 % u64::from(scenario.sessions)) as u32,
            )
        }));
        let (mut phones, mut servers) = (phones.iter().cycle(), (0..scenario.servers).cycle());
        let mut frames = [(); BATCH].map(|()| template.frame.clone());
        let mut headers = MultiHeaders::<LinkAddr>::preallocate(BATCH, None);
        let first = self.arrivals.load(Relaxed);
        let delivered = || self.arrivals.load(Relaxed) - first;
        let (sent, seconds, busy_seconds) = timed(|| {
            let (began, mut sent, mut written_off) = (Instant::now(), 0, 0);
            loop {
                for ((frame, phone), server) in frames.iter_mut().zip(&mut phones).zip(&mut servers)
                {
                    template.fill(frame, scenario.way, *phone, server);
                }
                let slices = frames.each_ref().map(|frame| [IoSlice::new(frame)]);
                sent += sendmmsg(
                    tap.socket.as_raw_fd(),
                    &mut headers,
                    &slices,
                    [None; BATCH],
                    [],
                    MsgFlags::empty(),
                )?
                .count() as u64;
                let (now, missing) = (Instant::now(), || {
                    (sent - written_off).saturating_sub(delivered())
                });
                let is_over = now - began >= span;
                if let Some(pace) = scenario.pace.filter(|_| !is_over) {
                    std::thread::sleep(
                        Duration::from_secs_f64(sent as f64 / pace).saturating_sub(now - began),
                    );
                    continue;
                }
                while missing() > if is_over { 0 } else { WINDOW - BATCH as u64 }
                    && now.elapsed() < SILENCE
                {
                    std::thread::sleep(Duration::from_micros(20));
                }
                if is_over {
                    return Ok(sent);
                } else if missing() > WINDOW - BATCH as u64 {
                    written_off += missing();
                }
            }
        })?;
        Ok(Turn {
            sent,
            delivered: delivered(),
            seconds,
            busy_seconds,
        })
    }

    fn template(&self, scenario: &Scenario, tap: &Tap, is_uplink: bool) -> Template {
        let mut packet = udp((SERVER, 9), (SERVER, 9), &vec![0; scenario.bytes - 28]);
        let is_tunnelled =
            !matches!(self.kind, Kind::Router) && (is_uplink || scenario.way == Way::RelayDownlink);
        if is_tunnelled {
            packet = udp(
                (if is_uplink { RADIO } else { INTERNET }, PORT),
                (GATEWAY, PORT),
                &g_pdu(0, &packet),
            );
            packet[26..28].fill(0);
        }
        let inner = ETHERNET + packet.len() - scenario.bytes;
        Template {
            frame: tap.frame(&packet),
            inner,
            is_uplink,
            teid: is_tunnelled.then(|| inner - 4),
        }
    }
}

impl Template {
    fn fill(&self, frame: &mut [u8], way: Way, Phone(teid, address): Phone, server: u32) {
        if let Some(at) = self.teid {
            frame[at..at + 4].copy_from_slice(&(teid - u32::from(!self.is_uplink)).to_be_bytes());
        }
        let server = if way == Way::Breakout {
            OFFICE
        } else {
            Ipv4Addr::from_bits(SERVER.to_bits() + server)
        };
        let phone = if way == Way::NatDownlink {
            EGRESS
        } else {
            address
        };
        let addresses = if self.is_uplink {
            [phone, server]
        } else {
            [server, phone]
        }
        .map(|address| address.octets());
        let packet = &mut frame[self.inner..];
        packet[12..20].copy_from_slice(addresses.as_flattened());
        // The IP header's checksum, and UDP's, whose payload is zeros and whose length counts twice.
        for (at, words, extra) in [
            (10, 0..20, [0; 4]),
            (26, 12..28, [0, 17, packet[24], packet[25]]),
        ] {
            packet[at..at + 2].fill(0);
            let words = packet[words]
                .as_chunks()
                .0
                .iter()
                .chain(extra.as_chunks().0);
            let sum: u32 = words.map(|word| u32::from(u16::from_be_bytes(*word))).sum();
            let sum = (sum & 0xffff) + (sum >> 16);
            packet[at..at + 2].copy_from_slice(&(!(sum + (sum >> 16)) as u16).to_be_bytes());
        }
    }
}
