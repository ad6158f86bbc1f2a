//! Serves the map's files, and streams what the page shows as server-sent events.
//!
//! There are three events: `map`, `list` and `ue`. Each carries the whole of one part of the page
//! as JSON, and is sent when that has changed. `web/view.d.ts` describes them for the page.

use std::{collections::HashMap, convert::Infallible, time::Duration};

use axum::{
    Router,
    extract::{Query, Request, State},
    http::{HeaderName, HeaderValue, StatusCode, header},
    middleware::{self, Next},
    response::{
        IntoResponse, Response, Sse,
        sse::{Event, KeepAlive},
    },
    routing::get,
};
use futures::{Stream, StreamExt, stream};
use serde::Deserialize;
use serde_json::Value;
use strum::IntoEnumIterator;
use tokio::sync::watch;

use super::{
    cache::{Cache, SharedCache},
    map_view, ue_view,
};

/// The least time between two updates of a page.
const MIN_UPDATE_INTERVAL: Duration = Duration::from_millis(200);

/// A file of the page, which is built into the plugin.
struct Asset {
    /// The file's URL, relative to the page's.
    path: &'static str,
    content_type: &'static str,
    text: &'static str,
}

/// The page's files.
const ASSETS: [Asset; 6] = [
    Asset {
        path: "",
        content_type: "text/html; charset=utf-8",
        text: include_str!("../../web/index.html"),
    },
    Asset {
        path: "style.css",
        content_type: "text/css",
        text: include_str!("../../web/style.css"),
    },
    Asset {
        path: "page.js",
        content_type: "text/javascript",
        text: include_str!("../../web/page.js"),
    },
    Asset {
        path: "map.js",
        content_type: "text/javascript",
        text: include_str!("../../web/map.js"),
    },
    Asset {
        path: "layout.js",
        content_type: "text/javascript",
        text: include_str!("../../web/layout.js"),
    },
    Asset {
        path: "svg.js",
        content_type: "text/javascript",
        text: include_str!("../../web/svg.js"),
    },
];

/// The headers of every response. They keep the page from loading or leaking anything elsewhere.
const SECURITY_HEADERS: [(HeaderName, &str); 4] = [
    (
        header::CONTENT_SECURITY_POLICY,
        "default-src 'self'; img-src data:; frame-ancestors 'none'; \
         require-trusted-types-for 'script'",
    ),
    (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    (header::REFERRER_POLICY, "no-referrer"),
    (header::CACHE_CONTROL, "no-store"),
];

/// Routes the page's files and its events, all under the path `/<secret>/`.
pub fn router(secret: &str, cache: SharedCache) -> Router {
    let mut router = Router::new().route(&format!("/{secret}/events"), get(stream_events));
    for asset in ASSETS {
        let response = ([(header::CONTENT_TYPE, asset.content_type)], asset.text);
        let path = format!("/{secret}/{}", asset.path);
        router = router.route(&path, get(async move || response));
    }
    router
        .fallback(not_found)
        .layer(middleware::from_fn(check_host_and_add_headers))
        .with_state(cache)
}

/// Answers a request whose path lacks the secret, or is otherwise unknown.
async fn not_found() -> impl IntoResponse {
    let hint = "Open the whole address that kubectl baton ui printed.\n";
    (StatusCode::NOT_FOUND, hint)
}

/// Refuses a request for any host but loopback, and adds [`SECURITY_HEADERS`] to other responses.
///
/// This defeats DNS rebinding, in which a page from elsewhere points a name of its own at loopback.
async fn check_host_and_add_headers(request: Request, next: Next) -> Response {
    let authority = request
        .headers()
        .get(header::HOST)
        .and_then(|value| value.to_str().ok())
        .unwrap_or_default();
    let host = authority.split(':').next();
    if !matches!(host, Some("127.0.0.1" | "localhost")) {
        return StatusCode::MISDIRECTED_REQUEST.into_response();
    }
    let mut response = next.run(request).await;
    for (name, value) in SECURITY_HEADERS {
        let value = HeaderValue::from_static(value);
        response.headers_mut().append(name, value);
    }
    response
}

/// What the user has chosen on the page. The page opens a new stream whenever this changes.
#[derive(Default, Deserialize)]
#[serde(default)]
struct PageQuery {
    /// The text in the search box.
    search: String,
    /// The name of the selected UE.
    ue: String,
}

/// A part of the page. A variant's name is that of its event.
#[derive(Clone, Copy, PartialEq, Eq, Hash, strum::AsRefStr, strum::EnumIter)]
#[strum(serialize_all = "lowercase")]
enum Part {
    Map,
    List,
    Ue,
}

impl Part {
    /// Works out what the part shows now.
    fn render(self, cache: &Cache, query: &PageQuery) -> Value {
        match self {
            Self::Map => map_view::topology(cache),
            Self::List => ue_view::listing(cache, query.search.trim()),
            Self::Ue => ue_view::detail(cache, &query.ue),
        }
    }
}

/// One page's stream of events.
struct Subscription {
    cache: watch::Receiver<Cache>,
    query: PageQuery,
    /// The JSON that was last sent for each part.
    sent: HashMap<Part, String>,
}

impl Subscription {
    /// Waits until the cache changes, and returns an event for each part that is now different.
    async fn next_events(&mut self) -> Option<Vec<Event>> {
        let is_first_update = self.sent.is_empty();
        if !is_first_update {
            tokio::time::sleep(MIN_UPDATE_INTERVAL).await;
            self.cache.changed().await.ok()?;
        }
        let cache = self.cache.borrow_and_update();
        let mut events = Vec::new();
        for part in Part::iter() {
            let json = part.render(&cache, &self.query).to_string();
            if self.sent.get(&part) != Some(&json) {
                events.push(Event::default().event(part).data(&json));
                self.sent.insert(part, json);
            }
        }
        Some(events)
    }
}

/// Sends all parts of the page at once, and then each part again when it has changed.
async fn stream_events(
    State(cache): State<SharedCache>,
    Query(query): Query<PageQuery>,
) -> Sse<impl Stream<Item = Result<Event, Infallible>>> {
    let subscription = Subscription {
        cache: cache.subscribe(),
        query,
        sent: HashMap::new(),
    };
    let updates = stream::unfold(subscription, |mut subscription| async move {
        let events = subscription.next_events().await?;
        Some((stream::iter(events), subscription))
    });
    Sse::new(updates.flatten().map(Ok)).keep_alive(KeepAlive::default())
}
