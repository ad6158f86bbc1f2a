//! Lists and finds Baton's objects in one namespace.

use std::net::IpAddr;

use anyhow::{Context, Result, bail};
use baton_crds::{
    ACCEPTED, BaseStation, DataNetwork, GatewayPool, LocalNetwork, Subnet, UserEquipment,
};
use baton_operator_core::DryRun;
use jiff::Timestamp;
use kube::{
    Api, Client, Resource, ResourceExt,
    api::{ListParams, PatchParams},
    core::{DeserializeGuard, NamespaceResourceScope},
};
use serde_json::{Value, json};

use super::error::is_not_found;
use crate::{kind::Object, names::is_object_name, ue::has_address};

/// How many objects one list request asks for.
const PAGE_SIZE: u32 = 500;

/// A connection to one control domain.
#[derive(Clone)]
pub struct Cluster {
    /// The client for the API server.
    pub(super) client: Client,
    /// The client for an operator that is reached directly, and not through the API server.
    pub(super) operator_client: Option<Client>,
    /// The control domain's namespace.
    pub namespace: String,
}

/// An object that this release cannot deserialize.
pub struct UnreadableObject {
    pub name: String,
    pub error: String,
}

impl Cluster {
    /// A connection to another namespace of the same cluster.
    pub fn in_namespace(&self, namespace: &str) -> Self {
        Self {
            namespace: namespace.into(),
            ..self.clone()
        }
    }

    /// The API of one kind in the namespace.
    pub fn api<K>(&self) -> Api<K>
    where
        K: Resource<DynamicType = (), Scope = NamespaceResourceScope>,
    {
        Api::namespaced(self.client.clone(), &self.namespace)
    }

    /// Visits each object of a kind, and returns those that cannot be read.
    ///
    /// Objects are fetched a page at a time, so that a large fleet is never in memory at once.
    pub async fn visit_all<K: Object>(
        &self,
        visit: impl FnMut(K),
    ) -> Result<Vec<UnreadableObject>> {
        self.visit_selected("", visit).await
    }

    /// Does what [`Self::visit_all`] does, for the objects that match a field selector.
    async fn visit_selected<K: Object>(
        &self,
        field_selector: &str,
        mut visit: impl FnMut(K),
    ) -> Result<Vec<UnreadableObject>> {
        let api = self.api::<DeserializeGuard<K>>();
        let mut params = ListParams::default()
            .limit(PAGE_SIZE)
            .fields(field_selector);
        let mut unreadable = Vec::new();
        loop {
            let page = match api.list(&params).await {
                Err(error) if is_not_found(&error) => {
                    bail!("Baton's CRDs are not installed in this cluster")
                }
                page => page?,
            };
            for item in page.items {
                let name = item.name_any();
                match item.0 {
                    Ok(object) => visit(object),
                    Err(invalid) => unreadable.push(UnreadableObject {
                        name,
                        error: invalid.error,
                    }),
                }
            }
            params.continue_token = page.metadata.continue_.filter(|token| !token.is_empty());
            if params.continue_token.is_none() {
                return Ok(unreadable);
            }
        }
    }

    /// Lists the objects of a kind that can be read.
    pub async fn list<K: Object>(&self) -> Result<Vec<K>> {
        let mut objects = Vec::new();
        self.visit_all(|object| objects.push(object)).await?;
        Ok(objects)
    }

    /// Gets an object that must exist.
    pub async fn get<K: Object>(&self, name: &str) -> Result<K> {
        let namespace = &self.namespace;
        self.get_opt(name).await?.with_context(|| {
            format!(
                "there is no {} {name} in the namespace {namespace}",
                K::KIND
            )
        })
    }

    /// Gets an object if it exists. Text that cannot be a name is not sent to the API server.
    async fn get_opt<K: Object>(&self, name: &str) -> Result<Option<K>> {
        if !is_object_name(name) {
            return Ok(None);
        }
        Ok(self.api().get_opt(name).await?)
    }

    /// Finds a UE by its name, its IMSI or one of its addresses.
    pub async fn find_ue(&self, key: &str) -> Result<UserEquipment> {
        let key = key.strip_prefix("ue/").unwrap_or(key);
        if let Some(ue) = self.get_opt(key).await? {
            return Ok(ue);
        }
        let mut candidates = Vec::new();
        if let Ok(address) = key.trim_end_matches("/64").parse::<IpAddr>() {
            self.visit_all(|ue| {
                if has_address(&ue, address) {
                    candidates.push(ue);
                }
            })
            .await?;
        } else if key.bytes().all(|byte| byte.is_ascii_digit()) {
            let selector = format!("spec.imsi={key}");
            self.visit_selected(&selector, |ue| candidates.push(ue))
                .await?;
        }
        // If several UEs claim an IMSI or an address, it belongs to the one that is programmed, or
        // else to the oldest.
        let owner = candidates
            .into_iter()
            .min_by_key(|ue| (!ue.is_programmed(), ue.creation_timestamp()));
        let namespace = &self.namespace;
        owner.with_context(|| {
            format!("no UE in the namespace {namespace} has the name, IMSI or address {key}")
        })
    }

    /// Runs the operator's core on every object but the UEs, so that it can explain their paths.
    pub async fn dry_run(&self) -> Result<DryRun> {
        DryRun::new(self.topology().await?, Timestamp::now())
    }

    /// Lists every object but the UEs as JSON, each kind in the order of creation.
    pub async fn topology(&self) -> Result<Vec<Value>> {
        let (pools, stations, data_networks, local_networks, subnets) = futures::try_join!(
            self.list_oldest_first::<GatewayPool>(),
            self.list_oldest_first::<BaseStation>(),
            self.list_oldest_first::<DataNetwork>(),
            self.list_oldest_first::<LocalNetwork>(),
            self.list_oldest_first::<Subnet>(),
        )?;
        Ok([pools, stations, data_networks, local_networks, subnets].concat())
    }

    /// Lists a kind as JSON in the order of creation, which is what decides conflicts.
    pub async fn list_oldest_first<K: Object>(&self) -> Result<Vec<Value>> {
        let mut objects = self.list::<K>().await?;
        // Among objects of the same second, the one that the operator has accepted keeps winning.
        objects.sort_by_key(|object| (object.creation_timestamp(), !is_accepted(object)));
        Ok(objects.iter().map(|object| json!(object)).collect())
    }
}

/// Whether an object's status says that it has lost no conflict.
fn is_accepted(object: &impl Object) -> bool {
    let accepted = object.conditions().and_then(|all| all.get(ACCEPTED));
    accepted.is_some_and(|condition| condition.status == "True")
}

/// The parameters of a patch, which name the plugin as the field manager.
pub fn patch_params() -> PatchParams {
    PatchParams {
        field_manager: Some("kubectl-baton".into()),
        ..PatchParams::default()
    }
}
