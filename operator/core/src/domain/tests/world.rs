//! A domain with its API and its gateways, and a clock.

use baton_crds::{GatewayName, Name, SessionStatus};
use jiff::{SignedDuration, Timestamp};
use rand::{SeedableRng, rngs::StdRng};
use serde_json::{Value, json};

use super::{api::Api, gateways::Gateways};
use crate::{
    domain::{Domain, Input, MetricsSnapshot, ProcedureResult},
    planner::Timing,
    topology::GatewayHello,
};

pub const POOLS: [&str; 5] = ["east", "west", "north", "far", "office"];
pub const TIMING: Timing = Timing {
    grace: SignedDuration::from_secs(5),
    ack_timeout: SignedDuration::from_secs(5),
    rest: SignedDuration::from_secs(10),
    resume_lifetime: SignedDuration::from_secs(60),
    failover_after: SignedDuration::from_secs(15),
    usage_period: SignedDuration::from_secs(300),
};

pub struct World {
    pub domain: Domain,
    pub api: Api,
    pub gateways: Gateways,
    pub now: Timestamp,
    pub plans: u64,
    pub endings: Vec<ProcedureResult>,
    pub census: MetricsSnapshot,
    random: StdRng,
}

impl World {
    /// The campus and the country. Each pool has two gateways running, and one of them in use.
    pub fn new(seed: u64) -> Self {
        let mut random = StdRng::seed_from_u64(seed);
        let domain = Domain::new(TIMING, false, StdRng::from_rng(&mut random));
        let (api, gateways, now) = (Api::default(), Gateways::default(), Timestamp::UNIX_EPOCH);
        let mut world = Self {
            domain,
            api,
            gateways,
            now,
            plans: 0,
            endings: Vec::new(),
            census: MetricsSnapshot::default(),
            random,
        };
        world
            .api
            .load(include_str!("../../../../../examples/campus.yaml"));
        world
            .api
            .load(include_str!("../../../../../examples/country.yaml"));
        for (pool, ordinal) in POOLS.into_iter().flat_map(|pool| [(pool, 0), (pool, 1)]) {
            world
                .gateways
                .add(GatewayName::new(&Name(pool.into()), ordinal));
        }
        world.restart_operator();
        world.settle();
        world
    }

    pub fn restart_operator(&mut self) {
        println!("a new operator");
        self.domain = Domain::new(TIMING, false, StdRng::from_rng(&mut self.random));
        self.api.list_all();
        self.names().iter().for_each(|name| self.reconnect(name));
    }

    /// Whatever was on the old stream is lost.
    pub fn reconnect(&mut self, name: &GatewayName) {
        let gateway = self.gateways.get(name);
        gateway.updates.clear();
        gateway.reports.clear();
        let greeting = GatewayHello {
            address: gateway.address.into(),
            health: gateway.health.clone(),
            version: baton_proto::VERSION,
        };
        self.domain
            .handle(Input::Connected(name.clone(), greeting), self.now);
    }

    pub fn names(&self) -> Vec<GatewayName> {
        self.gateways.0.keys().cloned().collect()
    }

    /// Lets the domain do all that is due.
    pub fn work(&mut self) {
        for _ in 0..1000 {
            self.turn();
            if self.domain.due().is_none_or(|due| due > self.now) {
                return;
            }
        }
        panic!("the domain never rests");
    }

    /// As much as the domain does between two looks at its inputs.
    pub fn turn(&mut self) {
        self.gateways.tell_time(self.now);
        let effects = self.domain.work(self.now);
        self.plans += effects.plans;
        self.api.writes.extend(effects.writes);
        self.endings.extend(effects.procedure_results);
        effects
            .metrics
            .into_iter()
            .for_each(|census| self.census = census);
        for (name, parts) in effects.updates {
            self.gateways.get(&name).updates.extend(parts);
        }
    }

    /// Returns whether anything was on its way.
    pub fn deliver(&mut self) -> bool {
        let mut busy = false;
        while self.watch_next() | self.api.write_next() {
            busy = true;
        }
        for name in self.names() {
            busy |= self.gateways.obey(&name) | self.hear_next(&name);
        }
        busy
    }

    pub fn watch_next(&mut self) -> bool {
        self.api
            .events
            .pop_front()
            .map(|event| self.domain.handle(event, self.now))
            .is_some()
    }

    pub fn hear_next(&mut self, name: &GatewayName) -> bool {
        let report = self.gateways.get(name).reports.pop_front();
        report
            .map(|report| {
                self.domain
                    .handle(Input::Reported(name.clone(), report), self.now)
            })
            .is_some()
    }

    /// Delivers everything, with the clock standing still.
    pub fn settle(&mut self) {
        for _ in 0..10_000 {
            self.work();
            if !self.deliver() {
                return;
            }
        }
        panic!("the world never settles");
    }

    pub fn pass(&mut self, seconds: u32) {
        for _ in 0..seconds {
            self.settle();
            self.now += SignedDuration::from_secs(1);
        }
        self.settle();
    }

    pub fn edit_attachment(&mut self, ue: &str, attachment: Value) {
        self.api.edit(
            "UserEquipment",
            ue,
            json!({"spec": {"attachment": attachment}}),
        );
    }

    pub fn reason(&self, kind: &str, name: &str) -> String {
        let object = self
            .api
            .of(kind)
            .find(|object| object["metadata"]["name"] == name)
            .unwrap();
        object["status"]["conditions"][2]["reason"]
            .as_str()
            .unwrap()
            .into()
    }

    pub fn session(&self, ue: &str) -> SessionStatus {
        self.api
            .ue(ue)
            .unwrap()
            .established("internet")
            .unwrap()
            .clone()
    }
}
