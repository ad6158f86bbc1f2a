//! The three conditions that every kind reports, and the reasons why they can be false.

pub use k8s_openapi::apimachinery::pkg::apis::meta::v1::Condition;
use schemars::{JsonSchema, Schema};
use serde::{Deserialize, Serialize};

use crate::schema::keyed;

/// The type of the condition that is true when an object conflicts with no older one.
pub const ACCEPTED: &str = "Accepted";
/// The type of the condition that is true when all that an object names exists and is usable.
pub const RESOLVED_REFS: &str = "ResolvedRefs";
/// The type of the condition that is true when the gateways have acknowledged what an object asks
/// for.
pub const PROGRAMMED: &str = "Programmed";

/// An object's conditions: `Accepted`, `ResolvedRefs` and `Programmed`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[schemars(transform = keyed(&["type"], 8), transform = describe_condition_fields)]
pub struct Conditions(pub Vec<Condition>);

impl Conditions {
    /// The condition of the given type, if the object has it.
    pub fn get(&self, type_: &str) -> Option<&Condition> {
        self.0.iter().find(|condition| condition.type_ == type_)
    }

    /// Whether the condition of the given type is true, and describes the given generation.
    pub fn holds(&self, type_: &str, generation: Option<i64>) -> bool {
        let Some(condition) = self.get(type_) else {
            return false;
        };
        condition.status == "True" && condition.observed_generation == generation
    }
}

/// Replaces Kubernetes' general descriptions of a condition's fields with what they mean in Baton.
fn describe_condition_fields(conditions: &mut Schema) {
    let descriptions = [
        (
            "type",
            "The type of the condition: `Accepted`, `ResolvedRefs` or `Programmed`.",
        ),
        ("status", "Whether the condition holds: `True` or `False`."),
        (
            "reason",
            "The reason why the condition is false, as one word such as `NoServingPool`. A true \
             condition has its own type as its reason.",
        ),
        (
            "message",
            "A description, for people, of the problems that make the condition false. It is \
             empty while the condition is true.",
        ),
        (
            "observedGeneration",
            "The `metadata.generation` of the object that the condition describes. If the \
             object's generation is greater, the condition is out of date.",
        ),
        (
            "lastTransitionTime",
            "The time at which the condition last changed between true and false.",
        ),
    ];
    for (field, description) in descriptions {
        // The fields are here only if the generator inlines subschemas, as it does for a CRD.
        let pointer = format!("/items/properties/{field}/description");
        if let Some(text) = conditions.pointer_mut(&pointer) {
            *text = description.into();
        }
    }
}

/// The status of a kind that reports nothing but conditions.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[schemars(description = "The state of the object, as the operator reports it.")]
pub struct PlainStatus {
    /// The object's conditions: `Accepted` (it conflicts with no older object), `ResolvedRefs` (all
    /// that it names exists and is usable) and `Programmed` (the gateways have acknowledged what it
    /// asks for).
    #[serde(default)]
    pub conditions: Conditions,
}

/// The reason why a condition is false.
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
    /// An older UserEquipment has the same IMSI.
    DuplicateImsi,
    /// An older UserEquipment has the same static address, or another session or host is using the
    /// address.
    DuplicateAddress,
    /// An address pool overlaps one that was there first, and is not used.
    OverlappingAddressPools,
    /// A Subnet, or an undivided LocalNetwork, overlaps an older one behind the same gateway pool,
    /// and admits nobody.
    OverlappingSubnets,
    /// A schedule names a time zone that does not exist, so its access rule admits nobody.
    UnknownTimeZone,
    /// A session asks for the continuity `SplitUplink` in a data network that has NAT.
    SplitUplinkWithNat,
    /// The object names a BaseStation that does not exist.
    BaseStationNotFound,
    /// The UE's attachment names a cell that its base station does not list.
    CellNotFound,
    /// A session names a DataNetwork that does not exist.
    DataNetworkNotFound,
    /// The object names a GatewayPool that does not exist.
    GatewayPoolNotFound,
    /// A pool's `spec.drain` names a gateway that is not one of its own.
    GatewayNotFound,
    /// The object names a LocalNetwork that does not exist.
    LocalNetworkNotFound,
    /// A base station's host name resolves to no address.
    HostNotResolved,
    /// No chain of links leads to the local network's pool. The session works without the local
    /// network.
    LocalNetworkUnreachable,
    /// This subnet was edited to overlap a younger one. The addresses that the younger one held are
    /// closed to every UE until the overlap is removed.
    AddressesContested,
    /// The UE has no `spec.attachment`.
    Detached,
    /// The attachment presents a resume ID that the UE does not hold, or that has expired.
    UnknownResumeId,
    /// Every resume ID of the base station's site is in use.
    ResumeIdsExhausted,
    /// No pool's service area covers the base station.
    NoServingPool,
    /// The data network has no usable address pool within reach, or none that contains the
    /// session's static address.
    NoAddressPool,
    /// Every address of the pool is in use, or was freed too recently to be given out again (the
    /// operator's `--rest`).
    AddressPoolExhausted,
    /// No chain of links leads from the UE's new location to its anchor, or the path's ends differ
    /// in IP version.
    NoPath,
    /// A gateway that is needed is not connected to the operator, or has not applied its
    /// configuration yet.
    GatewayNotReady,
    /// A gateway that is needed does not answer other gateways' GTP-U echo requests, and no path
    /// goes around it.
    GatewayUnreachable,
    /// Every gateway of a pool has as many sessions as the pool's `spec.capacity` allows.
    PoolAtCapacity,
    /// A gateway refused the session's rules.
    GatewayRefused,
    /// A gateway did not acknowledge the session's rules in time (the operator's `--ack-timeout`).
    GatewaySilent,
    /// The attachment asks for a session that the UE's `spec.sessions` does not have.
    SessionNotFound,
    /// The attachment asks for an IP version that the session or its data network does not have.
    SessionTypeNotAllowed,
    /// An address pool covers a gateway, a base station, a subnet's next hop, the operator, a node
    /// or a range of the cluster, and is not used.
    OverlappingInfrastructure,
    /// A gateway, a base station or a subnet's next hop was given an address inside an address pool
    /// that sessions were using. The address pool stays, and this address is not used.
    AddressInAddressPool,
    /// The gateways do not yet hold every UE's rules as they follow from the object's last edit.
    RulesPending,
}

impl Reason {
    /// The reason why a condition is false. A true condition has none, and neither has one whose
    /// reason comes from a later release.
    pub fn of(condition: &Condition) -> Option<Self> {
        condition.reason.parse().ok()
    }

    /// Whether the reason says that gateways do not hold what they should, through no mistake in an
    /// object.
    pub fn awaits_gateways(self) -> bool {
        matches!(
            self,
            Self::RulesPending | Self::GatewayNotReady | Self::GatewayRefused | Self::GatewaySilent
        )
    }

    /// The type of the condition that this reason belongs to.
    pub fn condition(self) -> &'static str {
        match self {
            Self::DuplicateImsi
            | Self::DuplicateAddress
            | Self::OverlappingAddressPools
            | Self::OverlappingInfrastructure
            | Self::AddressInAddressPool
            | Self::OverlappingSubnets
            | Self::UnknownTimeZone
            | Self::SplitUplinkWithNat => ACCEPTED,
            Self::BaseStationNotFound
            | Self::CellNotFound
            | Self::DataNetworkNotFound
            | Self::GatewayPoolNotFound
            | Self::GatewayNotFound
            | Self::LocalNetworkNotFound
            | Self::HostNotResolved
            | Self::SessionNotFound
            | Self::LocalNetworkUnreachable => RESOLVED_REFS,
            _ => PROGRAMMED,
        }
    }
}
