//! The files with which a gateway proves its name and recognises the operator.

use std::{
    fs,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result};
use baton_proto::{CA_FILE, CERTIFICATE_FILE, KEY_FILE, OPERATOR_NAME};
use tonic::transport::{Certificate, ClientTlsConfig, Identity};

pub struct Credentials(PathBuf);

impl Credentials {
    pub fn open(folder: &Path) -> Result<Self> {
        let credentials = Self(folder.to_owned());
        credentials.tls()?;
        Ok(credentials)
    }

    /// Reads the files afresh, since they are renewed in place.
    pub fn tls(&self) -> Result<ClientTlsConfig> {
        Ok(ClientTlsConfig::new()
            .domain_name(OPERATOR_NAME)
            .ca_certificate(Certificate::from_pem(self.read(CA_FILE)?))
            .identity(Identity::from_pem(
                self.read(CERTIFICATE_FILE)?,
                self.read(KEY_FILE)?,
            )))
    }

    /// Stores a renewed certificate. In a pod the folder is read-only, and the kubelet does this.
    pub fn renew(&self, certificate: &str) {
        if self
            .read(CERTIFICATE_FILE)
            .is_ok_and(|current| current == certificate.as_bytes())
        {
            return;
        }
        let partial = self.0.join("tls.crt.partial");
        match fs::write(&partial, certificate)
            .and_then(|()| fs::rename(&partial, self.0.join(CERTIFICATE_FILE)))
        {
            Ok(()) => tracing::info!("stored a renewed certificate"),
            Err(error) if error.kind() == std::io::ErrorKind::ReadOnlyFilesystem => {}
            Err(error) => tracing::warn!(%error, "cannot store the renewed certificate"),
        }
    }

    fn read(&self, name: &str) -> Result<Vec<u8>> {
        let path = self.0.join(name);
        fs::read(&path).with_context(|| format!("reading {} (--credentials)", path.display()))
    }
}
