//! One IMSI's procedures, one at a time. It has a task only while something is under way.

mod access;
mod notices;
mod object;
mod sessions;
mod wish;

use std::{collections::HashMap, sync::Arc, time::Duration};

use anyhow::Result;
use baton_crds::Imsi;
use baton_gtpc::{Cause, Elements, Kind, Refusal};
pub use object::edit_parameters;
use tokio::{
    sync::{Notify, mpsc},
    task::{AbortHandle, JoinSet},
    time::{Instant, sleep, timeout_at},
};

use crate::{Front, State, context::Context, door::Request};

pub const SERVED: [Kind; 10] = [
    Kind::CREATE_SESSION_REQUEST,
    Kind::DELETE_SESSION_REQUEST,
    Kind::MODIFY_BEARER_REQUEST,
    Kind::MODIFY_ACCESS_BEARERS_REQUEST,
    Kind::RELEASE_ACCESS_BEARERS_REQUEST,
    Kind::SUSPEND_NOTIFICATION,
    Kind::RESUME_NOTIFICATION,
    Kind::CREATE_INDIRECT_TUNNEL_REQUEST,
    Kind::DELETE_INDIRECT_TUNNEL_REQUEST,
    Kind::BEARER_RESOURCE_COMMAND,
];
/// For a request. It is more than the operator waits for a gateway, and less than MMEs wait by default.
const PATIENCE: Duration = Duration::from_secs(8);
/// A procedure's next request usually comes within this, and its write then saves the context too.
const LINGER: Duration = Duration::from_secs(2);
/// For what cannot be refused: the answer goes after this, even if the operator has not acted.
const SHORT_PATIENCE: Duration = Duration::from_secs(6);
/// More than the API server works on a request.
const STRAGGLE: Duration = Duration::from_secs(90);
const QUEUE: usize = 16;

pub struct Handle {
    requests: mpsc::Sender<Request>,
    bell: Arc<Notify>,
}

pub struct Subscriber {
    front: Arc<Front>,
    imsi: Imsi,
    /// It may be ahead of the annotation, and outlasts an object that someone deletes.
    context: Option<Context>,
    requests: mpsc::Receiver<Request>,
    /// Rung when its object, or its MME's restart counter, has changed.
    bell: Arc<Notify>,
    /// Requests to the MME. Each ends with the bearers that are then over.
    calls: JoinSet<Vec<u8>>,
    paging: Option<AbortHandle>,
    /// By bearer.
    deletions: HashMap<u8, AbortHandle>,
    /// Bearers that the MME no longer has, and the object still does.
    over: Vec<u8>,
    /// A spec and a context that are still to be written: what a handover from 5G replaced, unless that is
    /// accepted, or what the MME has told of.
    owed: Option<(serde_json::Value, Option<Context>)>,
    /// Until when a guest may turn up whose making was given up.
    stray_until: Instant,
    /// When the request in hand is answered, if it cannot be refused.
    due: Instant,
}

/// Why a request is refused: for the MME, and for the log.
#[derive(Debug)]
pub struct Failure {
    refusal: Refusal,
    why: String,
}

pub type Outcome<T> = Result<T, Failure>;

impl Failure {
    pub fn new(refusal: impl Into<Refusal>, why: impl ToString) -> Self {
        Self {
            refusal: refusal.into(),
            why: why.to_string(),
        }
    }
}

macro_rules! failures {
    ($($kind:ty => $make:expr,)*) => {$(
        impl From<$kind> for Failure {
            fn from(source: $kind) -> Self {
                $make(source)
            }
        }
    )*};
}

failures! {
    Cause => |cause| Self::new(cause, ""),
    Refusal => |refusal: Refusal| Self::new(refusal, format!("the element and instance {:?}", refusal.offender)),
    kube::Error => |error| Self::new(Cause::SYSTEM_FAILURE, error),
    serde_json::Error => |error| Self::new(Cause::SYSTEM_FAILURE, error),
    tokio::time::error::Elapsed => |_| Self::new(Cause::NO_RESOURCES_AVAILABLE, "the API server or the operator did not answer in time"),
}

pub async fn supervise(mut newcomers: mpsc::UnboundedReceiver<Subscriber>) -> Result<()> {
    let mut tasks = JoinSet::new();
    loop {
        tokio::select! {
            Some(subscriber) = newcomers.recv() => drop(tasks.spawn(subscriber.run())),
            Some(ended) = tasks.join_next() => ended?,
        }
    }
}

impl Front {
    pub fn pass(self: &Arc<Self>, imsi: &Imsi, request: Request) {
        let sent = self
            .rouse(&mut self.state(), imsi, None)
            .requests
            .try_send(request);
        if let Err(full) = sent {
            self.refuse(&full.into_inner(), Cause::NO_RESOURCES_AVAILABLE.into());
        }
    }

    /// Makes a subscriber look at its object. `context` is what that had before its last change.
    pub fn rouse<'a>(
        self: &Arc<Self>,
        state: &'a mut State,
        imsi: &Imsi,
        context: Option<Context>,
    ) -> &'a Handle {
        let handle = state.subscribers.entry(imsi.clone()).or_insert_with(|| {
            let ((sender, requests), bell) = (mpsc::channel(QUEUE), Arc::<Notify>::default());
            let (calls, paging, deletions, over, owed) = Default::default();
            let (front, imsi) = (self.clone(), imsi.clone());
            let subscriber = Subscriber {
                front,
                imsi,
                context,
                requests,
                bell: bell.clone(),
                calls,
                paging,
                deletions,
                over,
                owed,
                stray_until: Instant::now(),
                due: Instant::now(),
            };
            let _ = self.nursery.send(subscriber);
            Handle {
                requests: sender,
                bell,
            }
        });
        handle.bell.notify_one();
        handle
    }
}

impl Subscriber {
    async fn run(mut self) {
        let mut is_due = false;
        loop {
            self.look();
            let has_work =
                !self.over.is_empty() || self.owed.is_some() || (is_due && self.is_unsaved());
            // Waiting for a write takes the bell's ring, so the object must be looked at again.
            if has_work && self.requests.is_empty() && self.tidy().await {
                continue;
            } else if is_due && !has_work && self.calls.is_empty() && self.leave() {
                return;
            }
            is_due = false;
            tokio::select! {
                biased;
                Some(ended) = self.calls.join_next_with_id() => ended.into_iter().for_each(|(call, ids)| self.end_call(call, ids)),
                Some(request) = self.requests.recv() => self.serve(request).await,
                () = self.bell.notified() => {}
                () = sleep(LINGER) => is_due = true,
            }
        }
    }

    /// One that was given up may have ended first, and its bearer IDs may be another session's by now.
    fn end_call(&mut self, call: tokio::task::Id, ids: Vec<u8>) {
        if self
            .deletions
            .values()
            .chain(&self.paging)
            .any(|wanted| wanted.id() == call)
        {
            self.over.extend(ids);
        }
    }

    /// Brings the object up to date with what is known here, unless a request comes first. Returns whether it did.
    async fn tidy(&mut self) -> bool {
        let front = self.front.clone();
        let _turn = tokio::select! {
            biased;
            turn = front.chores.acquire() => turn,
            Some(request) = self.requests.recv() => {
                self.serve(request).await;
                return true;
            }
        };
        let work = async {
            self.catch_up().await?;
            self.save().await
        };
        let outcome = timeout_at(Instant::now() + PATIENCE, work)
            .await
            .unwrap_or_else(|late| Err(late.into()));
        outcome
            .inspect_err(
                |failure| tracing::debug!(imsi = %self.imsi, failure.why, "cannot update a UE yet"),
            )
            .is_ok()
    }

    async fn catch_up(&mut self) -> Outcome<()> {
        if let Some((spec, context)) = self.owed.clone().filter(|_| self.attached().is_ok()) {
            self.write(spec, context).await?;
        }
        self.owed = None;
        self.release(self.over.clone()).await
    }

    fn leave(&self) -> bool {
        use futures::FutureExt;
        let mut state = self.front.state();
        let is_quiet = self.requests.is_empty() && self.bell.notified().now_or_never().is_none();
        is_quiet
            && self.stray_until <= Instant::now()
            && state.subscribers.remove(&self.imsi).is_some()
    }

    async fn serve(&mut self, request: Request) {
        self.due = request.came + SHORT_PATIENCE;
        let outcome = timeout_at(request.came + PATIENCE, self.dispatch(&request)).await;
        if let Err(Failure { refusal, why }) = outcome.unwrap_or_else(|late| Err(late.into())) {
            let message = request.message.header.kind.name();
            tracing::info!(imsi = %self.imsi, request = message, cause = refusal.cause.0, why, "refused");
            self.front.refuse(&request, refusal);
        }
    }

    async fn dispatch(&mut self, request: &Request) -> Outcome<()> {
        let (header, elements) = (request.message.header, &request.message.elements);
        // The request may have brought the news of its MME's restart.
        self.look();
        self.catch_up().await?;
        if header.kind == Kind::CREATE_SESSION_REQUEST {
            let answer = self.create_session(request).await?;
            return self.accept(request, answer);
        }
        let is_addressed = |context: &&Context| {
            header
                .teid
                .is_none_or(|teid| teid == 0 || teid == context.teid)
        };
        let context = self
            .context
            .as_ref()
            .filter(is_addressed)
            .ok_or(Cause::CONTEXT_NOT_FOUND)?
            .clone();
        let answer = match header.kind {
            Kind::DELETE_SESSION_REQUEST => return self.delete_session(request, context).await,
            Kind::BEARER_RESOURCE_COMMAND => return self.switch_data(request, context).await,
            Kind::MODIFY_BEARER_REQUEST | Kind::MODIFY_ACCESS_BEARERS_REQUEST => {
                self.modify(request, context).await
            }
            Kind::RELEASE_ACCESS_BEARERS_REQUEST => self.release_access(context).await,
            Kind::SUSPEND_NOTIFICATION => self.suspend(context).await,
            Kind::RESUME_NOTIFICATION => self.resume(context).await,
            Kind::CREATE_INDIRECT_TUNNEL_REQUEST => self.prepare(elements, context).await,
            _ => self.cancel(context).await,
        };
        self.accept(request, answer?)
    }

    fn accept(&self, request: &Request, answer: Elements) -> Outcome<()> {
        self.front.answer(
            request,
            self.context
                .as_ref()
                .ok_or(Cause::CONTEXT_NOT_FOUND)?
                .mme_teid,
            answer,
        );
        Ok(())
    }
}
