//! The web server, and the content of its long download.

use std::{
    convert::Infallible,
    net::{SocketAddr, TcpListener},
    sync::LazyLock,
    time::Duration,
};

use anyhow::Result;
use axum::{Router, body::Body, extract::ConnectInfo, routing::get};
use rand::{RngExt, SeedableRng, rngs::StdRng};
use tokio::time::MissedTickBehavior;

/// The TCP port on which the web server listens.
pub const PORT: u16 = 80;

/// The size of each chunk of `/stream`. At one chunk in each period, that is 2 MB a second.
pub(super) const CHUNK_BYTES: usize = 20_000;
/// The time between two chunks of `/stream`.
pub(super) const CHUNK_PERIOD: Duration = Duration::from_millis(10);
/// The number of chunks after which `/stream` ends: an hour's worth.
const MAX_CHUNKS: usize = 360_000;
/// The number of chunks after which the content of `/stream` repeats.
const DISTINCT_CHUNKS: usize = 31;

/// The bytes that `/stream` repeats. The seed is fixed, so that a client can check every byte.
static CONTENT: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let mut random = StdRng::seed_from_u64(0);
    (0..CHUNK_BYTES * DISTINCT_CHUNKS)
        .map(|_| random.random())
        .collect()
});

/// The chunks of `/stream`, in order.
pub(super) fn chunks() -> impl Iterator<Item = &'static [u8]> + Send {
    CONTENT.chunks(CHUNK_BYTES).cycle().take(MAX_CHUNKS)
}

/// Serves HTTP for ever: `/` answers with the client's address, and `/stream` is a long download.
pub async fn serve(listener: TcpListener) -> Result<()> {
    let routes = Router::new()
        .route("/", get(client_address))
        .route("/stream", get(stream));
    listener.set_nonblocking(true)?;
    let listener = tokio::net::TcpListener::from_std(listener)?;
    let service = routes.into_make_service_with_connect_info::<SocketAddr>();
    axum::serve(listener, service).await?;
    Ok(())
}

/// Answers with the address that the request came from.
async fn client_address(ConnectInfo(client): ConnectInfo<SocketAddr>) -> String {
    format!("{}\n", client.ip())
}

/// Answers with one chunk in each [`CHUNK_PERIOD`].
async fn stream() -> Body {
    let mut ticks = tokio::time::interval(CHUNK_PERIOD);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    let paced = futures::stream::unfold((ticks, chunks()), async |(mut ticks, mut chunks)| {
        ticks.tick().await;
        let chunk = chunks.next()?;
        Some((Ok::<_, Infallible>(chunk), (ticks, chunks)))
    });
    Body::from_stream(paced)
}
