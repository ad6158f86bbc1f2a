//! The annotations on a UserEquipment that say how its simulated phone behaves.
//!
//! docs/lab.md describes them for users.

use anyhow::{Context, Result, bail};
use baton_crds::{Name, UserEquipment};
use ipnet::IpNet;
use kube::ResourceExt;

/// The key of the annotation that [`camped_at`] reads. Waking removes that annotation.
pub const CAMPED_AT: &str = "simulator.baton.dev/camped-at";
const IGNORE_PAGING: &str = "simulator.baton.dev/ignore-paging";
const OVER_IMS: &str = "simulator.baton.dev/over-ims";
const ROAM_TO: &str = "simulator.baton.dev/roam-to";
const UPLINK_FROM: &str = "simulator.baton.dev/uplink-from";

/// The source from which a base station learns the uplink endpoint of a phone that wakes.
#[derive(Clone, Copy, PartialEq)]
pub enum UplinkSource {
    /// The station waits until the UE's status shows the new path.
    Answer,
    /// The station sends at once to the endpoint that the session had while it was idle.
    Context,
}

/// The destination of a handover between control domains, written `namespace/station[/pool]`.
pub struct RoamingTarget<'a> {
    /// The namespace of the control domain that the phone goes to.
    pub namespace: &'a str,
    /// The base station in that domain.
    pub station: Option<&'a str>,
    /// The pool through which that domain reaches the anchor.
    pub via: Option<&'a str>,
}

/// The base station at which a sleeping phone next wakes, if the phone has moved.
pub fn camped_at(ue: &UserEquipment) -> Option<Name> {
    get(ue, CAMPED_AT).map(|name| Name(name.into()))
}

/// Whether a phone stays asleep when it is paged.
pub fn ignores_paging(ue: &UserEquipment) -> bool {
    get(ue, IGNORE_PAGING) == Some("true")
}

/// The prefix that a phone sends over its remaining session while data off has released others.
pub fn over_ims(ue: &UserEquipment) -> Result<Option<IpNet>> {
    let Some(text) = get(ue, OVER_IMS) else {
        return Ok(None);
    };
    let prefix = text.parse().context("over-ims must be a prefix")?;
    Ok(Some(prefix))
}

/// The control domain that a phone should be handed over to, if one is named.
pub fn roam_to(ue: &UserEquipment) -> Option<RoamingTarget<'_>> {
    let mut parts = get(ue, ROAM_TO)?.split('/');
    Some(RoamingTarget {
        namespace: parts.next().unwrap_or_default(),
        station: parts.next(),
        via: parts.next(),
    })
}

/// The source from which a base station learns the uplink endpoint when this phone wakes.
pub fn uplink_from(ue: &UserEquipment) -> Result<UplinkSource> {
    match get(ue, UPLINK_FROM) {
        None | Some("answer") => Ok(UplinkSource::Answer),
        Some("context") => Ok(UplinkSource::Context),
        Some(other) => bail!("uplink-from is answer or context, not {other}"),
    }
}

/// The value of one annotation.
fn get<'a>(ue: &'a UserEquipment, key: &str) -> Option<&'a str> {
    ue.annotations().get(key).map(String::as_str)
}
