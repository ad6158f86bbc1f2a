//! Warnings about names in UEs that lead nowhere.

use std::collections::{BTreeMap, BTreeSet, btree_map::Entry};

use baton_crds::{Attachment, Name, UserEquipment};

use super::warning::{Warning, missing};
use crate::topology::Topology;

/// The warnings about all UEs. A mistake that many UEs share is reported once, for the first.
pub fn warnings(topology: &Topology, ues: &[UserEquipment]) -> Vec<Warning> {
    let networks = topology.local_networks.values();
    let subnets = networks.flat_map(|network| network.subnets());
    let subnets: BTreeSet<&Name> = subnets.map(|(name, _)| name).collect();

    let mut by_message: BTreeMap<String, (Warning, usize)> = BTreeMap::new();
    for ue in ues {
        let mut check = UeCheck {
            topology,
            subnets: &subnets,
            ue,
            fields: BTreeMap::new(),
        };
        check.spec();
        if let Some(attachment) = &ue.spec.attachment {
            check.attachment(attachment);
        }
        for (message, field) in check.fields {
            match by_message.entry(message) {
                Entry::Occupied(mut entry) => entry.get_mut().1 += 1,
                Entry::Vacant(entry) => {
                    let warning = Warning::new(ue, field, entry.key().clone());
                    entry.insert((warning, 0));
                }
            }
        }
    }

    let mut warnings = Vec::new();
    for (mut warning, other_ues) in by_message.into_values() {
        match other_ues {
            0 => {}
            1 => warning.message += "; 1 more UE has the same mistake",
            count => warning.message += &format!("; {count} more UEs have the same mistake"),
        }
        warnings.push(warning);
    }
    warnings
}

/// Checks the names in one UE that no condition reports.
struct UeCheck<'a> {
    topology: &'a Topology,
    subnets: &'a BTreeSet<&'a Name>,
    ue: &'a UserEquipment,
    /// For each message, the first field that it applies to.
    fields: BTreeMap<String, String>,
}

impl UeCheck<'_> {
    fn spec(&mut self) {
        let spec = &self.ue.spec;
        for (index, preference) in spec.preferences.iter().enumerate() {
            if let Some(name) = &preference.local_network {
                self.local_network(name, format!("spec.preferences[{index}].localNetwork"));
            }
            if let Some(name) = &preference.subnet
                && !self.subnets.contains(name)
            {
                let message = format!("no LocalNetwork has a Subnet {name}");
                self.add(format!("spec.preferences[{index}].subnet"), message);
            }
        }
        for (index, exemption) in spec.exemptions.iter().enumerate() {
            let Some(name) = &exemption.data_network else {
                continue;
            };
            let field = format!("spec.exemptions[{index}].dataNetwork");
            if !self.topology.data_networks.contains_key(name) {
                self.add(field, missing("DataNetwork", name));
            } else if !spec.sessions.iter().any(|it| it.data_network == *name) {
                self.add(
                    field,
                    format!("the UE has no session in DataNetwork {name}"),
                );
            }
        }
    }

    fn attachment(&mut self, attachment: &Attachment) {
        for (index, tunnel) in attachment.tunnels.iter().enumerate() {
            self.session(&tunnel.session, "tunnels", index);
            if !self
                .topology
                .base_stations
                .contains_key(&tunnel.base_station)
            {
                let field = format!("spec.attachment.tunnels[{index}].baseStation");
                self.add(field, missing("BaseStation", &tunnel.base_station));
            }
        }
        for (index, anchor) in attachment.foreign_anchors.iter().enumerate() {
            self.session(&anchor.session, "foreignAnchors", index);
        }
        for (index, relay) in attachment.foreign_relays.iter().enumerate() {
            self.session(&relay.session, "foreignRelays", index);
        }
        if let Some(name) = &attachment.proposed_network {
            self.local_network(name, "spec.attachment.proposedNetwork".into());
        }
    }

    /// Checks the session that an item of one of the attachment's lists names.
    fn session(&mut self, name: &Name, list: &str, index: usize) {
        if !self.ue.spec.sessions.iter().any(|it| it.name == *name) {
            let field = format!("spec.attachment.{list}[{index}].session");
            self.add(field, format!("spec.sessions has no session {name}"));
        }
    }

    fn local_network(&mut self, name: &Name, field: String) {
        if !self.topology.local_networks.contains_key(name) {
            self.add(field, missing("LocalNetwork", name));
        }
    }

    fn add(&mut self, field: String, message: String) {
        self.fields.entry(message).or_insert(field);
    }
}
