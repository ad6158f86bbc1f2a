//! Waits for conditions by polling, so that no test needs to sleep for a guessed time.

use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use baton_simulator::mobility::WAIT_TIMEOUT;

/// The pause after the first failed check. Each later pause is twice the last.
const FIRST_PAUSE: Duration = Duration::from_millis(10);
/// The limit of the pause between two checks.
const LONGEST_PAUSE: Duration = Duration::from_millis(250);

/// Repeats `check` until it succeeds, and returns its value.
///
/// After [`WAIT_TIMEOUT`] the check's last error is returned, to say why it never passed.
pub fn eventually<T>(mut check: impl FnMut() -> Result<T>) -> Result<T> {
    let began = Instant::now();
    let mut pause = FIRST_PAUSE;
    loop {
        let outcome = check();
        if outcome.is_ok() || began.elapsed() >= WAIT_TIMEOUT {
            return outcome.with_context(|| format!("still so after {WAIT_TIMEOUT:?}"));
        }
        std::thread::sleep(pause);
        pause = LONGEST_PAUSE.min(pause * 2);
    }
}

/// Repeats `condition` until it is true. As in [`eventually`], an error is a reason to try again.
pub fn wait_for(mut condition: impl FnMut() -> Result<bool>) -> Result<()> {
    eventually(|| {
        ensure!(condition()?, "a condition does not hold");
        Ok(())
    })
}
