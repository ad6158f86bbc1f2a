//! The events that a domain is told of.

use std::{collections::BTreeMap, net::IpAddr};

use anyhow::{Result, bail};
use baton_crds::{
    BaseStation, DataNetwork, GatewayName, GatewayPool, LocalNetwork, Name, Subnet, UserEquipment,
    UserEquipmentStatus,
};
use baton_proto::report;
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::{cluster_ranges::ClusterRanges, observed::GatewayHello, store::Change};

/// Something that has happened at the API server, in DNS or on a gateway's stream.
#[derive(Debug)]
pub enum Input {
    GatewayPools(Change<GatewayPool>),
    BaseStations(Change<BaseStation>),
    DataNetworks(Change<DataNetwork>),
    LocalNetworks(Change<LocalNetwork>),
    Subnets(Change<Subnet>),
    Ues(Change<UserEquipment>),
    /// The status of a UE whose spec cannot be read. Its addresses and TEIDs go to nobody else.
    UnreadableUe(Name, Box<UserEquipmentStatus>),
    /// The ranges of the cluster's pods, services and nodes, which are closed to UEs.
    ClusterRanges(ClusterRanges),
    /// The addresses of base stations' host names.
    ResolvedHosts(BTreeMap<Name, IpAddr>),
    /// What is wrong with each gateway's pod or credentials.
    PodWarnings(BTreeMap<GatewayName, String>),
    /// A gateway has opened a stream, which replaces any earlier one.
    Connected(GatewayName, GatewayHello),
    /// A gateway has sent a report on its stream.
    Reported(GatewayName, report::Kind),
    /// A gateway's stream has ended.
    Disconnected(GatewayName),
}

impl Input {
    /// The input for an object of any of Baton's kinds that has been created or edited.
    pub fn applied(object: Value) -> Result<Self> {
        Ok(match object["kind"].as_str().unwrap_or_default() {
            "GatewayPool" => Self::GatewayPools(applied(object)?),
            "BaseStation" => Self::BaseStations(applied(object)?),
            "DataNetwork" => Self::DataNetworks(applied(object)?),
            "LocalNetwork" => Self::LocalNetworks(applied(object)?),
            "Subnet" => Self::Subnets(applied(object)?),
            "UserEquipment" => Self::Ues(applied(object)?),
            other => bail!("{other:?} is not one of Baton's kinds"),
        })
    }

    /// Whether the input is about an object of any of Baton's kinds but UserEquipment.
    pub(super) fn is_topology_object(&self) -> bool {
        matches!(
            self,
            Self::GatewayPools(_)
                | Self::BaseStations(_)
                | Self::DataNetworks(_)
                | Self::LocalNetworks(_)
                | Self::Subnets(_)
        )
    }

    /// The inputs that tell a new domain that there is nothing at all.
    pub(super) fn empty_lists() -> [Self; 7] {
        [
            Self::GatewayPools(empty_list()),
            Self::BaseStations(empty_list()),
            Self::DataNetworks(empty_list()),
            Self::LocalNetworks(empty_list()),
            Self::Subnets(empty_list()),
            Self::Ues(empty_list()),
            Self::ClusterRanges(ClusterRanges::default()),
        ]
    }
}

fn applied<K: DeserializeOwned>(object: Value) -> Result<Change<K>> {
    Ok(Change::Applied(serde_json::from_value(object)?))
}

fn empty_list<K>() -> Change<K> {
    Change::Listed(Vec::new(), Vec::new())
}
