//! The three conditions that every kind reports, and their reasons.

pub use k8s_openapi::apimachinery::pkg::apis::meta::v1::Condition;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::schema::keyed;

/// The object does not conflict with an older one.
pub const ACCEPTED: &str = "Accepted";
/// Everything that the object names exists and is usable.
pub const RESOLVED_REFS: &str = "ResolvedRefs";
/// The gateways have acknowledged what the object asks for.
pub const PROGRAMMED: &str = "Programmed";

/// `Accepted`, `ResolvedRefs` and `Programmed`, each with the generation that it describes.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[schemars(transform = keyed(&["type"], 8))]
pub struct Conditions(pub Vec<Condition>);

impl Conditions {
    pub fn get(&self, type_: &str) -> Option<&Condition> {
        self.0.iter().find(|condition| condition.type_ == type_)
    }

    /// Whether a condition is true of the object's given generation.
    pub fn holds(&self, type_: &str, generation: Option<i64>) -> bool {
        self.get(type_)
            .is_some_and(|found| found.status == "True" && found.observed_generation == generation)
    }
}

/// The status of a kind that reports nothing but conditions.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[schemars(description = "What the operator made of the object.")]
pub struct PlainStatus {
    #[serde(default)]
    pub conditions: Conditions,
}

/// Why a condition is false.
#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    Serialize,
    JsonSchema,
    strum::Display,
    strum::EnumString,
)]
#[non_exhaustive]
pub enum Reason {
    /// An older UE has the same IMSI.
    DuplicateImsi,
    /// An older UE has the same static address, or another session or host is using the address.
    DuplicateAddress,
    /// An address pool overlaps an older one, and is not used.
    OverlappingAddressPools,
    /// A Subnet, or an undivided LocalNetwork, overlaps an older one behind the same gateway pool, and admits nobody.
    OverlappingSubnets,
    /// A schedule names a time zone that does not exist, so its rule admits nobody.
    UnknownTimeZone,
    /// A session asks for `SplitUplink` in a data network with NAT.
    SplitUplinkWithNat,
    /// The named BaseStation does not exist.
    BaseStationNotFound,
    /// The base station does not list the named cell.
    CellNotFound,
    /// The named DataNetwork does not exist.
    DataNetworkNotFound,
    /// The named GatewayPool does not exist.
    GatewayPoolNotFound,
    /// A pool is to drain a gateway that is not its own.
    GatewayNotFound,
    /// The named LocalNetwork does not exist.
    LocalNetworkNotFound,
    /// A base station's host name has no address.
    HostNotResolved,
    /// No chain of links leads to the local network's pool. The session works without it.
    LocalNetworkUnreachable,
    /// The subnet was edited to overlap a younger one, whose addresses are closed to every UE meanwhile.
    AddressesContested,
    /// The UE has no attachment.
    Detached,
    /// The attachment presents a resume ID that the UE does not hold, or that has expired.
    UnknownResumeId,
    /// Every resume ID of the site is taken.
    ResumeIdsExhausted,
    /// No pool's service area covers the base station.
    NoServingPool,
    /// The data network has no usable address pool within reach, or none that holds the static address.
    NoAddressPool,
    /// Every address is in use or resting.
    AddressPoolExhausted,
    /// No chain of links leads from the new location to the anchor, or its ends differ in IP version.
    NoPath,
    /// A gateway that is needed is not connected, or does not hold its configuration yet.
    GatewayNotReady,
    /// A gateway that is needed does not answer the others' echo requests, and there is no way around it.
    GatewayUnreachable,
    /// Every gateway of a pool is at its capacity.
    PoolAtCapacity,
    /// A gateway refused the session's rules.
    GatewayRefused,
    /// A gateway did not acknowledge the session's rules in time.
    GatewaySilent,
    /// The attachment asks for a session that the UE's spec does not have.
    SessionNotFound,
    /// The attachment asks for a version of IP that the session or its data network does not have.
    SessionTypeNotAllowed,
}

impl Reason {
    /// The reason why a condition is false. A true condition has none, and neither has one whose
    /// reason comes from a later release.
    pub fn of(condition: &Condition) -> Option<Self> {
        condition.reason.parse().ok()
    }

    /// The condition that this reason belongs to.
    pub fn condition(self) -> &'static str {
        use Reason::*;
        match self {
            DuplicateImsi
            | DuplicateAddress
            | OverlappingAddressPools
            | OverlappingSubnets
            | UnknownTimeZone
            | SplitUplinkWithNat => ACCEPTED,
            BaseStationNotFound
            | CellNotFound
            | DataNetworkNotFound
            | GatewayPoolNotFound
            | GatewayNotFound
            | LocalNetworkNotFound
            | HostNotResolved
            | SessionNotFound
            | LocalNetworkUnreachable => RESOLVED_REFS,
            _ => PROGRAMMED,
        }
    }
}
