//! Sends one turn's packets: as fast as a contender delivers them, or at a fixed rate.

use std::{
    io::IoSlice,
    iter::Cycle,
    ops::Range,
    os::fd::AsRawFd,
    slice,
    sync::atomic::{AtomicU64, Ordering},
    thread,
    time::{Duration, Instant},
};

use anyhow::Result;
use baton_e2e::testbed::{Side, Tap};
use nix::sys::socket::{LinkAddr, MsgFlags, MultiHeaders, sendmmsg};

use super::{
    contender::Contender,
    frames::FrameTemplate,
    scenario::{Scenario, Traffic},
    sessions::Ue,
};
use crate::machine::timed;

/// How many packets one system call sends.
const BATCH: usize = 16;
/// The most packets in flight, so that a default socket buffer drops none and no work is wasted.
const WINDOW: u64 = 80;
/// The most packets in flight that leave room in the window for another batch.
const SEND_THRESHOLD: u64 = WINDOW - BATCH as u64;
/// How long the sender waits for packets in flight before it counts them as lost.
const LOSS_TIMEOUT: Duration = Duration::from_millis(200);
/// How often the sender reads the count of arrivals while it waits.
const POLL_INTERVAL: Duration = Duration::from_micros(20);
/// The step from one packet's session to the next, which gives an order that no prefetcher follows.
const SESSION_STRIDE: u64 = 61_803;

/// The result of one turn.
#[derive(Debug)]
pub struct Turn {
    pub sent: u64,
    pub delivered: u64,
    seconds: f64,
    /// The time that processors were busy, summed over all of them.
    busy_seconds: f64,
}

impl Turn {
    /// The whole machine's processor time for each packet delivered.
    pub fn nanoseconds_per_packet(&self) -> f64 {
        self.busy_seconds * 1e9 / self.delivered as f64
    }

    /// The rate of deliveries.
    pub fn packets_per_second(&self) -> f64 {
        self.delivered as f64 / self.seconds
    }
}

/// Sends a scenario's packets through a contender for `duration`, and at least one batch of them.
pub fn run_turn(contender: &Contender, scenario: &Scenario, duration: Duration) -> Result<Turn> {
    if scenario.traffic == Traffic::NatDownlink {
        // One batch of uplink makes the NAT binding that downlink needs.
        let uplink = Scenario {
            traffic: Traffic::NatUplink,
            ..*scenario
        };
        run_turn(contender, &uplink, Duration::ZERO)?;
    }

    let side = if scenario.traffic.is_uplink() {
        Side::Radio
    } else {
        Side::Internet
    };
    let tap = Tap::open(&contender.testbed, side, false)?;
    let template = FrameTemplate::new(contender, scenario, &tap);
    let ues = scattered_ues(contender, scenario);
    let mut sender = Sender {
        tap,
        frames: std::array::from_fn(|_| template.frame.clone()),
        template,
        headers: MultiHeaders::preallocate(BATCH, None),
        ues: ues.iter().cycle(),
        servers: (0..scenario.servers).cycle(),
        arrivals: contender.arrivals,
        arrivals_before: contender.arrivals.load(Ordering::Relaxed),
        sent: 0,
        lost: 0,
    };
    let timing = timed(|| sender.run(scenario.fixed_rate, duration))?;
    Ok(Turn {
        sent: sender.sent,
        delivered: sender.delivered(),
        seconds: timing.seconds,
        busy_seconds: timing.busy_seconds,
    })
}

/// The scenario's UEs, in the order in which they send.
///
/// This is worked out before the turn, so that the sender does the same work for every contender.
fn scattered_ues(contender: &Contender, scenario: &Scenario) -> Vec<Ue> {
    let sessions = u64::from(scenario.sessions);
    (0..sessions)
        .map(|position| (position * SESSION_STRIDE % sessions) as u32)
        .map(|number| contender.ue(scenario.traffic, number))
        .collect()
}

/// The state of one turn's sending. It allocates nothing once it is made.
struct Sender<'a> {
    tap: Tap,
    template: FrameTemplate,
    /// The frames of one batch, which are rewritten for each batch.
    frames: [Vec<u8>; BATCH],
    headers: MultiHeaders<LinkAddr>,
    ues: Cycle<slice::Iter<'a, Ue>>,
    servers: Cycle<Range<u32>>,
    /// The sink's count of packets.
    arrivals: &'a AtomicU64,
    /// That count at the start of the turn.
    arrivals_before: u64,
    sent: u64,
    /// The packets that were given up on, and no longer take up the window.
    lost: u64,
}

impl Sender<'_> {
    /// Sends batches for `duration`, and then waits for the last packets to arrive.
    fn run(&mut self, fixed_rate: Option<f64>, duration: Duration) -> Result<()> {
        let start = Instant::now();
        loop {
            self.send_batch()?;
            let now = Instant::now();
            let elapsed = now - start;
            if elapsed >= duration {
                self.wait_until_in_flight(0, now);
                return Ok(());
            }
            if let Some(rate) = fixed_rate {
                let next_batch_at = Duration::from_secs_f64(self.sent as f64 / rate);
                thread::sleep(next_batch_at.saturating_sub(elapsed));
                continue;
            }
            self.wait_until_in_flight(SEND_THRESHOLD, now);
            if self.in_flight() > SEND_THRESHOLD {
                self.lost += self.in_flight();
            }
        }
    }

    /// Sends one packet for each of the next [`BATCH`] UEs.
    fn send_batch(&mut self) -> Result<()> {
        let endpoints = (&mut self.ues).zip(&mut self.servers);
        for (frame, (ue, server)) in self.frames.iter_mut().zip(endpoints) {
            self.template.fill(frame, *ue, server);
        }
        let slices = self.frames.each_ref().map(|frame| [IoSlice::new(frame)]);
        let results = sendmmsg(
            self.tap.socket.as_raw_fd(),
            &mut self.headers,
            &slices,
            [None; BATCH],
            [],
            MsgFlags::empty(),
        )?;
        self.sent += results.count() as u64;
        Ok(())
    }

    /// Waits until at most `limit` packets are in flight, or [`LOSS_TIMEOUT`] after `sent_at`.
    fn wait_until_in_flight(&self, limit: u64, sent_at: Instant) {
        while self.in_flight() > limit && sent_at.elapsed() < LOSS_TIMEOUT {
            thread::sleep(POLL_INTERVAL);
        }
    }

    /// The packets that have been sent, and have neither arrived nor been given up on.
    fn in_flight(&self) -> u64 {
        (self.sent - self.lost).saturating_sub(self.delivered())
    }

    /// The packets that have reached the sink in this turn.
    fn delivered(&self) -> u64 {
        self.arrivals.load(Ordering::Relaxed) - self.arrivals_before
    }
}
