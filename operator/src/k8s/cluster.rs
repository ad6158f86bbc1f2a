//! The API client for the namespace that the operator serves.

use anyhow::{Context, Result};
use hyper::Request;
use kube::{
    Api, Client, Resource, client::Body, core::NamespaceResourceScope, runtime::events::Recorder,
};

use super::leadership::Leadership;

/// The operator's name as a field manager and as the reporter of Events.
pub const CONTROLLER_NAME: &str = "baton-operator";

/// An API client, and the namespace that this operator serves.
#[derive(Clone)]
pub struct Cluster {
    pub client: Client,
    pub namespace: String,
}

impl Cluster {
    /// Finds the API server as kubectl does.
    ///
    /// With no `namespace`, the kubeconfig's or the pod's is used.
    pub async fn connect(namespace: Option<String>) -> Result<Self> {
        let client = Client::try_default()
            .await
            .context("finding the Kubernetes API server; is KUBECONFIG set?")?;
        let namespace = namespace.unwrap_or_else(|| client.default_namespace().to_owned());
        Ok(Self { client, namespace })
    }

    /// Returns a client that refuses every write unless this operator leads at that moment.
    pub fn fenced(&self, leadership: Leadership) -> Self {
        let client = self.client.clone();
        let service = tower::service_fn(move |request: Request<Body>| {
            let client = client.clone();
            let leadership = leadership.clone();
            async move {
                let is_write = !request.method().is_safe();
                if is_write && !leadership.is_leading() {
                    return Err(kube::Error::Service("this operator does not lead".into()));
                }
                client.send(request).await
            }
        });
        Self {
            client: Client::new(service, &self.namespace),
            namespace: self.namespace.clone(),
        }
    }

    /// The API of one kind of object in this namespace.
    pub fn api<K: Resource<DynamicType = (), Scope = NamespaceResourceScope>>(&self) -> Api<K> {
        Api::namespaced(self.client.clone(), &self.namespace)
    }

    /// Makes a recorder of Kubernetes Events in the operator's name.
    pub fn event_recorder(&self) -> Recorder {
        Recorder::new(self.client.clone(), CONTROLLER_NAME.into())
    }
}
