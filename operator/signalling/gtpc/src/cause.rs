//! Causes (clause 8.4).

use crate::Value;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Cause(pub u8);

impl Cause {
    pub const ERROR_INDICATION_RECEIVED: Self = Self(6);
    pub const REACTIVATION_REQUESTED: Self = Self(8);
    pub const ACCEPTED: Self = Self(16);
    pub const ACCEPTED_PARTIALLY: Self = Self(17);
    pub const NEW_PDN_TYPE_BY_NETWORK_PREFERENCE: Self = Self(18);
    pub const CONTEXT_NOT_FOUND: Self = Self(64);
    pub const INVALID_LENGTH: Self = Self(67);
    pub const SERVICE_NOT_SUPPORTED: Self = Self(68);
    pub const MANDATORY_IE_INCORRECT: Self = Self(69);
    pub const MANDATORY_IE_MISSING: Self = Self(70);
    pub const SYSTEM_FAILURE: Self = Self(72);
    pub const NO_RESOURCES_AVAILABLE: Self = Self(73);
    pub const UNKNOWN_APN: Self = Self(78);
    pub const DENIED_IN_RAT: Self = Self(82);
    pub const PDN_TYPE_NOT_SUPPORTED: Self = Self(83);
    pub const ALL_ADDRESSES_OCCUPIED: Self = Self(84);
    pub const SERVICE_DENIED: Self = Self(89);
    pub const USER_AUTHENTICATION_FAILED: Self = Self(92);
    pub const APN_ACCESS_DENIED: Self = Self(93);
    pub const CONDITIONAL_IE_MISSING: Self = Self(103);
    pub const DATA_FORWARDING_NOT_SUPPORTED: Self = Self(106);
    pub const INVALID_PEER: Self = Self(109);
    pub const TEMPORARILY_REJECTED: Self = Self(110);
    pub const MULTIPLE_CONNECTIONS_NOT_ALLOWED: Self = Self(116);

    pub fn is_acceptance(self) -> bool {
        (16..64).contains(&self.0)
    }
}

/// A cause, with the type and instance of the element that is at fault.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Refusal {
    pub cause: Cause,
    pub offender: Option<(u8, u8)>,
}

impl Refusal {
    pub fn about<T: Value>(cause: Cause, instance: u8) -> Self {
        Self {
            cause,
            offender: Some((T::KIND, instance)),
        }
    }
}

impl From<Cause> for Refusal {
    fn from(cause: Cause) -> Self {
        Self {
            cause,
            offender: None,
        }
    }
}

impl Value for Refusal {
    const KIND: u8 = 2;

    fn decode(bytes: &[u8]) -> Option<Self> {
        let offender = bytes
            .first_chunk()
            .map(|&[_, _, kind, _, _, instance]| (kind, instance & 0x0f));
        Some(Self {
            cause: Cause(*bytes.first()?),
            offender,
        })
    }

    fn encode(&self, bytes: &mut Vec<u8>) {
        bytes.extend([self.cause.0, 0]);
        bytes.extend(
            self.offender
                .into_iter()
                .flat_map(|(kind, instance)| [kind, 0, 0, instance]),
        );
    }
}

impl Value for Cause {
    const KIND: u8 = Refusal::KIND;

    fn decode(bytes: &[u8]) -> Option<Self> {
        Some(Refusal::decode(bytes)?.cause)
    }

    fn encode(&self, bytes: &mut Vec<u8>) {
        Refusal::from(*self).encode(bytes);
    }
}
