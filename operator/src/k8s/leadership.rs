//! Tells every task whether this operator leads. The module `leader_election` decides that.

use std::fmt;

use prometheus_client::{
    collector::Collector,
    encoding::{DescriptorEncoder, EncodeMetric},
    metrics::gauge::ConstGauge,
};
use tokio::{
    sync::watch,
    time::{Instant, sleep_until},
};

/// This operator's right to act as the leader. Clones share one state.
///
/// The right expires by itself unless the election keeps confirming it. So a leader that is frozen,
/// or cut off from the API server, stops acting before another can take over.
#[derive(Clone, Debug, Default)]
pub struct Leadership(watch::Sender<Option<Term>>);

/// One operator's unbroken time as the holder of the Lease.
#[derive(Clone, Copy, Debug)]
pub(super) struct Term {
    /// When the term began, in microseconds since the Unix epoch.
    ///
    /// Unlike a count of transitions, this goes on rising if the Lease is deleted.
    pub number: u64,
    /// When the operator must stop acting, unless it has confirmed the Lease again.
    pub valid_until: Instant,
}

impl Term {
    fn is_valid(&self) -> bool {
        Instant::now() < self.valid_until
    }
}

impl Leadership {
    /// The number of the current term, if this operator leads at this moment.
    pub fn term_number(&self) -> Option<u64> {
        let term = self.0.borrow().filter(Term::is_valid)?;
        Some(term.number)
    }

    /// Whether this operator leads at this moment.
    pub fn is_leading(&self) -> bool {
        self.term_number().is_some()
    }

    /// Returns as soon as this operator leads.
    pub async fn wait_until_leading(&self) {
        let mut terms = self.0.subscribe();
        // Waiting cannot fail, since `self` keeps the channel open.
        let _ = terms
            .wait_for(|term| term.as_ref().is_some_and(Term::is_valid))
            .await;
    }

    /// Returns as soon as this operator does not lead.
    pub async fn wait_until_not_leading(&self) {
        let mut terms = self.0.subscribe();
        loop {
            let Some(term) = terms.borrow_and_update().filter(Term::is_valid) else {
                return;
            };
            tokio::select! {
                () = sleep_until(term.valid_until) => {}
                _ = terms.changed() => {}
            }
        }
    }

    /// Whether this operator has begun a term and not ended it. The term may have expired.
    pub(super) fn has_term(&self) -> bool {
        self.0.borrow().is_some()
    }

    /// Begins a term, or extends the current one.
    pub(super) fn set_term(&self, term: Term) {
        self.0.send_replace(Some(term));
    }

    /// Ends the current term, and returns it if there was one.
    pub(super) fn end_term(&self) -> Option<Term> {
        self.0.send_replace(None)
    }
}

impl Collector for Leadership {
    fn encode(&self, mut encoder: DescriptorEncoder) -> fmt::Result {
        let gauge = ConstGauge::new(i64::from(self.is_leading()));
        let help = "Whether this operator leads";
        gauge.encode(encoder.encode_descriptor("leader", help, None, gauge.metric_type())?)
    }
}
