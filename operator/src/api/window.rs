//! How many status writes may be under way for UEs that do not move. More than the API server can
//! work on at once would only queue there, ahead of the writes of a handover.

use std::time::Duration;

const SIZES: std::ops::RangeInclusive<f64> = 2.0..=32.0;
/// A write that takes this many times as long as the quickest has waited in a queue.
const CONGESTION: u32 = 3;

pub struct Window {
    size: f64,
    quickest: Duration,
}

impl Default for Window {
    fn default() -> Self {
        Self {
            size: *SIZES.start(),
            quickest: Duration::from_secs(1),
        }
    }
}

impl Window {
    pub fn size(&self) -> usize {
        self.size as usize
    }

    pub fn note(&mut self, took: Duration) {
        // It creeps up, in case the server has become slower for good.
        self.quickest = took.min(self.quickest.mul_f64(1.0001));
        let step = if took > CONGESTION * self.quickest {
            -0.2
        } else {
            0.1
        };
        self.size = (self.size + step).clamp(*SIZES.start(), *SIZES.end());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_settles_near_what_the_server_can_do_at_once() {
        let settled = |workers: usize| {
            let mut window = Window::default();
            (0..1000).for_each(|_| {
                window.note(Duration::from_millis(5) * window.size().div_ceil(workers) as u32)
            });
            window.size()
        };
        assert!(
            (4..=7).contains(&settled(2)) && settled(64) == 32,
            "{}",
            settled(2)
        );
    }
}
