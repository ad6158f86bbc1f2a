//! Reading from and writing to the Kubernetes API.

mod ranges;
mod salvage;
mod status;
mod tenure;
mod window;

use std::{collections::BTreeMap, time::Duration};

use anyhow::{Context, Result};
use baton_crds::{Name, UserEquipment};
use futures::{Stream, StreamExt};
use kube::{
    Api, Client, Resource, ResourceExt,
    core::{DeserializeGuard, NamespaceResourceScope},
    runtime::{watcher, watcher::Event},
};
pub use ranges::follow_ranges;
use serde::de::DeserializeOwned;
pub use status::StatusWriter;
pub use tenure::{Candidate, Tenure};

use crate::controller::Inputs;
use baton_operator_core::{Change, Input};

const RETRY: Duration = Duration::from_secs(1);
/// A watch whose server has vanished stays silent, and is noticed only when it should have ended.
const WATCH_SECONDS: u32 = 30;

#[derive(Clone)]
pub struct Cluster {
    pub client: Client,
    pub namespace: String,
}

pub trait Watchable:
    Resource<DynamicType = ()> + Clone + std::fmt::Debug + DeserializeOwned + Send + 'static
{
}
impl<K: Resource<DynamicType = ()> + Clone + std::fmt::Debug + DeserializeOwned + Send + 'static>
    Watchable for K
{
}

impl Cluster {
    pub async fn connect(namespace: Option<String>) -> Result<Self> {
        let client = Client::try_default()
            .await
            .context("finding the Kubernetes API server; is KUBECONFIG set?")?;
        Ok(Self {
            namespace: namespace.unwrap_or_else(|| client.default_namespace().to_owned()),
            client,
        })
    }

    /// A client that changes nothing unless this operator leads at the moment of the request.
    pub fn fenced(&self, tenure: Tenure) -> Self {
        let client = self.client.clone();
        let send = move |request: hyper::Request<kube::client::Body>| {
            let (client, tenure) = (client.clone(), tenure.clone());
            async move {
                match request.method().is_safe() || tenure.term().is_some() {
                    true => client.send(request).await,
                    false => Err(kube::Error::Service("this operator does not lead".into())),
                }
            }
        };
        Self {
            client: Client::new(tower::service_fn(send), &self.namespace),
            namespace: self.namespace.clone(),
        }
    }

    pub fn api<K: Resource<DynamicType = (), Scope = NamespaceResourceScope>>(&self) -> Api<K> {
        Api::namespaced(self.client.clone(), &self.namespace)
    }

    /// Like [`Self::follow`], but first tells what each UE that cannot be read holds.
    pub async fn follow_ues(self, inputs: Inputs) -> Result<()> {
        let mut changes = changes(self.api(), "").boxed();
        while let Some(change) = changes.next().await {
            for name in if let Change::Listed(_, unreadable) = &change {
                &unreadable[..]
            } else {
                &[]
            } {
                if let Ok(status) = serde_json::from_value(
                    raw::<UserEquipment>(&self.api(), name).await["status"].take(),
                ) {
                    inputs
                        .send(Input::UnreadableUe(name.clone(), status))
                        .await?;
                }
            }
            inputs.send(Input::Ues(change)).await?;
        }
        Ok(())
    }

    /// Passes every change of one kind to the domain.
    pub fn follow<K: Watchable + Resource<Scope = NamespaceResourceScope>>(
        &self,
        inputs: Inputs,
        input: fn(Change<K>) -> Input,
    ) -> impl Future<Output = Result<()>> + use<K> {
        let mut changes = salvaged_changes(self.api()).boxed();
        async move {
            while let Some(change) = changes.next().await {
                inputs.send(input(change)).await?;
            }
            Ok(())
        }
    }
}

/// Like [`changes`], but an object that cannot be read at the start comes without the fields that are in the way.
pub fn salvaged_changes<K: Watchable>(
    api: Api<DeserializeGuard<K>>,
) -> impl Stream<Item = Change<K>> + use<K> {
    changes(api.clone(), "").enumerate().then(move |(index, mut change)| {
        let api = api.clone();
        async move {
            // Later on, what was last known of an object is better than a part of it.
            if let (0, Change::Listed(objects, unreadable)) = (index, &mut change) {
                for name in unreadable {
                    if let Some((object, fields)) = salvage::salvage(raw(&api, name).await) {
                        tracing::error!(kind = %K::kind(&()), %name, ?fields, "serving an object without some fields");
                        objects.push(slim(object));
                    }
                }
            }
            change
        }
    })
}

/// Null if there is none.
async fn raw<K: Watchable>(api: &Api<DeserializeGuard<K>>, name: &Name) -> serde_json::Value {
    let (client, resource) = (
        api.clone().into_client(),
        kube::core::ApiResource::erase::<K>(&()),
    );
    let api = Api::<kube::api::DynamicObject>::namespaced_with(
        client,
        api.namespace().unwrap_or_default(),
        &resource,
    );
    loop {
        match api.get_opt(&name.0).await {
            Ok(object) => return serde_json::json!(object),
            Err(_) => tokio::time::sleep(RETRY).await,
        }
    }
}

/// Watches for ever. An object that cannot be read is logged, and counts as unchanged.
pub fn changes<K: Watchable>(
    api: Api<DeserializeGuard<K>>,
    labels: &str,
) -> impl Stream<Item = Change<K>> + use<K> {
    let events = watcher(
        api,
        watcher::Config::default()
            .labels(labels)
            .timeout(WATCH_SECONDS),
    )
    .boxed();
    futures::stream::unfold(events, async |mut events| {
        let (mut listed, mut unreadable, mut last_error) = (Vec::new(), Vec::new(), String::new());
        let read = |object: DeserializeGuard<K>| {
            let name = Name(object.name_any());
            object.0.map(slim).map_err(|invalid| {
                tracing::error!(kind = %K::kind(&()), %name, error = invalid.error, "cannot read an object");
                name
            })
        };
        let change = loop {
            match events.next().await? {
                Ok(Event::Init) => (listed, unreadable) = (Vec::new(), Vec::new()),
                Ok(Event::InitApply(object)) => {
                    read(object).map_or_else(|name| unreadable.push(name), |o| listed.push(o))
                }
                Ok(Event::InitDone) => break Change::Listed(listed, unreadable),
                Ok(Event::Delete(object)) => break Change::Deleted(Name(object.name_any())),
                Ok(Event::Apply(object)) => {
                    if let Ok(object) = read(object) {
                        break Change::Applied(Box::new(object));
                    }
                }
                Err(error) => {
                    if std::mem::replace(&mut last_error, error.to_string()) != last_error {
                        tracing::warn!(kind = %K::kind(&()), %error, "cannot watch; retrying");
                    }
                    tokio::time::sleep(RETRY).await;
                }
            }
        };
        Some((change, events))
    })
}

/// Without what nothing here reads, and without the spare capacity that parsing leaves in lists.
fn slim<K: Watchable>(mut object: K) -> K {
    object.meta_mut().managed_fields = None;
    object
        .annotations_mut()
        .remove("kubectl.kubernetes.io/last-applied-configuration");
    object.clone()
}

/// What `keep` makes of each object of a kind, once the kind has been listed.
pub struct Mirror<T>(pub Option<BTreeMap<Name, T>>);

impl<T> Default for Mirror<T> {
    fn default() -> Self {
        Self(None)
    }
}

impl<T> Mirror<T> {
    pub fn apply<K: Watchable>(&mut self, change: Change<K>, keep: impl Fn(K) -> T) {
        let entry = |object: K| (Name(object.name_any()), keep(object));
        let known = self.0.get_or_insert_default();
        match change {
            Change::Listed(objects, unreadable) => {
                known.retain(|name, _| unreadable.contains(name));
                known.extend(objects.into_iter().map(entry));
            }
            Change::Applied(object) => known.extend([entry(*object)]),
            Change::Deleted(name) => drop(known.remove(&name)),
        }
    }
}
