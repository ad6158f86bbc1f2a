//! Removes the programs from the kernel, whichever process attached them.
//!
//! These functions need no loaded programs, so a gateway without a fast path can use them too.

use anyhow::Result;
use nix::net::if_::if_nameindex;
use rtnetlink::Handle;

use super::programs::{Filter, detach_xdp};
use crate::kernel::{interfaces::TUN_DEVICE, segmentation_veth};

/// Removes every program that carries traffic, and the segmentation veth.
///
/// The program for the counter handoff stays, so what the others have counted can still be read.
pub async fn forwarding_programs(netlink: &Handle) -> Result<()> {
    ports_except(netlink, &[]).await?;
    let _ = Filter::ROUTED.detach();
    segmentation_veth::remove(netlink).await
}

/// Removes the program for the counter handoff, if it is attached.
pub fn counter_handoff_program() {
    let _ = Filter::COUNTER_HANDOFF.detach();
}

/// Removes the programs from every port but those with the indexes in `kept`.
pub async fn ports_except(netlink: &Handle, kept: &[u32]) -> Result<()> {
    let interfaces: Vec<(String, u32)> = if_nameindex()?
        .iter()
        .map(|entry| (entry.name().to_string_lossy().into_owned(), entry.index()))
        .collect();
    for (name, index) in interfaces {
        // The filters on the gateway's own devices look like a port's, but hold other programs.
        let is_own_device = name == TUN_DEVICE || name == segmentation_veth::BACK;
        if !is_own_device && !kept.contains(&index) {
            port(netlink, &name, index).await;
        }
    }
    Ok(())
}

/// Removes the programs from one port, if it has any. Another owner's XDP program is left alone.
pub(super) async fn port(netlink: &Handle, name: &str, index: u32) {
    let _ = Filter::port(name).detach();
    let had_xdp = Filter::port_behind_xdp(name).detach().is_ok();
    if had_xdp {
        let _ = detach_xdp(netlink, index).await;
    }
}
