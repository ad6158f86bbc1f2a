//! What a domain asks its shell to do.

use baton_crds::GatewayName;
use baton_proto as wire;

use super::{data_off::DataOffChange, metrics::MetricsSnapshot, procedure::ProcedureResult};
use crate::store::StatusWrite;

/// The results of one turn of work.
#[derive(Default)]
pub struct Effects {
    /// The updates to send, each as the messages that make it up.
    pub updates: Vec<(GatewayName, Vec<wire::Update>)>,
    /// The statuses to write.
    pub writes: Vec<StatusWrite>,
    /// The changes of data off to announce.
    pub data_off_changes: Vec<DataOffChange>,
    /// How many UEs were planned.
    pub plans: u64,
    /// The procedures that have ended, for the metrics.
    pub procedure_results: Vec<ProcedureResult>,
    /// New values for the gauges, which come every few seconds.
    pub metrics: Option<MetricsSnapshot>,
}
