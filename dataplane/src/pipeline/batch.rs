//! The start and the end of a batch: the timers, and what must wait until the output is sent.

use std::time::Instant;

use baton_proto::Cause;

use super::{
    output::{Output, OutputIndex},
    router_advertisement::ADVERTISEMENT_INTERVAL,
    state::Pipeline,
};

impl Pipeline {
    /// Tells the time, and does what has come due. Call it before each batch is read, and every so
    /// often when there are no packets.
    pub fn advance(&mut self, now: Instant, out: &mut Output) {
        self.meters.advance(now);
        self.punt_order.begin_batch(&self.meters);
        self.neighbours.advance(now, &self.limits, out);
        self.base_stations.advance(now, out);

        // Expiry is an update of its own, and so must wait for one that is staged.
        if self.linger_until.is_some_and(|until| until <= now) && !self.has_staged_update {
            self.linger_until = None;
            let staged = self.stage_linger_expiry();
            self.commit_update(staged, out);
        }
        if self.is_usage_period_over(now) {
            self.close_records(Cause::Period, out);
        }
        if now >= self.advertised_at + ADVERTISEMENT_INTERVAL {
            self.advertised_at = now;
            for session in self.sessions.iter() {
                self.advertise_unsolicited(session, out);
            }
        }
    }

    /// Closes every session's usage record.
    pub fn close_records(&mut self, cause: Cause, out: &mut Output) {
        self.records_closed_at = self.meters.now();
        for session in self.sessions.iter() {
            self.meters.close_record(session, cause, &mut out.records);
        }
    }

    /// Takes back the usage of the packets in `out` that could not be sent. `failed` is sorted.
    pub fn refund(&mut self, out: &Output, failed: &[OutputIndex]) {
        for (index, charge) in &out.charges {
            if failed.binary_search(index).is_ok() {
                self.meters.refund(*charge);
            }
        }
    }

    /// Lets the fast path go on. Call it once the output has been sent and its map updates made.
    ///
    /// `are_queues_empty` says that the last read left nothing in the socket or the TUN device.
    pub fn finish_batch(&mut self, are_queues_empty: bool) {
        if are_queues_empty {
            self.neighbours.note_queues_empty();
        }
        self.punt_order.finish_batch(are_queues_empty, &self.meters);
        self.meters.reclaim_slots();
    }

    /// Whether it is time for the periodic usage records.
    fn is_usage_period_over(&self, now: Instant) -> bool {
        let Some(config) = &self.config else {
            return false;
        };
        let elapsed = now.saturating_duration_since(self.records_closed_at);
        !config.usage_period.is_zero() && elapsed >= config.usage_period
    }
}
