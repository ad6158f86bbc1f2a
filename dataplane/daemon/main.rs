//! The gateway's program: all the I/O around the pure pipeline of the library `baton_gateway`.
//!
//! Each module uses only those below it in this table:
//!
//! | module | job |
//! | --- | --- |
//! | [`control`] | keeps the gRPC stream to the operator |
//! | [`datapath`] | puts rules into force everywhere, and takes over from a killed process |
//! | [`self_test`] | tests the ways that packets take beyond the engines |
//! | [`io`] | moves packets through the pipeline, and keeps them in order with the fast path |
//! | [`state`] | writes the checkpoint, and holds usage records until they are delivered |
//! | [`ebpf`] | loads and attaches the fast path, and writes its maps |
//! | [`kernel`] | sets up routes, nftables and devices |
//!
//! # Threads
//!
//! - The **forwarding thread** (`forward`) owns the pipeline, the GTP-U socket, the TUN device and
//!   the fast path's maps. It never waits for the operator or the disk.
//! - The **main thread** runs every async task: the control task, which owns the [`Datapath`] and
//!   applies one update at a time; the answers to inspection questions; the self-tests; the
//!   saving of usage records; netlink; and the HTTP server.
//! - tokio's **blocking threads** compact the checkpoint, encode the metrics, and wait for packets
//!   that are in the fast path.
//!
//! The fast path itself runs in the kernel, on whichever CPU a packet arrives.

mod allocations;
mod control;
mod datapath;
mod ebpf;
mod flags;
mod io;
mod kernel;
mod metrics;
mod operator_addresses;
mod self_test;
mod shutdown;
mod state;
mod tunnel_link;

use std::{os::fd::AsFd, sync::Arc};

use anyhow::Result;
use baton_service::Service;
use clap::Parser;
use tokio::sync::watch;

use crate::{
    control::{Connector, ControlTask, Credentials},
    datapath::{Datapath, DatapathParts, Engines, Guard, RecoveredState},
    flags::Flags,
    io::{Forwarder, Socket, TunDevice, WorkerParts},
    kernel::{Forwarding, Kernel, KernelDrops, interfaces::TUN_DEVICE},
    metrics::Metrics,
    self_test::{Findings, SelfTests},
    state::{Journal, UsageBacklog},
    tunnel_link::TunnelLink,
};

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    let flags = Flags::parse();
    let mut service = Service::start(&flags.service, "baton_gateway").await?;
    let credentials = Credentials::open(&flags.credentials)?;
    let link = TunnelLink::find(&flags)?;

    // The socket comes first. Binding fails if another gateway runs here, and that gateway's state
    // must be left alone.
    let socket = Socket::bind(link.bind_address)?;
    let kernel_drops = KernelDrops::new(socket.inode()?);
    service.metrics.register_collector(Box::new(kernel_drops));
    let _folder_lock = state::lock_folder(flags.state_folder())?;

    let forwarding = Forwarding::open(flags.state_folder());
    let (datapath, metrics) =
        start_datapath(&flags, &link, socket, forwarding.clone(), &mut service).await?;
    let findings = start_self_tests(&datapath, &mut service);
    tracing::info!(address = %link.advertised_address, mtu = link.mtu, "started");

    let close_usage_records = shutdown::close_usage_records(
        datapath.forwarder.worker.clone(),
        datapath.usage_backlog.clone(),
    );
    let control = ControlTask::new(
        datapath,
        metrics,
        findings,
        link.advertised_address,
        service.readiness.clone(),
    );
    let drain = control.drain();
    let connector = Connector {
        operators: flags.operator,
        credentials,
    };
    service.spawn("following the operator", control.run(connector));

    // A failure returns here without cleaning up. As after a kill, the next process takes over what
    // is in the kernel.
    service.run_draining(drain, close_usage_records).await?;
    if let Err(error) = shutdown::clean_up_kernel(forwarding).await {
        tracing::warn!("cannot clean up: {error:#}");
    }
    Ok(())
}

/// Opens the devices, loads both engines and starts the forwarding thread, with no rules yet.
async fn start_datapath(
    flags: &Flags,
    link: &TunnelLink,
    socket: Socket,
    forwarding: Forwarding,
    service: &mut Service,
) -> Result<(Datapath, Metrics)> {
    let mut recovered = RecoveredState::read(flags.state_folder());
    let tun = TunDevice::open(TUN_DEVICE)?;
    let tun_index = tun.index()?;
    let kernel = Kernel::open(tun_index, forwarding, service).await?;
    let counter_file = &recovered.counter_file;
    let engines = Engines::load(
        flags,
        link,
        tun.as_fd(),
        tun_index,
        kernel.netlink(),
        counter_file,
    )
    .await;
    let metrics = Metrics::register(&mut service.metrics, engines.statistics);

    let journal = Journal::new(flags.state_folder());
    let usage_backlog = Arc::new(UsageBacklog::new(
        recovered.take_undelivered_records(),
        flags.usage_backlog,
        journal.clone(),
        metrics.clone(),
    ));
    service.spawn("saving usage records", usage_backlog.clone().keep_saving());

    let (forwarder, thread_exit) = Forwarder::spawn(WorkerParts {
        socket,
        tun,
        pipeline: engines.pipeline,
        maps: engines.maps,
        mtu: link.mtu,
        usage_backlog: usage_backlog.clone(),
        metrics: metrics.clone(),
    })?;
    service.spawn("forwarding", thread_exit);

    let (operator, resolving) = operator_addresses::watch(&flags.operator);
    service.spawn("resolving the operator's name", resolving);
    let guard = Guard::new(operator, link);

    let datapath = Datapath::new(DatapathParts {
        forwarder,
        kernel,
        guard,
        fast_path: engines.fast_path,
        journal,
        usage_backlog,
        recovered,
        link: *link,
    });
    Ok((datapath, metrics))
}

/// Starts the task that runs the self-tests, and returns the channel of their findings.
fn start_self_tests(datapath: &Datapath, service: &mut Service) -> watch::Receiver<Findings> {
    let kernel = &datapath.kernel;
    let worker = datapath.forwarder.worker.clone();
    let tests = SelfTests::new(worker, kernel.netlink().clone(), kernel.tun_index());
    let (sender, findings) = watch::channel(Findings::default());
    let setups = datapath.self_test_setup.subscribe();
    service.spawn("testing its paths", tests.run(setups, sender));
    findings
}
