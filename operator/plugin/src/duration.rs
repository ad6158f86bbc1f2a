//! Parses the durations that flags take.

use std::time::Duration;

use jiff::SignedDuration;

/// The longest duration that a flag accepts: a week.
const MAX_SECONDS: u64 = 7 * 24 * 3600;

/// Parses a positive duration such as `30s` or `5m`.
pub fn parse(text: &str) -> Result<Duration, &'static str> {
    const EXPECTED: &str = "expected a duration of at most a week, such as 30s or 5m";
    let signed: SignedDuration = text.parse().map_err(|_| EXPECTED)?;
    let duration = Duration::try_from(signed).map_err(|_| EXPECTED)?;
    if duration.is_zero() || duration.as_secs() > MAX_SECONDS {
        return Err(EXPECTED);
    }
    Ok(duration)
}
