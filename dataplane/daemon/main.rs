//! The shell around the pipeline: a thread for traffic, and a task for the operator and the kernel.

mod control;
mod credentials;
mod fast;
mod flags;
mod forwarder;
mod heap;
mod kernel;
mod metrics;
mod plant;
mod records;
mod state;

use std::{sync::Arc, time::Instant};

use anyhow::Result;
use baton_gateway::pipeline::Pipeline;
use baton_service::Service;
use clap::Parser;

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    let flags = flags::Flags::parse();
    let mut service = Service::start(&flags.service, "baton_gateway").await?;
    let credentials = credentials::Credentials::open(&flags.credentials)?;
    let link = kernel::TunnelLink::find(&flags)?;

    // The socket comes first: it fails if another gateway runs here, whose state must be left alone.
    let socket = forwarder::Socket::bind(link.bind)?;
    service
        .metrics
        .register_collector(Box::new(kernel::Drops::new(socket.inode()?)));
    let folder = flags.state_dir.as_ref().unwrap_or(&flags.credentials);
    let (_lock, mut estate) = (state::lock(folder)?, plant::Estate::find(folder));
    let device = forwarder::Device::create(kernel::DEVICE)?;
    let kernel = kernel::Kernel::open(device.index()?, &mut service).await?;

    let (limits, room) = (flags.limits(link.mtu), flags.fast_path_sessions);
    let fast = match flags.fast_path {
        fast::Mode::Disabled => Err(None),
        mode => fast::FastPath::load(mode, room, link.bind, device.index()?, &kernel.netlink)
            .await
            .map_err(|error| Some(fast::explain(&error))),
    };
    let pipeline = match &fast {
        Ok(fast) => {
            Pipeline::with_fast_path(limits, Instant::now(), fast::clock(), fast.maps.accounts)
        }
        // The journal reports a folder that cannot be written.
        Err(_) => Pipeline::with_accounts(
            limits,
            Instant::now(),
            estate.counters.create(room).unwrap_or_default(),
        ),
    };
    let (maps, statistics, hooks) = match fast {
        Ok(fast) => (Some(fast.maps), Some(fast.statistics), Ok(fast.hooks)),
        Err(warning) => (None, None, Err(warning)),
    };
    let (metrics, journal) = (
        metrics::Metrics::register(&mut service.metrics, statistics),
        state::Journal::new(folder),
    );
    let undelivered = std::mem::take(&mut estate.checkpoint.records);
    let records = Arc::new(records::Records::new(
        undelivered,
        flags.usage_backlog,
        journal.clone(),
        metrics.clone(),
    ));
    service.spawn("saving usage records", records.clone().keep_saving());
    let (forwarder, stopped) = forwarder::spawn(
        (socket, device),
        pipeline,
        maps,
        limits,
        records,
        metrics.clone(),
    )?;
    service.spawn("forwarding", stopped);
    tracing::info!(address = %link.advertise, mtu = link.mtu, "started");

    let farewell = forwarder.farewell();
    let plant = plant::Plant::new(
        forwarder,
        kernel,
        hooks,
        journal,
        estate,
        service.readiness.clone(),
    );
    let control = control::Control::new(plant, metrics, link.advertise);
    let drain = control.drain();
    service.spawn(
        "following the operator",
        control.run(control::Dialler {
            operators: flags.operator,
            credentials,
        }),
    );
    // After a failure, as after a kill, the fast path is left to forward until the next process takes over.
    service.run_draining(drain, farewell).await?;
    if let Err(error) = kernel::clean_up().await {
        tracing::warn!("cannot clean up: {error:#}");
    }
    Ok(())
}
