//! How long each step of a recovery may take.
//!
//! These tests share processors with others, so [`REACTION`] is far longer than the work that it
//! covers. To keep a slower mechanism from hiding in it, the tests run the operator with that
//! mechanism's time-out at an hour.

use std::time::Duration;

use baton_e2e::lab::Options;

/// How often a gateway sends each neighbour a GTP-U Echo Request.
const ECHO_INTERVAL: Duration = Duration::from_millis(200);

/// How long gateways take to report a dead neighbour: the round in which it died, and seven missed.
pub const DETECTION: Duration = ECHO_INTERVAL.saturating_mul(1 + 7);

/// How long gateways take to trust a neighbour again: the round in which it came back, and four
/// answered.
pub const READMISSION: Duration = ECHO_INTERVAL.saturating_mul(1 + 4);

/// How often the operator checks whether a dead anchor's `--failover-after` has run out.
pub const FAILOVER_CHECK_PERIOD: Duration = Duration::from_secs(2);

/// How long a new pool may wait for its gateway's process. The operator issues credentials once a
/// second, and the lab looks for them twice a second.
pub const POOL_START: Duration = Duration::from_millis(1000 + 500);

/// The allowance for work that waits on no timer: a process's start, one round of planning, the
/// gateways' acknowledgements and a write of status.
///
/// That work takes a few tenths of a second. The allowance is still shorter than the defaults of
/// `--ack-timeout`, `--grace` and `--failover-after`.
pub const REACTION: Duration = Duration::from_secs(3);

/// A lab in which a recovery that waits for an acknowledgement to time out, or for an old path to
/// be removed, outlasts the test.
pub const NO_FALLBACKS: Options = Options {
    operator_flags: &["--ack-timeout=1h", "--grace=1h"],
    ..Options::STANDARD
};
