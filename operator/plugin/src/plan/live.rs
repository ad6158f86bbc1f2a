//! What the cluster holds before the files are applied. Without `--live`, that is nothing.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use anyhow::Result;
use baton_crds::UserEquipment;
use baton_operator_core::ClusterRanges;
use serde_json::{Value, json};

use crate::{cluster::Cluster, kind::object_title};

/// The cluster's ranges, and Baton's objects in some of its namespaces.
#[derive(Default)]
pub struct LiveCluster {
    pub ranges: ClusterRanges,
    namespaces: BTreeMap<String, LiveNamespace>,
}

/// Baton's objects in one namespace.
#[derive(Default)]
struct LiveNamespace {
    /// The objects, each kind in the order of creation.
    objects: Vec<Value>,
    /// Each object's index in `objects`, by title.
    indices: HashMap<String, usize>,
    /// When the newest object was created.
    newest: Option<String>,
}

impl LiveCluster {
    /// Lists the cluster's ranges, and the objects of some namespaces.
    pub async fn read(cluster: &Cluster, namespaces: BTreeSet<String>) -> Result<Self> {
        let mut live = Self::default();
        for namespace in namespaces {
            let cluster = cluster.in_namespace(&namespace);
            let mut objects = cluster.topology().await?;
            objects.extend(cluster.list_oldest_first::<UserEquipment>().await?);
            live.namespaces
                .insert(namespace, LiveNamespace::new(objects));
        }
        live.ranges = cluster.ranges().await?;
        Ok(live)
    }

    /// A namespace's objects, each kind in the order of creation.
    pub fn objects(&self, namespace: &str) -> &[Value] {
        match self.namespaces.get(namespace) {
            Some(namespace) => &namespace.objects,
            None => &[],
        }
    }

    /// The object with a title such as `Subnet/finance`, if the namespace has it.
    pub fn get(&self, namespace: &str, title: &str) -> Option<&Value> {
        let namespace = self.namespaces.get(namespace)?;
        Some(&namespace.objects[*namespace.indices.get(title)?])
    }

    /// Gives an applied object what only the API server sets: its age, its generation and its status.
    pub fn restore_server_fields(&self, namespace: &str, title: &str, object: &mut Value) {
        let Some(live_namespace) = self.namespaces.get(namespace) else {
            return;
        };
        let Some(stored) = self.get(namespace, title) else {
            // A new object is given to the dry run last, and so loses a tie with the newest.
            object["metadata"]["creationTimestamp"] = json!(live_namespace.newest);
            return;
        };
        let metadata = &stored["metadata"];
        let edits = i64::from(object["spec"] != stored["spec"]);
        let generation = metadata["generation"].as_i64().unwrap_or_default() + edits;
        object["metadata"]["generation"] = json!(generation);
        object["metadata"]["creationTimestamp"] = metadata["creationTimestamp"].clone();
        object["status"] = stored["status"].clone();
    }
}

impl LiveNamespace {
    fn new(mut objects: Vec<Value>) -> Self {
        let mut indices = HashMap::new();
        let mut newest = None;
        for (index, object) in objects.iter_mut().enumerate() {
            object["metadata"]["managedFields"].take();
            indices.extend(object_title(object).map(|title| (title, index)));
            // These times are all in UTC and in whole seconds, so their texts sort as they do.
            let created = object["metadata"]["creationTimestamp"].as_str();
            newest = newest.max(created.map(String::from));
        }
        Self {
            objects,
            indices,
            newest,
        }
    }
}
