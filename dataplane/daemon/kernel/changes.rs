//! Notices that someone else has changed the kernel's routing or its nftables.
//!
//! A gateway may have a route for each session, so it compares only after such a change.

use std::os::fd::{AsRawFd, OwnedFd};

use anyhow::Result;
use nix::{
    errno::Errno,
    libc,
    sys::socket::{self, AddressFamily, MsgFlags, NetlinkAddr, SockFlag, SockProtocol, SockType},
};

/// The multicast groups that concern routing. The kernel does not report the IPv4 routes that go
/// with a link or an address, so those are among them.
const ROUTING_GROUPS: [u32; 7] = [
    libc::RTNLGRP_LINK,
    libc::RTNLGRP_IPV4_IFADDR,
    libc::RTNLGRP_IPV4_ROUTE,
    libc::RTNLGRP_IPV4_RULE,
    libc::RTNLGRP_IPV6_IFADDR,
    libc::RTNLGRP_IPV6_ROUTE,
    libc::RTNLGRP_IPV6_RULE,
];

/// A socket on which the kernel reports changes.
pub(super) struct ChangeListener {
    socket: OwnedFd,
    /// The netlink port from which the gateway makes its own changes, if it has one.
    own_port: Option<u32>,
}

impl ChangeListener {
    /// Listens for changes of links, addresses, routes and routing rules.
    pub fn for_routing(own_port: u32) -> Result<Self> {
        Self::open(SockProtocol::NetlinkRoute, &ROUTING_GROUPS, Some(own_port))
    }

    /// Listens for changes of any nftables table. The gateway's own count too, since `nft` makes
    /// them from a port of its own.
    pub fn for_nftables() -> Result<Self> {
        let groups = [libc::NFNLGRP_NFTABLES as u32];
        Self::open(SockProtocol::NetlinkNetFilter, &groups, None)
    }

    /// Starts to listen to some multicast groups.
    fn open(protocol: SockProtocol, groups: &[u32], own_port: Option<u32>) -> Result<Self> {
        let socket = socket::socket(
            AddressFamily::Netlink,
            SockType::Raw,
            SockFlag::SOCK_CLOEXEC | SockFlag::SOCK_NONBLOCK,
            protocol,
        )?;
        let groups = groups.iter().map(|group| 1u32 << (group - 1)).sum();
        socket::bind(socket.as_raw_fd(), &NetlinkAddr::new(0, groups))?;
        Ok(Self { socket, own_port })
    }

    /// Whether anyone else may have changed something since the last call.
    pub fn take_changes(&self) -> bool {
        let mut has_changed = false;
        loop {
            // Only a `struct nlmsghdr` is read. It ends with the port that asked for the change.
            let mut header = [0; size_of::<libc::nlmsghdr>()];
            match socket::recv(self.socket.as_raw_fd(), &mut header, MsgFlags::empty()) {
                Ok(_) => {
                    let port = header.last_chunk().copied().map(u32::from_ne_bytes);
                    has_changed |= port != self.own_port;
                }
                // Reports were lost.
                Err(Errno::ENOBUFS) => has_changed = true,
                Err(Errno::EAGAIN) => return has_changed,
                Err(_) => return true,
            }
        }
    }
}
