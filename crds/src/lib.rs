//! Baton's Kubernetes API: group `baton.dev`, version `v1alpha1`.
//!
//! The API has six kinds: [`GatewayPool`], [`BaseStation`], [`DataNetwork`], [`LocalNetwork`],
//! [`Subnet`] and [`UserEquipment`]. It gains fields and values over time, so deserialize specs,
//! and build statuses with `..Default::default()`.
//!
//! `make generate` turns the comments on fields into the CRDs' descriptions and `docs/api.md`.
//! `kubectl explain` shows one field at a time, so each comment must stand alone. It says what the
//! field is, with its unit, its default and its 4G and 5G names. It also explains each value of an
//! enum, since a CRD has no place for the comments on variants.

#![allow(
    clippy::duplicated_attributes,
    reason = "print columns share their types"
)]

mod access;
mod area;
mod base_station;
mod condition;
mod data_network;
mod data_off;
mod deprecated;
mod endpoint;
mod gateway_pool;
mod interworking;
mod local_network;
mod pattern;
mod scalar;
mod schema;
mod segment;
mod selector;
mod subnet;
mod user_equipment;

pub use access::{AccessRule, Day, Schedule, Window};
pub use area::Area;
pub use base_station::{BaseStation, BaseStationSpec, BaseStationStatus, System};
pub use condition::{
    ACCEPTED, Condition, Conditions, PROGRAMMED, PlainStatus, RESOLVED_REFS, Reason,
};
pub use data_network::{AddressPool, Continuity, DataNetwork, DataNetworkEgress, DataNetworkSpec};
pub use data_off::{DataOff, DataOffMode, Exemption, Flow, Protocol, Registration};
pub use endpoint::Endpoint;
pub use gateway_pool::{
    Engine, FastPath, Fault, FaultPlace, GatewayPool, GatewayPoolSpec, GatewayPoolStatus,
    GatewayState, GatewayStatus, Link, LinkGateways, MAX_OWNED_PREFIXES, NetworkAttachment,
    NetworkMode, Placement, PoolNetwork,
};
pub use interworking::{
    ApnMapping, Interworking, Slice, SystemEntry, Transfer, TransferProcedure, TransferReason,
    Transferability,
};
pub use local_network::{LocalNetwork, LocalNetworkSpec, SubnetChoice};
pub use pattern::Pattern;
pub use scalar::{
    Address, BitRate, Cell, Cidr, GatewayName, Imsi, InterfaceName, Name, ResumeId, Teid,
    TimeOfDay, TrackingArea,
};
pub use segment::{Host, Segment, SegmentStatus, SubnetEgress};
pub use selector::{Operator, Requirement, Selector};
pub use subnet::{Subnet, SubnetSpec};
pub use user_equipment::{
    Attachment, BitRates, ForeignAnchor, ForeignRelay, ForwardingHop, Hop, MAX_PATH,
    NotSplitReason, Path, Preference, Procedure, Reactivation, ReleaseReason, Released, Role,
    S11_CONTEXT, Session, SessionRequest, SessionStatus, SessionType, State, Target, Tunnel,
    UplinkChanges, UserEquipment, UserEquipmentSpec, UserEquipmentStatus,
};
