//! A veth pair without offloads. Each segment of downlink needs a GTP-U header with its own length,
//! so the kernel must split merged ones, and finish their checksums, before a program encapsulates.

use std::{net::UdpSocket, os::fd::AsRawFd};

use anyhow::{Context, Result};
use nix::{errno::Errno, libc, net::if_::if_nametoindex};
use rtnetlink::{Handle, LinkUnspec, LinkVeth};

use crate::kernel::{DEVICE, enable_forwarding};

pub const FRONT: &str = "baton0-front";
pub const BACK: &str = "baton0-back";

/// Returns the index of the front.
pub async fn open(netlink: &Handle) -> Result<u32> {
    if if_nametoindex(FRONT).is_err() {
        netlink
            .link()
            .add(LinkVeth::new(FRONT, BACK).build())
            .execute()
            .await
            .context("making a veth pair")?;
    }
    turn_off_checksums(FRONT).context("turning offloads off")?;
    // Route lookups are made in these devices' names, and are refused unless they forward.
    enable_forwarding(netlink, FRONT).await?;
    for name in [FRONT, DEVICE] {
        let _ = std::fs::write(format!("/proc/sys/net/ipv6/conf/{name}/forwarding"), "1");
    }
    for name in [FRONT, BACK] {
        netlink
            .link()
            .set(LinkUnspec::new_with_name(name).arp(false).up().build())
            .execute()
            .await?;
    }
    Ok(if_nametoindex(FRONT)?)
}

pub async fn remove(netlink: &Handle) -> Result<()> {
    match if_nametoindex(FRONT) {
        Ok(index) => netlink
            .link()
            .del(index)
            .execute()
            .await
            .context("removing a veth pair"),
        Err(_) => Ok(()),
    }
}

/// The kernel turns segmentation offload off with them.
fn turn_off_checksums(name: &str) -> Result<()> {
    const SET_TX_CHECKSUM: u32 = 0x17;
    let (socket, mut command) = (UdpSocket::bind("0.0.0.0:0")?, [SET_TX_CHECKSUM, 0]);
    let ifr_name = std::array::from_fn(|index| {
        name.as_bytes()
            .get(index)
            .map_or(0, |byte| *byte as libc::c_char)
    });
    let ifr_ifru = libc::__c_anonymous_ifr_ifru {
        ifru_data: command.as_mut_ptr().cast(),
    };
    let mut request = libc::ifreq { ifr_name, ifr_ifru };
    // SAFETY: the request points to a command of the size that its number says, and both outlive the call.
    Ok(Errno::result(unsafe {
        libc::ioctl(socket.as_raw_fd(), libc::SIOCETHTOOL as _, &raw mut request)
    })
    .map(drop)?)
}
