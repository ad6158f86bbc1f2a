//! Stops the gateway: closes its usage records, and removes what it has added to the kernel.

use std::sync::Arc;

use anyhow::Result;
use baton_proto::Cause;

use crate::{
    ebpf,
    io::WorkerHandle,
    kernel::{Forwarding, egress, interfaces, nft},
    state::UsageBacklog,
};

/// Stops forwarding, closes every usage record, and waits for their delivery.
///
/// A step that fails is skipped, so that the records which are closed already still get saved.
pub async fn close_usage_records(worker: WorkerHandle, usage_backlog: Arc<UsageBacklog>) {
    let _ = worker.halt().await;
    // No program may count a packet after its record has closed.
    let _ = ebpf::wait_for_packets_in_flight().await;
    let _ = worker
        .modify(|pipeline, output| pipeline.close_records(Cause::Shutdown, output))
        .await;
    usage_backlog.save();
    usage_backlog.wait_for_delivery().await;
}

/// Restores the settings for forwarding, and removes the gateway's tables, programs and devices.
///
/// A step that fails is logged, and does not keep the others from being done.
pub async fn clean_up_kernel(forwarding: Forwarding) -> Result<()> {
    // The first netlink socket has ended with the service's tasks.
    let (connection, netlink, _) = rtnetlink::new_connection()?;
    tokio::spawn(connection);
    // Forwarding stops before the filter for transit traffic goes.
    forwarding.restore(&netlink).await;
    ebpf::detach::counter_handoff_program();
    let results = [
        ebpf::detach::forwarding_programs(&netlink).await,
        egress::remove_tables(&netlink).await,
        interfaces::remove_tun_device(&netlink).await,
        nft::remove_tables().await,
    ];
    for error in results.into_iter().filter_map(Result::err) {
        tracing::warn!("cannot clean up: {error:#}");
    }
    Ok(())
}
