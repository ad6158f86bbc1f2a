//! The Secrets that hold the authority and each gateway's credentials.

use std::collections::BTreeMap;

use anyhow::{Context, Result};
use baton_crds::{GatewayName, Name};
use baton_proto::{CA_FILE, CERTIFICATE_FILE, KEY_FILE};
use jiff::{SignedDuration, Timestamp};
use k8s_openapi::{ByteString, api::core::v1::Secret};
use kube::{Api, api::ObjectMeta};
use rcgen::KeyPair;

use super::{
    Authority, Certificate, Member, PERIOD, Warnings, create, delete, is_marked, is_owned,
};

const AUTHORITY: &str = "baton-authority";

pub fn secret_name(gateway: &GatewayName) -> String {
    format!("baton-gateway-{gateway}")
}

/// Reads the authority, making it if the namespace has none. Waits for the API server.
pub async fn authority(api: &Api<Secret>, lifetime: SignedDuration) -> Result<Authority> {
    let (certificate, key) = Authority::generate()?;
    let metadata = ObjectMeta {
        name: Some(AUTHORITY.into()),
        ..ObjectMeta::default()
    };
    let fresh = secret(
        metadata,
        [(CERTIFICATE_FILE, &certificate), (KEY_FILE, &key)],
    );
    loop {
        let found = match api.get_opt(AUTHORITY).await.transpose() {
            Some(found) => found,
            None => api.create(&Default::default(), &fresh).await,
        };
        match found {
            Ok(found) => {
                let loaded = Authority::load(
                    text(&found, CERTIFICATE_FILE),
                    text(&found, KEY_FILE),
                    lifetime,
                );
                return loaded
                    .with_context(|| format!("Secret {AUTHORITY} holds no usable authority"));
            }
            Err(error) => tracing::warn!(%error, "cannot get Secret {AUTHORITY}; retrying"),
        }
        tokio::time::sleep(PERIOD).await;
    }
}

/// Returns each gateway's current certificate.
pub(super) async fn reconcile(
    api: &Api<Secret>,
    authority: &Authority,
    members: &[Member<'_>],
    existing: &BTreeMap<Name, Secret>,
    now: Timestamp,
    warnings: &mut Warnings,
) -> BTreeMap<GatewayName, Certificate> {
    let (mut certificates, mut unwanted) =
        (BTreeMap::new(), existing.iter().collect::<BTreeMap<_, _>>());
    for member in members {
        let current = unwanted.remove(&Name(secret_name(&member.name)));
        let renewed = renew(api, authority, member, current, now).await;
        let renewed =
            renewed.map_err(|error| warnings.insert(member.name.clone(), format!("{error:#}")));
        // While the API is away, the certificate that a gateway has keeps counting.
        let secret = renewed.as_ref().ok().and_then(Option::as_ref).or(current);
        let certificate =
            secret.and_then(|secret| Certificate::from_pem(text(secret, CERTIFICATE_FILE)));
        certificates.extend(certificate.map(|certificate| (member.name.clone(), certificate)));
    }
    for secret in unwanted.into_values().filter(|secret| is_owned(*secret)) {
        delete(api, secret).await;
    }
    certificates
}

/// The gateway whose Secret this is, and its certificate.
pub(super) fn holder(secret: &Secret) -> Option<(GatewayName, Certificate)> {
    let certificate = Certificate::from_pem(text(secret, CERTIFICATE_FILE))?;
    let gateway = GatewayName(certificate.name.clone());
    (secret.metadata.name == Some(secret_name(&gateway))).then_some((gateway, certificate))
}

/// Keeps the key, so that only the certificate need travel to a gateway outside the cluster.
async fn renew(
    api: &Api<Secret>,
    authority: &Authority,
    member: &Member<'_>,
    current: Option<&Secret>,
    now: Timestamp,
) -> Result<Option<Secret>> {
    let metadata = member.metadata(secret_name(&member.name));
    let key = current.and_then(|secret| KeyPair::from_pem(text(secret, KEY_FILE)).ok());
    if let Some((secret, key)) = current.zip(key.as_ref())
        && let Some(certificate) = Certificate::from_pem(text(secret, CERTIFICATE_FILE))
        && (certificate.name == member.name.0 && certificate.public_key == key.public_key_raw())
        && (authority.is_fresh(&certificate, now) && text(secret, CA_FILE) == authority.certificate)
        && is_marked(&secret.metadata, &metadata)
    {
        return Ok(None);
    }
    let key = key.map_or_else(KeyPair::generate, Ok)?;
    let (certificate, key) = (
        authority.issue(&member.name, &key, now)?.pem,
        key.serialize_pem(),
    );
    let mut wanted = secret(
        metadata,
        [
            (CA_FILE, &authority.certificate),
            (CERTIFICATE_FILE, &certificate),
            (KEY_FILE, &key),
        ],
    );
    let Some(current) = current else {
        return create(api, &wanted).await;
    };
    wanted.metadata.resource_version = current.metadata.resource_version.clone();
    match api
        .replace(&secret_name(&member.name), &Default::default(), &wanted)
        .await
    {
        // The watch is about to tell of whatever got there first.
        Err(kube::Error::Api(status)) if matches!(status.code, 404 | 409) => Ok(None),
        other => Ok(Some(other.context("renewing its certificate")?)),
    }
}

fn secret<const N: usize>(metadata: ObjectMeta, files: [(&str, &String); N]) -> Secret {
    let data = files.map(|(name, text)| (name.to_owned(), ByteString(text.as_bytes().to_vec())));
    Secret {
        metadata,
        type_: Some("kubernetes.io/tls".into()),
        data: Some(data.into()),
        ..Secret::default()
    }
}

fn text<'a>(secret: &'a Secret, file: &str) -> &'a str {
    let bytes = secret.data.as_ref().and_then(|data| data.get(file));
    bytes
        .and_then(|bytes| str::from_utf8(&bytes.0).ok())
        .unwrap_or_default()
}
