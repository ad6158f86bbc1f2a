//! Finds the moment at which an outage ends.
//!
//! A phone sends numbered requests to the internet's server, which sends each back. Neither socket
//! is connected, so unlike a stream, a probe outlasts a new address or NAT binding.

use std::{
    net::{SocketAddr, UdpSocket},
    ops::Range,
    sync::{Arc, Mutex, Weak},
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use baton_e2e::{
    eventually,
    lab::{INTERNET, Lab},
    traffic,
};

/// The pause between two requests.
const REQUEST_INTERVAL: Duration = Duration::from_millis(10);
/// How many requests in a row must be answered to show that a recovery holds.
const STEADY_REQUESTS: usize = 50;
/// How soon a thread that waits for a datagram sees that its probe has been dropped.
const READ_TIMEOUT: Duration = Duration::from_millis(100);

/// For each request, by its number, when its answer came.
type Answers = Mutex<Vec<Option<Instant>>>;

/// Requests from a phone to the internet, which go on until this is dropped.
pub struct Probe {
    /// The threads hold only weak references to this, and end when it is gone.
    answers: Arc<Answers>,
}

impl Probe {
    /// Starts the requests, and waits for the first answer.
    pub fn start(lab: &Lab, phone: &str) -> Result<Self> {
        let server = traffic::udp_socket(&lab.host("internet"), (INTERNET, 0))?;
        let server_address = server.local_addr()?;
        let sender = traffic::udp_socket(&lab.host(phone), traffic::any_address(INTERNET))?;
        let receiver = sender.try_clone()?;
        server.set_read_timeout(Some(READ_TIMEOUT))?;
        receiver.set_read_timeout(Some(READ_TIMEOUT))?;

        let probe = Self {
            answers: Arc::default(),
        };
        probe.spawn(move |answers| echo_requests(&server, &answers));
        probe.spawn(move |answers| record_answers(&receiver, &answers));
        probe.spawn(move |answers| send_requests(&sender, server_address, &answers));
        probe.until_answered()?;
        Ok(probe)
    }

    /// Asserts that the outage ended by `deadline` and does not come back, and returns its length.
    ///
    /// Call this once status shows the recovery. From the next request that is answered, none may
    /// be lost, however much time is left.
    #[track_caller]
    pub fn assert_recovered_by(self, fault: &str, deadline: Instant) -> Result<Duration> {
        let recovered = self.until_answered()?;
        self.until_all_answered(recovered..recovered + STEADY_REQUESTS)
            .with_context(|| format!("{fault}: the outage came back"))?;

        let answers = self.answers.lock().unwrap()[..=recovered].to_vec();
        let outage = longest_gap(&answers);
        println!("outage, {fault}: {outage:.2?}");
        if let Some(last_lost) = answers.iter().rposition(Option::is_none) {
            let ended = answers[last_lost + 1].expect("no later request was lost");
            assert!(
                ended <= deadline,
                "{fault}: an outage of {outage:.2?} ended {:.2?} too late",
                ended - deadline
            );
        }
        Ok(outage)
    }

    /// Runs one of the probe's three threads.
    fn spawn(&self, work: impl FnOnce(Weak<Answers>) + Send + 'static) {
        let answers = Arc::downgrade(&self.answers);
        thread::spawn(move || work(answers));
    }

    /// Waits until a request that is sent from now on has been answered, and returns its number.
    fn until_answered(&self) -> Result<usize> {
        let next = self.answers.lock().unwrap().len();
        eventually(|| {
            let answers = self.answers.lock().unwrap();
            (next..answers.len())
                .find(|&number| answers[number].is_some())
                .context("no request is answered")
        })
    }

    /// Waits until all of these requests have been sent and answered.
    fn until_all_answered(&self, numbers: Range<usize>) -> Result<()> {
        eventually(|| {
            let answers = self.answers.lock().unwrap();
            let sent = answers.get(numbers.clone()).context("too few are sent")?;
            let lost = sent.iter().filter(|answer| answer.is_none()).count();
            ensure!(lost == 0, "{lost} of {} requests are lost", sent.len());
            Ok(())
        })
    }
}

/// Returns the longest time between two answers.
fn longest_gap(answers: &[Option<Instant>]) -> Duration {
    let mut arrivals: Vec<Instant> = answers.iter().flatten().copied().collect();
    arrivals.sort();
    let gaps = arrivals.windows(2).map(|pair| pair[1] - pair[0]);
    gaps.max().unwrap_or_default()
}

/// Sends numbered requests from the phone.
fn send_requests(phone: &UdpSocket, server: SocketAddr, answers: &Weak<Answers>) {
    while let Some(answers) = answers.upgrade() {
        let number = {
            let mut answers = answers.lock().unwrap();
            answers.push(None);
            answers.len() - 1
        };
        // A phone that has no session has no route either. Its request then counts as lost.
        let _ = phone.send_to(&number.to_be_bytes(), server);
        // Held through the pause, this reference would keep a dropped probe running.
        drop(answers);
        thread::sleep(REQUEST_INTERVAL);
    }
}

/// Sends each request that reaches the server back to where it came from.
fn echo_requests(server: &UdpSocket, answers: &Weak<Answers>) {
    let mut number = [0; size_of::<usize>()];
    while answers.strong_count() > 0 {
        if let Ok((_, phone)) = server.recv_from(&mut number) {
            let _ = server.send_to(&number, phone);
        }
    }
}

/// Notes when each answer reaches the phone.
fn record_answers(phone: &UdpSocket, answers: &Weak<Answers>) {
    let mut number = [0; size_of::<usize>()];
    loop {
        let received = phone.recv(&mut number);
        let Some(answers) = answers.upgrade() else {
            return;
        };
        if received.is_ok() {
            answers.lock().unwrap()[usize::from_be_bytes(number)] = Some(Instant::now());
        }
    }
}
