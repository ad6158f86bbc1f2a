//! Runs the forwarding thread's loop. [`super`] explains why its steps come in this order.

use std::{
    collections::HashMap,
    net::IpAddr,
    os::fd::AsFd,
    sync::{Arc, mpsc::TryRecvError},
    time::{Duration, Instant},
};

use anyhow::{Context, Result};
use baton_gateway::{
    SessionId,
    layout::CounterHandoff,
    pipeline::{BaseStationEvidence, DropReason, Event, Output, OutputIndex, Pipeline},
};
use baton_gtpu::{Kind, Message};
use baton_proto as wire;
use nix::{
    errno::Errno,
    poll::{PollFd, PollFlags, PollTimeout, poll},
    sys::eventfd::EventFd,
};
use tokio::sync::{mpsc, oneshot};
use zerocopy::IntoBytes;

use super::{
    capture::{CaptureSink, FindingSender},
    socket::{Socket, needs_fragments},
    tun::{Received, TunDevice},
};
use crate::{allocations, ebpf::Maps, metrics::Metrics, state::UsageBacklog};

/// How often the pipeline is told the time when nothing else happens.
const IDLE_TICK_MILLISECONDS: u16 = 50;
/// How long a halted thread sleeps in each turn. Unread packets would otherwise make it spin.
const HALTED_SLEEP: Duration = Duration::from_millis(1);
/// The most bytes of one probe's packets that are reported.
const MAX_PROBE_BYTES: u64 = 16 << 10;

/// Work that another thread wants done on the forwarding thread.
pub(super) type Command = Box<dyn FnOnce(&mut Worker) + Send>;

/// What the forwarding thread tells the control task.
pub enum Notification {
    /// An idle session has begun to buffer downlink, so its UE should be paged.
    DownlinkWaiting(SessionId),
    Pipeline(Event),
}

/// What the forwarding thread is started with.
pub struct WorkerParts {
    pub socket: Socket,
    pub tun: TunDevice,
    pub pipeline: Pipeline,
    /// The fast path's maps, if there is a fast path.
    pub maps: Option<Maps>,
    /// The MTU of the links that carry tunnels.
    pub mtu: u16,
    pub usage_backlog: Arc<UsageBacklog>,
    pub metrics: Metrics,
}

/// The forwarding thread's ends of its channels to the main thread.
pub(super) struct WorkerChannels {
    pub commands: std::sync::mpsc::Receiver<Command>,
    /// An event that is signalled after each command, to end the wait in `poll`.
    pub wakeup: Arc<EventFd>,
    pub notifications: mpsc::UnboundedSender<Notification>,
    /// The answers of a killed process's programs to requests for their counters.
    pub handoff_answers: mpsc::Sender<CounterHandoff>,
}

/// All that the forwarding thread owns.
pub(super) struct Worker {
    pub pipeline: Pipeline,
    /// What the pipeline has produced since the last flush.
    pub output: Output,
    socket: Socket,
    tun: TunDevice,
    maps: Option<Maps>,
    mtu: u16,
    usage_backlog: Arc<UsageBacklog>,
    metrics: Metrics,
    channels: WorkerChannels,
    /// The parts of the output that could not be sent. It is a field only to keep its memory.
    send_failures: Vec<OutputIndex>,
    refused_g_pdus: RefusedSends,
    /// The running captures and probes, by the ID of their question.
    captures: HashMap<u64, CaptureSink>,
    /// Whether the last usage records are being closed, so that nothing more may be forwarded.
    is_halted: bool,
}

/// The G-PDUs that the kernel has refused to send.
#[derive(Clone, Copy, Default)]
pub struct RefusedSends {
    pub count: u64,
    /// The destination of the last of them.
    pub last_peer: Option<IpAddr>,
}

/// Which of the thread's inputs have something to read.
struct Readable {
    socket: bool,
    tun: bool,
    commands: bool,
}

impl Worker {
    pub fn new(parts: WorkerParts, channels: WorkerChannels) -> Self {
        let mut socket = parts.socket;
        if parts.maps.is_none() {
            socket.enable_segmentation_offload(parts.mtu);
        }
        Self {
            pipeline: parts.pipeline,
            output: Output::default(),
            socket,
            tun: parts.tun,
            maps: parts.maps,
            mtu: parts.mtu,
            usage_backlog: parts.usage_backlog,
            metrics: parts.metrics,
            channels,
            send_failures: Vec::new(),
            refused_g_pdus: RefusedSends::default(),
            captures: HashMap::new(),
            is_halted: false,
        }
    }

    /// Forwards until reading fails, or until no thread is left that could send commands.
    pub fn run(mut self) -> Result<()> {
        allocations::count_this_thread();
        loop {
            let readable = self.wait_for_input()?;
            if let Some(maps) = &self.maps {
                maps.heartbeat();
            }
            self.pipeline.advance(Instant::now(), &mut self.output);

            let mut more_waiting = false;
            if self.is_halted {
                std::thread::sleep(HALTED_SLEEP);
            } else {
                if readable.socket {
                    more_waiting |= self.read_socket()?;
                }
                if readable.tun {
                    more_waiting |= self.read_tun()?;
                }
            }
            self.flush(!more_waiting);

            if readable.commands && self.run_commands() == TryRecvError::Disconnected {
                return Ok(());
            }
        }
    }

    /// Carries out all that the pipeline has produced.
    ///
    /// `caught_up` says that a read has just left the socket and the TUN device empty. From that
    /// the pipeline can tell that a punted packet which has not come was lost on the way.
    pub fn flush(&mut self, caught_up: bool) {
        self.count_output();
        // Copies are stamped before the packets leave, so the next gateway's have a later time.
        self.pass_on_captured_packets();
        self.send_packets();
        if let Some(maps) = &mut self.maps {
            for update in self.output.take_map_updates() {
                maps.apply(update);
            }
        }
        // This hands sessions back to the fast path, so it must follow the two steps above.
        self.pipeline.finish_batch(caught_up);
        self.notify_control_task();
        for record in self.output.take_records() {
            self.usage_backlog.push(record);
        }
        self.output.clear();
    }

    /// Stops both engines from forwarding. Commands still run.
    pub fn halt(&mut self) {
        self.is_halted = true;
        if let Some(maps) = &self.maps {
            maps.halt();
        }
    }

    /// Sends copies of a UE's packets to `findings`, until [`Self::stop_capture`].
    ///
    /// Returns a receiver that wakes once `max_bytes` of them have come.
    pub fn start_capture(
        &mut self,
        id: u64,
        ue: &str,
        max_bytes: u64,
        findings: FindingSender,
    ) -> oneshot::Receiver<()> {
        self.pipeline.start_capture(id, ue);
        let (sink, limit_reached) = CaptureSink::new(findings, max_bytes);
        self.captures.insert(id, sink);
        limit_reached
    }

    /// Sends a probe's packets to `findings`, until [`Self::stop_capture`].
    pub fn start_probe(
        &mut self,
        id: u64,
        probe: &wire::Probe,
        findings: FindingSender,
    ) -> Result<(), &'static str> {
        self.pipeline.start_probe(id, probe, &mut self.output)?;
        let (sink, _) = CaptureSink::new(findings, MAX_PROBE_BYTES);
        self.captures.insert(id, sink);
        Ok(())
    }

    /// Ends a capture or a probe.
    pub fn stop_capture(&mut self, id: u64) {
        self.pipeline.stop_capture(id);
        self.pipeline.stop_probe(id);
        self.captures.remove(&id);
    }

    /// Writes a request for a killed process's counters to the TUN device.
    pub fn send_handoff_request(&self, first_slot: u32) {
        let request = CounterHandoff::request(first_slot);
        // A request that is lost is repeated.
        self.tun.send(std::iter::once(request.as_bytes()), |_| {});
    }

    /// Writes packets to the TUN device as the pipeline does its uplink, and counts nothing.
    pub fn send_test_packets(&self, packets: &[Vec<u8>]) {
        // A test whose packet is refused fails.
        self.tun.send(packets.iter().map(Vec::as_slice), |_| {});
    }

    /// The G-PDUs that the kernel has refused to send so far.
    pub fn refused_g_pdus(&self) -> RefusedSends {
        self.refused_g_pdus
    }

    /// What both engines know of each base station.
    pub fn base_stations(&self) -> Vec<BaseStationEvidence> {
        let mut stations = self.pipeline.base_stations();
        let Some(maps) = &self.maps else {
            return stations;
        };
        // Each look into the map is a system call, and an answer is recent enough.
        for station in &mut stations {
            if station.echo != wire::Echo::Answered {
                let ages = [station.last_heard, maps.last_heard(station.address)];
                station.last_heard = ages.into_iter().flatten().min();
            }
        }
        stations
    }

    /// Waits for packets or commands, for one tick at most.
    fn wait_for_input(&self) -> Result<Readable> {
        let wakeup = &self.channels.wakeup;
        let inputs = [self.socket.as_fd(), self.tun.as_fd(), wakeup.as_fd()];
        let mut polled = inputs.map(|fd| PollFd::new(fd, PollFlags::POLLIN));
        match poll(&mut polled, PollTimeout::from(IDLE_TICK_MILLISECONDS)) {
            Ok(_) | Err(Errno::EINTR) => {}
            Err(error) => return Err(error).context("waiting for packets"),
        }
        let [socket, tun, commands] = polled.map(|fd| fd.any().unwrap_or(true));
        Ok(Readable {
            socket,
            tun,
            commands,
        })
    }

    /// Runs a batch of datagrams through the pipeline. Returns whether more may be waiting.
    fn read_socket(&mut self) -> Result<bool> {
        self.socket.receive(|datagram, sender| {
            self.pipeline
                .handle_datagram(datagram, sender, &mut self.output);
        })
    }

    /// Runs a batch of IP packets through the pipeline. Returns whether more may be waiting.
    fn read_tun(&mut self) -> Result<bool> {
        self.tun.receive(|received| match received {
            Received::Packet(packet) => match CounterHandoff::parse(packet) {
                Some(answer) => {
                    let _ = self.channels.handoff_answers.try_send(answer);
                }
                None => self.pipeline.handle_packet(packet, &mut self.output),
            },
            Received::BadFrame => self.metrics.count_drop(DropReason::NetworkDeviceFailed),
        })
    }

    /// Runs every command that is waiting, and returns why there are no more.
    fn run_commands(&mut self) -> TryRecvError {
        let _ = self.channels.wakeup.read();
        loop {
            match self.channels.commands.try_recv() {
                Ok(command) => command(self),
                Err(reason) => return reason,
            }
        }
    }

    /// Adds the output to the metrics.
    fn count_output(&self) {
        let datagrams = self.output.datagrams();
        let fragmented = datagrams.filter(|(to, bytes)| needs_fragments(*to, bytes, self.mtu));
        self.metrics.fragmented.inc_by(fragmented.count() as u64);
        self.metrics.count_verdicts(&self.output);
        self.metrics.set_occupancy(self.pipeline.occupancy());
    }

    /// Gives each copy of a packet to its capture.
    fn pass_on_captured_packets(&mut self) {
        for captured in self.output.take_captured() {
            if let Some(sink) = self.captures.get_mut(&captured.capture_id) {
                sink.push(captured.packet);
            }
        }
    }

    /// Sends the output's datagrams and packets. What fails counts as a drop, and not as usage.
    fn send_packets(&mut self) {
        let failures = &mut self.send_failures;
        self.socket.send(self.output.datagrams(), |index| {
            failures.push(OutputIndex::Datagram(index));
        });
        self.tun.send(self.output.packets(), |index| {
            failures.push(OutputIndex::Packet(index));
        });
        if failures.is_empty() {
            return;
        }
        self.pipeline.refund(&self.output, failures);
        for (index, (to, datagram)) in self.output.datagrams().enumerate() {
            if failures
                .binary_search(&OutputIndex::Datagram(index))
                .is_ok()
                && Message::parse(datagram).is_ok_and(|it| it.header.kind == Kind::G_PDU)
            {
                self.refused_g_pdus.count += 1;
                self.refused_g_pdus.last_peer = Some(to.ip());
            }
        }
        for failure in failures.drain(..) {
            self.metrics.count_drop(match failure {
                OutputIndex::Datagram(_) => DropReason::SendFailed,
                OutputIndex::Packet(_) => DropReason::NetworkDeviceFailed,
            });
        }
    }

    /// Passes on what the operator should hear of.
    fn notify_control_task(&mut self) {
        let notifications = &self.channels.notifications;
        for session in self.output.downlink_waiting() {
            let _ = notifications.send(Notification::DownlinkWaiting(session.clone()));
        }
        for event in self.output.take_events() {
            let _ = notifications.send(Notification::Pipeline(event));
        }
    }
}
