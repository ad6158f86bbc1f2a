//! Random histories of moves, edits, refusals, delays, restarts and wrong objects, checked after
//! every step.
//!
//! `BATON_SEEDS=100..200` runs other histories.

use baton_crds::{Attachment, State, UserEquipment};
use jiff::SignedDuration;
use rand::{RngExt, SeedableRng, rngs::StdRng, seq::IndexedRandom};
use serde_json::{Value, json};

use super::{
    harness::{Harness, POOLS},
    invariants::{Leeway, check_at_rest, check_empty, check_sessions},
    wrong_objects::{check_harmless, wrong_objects},
};

const STEPS: usize = 500;
/// After this many steps, all faults end and everything must come to rest.
const STEPS_BETWEEN_RESTS: usize = 125;
const UES: [&str; 4] = ["phone-1", "phone-2", "phone-3", "phone-4"];
const STATIONS: [&str; 4] = ["enb-east", "enb-west", "enb-north", "gnb-far"];

#[test]
fn random_histories_keep_every_invariant() {
    let seeds = std::env::var("BATON_SEEDS").unwrap_or("0..40".into());
    let (first, end) = seeds.split_once("..").expect("a range such as 0..40");
    for seed in first.parse().unwrap()..end.parse().unwrap() {
        println!("seed {seed}");
        Simulation::new(seed).run();
    }
}

/// One random history.
struct Simulation {
    harness: Harness,
    random: StdRng,
    /// How many times a session has been shown to deliver.
    deliveries: usize,
    /// Whether something that access depends on has been edited since the last rest.
    access_edited: bool,
}

impl Simulation {
    fn new(seed: u64) -> Self {
        Self {
            harness: Harness::new(seed),
            random: StdRng::seed_from_u64(seed),
            deliveries: 0,
            access_edited: false,
        }
    }

    fn run(mut self) {
        for step in 1..=STEPS {
            self.step();
            let leeway = Leeway {
                uplink_exit: true,
                subnet_access: self.access_edited,
            };
            self.deliveries += check_sessions(&mut self.harness, leeway);
            if step % STEPS_BETWEEN_RESTS == 0 {
                self.come_to_rest();
                self.try_wrong_object();
            }
        }
        let deliveries = self.deliveries;
        assert!(deliveries > 50, "only {deliveries} deliveries were checked");

        for ue in UES {
            self.harness.api.delete("UserEquipment", ue);
        }
        self.harness.settle();
        check_empty(&self.harness);
    }

    /// Ends all faults, waits for retries and grace periods, and checks with no leeway.
    fn come_to_rest(&mut self) {
        println!("at rest");
        for gateway in self.harness.gateways.0.values_mut() {
            gateway.refusing = false;
            gateway.silent = false;
        }
        self.harness.run_for(25);
        self.access_edited = false;
        self.deliveries += check_sessions(&mut self.harness, Leeway::NONE);
        check_at_rest(&self.harness);
    }

    fn try_wrong_object(&mut self) {
        let (kind, spec) = self.one_of(&wrong_objects());
        let restarts = self.chance(0.5);
        check_harmless(&mut self.harness, kind, &spec, restarts);
    }

    fn one_of<T: Clone>(&mut self, choices: &[T]) -> T {
        choices.choose(&mut self.random).unwrap().clone()
    }

    fn chance(&mut self, probability: f64) -> bool {
        self.random.random_bool(probability)
    }

    fn step(&mut self) {
        let gateway = self.one_of(&self.harness.gateways.names());
        match self.random.random_range(0..100) {
            0..25 => self.signal(),
            25..31 => self.administer(),
            31..33 => self.harness.gateways.get(&gateway).refusing = self.chance(0.5),
            33..35 => self.harness.gateways.get(&gateway).silent = self.chance(0.5),
            35 => self.harness.reconnect(&gateway),
            36 if self.chance(0.3) => self.harness.restart_operator(),
            37..45 => {
                let milliseconds = self.random.random_range(0..3000);
                self.harness.now += SignedDuration::from_millis(milliseconds);
            }
            45..50 => self.harness.settle(),
            _ => self.deliver_some(),
        }
        self.harness.work();
    }

    /// Delivers some of what is on its way. Each queue keeps its order, and any may lag behind.
    fn deliver_some(&mut self) {
        while self.chance(0.8) && self.harness.deliver_watch_event() {}
        while self.chance(0.8) && self.harness.api.apply_next_write() {}
        for name in self.harness.gateways.names() {
            if self.chance(0.6) {
                self.harness.gateways.apply_next_update(&name);
            }
            if self.chance(0.6) {
                self.harness.deliver_report(&name);
            }
        }
    }

    /// Edits a UE's attachment as an MME or AMF might, or creates the UE if it is missing.
    fn signal(&mut self) {
        let name = self.one_of(&UES);
        let station = self.one_of(&STATIONS);
        let Some(ue) = self.harness.api.ue(name) else {
            let spec = json!({
                "imsi": format!("00101{}", name.trim_start_matches("phone-")),
                "sessions": [{"name": "internet", "dataNetwork": "internet"}],
            });
            self.harness.edit_spec("UserEquipment", name, spec);
            return;
        };
        let edit = self.next_attachment(ue, station);
        println!("{name}: {:.90}", edit.to_string());
        self.harness.edit_attachment(name, edit);
    }

    /// A merge patch for a UE's attachment, for some procedure that suits the UE's state.
    fn next_attachment(&mut self, ue: UserEquipment, station: &str) -> Value {
        let tunnels = self.random_tunnels();
        let dice = self.random.random_range(0..20);
        let Some(Attachment { target, state, .. }) = ue.spec.attachment else {
            return json!({"baseStation": station, "tunnels": tunnels});
        };
        match dice {
            0 => json!(null),
            1 => json!({"tunnels": self.one_of(&[None, Some(&tunnels), Some(&tunnels)])}),
            2..14 if target.is_some() => json!({"baseStation": target, "target": null}),
            14..17 if target.is_some() => json!({"target": null}),
            2..5 => {
                let state = self.one_of(&["Idle", "Suspended"]);
                json!({"state": state, "target": null, "resumeId": null})
            }
            5..14 if state == State::Connected => json!({"target": station}),
            _ => json!({
                "state": "Connected",
                "baseStation": station,
                "target": null,
                "resumeId": ue.status.and_then(|status| status.resume_id),
                "tunnels": tunnels,
            }),
        }
    }

    /// A new TEID for each session at each base station.
    fn random_tunnels(&mut self) -> Vec<Value> {
        let mut tunnels = Vec::new();
        for session in ["internet", "second"] {
            for station in STATIONS {
                let teid = self.random.random_range(1..u32::MAX);
                tunnels.push(json!({"session": session, "baseStation": station, "teid": teid}));
            }
        }
        tunnels
    }

    /// Makes an edit that an administrator might.
    fn administer(&mut self) {
        let ue = self.one_of(&UES);
        let pool = self.one_of(&POOLS);
        let station = self.one_of(&STATIONS);
        match self.random.random_range(0..10) {
            0 => self.harness.api.delete("UserEquipment", ue),
            1 | 2 if self.harness.api.ue(ue).is_none() => {}
            1 => {
                let team = self.one_of(&["engineering", "sales"]);
                println!("{ue}: team {team}");
                self.harness.edit_labels(ue, json!({"team": team}));
                self.access_edited = true;
            }
            2 => {
                let sessions = self.random_sessions();
                self.edit_spec("UserEquipment", ue, json!({"sessions": sessions}));
            }
            3 => {
                let replicas = self.one_of(&[1, 2, 2]);
                let capacity = self.one_of(&[2, 9, 9]);
                let spec = json!({"replicas": replicas, "capacity": capacity});
                self.edit_spec("GatewayPool", pool, spec);
            }
            4 | 5 => {
                let links = self.random_links();
                self.edit_spec("GatewayPool", pool, json!({"links": links}));
            }
            6 => {
                let stations = self.one_of(&[vec![], vec![station]]);
                let spec = json!({"serviceArea": {"baseStations": stations}});
                self.edit_spec("GatewayPool", pool, spec);
            }
            7 => {
                let networks = self.one_of(&[vec![], vec!["hq"]]);
                self.edit_spec("BaseStation", station, json!({"localNetworks": networks}));
                self.access_edited = true;
            }
            8 => {
                let spec = self.random_data_network();
                self.edit_spec("DataNetwork", "internet", spec);
            }
            _ => {
                let first = vec![format!("{pool}-0")];
                let second = vec![format!("{pool}-1")];
                let drain = self.one_of(&[vec![], vec![], first, second]);
                let spec = json!({"drain": drain, "drainSeconds": 8});
                self.edit_spec("GatewayPool", pool, spec);
            }
        }
    }

    fn edit_spec(&mut self, kind: &str, name: &str, spec: Value) {
        println!("{name}: {spec}");
        self.harness.edit_spec(kind, name, spec);
    }

    fn random_sessions(&mut self) -> Vec<Value> {
        let first = json!({"name": "internet", "dataNetwork": "internet"});
        let second = json!({
            "name": "second",
            "dataNetwork": "internet",
            "ipv4": self.one_of(&[None, Some("100.65.0.2")]),
            "transferable": self.chance(0.5),
        });
        let mut sessions = vec![first, second];
        sessions.truncate(self.random.random_range(1..=2));
        sessions
    }

    fn random_links(&mut self) -> Vec<Value> {
        let mut links = Vec::new();
        for pool in POOLS {
            let cost = self.one_of(&[1, 2, 5]);
            let gateways = self.one_of(&["All", "Default"]);
            links.push(json!({"pool": pool, "cost": cost, "gateways": gateways}));
        }
        links.retain(|_| self.chance(0.4));
        links
    }

    fn random_data_network(&mut self) -> Value {
        let (continuity, nat) = self.one_of(&[
            ("Relay", true),
            ("Relay", false),
            ("SplitUplink", false),
            ("Reanchor", true),
        ]);
        json!({
            "continuity": continuity,
            "egress": {"nat": nat},
            "reanchorWhenIdle": self.chance(0.3),
            "ueToUe": self.chance(0.5),
        })
    }
}
