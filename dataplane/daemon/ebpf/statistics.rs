//! Reads how many packets the programs have forwarded and dropped.

use std::fmt;

use aya::maps::{MapData, MapError, PerCpuArray};
use baton_gateway::{
    layout::{CPU_STATE_WORDS, STATISTICS},
    pipeline::Verdict,
};

/// A handle on the programs' statistics, which they keep for each CPU.
pub struct Statistics {
    pub(super) cpu_states: PerCpuArray<MapData, [u64; CPU_STATE_WORDS]>,
}

/// How many packets got each verdict in the fast path, on all CPUs together.
#[derive(Debug, Default)]
pub struct VerdictCounts {
    /// The counts in the order of [`STATISTICS`].
    counts: [u64; STATISTICS.len()],
}

impl Statistics {
    /// Reads the counts so far.
    pub fn read(&self) -> Result<VerdictCounts, MapError> {
        let mut sum = VerdictCounts::default();
        for cpu_state in self.cpu_states.get(&0, 0)?.iter() {
            // The statistics are the first words of a CPU's state.
            for (total, count) in sum.counts.iter_mut().zip(cpu_state) {
                *total += count;
            }
        }
        Ok(sum)
    }
}

impl fmt::Debug for Statistics {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.read().fmt(f)
    }
}

impl VerdictCounts {
    /// Returns the count of one verdict. It is zero for those that only the pipeline gives.
    pub fn get(&self, verdict: Verdict) -> u64 {
        match STATISTICS.iter().position(|counted| *counted == verdict) {
            Some(index) => self.counts[index],
            None => 0,
        }
    }

    /// Returns the count of all verdicts.
    pub fn total(&self) -> u64 {
        self.counts.iter().sum()
    }
}
