//! The thread that moves packets. There is one, so packets leave in the order that they came.

mod device;
mod socket;

use std::{
    net::SocketAddr,
    ops::ControlFlow,
    os::fd::AsFd,
    sync::{Arc, mpsc::TryRecvError},
    time::Instant,
};

use anyhow::{Context, Result};
use baton_gateway::pipeline::{Config, DropReason, Limits, Output, Parcel, Pipeline, RuleError, SessionId};
use baton_proto as wire;
pub use device::Device;
use nix::{
    errno::Errno,
    poll::{PollFd, PollFlags, PollTimeout, poll},
    sys::eventfd::{EfdFlags, EventFd},
};
pub use socket::Socket;
use tokio::sync::{mpsc, oneshot};

use crate::{fast, metrics::Metrics, records::Records};

/// Packets for each system call, and from each side before the other gets a turn.
const BATCH: usize = 64;
/// How often the pipeline is told the time when nothing else happens.
const TICK_MILLISECONDS: u16 = 200;

type Refusals = Vec<(SessionId, RuleError)>;

type Command = Box<dyn FnOnce(&mut Worker) + Send>;

#[derive(Clone)]
struct Remote {
    commands: std::sync::mpsc::Sender<Command>,
    bell: Arc<EventFd>,
}

/// The control task's handle on the thread.
pub struct Forwarder {
    remote: Remote,
    pub records: Arc<Records>,
    /// Idle sessions that have begun to buffer.
    pub waiting: mpsc::UnboundedReceiver<SessionId>,
}

/// Also returns a future that ends if the thread does.
pub fn spawn(
    mut socket: Socket,
    device: Device,
    maps: Option<fast::Maps>,
    limits: Limits,
    records: Arc<Records>,
    metrics: Metrics,
) -> Result<(Forwarder, impl Future<Output = Result<()>>)> {
    let bell = Arc::new(EventFd::from_flags(EfdFlags::EFD_NONBLOCK | EfdFlags::EFD_CLOEXEC)?);
    let (commands, inbox) = std::sync::mpsc::channel();
    let (report, waiting) = mpsc::unbounded_channel();
    let (stop, stopped) = oneshot::channel();
    let accounts = maps.as_ref().map_or(&[][..], |maps| maps.accounts);
    let (pipeline, output) =
        (Pipeline::with_fast_path(limits, Instant::now(), fast::clock(), accounts), Output::default());
    if maps.is_none() {
        socket.merge(usize::from(limits.mtu) - 40 - 8);
    }
    let worker = Worker {
        socket,
        device,
        maps,
        failed: Vec::new(),
        pipeline,
        output,
        limits,
        metrics,
        records: records.clone(),
        report,
        inbox,
        bell: bell.clone(),
    };
    std::thread::Builder::new().name("forward".into()).spawn(move || stop.send(worker.run()))?;
    Ok((Forwarder { remote: Remote { commands, bell }, records, waiting }, async {
        stopped.await.context("the thread panicked")?
    }))
}

impl Forwarder {
    /// Returns once both are in force, and the packets that they release have been sent.
    pub async fn apply(&self, config: Option<Config>, update: wire::Update) -> Result<Refusals> {
        let commit = |pipeline: &mut Pipeline, output: &mut Output, config: Option<Config>, staged| {
            config.into_iter().for_each(|config| pipeline.reconfigure(config, output));
            pipeline.commit(staged, output)
        };
        let first = self.remote.run(move |pipeline, output| match pipeline.stage(update, output) {
            staged if staged.needs_pause => ControlFlow::Continue((config, staged)),
            staged => ControlFlow::Break(commit(pipeline, output, config, staged)),
        });
        let (config, staged) = match first.await? {
            ControlFlow::Break(refusals) => return Ok(refusals),
            ControlFlow::Continue(waiting) => waiting,
        };
        tokio::task::spawn_blocking(fast::pause).await?;
        self.remote.run(move |pipeline, output| commit(pipeline, output, config, staged)).await
    }

    /// When awaited, closes every usage record and waits for their delivery.
    pub fn farewell(&self) -> impl Future<Output = ()> + use<> {
        let (remote, records) = (self.remote.clone(), self.records.clone());
        async move {
            let _ =
                remote.run(|pipeline, output| pipeline.close_records(wire::Cause::Shutdown, output)).await;
            records.drained().await;
        }
    }
}

impl Remote {
    async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Pipeline, &mut Output) -> T + Send + 'static,
    ) -> Result<T> {
        let (done, result) = oneshot::channel();
        let _ = self.commands.send(Box::new(|worker| {
            let result = work(&mut worker.pipeline, &mut worker.output);
            worker.flush(false);
            let _ = done.send(result);
        }));
        self.bell.write(1)?;
        result.await.context("the forwarding thread has stopped")
    }
}

struct Worker {
    socket: Socket,
    device: Device,
    maps: Option<fast::Maps>,
    failed: Vec<Parcel>,
    pipeline: Pipeline,
    output: Output,
    limits: Limits,
    metrics: Metrics,
    records: Arc<Records>,
    report: mpsc::UnboundedSender<SessionId>,
    inbox: std::sync::mpsc::Receiver<Command>,
    bell: Arc<EventFd>,
}

impl Worker {
    fn run(mut self) -> Result<()> {
        loop {
            let sources = [self.socket.as_fd(), self.device.as_fd(), self.bell.as_fd()];
            let mut polled = sources.map(|fd| PollFd::new(fd, PollFlags::POLLIN));
            match poll(&mut polled, PollTimeout::from(TICK_MILLISECONDS)) {
                Ok(_) | Err(Errno::EINTR) => {}
                Err(error) => return Err(error).context("waiting for packets"),
            }
            let [datagrams, packets, commands] = polled.map(|fd| fd.any().unwrap_or(true));
            self.maps.iter().for_each(fast::Maps::beat);
            let Self { socket, device, pipeline, output, metrics, .. } = &mut self;
            let mut more = false;
            pipeline.advance(Instant::now(), output);
            if datagrams {
                more |= socket.receive(|datagram, from| pipeline.handle_datagram(datagram, from, output))?;
            }
            if packets {
                more |= device.receive(|packet| match packet {
                    Some(packet) => pipeline.handle_packet(packet, output),
                    None => metrics.count_drop(DropReason::NetworkDeviceFailed),
                })?;
            }
            self.flush(!more);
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
                Ok(command) => command(self),
                Err(error) => return error == TryRecvError::Empty,
            }
        }
    }

    /// `caught_up` says that the queues were empty after the last read.
    fn flush(&mut self, caught_up: bool) {
        let Self { output, metrics, failed, .. } = self;
        let room =
            |to: &SocketAddr| usize::from(self.limits.mtu) - if to.is_ipv4() { 20 + 8 } else { 40 + 8 };
        metrics
            .fragmented
            .inc_by(output.datagrams().filter(|(to, bytes)| bytes.len() > room(to)).count() as u64);
        metrics.record(output, self.pipeline.holdings());
        self.socket.send(output.datagrams(), |index| failed.push(Parcel::Datagram(index)));
        self.device.send(output.packets(), |index| failed.push(Parcel::Packet(index)));
        if !failed.is_empty() {
            self.pipeline.refund(output, failed);
        }
        for parcel in failed.drain(..) {
            metrics.count_drop(match parcel {
                Parcel::Datagram(_) => DropReason::SendFailed,
                Parcel::Packet(_) => DropReason::NetworkDeviceFailed,
            });
        }
        if let Some(maps) = &mut self.maps {
            output.take_edits().into_iter().for_each(|edit| maps.edit(edit));
        }
        self.pipeline.settle(caught_up);
        for session in output.waiting() {
            let _ = self.report.send(session.clone());
        }
        output.take_records().into_iter().for_each(|record| self.records.add(record));
        output.clear();
    }
}
