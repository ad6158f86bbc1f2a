//! The thread that moves packets. There is one, so packets leave in the order that they came.

mod device;
mod socket;

use std::{
    os::fd::AsFd,
    sync::{Arc, mpsc::TryRecvError},
    time::Instant,
};

use anyhow::{Context, Result};
use baton_gateway::pipeline::{Config, DropReason, Limits, Output, Pipeline, RuleError, SessionId};
use baton_proto as wire;
pub use device::Device;
use nix::{
    errno::Errno,
    poll::{PollFd, PollFlags, PollTimeout, poll},
    sys::eventfd::{EfdFlags, EventFd},
};
pub use socket::Socket;
use tokio::sync::{mpsc, oneshot};

use crate::metrics::Metrics;

/// Packets for each system call, and from each side before the other gets a turn.
const BATCH: usize = 64;
const IP_AND_UDP_HEADERS: usize = 28;

type Refusals = Vec<(SessionId, RuleError)>;

struct Command {
    config: Option<Config>,
    update: wire::Update,
    done: oneshot::Sender<Refusals>,
}

/// The control task's handle on the thread.
pub struct Forwarder {
    commands: std::sync::mpsc::Sender<Command>,
    bell: Arc<EventFd>,
    /// Idle sessions that have begun to buffer.
    pub waiting: mpsc::UnboundedReceiver<SessionId>,
}

/// Also returns a future that ends if the thread does.
pub fn spawn(
    socket: Socket,
    device: Device,
    limits: Limits,
    metrics: Metrics,
) -> Result<(Forwarder, impl Future<Output = Result<()>>)> {
    let bell = Arc::new(EventFd::from_flags(EfdFlags::EFD_NONBLOCK | EfdFlags::EFD_CLOEXEC)?);
    let (commands, inbox) = std::sync::mpsc::channel();
    let (report, waiting) = mpsc::unbounded_channel();
    let (stop, stopped) = oneshot::channel();
    let (pipeline, output) = (Pipeline::new(limits), Output::default());
    let worker =
        Worker { socket, device, pipeline, output, limits, metrics, report, inbox, bell: bell.clone() };
    std::thread::Builder::new().name("forward".into()).spawn(move || stop.send(worker.run()))?;
    Ok((Forwarder { commands, bell, waiting }, async { stopped.await.context("the thread panicked")? }))
}

impl Forwarder {
    /// Applies both between the same two packets. Returns once they are in force, and the packets
    /// that they release have been sent.
    pub async fn apply(&self, config: Option<Config>, update: wire::Update) -> Result<Refusals> {
        let (done, refusals) = oneshot::channel();
        let _ = self.commands.send(Command { config, update, done });
        self.bell.write(1)?;
        refusals.await.context("the forwarding thread has stopped")
    }
}

struct Worker {
    socket: Socket,
    device: Device,
    pipeline: Pipeline,
    output: Output,
    limits: Limits,
    metrics: Metrics,
    report: mpsc::UnboundedSender<SessionId>,
    inbox: std::sync::mpsc::Receiver<Command>,
    bell: Arc<EventFd>,
}

impl Worker {
    fn run(mut self) -> Result<()> {
        loop {
            let sources = [self.socket.as_fd(), self.device.as_fd(), self.bell.as_fd()];
            let mut polled = sources.map(|fd| PollFd::new(fd, PollFlags::POLLIN));
            match poll(&mut polled, PollTimeout::NONE) {
                Ok(_) | Err(Errno::EINTR) => {}
                Err(error) => return Err(error).context("waiting for packets"),
            }
            let [datagrams, packets, commands] = polled.map(|fd| fd.any().unwrap_or(true));
            let Self { socket, device, pipeline, output, metrics, .. } = &mut self;
            if datagrams {
                let now = Instant::now();
                socket.receive(|datagram, from| pipeline.handle_datagram(datagram, from, now, output))?;
            }
            if packets {
                device.receive(|packet| match packet {
                    Some(packet) => pipeline.handle_packet(packet, output),
                    None => metrics.count_drop(DropReason::NetworkDeviceFailed),
                })?;
            }
            self.flush();
            if commands && !self.obey() {
                return Ok(());
            }
        }
    }

    /// Returns false once the control task is gone.
    fn obey(&mut self) -> bool {
        let _ = self.bell.read();
        loop {
            match self.inbox.try_recv() {
                Ok(Command { config, update, done }) => {
                    if let Some(config) = config {
                        self.pipeline.configure(config);
                    }
                    let refusals = self.pipeline.apply(update, &mut self.output);
                    self.flush();
                    let _ = done.send(refusals);
                }
                Err(error) => return error == TryRecvError::Empty,
            }
        }
    }

    fn flush(&mut self) {
        let Self { output, metrics, .. } = self;
        let room = usize::from(self.limits.mtu) - IP_AND_UDP_HEADERS;
        metrics.fragmented.inc_by(output.datagrams().filter(|(_, bytes)| bytes.len() > room).count() as u64);
        metrics.record(output, self.pipeline.holdings());
        self.socket.send(output.datagrams(), || metrics.count_drop(DropReason::SendFailed));
        self.device.send(output.packets(), || metrics.count_drop(DropReason::NetworkDeviceFailed));
        for session in output.waiting() {
            let _ = self.report.send(session.clone());
        }
        output.clear();
    }
}
