//! Defines the C structures that `recvmmsg` and `sendmmsg` take for each message.
//!
//! nix has wrappers for both calls, but they would allocate for each batch.

use std::{net::SocketAddr, ptr};

use nix::{
    libc::{self, iovec, mmsghdr},
    sys::socket::{SockaddrIn, SockaddrIn6},
};

/// A socket address of either IP version. All zeros is a valid value.
#[derive(Clone, Copy)]
#[repr(C)]
pub union RawAddress {
    v4: libc::sockaddr_in,
    v6: libc::sockaddr_in6,
}

/// The control message that gives the size of the datagrams into which a message is divided.
///
/// The size is a `u16` for sending (`UDP_SEGMENT`) and an `i32` for receiving (`UDP_GRO`).
#[repr(C)]
pub struct SegmentSize<T> {
    header: libc::cmsghdr,
    pub size: T,
}

/// What the header of a message to be received points to. All zeros is a valid value.
pub struct ReceiveMetadata {
    pub sender: RawAddress,
    pub buffer: iovec,
    /// The size stays zero unless the kernel has merged several datagrams.
    pub segment_size: SegmentSize<i32>,
}

/// What the header of a message to be sent points to, beside the data. All zeros is a valid value.
pub struct SendMetadata {
    destination: RawAddress,
    segment_size: SegmentSize<u16>,
}

impl RawAddress {
    /// Converts the address that the kernel has written.
    pub fn to_socket_address(self) -> SocketAddr {
        // SAFETY: the union began as zeros, and any bytes are valid for either field.
        let (v4, v6) = unsafe { (self.v4, self.v6) };
        if i32::from(v4.sin_family) == libc::AF_INET {
            SockaddrIn::from(v4).into()
        } else {
            SockaddrIn6::from(v6).into()
        }
    }

    /// Stores an address.
    fn set(&mut self, address: SocketAddr) {
        match address {
            SocketAddr::V4(address) => self.v4 = *SockaddrIn::from(address).as_ref(),
            SocketAddr::V6(address) => self.v6 = *SockaddrIn6::from(address).as_ref(),
        }
    }
}

impl ReceiveMetadata {
    /// Sets `header` up to receive one message into `buffer`, and its metadata into `self`.
    pub fn prepare(&mut self, header: &mut mmsghdr, buffer: &mut [u8]) {
        self.buffer = iovec {
            iov_base: buffer.as_mut_ptr().cast(),
            iov_len: buffer.len(),
        };
        set_address(header, &mut self.sender);
        set_buffers(header, std::slice::from_mut(&mut self.buffer));
        set_control(header, &mut self.segment_size);
    }
}

impl SendMetadata {
    /// Sets `header` up to send `datagrams` as one message, which the kernel divides again.
    pub fn prepare(&mut self, header: &mut mmsghdr, to: SocketAddr, datagrams: &mut [iovec]) {
        self.destination.set(to);
        set_address(header, &mut self.destination);
        set_buffers(header, datagrams);
        if datagrams.len() > 1 {
            let control = &mut self.segment_size;
            control.header.cmsg_level = libc::SOL_UDP;
            control.header.cmsg_type = libc::UDP_SEGMENT;
            control.header.cmsg_len = (size_of::<libc::cmsghdr>() + size_of::<u16>()) as _;
            control.size = datagrams[0].iov_len as u16;
            set_control(header, control);
        }
    }
}

/// Points a header to the address of its peer.
fn set_address(header: &mut mmsghdr, address: &mut RawAddress) {
    header.msg_hdr.msg_name = ptr::from_mut(address).cast();
    header.msg_hdr.msg_namelen = size_of::<RawAddress>() as _;
}

/// Points a header to its data.
fn set_buffers(header: &mut mmsghdr, buffers: &mut [iovec]) {
    header.msg_hdr.msg_iov = buffers.as_mut_ptr();
    header.msg_hdr.msg_iovlen = buffers.len() as _;
}

/// Points a header to its control message.
fn set_control<T>(header: &mut mmsghdr, control: &mut SegmentSize<T>) {
    header.msg_hdr.msg_control = ptr::from_mut(control).cast();
    header.msg_hdr.msg_controllen = size_of::<SegmentSize<T>>() as _;
}
