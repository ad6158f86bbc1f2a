//! A small web server for phones to reach, and its clients.

use std::{
    convert::Infallible,
    io::{BufRead, BufReader, Read, Write},
    net::{IpAddr, SocketAddr, TcpListener, TcpStream},
    sync::{
        Arc, LazyLock,
        atomic::{AtomicBool, AtomicU64, Ordering},
    },
    thread::JoinHandle,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, anyhow, ensure};
use axum::{Router, body::Body, extract::ConnectInfo, routing::get};
use rand::{RngExt, SeedableRng, rngs::StdRng};
use tokio::time::MissedTickBehavior;

use crate::{mobility::WAIT_TIMEOUT, netns::Netns};

pub const PORT: u16 = 80;
/// `/stream` sends this much at each tick: 2 MB a second, for an hour at most.
const CHUNK_BYTES: usize = 20_000;
const TICK: Duration = Duration::from_millis(10);
const MAX_CHUNKS: usize = 360_000;

/// What `/stream` repeats. Both ends know it, so every byte is checked.
static CONTENT: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let mut random = StdRng::seed_from_u64(0);
    (0..CHUNK_BYTES * 31).map(|_| random.random()).collect()
});

fn chunks() -> impl Iterator<Item = &'static [u8]> + Send {
    CONTENT.chunks(CHUNK_BYTES).cycle().take(MAX_CHUNKS)
}

/// `/` answers with the client's address, and `/stream` is a long download.
pub async fn serve(listener: TcpListener) -> Result<()> {
    let stream = async || {
        let mut ticks = tokio::time::interval(TICK);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        Body::from_stream(futures::stream::unfold(
            (ticks, chunks()),
            async |(mut ticks, mut chunks)| {
                ticks.tick().await;
                Some((Ok::<_, Infallible>(chunks.next()?), (ticks, chunks)))
            },
        ))
    };
    let hello = async |ConnectInfo(client): ConnectInfo<SocketAddr>| format!("{}\n", client.ip());
    let routes = Router::new()
        .route("/", get(hello))
        .route("/stream", get(stream));
    listener.set_nonblocking(true)?;
    let listener = tokio::net::TcpListener::from_std(listener)?;
    Ok(axum::serve(
        listener,
        routes.into_make_service_with_connect_info::<SocketAddr>(),
    )
    .await?)
}

/// The address from which the server saw the request come.
pub fn visit(from: &Netns, server: IpAddr, timeout: Duration) -> Result<IpAddr> {
    let body = fetch(from, (server, PORT).into(), "/", timeout)?;
    body.trim()
        .parse()
        .with_context(|| format!("{server} answered {body:?}"))
}

pub fn fetch(from: &Netns, server: SocketAddr, path: &str, timeout: Duration) -> Result<String> {
    Ok(std::io::read_to_string(request(
        from, server, path, timeout,
    )?)?)
}

fn request(
    from: &Netns,
    server: SocketAddr,
    path: &str,
    timeout: Duration,
) -> Result<BufReader<TcpStream>> {
    let stream = from.run(|| TcpStream::connect_timeout(&server, timeout));
    let mut stream = stream.with_context(|| format!("connecting from {} to {server}", from.0))?;
    stream.set_read_timeout(Some(WAIT_TIMEOUT))?;
    stream.write_all(format!("GET {path} HTTP/1.0\r\n\r\n").as_bytes())?;
    let (mut response, mut head) = (BufReader::new(stream), String::new());
    while !head.ends_with("\r\n\r\n") {
        ensure!(
            response.read_line(&mut head)? > 0,
            "{server} closed the connection"
        );
    }
    ensure!(
        head.split(' ').nth(1) == Some("200"),
        "{server} answered {head:?}"
    );
    Ok(response)
}

/// One TCP connection that reads `/stream` in the background.
pub struct Download {
    progress: Arc<Progress>,
    reader: Option<JoinHandle<Result<Duration>>>,
}

#[derive(Default)]
struct Progress {
    bytes: AtomicU64,
    stop: AtomicBool,
}

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Downloaded {
    pub bytes: u64,
    /// The longest wait for one chunk. The server pauses 10 ms between two.
    pub longest_pause: Duration,
}

impl Download {
    pub fn start(from: &Netns, server: IpAddr) -> Result<Self> {
        let mut body = request(from, (server, PORT).into(), "/stream", WAIT_TIMEOUT)?;
        let progress = Arc::<Progress>::default();
        let shared = progress.clone();
        let reader = std::thread::spawn(move || {
            let (mut received, mut longest_pause) = (vec![0; CHUNK_BYTES], Duration::ZERO);
            for expected in chunks().take_while(|_| !shared.stop.load(Ordering::Relaxed)) {
                let began = Instant::now();
                body.read_exact(&mut received)
                    .context("the download broke")?;
                longest_pause = longest_pause.max(began.elapsed());
                ensure!(received == expected, "the download is corrupt");
                shared
                    .bytes
                    .fetch_add(CHUNK_BYTES as u64, Ordering::Relaxed);
            }
            Ok(longest_pause)
        });
        Ok(Self {
            progress,
            reader: Some(reader),
        })
    }

    /// Waits until this many more bytes have come.
    pub fn advance(&mut self, bytes: u64) -> Result<()> {
        let goal = self.progress.bytes.load(Ordering::Relaxed) + bytes;
        while self.progress.bytes.load(Ordering::Relaxed) < goal {
            if self.reader.as_ref().is_none_or(JoinHandle::is_finished) {
                return self.join().and(Err(anyhow!("the download ended")));
            }
            std::thread::sleep(TICK);
        }
        Ok(())
    }

    /// Fails unless the connection still carries data, and every byte was right.
    pub fn finish(mut self) -> Result<Downloaded> {
        self.advance(10 * CHUNK_BYTES as u64)?;
        self.progress.stop.store(true, Ordering::Relaxed);
        Ok(Downloaded {
            longest_pause: self.join()?,
            bytes: self.progress.bytes.load(Ordering::Relaxed),
        })
    }

    fn join(&mut self) -> Result<Duration> {
        self.reader
            .take()
            .and_then(|reader| reader.join().ok())
            .context("the download has stopped")?
    }
}

impl Drop for Download {
    fn drop(&mut self) {
        self.progress.stop.store(true, Ordering::Relaxed);
    }
}
