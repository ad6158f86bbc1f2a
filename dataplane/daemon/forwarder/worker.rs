//! The forwarding thread's loop.

use std::{
    collections::HashMap,
    net::SocketAddr,
    os::fd::AsFd,
    sync::{Arc, mpsc::TryRecvError},
    time::Instant,
};

use anyhow::{Context, Result};
use baton_gateway::pipeline::{DropReason, Limits, Output, Parcel, Pipeline};
use nix::{
    errno::Errno,
    poll::{PollFd, PollFlags, PollTimeout, poll},
    sys::eventfd::EventFd,
};
use tokio::sync::mpsc;

use super::{Command, Device, Notice, Socket, outlet::Outlet};
use crate::{
    fast::{self, Inquiry},
    metrics::Metrics,
    records::Records,
};

/// How often the pipeline is told the time when nothing else happens.
const TICK_MILLISECONDS: u16 = 50;

pub struct Worker {
    pub socket: Socket,
    pub device: Device,
    pub maps: Option<fast::Maps>,
    pub failed: Vec<Parcel>,
    /// By tap.
    pub outlets: HashMap<u64, Outlet>,
    /// The last records are being closed, so nothing more may be forwarded.
    pub is_halted: bool,
    pub pipeline: Pipeline,
    pub output: Output,
    pub limits: Limits,
    pub metrics: Metrics,
    pub records: Arc<Records>,
    pub notices: mpsc::UnboundedSender<Notice>,
    pub answers: mpsc::Sender<Inquiry>,
    pub inbox: std::sync::mpsc::Receiver<Command>,
    pub bell: Arc<EventFd>,
}

impl Worker {
    pub fn run(mut self) -> Result<()> {
        crate::heap::count_this_thread();
        loop {
            let sources = [self.socket.as_fd(), self.device.as_fd(), self.bell.as_fd()];
            let mut polled = sources.map(|fd| PollFd::new(fd, PollFlags::POLLIN));
            match poll(&mut polled, PollTimeout::from(TICK_MILLISECONDS)) {
                Ok(_) | Err(Errno::EINTR) => {}
                Err(error) => return Err(error).context("waiting for packets"),
            }
            let [datagrams, packets, commands] = polled.map(|fd| fd.any().unwrap_or(true));
            self.maps.iter().for_each(fast::Maps::beat);
            let Self {
                socket,
                device,
                pipeline,
                output,
                metrics,
                answers,
                is_halted,
                ..
            } = &mut self;
            let mut more = false;
            pipeline.advance(Instant::now(), output);
            if *is_halted {
                std::thread::sleep(std::time::Duration::from_millis(1));
            }
            let [datagrams, packets] = [datagrams, packets].map(|is_ready| is_ready && !*is_halted);
            if datagrams {
                more |= socket
                    .receive(|datagram, from| pipeline.handle_datagram(datagram, from, output))?;
            }
            if packets {
                more |= device.receive(|packet| match packet {
                    Some(packet) if let Some(answer) = Inquiry::read(packet) => {
                        _ = answers.try_send(answer)
                    }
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
    pub fn flush(&mut self, caught_up: bool) {
        let Self {
            output,
            metrics,
            failed,
            ..
        } = self;
        let room = |to: &SocketAddr| {
            usize::from(self.limits.mtu) - if to.is_ipv4() { 20 + 8 } else { 40 + 8 }
        };
        metrics.fragmented.inc_by(
            output
                .datagrams()
                .filter(|(to, bytes)| bytes.len() > room(to))
                .count() as u64,
        );
        metrics.record(output, self.pipeline.holdings());
        // Before they are sent, so that the next gateway's copy has a later time.
        for (tap, sighting) in output.take_sightings() {
            if let Some(outlet) = self.outlets.get_mut(&tap) {
                outlet.pass(sighting);
            }
        }
        self.socket.send(output.datagrams(), |index| {
            failed.push(Parcel::Datagram(index))
        });
        self.device
            .send(output.packets(), |index| failed.push(Parcel::Packet(index)));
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
            output
                .take_edits()
                .into_iter()
                .for_each(|edit| maps.edit(edit));
        }
        self.pipeline.settle(caught_up);
        let news = output.take_news().into_iter().map(Notice::News);
        for notice in output
            .waiting()
            .iter()
            .cloned()
            .map(Notice::Waiting)
            .chain(news)
        {
            let _ = self.notices.send(notice);
        }
        output
            .take_records()
            .into_iter()
            .for_each(|record| self.records.add(record));
        output.clear();
    }
}
