//! The objects that the domain is fed, and the watch events that it has yet to see.

use std::collections::{BTreeMap, VecDeque};

use baton_crds::{Name, UserEquipment};
use serde::{Deserialize, de::DeserializeOwned};
use serde_json::{Value, json};

use crate::{
    domain::Input,
    store::{Change, StatusWrite},
};

#[derive(Default)]
pub struct Api {
    /// By kind and name.
    objects: BTreeMap<(String, String), Value>,
    pub events: VecDeque<Input>,
    pub writes: VecDeque<StatusWrite>,
    pub ue_writes: usize,
    created: i64,
}

impl Api {
    pub fn load(&mut self, manifests: &str) {
        for object in serde_saphyr::from_multiple::<Value>(manifests).unwrap() {
            let text = |value: &Value| value.as_str().unwrap().to_owned();
            self.edit(
                &text(&object["kind"]),
                &text(&object["metadata"]["name"]),
                object,
            );
        }
    }

    /// Applies a JSON merge patch, making the object if need be.
    pub fn edit(&mut self, kind: &str, name: &str, patch: Value) {
        let object = self.objects.entry((kind.into(), name.into())).or_insert_with(|| {
            self.created += 1;
            let created = jiff::Timestamp::from_second(self.created).unwrap().to_string();
            let metadata =
                json!({"name": name, "uid": created, "generation": 0, "creationTimestamp": created});
            json!({"apiVersion": "baton.dev/v1alpha1", "kind": kind, "metadata": metadata})
        });
        let spec = object["spec"].clone();
        json_patch::merge(object, &patch);
        let generation =
            object["metadata"]["generation"].as_i64().unwrap() + i64::from(object["spec"] != spec);
        object["metadata"]["generation"] = generation.into();
        self.events
            .push_back(input(kind, Change::Applied(Box::new(object.clone()))));
    }

    pub fn delete(&mut self, kind: &str, name: &str) {
        if self.objects.remove(&(kind.into(), name.into())).is_some() {
            self.events
                .push_back(input(kind, Change::Deleted(Name(name.into()))));
        }
    }

    /// Returns whether a write was waiting.
    pub fn write_next(&mut self) -> bool {
        let Some(write) = self.writes.pop_front() else {
            return false;
        };
        let kind = write.resource.kind;
        let object = self.objects.get_mut(&(kind.clone(), write.name.0));
        if let Some(object) = object.filter(|object| object["metadata"]["uid"] == write.uid) {
            self.ue_writes += usize::from(kind == "UserEquipment");
            if std::mem::replace(&mut object["status"], write.status.parse().unwrap())
                != object["status"]
            {
                self.events
                    .push_back(input(&kind, Change::Applied(Box::new(object.clone()))));
            }
        }
        true
    }

    /// What a new operator hears first.
    pub fn list_all(&mut self) {
        self.writes.clear();
        let kinds = [
            "GatewayPool",
            "BaseStation",
            "DataNetwork",
            "LocalNetwork",
            "Subnet",
            "UserEquipment",
        ];
        self.events = kinds
            .map(|kind| {
                input(
                    kind,
                    Change::Listed(self.of(kind).cloned().collect(), vec![]),
                )
            })
            .into();
        self.events.push_back(Input::ClusterRanges([].into()));
    }

    pub fn of(&self, kind: &str) -> impl Iterator<Item = &Value> {
        self.objects
            .iter()
            .filter(move |((theirs, _), _)| theirs == kind)
            .map(|(_, object)| object)
    }

    pub fn pool_status(&self, name: &str) -> &Value {
        &self.objects[&("GatewayPool".into(), name.into())]["status"]
    }

    pub fn ues(&self) -> Vec<UserEquipment> {
        self.of("UserEquipment")
            .map(|ue| UserEquipment::deserialize(ue).unwrap())
            .collect()
    }

    pub fn ue(&self, name: &str) -> Option<UserEquipment> {
        Some(
            UserEquipment::deserialize(self.objects.get(&("UserEquipment".into(), name.into()))?)
                .unwrap(),
        )
    }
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
    let read = |object| serde_json::from_value(object).unwrap();
    match change {
        Change::Listed(objects, unreadable) => {
            Change::Listed(objects.into_iter().map(read).collect(), unreadable)
        }
        Change::Applied(object) => Change::Applied(Box::new(read(*object))),
        Change::Deleted(name) => Change::Deleted(name),
    }
}
