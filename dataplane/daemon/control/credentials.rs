//! Reads and renews the files with which a gateway proves its name and recognises the operator.

use std::{
    fs,
    io::ErrorKind,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result};
use baton_proto::{CA_FILE, CERTIFICATE_FILE, KEY_FILE, OPERATOR_NAME};
use tonic::transport::{Certificate, ClientTlsConfig, Identity};

/// The name of a renewed certificate while it is being written.
const PARTIAL_CERTIFICATE_FILE: &str = "tls.crt.partial";

/// The gateway's certificate and key, and the certificate of the operator's CA (`--credentials`).
pub struct Credentials {
    folder: PathBuf,
}

impl Credentials {
    /// Checks that the files in a folder can be read.
    pub fn open(folder: &Path) -> Result<Self> {
        let credentials = Self {
            folder: folder.to_owned(),
        };
        credentials.tls_config()?;
        Ok(credentials)
    }

    /// Builds the TLS settings. The files are read each time, since they are renewed in place.
    pub(super) fn tls_config(&self) -> Result<ClientTlsConfig> {
        let authority = Certificate::from_pem(self.read(CA_FILE)?);
        let identity = Identity::from_pem(self.read(CERTIFICATE_FILE)?, self.read(KEY_FILE)?);
        Ok(ClientTlsConfig::new()
            .domain_name(OPERATOR_NAME)
            .ca_certificate(authority)
            .identity(identity))
    }

    /// Stores a certificate from the operator, unless the folder has it already.
    pub(super) fn store_certificate(&self, certificate: &str) {
        if let Ok(current) = self.read(CERTIFICATE_FILE)
            && current == certificate.as_bytes()
        {
            return;
        }
        match self.replace_certificate(certificate) {
            Ok(()) => tracing::info!("stored a renewed certificate"),
            // In a pod the folder is read-only, and the kubelet renews the file.
            Err(error) if error.kind() == ErrorKind::ReadOnlyFilesystem => {}
            Err(error) => tracing::warn!(%error, "cannot store the renewed certificate"),
        }
    }

    /// Replaces the certificate's file in one step.
    fn replace_certificate(&self, certificate: &str) -> std::io::Result<()> {
        let partial = self.folder.join(PARTIAL_CERTIFICATE_FILE);
        fs::write(&partial, certificate)?;
        fs::rename(&partial, self.folder.join(CERTIFICATE_FILE))
    }

    /// Reads one of the files.
    fn read(&self, name: &str) -> Result<Vec<u8>> {
        let path = self.folder.join(name);
        fs::read(&path).with_context(|| format!("reading {} (--credentials)", path.display()))
    }
}
