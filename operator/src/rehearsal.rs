//! What the operator would make of some objects, with gateways that accept everything.

use std::{
    collections::BTreeMap,
    net::{IpAddr, Ipv4Addr, Ipv6Addr},
};

use anyhow::Result;
use baton_crds::{GatewayPool, SessionStatus, UserEquipment};
use baton_proto::{self as wire, report};
use jiff::{SignedDuration, Timestamp};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::{
    domain::{Domain, Input},
    offline::{empty_domain, input},
    topology::{Consideration, Greeting},
};

/// Long enough for every kind's status to be reported.
const LEAD: SignedDuration = SignedDuration::from_secs(3);

pub struct Rehearsal {
    domain: Domain,
    /// By kind and name.
    objects: BTreeMap<(String, String), Value>,
    now: Timestamp,
}

impl Rehearsal {
    /// Plays out one namespace's objects, the oldest first, as of `time`. Gateways and hosts get made-up addresses.
    pub fn of(objects: Vec<Value>, time: Timestamp) -> Result<Self> {
        let now = time.checked_sub(LEAD)?;
        let mut this = Self { domain: empty_domain(now), objects: BTreeMap::new(), now };
        let mut stations = objects.iter().filter(|object| object["kind"] == "BaseStation");
        let is_v6 =
            stations.find_map(|station| station["spec"]["address"].as_str()).is_some_and(|a| a.contains(':'));
        // Reserved in one version and for discarding in the other, so no object has them.
        let mut addresses = (1..).map(|number: u32| match is_v6 {
            true => IpAddr::from(Ipv6Addr::from_bits(0x100 << 112 | u128::from(number))),
            false => Ipv4Addr::from_bits(240 << 24 | number).into(),
        });
        let (ues, topology): (Vec<_>, Vec<_>) =
            objects.into_iter().partition(|o| o["kind"] == "UserEquipment");
        for object in topology {
            let is_pool = object["kind"] == "GatewayPool";
            let pool = is_pool.then(|| GatewayPool::deserialize(&object)).transpose()?;
            this.create(object)?;
            for (gateway, address) in pool.iter().flat_map(GatewayPool::members).zip(&mut addresses) {
                let greeting = Greeting { address, health: Default::default(), version: wire::VERSION };
                this.domain.handle(Input::Connected(gateway, greeting), now);
            }
        }
        this.domain.handle(Input::Hosts(this.domain.hosts().into_iter().zip(addresses).collect()), now);
        this.settle()?;
        this.now = time;
        ues.into_iter().try_for_each(|ue| this.create(ue))?;
        this.settle().map(|()| this)
    }

    /// With the statuses that they got, by kind and name.
    pub fn objects(&self) -> impl Iterator<Item = &Value> {
        self.objects.values()
    }

    /// Why a session is as its status shows. The UE need not be one of the objects.
    pub fn reasons(&self, ue: &UserEquipment, session: &SessionStatus) -> Vec<Consideration> {
        self.domain.topology().reasons(ue, session, self.now)
    }

    fn create(&mut self, mut object: Value) -> Result<()> {
        let text = |value: &Value| value.as_str().unwrap_or_default().to_owned();
        let key = (text(&object["kind"]), text(&object["metadata"]["name"]));
        object["metadata"]["generation"] = json!(1);
        self.domain.handle(input(object.clone())?, self.now);
        self.objects.insert(key, object);
        Ok(())
    }

    fn settle(&mut self) -> Result<()> {
        loop {
            let effects = self.domain.work(self.now);
            let is_quiet = effects.updates.is_empty() && effects.writes.is_empty();
            for (gateway, parts) in effects.updates {
                let ack = wire::Ack { sequence: parts[0].sequence, ..Default::default() };
                self.domain.handle(Input::Reported(gateway, report::Kind::Ack(ack)), self.now);
            }
            for write in effects.writes {
                if let Some(object) = self.objects.get_mut(&(write.resource.kind, write.name.0)) {
                    object["status"] = write.status.parse()?;
                    self.domain.handle(input(object.clone())?, self.now);
                }
            }
            if is_quiet && self.domain.due().is_none_or(|due| due > self.now) {
                return Ok(());
            }
        }
    }
}
