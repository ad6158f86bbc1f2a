//! Repeated measurements of one quantity, and their statistics.

use std::{fmt, time::Instant};

/// The values of one quantity, in the order in which they were measured.
///
/// They display as the median, ± half of the interquartile range. No samples display as nothing.
#[derive(Clone, Default)]
pub struct Samples(Vec<f64>);

impl Samples {
    pub fn push(&mut self, sample: f64) {
        self.0.push(sample);
    }

    pub fn sum(&self) -> f64 {
        self.0.iter().sum()
    }

    pub fn median(&self) -> f64 {
        self.quantile(0.5)
    }

    /// The 99th percentile.
    pub fn p99(&self) -> f64 {
        self.quantile(0.99)
    }

    /// The sample that is nearest to the quantile `share`, or NaN if there is no sample.
    fn quantile(&self, share: f64) -> f64 {
        let mut sorted = self.0.clone();
        sorted.sort_by(f64::total_cmp);
        let last_index = sorted.len() as f64 - 1.0;
        let index = (last_index * share).round() as usize;
        sorted.get(index).copied().unwrap_or(f64::NAN)
    }

    /// Each sample divided by `unit`.
    pub fn in_units_of(&self, unit: f64) -> Self {
        Self(self.0.iter().map(|sample| sample / unit).collect())
    }

    /// Each sample divided by the one of the same round in `baseline`.
    ///
    /// Whatever disturbs a whole round thus cancels out.
    pub fn ratios_to(&self, baseline: &Self) -> Self {
        let pairs = self.0.iter().zip(&baseline.0);
        Self(pairs.map(|(sample, base)| sample / base).collect())
    }
}

impl fmt::Display for Samples {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.0.is_empty() {
            return Ok(());
        }
        let digits = f.precision().unwrap_or(0);
        let spread = (self.quantile(0.75) - self.quantile(0.25)) / 2.0;
        write!(f, "{:.digits$} ±{spread:.digits$}", self.median())
    }
}

/// The milliseconds that have passed since `start`.
pub fn milliseconds_since(start: Instant) -> f64 {
    start.elapsed().as_secs_f64() * 1e3
}

/// The microseconds that have passed since `start`.
pub fn microseconds_since(start: Instant) -> f64 {
    start.elapsed().as_secs_f64() * 1e6
}
