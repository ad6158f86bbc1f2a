//! Runs the operator's core with no cluster and no network.

use std::net::IpAddr;

use anyhow::Result;
use baton_crds::{GatewayName, UserEquipment};
use baton_operator_core::{Change, Domain, GatewayHello, Input, StatusWrite};
use baton_proto::{self as wire, report};
use jiff::Timestamp;
use kube::Resource;
use serde_json::Value;

/// The operator's planning with no cluster.
///
/// The caller gives it objects, carries its updates to gateways, and brings back their
/// acknowledgements.
pub struct Offline(Domain);

impl Default for Offline {
    fn default() -> Self {
        Self(Domain::empty(rand::make_rng(), Timestamp::now()))
    }
}

impl Offline {
    /// Adds or replaces an object.
    ///
    /// Raise the object's `metadata.generation` with each edit, as the API server would.
    pub fn apply(&mut self, object: Value) -> Result<()> {
        self.handle(Input::applied(object)?);
        Ok(())
    }

    /// Reports that a gateway has connected, and receives GTP-U on `address`.
    pub fn connect(&mut self, gateway: GatewayName, address: IpAddr) {
        let hello = GatewayHello {
            address,
            health: wire::Health::default(),
            version: wire::VERSION,
            operator_address: None,
        };
        self.handle(Input::Connected(gateway, hello));
    }

    /// Reports a gateway's answer to its last update.
    pub fn acknowledge(&mut self, gateway: GatewayName, ack: wire::Ack) {
        self.handle(Input::Reported(gateway, report::Kind::Ack(ack)));
    }

    /// Does all the work that is due, and returns the messages of each gateway's next update.
    ///
    /// UEs' statuses are stored at once.
    pub fn work(&mut self) -> Result<Vec<(GatewayName, Vec<wire::Update>)>> {
        let mut updates = Vec::new();
        loop {
            let effects = self.0.work(Timestamp::now());
            updates.extend(effects.updates);
            for write in effects.writes {
                if write.resource.kind == UserEquipment::kind(&()) {
                    self.store_ue_status(&write)?;
                }
            }
            let has_work_due = self.0.due().is_some_and(|due| due <= Timestamp::now());
            if !has_work_due {
                return Ok(updates);
            }
        }
    }

    /// The UE of this name, with its latest status.
    pub fn ue(&self, name: &str) -> Option<&UserEquipment> {
        self.0.ue(name)
    }

    /// Shows the core a UE with its new status, as the API server's watch would.
    fn store_ue_status(&mut self, write: &StatusWrite) -> Result<()> {
        if let Some(mut ue) = self.ue(&write.name.0).cloned() {
            ue.status = serde_json::from_str(&write.status)?;
            self.handle(Input::Ues(Change::Applied(Box::new(ue))));
        }
        Ok(())
    }

    fn handle(&mut self, input: Input) {
        self.0.handle(input, Timestamp::now());
    }
}
