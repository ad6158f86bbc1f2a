//! Sends questions down gateways' control streams, and matches each answer to its asker.

use std::{
    collections::{BTreeMap, HashMap},
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use baton_crds::GatewayName;
use baton_proto::{self as wire, finding};
use futures::{
    FutureExt, Stream, StreamExt,
    stream::{self, BoxStream},
};
use tokio::{
    sync::{mpsc, oneshot},
    time::timeout,
};

use crate::inputs::{StreamId, UpdateSender};

/// How long a gateway may take to begin its answer.
pub const ANSWER_TIMEOUT: Duration = Duration::from_secs(3);
/// The first version of the gateway protocol that has questions.
const FIRST_VERSION_WITH_QUESTIONS: u32 = 2;

/// One gateway's answer to one question.
pub type Findings = BoxStream<'static, wire::Finding>;

/// The gateways that can be asked, and the questions that they have yet to answer.
///
/// Clones share one state.
#[derive(Clone, Default)]
pub struct QuestionRouter(Arc<Mutex<Routes>>);

/// The state of a [`QuestionRouter`].
#[derive(Default)]
struct Routes {
    gateways: BTreeMap<GatewayName, ConnectedGateway>,
    /// Where to send each awaited answer, by the gateway that was asked and the question's ID.
    askers: HashMap<(GatewayName, u64), oneshot::Sender<Findings>>,
}

/// A gateway's newest control stream.
struct ConnectedGateway {
    stream: StreamId,
    protocol_version: u32,
    /// The stream's queue. It is weak, so that the stream still ends when the controller drops it.
    updates: mpsc::WeakUnboundedSender<Vec<wire::Update>>,
}

impl QuestionRouter {
    /// Makes a gateway's new control stream the one on which it is asked.
    pub(super) fn register(
        &self,
        gateway: GatewayName,
        stream: StreamId,
        protocol_version: u32,
        updates: &UpdateSender,
    ) {
        let connected = ConnectedGateway {
            stream,
            protocol_version,
            updates: updates.downgrade(),
        };
        self.lock().gateways.insert(gateway, connected);
    }

    /// Forgets a control stream that has ended, unless a newer one has replaced it.
    pub(super) fn unregister(&self, gateway: &GatewayName, stream: StreamId) {
        let gateways = &mut self.lock().gateways;
        if let Some(connected) = gateways.get(gateway)
            && connected.stream == stream
        {
            gateways.remove(gateway);
        }
    }

    /// The names of all gateways that have a control stream.
    pub(super) fn connected_gateways(&self) -> Vec<GatewayName> {
        self.lock().gateways.keys().cloned().collect()
    }

    /// Sends a question to a gateway at once, and returns its findings, marked with its name.
    ///
    /// If the gateway cannot be asked or does not answer, the only finding is a failure.
    pub(super) fn ask(&self, gateway: GatewayName, question: &wire::Question) -> Findings {
        let findings = match self.send_question(&gateway, question) {
            Ok(answer) => await_answer(answer).flatten_stream().boxed(),
            Err(reason) => only_failure(reason),
        };
        findings
            .map(move |finding| wire::Finding {
                gateway: gateway.to_string(),
                ..finding
            })
            .boxed()
    }

    /// Sends a question under a new ID. Returns where its answer will arrive, or why none will.
    fn send_question(
        &self,
        gateway: &GatewayName,
        question: &wire::Question,
    ) -> Result<oneshot::Receiver<Findings>, &'static str> {
        let mut routes = self.lock();
        routes.askers.retain(|_, asker| !asker.is_closed());

        let Some(connected) = routes.gateways.get(gateway) else {
            return Err("it is not connected to the operator");
        };
        if connected.protocol_version < FIRST_VERSION_WITH_QUESTIONS {
            return Err("it is too old to answer");
        }
        let id = rand::random();
        let update = wire::Update {
            question: Some(wire::Question {
                id,
                ..question.clone()
            }),
            ..Default::default()
        };
        // If the stream has just ended, the asker's wait times out.
        if let Some(updates) = connected.updates.upgrade() {
            let _ = updates.send(vec![update]);
        }

        let (asker, answer) = oneshot::channel();
        routes.askers.insert((gateway.clone(), id), asker);
        Ok(answer)
    }

    /// Hands a gateway's answer to its asker, and returns when the asker has read it or has left.
    pub(super) async fn deliver(
        &self,
        gateway: GatewayName,
        question_id: u64,
        findings: impl Stream<Item = wire::Finding> + Send + 'static,
    ) {
        let Some(asker) = self.lock().askers.remove(&(gateway, question_id)) else {
            return;
        };
        // The stream owns `drop_guard`, so `dropped` resolves when the asker drops the stream.
        let (drop_guard, dropped) = oneshot::channel::<()>();
        let findings = findings.inspect(move |_| {
            let _owned = &drop_guard;
        });
        if asker.send(findings.boxed()).is_ok() {
            let _ = dropped.await;
        }
    }

    fn lock(&self) -> MutexGuard<'_, Routes> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Waits for a gateway to begin its answer, for [`ANSWER_TIMEOUT`] at most.
async fn await_answer(answer: oneshot::Receiver<Findings>) -> Findings {
    match timeout(ANSWER_TIMEOUT, answer).await {
        Ok(Ok(findings)) => findings,
        _ => only_failure("it does not answer"),
    }
}

/// An answer that consists of one failure.
fn only_failure(reason: &str) -> Findings {
    stream::iter([failure_finding(reason.into())]).boxed()
}

/// A finding that says why a gateway's answer is missing or incomplete.
pub fn failure_finding(reason: String) -> wire::Finding {
    wire::Finding {
        kind: Some(finding::Kind::Failure(reason)),
        ..Default::default()
    }
}
