//! Who may reach which subnet, where and when.

use std::cmp::Reverse;

use jiff::Timestamp;
use kube::ResourceExt;

use super::*;

/// Why an access rule does not admit a UE.
#[derive(Clone, Copy)]
pub(super) enum DenyReason {
    Who,
    Where,
    When,
    /// Its time zone is unknown.
    Zone,
}

impl Topology {
    /// The parts of a local network that a UE at `location` may reach by a path through `station`,
    /// the most preferred first.
    pub fn admitting(
        &self,
        network: &Name,
        station: &Name,
        ue: &UserEquipment,
        location: Location,
        now: Timestamp,
    ) -> Vec<&Part> {
        let reached = self
            .stations
            .get(station)
            .is_some_and(|s| s.object.spec.local_networks.contains(network));
        let Some(enterprise) = self.local_networks.get(network).filter(|_| reached) else {
            return Vec::new();
        };
        let holds = |rule| self.objection(rule, ue, location, now).is_none();
        let mut parts: Vec<_> = enterprise
            .parts
            .iter()
            .filter(|part| part.rules.iter().any(holds))
            .collect();
        let priority = |part: &Part| {
            part.subnet
                .as_ref()
                .map_or(0, |subnet| subnet.spec.priority)
        };
        parts.sort_by_key(|part| {
            (
                rank(ue, |wish| wish.subnet.as_ref() == Some(&part.key)),
                Reverse(priority(part)),
                &part.key,
            )
        });
        if enterprise.object.spec.subnet_choice == SubnetChoice::HighestPriority {
            parts.truncate(1);
        }
        parts
    }

    /// The first of a rule's terms that a UE fails.
    pub(super) fn objection(
        &self,
        (rule, calendar): &(AccessRule, Option<Calendar>),
        ue: &UserEquipment,
        location: Location,
        now: Timestamp,
    ) -> Option<DenyReason> {
        let is_in = |area: &Area| {
            let station = self.stations.get(location.station);
            station.is_some_and(|station| {
                area.tracking_areas
                    .contains(&station.object.spec.tracking_area)
            }) || area.base_stations.contains(location.station)
                || location.cell.is_some_and(|cell| area.cells.contains(&cell))
        };
        if !selects(rule, ue) {
            Some(DenyReason::Who)
        } else if !rule.locations.as_ref().is_none_or(is_in) {
            Some(DenyReason::Where)
        } else {
            calendar
                .as_ref()
                .filter(|calendar| !calendar.is_open(now))
                .map(|_| DenyReason::When)
        }
    }

    /// Orders the local networks that admit a UE: by proposal, preference and priority. Lower is better.
    pub fn precedence(
        &self,
        network: &Name,
        best: &Part,
        ue: &UserEquipment,
    ) -> Option<(bool, usize, Reverse<i32>)> {
        Some((
            ue.spec.attachment.as_ref()?.proposed_network.as_ref() != Some(network),
            rank(ue, |wish| {
                wish.local_network.as_ref() == Some(network)
                    || wish.subnet.as_ref() == Some(&best.key)
            }),
            Reverse(self.local_networks.get(network)?.object.spec.priority),
        ))
    }

    /// When a schedule may next change what a UE reaches from a base station.
    pub fn next_opening_or_closing(
        &self,
        ue: &UserEquipment,
        station: &Name,
        now: Timestamp,
    ) -> Option<Timestamp> {
        let networks = &self.stations.get(station)?.object.spec.local_networks;
        let parts = networks
            .iter()
            .filter_map(|name| self.local_networks.get(name))
            .flat_map(|e| &e.parts);
        let calendars = parts
            .flat_map(|part| &part.rules)
            .filter_map(|(rule, calendar)| calendar.as_ref().filter(|_| selects(rule, ue)));
        calendars.map(|calendar| calendar.next_boundary(now)).min()
    }
}

impl Part {
    /// Whether it admits a UE anywhere, at any time.
    pub fn may_admit(&self, ue: &UserEquipment) -> bool {
        self.rules.iter().any(|(rule, _)| selects(rule, ue))
    }
}

/// The place of the first of a UE's preferences that passes a test. Lower is better.
fn rank(ue: &UserEquipment, names: impl Fn(&Preference) -> bool) -> usize {
    ue.spec
        .preferences
        .iter()
        .position(names)
        .unwrap_or(usize::MAX)
}

fn selects(rule: &AccessRule, ue: &UserEquipment) -> bool {
    rule.ues
        .iter()
        .any(|name| Some(&name.0) == ue.metadata.name.as_ref())
        || rule
            .selector
            .as_ref()
            .is_some_and(|selector| selector.matches(ue.labels()))
}
