//! Finds out whether the machine has IPsec policies.

use std::os::fd::AsRawFd;

use anyhow::Result;
use nix::{
    libc,
    sys::socket::{MsgFlags, recv, send},
};
use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes};

/// The netlink message that asks for IPsec policies, from `linux/xfrm.h`.
const XFRM_MSG_GETPOLICY: u16 = 0x15;

/// `struct nlmsghdr` from `linux/netlink.h`.
#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct NetlinkHeader {
    length: u32,
    message_type: u16,
    flags: u16,
    sequence: u32,
    port_id: u32,
}

/// Whether the machine has any IPsec policy. A kernel that cannot be asked is taken to have none.
pub fn has_policies() -> bool {
    // An empty list is answered with a control message, such as "done", and those have low types.
    first_reply_type().is_ok_and(|reply| i32::from(reply) >= libc::NLMSG_MIN_TYPE)
}

/// Asks for the list of policies, and returns the type of the first message of the reply.
fn first_reply_type() -> Result<u16> {
    let socket = rtnetlink::sys::Socket::new(libc::NETLINK_XFRM as isize)?;
    let request = NetlinkHeader {
        length: size_of::<NetlinkHeader>() as u32,
        message_type: XFRM_MSG_GETPOLICY,
        flags: (libc::NLM_F_REQUEST | libc::NLM_F_DUMP) as u16,
        sequence: 0,
        port_id: 0,
    };
    let fd = socket.as_raw_fd();
    send(fd, request.as_bytes(), MsgFlags::empty())?;
    let mut reply = NetlinkHeader::new_zeroed();
    recv(fd, reply.as_mut_bytes(), MsgFlags::MSG_DONTWAIT)?;
    Ok(reply.message_type)
}
