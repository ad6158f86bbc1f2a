//! Handover between control domains, which carries two endpoints between a phone's two objects.
//!
//! This plays the part of the MMEs in a handover with SGW relocation (TS 23.401 clause 5.5.1.2):
//! the anchor stays at home, and the visited domain relays to it. Leaving home takes two edits:
//!
//! 1. The visited object is attached, with the home anchors' uplink endpoints as `foreignAnchors`.
//! 2. The home object gets the visited relays' downlink endpoints as `foreignRelays`.
//!
//! Coming back takes two more: the home object loses its `foreignRelays`, and then the visited
//! object is detached. Each edit is worked out from the objects alone.

use anyhow::{Context, Result};
use baton_crds::{Attachment, UserEquipment, UserEquipmentStatus};
use baton_simulator::mobility::is_settled;
use serde_json::{Value, json};

use crate::{
    annotations::{self, RoamingTarget},
    radio::UeObjects,
};

/// One of a phone's objects that has an attachment.
#[derive(Clone, Copy)]
pub struct AttachedUe<'a> {
    pub namespace: &'a str,
    pub ue: &'a UserEquipment,
    pub attachment: &'a Attachment,
}

/// A merge patch for the attachment of one of a phone's objects.
pub struct AttachmentEdit<'a> {
    /// The namespace of the object to edit.
    pub namespace: &'a str,
    pub patch: Value,
}

/// The object of the domain that the phone is in: its home, unless that has handed the phone over.
pub fn serving(objects: &UeObjects) -> Option<AttachedUe<'_>> {
    let attached = objects.iter().filter_map(|(namespace, ue)| {
        Some(AttachedUe {
            namespace,
            ue,
            attachment: ue.spec.attachment.as_ref()?,
        })
    });
    attached.min_by_key(|candidate| {
        let is_visited = !candidate.attachment.foreign_anchors.is_empty();
        (has_handed_over(candidate.attachment), is_visited)
    })
}

/// The next edit that takes a phone towards the domain in its `roam-to` annotation, if one is due.
pub fn next_edit(objects: &UeObjects) -> Result<Option<AttachmentEdit<'_>>> {
    // The object with the annotation is the phone's home.
    let annotated = objects
        .iter()
        .find_map(|(namespace, ue)| Some((namespace, ue, annotations::roam_to(ue)?)));
    let Some((namespace, ue, target)) = annotated else {
        return Ok(None);
    };
    let (Some(attachment), Some(home_status)) = (&ue.spec.attachment, &ue.status) else {
        return Ok(None);
    };
    let home = AttachedUe {
        namespace,
        ue,
        attachment,
    };
    let visited = objects
        .get(target.namespace)
        .with_context(|| format!("{} has no such UE", target.namespace))?;

    if target.namespace == home.namespace {
        return Ok(next_edit_to_return(objects, home, &target));
    }
    if has_handed_over(home.attachment) || !is_settled(home.ue) {
        return Ok(None);
    }
    if visited.spec.attachment.is_none() {
        return Ok(Some(attach_in_visited_domain(home_status, &target)));
    }
    Ok(switch_home_downlink(home.namespace, visited))
}

/// Whether a home object sends its downlink to another domain's relays.
fn has_handed_over(attachment: &Attachment) -> bool {
    !attachment.foreign_relays.is_empty()
}

/// The edit that attaches the visited object, and tells it where the home anchors take uplink.
fn attach_in_visited_domain<'a>(
    home_status: &UserEquipmentStatus,
    target: &RoamingTarget<'a>,
) -> AttachmentEdit<'a> {
    let mut anchors = Vec::new();
    for session in &home_status.sessions {
        anchors.push(json!({
            "session": session.name,
            "ipv4": session.serving.ipv4,
            "uplink": session.anchor_uplink,
            "via": target.via,
        }));
    }
    AttachmentEdit {
        namespace: target.namespace,
        patch: json!({"baseStation": target.station, "foreignAnchors": anchors}),
    }
}

/// The edit that turns the home anchors' downlink to the visited relays, once those are ready.
fn switch_home_downlink<'a>(
    home_namespace: &'a str,
    visited: &UserEquipment,
) -> Option<AttachmentEdit<'a>> {
    if !is_settled(visited) {
        return None;
    }
    let mut relays = Vec::new();
    for session in &visited.status.as_ref()?.sessions {
        relays.push(json!({"session": session.name, "downlink": session.core_downlink}));
    }
    Some(AttachmentEdit {
        namespace: home_namespace,
        patch: json!({"foreignRelays": relays}),
    })
}

/// The next edit that brings a phone back to its home domain, if one is due.
fn next_edit_to_return<'a>(
    objects: &'a UeObjects,
    home: AttachedUe<'a>,
    target: &RoamingTarget,
) -> Option<AttachmentEdit<'a>> {
    if has_handed_over(home.attachment) {
        return Some(AttachmentEdit {
            namespace: home.namespace,
            patch: json!({"baseStation": target.station, "foreignRelays": null}),
        });
    }
    if !is_settled(home.ue) {
        return None;
    }
    let (visited_namespace, _) = objects
        .iter()
        .find(|(namespace, ue)| *namespace != home.namespace && ue.spec.attachment.is_some())?;
    Some(AttachmentEdit {
        namespace: visited_namespace,
        patch: Value::Null,
    })
}
