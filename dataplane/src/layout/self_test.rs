//! What the daemon gives the programs in order to test them.

use zerocopy::{Immutable, IntoBytes};

use super::counter_handoff::CounterHandoff;

/// The room for a frame in an [`Injection`].
const INJECTED_FRAME_LEN: usize = 160;

/// A request, written to the TUN device, to make a frame arrive on a port.
#[derive(IntoBytes, Immutable)]
#[repr(C)]
pub struct Injection {
    pub(crate) header: [u8; 20],
    pub(crate) port_index: u32,
    pub(crate) frame: [u8; INJECTED_FRAME_LEN],
}

impl Injection {
    /// The request for a frame, unless that is too long.
    pub fn new(port_index: u32, frame: &[u8]) -> Option<Self> {
        let mut padded = [0; INJECTED_FRAME_LEN];
        padded.get_mut(..frame.len())?.copy_from_slice(frame);
        Some(Self {
            header: CounterHandoff::HEADER,
            port_index,
            frame: padded,
        })
    }
}

/// What follows the GTP-U header of a G-PDU that the daemon has made in order to test the fast path.
#[derive(IntoBytes, Immutable)]
#[repr(C)]
pub struct SelfTestHeader {
    /// The [`SharedState::secret`](super::SharedState::secret), without which the G-PDU is an ordinary one.
    pub secret: u64,
    /// Where the packet behind this header is to go: [`Self::TO_KERNEL`] or [`Self::TO_WITNESS`].
    pub target: u32,
    /// Nonzero if that packet is IPv6.
    pub is_v6: u32,
}

impl SelfTestHeader {
    /// Into the kernel's routing, as a UE's uplink goes.
    pub const TO_KERNEL: u32 = 0;
    /// Nowhere. The tc program sets `witnessed_port`, and drops the packet.
    pub const TO_WITNESS: u32 = u32::MAX;
}
