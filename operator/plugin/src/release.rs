//! Finds the sessions that a change costs a UE, by comparing its status before and after.
//!
//! The status after the change may come from a dry run. No rule of the planner's is repeated here,
//! so whatever makes the planner release a session shows.

use std::fmt;

use anyhow::{Context, Result};
use baton_crds::{Address, Cidr, Name, ReleaseReason, UserEquipment};
use baton_operator_core::DryRun;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::{
    kind::Kind,
    output::comma_list,
    ue::{released_sessions, sessions},
};

/// A session that is released, with the addresses that it loses.
#[derive(Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Release {
    pub name: Name,
    data_network: Name,
    ipv4: Option<Address>,
    ipv6: Option<Cidr>,
    pub reason: ReleaseCause,
}

/// Why a session is released.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub enum ReleaseCause {
    /// The session is set up again with another address.
    NewAddress,
    /// The session is gone, and the UE's status gives no reason.
    Removed,
    /// The UE's status lists the session as released for this reason.
    #[serde(untagged)]
    Stated(ReleaseReason),
}

/// The sessions that a UE has `before` a change, and has lost or has with other addresses `after`.
pub fn releases_between(before: &UserEquipment, after: &UserEquipment) -> Vec<Release> {
    let mut releases = Vec::new();
    for session in sessions(before) {
        let mut released = released_sessions(after).iter();
        let stated = released.find(|released| released.name == session.name);
        let reason = match (after.established(&session.name.0), stated) {
            (Some(kept), _) => {
                let held = kept.serving.prefixes();
                let mut old = session.serving.prefixes().into_iter();
                if old.all(|prefix| held.contains(&prefix)) {
                    continue;
                }
                ReleaseCause::NewAddress
            }
            (None, Some(released)) => ReleaseCause::Stated(released.reason),
            (None, None) => ReleaseCause::Removed,
        };
        releases.push(Release {
            name: session.name.clone(),
            data_network: session.data_network.clone(),
            ipv4: session.serving.ipv4,
            ipv6: session.serving.ipv6,
            reason,
        });
    }
    releases
}

/// The sessions that an edit of a UE would release. `topology` holds the objects of the other kinds.
pub fn predict_releases(mut topology: Vec<Value>, edited: &UserEquipment) -> Result<Vec<Release>> {
    topology.push(json!(edited));
    let dry_run = DryRun::new(topology, Timestamp::now())?;
    let planned = dry_run
        .objects()
        .find(|object| Kind::of_json(object) == Some(Kind::UserEquipment))
        .context("the dry run has lost the UE")?;
    let planned = UserEquipment::deserialize(planned)?;
    Ok(releases_between(edited, &planned))
}

/// Writes a release as `session ims (100.64.0.2): it cannot move between 5G and 4G`.
impl fmt::Display for Release {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "session {}", self.name)?;
        let mut addresses = Vec::new();
        addresses.extend(self.ipv4.map(|address| address.to_string()));
        addresses.extend(self.ipv6.map(|prefix| prefix.to_string()));
        if !addresses.is_empty() {
            write!(f, " ({})", comma_list(addresses))?;
        }
        write!(f, ": {}", self.reason)
    }
}

impl fmt::Display for ReleaseCause {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::NewAddress => f.write_str("it is set up again with a new address"),
            Self::Removed => f.write_str("it is not set up again"),
            Self::Stated(ReleaseReason::NotTransferable) => {
                f.write_str("it cannot move between 5G and 4G (NotTransferable)")
            }
            Self::Stated(ReleaseReason::LeftBehind) => {
                f.write_str("the UE does not take it along between 5G and 4G (LeftBehind)")
            }
            Self::Stated(ReleaseReason::DataOff) => f.write_str("mobile data is off (DataOff)"),
            Self::Stated(reason) => write!(f, "{reason}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const CAMPUS: &str = include_str!("../../../examples/campus.yaml");

    /// What a move from `enb-east` to a station in the west is predicted to release.
    ///
    /// The UE has a plain session, and one with the fields `second`.
    fn predicted(system: &str, second: Value, attachment: Value) -> Vec<(String, ReleaseCause)> {
        let mut topology: Vec<Value> = serde_saphyr::from_multiple(CAMPUS).unwrap();
        let mut ue = topology.pop().unwrap();
        topology.retain(|object| object["kind"] != "UserEquipment");
        topology.last_mut().unwrap()["spec"]["system"] = json!(system);

        ue["spec"]["sessions"] = json!([{"name": "first", "dataNetwork": "internet"}, second]);
        ue["spec"]["sessions"][1]["name"] = json!("second");
        ue["spec"]["sessions"][1]["dataNetwork"] = json!("internet");
        ue["spec"]["attachment"] = attachment;
        ue["spec"]["attachment"]["baseStation"] = json!("enb-east");
        let objects = [topology.clone(), vec![ue]].concat();
        let attached = DryRun::new(objects, Timestamp::now()).unwrap();

        let mut ue = attached.objects().last().unwrap().clone();
        ue["spec"]["attachment"]["baseStation"] = json!("enb-west");
        let ue = UserEquipment::deserialize(ue).unwrap();
        assert_eq!(sessions(&ue).len(), 2);
        let releases = predict_releases(topology, &ue).unwrap();
        releases
            .into_iter()
            .map(|it| (it.name.0, it.reason))
            .collect()
    }

    #[test]
    fn a_move_between_systems_releases_the_sessions_that_do_not_follow() {
        let fixed = json!({"transferable": false});
        let not_transferable = ReleaseCause::Stated(ReleaseReason::NotTransferable);
        assert_eq!(
            predicted("5GS", fixed.clone(), json!({})),
            [("second".into(), not_transferable)]
        );
        assert_eq!(predicted("EPS", fixed, json!({})), []);

        let transfer = json!({"transfer": {"system": "5GS", "leftBehind": ["second"]}});
        let left_behind = ReleaseCause::Stated(ReleaseReason::LeftBehind);
        assert_eq!(
            predicted("5GS", json!({}), transfer),
            [("second".into(), left_behind)]
        );
    }

    #[test]
    fn a_move_that_changes_a_sessions_anchor_releases_its_address() {
        let renumbered = [("second".into(), ReleaseCause::NewAddress)];
        let reanchor = json!({"continuity": "Reanchor"});
        assert_eq!(predicted("EPS", reanchor.clone(), json!({})), renumbered);
        // A session keeps its anchor as it enters the other system.
        assert_eq!(predicted("5GS", reanchor.clone(), json!({})), []);
        let suspended = json!({"state": "Suspended"});
        assert_eq!(predicted("EPS", reanchor, suspended), []);

        let when_idle = json!({"reanchorWhenIdle": true});
        assert_eq!(predicted("EPS", when_idle.clone(), json!({})), []);
        let idle = json!({"state": "Idle"});
        assert_eq!(predicted("EPS", when_idle, idle), renumbered);
    }
}
