//! The shell around the pipeline: a thread for traffic, and a task for the operator and the kernel.

mod control;
mod credentials;
mod fast;
mod flags;
mod forwarder;
mod heap;
mod kernel;
mod metrics;
mod records;

use anyhow::Result;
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
    service.metrics.register_collector(Box::new(kernel::Drops::new(socket.inode()?)));
    let device = forwarder::Device::create(kernel::DEVICE)?;
    let kernel = kernel::Kernel::open(device.index()?, &mut service).await?;
    let fast = match flags.fast_path {
        fast::Mode::Disabled => Err(None),
        mode => {
            fast::FastPath::load(mode, flags.fast_path_sessions, link.bind, device.index()?, &kernel.netlink)
                .await
                .map_err(Some)
        }
    };
    let (maps, statistics, hooks) = match fast {
        Ok(fast) => (Some(fast.maps), Some(fast.statistics), Ok(fast.hooks)),
        Err(error) => (None, None, Err(fast::give_up(error, &kernel.netlink).await?)),
    };
    let metrics = metrics::Metrics::register(&mut service.metrics, statistics);
    let records = records::Records::new(flags.usage_backlog, metrics.clone()).into();
    let (forwarder, stopped) =
        forwarder::spawn(socket, device, maps, flags.limits(link.mtu), records, metrics.clone())?;
    service.spawn("forwarding", stopped);

    tracing::info!(address = %link.advertise, mtu = link.mtu, "started");
    let farewell = forwarder.farewell();
    let control =
        control::Control::new(kernel, hooks, forwarder, credentials, metrics, service.readiness.clone());
    service.spawn("following the operator", control.run(flags.operator, link.advertise));
    let result = service.run_then(farewell).await;
    if let Err(error) = kernel::clean_up().await {
        tracing::warn!("cannot clean up: {error:#}");
    }
    result
}
