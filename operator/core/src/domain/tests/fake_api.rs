//! A stand-in for the API server, whose watch events and status writes wait until a test lets them go.

use std::collections::{BTreeMap, VecDeque};

use baton_crds::{Name, UserEquipment};
use serde::{Deserialize, de::DeserializeOwned};
use serde_json::{Value, json};

use crate::{
    domain::Input,
    store::{Change, StatusWrite},
};

const KINDS: [&str; 6] = [
    "GatewayPool",
    "BaseStation",
    "DataNetwork",
    "LocalNetwork",
    "Subnet",
    "UserEquipment",
];

/// The stored objects, and what is on its way to and from the domain.
#[derive(Default)]
pub struct FakeApi {
    /// The objects by kind and name.
    objects: BTreeMap<(String, String), Value>,
    /// The watch events that the domain has yet to see.
    pub events: VecDeque<Input>,
    /// The status writes that have yet to be applied.
    pub writes: VecDeque<StatusWrite>,
    /// How many writes of UEs' statuses have been applied.
    pub ue_writes: usize,
    /// How many objects have been created, which gives each its creation time and its UID.
    created: i64,
}

impl FakeApi {
    /// Applies every object of a YAML file.
    pub fn load(&mut self, manifests: &str) {
        for object in serde_saphyr::from_multiple::<Value>(manifests).unwrap() {
            let kind = object["kind"].as_str().unwrap();
            let name = object["metadata"]["name"].as_str().unwrap();
            self.edit(kind, name, object.clone());
        }
    }

    /// Applies a JSON merge patch, and creates the object if need be.
    pub fn edit(&mut self, kind: &str, name: &str, patch: Value) {
        let object = self.objects.entry(key(kind, name)).or_insert_with(|| {
            self.created += 1;
            new_object(kind, name, self.created)
        });
        let old_spec = object["spec"].clone();
        json_patch::merge(object, &patch);
        if object["spec"] != old_spec {
            let generation = &mut object["metadata"]["generation"];
            *generation = json!(generation.as_i64().unwrap() + 1);
        }
        let change = Change::Applied(Box::new(object.clone()));
        self.events.push_back(input(kind, change));
    }

    pub fn delete(&mut self, kind: &str, name: &str) {
        if self.objects.remove(&key(kind, name)).is_some() {
            let change = Change::Deleted(Name(name.into()));
            self.events.push_back(input(kind, change));
        }
    }

    /// Applies the next status write. Returns whether there was one.
    pub fn apply_next_write(&mut self) -> bool {
        let Some(write) = self.writes.pop_front() else {
            return false;
        };
        let kind = write.resource.kind;
        if let Some(object) = self.objects.get_mut(&key(&kind, &write.name.0))
            && object["metadata"]["uid"] == write.uid
        {
            if kind == "UserEquipment" {
                self.ue_writes += 1;
            }
            let status: Value = write.status.parse().unwrap();
            if object["status"] != status {
                object["status"] = status;
                let change = Change::Applied(Box::new(object.clone()));
                self.events.push_back(input(&kind, change));
            }
        }
        true
    }

    /// Drops all that is on its way, and queues the lists that a new operator gets first.
    pub fn list_all(&mut self) {
        self.writes.clear();
        self.events.clear();
        for kind in KINDS {
            let change = Change::Listed(self.list(kind).cloned().collect(), Vec::new());
            self.events.push_back(input(kind, change));
        }
        self.events
            .push_back(Input::ClusterRanges(Default::default()));
    }

    fn list(&self, kind: &str) -> impl Iterator<Item = &Value> {
        let objects = self.objects.values();
        objects.filter(move |object| object["kind"] == kind)
    }

    pub fn status(&self, kind: &str, name: &str) -> &Value {
        &self.objects[&key(kind, name)]["status"]
    }

    pub fn ues(&self) -> Vec<UserEquipment> {
        self.list("UserEquipment")
            .map(|ue| UserEquipment::deserialize(ue).unwrap())
            .collect()
    }

    pub fn ue(&self, name: &str) -> Option<UserEquipment> {
        let object = self.objects.get(&key("UserEquipment", name))?;
        Some(UserEquipment::deserialize(object).unwrap())
    }
}

fn key(kind: &str, name: &str) -> (String, String) {
    (kind.into(), name.into())
}

/// An object that has only its metadata, and was created in this second.
fn new_object(kind: &str, name: &str, second: i64) -> Value {
    let created = jiff::Timestamp::from_second(second).unwrap().to_string();
    json!({
        "apiVersion": "baton.dev/v1alpha1",
        "kind": kind,
        "metadata": {"name": name, "uid": created, "generation": 0, "creationTimestamp": created},
    })
}

fn input(kind: &str, change: Change<Value>) -> Input {
    match kind {
        "GatewayPool" => Input::GatewayPools(typed(change)),
        "BaseStation" => Input::BaseStations(typed(change)),
        "DataNetwork" => Input::DataNetworks(typed(change)),
        "LocalNetwork" => Input::LocalNetworks(typed(change)),
        "Subnet" => Input::Subnets(typed(change)),
        _ => Input::Ues(typed(change)),
    }
}

fn typed<K: DeserializeOwned>(change: Change<Value>) -> Change<K> {
    match change {
        Change::Listed(objects, unreadable) => {
            let objects = serde_json::from_value(Value::Array(objects)).unwrap();
            Change::Listed(objects, unreadable)
        }
        Change::Applied(object) => Change::Applied(serde_json::from_value(*object).unwrap()),
        Change::Deleted(name) => Change::Deleted(name),
    }
}
