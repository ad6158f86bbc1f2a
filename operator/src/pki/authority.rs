//! The control domain's certificate authority.

use std::sync::Arc;

use anyhow::{Context, Result};
use baton_crds::GatewayName;
use baton_proto::OPERATOR_NAME;
use jiff::{SignedDuration, Timestamp};
use rcgen::{
    BasicConstraints, CertificateParams, DnType, ExtendedKeyUsagePurpose, IsCa, Issuer, KeyPair,
    KeyUsagePurpose, SanType,
};
use rustls::{
    RootCertStore, ServerConfig,
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
    server::WebPkiClientVerifier,
};
use time::OffsetDateTime;

use super::{certificate::Certificate, crypto::crypto_provider};

/// How long before its issue a certificate becomes valid, for machines whose clocks run behind.
const CLOCK_SKEW_ALLOWANCE: SignedDuration = SignedDuration::from_hours(1);

/// The certificate authority that signs the operator's and the gateways' certificates.
pub struct Authority {
    /// The authority's own certificate.
    pub certificate_pem: String,
    issuer: Issuer<'static, KeyPair>,
    /// How long the certificates that it signs are valid. Each is renewed after a third of this.
    lifetime: SignedDuration,
}

/// An authority's certificate and private key, in the form in which they are stored.
pub struct AuthorityPem {
    pub certificate: String,
    pub key: String,
}

/// The operator's side of mutual TLS.
pub struct ServerTls {
    pub config: Arc<ServerConfig>,
    /// When the certificate in `config` is due for renewal.
    pub renew_at: Timestamp,
}

impl Authority {
    /// Generates a new authority. Its own certificate does not expire; those that it signs do.
    pub fn generate() -> Result<AuthorityPem> {
        let mut parameters = parameters_with_common_name("Baton");
        parameters.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
        parameters.key_usages = vec![KeyUsagePurpose::KeyCertSign];
        let key = KeyPair::generate()?;
        Ok(AuthorityPem {
            certificate: parameters.self_signed(&key)?.pem(),
            key: key.serialize_pem(),
        })
    }

    /// Loads a stored authority, which will sign certificates that last for `lifetime`.
    pub fn load(certificate_pem: &str, key_pem: &str, lifetime: SignedDuration) -> Result<Self> {
        let key = KeyPair::from_pem(key_pem)?;
        Ok(Self {
            certificate_pem: certificate_pem.to_owned(),
            issuer: Issuer::from_ca_cert_pem(certificate_pem, key)?,
            lifetime,
        })
    }

    /// Issues the operator a new key and certificate, in a TLS configuration that accepts only
    /// this authority's clients.
    pub fn issue_server_tls(&self, now: Timestamp) -> Result<ServerTls> {
        let key = KeyPair::generate()?;
        let purpose = ExtendedKeyUsagePurpose::ServerAuth;
        let certificate = self.sign(OPERATOR_NAME, purpose, &key, now)?;

        let root = CertificateDer::from_pem_slice(self.certificate_pem.as_bytes())?;
        let mut roots = RootCertStore::empty();
        roots.add(root)?;
        let provider = crypto_provider();
        let client_verifier =
            WebPkiClientVerifier::builder_with_provider(roots.into(), provider.clone()).build()?;

        let private_key = PrivateKeyDer::Pkcs8(key.serialize_der().into());
        let mut config = ServerConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()?
            .with_client_cert_verifier(client_verifier)
            .with_single_cert(vec![certificate.into()], private_key)?;
        // gRPC runs on HTTP/2.
        config.alpn_protocols = vec![b"h2".to_vec()];
        Ok(ServerTls {
            config: Arc::new(config),
            renew_at: now + self.lifetime / 3,
        })
    }

    /// Issues a gateway a client certificate for its key.
    pub fn issue_gateway_certificate(
        &self,
        gateway: &GatewayName,
        key: &KeyPair,
        now: Timestamp,
    ) -> Result<Certificate> {
        let certificate = self.sign(&gateway.0, ExtendedKeyUsagePurpose::ClientAuth, key, now)?;
        Certificate::from_pem(&certificate.pem()).context("reading a new certificate")
    }

    /// Whether a certificate is in the first third of its lifetime, and so needs no renewal.
    ///
    /// A certificate with more than the whole lifetime left is not fresh either: it was issued
    /// before the lifetime was shortened.
    pub fn is_fresh(&self, certificate: &Certificate, now: Timestamp) -> bool {
        let remaining = now.duration_until(certificate.not_after);
        (self.lifetime * 2 / 3..=self.lifetime).contains(&remaining)
    }

    /// Signs a certificate that has `name` as both its common name and its DNS name.
    fn sign(
        &self,
        name: &str,
        purpose: ExtendedKeyUsagePurpose,
        key: &KeyPair,
        now: Timestamp,
    ) -> Result<rcgen::Certificate> {
        let not_before = now - CLOCK_SKEW_ALLOWANCE;
        let not_after = now + self.lifetime;
        let mut parameters = parameters_with_common_name(name);
        parameters.subject_alt_names = vec![SanType::DnsName(name.try_into()?)];
        parameters.extended_key_usages = vec![purpose];
        parameters.serial_number = Some(rand::random::<u64>().into());
        parameters.not_before = OffsetDateTime::from_unix_timestamp(not_before.as_second())?;
        parameters.not_after = OffsetDateTime::from_unix_timestamp(not_after.as_second())?;
        Ok(parameters.signed_by(key, &self.issuer)?)
    }
}

fn parameters_with_common_name(name: &str) -> CertificateParams {
    let mut parameters = CertificateParams::default();
    parameters.distinguished_name.push(DnType::CommonName, name);
    parameters
}
