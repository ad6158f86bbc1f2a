//! A long download that shows whether a TCP connection survives what happens to its phone.

use std::{
    io::Read,
    net::IpAddr,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering},
    },
    thread::JoinHandle,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, bail, ensure};

use super::{
    client::get,
    server::{CHUNK_BYTES, CHUNK_PERIOD, PORT, chunks},
};
use crate::{mobility::WAIT_TIMEOUT, netns::Netns};

/// The bytes that must still arrive when a download is finished, to show that its connection works.
const FINAL_BYTES: u64 = 10 * CHUNK_BYTES as u64;

/// One TCP connection that reads `/stream` in the background, and checks every byte.
pub struct Download {
    progress: Arc<Progress>,
    /// The thread that reads, until it is joined. It returns its longest wait for a chunk.
    reader: Option<JoinHandle<Result<Duration>>>,
}

/// The state that a [`Download`] shares with its thread.
#[derive(Default)]
struct Progress {
    bytes: AtomicU64,
    stop: AtomicBool,
}

/// The measurements of a finished [`Download`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Downloaded {
    /// The number of bytes that arrived.
    pub bytes: u64,
    /// The longest wait for one chunk. The server itself pauses 10 ms between two chunks.
    pub longest_pause: Duration,
}

impl Download {
    /// Connects from a namespace to the simulator's web server, and begins to read.
    pub fn start(from: &Netns, server: IpAddr) -> Result<Self> {
        let body = get(from, (server, PORT).into(), "/stream", WAIT_TIMEOUT)?;
        let progress = Arc::<Progress>::default();
        let reader = std::thread::spawn({
            let progress = progress.clone();
            move || read_chunks(body, &progress)
        });
        Ok(Self {
            progress,
            reader: Some(reader),
        })
    }

    /// Waits until this many more bytes have arrived.
    pub fn advance(&mut self, bytes: u64) -> Result<()> {
        let goal = self.bytes_received() + bytes;
        while self.bytes_received() < goal {
            if self.reader.as_ref().is_none_or(JoinHandle::is_finished) {
                self.join()?;
                bail!("the download ended");
            }
            std::thread::sleep(CHUNK_PERIOD);
        }
        Ok(())
    }

    /// Ends the download. Fails unless the connection still carries data, and every byte was right.
    pub fn finish(mut self) -> Result<Downloaded> {
        self.advance(FINAL_BYTES)?;
        self.progress.stop.store(true, Ordering::Relaxed);
        let longest_pause = self.join()?;
        Ok(Downloaded {
            bytes: self.bytes_received(),
            longest_pause,
        })
    }

    /// The number of bytes that have arrived so far.
    fn bytes_received(&self) -> u64 {
        self.progress.bytes.load(Ordering::Relaxed)
    }

    /// Waits for the thread to end, and returns its result.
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

/// Reads and checks chunks until it is told to stop. Returns the longest wait for a chunk.
fn read_chunks(mut body: impl Read, progress: &Progress) -> Result<Duration> {
    let mut received = vec![0; CHUNK_BYTES];
    let mut longest_pause = Duration::ZERO;
    for expected in chunks() {
        if progress.stop.load(Ordering::Relaxed) {
            break;
        }
        let began = Instant::now();
        body.read_exact(&mut received)
            .context("the download broke")?;
        longest_pause = longest_pause.max(began.elapsed());
        ensure!(received == expected, "the download is corrupt");
        progress
            .bytes
            .fetch_add(CHUNK_BYTES as u64, Ordering::Relaxed);
    }
    Ok(longest_pause)
}
