//! Tracks a drain, in which a gateway that is to stop waits for its sessions to be moved away.
//!
//! The gateway reports `leaving` in its health, and forwards until the operator sends `dismissed`.

use tokio::sync::watch;

/// How far a drain has come.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum DrainState {
    #[default]
    NotRequested,
    /// The gateway waits for the operator to move its sessions.
    Requested,
    /// The gateway may stop.
    Finished,
}

/// The state of the drain, shared between the control task and the code that handles signals.
#[derive(Clone, Default)]
pub struct Drain {
    state: watch::Sender<DrainState>,
}

impl Drain {
    /// Requests the drain, and waits until it has finished.
    pub async fn request_and_wait(&self) {
        self.state.send_replace(DrainState::Requested);
        let mut changes = self.subscribe();
        let finished = changes.wait_for(|state| *state == DrainState::Finished);
        let _ = finished.await;
    }

    /// Ends the drain, if one has been requested.
    pub fn finish(&self) {
        if *self.state.borrow() == DrainState::Requested {
            self.state.send_replace(DrainState::Finished);
        }
    }

    /// Whether the gateway is draining or has drained.
    pub fn is_leaving(&self) -> bool {
        *self.state.borrow() != DrainState::NotRequested
    }

    /// Returns a receiver that wakes at each change of state.
    pub fn subscribe(&self) -> watch::Receiver<DrainState> {
        self.state.subscribe()
    }
}
