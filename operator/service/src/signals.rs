//! Catches the signals that ask a program to stop.

use anyhow::Result;
use tokio::signal::unix::{SignalKind, signal};

/// Returns a future that resolves at SIGTERM, SIGINT or SIGHUP.
///
/// The signals are caught from the moment of this call, even before the future is polled.
pub fn stop_signal() -> Result<impl Future<Output = ()> + Send> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut hangup = signal(SignalKind::hangup())?;
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
            _ = hangup.recv() => {}
        }
    })
}
