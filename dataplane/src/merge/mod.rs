//! Handing consecutive segments of a flow to the TUN device as one packet, as GRO would.
//!
//! The kernel then routes, filters and translates once for the whole run. The merged packet has the
//! first segment's headers and everyone's payloads, behind a `virtio_net_hdr` that gives the
//! segment size. Where the packet leaves, segmentation offload cuts it up again, and makes each
//! segment's headers from that one set.
//!
//! So segments are merged only if that would give the same segments back:
//!
//! - All have the same length, except that the last may be shorter.
//! - Their headers are equal, except in what the kernel works out for each segment: lengths,
//!   checksums, the IPv4 identification, TCP's sequence number, and PSH on the last.
//! - Their checksums are right. The kernel makes new ones, which must not vouch for damaged data.
//!
//! `tun_rs` can merge too, but allocates a copy of each packet. Here only the headers are copied.

mod headers;
mod run;
#[cfg(test)]
mod tests;

pub use run::Run;
