//! The choice of cryptography for all of the operator's TLS.

use std::sync::Arc;

use rustls::crypto::CryptoProvider;

/// The rustls provider that is built on `ring`.
#[expect(
    deprecated,
    reason = "the other provider would add a C build, and kube uses this one"
)]
pub fn crypto_provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}
