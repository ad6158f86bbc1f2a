use std::net::IpAddr;

use anyhow::{Result, bail};
use baton_crds::{GatewayName, UserEquipment};
use baton_proto::{self as wire, report};
use clap::Parser;
use jiff::Timestamp;
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::{
    domain::{Domain, Input},
    planner::Timing,
    store::Change,
    topology::Greeting,
};

/// The operator's planning with no cluster: the caller gives it objects, and carries its updates to gateways.
pub struct Offline(Domain);

#[derive(Parser)]
struct Defaults {
    #[command(flatten)]
    timing: Timing,
}

/// One with the default timing, that has been told that there is nothing.
pub(crate) fn empty_domain(now: Timestamp) -> Domain {
    let mut domain = Domain::new(Defaults::parse_from([""]).timing, false, rand::make_rng());
    fn none<K>() -> Change<K> {
        Change::Listed(Vec::new(), Vec::new())
    }
    let topology = [
        Input::Pools(none()),
        Input::Stations(none()),
        Input::DataNetworks(none()),
    ];
    let rest = [
        Input::LocalNetworks(none()),
        Input::Subnets(none()),
        Input::Ues(none()),
        Input::Cluster([].into()),
    ];
    topology
        .into_iter()
        .chain(rest)
        .for_each(|input| domain.handle(input, now));
    domain
}

pub(crate) fn input(object: Value) -> Result<Input> {
    fn applied<K: DeserializeOwned>(object: Value) -> Result<Change<K>> {
        Ok(Change::Applied(serde_json::from_value(object)?))
    }
    Ok(match object["kind"].as_str().unwrap_or_default() {
        "GatewayPool" => Input::Pools(applied(object)?),
        "BaseStation" => Input::Stations(applied(object)?),
        "DataNetwork" => Input::DataNetworks(applied(object)?),
        "LocalNetwork" => Input::LocalNetworks(applied(object)?),
        "Subnet" => Input::Subnets(applied(object)?),
        "UserEquipment" => Input::Ues(applied(object)?),
        other => bail!("{other:?} is not one of Baton's kinds"),
    })
}

impl Default for Offline {
    fn default() -> Self {
        Self(empty_domain(Timestamp::now()))
    }
}

impl Offline {
    /// Adds or replaces an object. Raise its `metadata.generation` with each edit, as the API server would.
    pub fn apply(&mut self, object: Value) -> Result<()> {
        self.0.handle(input(object)?, Timestamp::now());
        Ok(())
    }

    pub fn connect(&mut self, gateway: GatewayName, address: IpAddr) {
        self.0.handle(
            Input::Connected(
                gateway,
                Greeting {
                    address,
                    health: Default::default(),
                    version: wire::VERSION,
                },
            ),
            Timestamp::now(),
        );
    }

    pub fn acknowledge(&mut self, gateway: GatewayName, ack: wire::Ack) {
        self.0.handle(
            Input::Reported(gateway, report::Kind::Ack(ack)),
            Timestamp::now(),
        );
    }

    /// Does all that is due, with UEs' statuses stored at once. Returns the messages of each gateway's next update.
    pub fn work(&mut self) -> Result<Vec<(GatewayName, Vec<wire::Update>)>> {
        let mut updates = Vec::new();
        loop {
            let effects = self.0.work(Timestamp::now());
            updates.extend(effects.updates);
            for write in effects
                .writes
                .into_iter()
                .filter(|write| write.resource.kind == "UserEquipment")
            {
                if let Some(mut ue) = self.ue(&write.name.0).cloned() {
                    ue.status = serde_json::from_str(&write.status)?;
                    self.0
                        .handle(Input::Ues(Change::Applied(ue.into())), Timestamp::now());
                }
            }
            if self.0.due().is_none_or(|due| due > Timestamp::now()) {
                return Ok(updates);
            }
        }
    }

    pub fn ue(&self, name: &str) -> Option<&UserEquipment> {
        self.0.ue(name)
    }
}
