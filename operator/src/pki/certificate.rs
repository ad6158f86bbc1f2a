//! Reads what the operator needs to know from an X.509 certificate.

use jiff::Timestamp;
use rustls::pki_types::{CertificateDer, pem::PemObject};

/// A parsed certificate. Parsing does not verify its signature.
#[derive(Clone, Debug)]
pub struct Certificate {
    /// The subject's common name, which for a gateway is the gateway's name.
    pub common_name: String,
    /// The subject's raw public key.
    pub public_key: Vec<u8>,
    /// The PEM text that was parsed. It is empty for a certificate that was parsed from DER.
    pub pem: String,
    /// When the certificate expires.
    pub not_after: Timestamp,
}

impl Certificate {
    /// Parses the first certificate in a PEM text.
    pub fn from_pem(pem: &str) -> Option<Self> {
        let der = CertificateDer::from_pem_slice(pem.as_bytes()).ok()?;
        let mut certificate = Self::from_der(&der)?;
        certificate.pem = pem.to_owned();
        Some(certificate)
    }

    /// Parses a certificate as a TLS peer presents it.
    pub fn from_der(der: &[u8]) -> Option<Self> {
        let (_, parsed) = x509_parser::parse_x509_certificate(der).ok()?;
        let common_name = parsed.subject().iter_common_name().next()?;
        let not_after = parsed.validity().not_after.timestamp();
        Some(Self {
            common_name: common_name.as_str().ok()?.to_owned(),
            public_key: parsed.public_key().subject_public_key.data.to_vec(),
            pem: String::new(),
            not_after: Timestamp::from_second(not_after).ok()?,
        })
    }
}
