//! Random moves, edits, refusals and delays. `BATON_SEEDS=100..200` runs other histories.

use baton_crds::*;
use jiff::SignedDuration;
use rand::{RngExt, SeedableRng, rngs::StdRng, seq::IndexedRandom};
use serde_json::json;

use super::world::{POOLS, World};

const STEPS: usize = 500;
pub const UES: [&str; 4] = ["phone-1", "phone-2", "phone-3", "phone-4"];
const STATIONS: [&str; 4] = ["enb-east", "enb-west", "enb-north", "gnb-far"];

#[test]
fn random_histories_keep_every_promise() {
    let seeds = std::env::var("BATON_SEEDS").unwrap_or("0..40".into());
    let (first, end) = seeds.split_once("..").expect("a range such as 0..40");
    for seed in first.parse().unwrap()..end.parse().unwrap() {
        println!("seed {seed}");
        let mut history = History {
            world: World::new(seed),
            random: StdRng::seed_from_u64(seed),
            deliveries: 0,
            access_edited: false,
        };
        for step in 1..=STEPS {
            history.step();
            history.check(false);
            if step % 125 == 0 {
                history.calm_down();
            }
        }
        assert!(
            history.deliveries > 50,
            "only {} deliveries were checked",
            history.deliveries
        );
        history.delete_every_ue();
    }
}

pub struct History {
    pub world: World,
    random: StdRng,
    pub deliveries: usize,
    /// Access ends before status says so.
    pub access_edited: bool,
}

impl History {
    fn one_of<T: Clone>(&mut self, choices: &[T]) -> T {
        choices.choose(&mut self.random).unwrap().clone()
    }

    fn step(&mut self) {
        let gateway = self.one_of(&self.world.names());
        match self.random.random_range(0..100) {
            0..25 => self.signal(),
            25..31 => self.administer(),
            31..33 => self.world.gateways.get(&gateway).refusing = self.random.random_bool(0.5),
            33..35 => self.world.gateways.get(&gateway).silent = self.random.random_bool(0.5),
            35 => self.world.reconnect(&gateway),
            36 if self.random.random_bool(0.3) => self.world.restart_operator(),
            37..45 => {
                self.world.now += SignedDuration::from_millis(self.random.random_range(0..3000))
            }
            45..50 => self.world.settle(),
            _ => self.deliver_some(),
        }
        self.world.work();
    }

    /// Each queue keeps its order, and any may lag behind the others.
    fn deliver_some(&mut self) {
        while self.random.random_bool(0.8) && self.world.watch_next() {}
        while self.random.random_bool(0.8) && self.world.api.write_next() {}
        for name in self.world.names() {
            let _ = self.random.random_bool(0.6) && self.world.gateways.obey(&name);
            let _ = self.random.random_bool(0.6) && self.world.hear_next(&name);
        }
    }

    /// What a mobility manager might write next.
    fn signal(&mut self) {
        let (name, station) = (self.one_of(&UES), self.one_of(&STATIONS));
        let Some(ue) = self.world.api.ue(name) else {
            let spec = json!({
                "imsi": format!("00101{}", &name[6..]),
                "sessions": [{"name": "internet", "dataNetwork": "internet"}],
            });
            return self
                .world
                .api
                .edit("UserEquipment", name, json!({"spec": spec}));
        };
        let pairs = ["internet", "second"]
            .into_iter()
            .flat_map(|session| STATIONS.map(|at| (session, at)));
        let tunnels = pairs.map(|(session, at)| {
            json!({
                "session": session,
                "baseStation": at,
                "teid": self.random.random_range(1..u32::MAX),
            })
        });
        let tunnels = Vec::from_iter(tunnels);
        let edit = match (ue.spec.attachment, self.random.random_range(0..20)) {
            (None, _) => json!({"baseStation": station, "tunnels": tunnels}),
            (_, 0) => json!(null),
            (_, 1) => json!({"tunnels": self.one_of(&[None, Some(&tunnels), Some(&tunnels)])}),
            (
                Some(Attachment {
                    target: Some(target),
                    ..
                }),
                2..14,
            ) => {
                json!({"baseStation": target, "target": null})
            }
            (
                Some(Attachment {
                    target: Some(_), ..
                }),
                14..17,
            ) => json!({"target": null}),
            (_, 2..5) => {
                json!({"state": self.one_of(&["Idle", "Suspended"]), "target": null, "resumeId": null})
            }
            (
                Some(Attachment {
                    state: State::Connected,
                    ..
                }),
                5..14,
            ) => json!({"target": station}),
            _ => {
                let id = ue.status.and_then(|status| status.resume_id);
                json!({
                    "state": "Connected",
                    "baseStation": station,
                    "target": null,
                    "resumeId": id,
                    "tunnels": tunnels,
                })
            }
        };
        println!("{name}: {:.90}", edit.to_string());
        self.world.edit_attachment(name, edit);
    }

    fn administer(&mut self) {
        let (ue, pool, station) = (
            self.one_of(&UES),
            self.one_of(&POOLS),
            self.one_of(&STATIONS),
        );
        let (kind, name, patch) = match self.random.random_range(0..10) {
            0 => return self.world.api.delete("UserEquipment", ue),
            1 | 2 if self.world.api.ue(ue).is_none() => return,
            1 => (
                "UserEquipment",
                ue,
                json!({"metadata": {"labels": {"team": self.one_of(&["engineering", "sales"])}}}),
            ),
            2 => {
                let second = json!({
                    "name": "second",
                    "dataNetwork": "internet",
                    "ipv4": self.one_of(&[None, Some("100.65.0.2")]),
                    "transferable": self.random.random_bool(0.5),
                });
                let sessions = [
                    json!({"name": "internet", "dataNetwork": "internet"}),
                    second,
                ];
                (
                    "UserEquipment",
                    ue,
                    json!({"spec": {"sessions": sessions[..self.random.random_range(1..=2)]}}),
                )
            }
            3 => (
                "GatewayPool",
                pool,
                json!({"spec": {"replicas": self.one_of(&[1, 2, 2]), "capacity": self.one_of(&[2, 9, 9])}}),
            ),
            4 | 5 => {
                let mut links = POOLS
                    .map(|other| {
                        json!({
                            "pool": other,
                            "cost": self.one_of(&[1, 2, 5]),
                            "gateways": self.one_of(&["All", "Default"]),
                        })
                    })
                    .to_vec();
                links.retain(|_| self.random.random_bool(0.4));
                ("GatewayPool", pool, json!({"spec": {"links": links}}))
            }
            6 => (
                "GatewayPool",
                pool,
                json!({"spec": {"serviceArea": {"baseStations": self.one_of(&[vec![], vec![station]])}}}),
            ),
            9 => {
                let drain = self.one_of(&[
                    json!([]),
                    json!([]),
                    json!([format!("{pool}-0")]),
                    json!([format!("{pool}-1")]),
                ]);
                (
                    "GatewayPool",
                    pool,
                    json!({"spec": {"drain": drain, "drainSeconds": 8}}),
                )
            }
            7 => (
                "BaseStation",
                station,
                json!({"spec": {"localNetworks": self.one_of(&[vec![], vec!["hq"]])}}),
            ),
            _ => {
                let (continuity, nat) = self.one_of(&[
                    ("Relay", true),
                    ("Relay", false),
                    ("SplitUplink", false),
                    ("Reanchor", true),
                ]);
                let spec = json!({
                    "continuity": continuity,
                    "egress": {"nat": nat},
                    "reanchorWhenIdle": self.random.random_bool(0.3),
                    "ueToUe": self.random.random_bool(0.5),
                });
                ("DataNetwork", "internet", json!({"spec": spec}))
            }
        };
        println!("{name}: {patch}");
        self.access_edited |= kind == "BaseStation" || patch["metadata"].is_object();
        self.world.api.edit(kind, name, patch);
    }
}
