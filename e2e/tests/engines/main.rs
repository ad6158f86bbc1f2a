//! Tests one real gateway with each engine, on a testbed of network namespaces with no Kubernetes.
//!
//! The test plays the operator, and sends and receives raw frames on the gateway's two links.
//! Dropping a `GatewayUnderTest` kills its process, and `stop` ends it in good order.

mod differential;
mod fallback;
mod fixtures;
mod mending;
mod order;
mod protection;
mod restarts;
mod samples;
mod self_tests;
mod support;
