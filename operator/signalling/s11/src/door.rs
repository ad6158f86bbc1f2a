//! What becomes of each datagram: dropped, answered at once, or passed to its subscriber.

use std::{net::SocketAddr, sync::Arc};

use anyhow::Result;
use baton_crds::Imsi;
use baton_gtpc::{
    self as gtpc, Cause, Elements, Fteid, Kind, Message, ParseError, Refusal, Transaction,
};
use tokio::time::Instant;

use crate::{Front, link::Ticket, subscriber};

/// Several times what eleven bearers take.
const MAX_MESSAGE_BYTES: usize = 4096;

pub struct Request {
    pub message: Message,
    pub ticket: Ticket,
    pub came: Instant,
}

pub async fn keep(front: Arc<Front>) -> Result<()> {
    let mut space = [0; MAX_MESSAGE_BYTES + 1];
    loop {
        let (length, from) = front.link.socket.recv_from(&mut space).await?;
        if let Err(reason) = receive(&front, &space[..length], from) {
            front.metrics.count_drop(reason);
        }
    }
}

fn receive(front: &Arc<Front>, datagram: &[u8], from: SocketAddr) -> Result<(), &'static str> {
    let check = |holds: bool, reason| holds.then_some(()).ok_or(reason);
    check(front.flags.mmes.contains(&from.ip()), "unknown_peer")?;
    check(datagram.len() <= MAX_MESSAGE_BYTES, "too_large")?;
    let (kind, came) = (Kind(*datagram.get(1).ok_or("malformed")?), Instant::now());
    let is_request = kind != Kind::ECHO_REQUEST && kind.answer().is_some();
    check(
        front
            .state()
            .peers
            .allows(from.ip(), is_request, front.flags.rate, came),
        "rate_limited",
    )?;

    let (message, flaw) = match Message::parse(datagram) {
        Ok(message) => (message, None),
        Err(ParseError::Length(header)) if is_request => (
            Message {
                header,
                elements: Elements::default(),
            },
            Some(Cause::INVALID_LENGTH),
        ),
        Err(ParseError::Version(_)) if kind != Kind::VERSION_NOT_SUPPORTED => {
            front.link.send(
                &Message::new(Kind::VERSION_NOT_SUPPORTED, None, 0, Elements::default()).encode(),
                from,
            );
            return Ok(());
        }
        Err(_) => return Err("malformed"),
    };
    if kind != Kind::ECHO_RESPONSE {
        front.hear_counter(from.ip(), &message.elements, false);
    }
    if kind == Kind::ECHO_REQUEST {
        front.link.send(
            &Message::new(
                Kind::ECHO_RESPONSE,
                None,
                message.header.sequence,
                front.recovery(),
            )
            .encode(),
            from,
        );
        return Ok(());
    } else if !is_request {
        // A UE that paging did not find is paged again anyway.
        let is_known = kind == Kind::DOWNLINK_DATA_NOTIFICATION_FAILURE_INDICATION;
        return check(
            front.link.deliver(from.ip(), message).is_ok() || is_known,
            "unexpected",
        );
    }
    // Until then every context would seem unknown. The MME asks again.
    check(front.state().directory.is_complete(), "starting")?;
    let Some(ticket) = front.link.admit(from, datagram) else {
        front.metrics.repeated.inc();
        return Ok(());
    };
    let request = Request {
        message,
        ticket,
        came,
    };
    match flaw.map_or_else(
        || addressee(front, &request.message),
        |cause| Err(cause.into()),
    ) {
        Ok(imsi) => front.pass(&imsi, request),
        Err(refusal) => front.refuse(&request, refusal),
    }
    Ok(())
}

fn addressee(front: &Front, Message { header, elements }: &Message) -> Result<Imsi, Refusal> {
    let named = || elements.expect(0).map(|gtpc::Imsi(digits)| Imsi(digits));
    match (header.kind, header.teid.unwrap_or(0)) {
        (kind, _) if !subscriber::SERVED.contains(&kind) => {
            Err(Cause::SERVICE_NOT_SUPPORTED.into())
        }
        (Kind::CREATE_SESSION_REQUEST, _)
        | (Kind::SUSPEND_NOTIFICATION | Kind::RESUME_NOTIFICATION, 0) => named(),
        (_, teid) => Ok(front
            .state()
            .directory
            .holder_of(teid)
            .ok_or(Cause::CONTEXT_NOT_FOUND)?
            .0),
    }
}

impl Front {
    /// The answer's TEID is zero if the MME's is not known.
    pub fn refuse(&self, request: &Request, refusal: Refusal) {
        let Message { header, elements } = &request.message;
        let known = || Some(self.state().directory.holder_of(header.teid?)?.1);
        let teid = elements
            .get(0)
            .map(|sender: Fteid| sender.teid)
            .or_else(known)
            .unwrap_or(0);
        let mut answer = Elements::default().with(0, refusal);
        if header.kind == Kind::BEARER_RESOURCE_COMMAND {
            answer = answer
                .with_all(0, elements.get::<gtpc::BearerId>(0))
                .with_all(0, elements.get::<Transaction>(0));
        }
        self.answer(request, teid, answer);
    }

    pub fn answer(&self, request: &Request, teid: u32, elements: Elements) {
        let kind = request.message.header.kind;
        self.answer_as(kind.answer().unwrap_or(kind), request, teid, elements);
    }

    pub fn answer_as(
        &self,
        kind: Kind,
        request: &Request,
        teid: u32,
        elements: Elements,
    ) -> Message {
        let header = request.message.header;
        self.metrics.count_answer(
            header.kind,
            elements.get(0).unwrap_or(Cause::ACCEPTED),
            request.came.elapsed(),
        );
        let answer = Message::new(kind, Some(teid), header.sequence, elements);
        self.link.answer(request.ticket, &answer);
        answer
    }
}
