//! Keeps a session's packets in order across the two engines.
//!
//! The fast path counts each packet that it passes up, and passes up all that follow until the
//! pipeline has counted them off again. So none overtakes one that is waiting in a queue.

use std::{
    net::IpAddr,
    sync::atomic::{AtomicU32, Ordering::SeqCst},
};

use baton_gtpu::{Direction, Teid};
use foldhash::HashMap;

use super::lanes;
use crate::layout::PuntFlags;
use crate::pipeline::{
    Pipeline,
    meter::{Meters, Slot},
    session::Session,
};

/// What has been counted before each of this many reads in a row that emptied the queues, and has
/// not come, was lost on its way up.
const LOSS_BATCHES: u32 = 16;
/// A pipeline that has not caught up in this many batches will not while the fast path waits.
const OVERLOAD_BATCHES: u32 = 4096;

/// A session's slot, and whether it is the uplink.
type Way = (Slot, bool);

/// Of an account that has had more packets counted than have come.
#[derive(Default)]
struct Arrears {
    /// Counted before this batch was read, less what it held. Absent if nobody looked.
    missing: Option<u32>,
    /// Batches in a row from which some were missing, and the fewest.
    short_batches: u32,
    fewest: u32,
    full_batches: u32,
}

#[derive(Default)]
pub struct Detours {
    /// Handled, and not yet sent. A run of one account's packets is one entry.
    handled: Vec<(Way, u32)>,
    behind: HashMap<Way, Arrears>,
    was_caught_up: bool,
    held: Vec<Slot>,
    released: Vec<Slot>,
}

impl Detours {
    /// Calls a session's packets up if its record or a lane that it has is about to change.
    /// Returns whether the fast path has just carried any.
    pub fn hold(&mut self, old: &Session, new: Option<&Session>, meters: &Meters) -> bool {
        let is_changed = |(key, before)| {
            lanes::of(new, meters).any(|(kept, after)| kept == key && after != before)
        };
        let is_disturbed = || {
            new.is_none_or(|new| new.policy != old.policy)
                || lanes::of(Some(old), meters).any(is_changed)
        };
        if !meters.is_shared(old.slot) || !is_disturbed() {
            return false;
        }
        self.held.push(old.slot);
        let accounts = meters.accounts(old.slot);
        accounts
            .iter()
            .for_each(|account| account.set_punt_flags(PuntFlags::RULE_CHANGE, true));
        accounts
            .iter()
            .any(|account| account.is_fast_path_active(meters.clock))
    }

    /// Call it before the queues are read.
    pub fn take_stock(&mut self, meters: &Meters) {
        if self.was_caught_up {
            self.behind.iter_mut().for_each(|(way, arrears)| {
                arrears.missing = Some(detoured(meters, *way).load(SeqCst))
            });
        }
    }

    /// They end once the output has been carried out.
    pub fn end_holds(&mut self) {
        self.released.append(&mut self.held);
    }

    fn note(&mut self, slot: Slot, direction: Direction) {
        let account = (slot, direction == Direction::Uplink);
        match self.handled.last_mut() {
            Some((last, count)) if *last == account => *count += 1,
            _ => self.handled.push((account, 1)),
        }
    }
}

impl Pipeline {
    /// Lets the fast path go on, once the output has been sent and its edits made. `caught_up`
    /// says that the last read left nothing in the queues.
    pub fn finish_batch(&mut self, caught_up: bool) {
        self.probes.has_caught_up |= caught_up;
        let Self {
            detours, meters, ..
        } = self;
        let count_off = |way, count: u32| {
            let before = detoured(meters, way)
                .fetch_update(SeqCst, SeqCst, |left| Some(left.saturating_sub(count)));
            before.unwrap_or(0).saturating_sub(count)
        };
        for (way, count) in detours.handled.drain(..) {
            if count_off(way, count) == 0 {
                detours.behind.remove(&way);
                continue;
            }
            let arrears = detours.behind.entry(way).or_default();
            arrears.missing = arrears.missing.map(|missing| missing.saturating_sub(count));
            arrears.full_batches += u32::from(!caught_up);
            if arrears.full_batches >= OVERLOAD_BATCHES {
                count_off(way, u32::MAX);
                detours.behind.remove(&way);
            }
        }
        if std::mem::replace(&mut detours.was_caught_up, caught_up) {
            detours.behind.retain(|way, arrears| {
                match arrears.missing.take().filter(|_| caught_up) {
                    None => true,
                    Some(0) => false,
                    Some(missing) => {
                        arrears.fewest = if arrears.short_batches == 0 {
                            missing
                        } else {
                            missing.min(arrears.fewest)
                        };
                        arrears.short_batches += 1;
                        if arrears.short_batches >= LOSS_BATCHES {
                            count_off(*way, arrears.fewest);
                        }
                        arrears.short_batches < LOSS_BATCHES
                    }
                }
            });
        }
        for slot in detours.released.drain(..) {
            meters
                .accounts(slot)
                .iter()
                .for_each(|account| account.set_punt_flags(PuntFlags::RULE_CHANGE, false));
        }
        meters.settle();
    }

    /// Reads no more of the datagram than the fast path did before it counted.
    pub(in crate::pipeline) fn note_tunnel_detour(&mut self, datagram: &[u8]) {
        if self.shortcuts.has_fast_path
            && let Some(&[_, _, _, _, teid @ ..]) = datagram.first_chunk::<8>()
            && let Some((session, _, direction)) =
                self.rules.by_teid(Teid(u32::from_be_bytes(teid)))
        {
            self.detours.note(session.slot, direction);
        }
    }

    pub(in crate::pipeline) fn note_network_detour(&mut self, packet: &[u8]) {
        let destination = || match packet.first()? >> 4 {
            4 => packet
                .get(16..)?
                .first_chunk::<4>()
                .copied()
                .map(IpAddr::from),
            _ => packet
                .get(24..)?
                .first_chunk::<16>()
                .copied()
                .map(IpAddr::from),
        };
        if self.shortcuts.has_fast_path
            && let Some(session) = destination().and_then(|address| self.rules.by_address(address))
        {
            self.detours.note(session.slot, Direction::Downlink);
        }
    }
}

fn detoured(meters: &Meters, (slot, is_uplink): Way) -> &AtomicU32 {
    &meters.accounts(slot)[usize::from(is_uplink)].punted
}
