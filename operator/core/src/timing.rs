//! The operator's timers.

use jiff::SignedDuration;

/// The durations that planning depends on.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Timing {
    /// How long an old path keeps working after status shows the new one.
    pub grace: SignedDuration,
    /// How long a gateway may take to acknowledge rules before the change is undone.
    pub ack_timeout: SignedDuration,
    /// How long a freed address or TEID stays unused.
    pub rest: SignedDuration,
    /// How long a suspended UE's resume ID is valid.
    pub resume_lifetime: SignedDuration,
    /// How long an anchor may be unreachable before its sessions move to a sibling.
    pub failover_after: SignedDuration,
    /// How often usage records close.
    pub usage_period: SignedDuration,
}

impl Default for Timing {
    fn default() -> Self {
        Self {
            grace: SignedDuration::from_secs(5),
            ack_timeout: SignedDuration::from_secs(5),
            rest: SignedDuration::from_secs(10),
            resume_lifetime: SignedDuration::from_hours(24),
            failover_after: SignedDuration::from_secs(15),
            usage_period: SignedDuration::from_mins(5),
        }
    }
}
