//! Reads the programs' clock, and waits until they have finished the packets that they hold.

use std::time::Duration;

use nix::{libc, time::ClockId};
use tokio::task::JoinError;

/// The command of `membarrier` that waits for an RCU grace period, from `linux/membarrier.h`.
const MEMBARRIER_CMD_GLOBAL: libc::c_int = 1;
/// How long to wait where the kernel refuses that command, as one with tickless processors does.
const FALLBACK_GRACE_PERIOD: Duration = Duration::from_millis(20);

/// Returns the time as the programs tell it.
pub fn monotonic_now() -> Duration {
    let now = ClockId::CLOCK_MONOTONIC.now();
    now.map(Duration::from).unwrap_or_default()
}

/// Waits until each packet that a program has begun on has left the kernel's receive path.
///
/// The receive path is an RCU read-side critical section, so one grace period is enough. Every
/// packet after it sees what was written to the maps before this call.
pub async fn wait_for_packets_in_flight() -> Result<(), JoinError> {
    tokio::task::spawn_blocking(wait_for_grace_period).await
}

/// Blocks for one RCU grace period.
fn wait_for_grace_period() {
    // SAFETY: the call takes no pointer.
    let result = unsafe { libc::syscall(libc::SYS_membarrier, MEMBARRIER_CMD_GLOBAL, 0, 0) };
    if result != 0 {
        std::thread::sleep(FALLBACK_GRACE_PERIOD);
    }
}
