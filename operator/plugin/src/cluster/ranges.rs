//! Reads the addresses of the Kubernetes cluster itself.

use std::fmt::Debug;

use anyhow::Result;
use baton_operator_core::ClusterRanges;
use k8s_openapi::api::{core::v1::Node, networking::v1::ServiceCIDR};
use kube::{Api, Resource, api::ListParams};
use serde::de::DeserializeOwned;

use super::{
    error::{is_forbidden, is_not_found},
    objects::Cluster,
};
use crate::output::note;

impl Cluster {
    /// The ranges that the cluster's Nodes and ServiceCIDRs state, as far as the user may list them.
    pub async fn ranges(&self) -> Result<ClusterRanges> {
        let nodes = self.list_if_allowed::<Node>().await?;
        let service_cidrs = self.list_if_allowed::<ServiceCIDR>().await?;
        Ok(ClusterRanges::published(&nodes, &service_cidrs))
    }

    /// Lists a kind that has no namespace, or notes that it is left out.
    async fn list_if_allowed<K>(&self) -> Result<Vec<K>>
    where
        K: Resource<DynamicType = ()> + Clone + Debug + DeserializeOwned,
    {
        let api = Api::<K>::all(self.client.clone());
        let why = match api.list(&ListParams::default()).await {
            Ok(list) => return Ok(list.items),
            Err(error) if is_forbidden(&error) => "you may not list them",
            Err(error) if is_not_found(&error) => "the cluster does not serve them",
            Err(error) => return Err(error.into()),
        };
        let kind = K::kind(&());
        note(format_args!(
            "Address pools are not checked against {kind}s, since {why}."
        ));
        Ok(Vec::new())
    }
}
