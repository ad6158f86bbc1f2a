//! The HTTP endpoint `/questions`, at which `kubectl baton` asks for counters, traces and captures.
//!
//! The plugin comes through the API server's proxy, which does not say who is calling. So each
//! question carries a ServiceAccount's token that is good for nothing else, and RBAC decides who
//! can get such a token.

use std::{convert::Infallible, sync::Arc, time::Duration};

use axum::{
    Router,
    body::{Body, Bytes},
    extract::{DefaultBodyLimit, Query, State},
    http::{HeaderMap, StatusCode},
    response::{IntoResponse, Response},
    routing::post,
};
use baton_crds::GatewayName;
use baton_proto::{self as wire, Encoding, RequiredToken, question};
use futures::{Stream, StreamExt, stream::select_all};
use k8s_openapi::api::authentication::v1::{TokenReview, TokenReviewSpec, TokenReviewStatus};
use kube::{Api, api::PostParams};
use tokio::{
    sync::{OwnedSemaphorePermit, Semaphore, mpsc},
    time::timeout,
};
use tokio_stream::wrappers::ReceiverStream;

use super::questions::{ANSWER_TIMEOUT, QuestionRouter};
use crate::k8s::{Cluster, Leadership};

/// How many captures may run at once.
pub const MAX_CONCURRENT_CAPTURES: usize = 4;
/// How many TokenReviews may be in flight, which bounds what callers with no valid token can make
/// the API server do.
const MAX_CONCURRENT_REVIEWS: usize = 4;
/// The largest request body, which has room for the largest packet to trace.
const MAX_QUESTION_BYTES: usize = 1 << 17;
/// How long a whole response may take, besides the duration of a capture or a probe.
const RESPONSE_TIMEOUT: Duration = ANSWER_TIMEOUT.saturating_mul(2);
/// How many findings may wait for a slow client.
const RESPONSE_QUEUE_CAPACITY: usize = 16;

/// The HTTP route for questions.
pub fn inspection_routes(
    questions: QuestionRouter,
    cluster: Cluster,
    leadership: Leadership,
) -> Router {
    let state = HttpState {
        questions,
        cluster,
        leadership,
        capture_permits: Arc::new(Semaphore::new(MAX_CONCURRENT_CAPTURES)),
        review_permits: Arc::new(Semaphore::new(MAX_CONCURRENT_REVIEWS)),
    };
    Router::new()
        .route("/questions", post(handle_question))
        .layer(DefaultBodyLimit::max(MAX_QUESTION_BYTES))
        .with_state(state)
}

/// What all requests share.
#[derive(Clone)]
struct HttpState {
    questions: QuestionRouter,
    cluster: Cluster,
    leadership: Leadership,
    capture_permits: Arc<Semaphore>,
    review_permits: Arc<Semaphore>,
}

/// The query string of a request.
#[derive(serde::Deserialize)]
struct QueryParameters {
    /// The gateways to ask, separated by commas. By default, all connected gateways are asked.
    gateways: Option<String>,
}

/// What one response may use.
struct ResponseLimits {
    /// The time after which the response is cut off.
    timeout: Duration,
    /// A capture's place among the [`MAX_CONCURRENT_CAPTURES`].
    capture_permit: Option<OwnedSemaphorePermit>,
}

/// Takes a protobuf `Question`, and streams back length-delimited `Finding`s from all gateways.
async fn handle_question(
    State(state): State<HttpState>,
    Query(parameters): Query<QueryParameters>,
    headers: HeaderMap,
    body: Bytes,
) -> Result<Body, HttpError> {
    if !state.leadership.is_leading() {
        let message = "this operator stands by";
        return Err(HttpError::new(StatusCode::MISDIRECTED_REQUEST, message));
    }
    let question = wire::Question::decode(body)
        .map_err(|error| HttpError::new(StatusCode::BAD_REQUEST, error.to_string()))?;
    state.authorize(&question, &headers).await?;
    let limits = state.reserve(&question)?;

    let gateways = match parameters.gateways {
        Some(names) => names
            .split(',')
            .map(|name| GatewayName(name.into()))
            .collect(),
        None => state.questions.connected_gateways(),
    };
    let mut answers = Vec::new();
    for gateway in gateways {
        answers.push(state.questions.ask(gateway, &question));
    }
    Ok(response_body(select_all(answers), limits))
}

/// Streams findings until they end, the client leaves, or the time is up.
///
/// A task of its own does that, because the body of a client that has stalled is not polled, and so
/// could not time out.
fn response_body(
    mut findings: impl Stream<Item = wire::Finding> + Send + Unpin + 'static,
    limits: ResponseLimits,
) -> Body {
    let (sender, chunks) = mpsc::channel::<Result<Vec<u8>, Infallible>>(RESPONSE_QUEUE_CAPACITY);
    tokio::spawn(timeout(limits.timeout, async move {
        let _held_until_the_end = limits.capture_permit;
        loop {
            let next = tokio::select! {
                next = findings.next() => next,
                () = sender.closed() => None,
            };
            let Some(finding) = next else {
                return;
            };
            let chunk = finding.encode_length_delimited_to_vec();
            let _ = sender.send(Ok(chunk)).await;
        }
    }));
    Body::from_stream(ReceiverStream::new(chunks))
}

impl HttpState {
    /// Checks that the request has the token that its question requires.
    async fn authorize(
        &self,
        question: &wire::Question,
        headers: &HeaderMap,
    ) -> Result<(), HttpError> {
        let header = headers.get(wire::TOKEN_HEADER);
        let Some(token) = header.and_then(|token| token.to_str().ok()) else {
            let message = "the question has no token";
            return Err(HttpError::new(StatusCode::FORBIDDEN, message));
        };
        let RequiredToken {
            service_account,
            audience,
        } = question.required_token();

        let review = self.review_token(token, &audience).await.map_err(|error| {
            let message = format!("cannot review the token: {error}");
            HttpError::new(StatusCode::BAD_GATEWAY, message)
        })?;
        let user = review
            .status
            .and_then(|status| authenticated_user(status, &audience));

        let namespace = &self.cluster.namespace;
        let required_user = format!("system:serviceaccount:{namespace}:{service_account}");
        if user != Some(required_user) {
            let message =
                format!("the token is not ServiceAccount {service_account}'s for {audience}");
            return Err(HttpError::new(StatusCode::FORBIDDEN, message));
        }
        Ok(())
    }

    /// Asks the API server whose token this is, and whether it was issued for `audience`.
    async fn review_token(&self, token: &str, audience: &str) -> kube::Result<TokenReview> {
        let _permit = self.review_permits.acquire().await;
        let review = TokenReview {
            spec: TokenReviewSpec {
                audiences: Some(vec![audience.into()]),
                token: Some(token.into()),
            },
            ..Default::default()
        };
        let api = Api::all(self.cluster.client.clone());
        api.create(&PostParams::default(), &review).await
    }

    /// Reserves what a question's response needs. Fails for a capture if too many are running.
    fn reserve(&self, question: &wire::Question) -> Result<ResponseLimits, HttpError> {
        let mut limits = ResponseLimits {
            timeout: RESPONSE_TIMEOUT,
            capture_permit: None,
        };
        let mut seconds = 0;
        if let Some(probe) = &question.probe {
            seconds = probe.seconds.min(wire::MAX_PROBE_SECONDS);
        } else if let Some(question::Kind::Capture(capture)) = &question.kind {
            let Ok(permit) = self.capture_permits.clone().try_acquire_owned() else {
                let message = format!("{MAX_CONCURRENT_CAPTURES} captures are running already");
                return Err(HttpError::new(StatusCode::CONFLICT, message));
            };
            limits.capture_permit = Some(permit);
            seconds = capture.seconds.min(wire::MAX_CAPTURE_SECONDS);
        }
        limits.timeout += Duration::from_secs(seconds.into());
        Ok(limits)
    }
}

/// The user whom a reviewed token belongs to, if the token is valid for `audience`.
fn authenticated_user(review: TokenReviewStatus, audience: &str) -> Option<String> {
    let has_audience = review.audiences?.iter().any(|found| found == audience);
    if review.authenticated != Some(true) || !has_audience {
        return None;
    }
    review.user?.username
}

/// A refusal of a request, which becomes a plain-text response.
struct HttpError {
    status: StatusCode,
    message: String,
}

impl HttpError {
    fn new(status: StatusCode, message: impl Into<String>) -> Self {
        Self {
            status,
            message: message.into(),
        }
    }
}

impl IntoResponse for HttpError {
    fn into_response(self) -> Response {
        (self.status, self.message).into_response()
    }
}
