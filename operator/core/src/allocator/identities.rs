//! What UEs' specs lay claim to, attached or not. The oldest claim wins.

use std::{collections::HashMap, net::IpAddr};

use baton_crds::{Imsi, Name, UserEquipment};

use super::SessionId;
use crate::store::Seniority;

#[derive(Clone, PartialEq, Eq, Hash)]
enum Key {
    Imsi(Imsi),
    Address(IpAddr),
}

type Claim = (Seniority, SessionId);

#[derive(Default)]
pub struct Identities {
    /// Nearly always one.
    claimants: HashMap<Key, Vec<Claim>>,
    by_ue: HashMap<Name, Box<[(Key, Claim)]>>,
}

impl Identities {
    /// Replaces a UE's claims. Returns the UEs for which a winner has changed.
    pub fn update(&mut self, name: &Name, ue: Option<(&UserEquipment, Seniority)>) -> Vec<Name> {
        let mut new = Vec::new();
        if let Some((ue, seniority)) = ue {
            let claim = |session: &Name| {
                (
                    seniority,
                    SessionId {
                        ue: name.clone(),
                        session: session.clone(),
                    },
                )
            };
            new.push((Key::Imsi(ue.spec.imsi.clone()), claim(&Name::default())));
            new.extend(
                ue.spec
                    .sessions
                    .iter()
                    .filter_map(|s| Some((Key::Address(s.ipv4?.0), claim(&s.name)))),
            );
        }
        let old = self.by_ue.remove(name).unwrap_or_default();
        let winners: Vec<_> = old
            .iter()
            .chain(&new)
            .map(|(key, _)| (key.clone(), self.winner(key).cloned()))
            .collect();
        for (key, claim) in old {
            if self.claimants.get_mut(&key).is_some_and(|claims| {
                claims.retain(|other| *other != claim);
                claims.is_empty()
            }) {
                self.claimants.remove(&key);
            }
        }
        for (key, claim) in &new {
            self.claimants
                .entry(key.clone())
                .or_insert_with(|| Vec::with_capacity(1))
                .push(claim.clone());
        }
        if !new.is_empty() {
            self.by_ue.insert(name.clone(), new.into());
        }
        let contested = winners
            .iter()
            .filter(|(key, before)| self.winner(key) != before.as_ref());
        contested
            .filter_map(|(key, _)| self.claimants.get(key))
            .flatten()
            .map(|(_, id)| id.ue.clone())
            .collect()
    }

    pub fn imsi_owner(&self, imsi: &Imsi) -> Option<&Name> {
        self.winner(&Key::Imsi(imsi.clone())).map(|id| &id.ue)
    }

    pub fn address_owner(&self, address: IpAddr) -> Option<&SessionId> {
        self.winner(&Key::Address(address))
    }

    pub fn is_static(&self, address: IpAddr) -> bool {
        self.address_owner(address).is_some()
    }

    fn winner(&self, key: &Key) -> Option<&SessionId> {
        self.claimants.get(key)?.iter().min().map(|(_, id)| id)
    }
}
