//! Handover between control domains: carrying two endpoints from one UE object to another.

use anyhow::{Context, Result};
use baton_crds::{Attachment, UserEquipment};
use baton_simulator::mobility::is_settled;
use serde_json::{Value, json};

use crate::{radio::Records, signalling::setting};

/// The object whose domain the phone is in: its home, unless that has handed it over.
pub fn serving(records: &Records) -> Option<(&String, &UserEquipment, &Attachment)> {
    let attached = records
        .iter()
        .filter_map(|(namespace, ue)| Some((namespace, &**ue, ue.spec.attachment.as_ref()?)));
    attached.min_by_key(|(.., attachment)| {
        (
            !attachment.foreign_relays.is_empty(),
            !attachment.foreign_anchors.is_empty(),
        )
    })
}

/// The next edit to an attachment, with its namespace.
pub fn next_edit(records: &Records) -> Result<Option<(&String, Value)>> {
    let Some((namespace, home, wish)) = records
        .iter()
        .find_map(|(n, ue)| Some((n, ue, setting(ue, "roam-to")?)))
    else {
        return Ok(None);
    };
    let (Some(attachment), Some(status)) = (&home.spec.attachment, &home.status) else {
        return Ok(None);
    };
    let mut parts = wish.split('/');
    let (abroad, station, via) = (parts.next().unwrap_or_default(), parts.next(), parts.next());
    let (abroad, visitor) = records
        .get_key_value(abroad)
        .with_context(|| format!("{abroad} has no such UE"))?;
    let handed_over = !attachment.foreign_relays.is_empty();

    // Naming the home domain brings the phone back.
    if abroad == namespace {
        let mut visits = records
            .iter()
            .filter(|(other, ue)| *other != namespace && ue.spec.attachment.is_some());
        return Ok(match handed_over {
            true => Some((
                namespace,
                json!({"baseStation": station, "foreignRelays": null}),
            )),
            false => visits
                .next()
                .filter(|_| is_settled(home))
                .map(|(other, _)| (other, Value::Null)),
        });
    }
    Ok(if handed_over || !is_settled(home) {
        None
    } else if visitor.spec.attachment.is_none() {
        let anchors = status.sessions.iter().map(|session| {
            json!({
                "session": session.name,
                "ipv4": session.serving.ipv4,
                "uplink": session.anchor_uplink,
                "via": via,
            })
        });
        Some((
            abroad,
            json!({"baseStation": station, "foreignAnchors": Vec::from_iter(anchors)}),
        ))
    } else {
        let sessions = visitor.status.iter().flat_map(|status| &status.sessions);
        let relays = sessions
            .map(|session| json!({"session": session.name, "downlink": session.core_downlink}));
        is_settled(visitor).then(|| (namespace, json!({"foreignRelays": Vec::from_iter(relays)})))
    })
}
