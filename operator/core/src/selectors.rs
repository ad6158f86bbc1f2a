//! The label selectors of the objects that the operator makes for gateways.

use baton_crds::Name;

/// The label that names the pool of a gateway's pod or Secret.
pub const POOL_LABEL: &str = "baton.dev/pool";

/// The selector of every gateway's pod and Secret.
pub const GATEWAY_SELECTOR: &str = "app.kubernetes.io/name=baton-gateway";

/// The selector of one pool's pods, which the pool's `scale` subresource shows.
pub fn pool_selector(pool: &Name) -> String {
    format!("{GATEWAY_SELECTOR},{POOL_LABEL}={pool}")
}
