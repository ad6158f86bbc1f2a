//! Keeps a session's packets in order across the two engines.
//!
//! The fast path counts each packet that it passes up, and passes up all that follow until the
//! pipeline has counted them off again. So none overtakes one that is waiting in a queue.

use std::{net::IpAddr, sync::atomic::Ordering::SeqCst};

use baton_gtpu::{Direction, Teid};
use foldhash::HashMap;

use super::lanes;
use crate::pipeline::{
    Pipeline,
    meter::{Meters, Slot, Summons},
    session::Session,
};

/// A count that stays up through this many batches, each of which emptied the queues, is of
/// packets that were lost on their way up.
const LOSS_BATCHES: u32 = 64;
/// A pipeline that is this many full batches behind will not catch up while the fast path waits.
const OVERLOAD_BATCHES: u32 = 64 * LOSS_BATCHES;

#[derive(Default)]
pub struct Detours {
    /// Handled, and not yet sent. A run of one account's packets is one entry.
    handled: Vec<((Slot, bool), u32)>,
    /// For how many batches, weighted, accounts have had packets on their way up.
    behind: HashMap<(Slot, bool), u32>,
    held: Vec<Slot>,
    released: Vec<Slot>,
}

impl Detours {
    /// Calls a session's packets up if its record or a lane that it has is about to change.
    /// Returns whether the fast path has just carried any.
    pub fn hold(&mut self, old: &Session, new: Option<&Session>, meters: &Meters) -> bool {
        let is_changed =
            |(key, before)| lanes::of(new, meters).any(|(kept, after)| kept == key && after != before);
        let is_disturbed =
            || new.is_none_or(|new| new.policy != old.policy) || lanes::of(Some(old), meters).any(is_changed);
        if !meters.is_shared(old.slot) || !is_disturbed() {
            return false;
        }
        self.held.push(old.slot);
        let accounts = meters.accounts(old.slot);
        accounts.iter().for_each(|account| account.summon(Summons::Everything, true));
        accounts.iter().any(|account| account.is_busy(meters.clock))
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
    pub fn settle(&mut self, caught_up: bool) {
        self.probes.has_caught_up |= caught_up;
        let Self { detours, meters, .. } = self;
        let detoured =
            |(slot, is_uplink): (Slot, bool)| &meters.accounts(slot)[usize::from(is_uplink)].detoured;
        for (account, count) in detours.handled.drain(..) {
            let before =
                detoured(account).fetch_update(SeqCst, SeqCst, |left| Some(left.saturating_sub(count)));
            if before.is_ok_and(|before| before > count) {
                let batches = detours.behind.entry(account).or_default();
                *batches += if caught_up { OVERLOAD_BATCHES / LOSS_BATCHES } else { 1 };
                if *batches < OVERLOAD_BATCHES {
                    continue;
                }
                detoured(account).store(0, SeqCst);
            }
            detours.behind.remove(&account);
        }
        for slot in detours.released.drain(..) {
            meters.accounts(slot).iter().for_each(|account| account.summon(Summons::Everything, false));
        }
    }

    /// Reads no more of the datagram than the fast path did before it counted.
    pub(in crate::pipeline) fn note_tunnel_detour(&mut self, datagram: &[u8]) {
        if self.shortcuts.has_fast_path
            && let Some(&[_, _, _, _, teid @ ..]) = datagram.first_chunk::<8>()
            && let Some((session, _, direction)) = self.rules.by_teid(Teid(u32::from_be_bytes(teid)))
        {
            self.detours.note(session.slot, direction);
        }
    }

    pub(in crate::pipeline) fn note_network_detour(&mut self, packet: &[u8]) {
        let destination = || match packet.first()? >> 4 {
            4 => packet.get(16..)?.first_chunk::<4>().copied().map(IpAddr::from),
            _ => packet.get(24..)?.first_chunk::<16>().copied().map(IpAddr::from),
        };
        if self.shortcuts.has_fast_path
            && let Some(session) = destination().and_then(|address| self.rules.by_address(address))
        {
            self.detours.note(session.slot, Direction::Downlink);
        }
    }
}
