//! The elements whose value is one octet.

use crate::value::Value;

/// Defines a [`Value`] of one octet for each line. `kind` is the element's type number, and `mask`
/// has the bits that are not spare.
macro_rules! octet_values {
    ($($(#[$doc:meta])* $name:ident { kind: $kind:literal, mask: $mask:literal },)*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub struct $name(pub u8);

        impl Value for $name {
            const KIND: u8 = $kind;

            fn decode(bytes: &[u8]) -> Option<Self> {
                Some(Self(bytes.first()? & $mask))
            }

            fn encode(&self, bytes: &mut Vec<u8>) {
                bytes.push(self.0);
            }
        }
    )*};
}

octet_values! {
    /// The sender's restart counter (clause 8.5).
    Recovery { kind: 3, mask: 0xff },
    /// An EPS bearer ID, or EBI (clause 8.8).
    BearerId { kind: 73, mask: 0x0f },
    /// The radio access technology that serves the UE (clause 8.17).
    RatType { kind: 82, mask: 0xff },
    /// The IP versions of a PDN connection (clause 8.34).
    PdnType { kind: 99, mask: 0x07 },
    /// A procedure transaction ID, which ties a request to the UE's procedure that caused it
    /// (clause 8.35).
    Transaction { kind: 100, mask: 0xff },
    /// The restriction that an APN puts on the UE's other PDN connections (clause 8.57).
    ApnRestriction { kind: 127, mask: 0xff },
    /// The optional features that the sender supports, as flags (clause 8.83).
    NodeFeatures { kind: 152, mask: 0xff },
}

impl RatType {
    /// Wideband E-UTRAN, which is ordinary LTE.
    pub const EUTRAN: Self = Self(6);
    /// Narrowband IoT.
    pub const NB_IOT: Self = Self(8);
    /// LTE for machine-type communication.
    pub const LTE_M: Self = Self(9);
}

impl PdnType {
    /// An IPv4 address only.
    pub const IPV4: Self = Self(1);
    /// An IPv6 prefix only.
    pub const IPV6: Self = Self(2);
    /// Both an IPv4 address and an IPv6 prefix.
    pub const IPV4V6: Self = Self(3);
}

impl NodeFeatures {
    /// The flag MABR, which says that the sender supports the Modify Access Bearers Request.
    pub const MODIFY_ACCESS_BEARERS: Self = Self(0x02);
}
