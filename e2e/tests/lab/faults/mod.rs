//! Faults, with traffic running: the tests behind the table in docs/operations.md#faults.
//!
//! Where a row promises no outage, streams of datagrams must lose nothing ([`streams`]). Where it
//! allows one, a [`probe`] must be answered again by a deadline, and must stay answered.
//! Each deadline is a sum of the [`timing`] of the mechanisms that should end the outage.
//! `--show-output` prints each outage.

mod anchors;
mod backup;
mod drains;
mod floods;
mod gateways;
mod objects;
mod operators;
mod probe;
mod relays;
mod stations;
mod streams;
mod timing;
mod waits;
