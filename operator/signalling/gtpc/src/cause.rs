//! The Cause element (clause 8.4), which says how a request fared or why it is made.

use std::ops::Range;

use crate::value::Value;

/// The cause values by which a response accepts a request. Lower values are for requests, and
/// higher ones reject.
const ACCEPTANCES: Range<u8> = 16..64;

/// The bits of an element's fourth octet that hold its instance.
pub(crate) const INSTANCE_MASK: u8 = 0x0f;

/// A cause value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Cause(pub u8);

impl Cause {
    /// The cause "Error Indication received from RNC/eNodeB/S4-SGSN/MME".
    pub const ERROR_INDICATION_RECEIVED: Self = Self(6);
    /// The cause "Reactivation Requested".
    pub const REACTIVATION_REQUESTED: Self = Self(8);
    /// The cause "Request accepted".
    pub const ACCEPTED: Self = Self(16);
    /// The cause "Request accepted partially".
    pub const ACCEPTED_PARTIALLY: Self = Self(17);
    /// The cause "New PDN type due to network preference".
    pub const NEW_PDN_TYPE_BY_NETWORK_PREFERENCE: Self = Self(18);
    /// The cause "Context Not Found".
    pub const CONTEXT_NOT_FOUND: Self = Self(64);
    /// The cause "Invalid length".
    pub const INVALID_LENGTH: Self = Self(67);
    /// The cause "Service not supported".
    pub const SERVICE_NOT_SUPPORTED: Self = Self(68);
    /// The cause "Mandatory IE incorrect".
    pub const MANDATORY_IE_INCORRECT: Self = Self(69);
    /// The cause "Mandatory IE missing".
    pub const MANDATORY_IE_MISSING: Self = Self(70);
    /// The cause "System failure".
    pub const SYSTEM_FAILURE: Self = Self(72);
    /// The cause "No resources available".
    pub const NO_RESOURCES_AVAILABLE: Self = Self(73);
    /// The cause "Missing or unknown APN".
    pub const UNKNOWN_APN: Self = Self(78);
    /// The cause "Denied in RAT".
    pub const DENIED_IN_RAT: Self = Self(82);
    /// The cause "Preferred PDN type not supported".
    pub const PDN_TYPE_NOT_SUPPORTED: Self = Self(83);
    /// The cause "All dynamic addresses are occupied".
    pub const ALL_ADDRESSES_OCCUPIED: Self = Self(84);
    /// The cause "Service denied".
    pub const SERVICE_DENIED: Self = Self(89);
    /// The cause "User authentication failed".
    pub const USER_AUTHENTICATION_FAILED: Self = Self(92);
    /// The cause "APN access denied - no subscription".
    pub const APN_ACCESS_DENIED: Self = Self(93);
    /// The cause "Conditional IE missing".
    pub const CONDITIONAL_IE_MISSING: Self = Self(103);
    /// The cause "Data forwarding not supported".
    pub const DATA_FORWARDING_NOT_SUPPORTED: Self = Self(106);
    /// The cause "Invalid peer".
    pub const INVALID_PEER: Self = Self(109);
    /// The cause "Temporarily rejected due to handover/TAU/RAU procedure in progress".
    pub const TEMPORARILY_REJECTED: Self = Self(110);
    /// The cause "Multiple PDN connections for a given APN not allowed".
    pub const MULTIPLE_CONNECTIONS_NOT_ALLOWED: Self = Self(116);

    /// Whether a response with this cause accepts its request, wholly or in part.
    pub fn is_acceptance(self) -> bool {
        ACCEPTANCES.contains(&self.0)
    }
}

/// A Cause element in full: the cause value, and the element of the request that is at fault.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Refusal {
    pub cause: Cause,
    /// The type and the instance of the offending element, if one is to blame.
    pub offender: Option<(u8, u8)>,
}

impl Refusal {
    /// A refusal that blames the element of type `T` with the given instance.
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

/// The value is the cause, an octet of flags, and optionally the offending element's header with a
/// length of zero.
impl Value for Refusal {
    const KIND: u8 = 2;

    fn decode(bytes: &[u8]) -> Option<Self> {
        let cause = Cause(*bytes.first()?);
        let offender = match *bytes {
            [_cause, _flags, kind, _, _, instance, ..] => Some((kind, instance & INSTANCE_MASK)),
            _ => None,
        };
        Some(Self { cause, offender })
    }

    fn encode(&self, bytes: &mut Vec<u8>) {
        bytes.extend([self.cause.0, 0]);
        if let Some((kind, instance)) = self.offender {
            bytes.extend([kind, 0, 0, instance]);
        }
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
