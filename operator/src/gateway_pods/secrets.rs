//! Keeps the Secrets that hold the certificate authority and each gateway's credentials.

use std::{collections::BTreeMap, time::Duration};

use anyhow::{Context, Result};
use baton_crds::GatewayName;
use baton_proto::{CA_FILE, CERTIFICATE_FILE, KEY_FILE};
use jiff::{SignedDuration, Timestamp};
use k8s_openapi::{ByteString, api::core::v1::Secret};
use kube::{
    Api,
    api::{ObjectMeta, PostParams},
};
use rcgen::KeyPair;

use super::{
    member::{Member, Warnings, secret_name},
    ownership::{Existing, create, delete, has_labels_and_owner, is_owned_by_a_pool},
};
use crate::{
    k8s::{is_conflict, is_not_found},
    pki::{Authority, Certificate},
};

/// The name of the Secret that holds the certificate authority.
const AUTHORITY_SECRET: &str = "baton-authority";
/// The pause after a failure to get or create the authority's Secret.
const RETRY_DELAY: Duration = Duration::from_secs(1);

/// Loads the namespace's certificate authority, and first creates it if there is none.
///
/// This retries until the API server answers.
pub async fn load_or_create_authority(
    api: &Api<Secret>,
    lifetime: SignedDuration,
) -> Result<Authority> {
    let new_secret = new_authority_secret()?;
    let secret = loop {
        let result = match api.get_opt(AUTHORITY_SECRET).await {
            Ok(Some(existing)) => Ok(existing),
            Ok(None) => api.create(&PostParams::default(), &new_secret).await,
            Err(error) => Err(error),
        };
        match result {
            Ok(secret) => break secret,
            Err(error) => tracing::warn!(%error, "cannot get Secret {AUTHORITY_SECRET}; retrying"),
        }
        tokio::time::sleep(RETRY_DELAY).await;
    };
    let certificate = file_text(&secret, CERTIFICATE_FILE);
    let key = file_text(&secret, KEY_FILE);
    Authority::load(certificate, key, lifetime)
        .with_context(|| format!("Secret {AUTHORITY_SECRET} holds no usable authority"))
}

/// Generates a certificate authority, and returns the Secret that would store it.
fn new_authority_secret() -> Result<Secret> {
    let authority = Authority::generate()?;
    let metadata = ObjectMeta {
        name: Some(AUTHORITY_SECRET.into()),
        ..ObjectMeta::default()
    };
    let files = [
        (CERTIFICATE_FILE, authority.certificate),
        (KEY_FILE, authority.key),
    ];
    Ok(tls_secret(metadata, files))
}

/// Gives each member an up-to-date Secret, and deletes the Secrets of former members.
///
/// Returns each member's current certificate.
pub async fn reconcile(
    api: &Api<Secret>,
    authority: &Authority,
    members: &[Member<'_>],
    mut existing: Existing<'_, Secret>,
    now: Timestamp,
    warnings: &mut Warnings,
) -> BTreeMap<GatewayName, Certificate> {
    let mut certificates = BTreeMap::new();
    for member in members {
        let current = existing.remove(member.secret_name().as_str());
        let written = match reconcile_secret(api, authority, member, current, now).await {
            Ok(written) => written,
            Err(error) => {
                warnings.insert(member.name.clone(), format!("{error:#}"));
                None
            }
        };
        // While the API server is away, the certificate that a gateway has stays in force.
        let secret = written.as_ref().or(current);
        if let Some(certificate) = secret.and_then(stored_certificate) {
            certificates.insert(member.name.clone(), certificate);
        }
    }
    // The Secrets that are left belong to no member.
    for secret in existing.into_values() {
        if is_owned_by_a_pool(secret) {
            delete(api, secret).await;
        }
    }
    certificates
}

/// Creates or renews one gateway's Secret if it needs that, and returns the Secret if it wrote one.
///
/// A renewal keeps the key, so that only the certificate need travel to a gateway outside the
/// cluster.
async fn reconcile_secret(
    api: &Api<Secret>,
    authority: &Authority,
    member: &Member<'_>,
    current: Option<&Secret>,
    now: Timestamp,
) -> Result<Option<Secret>> {
    let name = member.secret_name();
    let metadata = member.object_metadata(name.clone());
    let current_key = current.and_then(stored_key);
    if let Some(secret) = current
        && let Some(key) = &current_key
        && has_fresh_certificate(secret, &member.name, key, authority, now)
        && has_labels_and_owner(&secret.metadata, &metadata)
    {
        return Ok(None);
    }

    let key = match current_key {
        Some(key) => key,
        None => KeyPair::generate()?,
    };
    let certificate = authority.issue_gateway_certificate(&member.name, &key, now)?;
    let files = [
        (CA_FILE, authority.certificate_pem.clone()),
        (CERTIFICATE_FILE, certificate.pem),
        (KEY_FILE, key.serialize_pem()),
    ];
    let mut wanted = tls_secret(metadata, files);

    let Some(current) = current else {
        return create(api, &wanted).await;
    };
    wanted.metadata.resource_version = current.metadata.resource_version.clone();
    match api.replace(&name, &PostParams::default(), &wanted).await {
        Ok(written) => Ok(Some(written)),
        // Someone else has changed or deleted the Secret, and the watch is about to show that.
        Err(error) if is_not_found(&error) || is_conflict(&error) => Ok(None),
        Err(error) => Err(error).context("renewing its certificate"),
    }
}

/// Whether a Secret holds this authority's certificate, and a fresh one for this gateway and key.
fn has_fresh_certificate(
    secret: &Secret,
    gateway: &GatewayName,
    key: &KeyPair,
    authority: &Authority,
    now: Timestamp,
) -> bool {
    let Some(certificate) = stored_certificate(secret) else {
        return false;
    };
    certificate.common_name == gateway.0
        && certificate.public_key == key.public_key_raw()
        && authority.is_fresh(&certificate, now)
        && file_text(secret, CA_FILE) == authority.certificate_pem
}

/// The gateway that a Secret's certificate names, and that certificate.
///
/// Returns `None` unless the Secret has the name of that gateway's Secret.
pub fn gateway_and_certificate(secret: &Secret) -> Option<(GatewayName, Certificate)> {
    let certificate = stored_certificate(secret)?;
    let gateway = GatewayName(certificate.common_name.clone());
    if secret.metadata.name != Some(secret_name(&gateway)) {
        return None;
    }
    Some((gateway, certificate))
}

/// The certificate in a Secret, if it can be parsed.
fn stored_certificate(secret: &Secret) -> Option<Certificate> {
    Certificate::from_pem(file_text(secret, CERTIFICATE_FILE))
}

/// The private key in a Secret, if it can be parsed.
fn stored_key(secret: &Secret) -> Option<KeyPair> {
    KeyPair::from_pem(file_text(secret, KEY_FILE)).ok()
}

/// The text of one file in a Secret. It is empty if the file is missing or is not UTF-8.
fn file_text<'a>(secret: &'a Secret, file: &str) -> &'a str {
    match secret.data.as_ref().and_then(|data| data.get(file)) {
        Some(bytes) => str::from_utf8(&bytes.0).unwrap_or_default(),
        None => "",
    }
}

/// Builds a Secret of the TLS type from the names and texts of its files.
fn tls_secret<const N: usize>(metadata: ObjectMeta, files: [(&str, String); N]) -> Secret {
    let data = files.map(|(name, text)| (name.to_owned(), ByteString(text.into_bytes())));
    Secret {
        metadata,
        type_: Some("kubernetes.io/tls".into()),
        data: Some(data.into()),
        ..Secret::default()
    }
}
