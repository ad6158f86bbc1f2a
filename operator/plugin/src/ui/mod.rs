//! `kubectl baton ui`: watches the namespace, and streams what a page should show.

mod view;

use std::{convert::Infallible, net::Ipv4Addr, sync::Arc, time::Duration};

use anyhow::{Context, Result};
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
use futures::{Stream, StreamExt};
use kube::{Api, ResourceExt, api::ListParams, core::DeserializeGuard, runtime::watcher};
use tokio::{net::TcpListener, sync::watch};
use view::{Objects, Table, Wish};

use crate::{
    cluster::{Cluster, Kind, explain},
    output::emit,
};

/// The least time between two updates of a page.
const PACE: Duration = Duration::from_millis(200);
const ASSETS: [(&str, &str, &str); 5] = [
    (
        "",
        "text/html; charset=utf-8",
        include_str!("../../web/index.html"),
    ),
    ("style.css", "text/css", include_str!("../../web/style.css")),
    (
        "page.js",
        "text/javascript",
        include_str!("../../web/page.js"),
    ),
    (
        "map.js",
        "text/javascript",
        include_str!("../../web/map.js"),
    ),
    (
        "layout.js",
        "text/javascript",
        include_str!("../../web/layout.js"),
    ),
];
const HEADERS: [(HeaderName, &str); 4] = [
    (
        header::CONTENT_SECURITY_POLICY,
        "default-src 'self'; img-src data:; frame-ancestors 'none'; require-trusted-types-for 'script'",
    ),
    (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    (header::REFERRER_POLICY, "no-referrer"),
    (header::CACHE_CONTROL, "no-store"),
];

#[derive(clap::Args)]
pub struct Flags {
    /// The port on 127.0.0.1 [default: any that is free]
    #[arg(long, short)]
    port: Option<u16>,
}

type Shared = Arc<watch::Sender<Objects>>;

pub async fn run(cluster: Cluster, flags: Flags) -> Result<bool> {
    cluster
        .api::<baton_crds::UserEquipment>()
        .list_metadata(&ListParams::default().limit(1))
        .await?;
    let objects = Arc::new(watch::Sender::new(Objects {
        namespace: cluster.namespace.clone(),
        ..Objects::default()
    }));
    tokio::spawn(follow(cluster.clone(), objects.clone(), |all| {
        &mut all.pools
    }));
    tokio::spawn(follow(cluster.clone(), objects.clone(), |all| {
        &mut all.stations
    }));
    tokio::spawn(follow(cluster.clone(), objects.clone(), |all| {
        &mut all.data_networks
    }));
    tokio::spawn(follow(cluster.clone(), objects.clone(), |all| {
        &mut all.local_networks
    }));
    tokio::spawn(follow(cluster.clone(), objects.clone(), |all| {
        &mut all.subnets
    }));
    tokio::spawn(follow(cluster, objects.clone(), |all| &mut all.ues));

    // Other users of this machine can reach the port too, and must not see with these credentials.
    let secret = format!("{:032x}", rand::random::<u128>());
    let mut routes = Router::new().route(&format!("/{secret}/events"), get(events));
    for (name, kind, text) in ASSETS {
        routes = routes.route(
            &format!("/{secret}/{name}"),
            get(async move || ([(header::CONTENT_TYPE, kind)], text)),
        );
    }
    let routes = routes.fallback(async || {
        (
            StatusCode::NOT_FOUND,
            "Open the whole address that kubectl baton ui printed.\n",
        )
    });
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, flags.port.unwrap_or(0)))
        .await
        .context("listening (--port)")?;
    emit(&format!(
        "The map is at http://{}/{secret}/\n",
        listener.local_addr()?
    ))?;
    tokio::select! {
        served = axum::serve(listener, routes.layer(middleware::from_fn(guard)).with_state(objects)) => served?,
        _ = tokio::signal::ctrl_c() => {}
    }
    Ok(true)
}

/// A page from elsewhere may have pointed a name of its own at loopback.
async fn guard(request: Request, next: Next) -> Response {
    let host = request
        .headers()
        .get(header::HOST)
        .and_then(|host| host.to_str().ok())
        .unwrap_or_default();
    if !matches!(host.split(':').next(), Some("127.0.0.1" | "localhost")) {
        return StatusCode::MISDIRECTED_REQUEST.into_response();
    }
    let mut response = next.run(request).await;
    response
        .headers_mut()
        .extend(HEADERS.map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}

/// Sends each part of the view when it has changed.
async fn events(
    State(objects): State<Shared>,
    Query(wish): Query<Wish>,
) -> Sse<impl Stream<Item = Result<Event, Infallible>>> {
    let mut changes = objects.subscribe();
    changes.mark_changed();
    let next = |(mut changes, wish, mut sent): (watch::Receiver<Objects>, Wish, [String; 3])| async move {
        if sent != <[String; 3]>::default() {
            tokio::time::sleep(PACE).await;
        }
        changes.changed().await.ok()?;
        let parts = changes.borrow_and_update().view(&wish);
        let news = parts
            .into_iter()
            .zip(&mut sent)
            .filter_map(|((name, part), sent)| {
                (std::mem::replace(sent, part.to_string()) != *sent)
                    .then(|| Ok(Event::default().event(name).data(&sent)))
            });
        Some((
            futures::stream::iter(Vec::from_iter(news)),
            (changes, wish, sent),
        ))
    };
    Sse::new(futures::stream::unfold((changes, wish, Default::default()), next).flatten())
        .keep_alive(KeepAlive::default())
}

async fn follow<K: Kind>(
    cluster: Cluster,
    objects: Shared,
    table: fn(&mut Objects) -> &mut Table<K>,
) {
    let api = Api::<DeserializeGuard<K>>::namespaced(cluster.client, &cluster.namespace);
    let begin = || watcher(api.clone(), watcher::Config::default().timeout(30)).boxed();
    let mut events = begin();
    let mut listing = std::collections::BTreeMap::new();
    let entry = |object: DeserializeGuard<K>| {
        let mut object = object.0.ok()?;
        (
            object.meta_mut().managed_fields,
            object.meta_mut().annotations,
        ) = (None, None);
        Some((object.name_any(), object))
    };
    while let Some(event) = events.next().await {
        let change = |edit: &mut dyn FnMut(&mut Table<K>)| {
            objects.send_modify(|all| {
                table(all).notice = None;
                edit(table(all));
            });
        };
        match event {
            Ok(watcher::Event::Init) => listing.clear(),
            Ok(watcher::Event::InitApply(object)) => listing.extend(entry(object)),
            Ok(watcher::Event::InitDone) => {
                change(&mut |table| table.objects = std::mem::take(&mut listing))
            }
            Ok(watcher::Event::Apply(object)) => {
                change(&mut |table| table.objects.extend(entry(object.clone())))
            }
            Ok(watcher::Event::Delete(object)) => {
                change(&mut |table| drop(table.objects.remove(&object.name_any())))
            }
            Err(error) => {
                let notice = format!(
                    "What is shown may be out of date: {}",
                    explain(&error.into())
                );
                change(&mut |table| table.notice = Some(notice.clone()));
                // A watch that resumes says nothing until something changes, and a new one lists.
                tokio::time::sleep(Duration::from_secs(2)).await;
                events = begin();
            }
        }
    }
}
