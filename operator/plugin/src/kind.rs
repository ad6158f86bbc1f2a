//! Baton's six kinds of object, as an enum for JSON objects and as a trait for typed ones.

use std::fmt::Debug;

use baton_crds::{
    BaseStation, Conditions, DataNetwork, GatewayPool, LocalNetwork, Subnet, UserEquipment,
};
use kube::{Resource, core::NamespaceResourceScope};
use serde::{Serialize, de::DeserializeOwned};
use serde_json::Value;

/// The `apiVersion` of every kind.
pub const API_VERSION: &str = "baton.dev/v1alpha1";

/// A kind of Baton's API.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, strum::Display, strum::EnumString)]
pub enum Kind {
    GatewayPool,
    BaseStation,
    DataNetwork,
    LocalNetwork,
    Subnet,
    UserEquipment,
}

impl Kind {
    /// The kind that a JSON object names, if that is one of Baton's.
    pub fn of_json(object: &Value) -> Option<Self> {
        object["kind"].as_str()?.parse().ok()
    }
}

/// An object's kind and name, such as `Subnet/finance`, if it has both.
pub fn object_title(object: &Value) -> Option<String> {
    let kind = object["kind"].as_str()?;
    let name = object["metadata"]["name"].as_str()?;
    Some(format!("{kind}/{name}"))
}

/// A typed object of one of Baton's kinds.
pub trait Object:
    Resource<DynamicType = (), Scope = NamespaceResourceScope>
    + Clone
    + Debug
    + Serialize
    + DeserializeOwned
    + Send
    + 'static
{
    /// The object's kind.
    const KIND: Kind;

    /// The conditions in the object's status, once the operator has written one.
    fn conditions(&self) -> Option<&Conditions>;
}

/// Implements [`Object`] for types that are named after their kinds.
macro_rules! impl_object {
    ($($kind:ident),*) => {$(
        impl Object for $kind {
            const KIND: Kind = Kind::$kind;

            fn conditions(&self) -> Option<&Conditions> {
                Some(&self.status.as_ref()?.conditions)
            }
        }
    )*};
}

impl_object!(
    GatewayPool,
    BaseStation,
    DataNetwork,
    LocalNetwork,
    Subnet,
    UserEquipment
);
