//! The IMSIs and static addresses in UEs' specs. If several UEs name one, the oldest UE owns it,
//! whether or not that UE is attached.

use std::{collections::HashMap, net::IpAddr};

use baton_crds::{Imsi, Name, UserEquipment};

use crate::{
    session_id::SessionId,
    store::{CreationOrder, Stored},
};

/// Something that only one UE may have.
#[derive(Clone, PartialEq, Eq, Hash)]
enum Identity {
    Imsi(Imsi),
    StaticAddress(IpAddr),
}

/// A UE or session that names an identity. The smallest claimant owns it.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Claimant {
    creation_order: CreationOrder,
    /// The session that has the static address. For an IMSI, the session's name is empty.
    id: SessionId,
}

/// Who names each identity.
#[derive(Default)]
pub struct Identities {
    claimants: HashMap<Identity, Vec<Claimant>>,
    by_ue: HashMap<Name, Box<[(Identity, Claimant)]>>,
}

impl Identities {
    /// Replaces a UE's identities with those in its spec, or with none if the UE is gone.
    ///
    /// Returns the UEs that name an identity whose owner has changed, which must be planned again.
    pub fn update(&mut self, name: &Name, ue: Option<&Stored<UserEquipment>>) -> Vec<Name> {
        let old = self.by_ue.remove(name).unwrap_or_default();
        let new = ue.map(|ue| identities_of(name, ue)).unwrap_or_default();

        let mut earlier_owners = Vec::new();
        for (identity, _) in old.iter().chain(&new) {
            earlier_owners.push((identity.clone(), self.owner(identity).cloned()));
        }
        for (identity, claimant) in &old {
            self.remove(identity, claimant);
        }
        for (identity, claimant) in &new {
            // An identity nearly always has just one claimant.
            let entry = self.claimants.entry(identity.clone());
            let claimants = entry.or_insert_with(|| Vec::with_capacity(1));
            claimants.push(claimant.clone());
        }
        if !new.is_empty() {
            self.by_ue.insert(name.clone(), new.into());
        }

        let mut affected = Vec::new();
        for (identity, earlier_owner) in earlier_owners {
            if self.owner(&identity) != earlier_owner.as_ref()
                && let Some(claimants) = self.claimants.get(&identity)
            {
                affected.extend(claimants.iter().map(|claimant| claimant.id.ue.clone()));
            }
        }
        affected
    }

    fn remove(&mut self, identity: &Identity, claimant: &Claimant) {
        let Some(claimants) = self.claimants.get_mut(identity) else {
            return;
        };
        claimants.retain(|other| other != claimant);
        if claimants.is_empty() {
            self.claimants.remove(identity);
        }
    }

    /// The UE that owns an IMSI.
    pub fn imsi_owner(&self, imsi: &Imsi) -> Option<&Name> {
        Some(&self.owner(&Identity::Imsi(imsi.clone()))?.ue)
    }

    /// The session that owns a static address.
    pub fn address_owner(&self, address: IpAddr) -> Option<&SessionId> {
        self.owner(&Identity::StaticAddress(address))
    }

    /// Whether an address is some session's static address.
    pub fn is_static(&self, address: IpAddr) -> bool {
        self.address_owner(address).is_some()
    }

    fn owner(&self, identity: &Identity) -> Option<&SessionId> {
        Some(&self.claimants.get(identity)?.iter().min()?.id)
    }
}

/// The identities that a UE's spec names.
fn identities_of(name: &Name, ue: &Stored<UserEquipment>) -> Vec<(Identity, Claimant)> {
    let spec = &ue.object.spec;
    let whole_ue = Claimant {
        creation_order: ue.creation_order,
        id: SessionId::new(name, &Name::default()),
    };
    let mut identities = vec![(Identity::Imsi(spec.imsi.clone()), whole_ue)];
    for session in &spec.sessions {
        if let Some(address) = session.ipv4 {
            let claimant = Claimant {
                creation_order: ue.creation_order,
                id: SessionId::new(name, &session.name),
            };
            identities.push((Identity::StaticAddress(address.0), claimant));
        }
    }
    identities
}
