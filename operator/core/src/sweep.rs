//! How far the last edits have come on their way to the gateways.
//!
//! An edit of any object but a UE may change every UE's rules. So a *sweep* plans all UEs again, and
//! the edit is in force once the gateways have acknowledged each UE's result.

use std::collections::{HashMap, HashSet};

use baton_crds::{GatewayName, Name};

/// The UEs whose rules may still be those from before an edit.
#[derive(Default)]
pub struct Sweep {
    /// The UEs that have not been planned since the edit.
    unplanned: HashSet<Name>,
    /// The UEs whose new rules are not acknowledged, each with the gateways that are to hold them.
    unacknowledged: HashMap<Name, Vec<GatewayName>>,
}

impl Sweep {
    /// Notes that a UE must be planned again because of an edit.
    pub fn add(&mut self, ue: &Name) {
        self.unacknowledged.remove(ue);
        self.unplanned.insert(ue.clone());
    }

    /// Notes that a UE has been planned, and that these gateways may not hold the result yet.
    pub fn await_gateways(&mut self, ue: &Name, gateways: Vec<GatewayName>) {
        if self.unplanned.remove(ue) || self.unacknowledged.contains_key(ue) {
            self.unacknowledged.insert(ue.clone(), gateways);
        }
    }

    /// Notes that the gateways hold a UE's rules, or that the UE is gone.
    pub fn remove(&mut self, ue: &Name) {
        if self.is_done() {
            return;
        }
        self.unplanned.remove(ue);
        self.unacknowledged.remove(ue);
        // A sweep may have held every UE's name.
        if self.is_done() {
            *self = Self::default();
        }
    }

    /// Whether every edit so far is in force.
    pub fn is_done(&self) -> bool {
        self.unplanned.is_empty() && self.unacknowledged.is_empty()
    }

    /// Whether a pool's gateways may have yet to get or to acknowledge some UE's rules.
    pub fn is_pending_at(&self, pool: &Name) -> bool {
        let mut gateways = self.unacknowledged.values().flatten();
        !self.unplanned.is_empty() || gateways.any(|gateway| gateway.pool() == pool.0)
    }
}
