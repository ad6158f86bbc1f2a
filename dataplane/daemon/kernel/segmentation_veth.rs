//! Keeps the veth pair through which the fast path has the kernel split merged segments.
//!
//! Each segment of downlink needs a GTP-U header with its own length. So the kernel must split
//! merged segments, and finish their checksums, before a program encapsulates them. It does both
//! when it sends through a device without offloads: the programs redirect downlink into [`FRONT`],
//! and encapsulate what comes out of [`BACK`].

use std::{net::UdpSocket, os::fd::AsRawFd};

use anyhow::{Context, Result};
use nix::{errno::Errno, libc, net::if_::if_nametoindex};
use rtnetlink::{Handle, LinkUnspec, LinkVeth};

use super::{
    interfaces::{TUN_DEVICE, is_up, set_forwarding},
    sysfs::{ipv4_setting, set_ipv6_setting},
};

/// The name of the end that downlink is sent into.
pub(super) const FRONT: &str = "baton0-front";
/// The name of the end that single segments come out of.
pub const BACK: &str = "baton0-back";

/// The ethtool command that sets transmit checksum offload, from `linux/ethtool.h`.
const ETHTOOL_STXCSUM: u32 = 0x17;

/// `struct ethtool_value` from `linux/ethtool.h`.
#[repr(C)]
struct EthtoolValue {
    command: u32,
    data: u32,
}

/// Whether the pair exists.
pub fn exists() -> bool {
    if_nametoindex(FRONT).is_ok()
}

/// Whether the pair is as [`set_up`] has left it.
pub fn is_intact() -> bool {
    is_up(FRONT) && is_up(BACK) && ipv4_setting(FRONT, "forwarding") == Some(1)
}

/// Creates the pair unless it exists, and configures it. Returns the index of [`FRONT`].
pub async fn set_up(netlink: &Handle) -> Result<u32> {
    if !exists() {
        let request = netlink.link().add(LinkVeth::new(FRONT, BACK).build());
        request.execute().await.context("making a veth pair")?;
    }
    disable_offloads(FRONT).context("turning offloads off")?;
    // The programs look routes up as if a packet had come in on one of these two devices, and the
    // kernel refuses that unless the device forwards.
    set_forwarding(netlink, FRONT, true).await?;
    for name in [FRONT, TUN_DEVICE] {
        let _ = set_ipv6_setting(name, "forwarding", true);
    }
    for name in [FRONT, BACK] {
        let link = LinkUnspec::new_with_name(name).arp(false).up().build();
        netlink.link().set(link).execute().await?;
    }
    Ok(if_nametoindex(FRONT)?)
}

/// Removes the pair, if it exists.
pub async fn remove(netlink: &Handle) -> Result<()> {
    let Ok(index) = if_nametoindex(FRONT) else {
        return Ok(());
    };
    let request = netlink.link().del(index);
    request.execute().await.context("removing a veth pair")
}

/// Turns checksum offload off. The kernel turns segmentation offload off with it.
fn disable_offloads(interface: &str) -> Result<()> {
    // The ioctl needs a socket, of any kind.
    let socket = UdpSocket::bind("0.0.0.0:0")?;
    let mut value = EthtoolValue {
        command: ETHTOOL_STXCSUM,
        data: 0,
    };
    let mut request = libc::ifreq {
        ifr_name: [0; libc::IFNAMSIZ],
        ifr_ifru: libc::__c_anonymous_ifr_ifru {
            ifru_data: (&raw mut value).cast(),
        },
    };
    for (character, byte) in request.ifr_name.iter_mut().zip(interface.bytes()) {
        *character = byte as libc::c_char;
    }
    // SAFETY: the request points to the structure that its command takes. Both outlive the call.
    let result =
        unsafe { libc::ioctl(socket.as_raw_fd(), libc::SIOCETHTOOL as _, &raw mut request) };
    Errno::result(result)?;
    Ok(())
}
