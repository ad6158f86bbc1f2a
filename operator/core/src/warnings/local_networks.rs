//! Warnings about local networks and subnets that no phone can use.

use std::collections::BTreeSet;

use baton_crds::{AccessRule, Area, BaseStation, Name, UserEquipment};

use super::warning::{Warning, missing};
use crate::topology::{ResolvedLocalNetwork, ResolvedSegment, Topology};

/// The warnings about all local networks and their subnets.
pub fn warnings(topology: &Topology, ues: &[UserEquipment]) -> Vec<Warning> {
    let ue_names: BTreeSet<&str> = ues
        .iter()
        .filter_map(|ue| ue.metadata.name.as_deref())
        .collect();
    let stations: Vec<&BaseStation> = topology
        .base_stations
        .values()
        .map(|station| &*station.object)
        .collect();

    let mut warnings = Vec::new();
    for (name, network) in &topology.local_networks {
        let mut listing = stations.clone();
        listing.retain(|station| station.spec.local_networks.contains(name));
        if listing.is_empty() {
            let message = "no BaseStation lists it in localNetworks, so no UE can reach it";
            warnings.push(Warning::new(&*network.object, "metadata.name", message));
        }
        if network.segments.is_empty() {
            let message = "it has no addresses: give it cidrs or hosts, or a Subnet";
            warnings.push(Warning::new(&*network.object, "spec.cidrs", message));
        }
        let check = AccessCheck {
            network_name: name,
            network,
            ue_names: &ue_names,
            stations: &stations,
            listing: &listing,
        };
        for segment in &network.segments {
            warnings.extend(check.warnings(segment));
        }
    }
    warnings
}

/// Checks the access rules of one local network's segments.
struct AccessCheck<'a> {
    network_name: &'a Name,
    network: &'a ResolvedLocalNetwork,
    ue_names: &'a BTreeSet<&'a str>,
    stations: &'a [&'a BaseStation],
    /// The base stations that list the network.
    listing: &'a [&'a BaseStation],
}

impl AccessCheck<'_> {
    fn warnings(&self, segment: &ResolvedSegment) -> Vec<Warning> {
        let mut findings = Vec::new();
        let rules = &segment.spec.access;
        for (index, rule) in rules.iter().enumerate() {
            for (field, message) in self.rule_findings(rule) {
                findings.push((format!("spec.access[{index}].{field}"), message));
            }
        }
        if rules.is_empty() {
            let message = "it has no rules, so it admits nobody";
            findings.push(("spec.access".into(), message.into()));
        } else if !rules.iter().any(|rule| self.can_admit(rule)) {
            let message = "none of the rules can match, so it admits nobody";
            findings.push(("spec.access".into(), message.into()));
        }

        let mut warnings = Vec::new();
        for (field, message) in findings {
            warnings.push(match &segment.subnet {
                Some(subnet) => Warning::new(&**subnet, field, message),
                None => Warning::new(&*self.network.object, field, message),
            });
        }
        warnings
    }

    /// What is wrong with a rule: each field within the rule, and a message.
    fn rule_findings(&self, rule: &AccessRule) -> Vec<(String, String)> {
        let mut findings = Vec::new();
        for (index, ue) in rule.ues.iter().enumerate() {
            if !self.ue_names.contains(ue.0.as_str()) {
                findings.push((format!("ues[{index}]"), missing("UserEquipment", ue)));
            }
        }
        let Some(area) = &rule.locations else {
            return findings;
        };
        let dangling = self.dangling_places(area);
        if dangling.is_empty() && !self.is_reached_in(area) {
            let network = self.network_name;
            let message = format!("no BaseStation there lists LocalNetwork {network}");
            findings.push(("locations".into(), message));
        }
        findings.extend(dangling);
        findings
    }

    /// The base stations, cells and tracking areas of an area that do not exist.
    fn dangling_places(&self, area: &Area) -> Vec<(String, String)> {
        let mut findings = Vec::new();
        for (index, name) in area.base_stations.iter().enumerate() {
            let mut stations = self.stations.iter();
            if !stations.any(|it| it.metadata.name.as_ref() == Some(&name.0)) {
                let field = format!("locations.baseStations[{index}]");
                findings.push((field, missing("BaseStation", name)));
            }
        }
        for (index, cell) in area.cells.iter().enumerate() {
            if !self.stations.iter().any(|it| it.spec.cells.contains(cell)) {
                let field = format!("locations.cells[{index}]");
                findings.push((field, format!("no BaseStation has the cell {cell}")));
            }
        }
        for (index, code) in area.tracking_areas.iter().enumerate() {
            if !self
                .stations
                .iter()
                .any(|it| it.spec.tracking_area == *code)
            {
                let field = format!("locations.trackingAreas[{index}]");
                findings.push((field, format!("no BaseStation is in tracking area {code}")));
            }
        }
        findings
    }

    /// Whether a rule can match some UE somewhere.
    ///
    /// A selector counts even if no UE has its labels, since a group is often empty at first.
    fn can_admit(&self, rule: &AccessRule) -> bool {
        let mut named = rule.ues.iter();
        let has_ue = rule.selector.is_some() || named.any(|ue| self.ue_names.contains(&*ue.0));
        has_ue
            && rule
                .locations
                .as_ref()
                .is_none_or(|it| self.is_reached_in(it))
    }

    /// Whether a base station in an area lists the network. If none does anywhere, that has its
    /// own warning, and is not blamed on the area.
    fn is_reached_in(&self, area: &Area) -> bool {
        self.listing.is_empty() || self.listing.iter().any(|station| area.includes(station))
    }
}
