//! Reliable delivery over UDP (TS 29.274 clause 7.6): own requests are sent again, and so are answers.

use std::{
    collections::{HashMap, VecDeque},
    hash::BuildHasher,
    net::{IpAddr, SocketAddr},
    sync::{Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use anyhow::{Context, Result};
use baton_gtpc::{Elements, Kind, Message, PORT};
use tokio::{
    net::UdpSocket,
    sync::oneshot,
    time::{Instant, timeout},
};

use crate::{Front, flags::Flags};

/// Longer than any MME goes on repeating a request.
const MEMORY: Duration = Duration::from_secs(30);
/// A sequence number with this bit is a command's, or that of the request which a command caused.
const COMMAND: u32 = 1 << 23;

pub struct Link {
    pub socket: UdpSocket,
    book: Mutex<Book>,
}

/// A request's sender, and a digest of its bytes. A restarted MME may use a sequence number again for another.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Ticket(pub SocketAddr, u64);

#[derive(Default)]
struct Book {
    /// Each with when it came, and its answer once there is one.
    requests: HashMap<Ticket, (Instant, Option<Vec<u8>>)>,
    oldest_first: VecDeque<(Instant, Ticket)>,
    /// By MME, sequence number and the type of the answer.
    calls: HashMap<(IpAddr, u32, Kind), oneshot::Sender<Message>>,
    sequence: u32,
}

impl Link {
    pub async fn bind(flags: &Flags) -> Result<Self> {
        let socket = UdpSocket::bind(flags.listen)
            .await
            .with_context(|| format!("listening on {} (--listen)", flags.listen))?;
        socket.writable().await?;
        // An MME may still remember its answers to the last process.
        Ok(Self {
            socket,
            book: Mutex::new(Book {
                sequence: rand::random(),
                ..Book::default()
            }),
        })
    }

    /// What cannot be sent now is lost like any datagram, and asked for again.
    pub fn send(&self, bytes: &[u8], to: SocketAddr) {
        let _ = self.socket.try_send_to(bytes, to);
    }

    /// `None` for a request that has come before. It gets the same answer, if there is one yet.
    pub fn admit(&self, from: SocketAddr, datagram: &[u8]) -> Option<Ticket> {
        let (book, now) = (&mut *self.book(), Instant::now());
        while let Some((came, ticket)) = book
            .oldest_first
            .pop_front_if(|(came, _)| now - *came > MEMORY)
        {
            if book
                .requests
                .get(&ticket)
                .is_some_and(|(latest, _)| *latest == came)
            {
                book.requests.remove(&ticket);
            }
        }
        let ticket = Ticket(from, book.requests.hasher().hash_one(datagram));
        if let Some((_, answer)) = book.requests.get(&ticket) {
            answer.iter().for_each(|answer| self.send(answer, from));
            return None;
        }
        book.requests.insert(ticket, (now, None));
        book.oldest_first.push_back((now, ticket));
        Some(ticket)
    }

    pub fn answer(&self, ticket: Ticket, message: &Message) {
        let bytes = message.encode();
        self.send(&bytes, ticket.0);
        self.book()
            .requests
            .entry(ticket)
            .and_modify(|(_, answer)| *answer = Some(bytes));
    }

    /// After its restart, nothing that an MME sends is a repetition.
    pub fn forget(&self, mme: IpAddr) {
        self.book()
            .requests
            .retain(|ticket, _| ticket.0.ip() != mme);
    }

    /// Gives a message back unless it is the answer that someone waits for.
    pub fn deliver(&self, from: IpAddr, message: Message) -> Result<(), Message> {
        match self
            .book()
            .calls
            .remove(&(from, message.header.sequence, message.header.kind))
        {
            Some(caller) => caller.send(message),
            None => Err(message),
        }
    }

    fn book(&self) -> MutexGuard<'_, Book> {
        self.book.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Ends the wait for an answer, however the call ends.
struct Call<'a>(&'a Link, (IpAddr, u32, Kind));

impl Drop for Call<'_> {
    fn drop(&mut self) {
        self.0.book().calls.remove(&self.1);
    }
}

impl Front {
    /// `None` if the MME never answers.
    pub async fn ask(
        &self,
        mme: IpAddr,
        kind: Kind,
        teid: Option<u32>,
        elements: Elements,
    ) -> Option<Message> {
        let sequence = {
            let mut book = self.link.book();
            book.sequence = book.sequence.wrapping_add(1) % COMMAND;
            book.sequence
        };
        let request = Message::new(kind, teid, sequence, elements);
        self.link.send(&request.encode(), (mme, PORT).into());
        self.insist((mme, PORT).into(), request).await
    }

    /// Waits for the answer to a request that has just been sent.
    pub async fn insist(&self, to: SocketAddr, request: Message) -> Option<Message> {
        let (caller, mut answer) = oneshot::channel();
        let call = Call(
            &self.link,
            (
                to.ip(),
                request.header.sequence,
                request.header.kind.answer()?,
            ),
        );
        self.link.book().calls.insert(call.1, caller);
        for retry in 0..=self.flags.retries {
            if retry > 0 {
                self.link.send(&request.encode(), to);
            }
            if let Ok(answer) = timeout(self.flags.response_timeout, &mut answer).await {
                return answer.ok();
            }
        }
        self.metrics.unanswered.inc();
        None
    }
}
