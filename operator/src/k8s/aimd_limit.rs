//! A limit on concurrent status writes that adapts to the API server's latency.
//!
//! The limit holds for writes other than those of UEs that move. More writes than the API server
//! can work on at once would only queue there, ahead of the write of a handover. As in TCP's AIMD
//! congestion control, the limit rises slowly while answers are prompt and falls faster when they
//! are late, though here both steps are additive.

use std::time::Duration;

/// The lowest limit, which is also the first.
const MIN_LIMIT: f64 = 2.0;
/// The highest limit.
const MAX_LIMIT: f64 = 32.0;
/// What a prompt write adds to the limit.
const INCREASE: f64 = 0.1;
/// What a late write takes from the limit.
const DECREASE: f64 = 0.2;
/// A write is late, and has waited in a queue, if it takes more than this many base latencies.
const CONGESTION_FACTOR: u32 = 3;
/// The base latency before any write has been timed.
const INITIAL_BASE_LATENCY: Duration = Duration::from_secs(1);
/// The factor by which the base latency grows with each write, in case the server has become slower
/// for good.
const BASE_LATENCY_DRIFT: f64 = 1.0001;

/// How many status writes may be in flight at once.
pub struct AimdLimit {
    limit: f64,
    /// The latency of the quickest write, which is taken to have waited in no queue.
    base_latency: Duration,
}

impl Default for AimdLimit {
    fn default() -> Self {
        Self {
            limit: MIN_LIMIT,
            base_latency: INITIAL_BASE_LATENCY,
        }
    }
}

impl AimdLimit {
    /// The current limit.
    pub fn get(&self) -> usize {
        self.limit as usize
    }

    /// Adjusts the limit to the latency of a write that has succeeded.
    pub fn record_latency(&mut self, latency: Duration) {
        self.base_latency = latency.min(self.base_latency.mul_f64(BASE_LATENCY_DRIFT));
        if latency > CONGESTION_FACTOR * self.base_latency {
            self.limit -= DECREASE;
        } else {
            self.limit += INCREASE;
        }
        self.limit = self.limit.clamp(MIN_LIMIT, MAX_LIMIT);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The limit after many writes to a server that works on `workers` of them at once.
    fn settled_limit(workers: usize) -> usize {
        let mut limit = AimdLimit::default();
        for _ in 0..1000 {
            let rounds = limit.get().div_ceil(workers) as u32;
            limit.record_latency(Duration::from_millis(5) * rounds);
        }
        limit.get()
    }

    #[test]
    fn the_limit_settles_near_what_the_server_can_do_at_once() {
        let with_two_workers = settled_limit(2);
        assert!((4..=7).contains(&with_two_workers), "{with_two_workers}");
        assert_eq!(settled_limit(64), 32);
    }
}
