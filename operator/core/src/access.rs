//! Who may reach which subnet, where and when.
//!
//! Access is decided here and nowhere else. Gateways only get the list of segments that each
//! session may reach.
//!
//! To add a condition to access rules:
//!
//! 1. Add its field to `AccessRule` in the crate `baton-crds`, and run `make generate`.
//! 2. Test it in [`AccessRequest::check_rule`], with a new [`DenyReason`]. The compiler then asks
//!    for that reason's wording in `explain`. Add it to `rules_for` too only if it is about who the
//!    UE is, and not about its present state.
//! 3. A UE is planned again when it is edited, or any object that is not a UE. If the condition can
//!    change without an edit, as a schedule does, [`next_schedule_boundary`] must say when.

use std::cmp::Reverse;

use baton_crds::{AccessRule, Name, Preference, SubnetChoice, UserEquipment};
use jiff::Timestamp;
use kube::ResourceExt;

use crate::topology::{
    Location, ResolvedLocalNetwork, ResolvedRule, ResolvedSegment, RuleSchedule, Topology,
};

/// Why an access rule does not admit a UE.
#[derive(Clone, Copy)]
pub enum DenyReason {
    /// The rule's schedule names a time zone that does not exist.
    UnknownTimeZone,
    /// The rule neither names the UE nor selects its labels.
    NotSelected,
    /// The UE is outside the rule's locations.
    WrongLocation,
    /// The rule's schedule is closed.
    OutsideSchedule,
}

/// A UE at some location and time, whose access is to be decided.
#[derive(Clone, Copy)]
pub struct AccessRequest<'a> {
    pub topology: &'a Topology,
    pub ue: &'a UserEquipment,
    pub location: Location<'a>,
    pub now: Timestamp,
}

impl AccessRequest<'_> {
    /// Whether a rule admits the UE, or else the first of its conditions that fails.
    pub fn check_rule(&self, rule: &ResolvedRule) -> Result<(), DenyReason> {
        if matches!(rule.schedule, RuleSchedule::UnknownTimeZone) {
            return Err(DenyReason::UnknownTimeZone);
        }
        if !selects(&rule.spec, self.ue) {
            return Err(DenyReason::NotSelected);
        }
        if let Some(area) = &rule.spec.locations {
            let mut places = self.topology.places(self.location);
            if !places.any(|place| place.is_in(area)) {
                return Err(DenyReason::WrongLocation);
            }
        }
        if let RuleSchedule::Calendar(calendar) = &rule.schedule
            && !calendar.is_open(self.now)
        {
            return Err(DenyReason::OutsideSchedule);
        }
        Ok(())
    }

    /// The index of the first of a segment's rules that admits the UE.
    pub fn admitting_rule(&self, segment: &ResolvedSegment) -> Option<usize> {
        if segment.conflict.is_some() {
            return None;
        }
        let mut rules = segment.rules.iter();
        rules.position(|rule| self.check_rule(rule).is_ok())
    }

    /// The segments of a local network that the UE may reach, the most preferred first.
    pub fn admitted_segments<'n>(
        &self,
        network: &'n ResolvedLocalNetwork,
    ) -> Vec<&'n ResolvedSegment> {
        let mut admitted: Vec<&ResolvedSegment> = network
            .segments
            .iter()
            .filter(|segment| self.admitting_rule(segment).is_some())
            .collect();
        admitted.sort_by_key(|segment| {
            let preference = preference_rank(self.ue, |wanted| names_segment(wanted, segment));
            (preference, Reverse(segment.priority()), &segment.id)
        });
        if network.object.spec.subnet_choice == SubnetChoice::HighestPriority {
            admitted.truncate(1);
        }
        admitted
    }
}

/// A local network, if it exists and a base station lists it. No other can be reached from there.
pub fn listed_network<'a>(
    topology: &'a Topology,
    base_station: &Name,
    network: &Name,
) -> Option<&'a ResolvedLocalNetwork> {
    if !topology.local_networks_at(base_station).contains(network) {
        return None;
    }
    topology.local_networks.get(network)
}

/// Whether a segment admits a UE in some place and at some time.
pub fn may_ever_admit(segment: &ResolvedSegment, ue: &UserEquipment) -> bool {
    rules_for(segment, ue).next().is_some()
}

/// When a schedule may next change what a UE reaches from a base station.
pub fn next_schedule_boundary(
    topology: &Topology,
    ue: &UserEquipment,
    base_station: &Name,
    now: Timestamp,
) -> Option<Timestamp> {
    let mut boundaries = Vec::new();
    for name in topology.local_networks_at(base_station) {
        let Some(network) = topology.local_networks.get(name) else {
            continue;
        };
        for segment in &network.segments {
            for rule in rules_for(segment, ue) {
                if let RuleSchedule::Calendar(calendar) = &rule.schedule {
                    boundaries.push(calendar.next_boundary(now));
                }
            }
        }
    }
    boundaries.into_iter().min()
}

/// The position of the first of a UE's preferences that passes a test. Lower is better.
pub fn preference_rank(ue: &UserEquipment, matches: impl Fn(&Preference) -> bool) -> usize {
    let position = ue.spec.preferences.iter().position(matches);
    position.unwrap_or(usize::MAX)
}

/// Whether a preference is for this segment.
pub fn names_segment(preference: &Preference, segment: &ResolvedSegment) -> bool {
    preference.subnet.is_some() && preference.subnet.as_ref() == segment.id.subnet_name()
}

/// The rules of a segment that admit a UE if the place and the time are right.
fn rules_for<'a>(
    segment: &'a ResolvedSegment,
    ue: &UserEquipment,
) -> impl Iterator<Item = &'a ResolvedRule> {
    segment.rules.iter().filter(|rule| {
        segment.conflict.is_none()
            && !matches!(rule.schedule, RuleSchedule::UnknownTimeZone)
            && selects(&rule.spec, ue)
    })
}

/// Whether a rule names a UE, or selects it by its labels.
fn selects(rule: &AccessRule, ue: &UserEquipment) -> bool {
    let own_name = ue.metadata.name.as_ref();
    if rule.ues.iter().any(|name| Some(&name.0) == own_name) {
        return true;
    }
    let selector = rule.selector.as_ref();
    selector.is_some_and(|selector| selector.matches(ue.labels()))
}
