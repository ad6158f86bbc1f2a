//! Keeping a session's packets in order between the fast path and the pipeline.
//!
//! A punted packet waits in a socket or in the TUN device until the pipeline reads it. If the fast
//! path forwarded the session's next packet meanwhile, that one would overtake it.
//!
//! # The punt count
//!
//! Each direction of a session has a count in shared memory, `Counters::punted`.
//!
//! 1. The fast path adds one before it punts a packet (`count_punt` in `bpf/meter.h`).
//! 2. While the count is not zero, the fast path punts every packet, and counts those too
//!    (`must_punt`). They queue up behind the first.
//! 3. The pipeline notes each packet that it reads ([`PuntOrder::note_handled`]), but subtracts it
//!    only after the batch's output has been sent ([`PuntOrder::finish_batch`]).
//!
//! So the count is zero only when every punted packet has left the gateway, and only then does the
//! fast path forward again. The pipeline has one thread, and keeps the order of its queues.
//!
//! A packet can also reach the pipeline uncounted, as one does that came in on an interface without
//! the programs. The pipeline cannot tell, so it never takes the count below zero.
//!
//! # When the count does not come down
//!
//! A count that stays above zero keeps the session off the fast path.
//!
//! - **A punted packet was lost**, perhaps in a full socket. The count alone does not show that,
//!   since a busy session always has some packets on their way. So the pipeline samples the count
//!   before it reads. If the read then empties the queues, every sampled packet should have been
//!   in it. A *shortfall* may still be a packet between the program and the queue, but that one
//!   comes with a later read. So after [`SHORTFALLS_BEFORE_WRITE_OFF`] shortfalls in a row, the
//!   smallest of them is taken for lost, and subtracted.
//! - **No punted packet arrives at all**, as when a firewall drops them. The pipeline then never
//!   hears of the session, while rule 2 sends all of its traffic the same way. So the pipeline goes
//!   round the counts, and resets one of which it has read no packet for [`STALL_TIMEOUT`].
//! - **The pipeline is overloaded**, and never catches up because rule 2 sends it all of the
//!   session's traffic. After [`OVERLOADED_RUNS_BEFORE_RESET`] runs of the session's packets in
//!   such batches, the count is reset. That lets packets overtake once, which is better than
//!   staying overloaded.
//! - **The pipeline has died.** The fast path ignores the count once the daemon's heartbeat,
//!   `SharedState::alive_until`, has run out.
//!
//! # When a session's rules change
//!
//! No packet may go down an old tunnel after its End Marker, be counted in the wrong usage record,
//! or see a half-written forwarding entry. So the session is *held* in the pipeline for the change.
//! Its traffic does not stop: the pipeline forwards all of it meanwhile.
//!
//! 1. When the update is staged, [`PuntOrder::hold`] sets `PuntFlags::RULE_CHANGE`. From then on
//!    the fast path punts the session's packets, and counts them as above.
//! 2. A packet may have passed that check just before. The fast path stamps `Counters::last_used`
//!    before each check, so a recent stamp tells of that risk. The daemon then waits until every
//!    running program has finished (`StagedUpdate::needs_pause`). A quiet session needs no wait.
//! 3. The update is committed. The daemon sends the End Markers and buffered packets, and then
//!    updates the maps.
//! 4. [`PuntOrder::finish_batch`] clears the flag. Packets that were punted meanwhile are still in
//!    the count, so none is overtaken.

use std::{
    sync::atomic::Ordering::SeqCst,
    time::{Duration, Instant},
};

use baton_gtpu::Direction;
use foldhash::HashMap;

use super::forwarding;
use crate::{
    layout::{Counters, PuntFlags},
    metering::Meters,
    rules::{Session, Slot},
};

/// How many samples in a row must fall short before the missing packets are taken for lost.
const SHORTFALLS_BEFORE_WRITE_OFF: u32 = 16;
/// How many runs of a session's packets may be read without emptying the queues before its count is
/// reset. By then the pipeline will never catch up, because the fast path punts everything to it.
const OVERLOADED_RUNS_BEFORE_RESET: u32 = 4096;
/// How long a count may stay above zero while none of its packets comes.
const STALL_TIMEOUT: Duration = Duration::from_millis(200);
/// The time between two steps of the search for such counts.
const SCAN_INTERVAL: Duration = Duration::from_millis(10);
/// How many sessions' counts one step looks at. It is few enough to delay no packet noticeably.
const SLOTS_PER_SCAN: u32 = 512;

/// The pipeline's side of the protocol.
#[derive(Default)]
pub struct PuntOrder {
    /// The packets of this batch, which have been handled but not sent.
    handled: Vec<HandledRun>,
    /// The counts that were still above zero after their last packets were subtracted.
    backlogs: HashMap<CountId, Backlog>,
    /// The counts that the search has found above zero, and when, until a packet of theirs is read.
    stalled: HashMap<CountId, Instant>,
    /// The slot at which the search goes on.
    next_slot_to_scan: u32,
    /// When the search last took a step.
    scanned_at: Option<Instant>,
    /// How many punted packets have been taken for lost.
    lost: u64,
    /// Whether the last batch emptied the queues. Only then are the counts sampled for the next.
    were_queues_empty: bool,
    /// The sessions that are held for an update that is staged.
    held: Vec<Slot>,
    /// The sessions that are held for an update that is committed, until its output has been sent.
    releasing: Vec<Slot>,
}

/// Names the punt count of one direction of one session.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct CountId {
    slot: Slot,
    is_uplink: bool,
}

/// Consecutive packets of a batch that belong to one count.
struct HandledRun {
    id: CountId,
    packets: u32,
}

/// What is known of a count that does not come down to zero.
#[derive(Default)]
struct Backlog {
    /// The count as it was sampled before this batch was read, less the packets that the batch
    /// held. It is `None` in a batch without a sample.
    shortfall: Option<u32>,
    /// How many samples in a row have fallen short.
    shortfalls_in_a_row: u32,
    /// The smallest of those shortfalls.
    smallest_shortfall: u32,
    /// How many runs of this count's packets were in batches that left more packets in the queues.
    overloaded_runs: u32,
}

impl PuntOrder {
    /// Samples the counts that have a backlog. Call it before the queues are read.
    pub fn begin_batch(&mut self, meters: &Meters) {
        if !self.were_queues_empty {
            return;
        }
        for (id, backlog) in &mut self.backlogs {
            backlog.shortfall = Some(id.counters(meters).punted.load(SeqCst));
        }
    }

    /// Notes that the pipeline has read one of a session's packets, whatever becomes of it.
    pub fn note_handled(&mut self, slot: Slot, direction: Direction) {
        let id = CountId {
            slot,
            is_uplink: direction == Direction::Uplink,
        };
        match self.handled.last_mut() {
            Some(run) if run.id == id => run.packets += 1,
            _ => self.handled.push(HandledRun { id, packets: 1 }),
        }
    }

    /// Lets the fast path go on. Call it after the output has been sent and the maps updated.
    ///
    /// `are_queues_empty` says that the batch's read left nothing in the queues.
    pub fn finish_batch(&mut self, are_queues_empty: bool, meters: &Meters) {
        self.subtract_handled(are_queues_empty, meters);
        if self.were_queues_empty {
            self.write_off_lost_packets(are_queues_empty, meters);
        }
        if are_queues_empty {
            self.reset_stalled_counts(meters);
        }
        self.were_queues_empty = are_queues_empty;
        for slot in self.releasing.drain(..) {
            meters.set_punt_flags(slot, PuntFlags::RULE_CHANGE, false);
        }
    }

    /// How many punted packets have been taken for lost so far.
    pub fn lost(&self) -> u64 {
        self.lost
    }

    /// Has a session's packets punted, if it is about to end or change in a way that the fast path
    /// could see. Returns whether some may still be in the fast path.
    pub fn hold(&mut self, old: &Session, new: Option<&Session>, meters: &Meters) -> bool {
        if !meters.is_offloaded(old.slot) {
            return false;
        }
        // Entries that are only added or removed need no hold.
        if let Some(new) = new
            && new.policy == old.policy
            && !forwarding::any_entry_differs(old, new)
        {
            return false;
        }
        self.held.push(old.slot);
        // The flag is set before the stamp is read, and the fast path does the reverse. The fast
        // path has no fence between the two, so the first packet after a quiet spell can in
        // principle miss both, within the nanoseconds that its store is buffered.
        meters.set_punt_flags(old.slot, PuntFlags::RULE_CHANGE, true);
        meters
            .session_counters(old.slot)
            .iter()
            .any(|counters| counters.is_fast_path_active(meters.clock_ns()))
    }

    /// Has the next [`Self::finish_batch`] end every hold, now that the update is committed.
    pub fn schedule_release(&mut self) {
        self.releasing.append(&mut self.held);
    }

    /// Takes the batch's packets off their counts, and keeps track of counts that stay above zero.
    fn subtract_handled(&mut self, are_queues_empty: bool, meters: &Meters) {
        for run in self.handled.drain(..) {
            self.stalled.remove(&run.id);
            let remaining = run.id.subtract(run.packets, meters);
            if remaining == 0 {
                self.backlogs.remove(&run.id);
                continue;
            }
            let backlog = self.backlogs.entry(run.id).or_default();
            if let Some(shortfall) = &mut backlog.shortfall {
                *shortfall = shortfall.saturating_sub(run.packets);
            }
            if !are_queues_empty {
                backlog.overloaded_runs += 1;
            }
            if backlog.overloaded_runs >= OVERLOADED_RUNS_BEFORE_RESET {
                run.id.counters(meters).punted.store(0, SeqCst);
                self.backlogs.remove(&run.id);
            }
        }
    }

    /// Evaluates the batch's samples, and subtracts the packets that have proved to be lost.
    fn write_off_lost_packets(&mut self, are_queues_empty: bool, meters: &Meters) {
        self.backlogs.retain(|id, backlog| {
            let Some(shortfall) = backlog.shortfall.take() else {
                return true;
            };
            // The missing packets may simply not have been read yet.
            if !are_queues_empty {
                return true;
            }
            // Every sampled packet came, so nothing is lost.
            if shortfall == 0 {
                return false;
            }
            backlog.record_shortfall(shortfall);
            if backlog.shortfalls_in_a_row < SHORTFALLS_BEFORE_WRITE_OFF {
                return true;
            }
            id.subtract(backlog.smallest_shortfall, meters);
            self.lost += u64::from(backlog.smallest_shortfall);
            false
        });
    }

    /// Resets the counts whose packets do not come, and takes a step in the search for more.
    ///
    /// The queues must have just been emptied.
    fn reset_stalled_counts(&mut self, meters: &Meters) {
        let now = meters.now();
        if self.scanned_at.is_some_and(|at| now < at + SCAN_INTERVAL) {
            return;
        }
        self.scanned_at = Some(now);
        let is_overdue = |_: &CountId, since: &mut Instant| now >= *since + STALL_TIMEOUT;
        for (id, _) in self.stalled.extract_if(is_overdue) {
            self.lost += u64::from(id.counters(meters).punted.swap(0, SeqCst));
        }

        let slots = meters.offloaded_slots();
        for _ in 0..slots.min(SLOTS_PER_SCAN) {
            let slot = Slot(self.next_slot_to_scan % slots);
            self.next_slot_to_scan = slot.0 + 1;
            for is_uplink in [false, true] {
                let id = CountId { slot, is_uplink };
                if id.counters(meters).punted.load(SeqCst) > 0 {
                    self.stalled.entry(id).or_insert(now);
                }
            }
        }
    }
}

impl Backlog {
    /// Adds one more sample to the run of those that fell short.
    fn record_shortfall(&mut self, shortfall: u32) {
        if self.shortfalls_in_a_row == 0 || shortfall < self.smallest_shortfall {
            self.smallest_shortfall = shortfall;
        }
        self.shortfalls_in_a_row += 1;
    }
}

impl CountId {
    /// The counters that hold this count.
    fn counters(self, meters: &Meters) -> &Counters {
        let direction = if self.is_uplink {
            Direction::Uplink
        } else {
            Direction::Downlink
        };
        meters.counters(self.slot, direction)
    }

    /// Lowers the count, but not below zero. Returns what remains.
    fn subtract(self, packets: u32, meters: &Meters) -> u32 {
        let count = &self.counters(meters).punted;
        let before = count.update(SeqCst, SeqCst, |count| count.saturating_sub(packets));
        before.saturating_sub(packets)
    }
}
