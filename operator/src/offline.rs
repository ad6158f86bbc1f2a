use std::net::IpAddr;

use anyhow::Result;
use baton_crds::{GatewayName, UserEquipment};
use baton_operator_core::{Change, Domain, GatewayHello, Input};
use baton_proto::{self as wire, report};
use jiff::Timestamp;
use serde_json::Value;

/// The operator's planning with no cluster: the caller gives it objects, and carries its updates to gateways.
pub struct Offline(Domain);

impl Default for Offline {
    fn default() -> Self {
        Self(Domain::empty(rand::make_rng(), Timestamp::now()))
    }
}

impl Offline {
    /// Adds or replaces an object. Raise its `metadata.generation` with each edit, as the API server would.
    pub fn apply(&mut self, object: Value) -> Result<()> {
        self.0.handle(Input::applied(object)?, Timestamp::now());
        Ok(())
    }

    pub fn connect(&mut self, gateway: GatewayName, address: IpAddr) {
        self.0.handle(
            Input::Connected(
                gateway,
                GatewayHello {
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
