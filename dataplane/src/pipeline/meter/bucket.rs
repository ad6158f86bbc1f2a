use std::time::{Duration, Instant};

/// A token bucket, kept as the time at which it would be full again.
#[derive(Default)]
pub struct Bucket {
    full_at: Option<Instant>,
}

impl Bucket {
    /// A rate of zero is no limit.
    pub fn take(&mut self, bytes: usize, bits_per_second: u64, burst: Duration, now: Instant) -> bool {
        let Some(cost) = (bytes as u64 * 8_000_000_000).checked_div(bits_per_second) else { return true };
        let full_at = self.full_at.map_or(now, |full_at| full_at.max(now));
        // It may go into debt by one packet, so that no packet is too large for a low rate.
        let allowed = full_at <= now + burst;
        if allowed {
            self.full_at = Some(full_at + Duration::from_nanos(cost));
        }
        allowed
    }
}
