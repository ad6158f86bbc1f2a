//! The manifests that `import` prints: YAML documents as text, and a `List` as JSON or YAML.

use std::{collections::BTreeMap, fmt, net::Ipv4Addr};

use serde::{Serialize, Serializer};
use serde_json::{Value, json};

use crate::{
    kind::{API_VERSION, Kind},
    output::Report,
};

/// The UEs of one file.
#[derive(Default)]
pub struct UeList {
    pub ues: Vec<ImportedUe>,
    /// How many rows gave no UE.
    pub refused_rows: usize,
}

/// A UE with one session, which is named after its data network.
pub struct ImportedUe {
    pub name: String,
    pub namespace: Option<String>,
    pub labels: BTreeMap<String, String>,
    pub imsi: String,
    pub data_network: String,
    /// The session's static address.
    pub ipv4: Option<Ipv4Addr>,
}

/// Kubernetes' generic list of objects.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct List {
    api_version: &'static str,
    kind: &'static str,
    items: Vec<Value>,
}

impl Report for UeList {
    fn is_success(&self) -> bool {
        self.refused_rows == 0
    }
}

impl Serialize for UeList {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let list = List {
            api_version: "v1",
            kind: "List",
            items: self.ues.iter().map(ImportedUe::to_json).collect(),
        };
        list.serialize(serializer)
    }
}

impl fmt::Display for UeList {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        for ue in &self.ues {
            ue.write_yaml(f)?;
        }
        Ok(())
    }
}

impl ImportedUe {
    /// The UE's manifest, with no empty fields.
    fn to_json(&self) -> Value {
        let mut metadata = json!({"name": self.name});
        if let Some(namespace) = &self.namespace {
            metadata["namespace"] = json!(namespace);
        }
        if !self.labels.is_empty() {
            metadata["labels"] = json!(self.labels);
        }
        let mut session = json!({"name": self.data_network, "dataNetwork": self.data_network});
        if let Some(address) = self.ipv4 {
            session["ipv4"] = json!(address);
        }
        json!({
            "apiVersion": API_VERSION,
            "kind": Kind::UserEquipment,
            "metadata": metadata,
            "spec": {"imsi": self.imsi, "sessions": [session]},
        })
    }

    /// Writes the same manifest as a YAML document.
    ///
    /// Every value is quoted as in JSON, since YAML's versions disagree on what is a number.
    fn write_yaml(&self, f: &mut fmt::Formatter) -> fmt::Result {
        writeln!(f, "---")?;
        writeln!(f, "apiVersion: {API_VERSION}")?;
        writeln!(f, "kind: {}", Kind::UserEquipment)?;
        writeln!(f, "metadata:")?;
        writeln!(f, "  name: {}", json!(self.name))?;
        if let Some(namespace) = &self.namespace {
            writeln!(f, "  namespace: {}", json!(namespace))?;
        }
        if !self.labels.is_empty() {
            writeln!(f, "  labels:")?;
            for (key, value) in &self.labels {
                writeln!(f, "    {}: {}", json!(key), json!(value))?;
            }
        }
        writeln!(f, "spec:")?;
        writeln!(f, "  imsi: {}", json!(self.imsi))?;
        writeln!(f, "  sessions:")?;
        writeln!(f, "    - name: {}", json!(self.data_network))?;
        writeln!(f, "      dataNetwork: {}", json!(self.data_network))?;
        if let Some(address) = self.ipv4 {
            writeln!(f, "      ipv4: {}", json!(address))?;
        }
        Ok(())
    }
}
