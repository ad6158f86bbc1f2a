//! Guesses which field of a manifest is behind a false condition. Conditions do not name fields.

use baton_crds::Reason;
use serde_json::Value;

use crate::{
    kind::Kind,
    problem::{Problem, ProblemReason},
};

/// The field that holds a session's static address.
pub const STATIC_ADDRESS_FIELD: &str = "spec.sessions[].ipv4";

/// The field that the user should look at to fix an object's problem.
pub fn field_to_fix(kind: Kind, object: &Value, problem: &Problem) -> &'static str {
    if let ProblemReason::Condition(reason) = problem.reason
        && let Some(field) = field_for_reason(kind, object, reason, &problem.message)
    {
        return field;
    }
    match kind {
        Kind::GatewayPool => "spec",
        Kind::BaseStation => "spec.trackingArea",
        Kind::DataNetwork => "spec.addressPools",
        Kind::LocalNetwork => "spec.gatewayPool",
        Kind::Subnet => "spec.localNetwork",
        Kind::UserEquipment => "spec.attachment.baseStation",
    }
}

/// The field that a reason points to, unless that is the usual one for the object's kind.
fn field_for_reason(
    kind: Kind,
    object: &Value,
    reason: Reason,
    message: &str,
) -> Option<&'static str> {
    let is_about_target = names_handover_target(message, object);
    let field = match reason {
        Reason::CellNotFound if is_about_target => "spec.attachment.targetCell",
        Reason::CellNotFound => "spec.attachment.cell",
        Reason::BaseStationNotFound | Reason::NoServingPool if is_about_target => {
            "spec.attachment.target"
        }
        // Nothing is wrong with the UE itself. The message says what is in its way.
        Reason::NoPath | Reason::PoolAtCapacity | Reason::LocalNetworkUnreachable
            if kind == Kind::UserEquipment =>
        {
            "spec.attachment"
        }
        Reason::SessionNotFound | Reason::SessionTypeNotAllowed => "spec.attachment.sessions",
        Reason::UnknownResumeId => "spec.attachment.resumeId",
        Reason::DuplicateImsi => "spec.imsi",
        Reason::DuplicateAddress => STATIC_ADDRESS_FIELD,
        Reason::NoAddressPool if message.starts_with("static") => STATIC_ADDRESS_FIELD,
        Reason::DataNetworkNotFound | Reason::NoAddressPool | Reason::AddressPoolExhausted => {
            "spec.sessions[].dataNetwork"
        }
        Reason::SplitUplinkWithNat => "spec.sessions[].continuity",

        Reason::UnknownTimeZone => "spec.access[].schedule.timeZone",
        Reason::OverlappingSubnets | Reason::AddressesContested => "spec.cidrs",

        Reason::AddressInAddressPool => match kind {
            Kind::BaseStation if object["spec"]["host"].is_string() => "spec.host",
            Kind::BaseStation => "spec.address",
            Kind::LocalNetwork | Kind::Subnet => "spec.egress.nextHop",
            Kind::GatewayPool => "spec.network",
            Kind::DataNetwork | Kind::UserEquipment => return None,
        },

        Reason::GatewayPoolNotFound if kind == Kind::GatewayPool => "spec.links[].pool",
        Reason::BaseStationNotFound if kind == Kind::GatewayPool => "spec.serviceArea.baseStations",
        Reason::GatewayNotFound if kind == Kind::GatewayPool => "spec.drain",
        Reason::LocalNetworkNotFound if kind == Kind::BaseStation => "spec.localNetworks",
        _ => return None,
    };
    Some(field)
}

/// Whether a condition's message, which names what it is about, names a UE's handover target.
fn names_handover_target(message: &str, object: &Value) -> bool {
    let Some(target) = object["spec"]["attachment"]["target"].as_str() else {
        return false;
    };
    message.split([' ', ',', ';']).any(|word| word == target)
}
