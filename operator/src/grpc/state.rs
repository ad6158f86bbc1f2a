//! What all gRPC calls share, and the check of a gateway's credentials against it.

use std::sync::Arc;

use baton_crds::GatewayName;
use tokio::sync::watch;
use tonic::Status;

use super::questions::QuestionRouter;
use crate::{export::UsageExporter, inputs::InputSender, k8s::Leadership, pki::IssuedCertificates};

/// The gRPC server's handles to the rest of the operator.
#[derive(Clone)]
pub struct ServerState {
    /// The certificates in force. There are none until this operator leads and has read them.
    pub certificates: watch::Receiver<Option<IssuedCertificates>>,
    pub inputs: InputSender,
    pub usage: Arc<UsageExporter>,
    pub questions: QuestionRouter,
    pub leadership: Leadership,
}

/// Who a client is, according to the certificate that it presented.
pub struct ClientIdentity {
    pub gateway: GatewayName,
    pub public_key: Vec<u8>,
}

impl ServerState {
    /// The client's newest certificate, in PEM.
    ///
    /// Fails if the client's gateway does not exist, or now has another key.
    pub(super) fn current_certificate(&self, client: &ClientIdentity) -> Result<String, Status> {
        let gateway = &client.gateway;
        if let Some(issued) = self.certificates.borrow().as_ref()
            && let Some(certificate) = issued.for_key(gateway, &client.public_key)
        {
            return Ok(certificate.pem.clone());
        }
        Err(Status::permission_denied(format!(
            "these are not the current credentials of a gateway {gateway}"
        )))
    }
}
