//! The certificates that are in force, as the gRPC server needs them.

use std::{collections::BTreeMap, sync::Arc};

use baton_crds::GatewayName;
use rustls::ServerConfig;

use super::certificate::Certificate;

/// The operator's own certificate, and those of the gateways that may connect.
#[derive(Clone)]
pub struct IssuedCertificates {
    /// The TLS configuration for new connections.
    pub server_config: Arc<ServerConfig>,
    /// Each gateway's newest certificate.
    pub gateways: BTreeMap<GatewayName, Certificate>,
}

impl IssuedCertificates {
    /// A gateway's newest certificate, if that certifies `public_key`.
    ///
    /// Only the key in the gateway's Secret counts, so deleting the Secret revokes the old key. A
    /// renewal keeps the key, so the gateway's older certificates go on working until they expire.
    pub fn for_key(&self, gateway: &GatewayName, public_key: &[u8]) -> Option<&Certificate> {
        let certificate = self.gateways.get(gateway);
        certificate.filter(|certificate| certificate.public_key == public_key)
    }
}
