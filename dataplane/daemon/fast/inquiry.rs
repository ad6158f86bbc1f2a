//! Asking the programs of a process that was killed what they have counted: `struct inquiry` in `bpf/layout.h`.

use baton_gateway::pipeline::Accounts;
use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes};

/// Version 4, protocol 253, and zeros.
const HEADER: [u8; 20] = [
    0x45, 0, 0, 0, 0, 0, 0, 0, 0, 253, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0,
];

pub type Counted = [u8; size_of::<Accounts>()];

#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub struct Inquiry {
    header: [u8; 20],
    first: u32,
    pub secret: u64,
    pub slots: [Counted; Self::SLOTS],
}

impl Inquiry {
    pub const SLOTS: usize = 8;

    pub fn about(first_slot: u32) -> Self {
        Self {
            header: HEADER,
            first: 2 * first_slot,
            ..Self::new_zeroed()
        }
    }

    pub fn read(packet: &[u8]) -> Option<Self> {
        packet
            .starts_with(&HEADER)
            .then(|| Self::read_from_bytes(packet).ok())?
    }

    pub fn answers(&self, question: &Self) -> bool {
        self.first == question.first
    }
}
