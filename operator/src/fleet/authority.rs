//! The control domain's certificate authority.

use std::sync::Arc;

use anyhow::{Context, Result};
use baton_crds::GatewayName;
use jiff::{SignedDuration, Timestamp};
use rcgen::{
    BasicConstraints, CertificateParams, DnType, ExtendedKeyUsagePurpose, IsCa, Issuer, KeyPair,
    KeyUsagePurpose,
};
use rustls::{
    RootCertStore, ServerConfig,
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
    server::WebPkiClientVerifier,
};
use time::OffsetDateTime;

/// For machines whose clocks run behind.
const BACKDATING: SignedDuration = SignedDuration::from_hours(1);

pub struct Authority {
    pub certificate: String,
    issuer: Issuer<'static, KeyPair>,
    lifetime: SignedDuration,
}

#[derive(Clone, Debug)]
pub struct Certificate {
    pub name: String,
    pub public_key: Vec<u8>,
    pub pem: String,
    expires: Timestamp,
}

impl Authority {
    /// A new authority's certificate and key, in PEM. It does not expire; those that it signs do.
    pub fn generate() -> Result<(String, String)> {
        let mut parameters = named("Baton");
        parameters.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
        parameters.key_usages = vec![KeyUsagePurpose::KeyCertSign];
        let key = KeyPair::generate()?;
        Ok((parameters.self_signed(&key)?.pem(), key.serialize_pem()))
    }

    pub fn load(certificate: &str, key: &str, lifetime: SignedDuration) -> Result<Self> {
        let issuer = Issuer::from_ca_cert_pem(certificate, KeyPair::from_pem(key)?)?;
        Ok(Self {
            certificate: certificate.to_owned(),
            issuer,
            lifetime,
        })
    }

    /// The operator's side of TLS, and when to make it anew.
    pub fn server(&self, now: Timestamp) -> Result<(Arc<ServerConfig>, Timestamp)> {
        let key = KeyPair::generate()?;
        let certificate = self.sign(
            baton_proto::OPERATOR_NAME,
            ExtendedKeyUsagePurpose::ServerAuth,
            &key,
            now,
        )?;
        let mut roots = RootCertStore::empty();
        roots.add(CertificateDer::from_pem_slice(self.certificate.as_bytes())?)?;
        let provider = crypto();
        let verifier =
            WebPkiClientVerifier::builder_with_provider(roots.into(), provider.clone()).build()?;
        let mut config = ServerConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()?
            .with_client_cert_verifier(verifier)
            .with_single_cert(
                vec![certificate.into()],
                PrivateKeyDer::Pkcs8(key.serialize_der().into()),
            )?;
        config.alpn_protocols = vec![b"h2".to_vec()];
        Ok((config.into(), now + self.lifetime / 3))
    }

    pub fn issue(
        &self,
        gateway: &GatewayName,
        key: &KeyPair,
        now: Timestamp,
    ) -> Result<Certificate> {
        let pem = self
            .sign(&gateway.0, ExtendedKeyUsagePurpose::ClientAuth, key, now)?
            .pem();
        Certificate::from_pem(&pem).context("reading a new certificate")
    }

    /// Whether less than a third of the lifetime has passed.
    pub fn is_fresh(&self, certificate: &Certificate, now: Timestamp) -> bool {
        (self.lifetime * 2 / 3..=self.lifetime).contains(&now.duration_until(certificate.expires))
    }

    fn sign(
        &self,
        name: &str,
        usage: ExtendedKeyUsagePurpose,
        key: &KeyPair,
        now: Timestamp,
    ) -> Result<rcgen::Certificate> {
        let mut parameters = named(name);
        parameters.subject_alt_names = vec![rcgen::SanType::DnsName(name.try_into()?)];
        parameters.extended_key_usages = vec![usage];
        parameters.serial_number = Some(rand::random::<u64>().into());
        parameters.not_before =
            OffsetDateTime::from_unix_timestamp((now - BACKDATING).as_second())?;
        parameters.not_after =
            OffsetDateTime::from_unix_timestamp((now + self.lifetime).as_second())?;
        Ok(parameters.signed_by(key, &self.issuer)?)
    }
}

#[expect(
    deprecated,
    reason = "the other provider would add a C build, and kube uses this one"
)]
pub fn crypto() -> Arc<rustls::crypto::CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

fn named(name: &str) -> CertificateParams {
    let mut parameters = CertificateParams::default();
    parameters.distinguished_name.push(DnType::CommonName, name);
    parameters
}

impl Certificate {
    pub fn from_pem(pem: &str) -> Option<Self> {
        let der = CertificateDer::from_pem_slice(pem.as_bytes()).ok()?;
        Some(Self {
            pem: pem.to_owned(),
            ..Self::from_der(&der)?
        })
    }

    pub fn from_der(der: &[u8]) -> Option<Self> {
        let (_, parsed) = x509_parser::parse_x509_certificate(der).ok()?;
        Some(Self {
            name: parsed
                .subject()
                .iter_common_name()
                .next()?
                .as_str()
                .ok()?
                .to_owned(),
            public_key: parsed.public_key().subject_public_key.data.to_vec(),
            pem: String::new(),
            expires: Timestamp::from_second(parsed.validity().not_after.timestamp()).ok()?,
        })
    }
}
