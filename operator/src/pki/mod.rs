//! The certificates with which the operator and its gateways authenticate each other.
//!
//! Each control domain has one certificate authority. It signs the operator's server certificate,
//! and for each gateway a client certificate that bears the gateway's name. The module
//! `gateway_pods` stores the authority and the gateways' credentials in Secrets, and publishes
//! [`IssuedCertificates`], against which the gRPC server checks every client.

mod authority;
mod certificate;
mod crypto;
mod issued;

pub use authority::{Authority, ServerTls};
pub use certificate::Certificate;
pub use crypto::crypto_provider;
pub use issued::IssuedCertificates;
