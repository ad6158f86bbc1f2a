//! Passes `kubectl baton`'s questions to gateways, and their findings back.
//!
//! A question comes with a ServiceAccount's token that is good for nothing else. RBAC says who can get one.

use std::{
    collections::{BTreeMap, HashMap},
    convert::Infallible,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use axum::{
    Router,
    body::{Body, Bytes},
    extract::{DefaultBodyLimit, Query, State},
    http::{HeaderMap, StatusCode},
    routing::post,
};
use baton_crds::GatewayName;
use baton_proto::{self as wire, Encoding, finding::Kind};
use futures::{Stream, StreamExt, stream::BoxStream};
use k8s_openapi::api::authentication::v1::{TokenReview, TokenReviewSpec};
use kube::Api;
use tokio::{
    sync::{OwnedSemaphorePermit, Semaphore, mpsc, oneshot},
    time::timeout,
};
use tokio_stream::wrappers::ReceiverStream;

use crate::api::{Cluster, Tenure};

const PATIENCE: Duration = Duration::from_secs(3);
pub const CAPTURES: usize = 4;
/// Bounds what callers with no token can make the API server do.
const REVIEWS: usize = 4;
/// Room for the largest packet to trace.
const QUESTION_BYTES: usize = 1 << 17;

type Findings = BoxStream<'static, wire::Finding>;
type Refusal = (StatusCode, String);
type Line = Box<dyn Fn(wire::Question) + Send>;

/// The gateways that can be asked, and the questions that they have yet to answer.
#[derive(Clone, Default)]
pub struct Exchange(Arc<Mutex<Lines>>);

#[derive(Default)]
struct Lines {
    /// Each with its stream's number and its version.
    gateways: BTreeMap<GatewayName, (u64, u32, Line)>,
    waiting: HashMap<(GatewayName, u64), oneshot::Sender<Findings>>,
}

impl Exchange {
    pub fn connect(&self, gateway: GatewayName, stream: u64, version: u32, line: Line) {
        self.lock()
            .gateways
            .insert(gateway, (stream, version, line));
    }

    pub fn disconnect(&self, gateway: &GatewayName, stream: u64) {
        self.lock()
            .gateways
            .retain(|name, (current, ..)| (name, *current) != (gateway, stream));
    }

    /// Hands a gateway's answer to whoever asked, and ends when they have read it or left.
    pub async fn deliver(
        &self,
        gateway: GatewayName,
        id: u64,
        findings: impl Stream<Item = wire::Finding> + Send + 'static,
    ) {
        let (reading, read) = oneshot::channel::<()>();
        let asker = self.lock().waiting.remove(&(gateway, id));
        let findings = findings.inspect(move |_| _ = &reading).boxed();
        if asker.is_some_and(|asker| asker.send(findings).is_ok()) {
            let _ = read.await;
        }
    }

    fn ask(&self, gateway: GatewayName, question: &wire::Question) -> Findings {
        let (id, (answer, answered), mut lines) = (rand::random(), oneshot::channel(), self.lock());
        lines.waiting.retain(|_, asker| !asker.is_closed());
        let asked = match lines.gateways.get(&gateway) {
            None => Err("it is not connected to the operator"),
            Some((_, ..2, _)) => Err("it is too old to answer"),
            Some((.., line)) => {
                line(wire::Question {
                    id,
                    ..question.clone()
                });
                Ok(())
            }
        };
        lines.waiting.insert((gateway.clone(), id), answer);
        let findings = async move {
            asked?;
            timeout(PATIENCE, answered)
                .await
                .ok()
                .and_then(Result::ok)
                .ok_or("it does not answer")
        };
        let failure = |why: &str| wire::Finding {
            kind: Some(Kind::Failure(why.into())),
            ..Default::default()
        };
        futures::stream::once(findings)
            .flat_map(move |findings| {
                findings.unwrap_or_else(|why| futures::stream::iter([failure(why)]).boxed())
            })
            .map(move |finding| wire::Finding {
                gateway: gateway.to_string(),
                ..finding
            })
            .boxed()
    }

    fn lock(&self) -> MutexGuard<'_, Lines> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[derive(Clone)]
struct Desk {
    exchange: Exchange,
    cluster: Cluster,
    tenure: Tenure,
    captures: Arc<Semaphore>,
    reviews: Arc<Semaphore>,
}

#[derive(serde::Deserialize)]
struct Audience {
    /// With commas between them. Absent: all that are connected.
    gateways: Option<String>,
}

pub fn routes(exchange: Exchange, cluster: Cluster, tenure: Tenure) -> Router {
    let [captures, reviews] = [CAPTURES, REVIEWS].map(|count| Arc::new(Semaphore::new(count)));
    let desk = Desk {
        exchange,
        cluster,
        tenure,
        captures,
        reviews,
    };
    Router::new()
        .route("/questions", post(serve))
        .layer(DefaultBodyLimit::max(QUESTION_BYTES))
        .with_state(desk)
}

/// Takes a `Question`, and gives `Finding`s, each after its length.
async fn serve(
    State(desk): State<Desk>,
    Query(audience): Query<Audience>,
    headers: HeaderMap,
    body: Bytes,
) -> Result<Body, Refusal> {
    if desk.tenure.term().is_none() {
        return Err((
            StatusCode::MISDIRECTED_REQUEST,
            "this operator stands by".into(),
        ));
    }
    let question = wire::Question::decode(body)
        .map_err(|error| (StatusCode::BAD_REQUEST, error.to_string()))?;
    let token = headers
        .get(wire::TOKEN_HEADER)
        .and_then(|token| token.to_str().ok());
    desk.review(
        &question,
        token.ok_or((StatusCode::FORBIDDEN, "the question has no token".into()))?,
    )
    .await?;
    let (place, patience) = desk.place_for(&question)?;

    let gateways = match audience.gateways {
        Some(names) => names
            .split(',')
            .map(|name| GatewayName(name.into()))
            .collect(),
        None => Vec::from_iter(desk.exchange.lock().gateways.keys().cloned()),
    };
    let mut findings = futures::stream::select_all(
        gateways
            .into_iter()
            .map(|name| desk.exchange.ask(name, &question)),
    );
    // A task of its own, since the body of a client that has stalled is not polled, and so could not time out.
    let (sender, body) = mpsc::channel(16);
    tokio::spawn(timeout(patience, async move {
        let _held = place;
        while let Some(finding) =
            tokio::select! { finding = findings.next() => finding, () = sender.closed() => None }
        {
            let _ = sender
                .send(Ok::<_, Infallible>(
                    finding.encode_length_delimited_to_vec(),
                ))
                .await;
        }
    }));
    Ok(Body::from_stream(ReceiverStream::new(body)))
}

impl Desk {
    async fn review(&self, question: &wire::Question, token: &str) -> Result<(), Refusal> {
        let ((account, audience), _turn) = (question.warrant(), self.reviews.acquire().await);
        let spec = TokenReviewSpec {
            audiences: Some(vec![audience.clone()]),
            token: Some(token.into()),
        };
        let review = TokenReview {
            spec,
            ..Default::default()
        };
        let review = Api::all(self.cluster.client.clone())
            .create(&Default::default(), &review)
            .await;
        let review = review.map_err(|error| {
            (
                StatusCode::BAD_GATEWAY,
                format!("cannot review the token: {error}"),
            )
        })?;
        let found = review.status.filter(|status| {
            status.authenticated == Some(true)
                && status
                    .audiences
                    .iter()
                    .flatten()
                    .any(|found| *found == audience)
        });
        let expected = format!("system:serviceaccount:{}:{account}", self.cluster.namespace);
        match found.and_then(|status| status.user?.username) == Some(expected) {
            true => Ok(()),
            false => Err((
                StatusCode::FORBIDDEN,
                format!("the token is not ServiceAccount {account}'s for {audience}"),
            )),
        }
    }

    /// With how long the answer may take.
    fn place_for(
        &self,
        question: &wire::Question,
    ) -> Result<(Option<OwnedSemaphorePermit>, Duration), Refusal> {
        let Some(wire::question::Kind::Capture(capture)) = &question.kind else {
            return Ok((None, 2 * PATIENCE));
        };
        let place = self.captures.clone().try_acquire_owned();
        let place = place.map_err(|_| {
            (
                StatusCode::CONFLICT,
                format!("{CAPTURES} captures are running already"),
            )
        })?;
        Ok((
            Some(place),
            Duration::from_secs(capture.seconds.min(wire::MAX_CAPTURE_SECONDS).into())
                + 2 * PATIENCE,
        ))
    }
}
