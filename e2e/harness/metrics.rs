//! Reads values from a page of Prometheus metrics.

use anyhow::{Context, Result};

/// The port of a Baton program's metrics and health checks, unless a flag names another.
pub(crate) const DEFAULT_HTTP_PORT: u16 = 9090;

/// The value of the first series on a page of metrics whose name and labels end with `series`.
pub fn sample(page: &str, series: &str) -> Result<u64> {
    let (_, value) = page
        .lines()
        .filter(|line| !line.starts_with('#'))
        .filter_map(|line| line.rsplit_once(' '))
        .find(|(name, _)| name.ends_with(series))
        .with_context(|| format!("there is no {series}"))?;
    Ok(value.parse::<f64>()? as u64)
}
