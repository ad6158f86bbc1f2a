//! Streams of numbered UDP datagrams, which show loss, duplication and reordering.

use std::{
    collections::HashSet,
    io,
    net::UdpSocket,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU32, Ordering},
    },
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

use anyhow::{Context, Result};

/// The number of the datagram that ends a stream.
const END_OF_STREAM: u32 = u32::MAX;
/// The number of times that a datagram repeats its four-byte number, which makes 200 bytes.
const NUMBER_REPEATS: usize = 50;
/// The number of seconds after which a stream ends by itself.
const MAX_SECONDS: u32 = 3600;

/// The counts of what happened to the datagrams of one stream.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct StreamCounts {
    /// The datagrams that were sent.
    pub sent: u32,
    /// The datagrams that never arrived.
    pub lost: u32,
    /// The arrivals of a datagram that had arrived before.
    pub duplicated: u32,
    /// The datagrams that first arrived after one with a higher number.
    pub reordered: u32,
}

impl StreamCounts {
    /// Counts the faults in the numbers that arrived, which are in the order of their arrival.
    fn from_arrivals(sent: u32, arrivals: &[u32]) -> Self {
        let mut seen = HashSet::new();
        let mut highest = 0;
        let mut duplicated = 0;
        let mut reordered = 0;
        for &number in arrivals {
            let is_new = seen.insert(number);
            if !is_new {
                duplicated += 1;
            } else if number < highest {
                reordered += 1;
            }
            highest = highest.max(number);
        }
        Self {
            sent,
            lost: sent - seen.len() as u32,
            duplicated,
            reordered,
        }
    }

    /// Whether datagrams were sent, and each arrived once and in order.
    pub fn is_perfect(&self) -> bool {
        self.sent > 0 && self.lost == 0 && self.duplicated == 0 && self.reordered == 0
    }
}

/// A running stream in each direction of a flow. Both stop when this is dropped.
pub struct Streams {
    uplink: Stream,
    downlink: Stream,
}

impl Streams {
    /// Starts both streams between two connected sockets.
    pub(super) fn start(phone: &UdpSocket, server: &UdpSocket, per_second: u32) -> Result<Self> {
        Ok(Self {
            uplink: Stream::start(phone, server, per_second)?,
            downlink: Stream::start(server, phone, per_second)?,
        })
    }

    /// Stops both streams, and returns the counts of the uplink and then of the downlink.
    pub fn finish(self) -> Result<[StreamCounts; 2]> {
        self.uplink.sender.stop();
        self.downlink.sender.stop();
        let uplink = self.uplink.join();
        let downlink = self.downlink.join();
        Ok([uplink?, downlink?])
    }
}

/// One direction's stream: a thread that sends, and a thread that receives and counts.
struct Stream {
    sender: SenderHandle,
    receiver: JoinHandle<Result<StreamCounts>>,
}

/// The state that the threads of a [`Stream`] share.
#[derive(Default)]
struct SenderState {
    sent: AtomicU32,
    should_stop: AtomicBool,
}

/// A handle on a stream's sending thread, which stops that thread when it is dropped.
struct SenderHandle(Arc<SenderState>);

impl SenderHandle {
    /// Tells the thread to end the stream.
    fn stop(&self) {
        self.0.should_stop.store(true, Ordering::Relaxed);
    }
}

impl Drop for SenderHandle {
    fn drop(&mut self) {
        self.stop();
    }
}

impl Stream {
    /// Starts a stream from one connected socket to another.
    fn start(from: &UdpSocket, to: &UdpSocket, per_second: u32) -> Result<Self> {
        let from = from.try_clone()?;
        let to = to.try_clone()?;
        let state = Arc::<SenderState>::default();
        thread::spawn({
            let state = state.clone();
            move || send_stream(&from, per_second, &state)
        });
        let receiver = thread::spawn({
            let state = state.clone();
            move || receive_stream(&to, &state)
        });
        Ok(Self {
            sender: SenderHandle(state),
            receiver,
        })
    }

    /// Waits for the end of the stream to arrive, and returns the counts.
    fn join(self) -> Result<StreamCounts> {
        self.receiver.join().ok().context("a stream panicked")?
    }
}

/// Sends numbered datagrams at a steady rate until it is told to stop, and then [`END_OF_STREAM`].
fn send_stream(socket: &UdpSocket, per_second: u32, state: &SenderState) {
    let began = Instant::now();
    for number in 0..per_second * MAX_SECONDS {
        if state.should_stop.load(Ordering::Relaxed) {
            break;
        }
        let due = Duration::from_secs(1) * number / per_second;
        thread::sleep(due.saturating_sub(began.elapsed()));
        state.sent.fetch_add(1, Ordering::SeqCst);
        send_number(socket, number);
    }
    send_number(socket, END_OF_STREAM);
}

/// Sends one numbered datagram. If that fails, the receiver finds the datagram lost.
fn send_number(socket: &UdpSocket, number: u32) {
    let payload = number.to_be_bytes().repeat(NUMBER_REPEATS);
    let _ = ignoring_icmp_errors(|| socket.send(&payload));
}

/// Receives numbered datagrams until the stream ends, and counts what happened to them.
fn receive_stream(socket: &UdpSocket, state: &SenderState) -> Result<StreamCounts> {
    let mut arrivals = Vec::new();
    let mut buffer = [0; 4];
    loop {
        let length =
            ignoring_icmp_errors(|| socket.recv(&mut buffer)).context("the stream went silent")?;
        let number = u32::from_be_bytes(buffer);
        if length != buffer.len() || number == END_OF_STREAM {
            break;
        }
        arrivals.push(number);
    }
    let sent = state.sent.load(Ordering::SeqCst);
    Ok(StreamCounts::from_arrivals(sent, &arrivals))
}

/// Repeats a socket call for as long as it fails with "connection refused".
///
/// A connected socket fails its next call that way when an earlier datagram caused an ICMP error.
fn ignoring_icmp_errors(mut call: impl FnMut() -> io::Result<usize>) -> io::Result<usize> {
    loop {
        match call() {
            Err(error) if error.kind() == io::ErrorKind::ConnectionRefused => {}
            result => return result,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_counts_show_loss_duplication_and_reordering() {
        assert!(StreamCounts::from_arrivals(3, &[0, 1, 2]).is_perfect());
        assert!(!StreamCounts::from_arrivals(0, &[]).is_perfect());
        assert_eq!(
            StreamCounts::from_arrivals(6, &[0, 2, 1, 2, 4]),
            StreamCounts {
                sent: 6,
                lost: 2,
                duplicated: 1,
                reordered: 1
            }
        );
    }
}
