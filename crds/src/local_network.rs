use kube::CustomResource;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Name, PlainStatus};

/// The network and the pool that stands in front of it.
#[derive(CustomResource, Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[kube(group = "baton.dev", version = "v1alpha1", namespaced, category = "baton")]
#[kube(kind = "LocalNetwork", status = "PlainStatus")]
#[kube(doc = "An enterprise network that UEs reach without crossing their anchor.")]
#[kube(printcolumn(name = "Display name", type_ = "string", json_path = ".spec.displayName"))]
#[kube(printcolumn(name = "Pool", type_ = "string", json_path = ".spec.gatewayPool"))]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct LocalNetworkSpec {
    /// The name for a phone to show, passed to the signalling side in each session's status.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 128))]
    pub display_name: Option<String>,
    /// The GatewayPool whose gateways can send to this network's subnets.
    pub gateway_pool: Name,
}
