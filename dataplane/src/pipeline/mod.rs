//! What happens to each packet: it is forwarded, delivered, buffered, answered, or dropped with a
//! reason.
//!
//! There is no I/O here. Packets and rules go into a [`Pipeline`], and an [`Output`] collects what
//! is to be done. The daemon runs it in batches, on one thread:
//!
//! 1. [`Pipeline::advance`] tells the time.
//! 2. [`Pipeline::handle_datagram`] takes GTP-U, and [`Pipeline::handle_packet`] takes IP packets
//!    from networks. Between batches, [`Pipeline::stage_update`] and [`Pipeline::commit_update`]
//!    change the rules.
//! 3. The daemon sends the output's packets, and then makes its updates to the fast path's maps.
//! 4. [`Pipeline::finish_batch`] lets the fast path take over again.
//!
//! `state.rs` defines the pipeline, and the other files each add one job to it:
//!
//! | file | job |
//! | --- | --- |
//! | `batch.rs` | steps 1 and 4: timers, and the ends of a batch |
//! | `ingress.rs` | step 2: finds a packet's session and direction |
//! | `uplink.rs`, `downlink.rs` | one packet at one hop |
//! | `ue_to_ue.rs` | traffic between UEs |
//! | `encapsulation.rs`, `buffer.rs` | sending into a tunnel, or waiting for one |
//! | `signalling.rs`, `neighbours.rs` | Echo and Error Indication; detecting a dead gateway |
//! | `base_stations.rs`, `test_replies.rs`, `evidence.rs` | what the gateway's self-tests observe here |
//! | `local_dns.rs`, `router_advertisement.rs` | what the gateway itself tells a UE |
//! | `stage.rs`, `commit.rs` | the two halves of an update |
//! | `protect.rs` | keeps the fast path away from the addresses that the gateway needs |
//! | `capture.rs`, `trace.rs`, `probe.rs`, `explain.rs` | answers to `kubectl baton` |

mod base_stations;
mod batch;
mod buffer;
mod capture;
mod commit;
mod downlink;
mod encapsulation;
mod evidence;
mod explain;
mod ingress;
mod limits;
mod local_dns;
mod neighbours;
mod output;
mod probe;
mod protect;
mod router_advertisement;
mod signalling;
mod stage;
mod state;
mod test_replies;
#[cfg(test)]
mod tests;
mod trace;
mod ue_to_ue;
mod uplink;

pub use commit::Refusal;
pub use evidence::BaseStationEvidence;
pub use limits::Limits;
pub use output::{CapturedPacket, Event, Output, OutputIndex};
pub use stage::StagedUpdate;
pub use state::{Occupancy, Pipeline};
pub use test_replies::Ping;

#[allow(deprecated)]
pub use crate::deprecated::pipeline::{
    Account, Accounts, Holdings, News, Parcel, Record, SessionId, Staged, shortcuts,
};
pub use crate::{
    metering::ClosedRecord,
    rules::{Config, DataNetwork, RuleError, Subnet},
    verdict::{DropReason, Outcome, Verdict},
};
