//! A domain with its API server, its gateways and a clock.

use baton_crds::{GatewayName, Name, PROGRAMMED, SessionStatus};
use baton_proto::{Health, report};
use jiff::{SignedDuration, Timestamp};
use rand::{SeedableRng, rngs::StdRng};
use serde_json::{Value, json};

use super::{
    fake_api::FakeApi,
    fake_gateways::{FakeGateway, FakeGateways},
};
use crate::{
    domain::{Domain, Input, MetricsSnapshot, ProcedureResult},
    observed::GatewayHello,
    timing::Timing,
};

/// The pools of the two examples.
pub const POOLS: [&str; 5] = ["east", "west", "north", "far", "office"];
/// The address at which gateways reach the operator.
const OPERATOR: [u8; 4] = [198, 18, 9, 1];
const TIMING: Timing = Timing {
    grace: SignedDuration::from_secs(5),
    ack_timeout: SignedDuration::from_secs(5),
    rest: SignedDuration::from_secs(10),
    resume_lifetime: SignedDuration::from_secs(60),
    failover_after: SignedDuration::from_secs(15),
    usage_period: SignedDuration::from_secs(300),
};

pub fn gateway_name(name: &str) -> GatewayName {
    GatewayName(name.into())
}

/// A whole control domain, in which nothing happens until a test makes it.
pub struct Harness {
    pub domain: Domain,
    pub api: FakeApi,
    pub gateways: FakeGateways,
    pub now: Timestamp,
    /// How many times any UE has been planned.
    pub plans: u64,
    pub procedure_results: Vec<ProcedureResult>,
    /// The latest values of the gauges.
    pub metrics: MetricsSnapshot,
    random: StdRng,
}

impl Harness {
    /// The examples `campus.yaml` and `country.yaml`. Each pool has two gateways running, of which
    /// its one replica is the first.
    pub fn new(seed: u64) -> Self {
        let mut random = StdRng::seed_from_u64(seed);
        let mut harness = Self {
            domain: Domain::new(TIMING, false, StdRng::from_rng(&mut random)),
            api: FakeApi::default(),
            gateways: FakeGateways::default(),
            now: Timestamp::UNIX_EPOCH,
            plans: 0,
            procedure_results: Vec::new(),
            metrics: MetricsSnapshot::default(),
            random,
        };
        let api = &mut harness.api;
        api.load(include_str!("../../../../../examples/campus.yaml"));
        api.load(include_str!("../../../../../examples/country.yaml"));
        for pool in POOLS {
            for ordinal in 0..2 {
                let name = GatewayName::new(&Name(pool.into()), ordinal);
                harness.gateways.add(name);
            }
        }
        harness.restart_operator();
        harness.settle();
        harness
    }

    /// Replaces the domain with a new one, which knows only what the API server has stored.
    pub fn restart_operator(&mut self) {
        println!("a new operator");
        self.domain = Domain::new(TIMING, false, StdRng::from_rng(&mut self.random));
        self.api.list_all();
        for name in self.gateways.names() {
            self.reconnect(&name);
        }
    }

    /// Gives a gateway a new stream. Whatever was on the old one is lost.
    pub fn reconnect(&mut self, name: &GatewayName) {
        let gateway = self.gateways.get(name);
        gateway.updates.clear();
        gateway.reports.clear();
        let hello = GatewayHello {
            address: gateway.address.into(),
            health: gateway.health.clone(),
            version: baton_proto::VERSION,
            operator_address: Some(OPERATOR.into()),
        };
        self.domain
            .handle(Input::Connected(name.clone(), hello), self.now);
    }

    /// Lets the domain do all that is due.
    pub fn work(&mut self) {
        for _ in 0..1000 {
            self.work_one_turn();
            if self.domain.due().is_none_or(|due| due > self.now) {
                return;
            }
        }
        panic!("the domain never rests");
    }

    /// Lets the domain do as much as it does between two looks at its inputs.
    pub fn work_one_turn(&mut self) {
        self.gateways.set_time(self.now);
        let effects = self.domain.work(self.now);
        self.plans += effects.plans;
        self.api.writes.extend(effects.writes);
        self.procedure_results.extend(effects.procedure_results);
        if let Some(metrics) = effects.metrics {
            self.metrics = metrics;
        }
        for (name, messages) in effects.updates {
            self.gateways.get(&name).updates.extend(messages);
        }
    }

    /// Delivers all that is between the domain and the API server, and one message each way on
    /// each gateway's stream. Returns whether there was anything.
    pub fn deliver(&mut self) -> bool {
        let mut delivered = false;
        loop {
            let had_event = self.deliver_watch_event();
            let had_write = self.api.apply_next_write();
            if !had_event && !had_write {
                break;
            }
            delivered = true;
        }
        for name in self.gateways.names() {
            delivered |= self.gateways.apply_next_update(&name);
            delivered |= self.deliver_report(&name);
        }
        delivered
    }

    /// Gives the domain the next watch event. Returns whether there was one.
    pub fn deliver_watch_event(&mut self) -> bool {
        let Some(event) = self.api.events.pop_front() else {
            return false;
        };
        self.domain.handle(event, self.now);
        true
    }

    /// Gives the domain a gateway's next report. Returns whether there was one.
    pub fn deliver_report(&mut self, name: &GatewayName) -> bool {
        let Some(report) = self.gateways.get(name).reports.pop_front() else {
            return false;
        };
        self.domain
            .handle(Input::Reported(name.clone(), report), self.now);
        true
    }

    /// Works and delivers until nothing is left, with the clock standing still.
    pub fn settle(&mut self) {
        for _ in 0..10_000 {
            self.work();
            if !self.deliver() {
                return;
            }
        }
        panic!("the domain and its gateways never settle");
    }

    /// Lets some seconds pass, and settles after each.
    pub fn run_for(&mut self, seconds: u32) {
        for _ in 0..seconds {
            self.settle();
            self.now += SignedDuration::from_secs(1);
        }
        self.settle();
    }

    /// Applies a merge patch to an object's spec, and creates the object if need be.
    pub fn edit_spec(&mut self, kind: &str, name: &str, spec: Value) {
        self.api.edit(kind, name, json!({"spec": spec}));
    }

    /// Applies a merge patch to a UE's attachment.
    pub fn edit_attachment(&mut self, ue: &str, attachment: Value) {
        self.edit_spec("UserEquipment", ue, json!({"attachment": attachment}));
    }

    /// Applies a merge patch to a UE's labels.
    pub fn edit_labels(&mut self, ue: &str, labels: Value) {
        let patch = json!({"metadata": {"labels": labels}});
        self.api.edit("UserEquipment", ue, patch);
    }

    pub fn gateway(&mut self, name: &str) -> &mut FakeGateway {
        self.gateways.get(&gateway_name(name))
    }

    /// Changes a gateway's health, and has the gateway report it.
    pub fn report_health(&mut self, name: &str, change: impl FnOnce(&mut Health)) {
        let gateway = self.gateway(name);
        change(&mut gateway.health);
        let report = report::Kind::Health(gateway.health.clone());
        gateway.reports.push_back(report);
    }

    /// The reason of an object's `Programmed` condition.
    pub fn reason(&self, kind: &str, name: &str) -> &str {
        let conditions = self.api.status(kind, name)["conditions"].as_array();
        let mut conditions = conditions.unwrap().iter();
        let programmed = conditions.find(|condition| condition["type"] == PROGRAMMED);
        programmed.unwrap()["reason"].as_str().unwrap()
    }

    /// An object's `Accepted` condition, as its status, its reason and its message.
    pub fn accepted(&self, kind: &str, name: &str) -> String {
        let accepted = &self.api.status(kind, name)["conditions"][0];
        let parts = ["status", "reason", "message"].map(|key| accepted[key].as_str().unwrap());
        parts.join(" ").trim_end().to_owned()
    }

    /// The stored status of a UE's session `internet`.
    pub fn session(&self, ue: &str) -> SessionStatus {
        let ue = self.api.ue(ue).unwrap();
        ue.established("internet").unwrap().clone()
    }

    /// The gateways of that session's serving path, with spaces between them.
    pub fn path(&self, ue: &str) -> String {
        let hops = self.session(ue).serving.hops;
        let gateways: Vec<String> = hops.into_iter().map(|hop| hop.gateway.0).collect();
        gateways.join(" ")
    }
}
