//! The packet by which a new process asks a killed one's programs what they have counted.
//!
//! The new process writes the request to the TUN device. The old program `baton_heir` fills it in
//! and sends it back. The two may be of different releases, so this layout must never change.

use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes};

use super::counters::SessionCountersBytes;

/// A request for the counters of [`Self::SLOTS`] consecutive slots, or the answer to one.
#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub struct CounterHandoff {
    pub(crate) header: [u8; 20],
    /// The index in the map `accounts` of the first counters that are asked for.
    pub(crate) first_index: u32,
    /// The old programs' [`SharedState::secret`](super::SharedState::secret), in an answer.
    pub secret: u64,
    /// Each slot's counters, in an answer.
    pub slots: [SessionCountersBytes; Self::SLOTS],
}

impl CounterHandoff {
    /// How many sessions' counters one packet carries.
    pub const SLOTS: usize = 8;
    /// The packet's IP protocol number, which is one for experiments (RFC 3692).
    pub const PROTOCOL: u8 = 253;
    /// An IPv4 header with nothing but its version, its length and the protocol.
    pub(super) const HEADER: [u8; 20] = {
        let mut header = [0; 20];
        header[0] = 0x45;
        header[9] = Self::PROTOCOL;
        header
    };

    /// A request for the slots from `first_slot` on.
    pub fn request(first_slot: u32) -> Self {
        Self {
            header: Self::HEADER,
            first_index: 2 * first_slot,
            ..Self::new_zeroed()
        }
    }

    /// Reads a packet from the TUN device, if it is a counter handoff.
    pub fn parse(packet: &[u8]) -> Option<Self> {
        if !packet.starts_with(&Self::HEADER) {
            return None;
        }
        Self::read_from_bytes(packet).ok()
    }

    /// Whether this packet is about the same slots as `request`.
    pub fn answers(&self, request: &Self) -> bool {
        self.first_index == request.first_index
    }
}
